// Calls to the studio's server, and the shapes that several screens get from it.
import type { Tree } from "./tree";

/** An edit that mends a problem: attributes to set on an element, or on a child of it. */
export type Fix = {
  label: string;
  path: string;
  revision: string;
  element: number;
  attrs: Record<string, string>;
  child: string | null;
  /** The attributes that tell that child from the others. */
  key: Record<string, string>;
};
/** An error or a warning. `elements` has the ids of the workflow's elements that it is about. */
export type Problem = {
  message: string;
  remedy?: string;
  file?: string | null;
  line?: number | null;
  severity?: "error" | "warning";
  elements?: number[];
  /** The same in the words of the forms. */
  plain?: { message: string; remedy: string };
  fixes?: Fix[];
};
/** An XML file. `revision` is its hash, and it has no tree unless it is well-formed. */
export type Doc = { path: string; revision: string; text: string; tree: Tree | null };
export type Field = {
  name: string;
  datatype: string;
  unit: string | null;
  measurement_method: string;
  description: string | null;
};
/** The fields and the time axis of a port. */
export type Layout = {
  name: string;
  summary: string;
  tick: string | null;
  time: string | null;
  fields: Field[];
};
/** Some rows of a table that has `count` rows in all. */
export type Page = { header: string[]; rows: string[][]; start: number; count: number };
/** A command that the studio has started. Its status is null while it runs. */
export type Job = {
  status: number | null;
  stopped: boolean;
  log: string;
  progress: { done: number; total: number; text: string } | null;
} | null;
/** The project's name, and its files by kind. */
export type Project = { name: string } & Record<
  "workflow" | "eml" | "actor" | "taml" | "results" | "other",
  string[]
>;

const token = new URLSearchParams(location.search).get("token") ?? "";

/** The error that a call throws when the server refuses it or cannot be reached. */
export class Refusal extends Error {
  constructor(readonly problems: Problem[]) {
    super(problems[0].message);
  }
}

export const problemsOf = (error: unknown): Problem[] =>
  error instanceof Refusal ? error.problems : [{ message: String(error) }];

/** Calls the method of this name in studio/routes.py, and returns its answer. */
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

/** Returns the address at which a file of the project is served. */
export const fileUrl = (path: string, more: Record<string, string> = {}) =>
  `/file?${new URLSearchParams({ path, token, ...more })}`;

/** Returns the address of a zip file of the results in a folder. */
export const archiveUrl = (folder: string) => `/archive?${new URLSearchParams({ folder, token })}`;
