// The results folder that a screen looks at, and the controls of its run.
import { useEffect, useRef } from "react";
import { Choice, errorsIn } from "../controls";
import { queryOf, useExperiment } from "../experiment/experiment";
import { count } from "../format";
import type { Place, ScreenProps } from "../place";
import { call } from "../server";
import { act, refresh, useView } from "../store";
import { isRunning, type Count, type Progress } from "./progress";

const STATES = {
  new: "Not run yet",
  running: "Running",
  interrupted: "Stopped",
  failed: "Finished, with failures",
  finished: "Finished",
};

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
  // Until a new run has taken the folder, all that is in it is from the run before.
  const { job, state } = polled.data ?? {};
  const isStarting = job?.status === null && state !== "running" && !job.progress;
  const progress = isStarting
    ? { ...polled.data!, steps: [], conditions: [], failures: [], study: null }
    : polled.data;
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

function runLabel(state: Progress["state"], isOutdated: boolean) {
  if (isOutdated) return "Run";
  if (state === "interrupted") return "Resume";
  return state === "failed" ? "Retry" : "Run";
}

/** The button that starts or stops the run, and its state. `hidesOutdated` leaves out an old one's. */
export function RunControls(props: {
  results: ReturnType<typeof useResults>;
  place: Place;
  hidesOutdated?: boolean;
}) {
  const { experiment, folder, isOwn, progress, running, isOutdated } = props.results;
  if (!progress) return null;
  const { job } = progress;
  const state = running ? "running" : progress.state;
  const [error] = errorsIn(experiment?.problems ?? []);
  const wasStartedHere = job?.status === null;
  const isCurrent = running || experiment?.plan?.is_current;
  return (
    <>
      {running && (
        <button
          disabled={!wasStartedHere || job.stopped}
          title={wasStartedHere ? "" : "It was started elsewhere"}
          onClick={() => act(() => call("stop", { folder }))}
        >
          Stop
        </button>
      )}
      {!running && isOwn && (
        <button
          className="primary"
          disabled={!!error}
          title={error?.plain?.message}
          onClick={() => act(() => call("run", queryOf(props.place)))}
        >
          {runLabel(state, isOutdated)}
        </button>
      )}
      {(isCurrent || !props.hidesOutdated) && (
        <span className={`pill ${state}`} data-state={state}>
          {STATES[state]}
        </span>
      )}
      {running && job?.progress && (
        <span className="overall">
          <progress aria-label="The whole run" max={job.progress.total} value={job.progress.done} />
          {job.progress.text.replace("/", " of ")}
        </span>
      )}
    </>
  );
}

/** How far one actor has come. */
export const Meter = ({ name, needed, done, failed }: Count & { name: string }) => (
  <div className="meter">
    <progress aria-label={name} max={needed || 1} value={needed === null ? undefined : done} />
    <span className="soft">
      {count(done)} {needed === null ? "so far" : `of ${count(needed)}`}
      {failed > 0 && <b className="failed">, {count(failed)} failed</b>}
    </span>
  </div>
);
