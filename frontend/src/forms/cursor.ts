// A cursor points at one element of a file, which need not exist until something is set on it.
import type { Doc } from "../server";
import { edit } from "../store";
import { add, adjust, all, first, remove, set, setText, type Tree } from "../tree";
import type { Slot } from "./schema";

export type Cursor = { tree?: Tree; alter: (change: (element: Tree) => void) => void };
/** Where some children lie in their parent. */
type Children = { name: string; within?: string | null };

export const rootOf = (doc: Doc): Cursor => ({
  tree: doc.tree ?? undefined,
  alter: (change) => edit(doc.path, change),
});

/** Points at the only child with this tag. It is added when it is needed, and goes once it is empty. */
export const section = (parent: Cursor, tag: string): Cursor => ({
  tree: first(parent.tree, tag),
  alter: (change) => parent.alter((element) => adjust(element, tag, {}, change)),
});

const holderOf = (parent: Cursor, { within }: Children) =>
  within ? section(parent, within) : parent;

export const childrenOf = (parent: Cursor, slot: Children) =>
  all(holderOf(parent, slot).tree, slot.name);

/** Points at one of several children. An index past the last stands for a new one. */
export const childAt = (parent: Cursor, slot: Children, index: number): Cursor => ({
  tree: childrenOf(parent, slot)[index],
  alter: (change) =>
    holderOf(parent, slot).alter((holder) =>
      change(all(holder, slot.name)[index] ?? add(holder, slot.name)),
    ),
});

export const removeChild = (parent: Cursor, slot: Children, index: number) =>
  holderOf(parent, slot).alter((holder) => {
    const unwanted = all(holder, slot.name)[index];
    remove(holder, (child) => child === unwanted);
  });

/** Returns the text of a field that has no form of its own. */
export function valueOf({ tree }: Cursor, slot: Slot) {
  if (slot.place === "attribute") return tree?.attrs[slot.name];
  const text = (slot.place === "content" ? tree : first(tree, slot.name))?.text;
  return slot.name === "description" ? text?.replace(/\s+/g, " ") : text;
}

export const setValue = (at: Cursor, slot: Slot, value: string) =>
  at.alter((element) => {
    if (slot.place === "attribute") set(element, { [slot.name]: value });
    else if (slot.place === "content") element.text = value;
    else setText(element, slot.name, value);
  });

export const isSet = (at: Cursor, slot: Slot) =>
  slot.model ? childrenOf(at, slot).length > 0 : !!valueOf(at, slot);
