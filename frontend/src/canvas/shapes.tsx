// How an actor and a link are drawn.
import {
  BaseEdge,
  EdgeLabelRenderer,
  Handle,
  MarkerType,
  Position,
  getBezierPath,
  useUpdateNodeInternals,
} from "@xyflow/react";
import type { Edge, EdgeProps, Node, NodeProps } from "@xyflow/react";
import { useEffect, useRef } from "react";
import { every, plural, typeset } from "../controls";
import type { Problem } from "../server";
import { about, linkKey, moodOf, type Actor, type Link, type View } from "./workflow";

export type ActorNode = Node<{ actor: Actor; problems: Problem[] }>;
export type LinkEdge = Edge<{ link: Link; problems: Problem[]; open: (port: string) => void }>;

// A data actor's port has no name, and a handle must have one.
const handleOf = (port: string) => `:${port}`;
export const portOf = (handle: string | null) => (handle ?? "").slice(1);

export const nodesOf = (view: View, old: ActorNode[]): ActorNode[] =>
  view.actors.map((actor) => {
    const known = old.find((node) => node.id === actor.name);
    return {
      ...known,
      id: actor.name,
      type: "actor",
      position: known?.dragging ? known.position : { x: actor.x, y: actor.y },
      data: { actor, problems: about(view, actor.id) },
    };
  });

export const edgesOf = (view: View, old: LinkEdge[], open: (port: string) => void): LinkEdge[] =>
  view.links
    .filter((link) => link.source_port !== null && link.target_port !== null)
    .map((link) => ({
      id: linkKey(link),
      type: "link",
      markerEnd: { type: MarkerType.ArrowClosed, color: "#6b7c8d", width: 14, height: 14 },
      selected: old.find((edge) => edge.id === linkKey(link))?.selected,
      source: link.source,
      sourceHandle: handleOf(link.source_port!),
      target: link.target,
      targetHandle: handleOf(link.target_port!),
      data: { link, problems: about(view, link.id), open },
    }));

const gist = (problem: Problem) => problem.message.split("\n").at(-1);

function ActorShape({ id, data: { actor, problems } }: NodeProps<ActorNode>) {
  const remeasure = useUpdateNodeInternals();
  const ports = JSON.stringify(
    [actor.inputs, actor.outputs].map((side) => side.map((port) => port.name)),
  );
  // Not at first: the view would be fitted to whichever actor was measured alone.
  const measured = useRef(ports);
  useEffect(() => {
    if (ports !== measured.current) remeasure(id);
    measured.current = ports;
  }, [ports]);
  return (
    <div className={`actor ${actor.kind} ${moodOf(problems)}`} data-actor={actor.name}>
      <div className="title">
        <b>{actor.name}</b>
        <small>
          {[actor.kind, actor.entry && `v${actor.entry.version}`].filter(Boolean).join(" · ")}
        </small>
      </div>
      {(["inputs", "outputs"] as const).flatMap((side) =>
        actor[side].map((port) => (
          <div
            key={side + port.name}
            className={`port ${side} ${port.is_data ? "" : "optional"}`}
            title={typeset(port.summary) + (port.is_data ? "" : ". Parameters need no link.")}
          >
            <Handle
              id={handleOf(port.name)}
              type={side === "inputs" ? "target" : "source"}
              position={side === "inputs" ? Position.Left : Position.Right}
              aria-label={`${side.slice(0, -1)} ${actor.name}.${port.name}`}
            />
            {port.name || "data"} <small>{port.is_data ? every(port.tick) : "parameters"}</small>
          </div>
        )),
      )}
      {problems.length > 0 && (
        <div className="trouble" title={problems.map(gist).join("\n")}>
          <span>{gist(problems[0])}</span>
          {problems.length > 1 && <b>and {problems.length - 1} more</b>}
        </div>
      )}
    </div>
  );
}

function LinkShape({ data, selected, markerEnd, ...ends }: EdgeProps<LinkEdge>) {
  const [path, x, y] = getBezierPath(ends);
  const { link, problems, open } = data!;
  const mood = moodOf(problems);
  const counted = problems.filter((problem) => problem.severity === mood).length;
  return (
    <>
      <BaseEdge
        path={path}
        markerEnd={markerEnd}
        className={`link ${mood} ${selected ? "selected" : ""}`}
      />
      <EdgeLabelRenderer>
        <button
          className={`link-label nodrag nopan ${mood}`}
          style={{ transform: `translate(-50%, -50%) translate(${x}px, ${y}px)` }}
          title={(mood ? problems.map(gist) : link.steps).join("\n")}
          data-link={linkKey(link)}
          onClick={() => open(link.to)}
        >
          {mood
            ? plural(counted, mood === "error" ? "problem" : mood)
            : link.steps.length
              ? "converted"
              : "as it is"}
        </button>
      </EdgeLabelRenderer>
    </>
  );
}

export const nodeTypes = { actor: ActorShape };
export const edgeTypes = { link: LinkShape };
