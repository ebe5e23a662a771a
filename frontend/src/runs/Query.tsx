// The form that asks a finished database about a new point.
import { useState } from "react";
import { Labelled } from "../controls";
import { Suggest } from "../forms/Control";
import type { Cursor } from "../forms/cursor";
import { Form } from "../forms/Form";
import type { Slot } from "../forms/schema";
import { Problems } from "../Problems";
import { call, type Job } from "../server";
import { act, useView } from "../store";
import type { Tree } from "../tree";

type Factor = { name: string; low: number; high: number; levels: string[] };
type View = {
  factors: Factor[];
  responses: string[];
  options: Slot[];
  answer: { conclusion: string; notes: string[] } | null;
  job: Job;
};

const isRunning = (view: View) => view.job?.status === null;
const short = (number: number) => Number(number.toPrecision(4));
const spanOf = ({ low, high, levels }: Factor) =>
  levels.length ? levels.join(", ") : `${short(low)} to ${short(high)}`;

export function Query({ folder }: { folder: string }) {
  const { data, refused, isFresh } = useView<View>(
    "database",
    { folder },
    { pollWhile: isRunning },
  );
  const [point, setPoint] = useState<Record<string, string>>({});
  // The options are in no file, so their form edits an element that is only kept here.
  const [options, setOptions] = useState<Tree>({ tag: "query", attrs: {}, text: "", children: [] });
  const [asked, setAsked] = useState<string>();
  if (!data) return <Problems problems={refused} />;
  const at: Cursor = {
    tree: options,
    alter: (change) => {
      const changed = structuredClone(options);
      change(changed);
      setOptions(changed);
    },
  };
  const query = { folder, point, options: options.attrs };
  const ask = async () => {
    if (await act(() => call("query_database", query))) setAsked(JSON.stringify(query));
  };
  // An answer must never stand beside another point than its own.
  const isAnswered = isFresh && asked === JSON.stringify(query);
  return (
    <section className="card" aria-label="Ask the database">
      <h2>Ask the database</h2>
      <p className="soft">A few replications run at this point, and the database sharpens them.</p>
      <div className="grid">
        {data.factors.map((factor) => (
          <Labelled key={factor.name} text={factor.name}>
            <input
              value={point[factor.name] ?? ""}
              placeholder={spanOf(factor)}
              onChange={(event) => setPoint({ ...point, [factor.name]: event.target.value })}
            />
          </Labelled>
        ))}
      </div>
      <Suggest responses={data.responses}>
        <Form at={at} model={data.options} main={data.responses.length > 1 ? ["response"] : []} />
      </Suggest>
      {isRunning(data) ? (
        <button onClick={() => act(() => call("stop_query", { folder }))}>Stop asking</button>
      ) : (
        <button
          className="primary"
          disabled={!data.factors.every(({ name }) => point[name])}
          onClick={ask}
        >
          Ask
        </button>
      )}
      {isAnswered && data.answer && (
        <>
          <p className="verdict">{data.answer.conclusion}</p>
          <Problems
            problems={data.answer.notes.map((message) => ({ message, severity: "warning" }))}
          />
        </>
      )}
      {isAnswered && !!data.job?.status && <pre className="log">{data.job.log}</pre>}
    </section>
  );
}
