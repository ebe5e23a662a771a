// How an actor, a loop and a link are drawn.
import {
  BaseEdge,
  EdgeLabelRenderer,
  Handle,
  Position,
  getBezierPath,
  getSmoothStepPath,
  useInternalNode,
  useUpdateNodeInternals,
} from "@xyflow/react";
import type { EdgeProps, NodeProps } from "@xyflow/react";
import { createContext, useContext, useEffect, useRef } from "react";
import { every, plural, typeset } from "../format";
import type { Activity } from "../runs/progress";
import { Meter } from "../runs/results";
import type { Problem } from "../server";
import { first } from "../tree";
import { LANE, handleOf, type ActorNode, type LinkEdge, type LoopNode } from "./diagram";
import { linkKey, worstSeverity, type Link } from "./workflow";

/** What each actor and loop has done in the present run, by its name. */
export const ActivityContext = createContext<Record<string, Activity>>({});

const lastLine = (problem: Problem) => (problem.plain ?? problem).message.split("\n").at(-1);

/**
 * Has React Flow measure a node's handles again whenever `look` changes. Doing so on the first
 * render would fit the view to whichever node was measured first.
 */
function useRemeasuring(id: string, look: string) {
  const remeasure = useUpdateNodeInternals();
  const measured = useRef(look);
  useEffect(() => {
    if (look !== measured.current) remeasure(id);
    measured.current = look;
  }, [look]);
}

function ActorShape({ id, data: { actor, problems } }: NodeProps<ActorNode>) {
  const activities = useContext(ActivityContext);
  // A loop's actors run together, so each has come as far as the loop.
  const ofLoop = actor.loop ? activities[actor.loop] : undefined;
  const activity = activities[actor.name] ?? (ofLoop && { ...ofLoop, failed: 0, reason: "" });
  useRemeasuring(
    id,
    JSON.stringify([actor.inputs, actor.outputs].map((side) => side.map((port) => port.name))),
  );
  return (
    <div
      className={`actor ${actor.kind} ${activity?.failed ? "error" : worstSeverity(problems)}`}
      data-actor={actor.name}
    >
      <div className="title" data-name={actor.name}>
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
      {activity && actor.kind !== "dataset" && <Meter name={actor.name} {...activity} />}
      {activity?.reason && (
        <div className="trouble" title={activity.reason}>
          <span>{activity.reason}</span>
        </div>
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

function LoopShape({ id, data: { loop, problems } }: NodeProps<LoopNode>) {
  const { name, periods = "1", start } = loop.attrs;
  const ports = start ? ["period", "start", "end"] : ["period"];
  const details = [plural(Number(periods), "period")];
  if (first(loop, "converge")) details.splice(0, periods === "1" ? 1 : 0, "fixed point");
  if (problems.length) details.push(plural(problems.length, "problem"));
  // The handles follow the text, so they move with it.
  useRemeasuring(id, `${name} ${details} ${ports}`);
  return (
    <div className={`loop-frame ${worstSeverity(problems)}`} data-loop={name}>
      <div className="title">
        <b>↻ {name}</b> <small>{details.join(" · ")}</small>
        {ports.map((port) => (
          <span key={port} className="port" title={`Link this to give an actor the ${port}`}>
            {port}
            <Handle
              id={handleOf(port)}
              type="source"
              position={Position.Bottom}
              aria-label={`output ${name}.${port}`}
            />
          </span>
        ))}
      </div>
    </div>
  );
}

function linkLabel(link: Link, problems: Problem[]) {
  const severity = worstSeverity(problems);
  if (severity) {
    const worst = problems.filter((problem) => problem.severity === severity);
    return plural(worst.length, severity === "error" ? "problem" : "warning");
  }
  if (link.lag === "0") return "until it settles";
  if (link.lag) return `${plural(Number(link.lag), "period")} later`;
  if (link.is_sliced) return "by period";
  return link.steps.length ? "converted" : "as it is";
}

/** Returns the path from a loop's title to an input, which passes above the actors, and its label's place. */
function fromTitle(ends: Pick<EdgeProps, "sourceX" | "sourceY" | "targetX" | "targetY">) {
  const [above, beside] = [ends.sourceY + 14, ends.targetX - 34];
  const path = `M${ends.sourceX},${ends.sourceY} V${above} H${beside} V${ends.targetY} H${ends.targetX}`;
  return [path, beside + 44, above] as const;
}

function LinkShape({ data, selected, markerEnd, source, target, ...ends }: EdgeProps<LinkEdge>) {
  const { link, lane, problems, open } = data!;
  const bottoms = [useInternalNode(source), useInternalNode(target)].map((node) =>
    node ? node.position.y + (node.measured.height ?? 0) : 0,
  );
  const route = () => {
    if (source !== link.source) return fromTitle(ends);
    if (ends.targetX > ends.sourceX) return getBezierPath(ends);
    const centerY = Math.max(...bottoms) + LANE * (lane + 1);
    return getSmoothStepPath({ ...ends, centerY, borderRadius: 14, offset: 16 + 8 * (lane % 3) });
  };
  const [path, x, y] = route();
  const severity = worstSeverity(problems);
  const kind = link.lag === null ? "" : "lagged";
  return (
    <>
      <BaseEdge
        path={path}
        markerEnd={markerEnd}
        className={`link ${kind} ${severity} ${selected ? "selected" : ""}`}
      />
      <EdgeLabelRenderer>
        <button
          className={`link-label nodrag nopan ${kind} ${severity}`}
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

/** The line from the output that gives a link its initial value. */
function InitialShape({ markerEnd, ...ends }: EdgeProps<LinkEdge>) {
  const [path, labelX, labelY] = getBezierPath(ends);
  return (
    <BaseEdge {...{ path, markerEnd, labelX, labelY }} className="link initial" label="at first" />
  );
}

export const nodeTypes = { actor: ActorShape, loop: LoopShape };
export const edgeTypes = { link: LinkShape, initial: InitialShape };
