// The table of a workflow's responses, below the canvas.
import { Choice, Head, Problems, Text } from "../controls";
import { withUnit } from "../format";
import type { Field } from "../server";
import { edit } from "../store";
import { add, all, remove, set, unused, type Tree } from "../tree";
import { problemsAbout, address, type View } from "./workflow";

const REDUCTIONS = ["first", "last", "sum", "integral", "mean", "min", "max", "median", "quantile"];
const STARTING_QUANTILE = "0.9";
/** The reduction that suits what a field measures. Any other series starts with its mean. */
const USUAL_REDUCTIONS: Record<string, string> = { total: "sum", cumulative: "last" };

const isNumber = (field: Field) => ["double", "integer", "boolean"].includes(field.datatype);

/** Returns all that could be a response: numeric outputs, and the responses of nested workflows. */
function candidates(view: View) {
  return view.actors.flatMap((actor) => [
    ...actor.responses.map((field) => ({ from: actor.name, field, reduce: "", text: field })),
    ...actor.outputs.flatMap((port) =>
      port.fields
        .filter((field) => isNumber(field) && field.name !== port.time)
        .map((field) => ({
          from: address(actor.name, port.name),
          field: field.name,
          reduce: port.time ? (USUAL_REDUCTIONS[field.measurement_method] ?? "mean") : "",
          text: withUnit(field.name, field.unit),
        })),
    ),
  ]);
}

export function Responses({ view, path }: { view: View; path: string }) {
  const offered = candidates(view);
  const responses = all(view.documents[0].tree, "response");
  const onAdd = (index: number) =>
    edit(path, (tree) => {
      const { from, field, reduce } = offered[index];
      const taken = all(tree, "response").map((response) => response.attrs.name);
      add(tree, "response", { name: unused(field, taken), from, field, reduce });
    });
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
          onChange={(event) => onAdd(Number(event.target.value))}
        >
          <option value="">Add a response…</option>
          {offered.map((candidate, index) => (
            <option key={index} value={index}>
              {candidate.from}: {candidate.text}
            </option>
          ))}
        </select>
      </div>
      {responses.length > 0 && (
        <table>
          <Head names={["Name", "From", "Of several rows, take", "Rows where", "Unit", ""]} />
          <tbody>
            {responses.map((response, index) => (
              <ResponseRow key={index} view={view} path={path} response={response} index={index} />
            ))}
          </tbody>
        </table>
      )}
    </section>
  );
}

/** A response's row, and a second row if it has problems. */
function ResponseRow(props: { view: View; path: string; response: Tree; index: number }) {
  const { view, path, response, index } = props;
  const { attrs } = response;
  const problems = problemsAbout(view, response.id!);
  const setter = (name: string) => (value: string) =>
    edit(path, (tree) => {
      const element = all(tree, "response")[index];
      set(element, { [name]: value });
      if (name === "reduce")
        set(element, { quantile: value === "quantile" ? STARTING_QUANTILE : "" });
    });
  const onRemove = () =>
    edit(path, (tree) =>
      remove(tree, (child) => child.tag === "response" && child.attrs.name === attrs.name),
    );
  const text = (name: string, placeholder?: string | null) => (
    <Text
      label={`${name} of ${attrs.name}`}
      value={attrs[name]}
      placeholder={placeholder ?? ""}
      onSet={setter(name)}
    />
  );
  return (
    <>
      <tr>
        <td>{text("name")}</td>
        <td>
          {attrs.from}: {attrs.field ?? attrs.function}
        </td>
        <td className="pair">
          <Choice
            label={`reduce of ${attrs.name}`}
            value={attrs.reduce}
            options={REDUCTIONS}
            none="the only row"
            disabled={!!attrs.function}
            onSet={setter("reduce")}
          />
          {attrs.reduce === "quantile" && text("quantile")}
        </td>
        <td>{text("where", "all")}</td>
        <td>{text("unit", view.responses[index]?.unit)}</td>
        <td>
          <button className="plain" aria-label={`Remove ${attrs.name}`} onClick={onRemove}>
            ×
          </button>
        </td>
      </tr>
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
