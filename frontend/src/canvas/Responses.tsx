// The table of a workflow's responses, below the canvas.
import { useState } from "react";
import { Head } from "../controls";
import { withUnit } from "../format";
import { Control, Suggest, useSlots } from "../forms/Control";
import { childAt, removeChild, rootOf, type Cursor } from "../forms/cursor";
import { Form, MoreButton, Nested, RemoveButton } from "../forms/Form";
import { Problems } from "../Problems";
import type { Field } from "../server";
import { add, all, set, unused, type Tree } from "../tree";
import { address, outputsOf, problemsAbout, type View } from "./workflow";

const RESPONSES = { name: "response" };
/** The attribute that a reduction or a statistic needs, with the value that it starts with. */
const COMPANIONS: Record<string, Record<string, [name: string, start: string]>> = {
  reduce: { quantile: ["quantile", "0.9"] },
  statistic: {
    quantile: ["level", "0.95"],
    "tail-mean": ["level", "0.95"],
    probability: ["above", "0"],
  },
};
/** All the attributes that go when the reduction or the statistic changes. */
const DEPENDENTS: Record<string, string[]> = {
  reduce: ["quantile"],
  statistic: ["level", "above", "below"],
};
/** The reduction that suits what a field measures. Any other series starts with its mean. */
const USUAL_REDUCTIONS: Record<string, string> = { total: "sum", cumulative: "last" };

const isNumber = (field: Field) => ["double", "integer", "boolean"].includes(field.datatype);

function usualReduction(field: Field, isSeries: boolean, isInLoop: boolean) {
  if (isSeries) return USUAL_REDUCTIONS[field.measurement_method] ?? "mean";
  return isInLoop ? "last" : "";
}

/** Returns all that could be a response: numeric outputs, and the responses of nested workflows. */
function candidates(view: View) {
  return view.actors.flatMap((actor) => [
    ...actor.responses.map((field) => ({
      from: actor.name,
      field,
      reduce: "",
      isSeries: false,
      text: field,
    })),
    ...actor.outputs.flatMap((port) =>
      port.fields
        .filter((field) => isNumber(field) && field.name !== port.time)
        .map((field) => ({
          from: address(actor.name, port.name),
          field: field.name,
          reduce: usualReduction(field, !!port.time, !!actor.loop),
          isSeries: !!(port.time || actor.loop),
          text: withUnit(field.name, field.unit),
        })),
    ),
  ]);
}

export function Responses({ view }: { view: View }) {
  const root = rootOf(view.documents[0]);
  const { series } = useSlots("workflow.Workflow");
  const offered = candidates(view);
  const responses = all(root.tree, "response");
  const names = responses.map((response) => response.attrs.name);
  const onAdd = (choice: string) =>
    root.alter((tree) => {
      const [tag, index] = choice.split(" ");
      const taken = all(tree, tag).map((other) => other.attrs.name);
      if (index === "expression" || index === "ratio") {
        const start = index === "ratio" ? names.slice(0, 2).join(" ") : names[0];
        add(tree, tag, {
          name: unused(index === "ratio" ? "ratio" : "computed", taken),
          [index]: start,
        });
        return;
      }
      const { from, field, reduce } = offered[Number(index)];
      add(tree, tag, {
        name: unused(field, taken),
        from,
        field,
        reduce: tag === "series" ? "" : reduce,
      });
    });
  const seriesProblems = all(root.tree, "series").flatMap(({ id }) => problemsAbout(view, id!));
  return (
    <section className="responses">
      <div className="bar">
        <h3>Responses</h3>
        <span className="soft">
          What is measured in each replication. The first leads the report.
        </span>
        <select
          aria-label="Add a response"
          value=""
          disabled={!offered.length}
          onChange={(event) => onAdd(event.target.value)}
        >
          <option value="">Add a response…</option>
          {offered.map(({ from, text }, index) => (
            <option key={index} value={`response ${index}`}>
              {from}: {text}
            </option>
          ))}
          {names.length > 0 && (
            <optgroup label="From other responses">
              <option value="response expression">An expression</option>
              {names.length > 1 && <option value="response ratio">A ratio of two means</option>}
            </optgroup>
          )}
          <optgroup label="At each time">
            {offered.map(
              ({ from, field, isSeries }, index) =>
                isSeries && (
                  <option key={index} value={`series ${index}`}>
                    The series of {field} in {from}
                  </option>
                ),
            )}
          </optgroup>
        </select>
      </div>
      <Suggest
        responses={names}
        sources={outputsOf(view.actors)}
        fields={offered.map(({ field }) => field)}
      >
        {responses.length > 0 && (
          <table>
            <Head
              names={["Name", "From", "Of several rows, take", "Over replications", "Unit", ""]}
            />
            <tbody>
              {responses.map((_, index) => (
                <ResponseRow key={index} view={view} root={root} index={index} />
              ))}
            </tbody>
          </table>
        )}
        {all(root.tree, "series").length > 0 && <Nested slot={series} at={root} />}
      </Suggest>
      <Problems problems={seriesProblems} />
    </section>
  );
}

/** Makes a change, and then gives a new reduction or statistic the attribute that it needs. */
function withCompanions(response: Tree, change: (response: Tree) => void) {
  const old = { ...response.attrs };
  change(response);
  for (const [name, companions] of Object.entries(COMPANIONS)) {
    if (old[name] === response.attrs[name]) continue;
    for (const dependent of DEPENDENTS[name]) set(response, { [dependent]: "" });
    const [companion, start] = companions[response.attrs[name]] ?? [];
    if (companion) set(response, { [companion]: old[companion] ?? start });
  }
}

/** A response's row, and further rows for its other settings and its problems. */
function ResponseRow({ view, root, index }: { view: View; root: Cursor; index: number }) {
  const slots = useSlots("workflow.Response");
  const [isOpen, setOpen] = useState(false);
  const own = childAt(root, RESPONSES, index);
  const at: Cursor = {
    ...own,
    alter: (change) => own.alter((tree) => withCompanions(tree, change)),
  };
  const { attrs, id } = own.tree!;
  const of = attrs.name;
  const problems = problemsAbout(view, id!);
  const formula = ["expression", "ratio"].find((name) => name in attrs);
  const threshold = "below" in attrs && !("above" in attrs) ? "below" : "above";
  const reduction = attrs.reduce === "quantile" ? "quantile" : undefined;
  const parameter =
    attrs.statistic === "probability" ? threshold : COMPANIONS.statistic[attrs.statistic]?.[0];
  const inRow = ["name", "reduce", "statistic", "unit", formula, reduction, parameter];
  const others = Object.values(slots).filter((slot) => !inRow.includes(slot.field));
  const control = (field: string) => <Control slot={slots[field]} at={at} of={of} />;
  const flip = () =>
    own.alter((tree) => set(tree, { above: tree.attrs.below, below: tree.attrs.above }));
  return (
    <>
      <tr>
        <td>{control("name")}</td>
        <td colSpan={formula ? 2 : 1} className="origin">
          {formula ? control(formula) : `${attrs.from}: ${attrs.field ?? attrs.function ?? "rows"}`}
          {attrs.where && <small>where {attrs.where}</small>}
        </td>
        {!formula && (
          <td className="pair">
            {!attrs.function && control("reduce")}
            {reduction && control(reduction)}
          </td>
        )}
        <td className="pair">
          {control("statistic")}
          {parameter === threshold && (
            <button className="plain" title="Switch between above and below" onClick={flip}>
              {threshold}
            </button>
          )}
          {parameter && control(parameter)}
        </td>
        <td>
          <Control
            slot={{ ...slots.unit, placeholder: view.responses[index]?.unit ?? "" }}
            at={at}
            of={of}
          />
        </td>
        <td className="actions">
          <MoreButton
            {...{ at, of, isOpen }}
            slots={others.filter(({ field }) => !["source", "field"].includes(field))}
            onToggle={() => setOpen(!isOpen)}
          />
          <RemoveButton what={of} onRemove={() => removeChild(root, RESPONSES, index)} />
        </td>
      </tr>
      {isOpen && (
        <tr>
          <td colSpan={6} className="opened">
            <Form
              at={at}
              model={others}
              of={of}
              main={["source", "field", "where", "undefined"]}
              more="Rare settings"
            />
          </td>
        </tr>
      )}
      {problems.length > 0 && (
        <tr>
          <td colSpan={6}>
            <Problems problems={problems} />
          </td>
        </tr>
      )}
    </>
  );
}
