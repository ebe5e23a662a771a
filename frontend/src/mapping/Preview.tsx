// Sample data before and after the mapping.
import { useState } from "react";
import { Rows } from "../controls";
import { Problems } from "../Problems";
import { withUnit } from "../format";
import { call, type Job, type Page, type Problem } from "../server";
import { act, useView } from "../store";

type Curve = { name: string; unit: string | null; x: number[]; y: number[] };
type Side = Page & { name: string; entity: string; place: number; curves: Curve[] };
type View = {
  /** The actors that must run before there is anything to show. */
  needed?: string[];
  before?: Side[];
  after?: Side | null;
  notes?: string[];
  problems?: Problem[];
  job: Job;
};

const isRunning = (view: View) => view.job?.status === null;

export function Preview({ workflow, port }: { workflow: string; port: string }) {
  const [place, setPlace] = useState<number>();
  const query = { workflow, port, place };
  const { data, refused } = useView<View>("preview", query, {
    pollWhile: isRunning,
    keepPrevious: true,
  });
  if (!data) return refused ? <p className="soft">No preview: {refused[0].message}.</p> : null;

  if (data.needed) {
    const actors = data.needed;
    return (
      <div className="sample">
        {isRunning(data) ? (
          <button onClick={() => act(() => call("stop_sample", { workflow }))}>
            Stop running {actors.join(" and ")}
          </button>
        ) : (
          <button
            className="primary"
            onClick={() => act(() => call("sample", { workflow, actors }))}
          >
            Preview on sample data
          </button>
        )}
        <span className="soft">
          This runs {actors.join(" and ")} once, and whatever feeds it, with default parameters.
        </span>
        {!!data.job?.status && <pre className="log">{data.job.log}</pre>}
      </div>
    );
  }
  const section = (side: Side, title: string) => (
    <section key={side.name} aria-label={title}>
      <h3>
        {title} <b>{side.name}</b> {side.entity && `· ${side.entity}`}
      </h3>
      {side.curves.map((curve) => (
        <Chart key={curve.name} curve={curve} place={side.place} onPick={setPlace} />
      ))}
      <Rows page={side} />
    </section>
  );
  return (
    <>
      <div className="preview">
        <div>{data.before!.map((side) => section(side, "Before"))}</div>
        <div>
          {data.after ? (
            section(data.after, "After")
          ) : (
            <h3>After: not until the problems are corrected</h3>
          )}
          <Problems problems={data.problems} />
          <Problems problems={data.notes?.map((message) => ({ message, severity: "warning" }))} />
        </div>
      </div>
      <label
        className="slider soft"
        hidden={[...data.before!, data.after].every((side) => !side || side.count < 2)}
      >
        Move through the data
        <input
          type="range"
          max={1}
          step={0.001}
          value={place ?? data.before![0].place}
          onChange={(event) => setPlace(Number(event.target.value))}
        />
      </label>
    </>
  );
}

/** A field's curve, with a line at `place`. Both axes run from 0 to 1. */
function Chart(props: { curve: Curve; place: number; onPick: (place: number) => void }) {
  const { curve, place, onPick } = props;
  if (!curve.y.length) return null;
  const low = Math.min(...curve.y);
  const high = Math.max(...curve.y);
  const fromTop = (y: number) => (high > low ? (high - y) / (high - low) : 0.5);
  const points = curve.x.map((x, index) => `${x},${fromTop(curve.y[index])}`);
  return (
    <figure className="chart">
      <figcaption>
        {withUnit(curve.name, curve.unit)}
        <span className="soft">
          {[low, high].map((end) => Number(end.toPrecision(4))).join(" to ")}
        </span>
      </figcaption>
      <svg
        viewBox="0 -0.05 1 1.1"
        preserveAspectRatio="none"
        onClick={(event) => {
          const frame = event.currentTarget.getBoundingClientRect();
          onPick((event.clientX - frame.left) / frame.width);
        }}
      >
        <polyline points={points.join(" ")} />
        <line x1={place} x2={place} y1={-1} y2={2} />
      </svg>
    </figure>
  );
}
