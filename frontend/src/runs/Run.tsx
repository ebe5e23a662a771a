import { useEffect, useRef } from "react";
import type { ScreenProps } from "../place";
import { Choice, Head, Problems, count, errorsIn, typeset, withUnit } from "../controls";
import { queryOf, useExperiment } from "../experiment/experiment";
import { call } from "../server";
import { act, refresh, useView } from "../store";
import { isRunning, type Progress } from "./progress";
import { Replication } from "./Replication";

const STATES = {
  new: "Not run yet",
  running: "Running",
  interrupted: "Stopped",
  failed: "Finished, with failures",
  finished: "Finished",
};

/** The results that are looked at: the experiment's own, unless the user has chosen others. */
export function useResults({ place, project, go }: ScreenProps) {
  const experiment = useExperiment(place);
  const plan = experiment.data?.plan;
  const folder = place.folder || plan?.folder;
  const progress = useView<Progress>("progress", folder ? { folder } : null, { again: isRunning });
  const [isOwn, now] = [folder === plan?.folder, progress.data];
  const running = !!now && isRunning(now);
  const wasRunning = useRef(false);
  useEffect(() => {
    if (wasRunning.current && !running) refresh();
    wasRunning.current = running;
  }, [running]);
  const isSettled = experiment.isFresh && !running && !wasRunning.current;
  const isOutdated = isOwn && isSettled && !!now && now.state !== "new" && !plan?.is_current;
  const chooser = folder && (
    <Choice
      label="Results folder"
      value={folder}
      options={[...new Set([...(plan ? [plan.folder] : []), ...project.results])]}
      onSet={(folder) => go({ folder })}
    />
  );
  const refused = experiment.refused ?? progress.refused;
  return { experiment: experiment.data, folder, isOwn, now, running, isOutdated, chooser, refused };
}

export const OUTDATED = {
  message: "These results are not from the workflow and experiment as they are now.",
  remedy: "Run it again. Only what has changed is rerun.",
  severity: "warning" as const,
};

export function Run(props: ScreenProps) {
  const { experiment, folder, isOwn, now, running, isOutdated, chooser, refused } =
    useResults(props);
  const problems = (isOwn && experiment?.problems) || [];
  if (!now || !folder)
    return (
      <main className="page">
        <div className="bar">{chooser}</div>
        <Problems problems={refused ?? problems} />
      </main>
    );

  const state = running ? "running" : now.state;
  const verb = isOutdated
    ? "Run"
    : ({ interrupted: "Resume", failed: "Retry" }[state as string] ?? "Run");
  const isMine = now.job?.status === null;
  const said = now.job && !running && !now.job.stopped && now.job.status !== 0 && now.job.log;
  return (
    <main className="page">
      <div className="bar">
        {running ? (
          <button
            disabled={!isMine || now.job!.stopped}
            title={isMine ? "" : "It was started elsewhere"}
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
              {verb}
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
      {running && <p className="soft">{now.job?.log.match(/.* runs.*(?=\n$)/)?.[0]}</p>}
      {said && <pre className="log">{said}</pre>}
      {now.steps.length > 0 && (
        <div className="halves">
          <Steps now={now} />
          <Estimates now={now} isWhole={state === "finished"} />
        </div>
      )}
      {now.conditions.length > 0 && <Replication key={folder} folder={folder} now={now} />}
    </main>
  );
}

const Steps = ({ now }: { now: Progress }) => (
  <section className="card">
    <h2>Progress</h2>
    {now.steps.map(({ name, needed, done, failed }) => (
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
      problems={now.failures.slice(0, 2).map((one) => ({
        message: `${one.actor} failed in run ${one.instance}: ${one.reason}`,
      }))}
    />
  </section>
);

function Estimates({ now, isWhole }: { now: Progress; isWhole: boolean }) {
  const responses = Object.entries(now.responses);
  const factors = Object.keys(now.conditions[0].factors);
  return (
    <section className="card" aria-label="Estimates">
      <h2>{isWhole ? "Estimates" : "Estimates so far"}</h2>
      {isWhole && now.study && <p className="verdict">{typeset(now.study.conclusion)}</p>}
      <p className="soft">
        Means, with {Number((now.confidence * 100).toFixed(6))}% intervals. {now.study?.caveat}
      </p>
      <Problems problems={now.caveats.map((message) => ({ message, severity: "warning" }))} />
      <div className="scroll limited">
        <table className="data">
          <Head
            names={[
              "No.",
              ...responses.map((one) => withUnit(...one)),
              "Done",
              ...factors.map(typeset),
            ]}
          />
          <tbody>
            {now.conditions.map((one) => (
              <tr key={one.no}>
                <td>{one.no}</td>
                {responses.map(([name]) => (
                  <td key={name}>
                    <b>{one.estimates[name][0]}</b>
                    <small>{one.estimates[name][1].replace("none", "no interval")}</small>
                  </td>
                ))}
                <td>
                  {count(one.done)} of {count(one.replications)}
                </td>
                {factors.map((name) => (
                  <td key={name}>{one.factors[name]}</td>
                ))}
              </tr>
            ))}
          </tbody>
        </table>
      </div>
      {now.count > now.conditions.length && (
        <p className="soft">These are the first of {count(now.count)} conditions.</p>
      )}
    </section>
  );
}
