// The results folder that the Run and Report screens look at.
import { useEffect, useRef } from "react";
import { Choice } from "../controls";
import { useExperiment } from "../experiment/experiment";
import type { ScreenProps } from "../place";
import { refresh, useView } from "../store";
import { isRunning, type Progress } from "./progress";

/**
 * Watches a results folder: the experiment's own (`isOwn`), unless the user has chosen another.
 * `chooser` is the control with which to do that.
 */
export function useResults({ place, project, go }: ScreenProps) {
  const experiment = useExperiment(place);
  const plan = experiment.data?.plan;
  const folder = place.folder || plan?.folder;
  const polled = useView<Progress>("progress", folder ? { folder } : null, {
    pollWhile: isRunning,
  });
  const progress = polled.data;
  const isOwn = folder === plan?.folder;
  const running = !!progress && isRunning(progress);
  const wasRunning = useRef(false);
  useEffect(() => {
    if (wasRunning.current && !running) refresh();
    wasRunning.current = running;
  }, [running]);
  // The experiment's view says whether the results are current only once it is read after the run.
  const canCompare = experiment.isFresh && !running && !wasRunning.current;
  const isOutdated =
    isOwn && canCompare && !!progress && progress.state !== "new" && !plan?.is_current;
  const chooser = folder && (
    <Choice
      label="Results folder"
      value={folder}
      options={[...new Set([...(plan ? [plan.folder] : []), ...project.results])]}
      onSet={(folder) => go({ folder })}
    />
  );
  const refused = experiment.refused ?? polled.refused;
  return {
    experiment: experiment.data,
    folder,
    isOwn,
    progress,
    running,
    isOutdated,
    chooser,
    refused,
  };
}

export const OUTDATED = {
  message: "These results are not from the workflow and experiment as they are now.",
  remedy: "Run it again. Only what has changed is rerun.",
  severity: "warning" as const,
};
