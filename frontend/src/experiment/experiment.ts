// An experiment, as studio/designer.py describes it.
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
};
/** How the form asks for one attribute of <study>. */
export type StudyField = {
  name: string;
  label: string;
  /** What is shown while the attribute is not set. */
  placeholder: string;
  /** With none, the value is typed in. */
  choices: [value: string, text: string][] | null;
};
export type Plan = {
  parameters: Parameter[];
  /** Whether it names factors or actors that the workflow no longer has. */
  has_unknown: boolean;
  has_study: boolean;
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
  responses: string[];
  stochastic: string[];
  studies: { type: string; title: string; fields: StudyField[] }[];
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
