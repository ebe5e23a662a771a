// The edits that make, rename and remove a workflow's loops.
import { add, all, matching, remove, set, unused, type Tree } from "../tree";
import { ownerOf, type View } from "./workflow";

/** Returns the actors that can be reached from one, itself included, along links with no lag. */
function reachable(view: View, start: string, way: "downstream" | "upstream") {
  const found = new Set([start]);
  for (const name of found)
    for (const { source, target, lag } of view.links) {
      const [near, far] = way === "downstream" ? [source, target] : [target, source];
      if (near === name && lag === null) found.add(far);
    }
  return found;
}

/** Returns the actors on the cycles that a new link would close, which may be none. */
export function cycleThrough(view: View, source: string, target: string) {
  const upstream = reachable(view, source, "upstream");
  return [...reachable(view, target, "downstream")].filter((name) => upstream.has(name));
}

/** Puts actors in the loop that any of them is in, or else in a new one, and returns its element. */
export function enclose(tree: Tree, actors: string[]) {
  const members = actors.map((name) => matching(tree, "actor", { name }));
  const taken = tree.children.map((child) => child.attrs.name);
  const name = members.find((member) => member?.attrs.loop)?.attrs.loop ?? unused("loop", taken);
  for (const member of members) set(member, { loop: name });
  const loop = matching(tree, "loop", { name }) ?? add(tree, "loop", { name });
  dropEmptyLoops(tree);
  return loop;
}

export function dropEmptyLoops(tree: Tree) {
  remove(
    tree,
    ({ tag, attrs }) => tag === "loop" && !matching(tree, "actor", { loop: attrs.name }),
  );
}

/** Removes a loop with the links that only it can carry. Its actors stay. */
export function removeLoop(tree: Tree, name: string) {
  const members = all(tree, "actor").filter((actor) => actor.attrs.loop === name);
  const isMember = (end?: string) => members.some((member) => member.attrs.name === ownerOf(end));
  remove(
    tree,
    ({ attrs }) => ownerOf(attrs.from) === name || ("lag" in attrs && isMember(attrs.to)),
  );
  for (const link of all(tree, "link")) if (isMember(link.attrs.to)) set(link, { slice: "" });
  for (const member of members) set(member, { loop: "" });
  dropEmptyLoops(tree);
}
