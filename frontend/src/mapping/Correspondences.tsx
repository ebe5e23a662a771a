// The source's fields and the target's, side by side, with a wire for each correspondence.
import { useEffect, useLayoutEffect, useRef, useState } from "react";
import { Choice, Labelled, Text, every, typeset } from "../controls";
import type { Field } from "../server";
import { adjust, matching, set } from "../tree";
import type { Row, Rules, View } from "./view";

export const BOUNDARIES = ["hold", "extrapolate", "missing"];
const FIELD = "application/x-splashflow-field";
// Neither can be the name of a field, which has no space at its start.
const [EXPRESSION, CONSTANT] = [" expression", " constant"];
const NOTHING = { from: "", expression: "", constant: "", unit: "", measurement_method: "" };

const Described = ({ field, isTime }: { field: Field; isTime: boolean }) => (
  <div className="field" title={field.description ?? ""}>
    <b>{field.name}</b>
    <small>
      {[
        typeset(field.unit) || field.datatype,
        isTime ? "the time" : field.measurement_method !== "instant" && field.measurement_method,
      ]
        .filter(Boolean)
        .join(" · ")}
    </small>
  </div>
);

const Heading = ({ side, name, tick }: { side: string; name: string; tick: string | null }) => (
  <h3>
    {side} <b>{name}</b> {tick && `· ${every(tick)}`}
  </h3>
);

export function Correspondences({ view, rules }: { view: View; rules: Rules }) {
  const box = useRef<HTMLDivElement>(null);
  const [wires, setWires] = useState<{ path: string; isSure: boolean }[]>([]);
  const keys = view.sources.flatMap((source) => source.keys);

  useLayoutEffect(() => {
    const draw = () => {
      const frame = box.current!.querySelector("svg")!.getBoundingClientRect();
      const level = (side: string, place: number) => {
        const own = box.current!.querySelectorAll(`.${side} .field`)[place].getBoundingClientRect();
        return own.top + own.height / 2 - frame.top;
      };
      const found = view.rows.flatMap((row, place) => {
        const expression = matching(rules.tree, "field", { name: row.name })?.attrs.expression;
        const used = expression?.match(/[\p{L}\p{N}_.]+/gu) ?? [row.source ?? row.suggested];
        return keys.flatMap((key, from) => {
          if (!used.includes(key)) return [];
          const [a, b, w] = [level("sources", from), level("targets", place), frame.width];
          return { path: `M0,${a} C${w / 2},${a} ${w / 2},${b} ${w},${b}`, isSure: !row.suggested };
        });
      });
      setWires(found);
    };
    const watcher = new ResizeObserver(() => box.current && draw());
    watcher.observe(box.current!);
    return () => watcher.disconnect();
  }, [view]);

  return (
    <div className="correspondences" ref={box}>
      <div className="sources">
        {view.sources.map((source) => (
          <section key={source.name}>
            <Heading side="From" {...source} />
            {source.fields.map((field, place) => (
              <div
                key={field.name}
                className="chip"
                data-source={source.keys[place]}
                draggable={!!rules.tree}
                onDragStart={(event) => event.dataTransfer.setData(FIELD, source.keys[place])}
              >
                <Described field={field} isTime={field.name === source.time} />
              </div>
            ))}
            {!source.fields.length && <p className="soft">It declares no fields.</p>}
          </section>
        ))}
      </div>
      <svg aria-hidden>
        {wires.map(({ path, isSure }, place) => (
          <path key={place} d={path} className={isSure ? "" : "guess"} />
        ))}
      </svg>
      <div className="targets">
        <Heading side="To" {...view.target} />
        {view.rows.map((row, place) => (
          <Target
            key={row.name}
            row={row}
            field={view.target.fields[place]}
            {...{ view, rules, keys }}
          />
        ))}
        {!view.rows.length && <p className="soft">It declares no fields, and takes what comes.</p>}
      </div>
    </div>
  );
}

function Target(props: { row: Row; field: Field; view: View; rules: Rules; keys: string[] }) {
  const { row, field, view, rules, keys } = props;
  const { name } = row;
  const rule = matching(rules.tree, "field", { name })?.attrs ?? {};
  const [asked, setAsked] = useState("");
  const way = asked || ("expression" in rule ? EXPRESSION : "constant" in rule ? CONSTANT : "");
  useEffect(() => setAsked(""), [rule.from, rule.expression, rule.constant]);
  const isUnfinished = !!way && !(way.trim() in rule);
  const disabled = !rules.tree;

  const write = (attrs: Record<string, string>) =>
    rules.alter((own) => adjust(own, "field", { name }, (one) => set(one, attrs)));
  const take = (source: string) => {
    const isComputed = [EXPRESSION, CONSTANT].includes(source);
    setAsked(isComputed ? source : "");
    if (!isComputed) write({ ...NOTHING, from: source === name ? "" : source });
  };
  const choice = (text: string, attribute: string, options: string[], none: string) => (
    <Labelled text={text}>
      <Choice
        label={`${text} of ${name}`}
        value={rule[attribute]}
        onSet={(value) => write({ [attribute]: value })}
        {...{ options, none, disabled }}
      />
    </Labelled>
  );
  const text = (label: string, attribute: string, placeholder = "") => (
    <Labelled text={label}>
      <Text
        label={`${label} of ${name}`}
        className={attribute}
        value={rule[attribute]}
        onSet={(value) => write({ ...(isUnfinished ? NOTHING : {}), [attribute]: value })}
        {...{ placeholder, disabled }}
      />
    </Labelled>
  );
  return (
    <div
      className={`chip ${(row.source || way) && !isUnfinished ? "" : "unmet"}`}
      data-target={name}
      onDragOver={(event) => row.is_paired || event.preventDefault()}
      onDrop={(event) => take(event.dataTransfer.getData(FIELD))}
    >
      <Described field={field} isTime={name === view.target.time} />
      {row.is_paired ? (
        <span className="soft">Follows from the source's {row.source}.</span>
      ) : (
        <div className="rule">
          <Labelled text="Source">
            <Choice
              label={`Source of ${name}`}
              value={way || row.source}
              options={[...keys, [EXPRESSION, "an expression…"], [CONSTANT, "a constant…"]]}
              none={row.source || way ? undefined : "none"}
              disabled={disabled}
              onSet={take}
            />
          </Labelled>
          {row.suggested && !way && !disabled && (
            <button onClick={() => take(row.suggested!)}>Use {row.suggested}</button>
          )}
          {way === CONSTANT && text("Constant", "constant")}
          {way === EXPRESSION && text("Expression", "expression", "SQL, in the source's units")}
          {isUnfinished && <span className="unfinished">Nothing changes until you enter it.</span>}
          {"expression" in rule && text("Unit", "unit", "of the result")}
          {"expression" in rule &&
            row.is_aligned &&
            choice(
              "Measure",
              "measurement_method",
              ["instant", "total", "average", "cumulative"],
              "as the target",
            )}
          {row.is_aligned && (row.source || "expression" in rule) && (
            <>
              {choice(
                "Method",
                "method",
                row.methods,
                `usual${row.method && !rule.method ? `: ${row.method}` : ""}`,
              )}
              {choice("Boundary", "boundary", ["error", ...BOUNDARIES], "as the whole link")}
              {choice(
                "Missing values",
                "missing",
                ["error", "interpolate", "zero", "keep"],
                "usual",
              )}
            </>
          )}
        </div>
      )}
    </div>
  );
}
