// What an actor really gives: the start of each output's file, and the table that is read from it.
import { useState } from "react";
import { Rows } from "../controls";
import { Problems } from "../Problems";
import { call, type Job, type Page, type Problem } from "../server";
import { act, useView } from "../store";

type Output = { name: string; page: Page | null; text: string | null; has_run: boolean };
/** `obstacle` is why the actor cannot run as it is. */
type View = { outputs: Output[]; obstacle: Problem | null; job: Job };

const isRunning = (view: View) => view.job?.status === null;

export function Outputs({ workflow, name }: { workflow: string; name: string }) {
  const { data, refused } = useView<View>("outputs", { workflow, name }, { pollWhile: isRunning });
  // One job makes all of a workflow's samples, so its log may be about another actor.
  const [wasAsked, setAsked] = useState(false);
  const run = () => {
    setAsked(true);
    act(() => call("sample", { workflow, actors: [name] }));
  };
  if (!data) return <Problems problems={refused} />;
  const needsRun = data.outputs.some((output) => !output.has_run);
  return (
    <section aria-label="Its real output">
      <h2>Its real output</h2>
      {data.obstacle && (
        <p className="soft">
          It cannot run yet: {data.obstacle.plain!.message.split("\n").at(-1)}.
        </p>
      )}
      {isRunning(data) && (
        <button onClick={() => act(() => call("stop_sample", { workflow }))}>
          Stop running it
        </button>
      )}
      {needsRun && !isRunning(data) && (
        <>
          <p className="soft">
            See how its output is read. This runs it once with its default parameters, after
            whatever feeds it.
          </p>
          <button className="primary" onClick={run}>
            Run it once
          </button>
          {wasAsked && !!data.job?.status && <pre className="log">{data.job.log}</pre>}
        </>
      )}
      {data.outputs.map(({ name, page, text }) => (
        <div key={name}>
          {page && (
            <>
              <h3>
                <b>{name}</b> as it is read
              </h3>
              <Rows page={page} />
            </>
          )}
          {text && (
            <>
              <h3>
                <b>{name}</b> at the start of its file
              </h3>
              <pre className="excerpt">{text}</pre>
            </>
          )}
        </div>
      ))}
    </section>
  );
}
