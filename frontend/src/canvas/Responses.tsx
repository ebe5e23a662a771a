import { Fragment } from "react";
import { Choice, Head, Problems, Text, withUnit } from "../controls";
import type { Field } from "../server";
import { edit } from "../store";
import { add, all, remove, set, unused } from "../tree";
import { about, address, type View } from "./workflow";

const REDUCTIONS = "first last sum integral mean min max median quantile".split(" ");
const USUAL: Record<string, string> = { total: "sum", cumulative: "last" };

const isNumber = (field: Field) => ["double", "integer", "boolean"].includes(field.datatype);

function candidates(view: View) {
  return view.actors.flatMap((actor) => [
    ...actor.responses.map((field) => ({ from: actor.name, field, reduce: "", text: field })),
    ...actor.outputs.flatMap((port) =>
      port.fields
        .filter((field) => isNumber(field) && field.name !== port.time)
        .map((field) => ({
          from: address(actor.name, port.name),
          field: field.name,
          reduce: port.time ? (USUAL[field.measurement_method] ?? "mean") : "",
          text: withUnit(field.name, field.unit),
        })),
    ),
  ]);
}

export function Responses({ view, path }: { view: View; path: string }) {
  const [offered, responses] = [candidates(view), all(view.documents[0].tree, "response")];
  const onAdd = (place: number) =>
    edit(path, (tree) => {
      const { from, field, reduce } = offered[place];
      const taken = all(tree, "response").map((one) => one.attrs.name);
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
          {offered.map((one, place) => (
            <option key={place} value={place}>
              {one.from}: {one.text}
            </option>
          ))}
        </select>
      </div>
      {responses.length > 0 && (
        <table>
          <Head names={["Name", "From", "Of several rows, take", "Rows where", "Unit", ""]} />
          <tbody>
            {responses.map(({ attrs, id }, place) => {
              const setter = (name: string) => (value: string) =>
                edit(path, (tree) => {
                  const quantile = name === "reduce" ? (value === "quantile" ? "0.9" : "") : null;
                  const more = quantile === null ? {} : { quantile };
                  set(all(tree, "response")[place], { [name]: value, ...more });
                });
              const text = (name: string, placeholder?: string | null) => (
                <Text
                  label={`${name} of ${attrs.name}`}
                  value={attrs[name]}
                  placeholder={placeholder ?? ""}
                  onSet={setter(name)}
                />
              );
              const problems = about(view, id!);
              return (
                <Fragment key={place}>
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
                    <td>{text("unit", view.responses[place]?.unit)}</td>
                    <td>
                      <button
                        className="plain"
                        aria-label={`Remove ${attrs.name}`}
                        onClick={() =>
                          edit(path, (tree) =>
                            remove(
                              tree,
                              (one) => one.tag === "response" && one.attrs.name === attrs.name,
                            ),
                          )
                        }
                      >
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
                </Fragment>
              );
            })}
          </tbody>
        </table>
      )}
    </section>
  );
}
