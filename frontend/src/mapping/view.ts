// A mapping, as the server describes it to the editor.
import type { Cursor } from "../forms/cursor";
import type { Doc, Layout, Problem } from "../server";

/** Where one of the target's fields comes from. */
export type Row = {
  name: string;
  /** Whether it follows from the source's time or space, and so takes no rule. */
  is_paired: boolean;
  /** Whether it is aligned in time, by one of `methods`. */
  is_aligned: boolean;
  source: string | null;
  suggested: string | null;
  methods: string[];
  method: string | null;
};
export type View = {
  documents: Doc[];
  is_link: boolean;
  /** `keys` has the name by which a rule calls each field. */
  sources: (Layout & { keys: string[] })[];
  target: Layout;
  rows: Row[];
  steps: string[];
  problems: Problem[];
};
/** The element that holds the rules. A registered mapper's cannot be seen or changed. */
export type Rules = Cursor;
