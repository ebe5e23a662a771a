// The forms of an actor's ports, and of the data that a port or a dataset holds.
import { useState } from "react";
import { Field, Suggest, useSlots } from "../forms/Control";
import { childAt, childrenOf, removeChild, rootOf, section, type Cursor } from "../forms/cursor";
import { Form, Nested, RemoveButton } from "../forms/Form";
import type { Doc } from "../server";
import { all, first, set, unused } from "../tree";

/** The fields of a port that say where it is. All the others describe its data. */
const OF_PORTS = ["name", "filepath", "stream", "sadl", "description"];
const USUAL_FOR_FIELDS = ["description", "min", "max", "missing_value", "date_format"];
const USUAL_FOR_PARAMETERS = ["description", "min", "max", "experiment_default_values", "label"];

type Props = { at: Cursor; portFile: (stated: string) => Doc | undefined; hasFiles: boolean };

export function Ports({ at, portFile, hasFiles }: Props) {
  const { inputs, outputs } = useSlots("sadl.Actor");
  const addPort = (slot: typeof inputs, name: string, attrs: Record<string, string> = {}) => {
    const taken = childrenOf(at, slot).map((port) => port.attrs.name);
    const newName = unused(name, taken);
    const filepath = hasFiles && !attrs.data_type ? `${newName}.csv` : "";
    childAt(at, slot, taken.length).alter((port) =>
      set(port, { name: newName, filepath, ...attrs }),
    );
  };
  return (
    <>
      {[inputs, outputs].flatMap((slot) =>
        childrenOf(at, slot).map(({ attrs }, index) => {
          const port = childAt(at, slot, index);
          const doc = attrs.sadl ? portFile(attrs.sadl) : undefined;
          const isArguments = /^command.line$/i.test(attrs.data_type ?? "");
          const title = `${slot.label} ${attrs.name ?? ""}`;
          return (
            <section key={slot.name + index} className="card" aria-label={title}>
              <div className="bar">
                <h2>
                  <span className="side">{slot.label}</span> {attrs.name}
                </h2>
                <span className="spacer" />
                {doc && <span className="soft">Its data is described in {doc.path}</span>}
                <RemoveButton what={title} onRemove={() => removeChild(at, slot, index)} />
              </div>
              <Layout
                at={doc ? rootOf(doc) : attrs.sadl ? undefined : port}
                port={port}
                of={attrs.name}
                main={[
                  "name",
                  ...(slot === inputs ? ["data_type"] : []),
                  ...(hasFiles && !isArguments ? ["filepath", "stream"] : []),
                ]}
                hasFormat={hasFiles && !isArguments}
              />
            </section>
          );
        }),
      )}
      <p>
        <button className="add" onClick={() => addPort(inputs, "input")}>
          + Input
        </button>
        {hasFiles && (
          <button
            className="add"
            onClick={() => addPort(inputs, "parameters", { data_type: "command_line" })}
          >
            + Parameters
          </button>
        )}
        <button className="add" onClick={() => addPort(outputs, "output")}>
          + Output
        </button>
      </p>
    </>
  );
}

/** Returns the settings of a field that matter most for this kind of data. */
function columnsFor(holds: string, format: string, isSeries: boolean) {
  const usual = ["name", "datatype", "unit"];
  if (holds !== "dataset") return [...usual, "default", "random_seed"];
  if (format === "text") return [...usual, "pattern"];
  if (format === "fixed") return [...usual, "columns"];
  return isSeries ? [...usual, "measurement_method"] : usual;
}

/** The settings of a port or a dataset: where it is, its format, its fields and its time. */
export function Layout(props: {
  /** The element that describes the data. A port whose file cannot be edited has none. */
  at?: Cursor;
  /** The port, unless this is a dataset. */
  port?: Cursor;
  of: string;
  /** The fields of a port that come first. */
  main: string[];
  hasFormat: boolean;
}) {
  const { port, of, main, hasFormat } = props;
  const at = props.at ?? { alter: () => {} };
  const [showsAll, setShowsAll] = useState(false);
  const slots = useSlots("sadl.Port");
  const { location } = useSlots("sadl.Data");
  const { type } = useSlots("sadl.Format");
  const data = section(at, "data");
  const format = section(data, "format");
  const holder = port?.tree?.attrs.data_type || !props.at ? port! : at;
  const holds = (holder.tree?.attrs.data_type ?? "dataset").toLowerCase();
  const fields = childrenOf(at, slots.attributes).map((field) => field.attrs.name);
  const columns = columnsFor(holds, format.tree?.attrs.type ?? "", !!first(at.tree, "time"));
  // Data with no fields and no format is passed on as it is.
  const formatType = fields.length || format.tree ? type : { ...type, default: "file" };
  const rest = { of, main: [], showsAll };
  return (
    <Suggest fields={fields}>
      <div className="grid">
        {!port && <Field slot={location} at={data} of={of} />}
        {main.map((field) => (
          <Field
            key={field}
            slot={slots[field]}
            at={field === "data_type" ? holder : port!}
            of={`port ${of}`}
          />
        ))}
        {props.at && (hasFormat || format.tree) && <Field slot={formatType} at={format} of={of} />}
      </div>
      {port && (
        <Form at={port} model={OF_PORTS.map((field) => slots[field])} except={main} {...rest} />
      )}
      {props.at && (
        <>
          {(hasFormat || format.tree) && (
            <Form at={format} model="sadl.Format" except={["type"]} {...rest} />
          )}
          <Nested
            slot={slots.attributes}
            at={followingRenames(at)}
            of={of}
            columns={columns}
            opened={holds === "dataset" ? USUAL_FOR_FIELDS : USUAL_FOR_PARAMETERS}
            title={holds === "dataset" ? "Field" : "Parameter"}
          />
          <Form
            at={at}
            model="sadl.Port"
            except={[...OF_PORTS, ...main, "data", "attributes"]}
            {...rest}
            main={holds === "dataset" ? ["time"] : []}
          />
          <Form
            at={data}
            model="sadl.Data"
            except={["format", "location", ...(port ? ["command"] : [])]}
            {...rest}
          />
        </>
      )}
      <button
        className="plain more"
        aria-expanded={showsAll}
        aria-label={`All settings of ${of}`}
        onClick={() => setShowsAll(!showsAll)}
      >
        All settings
      </button>
    </Suggest>
  );
}

/** Returns a cursor on which renaming a field renames it in the layout's time and regions too. */
const followingRenames = (at: Cursor): Cursor => ({
  tree: at.tree,
  alter: (change) =>
    at.alter((layout) => {
      const fields = all(first(layout, "attributes"), "attribute");
      const oldNames = fields.map((field) => field.attrs.name);
      change(layout);
      const renamed = (name: string) => fields[oldNames.indexOf(name)]?.attrs.name ?? name;
      for (const { tag, attrs } of layout.children)
        if (["time", "slices", "space"].includes(tag))
          for (const key of ["field", "by"].filter((key) => key in attrs))
            attrs[key] = key === "by" ? attrs[key].replace(/\S+/g, renamed) : renamed(attrs[key]);
    }),
});
