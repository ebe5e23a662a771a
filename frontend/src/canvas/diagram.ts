// The nodes and edges that React Flow draws for a workflow.
import { MarkerType, type Edge, type Node } from "@xyflow/react";
import type { Problem } from "../server";
import { all, type Tree } from "../tree";
import { ACTOR_WIDTH, heightOf } from "./layout";
import { linkKey, problemsAbout, type Actor, type Link, type View } from "./workflow";

/** `element` is the id of its element in the workflow's tree. */
type Shared = { element: number; problems: Problem[] };
export type ActorNode = Node<Shared & { actor: Actor }, "actor">;
export type LoopNode = Node<Shared & { loop: Tree; lanes: number }, "loop">;
export type Shape = ActorNode | LoopNode;
export type LinkEdge = Edge<{
  link: Link;
  lane: number;
  problems: Problem[];
  open: (port: string) => void;
}>;

/** The space between a loop's frame and its actors. Links that lead back pass below them. */
const MARGIN = { side: 48, top: 72, bottom: 24 };
/** The distance between the lanes in which such links pass. */
export const LANE = 28;
const LOOP = "loop:";

// A data actor's port has no name, and a handle must have one.
export const handleOf = (port: string) => `:${port}`;
export const portOf = (handle: string | null) => (handle ?? "").slice(1);
/** Returns the name of a node's actor or loop. */
export const nameOf = (id: string) => id.replace(LOOP, "");

/** Returns the links that lead back within a loop, the shortest first. Each has a lane of its own. */
function lanesOf(view: View, loop: string | null | undefined) {
  const actor = (name: string) => view.actors.find((actor) => actor.name === name);
  const span = ({ source, target }: Link) => (actor(source)?.x ?? 0) - (actor(target)?.x ?? 0);
  const inLoop = view.links.filter(
    (link) => link.lag !== null && actor(link.target)?.loop === loop,
  );
  return inLoop.toSorted((a, b) => span(a) - span(b));
}

/** Returns the diagram's nodes. Each keeps what React Flow knows of it, such as being selected. */
export function nodesOf(view: View, old: Shape[]): Shape[] {
  const previous = (id: string) => old.find((node) => node.id === id);
  // A node with a new name has the element that it had.
  const renamed = (element: number) => {
    const was = old.find((node) => node.data.element === element);
    const isGone =
      was && !view.documents[0].tree!.children.some(({ attrs }) => attrs.name === nameOf(was.id));
    return isGone ? { selected: was.selected, dragging: false, position: was.position } : undefined;
  };
  const shared = (element: number) => ({ element, problems: problemsAbout(view, element) });
  const loops = all(view.documents[0].tree, "loop").map((loop): LoopNode => {
    const id = LOOP + loop.attrs.name;
    const data = { loop, lanes: lanesOf(view, loop.attrs.name).length, ...shared(loop.id!) };
    const position = { x: 0, y: 0 };
    return {
      ...(previous(id) ?? renamed(loop.id!)),
      id,
      type: "loop",
      position,
      data,
      draggable: false,
      zIndex: -1,
    };
  });
  const actors = view.actors.map((actor): ActorNode => {
    const was = previous(actor.name) ?? renamed(actor.id);
    const position = was?.dragging ? was.position : { x: actor.x, y: actor.y };
    return {
      ...was,
      id: actor.name,
      type: "actor",
      position,
      data: { actor, ...shared(actor.id) },
    };
  });
  return [...loops, ...actors];
}

/** Returns the nodes with each loop's frame drawn around its actors, wherever those are now. */
export const framed = (nodes: Shape[]): Shape[] =>
  nodes.map((node) => {
    if (node.type !== "loop") return node;
    const members = nodes.filter(
      (other): other is ActorNode =>
        other.type === "actor" && other.data.actor.loop === node.data.loop.attrs.name,
    );
    if (!members.length) return { ...node, width: ACTOR_WIDTH, height: MARGIN.top };
    const lefts = members.map(({ position }) => position.x);
    const bottoms = members.map(
      ({ position, measured, data }) => position.y + (measured?.height ?? heightOf(data.actor)),
    );
    const x = Math.min(...lefts) - MARGIN.side;
    const y = Math.min(...members.map(({ position }) => position.y)) - MARGIN.top;
    const width = Math.max(...lefts) + ACTOR_WIDTH + MARGIN.side - x;
    return {
      ...node,
      position: { x, y },
      width,
      height: Math.max(...bottoms) + MARGIN.bottom + LANE * node.data.lanes - y,
    };
  });

/** Returns the diagram's edges: the links whose ends are both known, and their initial values. */
export function edgesOf(view: View, old: LinkEdge[], open: (port: string) => void): LinkEdge[] {
  const laneOf = (link: Link) => {
    const loop = view.actors.find(({ name }) => name === link.target)?.loop;
    return Math.max(lanesOf(view, loop).indexOf(link), 0);
  };
  const edge = (link: Link, id: string, source: string, port: string): LinkEdge => ({
    id,
    type: "link",
    markerEnd: { type: MarkerType.ArrowClosed, color: "#6b7c8d", width: 14, height: 14 },
    selected: old.find((other) => other.id === id)?.selected,
    source: view.actors.some(({ name }) => name === source) ? source : LOOP + source,
    sourceHandle: handleOf(port),
    target: link.target,
    targetHandle: handleOf(link.target_port!),
    data: { link, lane: laneOf(link), problems: problemsAbout(view, link.id), open },
  });
  return view.links
    .filter((link) => link.source_port !== null && link.target_port !== null)
    .flatMap((link) => {
      const own = edge(link, linkKey(link), link.source, link.source_port!);
      if (!link.initial) return [own];
      const first = edge(link, `start of ${link.to}`, link.initial.source, link.initial.port);
      return [own, { ...first, type: "initial", selectable: false, deletable: false }];
    });
}
