// What the wizard cannot know of a model or dataset, and the answers as the server takes them.
import { Head, Labelled, Rows } from "../controls";
import { every } from "../format";
import { useSlots } from "../forms/Control";
import type { Page } from "../server";

type Field = { name: string; datatype: string; default: string | null; unit: string | null };
type Port = {
  name: string;
  side: "input" | "output";
  is_data: boolean;
  format: string;
  time: { field: string; unit: string | null; value: number; observations: string } | null;
  fields: Field[];
};
/** What the server inferred from a trial run or a data file. Only a trial run has a draft. */
export type Inferred = {
  draft?: string;
  seed?: string | null;
  ports: Port[];
  rows?: Page;
  /** Whether an actor of this name has been described before. */
  replaces: boolean;
};
export type Form = Record<string, string>;

/** Returns the field and the value of each filled entry that is named "<group> <field>". */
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
  factors: Object.fromEntries(
    group(form, "levels").map(([name, levels]) => [name, levels.split(/,?\s+/)]),
  ),
});

export function Questions(props: { inferred: Inferred; isUsuallyRandom: boolean }) {
  const { inferred } = props;
  const withoutSeed = props.isUsuallyRandom ? "" : "none";
  const parameters = inferred.ports.filter((port) => !port.is_data).flatMap((port) => port.fields);
  // An answer is for a name, whichever ports have it, so only the first such field is asked about.
  const numeric = inferred.ports
    .flatMap((port) => port.fields)
    .filter(
      ({ name, datatype }) => ["double", "integer"].includes(datatype) && name !== inferred.seed,
    );
  const isAsked = (field: Field) => field === numeric.find(({ name }) => name === field.name);
  return (
    <>
      <Labelled text="What it is">
        <input name="description" />
      </Labelled>
      {inferred.rows && inferred.rows.count > 0 && <Rows page={inferred.rows} />}
      <div className="fields">
        {inferred.draft && (
          <Labelled text="Randomness">
            <select
              name="seed"
              defaultValue={inferred.seed ? `takes ${inferred.seed}` : withoutSeed}
            >
              {parameters.map(({ name }) => (
                <option key={name} value={`takes ${name}`}>
                  Its seed is {name}
                </option>
              ))}
              {!inferred.seed && props.isUsuallyRandom && (
                <option value="">Random, with no seed to set</option>
              )}
              <option value="none">None: it is deterministic</option>
            </select>
          </Labelled>
        )}
        {inferred.ports.some((port) => port.time) && (
          <Labelled text="For amounts and rates, a row's time is">
            <select name="stamp">
              <option value="">its period if it is a date, or else the end of its tick</option>
              <option value="end">the end of its tick</option>
              <option value="start">the start of its tick</option>
              <option value="middle">the middle of its tick</option>
            </select>
          </Labelled>
        )}
      </div>
      {inferred.ports.map((port) => (
        <section key={port.side + port.name}>
          <h3>
            {titleOf(port)}
            {port.time?.unit && `, ${every(`${port.time.value} ${port.time.unit}`)}`}
          </h3>
          {!port.fields.length && (
            <p className="soft">No table was found. It is passed as it is.</p>
          )}
          {port.fields.length > 0 && (
            <table className="questions">
              <Head names={["Name", "Type", "Unit", lastColumnOf(port)]} />
              <tbody>
                {port.fields.map((field) => (
                  <FieldRow key={field.name} port={port} field={field} isAsked={isAsked(field)} />
                ))}
              </tbody>
            </table>
          )}
        </section>
      ))}
    </>
  );
}

function titleOf(port: Port) {
  if (!port.is_data) return port.name === "options" ? "Parameters" : `Parameters in ${port.name}`;
  return port.name ? `${port.side} ${port.name}` : "Fields";
}

function lastColumnOf(port: Port) {
  if (!port.is_data) return "Levels to suggest";
  return port.time ? "A row holds" : "";
}

function FieldRow({ port, field, isAsked }: { port: Port; field: Field; isAsked: boolean }) {
  const { name, datatype } = field;
  const slots = useSlots("sadl.Attribute");
  const types = Object.fromEntries(slots.datatype.choices);
  return (
    <tr>
      <td>{name}</td>
      <td className="soft">
        {isAsked && !port.is_data && datatype === "integer" ? (
          <select name={`decimal ${name}`} aria-label={`Type of ${name}`}>
            <option value="">whole number</option>
            <option value="double">real number</option>
          </select>
        ) : (
          types[datatype]
        )}
      </td>
      <td>
        {isAsked && (
          <input
            name={`unit ${name}`}
            aria-label={`Unit of ${name}`}
            placeholder={field.unit ?? ""}
          />
        )}
      </td>
      <td>
        {isAsked && !port.is_data && (
          <input
            name={`levels ${name}`}
            aria-label={`Levels of ${name}`}
            placeholder={field.default ?? ""}
          />
        )}
        {isAsked && port.time && port.time.field !== name && (
          <select name={`measure ${name}`} aria-label={`A row of ${name} holds`}>
            {slots.measurement_method.choices.map(([value, text]) => (
              <option key={value} value={value}>
                {text}
              </option>
            ))}
          </select>
        )}
      </td>
    </tr>
  );
}
