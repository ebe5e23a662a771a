// How far an experiment has come, as the server reports it.
import type { Job } from "../server";

export type Failure = { actor: string; instance: number; reason: string; output: string };
/** The executions of one node. While a study repeats an earlier one, `needed` is not known. */
export type Count = { needed: number | null; done: number; failed: number };
/** The executions of an actor on the canvas, and why the first of them failed. */
export type Activity = Count & { reason: string };
export type StudyTable = { caption: string; header: string[]; rows: string[][] };
export type Progress = {
  state: "new" | "running" | "interrupted" | "failed" | "finished";
  job: Job;
  steps: (Count & { name: string })[];
  confidence: number;
  responses: Record<string, string | null>;
  count: number;
  conditions: {
    no: number;
    factors: Record<string, string>;
    replications: number;
    done: number;
    estimates: Record<string, [mean: string, interval: string]>;
  }[];
  failures: Failure[];
  caveats: string[];
  study: { conclusion: string; caveat: string; tables: StudyTable[] } | null;
  /** The tables and plots that can be downloaded. */
  files: string[];
  is_database: boolean;
};

export const isRunning = (progress: Progress) =>
  progress.job?.status === null || progress.state === "running";

/** Returns the actor or the loop on the canvas that a node belongs to. A link's is its target. */
const ownerOf = (node: string) => node.split("->").at(-1)!.split(/[./:]/)[0];

/** Returns what each actor and loop has done, by its name. A link counts only if it has failed. */
export function activityOf(progress?: Progress) {
  const activities: Record<string, Activity> = {};
  const of = (node: string) =>
    (activities[ownerOf(node)] ??= { needed: 0, done: 0, failed: 0, reason: "" });
  for (const { name, needed, done, failed } of progress?.steps ?? []) {
    if (name.includes("->") && !failed) continue;
    const activity = of(name);
    activity.failed += failed;
    if (name.includes("->")) continue;
    activity.done += done;
    activity.needed = needed === null ? null : activity.needed! + needed;
  }
  for (const { actor, reason } of progress?.failures ?? []) {
    of(actor).reason ||= reason;
    // A loop fails as a whole, and its reason names the actor.
    const member = reason.match(/^(.+?), in period \d+/)?.[1];
    if (member) Object.assign(of(member), of(actor));
  }
  return activities;
}
