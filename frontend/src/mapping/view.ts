// A mapping, as the server describes it to the editor.
import type { Doc, Layout, Problem } from "../server";
import type { Tree } from "../tree";

export type Row = {
  name: string;
  is_paired: boolean;
  is_aligned: boolean;
  source: string | null;
  suggested: string | null;
  methods: string[];
  method: string | null;
};
export type View = {
  documents: Doc[];
  is_link: boolean;
  sources: (Layout & { keys: string[] })[];
  target: Layout;
  rows: Row[];
  steps: string[];
  problems: Problem[];
};
/** The element that holds the rules. A registered mapper's cannot be seen or changed. */
export type Rules = { tree?: Tree; alter: (change: (rules: Tree) => void) => void };
