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
import { every, plural, typeset } from "../format";
import type { Problem } from "../server";
import {
  problemsAbout,
  linkKey,
  worstSeverity,
  type Actor,
  type Link,
  type View,
} from "./workflow";

export type ActorNode = Node<{ actor: Actor; problems: Problem[] }>;
export type LinkEdge = Edge<{ link: Link; problems: Problem[]; open: (port: string) => void }>;

// A data actor's port has no name, and a handle must have one.
const handleOf = (port: string) => `:${port}`;
export const portOf = (handle: string | null) => (handle ?? "").slice(1);

/** Returns the diagram's nodes. Each keeps what React Flow knows of it, such as being selected. */
export const nodesOf = (view: View, old: ActorNode[]): ActorNode[] =>
  view.actors.map((actor) => {
    const previous = old.find((node) => node.id === actor.name);
    return {
      ...previous,
      id: actor.name,
      type: "actor",
      position: previous?.dragging ? previous.position : { x: actor.x, y: actor.y },
      data: { actor, problems: problemsAbout(view, actor.id) },
    };
  });

/** Returns the diagram's edges, for the links whose ends are both known. */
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
      data: { link, problems: problemsAbout(view, link.id), open },
    }));

const lastLine = (problem: Problem) => problem.message.split("\n").at(-1);

function ActorShape({ id, data: { actor, problems } }: NodeProps<ActorNode>) {
  const remeasure = useUpdateNodeInternals();
  const ports = JSON.stringify(
    [actor.inputs, actor.outputs].map((side) => side.map((port) => port.name)),
  );
  // React Flow must measure the handles again when the ports change. Doing so on the first render
  // would fit the view to whichever actor was measured first.
  const measured = useRef(ports);
  useEffect(() => {
    if (ports !== measured.current) remeasure(id);
    measured.current = ports;
  }, [ports]);
  return (
    <div className={`actor ${actor.kind} ${worstSeverity(problems)}`} data-actor={actor.name}>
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
        <div className="trouble" title={problems.map(lastLine).join("\n")}>
          <span>{lastLine(problems[0])}</span>
          {problems.length > 1 && <b>and {problems.length - 1} more</b>}
        </div>
      )}
    </div>
  );
}

function linkLabel(link: Link, problems: Problem[]) {
  const severity = worstSeverity(problems);
  if (!severity) return link.steps.length ? "converted" : "as it is";
  const worst = problems.filter((problem) => problem.severity === severity);
  return plural(worst.length, severity === "error" ? "problem" : "warning");
}

function LinkShape({ data, selected, markerEnd, ...ends }: EdgeProps<LinkEdge>) {
  const [path, x, y] = getBezierPath(ends);
  const { link, problems, open } = data!;
  const severity = worstSeverity(problems);
  return (
    <>
      <BaseEdge
        path={path}
        markerEnd={markerEnd}
        className={`link ${severity} ${selected ? "selected" : ""}`}
      />
      <EdgeLabelRenderer>
        <button
          className={`link-label nodrag nopan ${severity}`}
          style={{ transform: `translate(-50%, -50%) translate(${x}px, ${y}px)` }}
          title={(severity ? problems.map(lastLine) : link.steps).join("\n")}
          data-link={linkKey(link)}
          onClick={() => open(link.to)}
        >
          {linkLabel(link, problems)}
        </button>
      </EdgeLabelRenderer>
    </>
  );
}

export const nodeTypes = { actor: ActorShape };
export const edgeTypes = { link: LinkShape };
