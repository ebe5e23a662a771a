// An XML file as the server gives it. Changing a copy and saving it leaves the rest of the file alone.

export type Tree = {
  tag: string;
  attrs: Record<string, string>;
  text: string;
  children: Tree[];
  id?: number;
};
type Attrs = Record<string, string | null | undefined>;

export const all = (tree: Tree | null | undefined, tag: string) =>
  tree?.children.filter((one) => one.tag === tag) ?? [];

export const first = (tree: Tree | null | undefined, tag: string): Tree | undefined =>
  all(tree, tag)[0];

export const matching = (tree: Tree | null | undefined, tag: string, attrs: Attrs) =>
  all(tree, tag).find((one) => Object.entries(attrs).every(([k, v]) => one.attrs[k] === v));

/** An empty value removes the attribute. */
export function set(tree: Tree | undefined, attrs: Attrs) {
  if (!tree) return;
  for (const [name, value] of Object.entries(attrs)) {
    if (value) tree.attrs[name] = value;
    else delete tree.attrs[name];
  }
}

const ORDER = ["description", "actor", "link", "response", "eml"];

/** After the others of its kind, or else where a person would put it. */
export function add(parent: Tree, tag: string, attrs: Attrs = {}): Tree {
  const child: Tree = { tag, attrs: {}, text: "", children: [] };
  set(child, attrs);
  const earlier = ORDER.slice(0, ORDER.indexOf(tag) + 1);
  const tags = parent.children.map((one) => one.tag);
  const last = tags.includes(tag)
    ? tags.lastIndexOf(tag)
    : tags.findLastIndex((one) => !earlier.length || earlier.includes(one));
  parent.children.splice(last + 1, 0, child);
  return child;
}

export function remove(parent: Tree, gone: (child: Tree) => boolean) {
  parent.children = parent.children.filter((child) => !gone(child));
}

/** Changes the child that has `key`. It is added when needed, and goes when it says no more. */
export function adjust(parent: Tree, tag: string, key: Attrs, change: (child: Tree) => void) {
  const child = matching(parent, tag, key) ?? add(parent, tag, key);
  change(child);
  const says = Object.keys(child.attrs).length > Object.keys(key).length;
  if (!says && !child.text && !child.children.length) remove(parent, (one) => one === child);
}

export const setText = (parent: Tree, tag: string, text: string) =>
  adjust(parent, tag, {}, (child) => Object.assign(child, { text, children: [] }));

export function unused(name: string, taken: string[]) {
  let found = name;
  for (let number = 2; taken.includes(found); number++) found = `${name}_${number}`;
  return found;
}
