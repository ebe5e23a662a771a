// The Run screen: start or stop the experiment, and watch its progress and estimates.
import { Head } from "../controls";
import { count, typeset, withUnit } from "../format";
import type { ScreenProps } from "../place";
import { Problems } from "../Problems";
import { archiveUrl, fileUrl, type Job } from "../server";
import type { Progress } from "./progress";
import { Query } from "./Query";
import { Replication } from "./Replication";
import { Meter, OUTDATED, RunControls, useResults } from "./results";

const MOST_FAILURES = 3;

/** Returns the log of a job that has failed, unless the user stopped it. */
const logIfFailed = (job: Job) => (job && !job.stopped && job.status !== 0 ? job.log : "");
const nameOf = (path: string) => path.split("/").at(-1)!;

export function Run(props: ScreenProps) {
  const results = useResults(props);
  const { experiment, folder, isOwn, progress, running, isOutdated, chooser, refused } = results;
  const problems = isOwn && experiment ? experiment.problems : [];
  if (!progress || !folder)
    return (
      <main className="page">
        <div className="bar">{chooser}</div>
        <Problems problems={refused ?? problems} />
      </main>
    );

  const state = running ? "running" : progress.state;
  const errorLog = running ? "" : logIfFailed(progress.job);
  const isDone = state === "finished" || state === "failed";
  return (
    <main className="page">
      <div className="bar">
        <RunControls results={results} place={props.place} />
        {isOwn && !running && (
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
      {errorLog && <pre className="log">{errorLog}</pre>}
      {state === "new" && !errorLog && (
        <p className="empty">Progress and estimates appear here as soon as it runs.</p>
      )}
      {isDone && progress.is_database && <Query key={`query ${folder}`} folder={folder} />}
      {isDone && progress.study && <Answer progress={progress} />}
      {progress.steps.length > 0 && (
        <div className="halves">
          <div>
            <StepProgress progress={progress} />
            {isDone && <Downloads folder={folder} files={progress.files} />}
          </div>
          {progress.conditions.length > 0 && (
            <Estimates progress={progress} isFinished={state === "finished"} />
          )}
        </div>
      )}
      {isDone && !progress.steps.length && <Downloads folder={folder} files={progress.files} />}
      {progress.conditions.length > 0 && (
        <Replication key={folder} folder={folder} progress={progress} />
      )}
    </main>
  );
}

const Caveats = ({ progress }: { progress: Progress }) => (
  <Problems problems={progress.caveats.map((message) => ({ message, severity: "warning" }))} />
);

/** A study's conclusion, with its caveats, tables and plots. */
const Answer = ({ progress }: { progress: Progress }) => (
  <section className="card" aria-label="Answer">
    <h2>Answer</h2>
    <p className="verdict">{progress.study!.conclusion}</p>
    <Caveats progress={progress} />
    <div className="exhibits">
      {progress.study!.tables.map(({ caption, header, rows }, index) => (
        <div key={index} className="scroll limited">
          <table className="data">
            {caption && <caption>{caption}</caption>}
            <Head names={header} />
            <tbody>
              {rows.map((cells, row) => (
                <tr key={row}>
                  {cells.map((cell, column) => (
                    <td key={column}>{cell}</td>
                  ))}
                </tr>
              ))}
            </tbody>
          </table>
        </div>
      ))}
    </div>
    <div className="plots">
      {progress.files
        .filter((path) => path.endsWith(".png"))
        .map((path) => (
          <img key={path} src={fileUrl(path)} alt={nameOf(path)} />
        ))}
    </div>
  </section>
);

const Downloads = ({ folder, files }: { folder: string; files: string[] }) => (
  <section className="card downloads" aria-label="Download">
    <h2>Download</h2>
    {files
      .filter((path) => path.endsWith(".csv"))
      .map((path) => (
        <a key={path} href={fileUrl(path, { download: "" })}>
          {nameOf(path)}
        </a>
      ))}
    <a href={archiveUrl(folder)}>All tables and plots, as a zip file</a>
  </section>
);

const StepProgress = ({ progress }: { progress: Progress }) => (
  <section className="card">
    <h2>Progress</h2>
    <Problems
      problems={progress.failures.slice(0, MOST_FAILURES).map((failure) => ({
        message: `${failure.actor} failed in run ${failure.instance}: ${failure.reason}`,
      }))}
    />
    <div className="scroll limited">
      {progress.steps.map((step) => (
        <div key={step.name} className="step">
          {step.name.replace("->", " → ")}
          <Meter {...step} />
        </div>
      ))}
    </div>
  </section>
);

function Estimates({ progress, isFinished }: { progress: Progress; isFinished: boolean }) {
  const responses = Object.entries(progress.responses);
  const factors = Object.keys(progress.conditions[0].factors);
  return (
    <section className="card" aria-label="Estimates">
      <h2>{isFinished ? "Estimates" : "Estimates so far"}</h2>
      <p className="soft">
        Each has its {Number((progress.confidence * 100).toFixed(6))}% interval below it.{" "}
        {progress.study?.caveat}
      </p>
      {!progress.study && <Caveats progress={progress} />}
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
