// Automatic layout: sources on the left, with few crossings, and each loop's actors together.
import { Graph, layout } from "@dagrejs/dagre";
import type { Actor, Point, View } from "./workflow";

export const ACTOR_WIDTH = 200;
/** The distance from one actor to the next that it feeds. */
export const COLUMN_WIDTH = 330;
const GAP = 44;

/** Returns about how tall an actor is drawn. */
export const heightOf = (actor: Actor) => 68 + 27 * (actor.inputs.length + actor.outputs.length);

/** Returns a position for each actor, by its name. */
export function arrange(view: View): Record<string, Point> {
  const graph = new Graph({ compound: true });
  graph.setGraph({
    rankdir: "LR",
    nodesep: GAP,
    ranksep: COLUMN_WIDTH - ACTOR_WIDTH,
    edgesep: GAP,
  });
  for (const actor of view.actors) {
    graph.setNode(`actor ${actor.name}`, { width: ACTOR_WIDTH, height: heightOf(actor) });
    if (!actor.loop) continue;
    graph.setNode(`loop ${actor.loop}`, {});
    graph.setParent(`actor ${actor.name}`, `loop ${actor.loop}`);
  }
  for (const { source, target, lag, initial } of view.links) {
    const [from, to] = [`actor ${lag === null ? source : initial?.source}`, `actor ${target}`];
    if (from !== to && graph.hasNode(from) && graph.hasNode(to)) graph.setEdge(from, to, {});
  }
  layout(graph);
  // Dagre knows nothing of ports, so its mirror image is taken if that suits their order better.
  const heightAt = (name: string) => graph.node(`actor ${name}`)?.y ?? 0;
  const sign = portOrderScore(view, heightAt) < 0 ? -1 : 1;
  return Object.fromEntries(
    view.actors.map((actor) => {
      const { x, y } = graph.node(`actor ${actor.name}`);
      return [actor.name, { x: x - ACTOR_WIDTH / 2, y: sign * y - heightOf(actor) / 2 }];
    }),
  );
}

/** Counts the sources that lie in the order of the inputs that they feed, less those that do not. */
function portOrderScore(view: View, heightAt: (actor: string) => number) {
  let score = 0;
  for (const { name, inputs } of view.actors) {
    const heights = inputs.flatMap((port) => {
      const link = view.links.find(
        (link) => link.target === name && link.target_port === port.name,
      );
      const source = link?.lag === null ? link.source : link?.initial?.source;
      return source ? [heightAt(source)] : [];
    });
    for (let next = 1; next < heights.length; next++)
      score += Math.sign(heights[next] - heights[next - 1]);
  }
  return score;
}

/** Returns the first place at or below `wanted` where an actor would cover none of the others. */
export function freePlace(wanted: Point, others: Actor[]): Point {
  const place = { ...wanted };
  for (const other of others.toSorted((a, b) => a.y - b.y)) {
    const bottom = other.y + heightOf(other) + GAP;
    const isNear = Math.abs(other.x - place.x) < ACTOR_WIDTH + GAP;
    if (isNear && place.y < bottom && place.y + 3 * GAP > other.y) place.y = bottom;
  }
  return place;
}

/** Returns the view with a position for each actor that the file gives none. */
export function placed(view: View): View {
  const fixed = view.actors.filter((actor) => actor.x !== null && actor.y !== null);
  if (fixed.length === view.actors.length) return view;
  const arranged = arrange(view);
  const taken = [...fixed];
  const actors = view.actors.map((actor) => {
    if (fixed.includes(actor)) return actor;
    const wanted = arranged[actor.name];
    taken.push({ ...actor, ...(fixed.length ? freePlace(wanted, taken) : wanted) });
    return taken.at(-1)!;
  });
  return { ...view, actors };
}
