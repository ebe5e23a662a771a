// The controls and small displays that the screens share.
import { useEffect, useRef, useState, type InputHTMLAttributes, type ReactNode } from "react";
import { count, typeset } from "./format";
import type { Page, Problem } from "./server";
import { useStore } from "./store";

/** Holds what the user has entered, until the file has it or the server has refused it. */
function useDraft<T>(value: T) {
  const [draft, setDraft] = useState(value);
  const { refusals } = useStore();
  const isTyping = useRef(false);
  useEffect(() => {
    if (!isTyping.current) setDraft(value);
  }, [value, refusals]);
  return [draft, setDraft, isTyping] as const;
}

type Common<T> = { label: string; value: T; onSet: (value: T) => void; disabled?: boolean };

type TextProps = Omit<Common<string>, "value"> &
  Omit<InputHTMLAttributes<HTMLInputElement>, "value"> & {
    value?: string | null;
    isLong?: boolean;
  };

/** A text box whose value is saved on Enter, or when the user leaves it. */
export function Text({ label, value, onSet, isLong, ...rest }: TextProps) {
  const [draft, setDraft, isTyping] = useDraft<string>(value ?? "");
  const commit = () => {
    if (isTyping.current) onSet(draft.trim());
    isTyping.current = false;
  };
  // A text of several lines would lose its line breaks in a box of one.
  const Box = (isLong ? "textarea" : "input") as "input";
  return (
    <Box
      aria-label={label}
      spellCheck={false}
      value={draft}
      onChange={(event) => {
        isTyping.current = true;
        setDraft(event.target.value);
      }}
      onBlur={commit}
      onKeyDown={(event) => {
        if (event.key === "Enter" && !isLong) commit();
        if (event.key === "Escape") {
          isTyping.current = false;
          setDraft(value ?? "");
        }
      }}
      {...rest}
    />
  );
}

export type Option = string | [value: string, text: string];

/** A drop-down list. `none` is the text of a first option, whose value is empty. */
export function Choice(props: {
  label: string;
  value: string | undefined | null;
  options: readonly Option[];
  onSet: (value: string) => void;
  none?: string;
  disabled?: boolean;
}) {
  const [draft, setDraft] = useDraft(props.value ?? "");
  const options = props.options.map((option) =>
    typeof option === "string" ? [option, option] : option,
  );
  if (props.none !== undefined) options.unshift(["", props.none]);
  if (!options.some(([value]) => value === draft)) options.push([draft, draft]);
  return (
    <select
      aria-label={props.label}
      className={draft ? "" : "unset"}
      value={draft}
      disabled={props.disabled}
      onChange={(event) => {
        setDraft(event.target.value);
        props.onSet(event.target.value);
      }}
    >
      {options.map(([value, text]) => (
        <option key={value} value={value}>
          {text}
        </option>
      ))}
    </select>
  );
}

export function Checkbox({ label, value, onSet, disabled }: Common<boolean>) {
  const [draft, setDraft] = useDraft(value);
  return (
    <input
      type="checkbox"
      aria-label={label}
      checked={draft}
      disabled={disabled}
      onChange={(event) => {
        setDraft(event.target.checked);
        onSet(event.target.checked);
      }}
    />
  );
}

export const Labelled = (props: {
  text: string;
  hint?: string;
  title?: string;
  isWide?: boolean;
  children: ReactNode;
}) => (
  <label className={props.isWide ? "labelled wide" : "labelled"} title={props.title || undefined}>
    <span>{props.text}</span>
    {props.children}
    {props.hint && <small>{props.hint}</small>}
  </label>
);

/** The steps of a conversion. */
export const Steps = ({ steps }: { steps: string[] }) => (
  <ul className="steps">
    {steps.map((step, index) => (
      <li key={index}>
        {step.includes("\n") ? (
          <details>
            <summary>a query, in SQL</summary>
            <pre>{step}</pre>
          </details>
        ) : (
          typeset(step)
        )}
      </li>
    ))}
  </ul>
);

export const errorsIn = (problems: Problem[]) =>
  problems.filter((problem) => problem.severity !== "warning");

/** A page of a table, and which rows those are. */
export const Rows = ({ page }: { page: Page }) => (
  <div className="scroll">
    <table className="data">
      <thead>
        <tr>
          {page.header.map((name) => (
            <th key={name}>{name}</th>
          ))}
        </tr>
      </thead>
      <tbody>
        {page.rows.map((row, index) => (
          <tr key={index}>
            {row.map((cell, column) => (
              <td key={column}>{cell}</td>
            ))}
          </tr>
        ))}
      </tbody>
    </table>
    <p className="soft">
      {page.count
        ? `Rows ${count(page.start + 1)} to ${count(page.start + page.rows.length)} of ${count(page.count)}`
        : "No rows"}
    </p>
  </div>
);

/** The header row of a table. */
export const Head = ({ names }: { names: string[] }) => (
  <thead>
    <tr>
      {names.map((name, index) => (
        <th key={index}>{name}</th>
      ))}
    </tr>
  </thead>
);

export function Dialog(props: {
  title: string;
  onClose: () => void;
  isNarrow?: boolean;
  children: ReactNode;
}) {
  const dialog = useRef<HTMLDialogElement>(null);
  useEffect(() => dialog.current?.showModal(), []);
  return (
    <dialog
      ref={dialog}
      className={props.isNarrow ? "narrow" : ""}
      aria-label={props.title}
      onClose={props.onClose}
    >
      <h2>{props.title}</h2>
      {props.children}
      <button className="plain close" aria-label="Close" onClick={props.onClose}>
        ×
      </button>
    </dialog>
  );
}

/** What a screen says when it has nothing to show. */
export const Empty = (props: { title: string; children?: ReactNode }) => (
  <div className="empty">
    <h2>{props.title}</h2>
    {props.children}
  </div>
);
