// Where the user is in the studio, and what every screen is given.
import type { Project } from "./server";

export type ScreenName =
  "Workflow" | "Actors" | "Mapping" | "Experiment" | "Run" | "Report" | "Files";

/** Where the user is. It is kept in the address, so that a reload stays there. */
export type Place = {
  screen: ScreenName;
  workflow: string;
  experiment?: string;
  actor?: string;
  port?: string;
  folder?: string;
  file?: string;
};
/** `go` changes some parts of the place, and keeps the rest. */
export type ScreenProps = { place: Place; go: (to: Partial<Place>) => void; project: Project };
