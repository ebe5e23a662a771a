// An experiment, as studio/designer.py describes it.
import type { Slot, Suggestions } from "../forms/schema";
import type { Place } from "../place";
import type { Doc, Problem } from "../server";
import { useView } from "../store";

export type Parameter = {
  name: string;
  actor: string;
  datatype: string;
  unit: string | null;
  min: number | null;
  max: number | null;
  description: string | null;
  default: string | null;
  may_vary: boolean;
  levels: string;
  varied: boolean;
  /** It is an uncertain input if it has one and is not varied. */
  distribution: string | null;
};
export type Plan = {
  parameters: Parameter[];
  /** Whether it names factors or actors that the workflow no longer has. */
  has_unknown: boolean;
  has_study: boolean;
  /** Whether its study takes only the factors from it, and makes its own conditions. */
  ignores_design: boolean;
  /** Whether its conditions are listed one by one. */
  is_listed: boolean;
  design: {
    type: string;
    resolution?: string | null;
    points?: number | null;
    replications?: number | null;
    uri?: string | null;
  };
  /** The factors that vary. */
  columns: string[];
  conditions: { no: number; levels: string[]; replications: number }[];
  count: number;
  replications: number;
  /** Whether a stopping rule decides the number of replications. */
  is_open: boolean;
  suggestions: Required<Pick<Suggestions, "responses" | "parameters" | "actors">>;
  /** How each distribution is written, as in "normal(mean, sd), with sd above 0", by its name. */
  distributions: Record<string, string>;
  studies: {
    type: string;
    title: string;
    summary: string;
    fields: Slot[];
    takes_rarest: boolean;
  }[];
  command: string;
  folder: string;
  /** Whether the results in `folder` are from the files as they are now. */
  is_current: boolean;
};
type View = { documents: Doc[]; problems: Problem[]; files: string[]; plan: Plan | null };

export const queryOf = ({ workflow, experiment }: Place) => ({
  workflow,
  experiment: experiment || null,
});

export const useExperiment = (place: Place) => useView<View>("experiment", queryOf(place));

/** Whether the conditions are given one by one, in the EML or in a table, and not by a design. */
export const isByHand = (plan: Plan) => plan.is_listed || plan.design.type === "table";
