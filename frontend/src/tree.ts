// An XML file as the server gives it. Changing a copy and saving it leaves the rest of the file alone.

export type Tree = {
  tag: string;
  attrs: Record<string, string>;
  text: string;
  children: Tree[];
  id?: number;
};
type Attrs = Record<string, string | null | undefined>;

/** Returns the children that have this tag. */
export const all = (tree: Tree | null | undefined, tag: string) =>
  tree?.children.filter((child) => child.tag === tag) ?? [];

export const first = (tree: Tree | null | undefined, tag: string): Tree | undefined =>
  all(tree, tag)[0];

/** Returns the first child that has this tag and these attributes. */
export const matching = (tree: Tree | null | undefined, tag: string, attrs: Attrs) =>
  all(tree, tag).find((child) =>
    Object.entries(attrs).every(([name, value]) => child.attrs[name] === value),
  );

/** Returns the element that has this id, at any depth. */
export const find = (tree: Tree, id: number): Tree | undefined =>
  tree.id === id ? tree : tree.children.map((child) => find(child, id)).find(Boolean);

/** Sets attributes. An empty value removes the attribute. */
export function set(tree: Tree | undefined, attrs: Attrs) {
  if (!tree) return;
  for (const [name, value] of Object.entries(attrs)) {
    if (value) tree.attrs[name] = value;
    else delete tree.attrs[name];
  }
}

/** The usual order of a workflow's children. */
const ORDER = ["description", "loop", "actor", "link", "response", "series", "eml"];

/** Adds a child after the others of its tag, or else in the usual order, or else at the end. */
export function add(parent: Tree, tag: string, attrs: Attrs = {}): Tree {
  const child: Tree = { tag, attrs: {}, text: "", children: [] };
  set(child, attrs);
  parent.children.splice(positionFor(parent, tag), 0, child);
  return child;
}

function positionFor(parent: Tree, tag: string) {
  const tags = parent.children.map((child) => child.tag);
  if (tags.includes(tag)) return tags.lastIndexOf(tag) + 1;
  if (!ORDER.includes(tag)) return tags.length;
  const earlier = ORDER.slice(0, ORDER.indexOf(tag));
  return tags.findLastIndex((other) => earlier.includes(other)) + 1;
}

export function remove(parent: Tree, shouldRemove: (child: Tree) => boolean) {
  parent.children = parent.children.filter((child) => !shouldRemove(child));
}

/** Changes the child with the attributes `key`, adding it if need be. If only those are left, it goes. */
export function adjust(parent: Tree, tag: string, key: Attrs, change: (child: Tree) => void) {
  const child = matching(parent, tag, key) ?? add(parent, tag, key);
  change(child);
  const hasMoreAttrs = Object.keys(child.attrs).length > Object.keys(key).length;
  if (!hasMoreAttrs && !child.text && !child.children.length)
    remove(parent, (other) => other === child);
}

/** Sets a child's text. An empty text removes the child, unless it has attributes. */
export const setText = (parent: Tree, tag: string, text: string) =>
  adjust(parent, tag, {}, (child) => Object.assign(child, { text, children: [] }));

/** Returns the name, with a number after it if it is taken. */
export function unused(name: string, taken: string[]) {
  let candidate = name;
  for (let number = 2; taken.includes(candidate); number++) candidate = `${name}_${number}`;
  return candidate;
}
