// The forms of an actor's ports, and of the data that a port or a dataset holds.
import { Field, Suggest, useSlots } from "../forms/Control";
import { childAt, childrenOf, removeChild, rootOf, section, type Cursor } from "../forms/cursor";
import { Form, Nested, RemoveButton } from "../forms/Form";
import type { Doc } from "../server";
import { all, first, set, unused } from "../tree";

/** The fields of a port that say where it is. All the others describe its data. */
const OF_PORTS = ["name", "filepath", "stream", "sadl", "description"];

type Props = { at: Cursor; portFile: (stated: string) => Doc | undefined; hasFiles: boolean };

export function Ports({ at, portFile, hasFiles }: Props) {
  const { inputs, outputs } = useSlots("sadl.Actor");
  const portSlots = useSlots("sadl.Port");
  const ofPorts = OF_PORTS.map((field) => portSlots[field]);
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
              <Form
                at={port}
                model={ofPorts}
                of={`port ${attrs.name}`}
                main={hasFiles && !isArguments ? ["name", "filepath", "stream"] : ["name"]}
                more="More about the port"
              />
              {(!attrs.sadl || doc?.tree) && (
                <Layout
                  at={doc ? rootOf(doc) : port}
                  of={attrs.name}
                  holds={attrs.data_type}
                  isInput={slot === inputs}
                />
              )}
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

/** The format, the time and the fields of some data. `holds` is what its port says it is. */
export function Layout(props: {
  at: Cursor;
  of: string;
  holds?: string;
  isInput?: boolean;
  isStored?: boolean;
}) {
  const { at, of, isInput, isStored } = props;
  const slots = useSlots("sadl.Port");
  const data = section(at, "data");
  const format = section(data, "format");
  const holds = (props.holds ?? at.tree?.attrs.data_type ?? "dataset").toLowerCase();
  const isArguments = /^command.line$/.test(holds);
  const fields = childrenOf(at, slots.attributes).map((field) => field.attrs.name);
  const columns = columnsFor(holds, format.tree?.attrs.type ?? "", !!first(at.tree, "time"));
  const formatSlots = Object.values(useSlots("sadl.Format")).map((slot) =>
    // Data with no fields and no format is passed on as it is.
    slot.field === "type" && !fields.length && !format.tree ? { ...slot, default: "file" } : slot,
  );
  const dataSlots = useSlots("sadl.Data");
  const placed = [...OF_PORTS, "data", "time", "attributes", "data_type"];
  return (
    <Suggest fields={fields}>
      <div className="grid">
        {(isInput || isStored || holds !== "dataset") && (
          <Field slot={slots.data_type} at={at} of={of} />
        )}
        {isStored && <Field slot={dataSlots.location} at={data} of={of} />}
      </div>
      {!isArguments && (
        <Form at={format} model={formatSlots} of={of} more="More about the format" />
      )}
      <Nested
        slot={slots.attributes}
        at={followingRenames(at)}
        of={of}
        columns={columns}
        title={holds === "dataset" ? "Field" : "Parameter"}
      />
      {holds === "dataset" && <Nested slot={slots.time} at={at} of={of} />}
      <Form
        at={at}
        model="sadl.Port"
        except={placed}
        main={[]}
        of={of}
        more="More about the data"
      />
      {(isStored || data.tree?.children.some(({ tag }) => tag !== "format")) && (
        <Form
          at={data}
          model="sadl.Data"
          except={isStored ? ["format", "location"] : ["format"]}
          main={[]}
          of={of}
          more="Other sources"
        />
      )}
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
