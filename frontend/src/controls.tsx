import { useEffect, useRef, useState, type InputHTMLAttributes, type ReactNode } from "react";
import type { Page, Problem } from "./server";
import { useStore } from "./store";

/** What the user has entered stands until the file has it, or the server has refused it. */
function useDraft<T>(value: T) {
  const [draft, setDraft] = useState(value);
  const { refusals } = useStore();
  const isTyping = useRef(false);
  useEffect(() => void (isTyping.current || setDraft(value)), [value, refusals]);
  return [draft, setDraft, isTyping] as const;
}

type Common<T> = { label: string; value: T; onSet: (value: T) => void; disabled?: boolean };

type TextProps = Omit<Common<string>, "value"> &
  Omit<InputHTMLAttributes<HTMLInputElement>, "value"> & { value?: string | null };

/** It is saved on Enter, or when it is left. */
export function Text({ label, value, onSet, ...rest }: TextProps) {
  const [draft, setDraft, isTyping] = useDraft<string>(value ?? "");
  const commit = () => {
    if (isTyping.current) onSet(draft.trim());
    isTyping.current = false;
  };
  return (
    <input
      aria-label={label}
      spellCheck={false}
      value={draft}
      onChange={(event) => ((isTyping.current = true), setDraft(event.target.value))}
      onBlur={commit}
      onKeyDown={(event) => {
        if (event.key === "Enter") commit();
        if (event.key === "Escape") ((isTyping.current = false), setDraft(value ?? ""));
      }}
      {...rest}
    />
  );
}

export type Option = string | [value: string, text: string];

export function Choice(props: {
  label: string;
  value: string | undefined | null;
  options: readonly Option[];
  onSet: (value: string) => void;
  none?: string;
  disabled?: boolean;
}) {
  const [draft, setDraft] = useDraft(props.value ?? "");
  const options = props.options.map((one) => (typeof one === "string" ? [one, one] : one));
  if (props.none !== undefined) options.unshift(["", props.none]);
  if (!options.some(([value]) => value === draft)) options.push([draft, draft]);
  return (
    <select
      aria-label={props.label}
      className={draft ? "" : "unset"}
      value={draft}
      disabled={props.disabled}
      onChange={(event) => (setDraft(event.target.value), props.onSet(event.target.value))}
    >
      {options.map(([value, text]) => (
        <option key={value} value={value}>
          {text}
        </option>
      ))}
    </select>
  );
}

export function Tick({ label, value, onSet, disabled }: Common<boolean>) {
  const [draft, setDraft] = useDraft(value);
  return (
    <input
      type="checkbox"
      aria-label={label}
      checked={draft}
      disabled={disabled}
      onChange={(event) => (setDraft(event.target.checked), onSet(event.target.checked))}
    />
  );
}

export const Labelled = (props: { text: string; hint?: string; children: ReactNode }) => (
  <label className="labelled">
    <span>{props.text}</span>
    {props.children}
    {props.hint && <small>{props.hint}</small>}
  </label>
);

// The usual remedies are for someone who writes XML.
const REMEDIES: [RegExp, string][] = [
  [/^add <link .*/, "On the canvas, drag from an output to this input."],
  [/^add <field name=.* from=.*/, "Choose its source under Mapping."],
  [/^add unit="..." to its <field>.*/, "Give its Unit under Mapping."],
  [/^to use them, register it again.*/, "To use them, choose the actor on the canvas."],
  [/^add an <actor .*/, "Drag one onto the canvas."],
];
const inStudio = (remedy: string) => REMEDIES.find(([usual]) => usual.test(remedy))?.[1] ?? remedy;

export const Problems = ({ problems, asXml }: { problems?: Problem[]; asXml?: boolean }) =>
  problems?.length ? (
    <ul className="problems">
      {problems.map((one, place) => (
        <li key={place} className={one.severity ?? "error"}>
          <div>{one.message}</div>
          {one.remedy && <div className="soft">{asXml ? one.remedy : inStudio(one.remedy)}</div>}
          {one.file && <code>{[one.file, one.line].filter(Boolean).join(":")}</code>}
        </li>
      ))}
    </ul>
  ) : null;

export const Steps = ({ steps }: { steps: string[] }) => (
  <ul className="steps">
    {steps.map((step, place) => (
      <li key={place}>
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

export const errorsIn = (problems: Problem[]) => problems.filter((p) => p.severity !== "warning");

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
        {page.rows.map((row, place) => (
          <tr key={place}>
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

export const Head = ({ names }: { names: string[] }) => (
  <thead>
    <tr>
      {names.map((name, place) => (
        <th key={place}>{name}</th>
      ))}
    </tr>
  </thead>
);

export function Dialog(props: { title: string; onClose: () => void; children: ReactNode }) {
  const dialog = useRef<HTMLDialogElement>(null);
  useEffect(() => dialog.current?.showModal(), []);
  return (
    <dialog ref={dialog} aria-label={props.title} onClose={props.onClose}>
      <h2>{props.title}</h2>
      {props.children}
      <button className="plain close" aria-label="Close" onClick={props.onClose}>
        ×
      </button>
    </dialog>
  );
}

export const Empty = (props: { title: string; children?: ReactNode }) => (
  <div className="empty">
    <h2>{props.title}</h2>
    {props.children}
  </div>
);

export const count = (number: number) => number.toLocaleString("en");
export const plural = (number: number, noun: string) =>
  `${count(number)} ${noun}${number === 1 ? "" : "s"}`;
export const every = (tick: string | null) =>
  !tick || tick === "irregular"
    ? tick
    : `every ${tick.startsWith("1 ") ? tick.slice(2) : tick.replace(/(?<=[a-z]{3})(?<!s)$/, "s")}`;
export const typeset = (text: string | null | undefined) =>
  (text ?? "").replace(/\*\*([23])\b/g, (_, power) => (power === "2" ? "²" : "³"));
export const withUnit = (name: string, unit?: string | null) =>
  unit && unit !== name ? `${name} (${typeset(unit)})` : name;
