// The source's fields and the target's, side by side, with a wire for each correspondence.
import { useEffect, useLayoutEffect, useRef, useState } from "react";
import { Choice, Labelled, Text } from "../controls";
import { every, typeset } from "../format";
import { useSlots } from "../forms/Control";
import { Form, MoreButton } from "../forms/Form";
import type { Field } from "../server";
import { adjust, first, matching, set, type Tree } from "../tree";
import type { Row, Rules, View } from "./view";

const FIELD_TYPE = "application/x-splashflow-field";
// The two sources that are not fields. The space keeps them apart from any field's name.
const EXPRESSION = " expression";
const CONSTANT = " constant";
/** Setting these clears whatever source a rule had. */
const NO_SOURCE = { from: "", expression: "", constant: "", unit: "", measurement_method: "" };

function FieldLabel({ field, isTime }: { field: Field; isTime: boolean }) {
  const types = Object.fromEntries(useSlots("sadl.Attribute").datatype.choices);
  const details = [isTime ? "the time" : typeset(field.unit) || types[field.datatype]];
  if (field.measurement_method !== "instant") details.push(field.measurement_method);
  return (
    <div className="field" title={field.description ?? ""}>
      <b>{field.name}</b>
      <small>{details.filter(Boolean).join(" · ")}</small>
    </div>
  );
}

const Heading = ({ side, name, tick }: { side: string; name: string; tick: string | null }) => (
  <h3>
    {side} <b>{name}</b> {tick && `· ${every(tick)}`}
  </h3>
);

/** An SVG path from a source field to a target field. One that is only suggested is not sure. */
type Wire = { path: string; isSure: boolean };

/** Returns the wires between the fields, from where those are now drawn in `box`. */
function measureWires(box: HTMLElement, view: View, rules: Rules): Wire[] {
  const { top, width } = box.querySelector("svg")!.getBoundingClientRect();
  const middleOf = (side: string, index: number) => {
    const field = box.querySelectorAll(`.${side} .field`)[index].getBoundingClientRect();
    return field.top + field.height / 2 - top;
  };
  const keys = view.sources.flatMap((source) => source.keys);
  const wires: Wire[] = [];
  for (const [targetIndex, row] of view.rows.entries()) {
    const expression = matching(rules.tree, "field", { name: row.name })?.attrs.expression;
    const used = expression?.match(/[\p{L}\p{N}_.]+/gu) ?? [row.source ?? row.suggested];
    for (const [sourceIndex, key] of keys.entries()) {
      if (!used.includes(key)) continue;
      const start = middleOf("sources", sourceIndex);
      const end = middleOf("targets", targetIndex);
      const path = `M0,${start} C${width / 2},${start} ${width / 2},${end} ${width},${end}`;
      wires.push({ path, isSure: !row.suggested });
    }
  }
  return wires;
}

export function Correspondences({ view, rules }: { view: View; rules: Rules }) {
  const box = useRef<HTMLDivElement>(null);
  const [wires, setWires] = useState<Wire[]>([]);
  const keys = view.sources.flatMap((source) => source.keys);

  useLayoutEffect(() => {
    const watcher = new ResizeObserver(() => {
      if (box.current) setWires(measureWires(box.current, view, rules));
    });
    watcher.observe(box.current!);
    return () => watcher.disconnect();
  }, [view]);

  return (
    <div className="correspondences" ref={box}>
      <div className="sources">
        {view.sources.map((source) => (
          <section key={source.name}>
            <Heading side="From" {...source} />
            {source.fields.map((field, index) => (
              <div
                key={field.name}
                className="chip"
                data-source={source.keys[index]}
                draggable={!!rules.tree}
                onDragStart={(event) => event.dataTransfer.setData(FIELD_TYPE, source.keys[index])}
              >
                <FieldLabel field={field} isTime={field.name === source.time} />
              </div>
            ))}
            {!source.fields.length && <p className="soft">It declares no fields.</p>}
          </section>
        ))}
      </div>
      <svg aria-hidden>
        {wires.map(({ path, isSure }, index) => (
          <path key={index} d={path} className={isSure ? "" : "guess"} />
        ))}
      </svg>
      <div className="targets">
        <Heading side="To" {...view.target} />
        {view.rows.map((row, index) => (
          <Target
            key={row.name}
            row={row}
            field={view.target.fields[index]}
            {...{ view, rules, keys }}
          />
        ))}
        {!view.rows.length && <p className="soft">It declares no fields, and takes what comes.</p>}
      </div>
    </div>
  );
}

/** Returns EXPRESSION or CONSTANT for a rule that computes its field, and "" for any other. */
function modeOf(rule: Record<string, string>) {
  if ("expression" in rule) return EXPRESSION;
  return "constant" in rule ? CONSTANT : "";
}

/** One of the target's fields, with the controls for its rule. */
function Target(props: { row: Row; field: Field; view: View; rules: Rules; keys: string[] }) {
  const { row, field, view, rules, keys } = props;
  const { name } = row;
  const rule = matching(rules.tree, "field", { name })?.attrs ?? {};
  // Choosing an expression or a constant saves nothing until the user has entered it.
  const [pendingMode, setPendingMode] = useState("");
  const mode = pendingMode || modeOf(rule);
  useEffect(() => setPendingMode(""), [rule.from, rule.expression, rule.constant]);
  const isUnfinished = !!mode && !(mode.trim() in rule);
  const disabled = !rules.tree;

  const at = {
    tree: matching(rules.tree, "field", { name }),
    alter: (change: (rule: Tree) => void) =>
      rules.alter((parent) => adjust(parent, "field", { name }, change)),
  };
  const write = (attrs: Record<string, string>) => at.alter((element) => set(element, attrs));
  const slots = useSlots("rules.FieldRule");
  const [isOpen, setOpen] = useState(false);
  const valuesOf = (field: string) => slots[field].choices.map(([value]) => value);
  const hasValue = !!row.source || "expression" in rule;
  const isAligned = row.is_aligned && hasValue;
  const grouping = first(rules.tree, "group");
  const isAggregated = !!grouping && !grouping.attrs.by?.split(" ").includes(name);
  const inRow = ["name", "source", "expression", "constant"];
  if (isAligned) inRow.push("method", "window", "boundary");
  if (isAggregated) inRow.push("aggregate");
  if ("expression" in rule) inRow.push("unit", ...(row.is_aligned ? ["measurement_method"] : []));
  const others = Object.values(slots).filter((slot) => !inRow.includes(slot.field));
  const setSource = (source: string) => {
    const isComputed = [EXPRESSION, CONSTANT].includes(source);
    setPendingMode(isComputed ? source : "");
    if (!isComputed) write({ ...NO_SOURCE, from: source === name ? "" : source });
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
        onSet={(value) => write({ ...(isUnfinished ? NO_SOURCE : {}), [attribute]: value })}
        {...{ placeholder, disabled }}
      />
    </Labelled>
  );
  return (
    <div
      className={`chip ${(row.source || mode) && !isUnfinished ? "" : "unmet"}`}
      data-target={name}
      onDragOver={(event) => {
        if (!row.is_paired) event.preventDefault();
      }}
      onDrop={(event) => setSource(event.dataTransfer.getData(FIELD_TYPE))}
    >
      <FieldLabel field={field} isTime={name === view.target.time} />
      {row.is_paired ? (
        <span className="soft">Follows from the source's {row.source}.</span>
      ) : (
        <div className="rule">
          <Labelled text="Source">
            <Choice
              label={`Source of ${name}`}
              value={mode || row.source}
              options={[...keys, [EXPRESSION, "an expression…"], [CONSTANT, "a constant…"]]}
              none={row.source || mode ? undefined : "none"}
              disabled={disabled}
              onSet={setSource}
            />
          </Labelled>
          {row.suggested && !mode && !disabled && (
            <button onClick={() => setSource(row.suggested!)}>Use {row.suggested}</button>
          )}
          {mode === CONSTANT && text("Constant", "constant")}
          {mode === EXPRESSION && text("Expression", "expression", "SQL, in the source's units")}
          {isUnfinished && <span className="unfinished">Nothing changes until you enter it.</span>}
          {"expression" in rule && text("Unit", "unit", "of the result")}
          {"expression" in rule &&
            row.is_aligned &&
            choice(
              slots.measurement_method.label,
              "measurement_method",
              valuesOf("measurement_method"),
              "as the target",
            )}
          {isAligned && (
            <>
              {choice(
                "Method",
                "method",
                row.methods,
                `usual${row.method && !rule.method ? `: ${row.method}` : ""}`,
              )}
              {text(slots.window.label, "window", slots.window.placeholder)}
              {choice(slots.boundary.label, "boundary", valuesOf("boundary"), "as the link")}
            </>
          )}
          {isAggregated &&
            choice(slots.aggregate.label, "aggregate", valuesOf("aggregate"), "choose…")}
          {!disabled && (
            <MoreButton
              {...{ at, isOpen }}
              slots={others}
              of={name}
              onToggle={() => setOpen(!isOpen)}
            />
          )}
          {isOpen && <Form at={at} model={others} main="all" of={name} />}
        </div>
      )}
    </div>
  );
}
