// The files and tables of one replication.
import { useState } from "react";
import { Labelled, Problems, Rows, count, typeset, withUnit } from "../controls";
import { fileUrl, type Page } from "../server";
import { useView } from "../store";
import { isRunning, type Failure, type Progress } from "./progress";

type Step = {
  name: string;
  run: number;
  state: string;
  failure: Failure | null;
  tables: string[];
  files: { name: string; path: string; size: number }[];
};
type View = { steps: Step[]; responses: Record<string, string> };
/** It is kept by name, so that it stays chosen from one replication to the next. */
type Chosen = { node: string; port?: string; file?: string };

export function Replication({ folder, now }: { folder: string; now: Progress }) {
  const [condition, setCondition] = useState(`${now.conditions[0].no}`);
  const [replication, setReplication] = useState("1");
  const [chosen, setChosen] = useState<Chosen>();
  const where = { folder, condition: Number(condition), replication: Number(replication) };
  const { data, refused } = useView<View>("replication", where, {
    keeps: true,
    again: (view) => isRunning(now) && view.steps.some((step) => step.state === "not run"),
  });
  const known = now.conditions.find((one) => one.no === where.condition);
  const step = data?.steps.find((one) => one.name === chosen?.node);
  const file = step?.files.find((one) => one.name === chosen?.file);
  const item = (own: Chosen, text: string, detail: string) => (
    <button
      key={JSON.stringify(own)}
      aria-current={JSON.stringify(own) === JSON.stringify(chosen)}
      onClick={() => setChosen(own)}
    >
      {text} <small>{detail}</small>
    </button>
  );
  return (
    <section className="card" aria-label="Inside a replication">
      <h2>Inside a replication</h2>
      <div className="fields narrow">
        <Labelled text="Condition">
          <input
            type="number"
            min={1}
            value={condition}
            onChange={(e) => setCondition(e.target.value)}
          />
        </Labelled>
        <Labelled text="Replication">
          <input
            type="number"
            min={1}
            max={known?.replications}
            value={replication}
            onChange={(e) => setReplication(e.target.value)}
          />
        </Labelled>
        <p className="soft">
          {[
            ...Object.entries(known?.factors ?? {}),
            ...Object.entries(data?.responses ?? {}).map(([name, value]) => [
              withUnit(name, now.responses[name]),
              value,
            ]),
          ]
            .map((pair) => typeset(pair.join(" = ")))
            .join(", ")}
        </p>
      </div>
      <Problems problems={refused} />
      {data && (
        <div className="split">
          <div className="list">
            {data.steps.map(({ name: node, ...one }) => (
              <section key={node}>
                <h3>
                  <b>{node.replace("->", " → ")}</b>{" "}
                  {one.state === "done" ? `run ${one.run}` : one.state}
                </h3>
                {one.failure && item({ node }, "Why it failed", "")}
                {one.tables.map((port) => item({ node, port }, port, "table"))}
                {one.files.map(({ name, size }) =>
                  item({ node, file: name }, name, `${count(size)} bytes`),
                )}
              </section>
            ))}
          </div>
          <div className="viewer">
            {file ? (
              <File path={file.path} />
            ) : chosen?.port && step?.tables.includes(chosen.port) ? (
              <Table key={JSON.stringify(chosen)} query={{ ...where, ...chosen }} />
            ) : step?.failure ? (
              <pre className="log">{`${step.failure.reason}\n\n${step.failure.output}`}</pre>
            ) : (
              <p className="soft">Choose a file or a table.</p>
            )}
          </div>
        </div>
      )}
    </section>
  );
}

function File({ path }: { path: string }) {
  const isPicture = /\.(png|jpe?g|gif|svg)$/i.test(path);
  const { data, refused } = useView<{ text: string | null; is_whole: boolean }>(
    "text",
    isPicture ? null : { path },
  );
  return (
    <>
      <div className="bar">
        <code>{path}</code>
        <span className="spacer" />
        <a href={fileUrl(path, { download: "" })}>Download</a>
      </div>
      <Problems problems={refused} />
      {isPicture && <img src={fileUrl(path)} alt={path} />}
      {data &&
        (data.text === null ? <p className="soft">It is not text.</p> : <pre>{data.text}</pre>)}
      {data?.text && !data.is_whole && <p className="soft">This is only its start.</p>}
    </>
  );
}

function Table({ query }: { query: object }) {
  const [start, setStart] = useState(0);
  const { data, refused } = useView<Page>("table", { ...query, start }, { keeps: true });
  if (!data) return <Problems problems={refused} />;
  const end = data.start + data.rows.length;
  return (
    <>
      {data.count > data.rows.length && (
        <div className="bar">
          <button disabled={!data.start} onClick={() => setStart(Math.max(data.start - 100, 0))}>
            Earlier rows
          </button>
          <button disabled={end >= data.count} onClick={() => setStart(end)}>
            Later rows
          </button>
        </div>
      )}
      <Rows page={data} />
    </>
  );
}
