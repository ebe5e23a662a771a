// The Run screen: start or stop the experiment, and watch its progress and estimates.
import { Head, Problems, errorsIn } from "../controls";
import { queryOf } from "../experiment/experiment";
import { count, typeset, withUnit } from "../format";
import type { ScreenProps } from "../place";
import { call, type Job } from "../server";
import { act } from "../store";
import type { Progress } from "./progress";
import { Replication } from "./Replication";
import { OUTDATED, useResults } from "./results";

const STATES = {
  new: "Not run yet",
  running: "Running",
  interrupted: "Stopped",
  failed: "Finished, with failures",
  finished: "Finished",
};

const MOST_FAILURES = 2;

function runLabel(state: Progress["state"], isOutdated: boolean) {
  if (isOutdated) return "Run";
  if (state === "interrupted") return "Resume";
  return state === "failed" ? "Retry" : "Run";
}

/** Returns the log of a job that has failed, unless the user stopped it. */
const logIfFailed = (job: Job) => (job && !job.stopped && job.status !== 0 ? job.log : "");

/** Returns the last line of a job's log, if that counts the runs. */
const lastProgressLine = (job: Job) => job?.log.match(/.* runs.*(?=\n$)/)?.[0];

export function Run(props: ScreenProps) {
  const { experiment, folder, isOwn, progress, running, isOutdated, chooser, refused } =
    useResults(props);
  const problems = isOwn && experiment ? experiment.problems : [];
  if (!progress || !folder)
    return (
      <main className="page">
        <div className="bar">{chooser}</div>
        <Problems problems={refused ?? problems} />
      </main>
    );

  const state = running ? "running" : progress.state;
  const wasStartedHere = progress.job?.status === null;
  const errorLog = running ? "" : logIfFailed(progress.job);
  return (
    <main className="page">
      <div className="bar">
        {running ? (
          <button
            disabled={!wasStartedHere || progress.job!.stopped}
            title={wasStartedHere ? "" : "It was started elsewhere"}
            onClick={() => act(() => call("stop", { folder }))}
          >
            Stop
          </button>
        ) : (
          isOwn && (
            <button
              className="primary"
              disabled={errorsIn(problems).length > 0}
              onClick={() => act(() => call("run", queryOf(props.place)))}
            >
              {runLabel(state, isOutdated)}
            </button>
          )
        )}
        <span className={`pill ${state}`} data-state={state}>
          {STATES[state]}
        </span>
        {isOwn && (
          <span className="soft">
            The same as <code>{experiment?.plan?.command}</code>
          </span>
        )}
        <span className="spacer" />
        {chooser}
        <button disabled={state === "new"} onClick={() => props.go({ screen: "Report" })}>
          Read the report
        </button>
      </div>
      <Problems problems={[...problems, ...(isOutdated ? [OUTDATED] : [])]} />
      {running && <p className="soft">{lastProgressLine(progress.job)}</p>}
      {errorLog && <pre className="log">{errorLog}</pre>}
      {progress.steps.length > 0 && (
        <div className="halves">
          <StepProgress progress={progress} />
          <Estimates progress={progress} isFinished={state === "finished"} />
        </div>
      )}
      {progress.conditions.length > 0 && (
        <Replication key={folder} folder={folder} progress={progress} />
      )}
    </main>
  );
}

const StepProgress = ({ progress }: { progress: Progress }) => (
  <section className="card">
    <h2>Progress</h2>
    {progress.steps.map(({ name, needed, done, failed }) => (
      <div key={name} className="step">
        <span>{name.replace("->", " → ")}</span>
        <span className="soft">
          {count(done)} of {count(needed)}
          {failed > 0 && <b className="failed">, {count(failed)} failed</b>}
        </span>
        <progress aria-label={name} max={needed} value={done} />
      </div>
    ))}
    <Problems
      problems={progress.failures.slice(0, MOST_FAILURES).map((failure) => ({
        message: `${failure.actor} failed in run ${failure.instance}: ${failure.reason}`,
      }))}
    />
  </section>
);

function Estimates({ progress, isFinished }: { progress: Progress; isFinished: boolean }) {
  const responses = Object.entries(progress.responses);
  const factors = Object.keys(progress.conditions[0].factors);
  return (
    <section className="card" aria-label="Estimates">
      <h2>{isFinished ? "Estimates" : "Estimates so far"}</h2>
      {isFinished && progress.study && (
        <p className="verdict">{typeset(progress.study.conclusion)}</p>
      )}
      <p className="soft">
        Means, with {Number((progress.confidence * 100).toFixed(6))}% intervals.{" "}
        {progress.study?.caveat}
      </p>
      <Problems problems={progress.caveats.map((message) => ({ message, severity: "warning" }))} />
      <div className="scroll limited">
        <table className="data">
          <Head
            names={[
              "No.",
              ...responses.map(([name, unit]) => withUnit(name, unit)),
              "Done",
              ...factors.map(typeset),
            ]}
          />
          <tbody>
            {progress.conditions.map((condition) => (
              <tr key={condition.no}>
                <td>{condition.no}</td>
                {responses.map(([name]) => (
                  <td key={name}>
                    <b>{condition.estimates[name][0]}</b>
                    <small>{condition.estimates[name][1].replace("none", "no interval")}</small>
                  </td>
                ))}
                <td>
                  {count(condition.done)} of {count(condition.replications)}
                </td>
                {factors.map((name) => (
                  <td key={name}>{condition.factors[name]}</td>
                ))}
              </tr>
            ))}
          </tbody>
        </table>
      </div>
      {progress.count > progress.conditions.length && (
        <p className="soft">These are the first of {count(progress.count)} conditions.</p>
      )}
    </section>
  );
}
