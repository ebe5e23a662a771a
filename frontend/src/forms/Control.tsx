// The control for one field that holds text, a number or a choice.
import { useContext, useId, useState, type ReactNode } from "react";
import { Checkbox, Choice, Labelled, Text } from "../controls";
import { setValue, valueOf, type Cursor } from "./cursor";
import { CLOSED, SchemaContext, SuggestionsContext, type Slot, type Suggestions } from "./schema";

/** Adds to the names that the controls inside it offer. */
export function Suggest({ children, ...names }: Suggestions & { children: ReactNode }) {
  const outer = useContext(SuggestionsContext);
  return <SuggestionsContext value={{ ...outer, ...names }}>{children}</SuggestionsContext>;
}

/** Returns a model's slots by their fields. */
export const useSlots = (model: string) =>
  Object.fromEntries(useContext(SchemaContext)[model].map((slot) => [slot.field, slot]));

const loose = (text = "") =>
  text
    .toLowerCase()
    .replace(/[\s_-]+/g, "-")
    .replace(/^1$/, "true")
    .replace(/^0$/, "false");
const quoted = (word: string) => (/\s/.test(word) ? `"${word}"` : word);
export const isTick = (slot: Slot) => slot.default === "false";

/** `of` names the element, for those who cannot see which row or card a control is in. */
type Props = { slot: Slot; at: Cursor; of?: string };

export function Control({ slot, at, of }: Props) {
  const names = useContext(SuggestionsContext)[slot.suggests as keyof Suggestions];
  const listId = useId();
  const value = valueOf(at, slot);
  const common = {
    label: of ? `${slot.label} of ${of}` : slot.label,
    onSet: (text: string) => setValue(at, slot, text),
  };
  if (isTick(slot))
    return (
      <Checkbox
        label={common.label}
        value={loose(value) === "true"}
        onSet={(isOn) => common.onSet(isOn ? "true" : "")}
      />
    );
  const none = slot.placeholder || (slot.required ? "choose…" : "not set");
  if (slot.choices.length) {
    const chosen = slot.choices.find(([choice]) => loose(choice) === loose(value))?.[0];
    return (
      <Choice
        {...common}
        value={chosen ?? value ?? slot.default}
        options={slot.choices}
        none={slot.default ? undefined : none}
      />
    );
  }
  if (names && CLOSED.some((kind) => kind === slot.suggests))
    return slot.many ? (
      <Several {...common} value={value} options={names} none={none} />
    ) : (
      <Choice {...common} value={value} options={names} none={none} />
    );
  // In a list, each suggestion is what is there already with one more name.
  const offered = (names ?? []).map((name) => (slot.many ? quoted(name) : name));
  const start = slot.many && value ? `${value} ` : "";
  return (
    <>
      <Text
        {...common}
        className={slot.place === "content" ? "code" : undefined}
        isLong={slot.place === "content" && !!value?.includes("\n")}
        value={value}
        placeholder={slot.placeholder || (slot.required ? "needed" : "")}
        list={offered.length ? listId : undefined}
      />
      {offered.length > 0 && (
        <datalist id={listId}>
          {[...new Set(offered)]
            .filter((name) => !` ${start}`.includes(` ${name} `))
            .map((name) => (
              <option key={name} value={start + name} />
            ))}
        </datalist>
      )}
    </>
  );
}

/** A list of names, as a drop-down for each, with a button for one more. */
function Several(props: {
  label: string;
  value?: string;
  options: string[];
  none: string;
  onSet: (value: string) => void;
}) {
  const { label, value = "", options, none, onSet } = props;
  const [isAdding, setAdding] = useState(false);
  const words = [...value.matchAll(/"([^"]*)"|'([^']*)'|(\S+)/g)].map(
    (match) => match[1] ?? match[2] ?? match[3],
  );
  const shown = isAdding || !words.length ? [...words, ""] : words;
  const onWord = (index: number, word: string) => {
    setAdding(false);
    onSet(shown.with(index, word).filter(Boolean).map(quoted).join(" "));
  };
  return (
    <span className="several">
      {shown.map((word, index) => (
        <Choice
          key={`${index} ${word}`}
          label={index ? `${label} ${index + 1}` : label}
          value={word}
          options={options}
          none={shown.length > 1 ? "none" : none}
          onSet={(chosen) => onWord(index, chosen)}
        />
      ))}
      {shown.at(-1) && options.length > 1 && (
        <button
          className="plain"
          title="Add another"
          aria-label={`${label}: add another`}
          onClick={() => setAdding(true)}
        >
          +
        </button>
      )}
    </span>
  );
}

/** A control under its label. */
export function Field(props: Props) {
  const { slot } = props;
  const isWide = slot.place === "content" || slot.name === "description";
  if (isTick(slot))
    return (
      <label className="tick">
        <Control {...props} /> {slot.label}
      </label>
    );
  return (
    <Labelled text={slot.label} title={slot.hint} isWide={isWide}>
      <Control {...props} />
    </Labelled>
  );
}
