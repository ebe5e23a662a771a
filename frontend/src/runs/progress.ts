// How far an experiment has come, as the server reports it.
import type { Job } from "../server";

export type Failure = { actor: string; instance: number; reason: string; output: string };
export type Progress = {
  state: "new" | "running" | "interrupted" | "failed" | "finished";
  job: Job;
  steps: { name: string; needed: number; done: number; failed: number }[];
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
  study?: { conclusion: string; caveat: string } | null;
};

export const isRunning = (progress: Progress) =>
  progress.job?.status === null || progress.state === "running";
