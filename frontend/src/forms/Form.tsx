// The form of any element, drawn from the description of its model.
import { Fragment, useContext, useEffect, useState } from "react";
import { Head } from "../controls";
import { Control, Field } from "./Control";
import { childAt, childrenOf, isSet, removeChild, type Cursor } from "./cursor";
import { SchemaContext, type Slot } from "./schema";

type FormProps = {
  at: Cursor;
  /** The model's name, or the slots themselves. */
  model: string | Slot[];
  /** The fields that other controls ask for. */
  except?: string[];
  /** The fields to show even while they are not set, in place of the model's usual ones. */
  main?: string[] | "all";
  of?: string;
  /** The text of the button that shows the other fields. */
  more?: string;
  /** Whether all fields are shown, for a form that shares that button with others. */
  showsAll?: boolean;
};

const midSentence = (label: string) =>
  /^.[a-z]/.test(label) && !label.startsWith("Python")
    ? label[0].toLowerCase() + label.slice(1)
    : label;

/** Shows the main fields and those that are set, with a button for all the others. */
export function Form({
  at,
  model,
  except = [],
  main,
  of,
  more = "More settings",
  showsAll,
}: FormProps) {
  const schema = useContext(SchemaContext);
  const [isOpen, setOpen] = useState(false);
  const slots = (typeof model === "string" ? schema[model] : model).filter(
    (slot) => !except.includes(slot.field),
  );
  const isMain = (slot: Slot) => main === "all" || (main?.includes(slot.field) ?? slot.is_main);
  const always = slots.filter((slot) => isMain(slot) || isSet(at, slot));
  const shown = (showsAll ?? isOpen) ? slots : always;
  const simple = shown.filter((slot) => !slot.model);
  return (
    <div className="form">
      {simple.length > 0 && (
        <div className="grid">
          {simple.map((slot) => (
            <Field key={slot.field} {...{ slot, at, of }} />
          ))}
        </div>
      )}
      {shown
        .filter((slot) => slot.model)
        .map((slot) => (
          <Nested key={slot.field} {...{ slot, at, of }} />
        ))}
      {showsAll === undefined && always.length < slots.length && (
        <button
          className="plain more"
          aria-expanded={isOpen}
          aria-label={of && `${more} of ${of}`}
          onClick={() => setOpen(!isOpen)}
        >
          {more}
        </button>
      )}
    </div>
  );
}

type NestedProps = {
  slot: Slot;
  at: Cursor;
  of?: string;
  /** For repeated children, the fields that are columns of their table. */
  columns?: string[];
  /** The fields that opening a row shows first. By default it shows all. */
  opened?: string[];
  title?: string;
};

/** The children of one kind: a table of them if they repeat, and otherwise a form. */
export function Nested({ slot, at, of, columns, opened, title }: NestedProps) {
  const slots = useContext(SchemaContext)[slot.model!];
  const saved = childrenOf(at, slot).length;
  // A child that needs a value is saved only once it has one.
  const [isAdding, setAdding] = useState(false);
  useEffect(() => setAdding(false), [saved]);
  const count = saved + (isAdding ? 1 : 0);
  const name = title ?? slot.label;
  const onAdd = () => {
    if (slots.some((inner) => inner.required)) setAdding(true);
    else childAt(at, slot, saved).alter(() => {});
  };
  const onRemove = (index: number) =>
    index < saved ? removeChild(at, slot, index) : setAdding(false);
  const addButton = (
    <button
      className="add"
      title={slot.hint}
      aria-label={`Add ${midSentence(name)}${of ? ` to ${of}` : ""}`}
      disabled={isAdding}
      onClick={onAdd}
    >
      + {name}
    </button>
  );
  if (!count) return addButton;
  if (slot.many)
    return (
      <div className="part" role="group" aria-label={name}>
        <Table {...{ slot, at, columns, opened, count, onRemove, name }} />
        {addButton}
      </div>
    );
  return (
    <div className="part boxed" role="group" aria-label={name}>
      <div className="bar">
        <h4 title={slot.hint}>{name}</h4>
        <span className="spacer" />
        <RemoveButton what={midSentence(name)} onRemove={() => onRemove(0)} />
      </div>
      <Form at={childAt(at, slot, 0)} model={slots} of={of} />
    </div>
  );
}

export const RemoveButton = ({ what, onRemove }: { what: string; onRemove: () => void }) => (
  <button className="plain remove" aria-label={`Remove ${what}`} title="Remove" onClick={onRemove}>
    ×
  </button>
);

/** The button that opens the rest of a row's form. It counts the settings that are hidden there. */
export function MoreButton(props: {
  at: Cursor;
  slots: Slot[];
  of: string;
  isOpen: boolean;
  onToggle: () => void;
}) {
  const set = props.slots.filter((slot) => isSet(props.at, slot));
  return (
    <button
      className="plain more"
      aria-expanded={props.isOpen}
      aria-label={`More settings of ${props.of}`}
      title={set.map((slot) => slot.label).join(", ")}
      onClick={props.onToggle}
    >
      More{set.length > 0 && <span className="count">{set.length}</span>}
    </button>
  );
}

type TableProps = NestedProps & { name: string; count: number; onRemove: (index: number) => void };

function Table({ slot, at, columns, opened, count, onRemove, name }: TableProps) {
  const slots = useContext(SchemaContext)[slot.model!];
  const [open, setOpen] = useState<number>();
  const inRow = columns
    ? columns.map((field) => slots.find((inner) => inner.field === field)!)
    : slots.filter((inner) => inner.is_main && !inner.model);
  const others = slots.filter((inner) => !inRow.includes(inner));
  const needsTitle = !columns && inRow[0].label !== name;
  return (
    <table className="rows">
      {needsTitle && <caption title={slot.hint}>{name}</caption>}
      <Head
        names={[
          ...inRow.map((inner) => (columns && inner.field === "name" ? name : inner.label)),
          "",
        ]}
      />
      <tbody>
        {Array.from({ length: count }, (_, index) => {
          const row = childAt(at, slot, index);
          const of = row.tree?.attrs.name ?? `${midSentence(name)} ${index + 1}`;
          return (
            <Fragment key={index}>
              <tr>
                {inRow.map((inner) => (
                  <td key={inner.field}>
                    <Control slot={inner} at={row} of={of} />
                  </td>
                ))}
                <td className="actions">
                  {others.length > 0 && (
                    <MoreButton
                      {...{ at: row, slots: others, of, isOpen: open === index }}
                      onToggle={() => setOpen(open === index ? undefined : index)}
                    />
                  )}
                  <RemoveButton what={of} onRemove={() => onRemove(index)} />
                </td>
              </tr>
              {open === index && (
                <tr>
                  <td colSpan={inRow.length + 1} className="opened">
                    <Form
                      at={row}
                      model={others}
                      main={opened ?? "all"}
                      of={of}
                      more="Rare settings"
                    />
                  </td>
                </tr>
              )}
            </Fragment>
          );
        })}
      </tbody>
    </table>
  );
}
