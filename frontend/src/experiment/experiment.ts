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
export type Plan = {
  parameters: Parameter[];
  has_unknown: boolean;
  has_study: boolean;
  is_listed: boolean;
  design: {
    type: string;
    resolution?: string | null;
    points?: number | null;
    replications?: number | null;
    uri?: string | null;
  };
  columns: string[];
  conditions: { no: number; levels: string[]; replications: number }[];
  count: number;
  replications: number;
  is_open: boolean;
  responses: string[];
  stochastic: string[];
  studies: Record<"options" | "methods", Record<string, string[]>>;
  command: string;
  folder: string;
  is_current: boolean;
};
type View = { documents: Doc[]; problems: Problem[]; files: string[]; plan: Plan | null };

export const queryOf = ({ workflow, experiment }: Place) => ({
  workflow,
  experiment: experiment || null,
});

export const useExperiment = (place: Place) => useView<View>("experiment", queryOf(place));
