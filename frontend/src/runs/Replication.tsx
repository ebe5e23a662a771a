// The files and tables of one replication.
import { useState } from "react";
import { Labelled, Rows } from "../controls";
import { Problems } from "../Problems";
import { count, typeset, withUnit } from "../format";
import { fileUrl, type Page } from "../server";
import { useView } from "../store";
import { isRunning, type Failure, type Progress } from "./progress";

/** One node's execution in this replication. */
type Step = {
  name: string;
  run: number;
  state: string;
  failure: Failure | null;
  tables: string[];
  files: { name: string; path: string; size: number }[];
};
type View = { steps: Step[]; responses: Record<string, string> };
/** The table, file or failure that is shown. It is named, so it stays chosen in the next replication. */
type Chosen = { node: string; port?: string; file?: string };

/** The number of rows that studio/results.py sends at a time. */
const PAGE_ROWS = 100;

export function Replication({ folder, progress }: { folder: string; progress: Progress }) {
  const [condition, setCondition] = useState(`${progress.conditions[0].no}`);
  const [replication, setReplication] = useState("1");
  const [chosen, setChosen] = useState<Chosen>();
  const where = { folder, condition: Number(condition), replication: Number(replication) };
  const { data, refused } = useView<View>("replication", where, {
    keepPrevious: true,
    pollWhile: (view) => isRunning(progress) && view.steps.some((step) => step.state === "not run"),
  });
  const summary = progress.conditions.find((row) => row.no === where.condition);
  const step = data?.steps.find(({ name }) => name === chosen?.node);
  const responses = Object.entries(data?.responses ?? {}).map(([name, value]) => [
    withUnit(name, progress.responses[name]),
    value,
  ]);
  const values = [...Object.entries(summary?.factors ?? {}), ...responses];
  const item = (choice: Chosen, text: string, detail: string) => (
    <button
      key={JSON.stringify(choice)}
      aria-current={JSON.stringify(choice) === JSON.stringify(chosen)}
      onClick={() => setChosen(choice)}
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
            onChange={(event) => setCondition(event.target.value)}
          />
        </Labelled>
        <Labelled text="Replication">
          <input
            type="number"
            min={1}
            max={summary?.replications}
            value={replication}
            onChange={(event) => setReplication(event.target.value)}
          />
        </Labelled>
        <p className="soft">
          {values.map(([name, value]) => typeset(`${name} = ${value}`)).join(", ")}
        </p>
      </div>
      <Problems problems={refused} />
      {data && (
        <div className="split">
          <div className="list">
            {data.steps.map(({ name: node, ...execution }) => (
              <section key={node}>
                <h3>
                  <b>{node.replace("->", " → ")}</b>{" "}
                  {execution.state === "done" ? `run ${execution.run}` : execution.state}
                </h3>
                {execution.failure && item({ node }, "Why it failed", "")}
                {execution.tables.map((port) => item({ node, port }, port, "table"))}
                {execution.files.map(({ name, size }) =>
                  item({ node, file: name }, name, `${count(size)} bytes`),
                )}
              </section>
            ))}
          </div>
          <div className="viewer">
            <Viewer step={step} chosen={chosen} where={where} />
          </div>
        </div>
      )}
    </section>
  );
}

function Viewer({ step, chosen, where }: { step?: Step; chosen?: Chosen; where: object }) {
  const file = step?.files.find(({ name }) => name === chosen?.file);
  if (file) return <File path={file.path} />;
  if (chosen?.port && step?.tables.includes(chosen.port))
    return <Table key={JSON.stringify(chosen)} query={{ ...where, ...chosen }} />;
  if (step?.failure)
    return <pre className="log">{`${step.failure.reason}\n\n${step.failure.output}`}</pre>;
  return <p className="soft">Choose a file or a table.</p>;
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
  const { data, refused } = useView<Page>("table", { ...query, start }, { keepPrevious: true });
  if (!data) return <Problems problems={refused} />;
  const end = data.start + data.rows.length;
  return (
    <>
      {data.count > data.rows.length && (
        <div className="bar">
          <button
            disabled={!data.start}
            onClick={() => setStart(Math.max(data.start - PAGE_ROWS, 0))}
          >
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
