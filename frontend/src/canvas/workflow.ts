// The canvas's view of a workflow, and the edits that it makes.
import type { Doc, Layout, Problem } from "../server";
import { add, all, matching, remove, set, unused, type Tree } from "../tree";

export type Port = Layout & { is_data: boolean };
export type Actor = {
  id: number;
  name: string;
  kind: string;
  title: string;
  description: string;
  /** Its working file from the project's folder, and from the workflow's. */
  file: string | null;
  sadl: string | null;
  /** The registered version that is in use, if it is not the working file. */
  entry: { name: string; version: string } | null;
  registered: { name: string; versions: string[] } | null;
  /** Whether its working files have changed since the version in use was registered. */
  is_behind: boolean;
  loop: string | null;
  responses: string[];
  /** Whether it is a mapper whose rules the mapping editor can show. */
  has_rules: boolean;
  inputs: Port[];
  outputs: Port[];
  x: number;
  y: number;
};
export type Link = {
  id: number;
  from: string;
  to: string;
  source: string;
  target: string;
  /** A port is null if its end of the link cannot be found. */
  source_port: string | null;
  target_port: string | null;
  steps: string[];
  lag: string | null;
  is_sliced: boolean;
  /** The output that feeds its target until its own source has run. */
  initial: { source: string; port: string } | null;
};
export type View = {
  documents: Doc[];
  problems: Problem[];
  actors: Actor[];
  links: Link[];
  responses: { id: number; unit: string | null }[];
};
/** A registered version of an actor or a workflow. */
export type Entry = { name: string; version: string; kind: string; description: string };
/** What is dragged from the palette: the attributes of a new <actor>. */
export type Offer = { name: string; sadl?: string; ref?: string; version?: string };
export type Point = { x: number; y: number };

/** Returns a port's name as a link writes it. */
export const address = (actor: string, port: string) => (port ? `${actor}.${port}` : actor);
export const linkKey = (link: Link) => `${link.from} to ${link.to}`;
export const ownerOf = (end = "") => end.split(/[./]/)[0];

export const outputsOf = (actors: Actor[]) =>
  actors.flatMap((actor) => actor.outputs.map((port) => address(actor.name, port.name)));

/** Returns the outputs that could give a lagged link among these actors its initial value. */
export const initialSources = (view: View, members: string[]) =>
  outputsOf(view.actors.filter((actor) => !members.includes(actor.name) && !actor.loop));

export const problemsAbout = (view: View, id: number) =>
  view.problems.filter((problem) => problem.elements?.includes(id));

/** Returns the severity of the worst problem, or "" if there are none. */
export function worstSeverity(problems: Problem[]) {
  if (problems.some((problem) => problem.severity === "error")) return "error";
  return problems.length ? "warning" : "";
}

export function move(tree: Tree, name: string, to: Point) {
  const position = { x: `${Math.round(to.x)}`, y: `${Math.round(to.y)}` };
  set(matching(tree, "actor", { name }), position);
}

/**
 * Gives each actor that has no position of its own the one where it is now drawn.
 * Such actors are laid out by their links, and would jump when those change.
 */
export function pin(tree: Tree, view: View) {
  for (const actor of view.actors)
    if (!matching(tree, "actor", { name: actor.name })?.attrs.x) move(tree, actor.name, actor);
}

/** Adds an actor under a name that is not taken, and returns that name. */
export function addActor(tree: Tree, offer: Offer, at: Point) {
  const taken = all(tree, "actor").map((actor) => actor.attrs.name);
  const name = unused(offer.name.replace(/[^\p{L}\p{N}_-]+/gu, "_").replace(/^-/, "_"), taken);
  add(tree, "actor", { ...offer, name });
  move(tree, name, at);
  return name;
}

/** Links an output to an input. If the input has a link, that gets the new source and keeps its rules. */
export function connect(tree: Tree, view: View, from: string, actor: string, port: string) {
  const old = view.links.find((link) => link.target === actor && link.target_port === port);
  const to = old?.to ?? address(actor, port);
  const link = matching(tree, "link", { to }) ?? add(tree, "link", { from, to });
  set(link, { from });
  return link;
}

/** Removes these links and actors, with all the links and responses that name the actors. */
export function removeAll(tree: Tree, actors: string[], links: Link[]) {
  remove(tree, ({ tag, attrs }) => {
    if (tag === "actor") return actors.includes(attrs.name);
    if ([attrs.from, attrs.to].some((end) => end && actors.includes(ownerOf(end)))) return true;
    return tag === "link" && links.some((link) => link.from === attrs.from && link.to === attrs.to);
  });
}

/** Renames an actor or a loop, wherever the workflow names it. Throws if the name will not do. */
export function rename(tree: Tree, tag: "actor" | "loop", old: string, name: string) {
  if (!/^[\p{L}\p{N}_][\p{L}\p{N}_ -]*$/u.test(name))
    throw "A name has letters, digits, spaces, - and _";
  if (name !== old && (matching(tree, "actor", { name }) || matching(tree, "loop", { name })))
    throw `${name} is taken`;
  set(matching(tree, tag, { name: old }), { name });
  const conditions = all(tree, "loop").flatMap((loop) => all(loop, "until"));
  for (const { attrs } of [...tree.children, ...conditions])
    for (const end of ["from", "to", "initial", "loop"])
      if (ownerOf(attrs[end]) === old) attrs[end] = name + attrs[end].slice(old.length);
}
