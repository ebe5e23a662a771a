// What the wizard cannot know of a model or dataset, and the answers as the server takes them.
import { Head, Labelled, Rows, every } from "../controls";
import type { Page } from "../server";

type Port = {
  name: string;
  side: "input" | "output";
  is_data: boolean;
  format: string;
  time: { field: string; unit: string | null; value: number; observations: string } | null;
  fields: { name: string; datatype: string; default: string | null }[];
};
export type Seen = { draft?: string; seed?: string | null; ports: Port[]; rows?: Page };
export type Form = Record<string, string>;

const MEASURES = {
  instant: "the value at its time",
  total: "the amount within its tick",
  average: "the rate over its tick",
  cumulative: "the amount since the start",
};

/** The form's entries that are named "<group> <field>". */
const group = (form: Form, name: string) =>
  Object.entries(form)
    .filter(([key, value]) => key.startsWith(`${name} `) && value)
    .map(([key, value]) => [key.slice(name.length + 1), value]);

export const answersOf = (form: Form) => ({
  description: form.description || null,
  deterministic: form.seed === "none",
  seed: form.seed?.startsWith("takes ") ? form.seed.slice("takes ".length) : null,
  stamp: form.stamp,
  decimals: group(form, "decimal").map(([name]) => name),
  units: Object.fromEntries(group(form, "unit")),
  measures: Object.fromEntries(group(form, "measure")),
  factors: Object.fromEntries(group(form, "levels").map(([k, v]) => [k, v.split(/,?\s+/)])),
});

export function Questions({ seen }: { seen: Seen }) {
  const parameters = seen.ports.filter((port) => !port.is_data).flatMap((port) => port.fields);
  // An answer is for a name, whichever ports have it.
  const asked = new Set<string>();
  const isNew = (name: string) => !asked.has(name) && !!asked.add(name);
  return (
    <>
      <Labelled text="What it is">
        <input name="description" />
      </Labelled>
      {seen.rows && seen.rows.count > 0 && <Rows page={seen.rows} />}
      <div className="fields">
        {seen.draft && (
          <Labelled text="Randomness">
            <select name="seed" defaultValue={seen.seed ? `takes ${seen.seed}` : ""}>
              {parameters.map(({ name }) => (
                <option key={name} value={`takes ${name}`}>
                  Its seed is {name}
                </option>
              ))}
              {!seen.seed && <option value="">Random, with no seed to set</option>}
              <option value="none">None: it is deterministic</option>
            </select>
          </Labelled>
        )}
        {seen.ports.some((port) => port.time) && (
          <Labelled text="For amounts and rates, a row's time is">
            <select name="stamp">
              <option value="end">the end of its tick</option>
              <option value="start">the start of its tick</option>
            </select>
          </Labelled>
        )}
      </div>
      {seen.ports.map((port) => (
        <section key={port.side + port.name}>
          <h3>
            {port.is_data ? (port.name ? `${port.side} ${port.name}` : "Fields") : "Parameters"}
            {port.time?.unit && `, ${every(`${port.time.value} ${port.time.unit}`)}`}
          </h3>
          {!port.fields.length && (
            <p className="soft">No table was found. It is passed as it is.</p>
          )}
          {port.fields.length > 0 && (
            <table className="questions">
              <Head
                names={[
                  "Name",
                  "Type",
                  "Unit",
                  port.is_data ? (port.time ? "A row holds" : "") : "Levels to suggest",
                ]}
              />
              <tbody>
                {port.fields.map(({ name, datatype, default: usual }) => {
                  const asks =
                    ["double", "integer"].includes(datatype) && name !== seen.seed && isNew(name);
                  return (
                    <tr key={name}>
                      <td>{name}</td>
                      <td className="soft">
                        {asks && !port.is_data && datatype === "integer" ? (
                          <select name={`decimal ${name}`} aria-label={`Type of ${name}`}>
                            <option value="">integer</option>
                            <option>double</option>
                          </select>
                        ) : (
                          datatype
                        )}
                      </td>
                      <td>
                        {asks && <input name={`unit ${name}`} aria-label={`Unit of ${name}`} />}
                      </td>
                      <td>
                        {asks && !port.is_data && (
                          <input
                            name={`levels ${name}`}
                            aria-label={`Levels of ${name}`}
                            placeholder={usual ?? ""}
                          />
                        )}
                        {asks && port.time && port.time.field !== name && (
                          <select name={`measure ${name}`} aria-label={`A row of ${name} holds`}>
                            {Object.entries(MEASURES).map(([value, text]) => (
                              <option key={value} value={value}>
                                {text}
                              </option>
                            ))}
                          </select>
                        )}
                      </td>
                    </tr>
                  );
                })}
              </tbody>
            </table>
          )}
        </section>
      ))}
    </>
  );
}
