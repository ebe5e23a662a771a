// The table of parameters, each of which can be varied, held at a value, or made uncertain.
import { useEffect, useState } from "react";
import { Checkbox, Choice, Head, Labelled, Text } from "../controls";
import { count, typeset } from "../format";
import { useSlots } from "../forms/Control";
import { isByHand, type Parameter, type Plan } from "./experiment";

/** With more parameters than this, the table has a filter. */
const FEW_PARAMETERS = 8;
const MOST_ROWS = 60;
/** The choice for a distribution that is typed out, such as one that holds another. */
const WRITTEN = "written out";

/** `apply` sends the server one `Change` of studio/design_edits.py. */
type Props = { plan: Plan; apply: (change: object) => void; onActor: (name: string) => void };

function rangeOf({ min, max }: Parameter) {
  if (min !== null && max !== null) return `${min} to ${max}`;
  if (min !== null) return `≥ ${min}`;
  return max === null ? "" : `≤ ${max}`;
}

function hint(plan: Plan) {
  if (!plan.parameters.length) return "The workflow's actors have no parameters.";
  if (isByHand(plan)) return "The conditions are listed one by one, below.";
  return (
    "Several levels, with spaces between, vary a parameter, and one value holds it. " +
    "A distribution makes it uncertain, unless it is varied."
  );
}

function levelsPlaceholder(plan: Plan, parameter: Parameter) {
  if (isByHand(plan) && plan.columns.includes(parameter.name)) return "as listed";
  if (parameter.distribution) return parameter.varied ? "over its distribution" : "uncertain";
  if (!isByHand(plan) && parameter.varied) return "its whole range";
  return `default: ${parameter.default ?? "none"}`;
}

const isInUse = (parameter: Parameter) =>
  parameter.varied || !!parameter.levels || !!parameter.distribution;

export function Factors(props: Props) {
  const { plan, apply } = props;
  const isMany = plan.parameters.length > FEW_PARAMETERS;
  const [words, setWords] = useState("");
  const [onlyInUse, setOnlyInUse] = useState(false);
  const matches = plan.parameters.filter((parameter) => {
    const text =
      `${parameter.name} ${parameter.actor} ${parameter.description ?? ""}`.toLowerCase();
    const hasWords = words
      .toLowerCase()
      .split(/\s+/)
      .every((word) => text.includes(word));
    return hasWords && (!onlyInUse || isInUse(parameter));
  });
  const variable = matches.filter((parameter) => parameter.may_vary).map(({ name }) => name);
  return (
    <section className="card">
      <div className="bar">
        <h2>Factors</h2>
        <span className="spacer" />
        {isMany && (
          <>
            <label className="tick close">
              <input
                type="checkbox"
                checked={onlyInUse}
                onChange={() => setOnlyInUse(!onlyInUse)}
              />
              Only the {count(plan.parameters.filter(isInUse).length)} in use
            </label>
            <input
              type="search"
              aria-label="Filter the factors"
              placeholder={`Filter ${count(plan.parameters.length)} parameters`}
              value={words}
              onChange={(event) => setWords(event.target.value)}
            />
          </>
        )}
      </div>
      <p className="soft">{hint(plan)}</p>
      {matches.length > 0 && (
        <div className="scroll tall">
          <table className="factors">
            <Head names={["Vary", "Parameter", "Levels, or a value", "Distribution"]} />
            <tbody>
              {matches.slice(0, MOST_ROWS).map((parameter) => (
                <Row key={parameter.name} {...props} parameter={parameter} />
              ))}
            </tbody>
          </table>
        </div>
      )}
      {isMany && variable.length > 1 && !isByHand(plan) && (
        <Labelled text={`Levels for all ${count(variable.length)} that match`}>
          <Text
            key={words}
            label="Levels for all that match"
            placeholder="such as -10% +10%, from each one's default"
            onSet={(levels) =>
              levels && apply({ factor: { name: variable[0], others: variable.slice(1), levels } })
            }
          />
        </Labelled>
      )}
      {plan.parameters.length > 0 && !matches.length && <p className="soft">Nothing matches.</p>}
      {matches.length > MOST_ROWS && (
        <p className="soft">
          These are the first {MOST_ROWS} of {count(matches.length)}. The filter finds the others.
        </p>
      )}
    </section>
  );
}

function Row({ plan, apply, onActor, parameter }: Props & { parameter: Parameter }) {
  const { name, actor } = parameter;
  const disabled = isByHand(plan);
  const types = Object.fromEntries(useSlots("sadl.Attribute").datatype.choices);
  const set = (part: object) => apply({ factor: { name, ...part } });
  const details = [types[parameter.datatype], rangeOf(parameter), parameter.description];
  return (
    <tr className={parameter.varied && !disabled ? "varied" : ""}>
      <td>
        <Checkbox
          label={`Vary ${name}`}
          value={parameter.varied}
          disabled={disabled || !parameter.may_vary}
          onSet={(varied) => set({ varied })}
        />
      </td>
      <td>
        <b>{name}</b> <span className="soft">{typeset(parameter.unit)}</span>
        <small>
          <button
            className="plain"
            aria-label={`Configure ${name}`}
            title="Change its type, unit or range"
            onClick={() => onActor(actor.split("/")[0])}
          >
            {actor}
          </button>
          {details.filter(Boolean).map((detail) => ` · ${detail}`)}
        </small>
      </td>
      <td>
        <Text
          label={`Levels of ${name}`}
          value={disabled ? "" : parameter.levels}
          placeholder={levelsPlaceholder(plan, parameter)}
          disabled={disabled}
          onSet={(levels) => set({ levels })}
        />
      </td>
      <td>
        {parameter.may_vary && !(disabled && parameter.levels) && (
          <Distribution
            forms={plan.distributions}
            parameter={parameter}
            onSet={(distribution) => set({ distribution })}
          />
        )}
      </td>
    </tr>
  );
}

/** Splits "normal(1, 2)" into its name and its arguments. */
function parse(text: string) {
  const [, family = "", inside = ""] = text.match(/^\s*(\w+)\(([^()]*)\)/) ?? [];
  return { family, values: inside.split(",").map((value) => value.trim()) };
}

/** A list of families, and a box for each number. Nothing is saved until all of those are given. */
function Distribution(props: {
  forms: Plan["distributions"];
  parameter: Parameter;
  onSet: (text: string) => void;
}) {
  const { forms, parameter, onSet } = props;
  const saved = parameter.distribution ?? "";
  const takesNumbers = (family: string) =>
    family in forms && family !== "choice" && !/[A-Z]/.test(forms[family]);
  const namesOf = (family: string) => parse(forms[family]).values;
  const read = () => {
    const { family, values } = parse(saved);
    if (takesNumbers(family) && values.length === namesOf(family).length) return { family, values };
    return { family: saved && WRITTEN, values: [] };
  };
  const [draft, setDraft] = useState(read);
  useEffect(() => setDraft(read()), [saved]);
  const { family, values } = draft;
  const onFamily = (chosen: string) => {
    setDraft({ family: chosen, values: [] });
    if (!chosen && saved) onSet("");
  };
  const onValue = (index: number, value: string) => {
    const all = namesOf(family).map((_, other) =>
      other === index ? value : (values[other] ?? ""),
    );
    setDraft({ family, values: all });
    if (all.every(Boolean)) onSet(`${family}(${all.join(", ")})`);
  };
  const isUnfinished = takesNumbers(family) && !namesOf(family).every((_, index) => values[index]);
  return (
    <div className="distribution" title={forms[family]}>
      <Choice
        label={`Distribution of ${parameter.name}`}
        value={family}
        options={[...Object.keys(forms).filter(takesNumbers), [WRITTEN, "another, written out…"]]}
        none="none"
        onSet={onFamily}
      />
      {family === WRITTEN && (
        <Text
          label={`Written distribution of ${parameter.name}`}
          value={saved}
          placeholder="choice(a, b) or truncated(normal(5, 1), 0, 9)"
          onSet={onSet}
        />
      )}
      {takesNumbers(family) &&
        namesOf(family).map((argument, index) => (
          <label key={family + argument}>
            <small>{argument}</small>
            <Text
              label={`${argument} of ${parameter.name}`}
              value={values[index]}
              onSet={(value) => onValue(index, value)}
            />
          </label>
        ))}
      {isUnfinished && <small className="unfinished">Nothing changes until each is given.</small>}
    </div>
  );
}
