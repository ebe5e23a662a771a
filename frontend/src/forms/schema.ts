// The descriptions of forms that studio/schema.py derives from the spec models.
import { createContext } from "react";

/** How a form asks for one field of a model. */
export type Slot = {
  field: string;
  /** The name of its XML attribute or element. */
  name: string;
  label: string;
  place: "attribute" | "child" | "content";
  /** The wrapper element around such children. */
  within: string | null;
  /** The model of its values, if they have forms of their own. */
  model: string | null;
  many: boolean;
  required: boolean;
  /** Whether it is shown even while it is not set. */
  is_main: boolean;
  placeholder: string;
  default: string | null;
  choices: [value: string, text: string][];
  suggests: keyof Suggestions | "";
  hint: string;
  /** The only method of its study that it is for. */
  method: string | null;
};
export type Schema = Record<string, Slot[]>;

/** The kinds of names of which only those that are known make sense, so that they are a list. */
export const CLOSED = ["responses", "inputs", "actors", "loops", "outputs", "datasets"] as const;
type Open = "fields" | "targets" | "sources" | "files" | "parameters" | "units" | "durations";
/** The names that controls offer, by their kind. */
export type Suggestions = Partial<Record<(typeof CLOSED)[number] | Open, string[]>>;

export const SchemaContext = createContext<Schema>({});
export const SuggestionsContext = createContext<Suggestions>({
  durations: ["second", "minute", "hour", "day", "week", "month", "quarter", "year", "step"],
});
