// Calls to the studio's server, and the shapes that several screens get from it.
import type { Tree } from "./tree";

export type Problem = {
  message: string;
  remedy?: string;
  file?: string | null;
  line?: number | null;
  severity?: "error" | "warning";
  elements?: number[];
};
export type Doc = { path: string; revision: string; text: string; tree: Tree | null };
export type Field = {
  name: string;
  datatype: string;
  unit: string | null;
  measurement_method: string;
  description: string | null;
};
export type Layout = {
  name: string;
  summary: string;
  tick: string | null;
  time: string | null;
  fields: Field[];
};
export type Page = { header: string[]; rows: string[][]; start: number; count: number };
export type Job = { status: number | null; stopped: boolean; log: string } | null;
export type Project = { name: string } & Record<
  "workflow" | "eml" | "actor" | "taml" | "results" | "other",
  string[]
>;

const token = new URLSearchParams(location.search).get("token") ?? "";

export class Refusal extends Error {
  constructor(readonly problems: Problem[]) {
    super(problems[0].message);
  }
}

export const problemsOf = (error: unknown): Problem[] =>
  error instanceof Refusal ? error.problems : [{ message: String(error) }];

export async function call<T>(name: string, query: object = {}): Promise<T> {
  const response = await fetch(`/api/${name}`, {
    method: "POST",
    headers: { "Content-Type": "application/json", "X-Token": token },
    body: JSON.stringify(query),
  }).catch(() => {
    const remedy = "start it again, and open the address that it prints";
    throw new Refusal([{ message: "The studio has stopped", remedy }]);
  });
  const answer = await response.json();
  if (!response.ok) throw new Refusal(answer.problems);
  return answer;
}

export const fileUrl = (path: string, more: Record<string, string> = {}) =>
  `/file?${new URLSearchParams({ path, token, ...more })}`;
