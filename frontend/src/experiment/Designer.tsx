// The Experiment screen: the factors, the conditions and the settings.
import { useState } from "react";
import {
  Checkbox,
  Choice,
  Head,
  Labelled,
  Problems,
  Text,
  errorsIn,
  type Option,
} from "../controls";
import { count, plural, typeset, withUnit } from "../format";
import { NewFile } from "../NewFile";
import type { ScreenProps } from "../place";
import { change } from "../store";
import { queryOf, useExperiment, type Parameter, type Plan } from "./experiment";
import { Settings } from "./Settings";

const DESIGNS: Option[] = [
  ["full-factorial", "Full factorial"],
  ["fractional-factorial", "Fractional factorial"],
  ["plackett-burman", "Plackett-Burman"],
  ["latin-hypercube", "Latin hypercube"],
  ["sobol", "Sobol sequence"],
];

/** `apply` sends the server one `Change` of studio/design_edits.py. */
type Props = { plan: Plan; apply: (change: object) => void };

export function Designer({ place, go }: ScreenProps) {
  const { data: view, refused } = useExperiment(place);
  const [isCreating, setCreating] = useState(false);
  const path = place.experiment || place.workflow;
  const apply = (edit: object) =>
    change("design", path, () => ({ ...queryOf(place), change: edit }));
  const plan = view?.plan;
  const errors = errorsIn(view?.problems ?? []);
  return (
    <main className="page" key={path}>
      <div className="bar">
        <Choice
          label="Experiment"
          value={place.experiment}
          options={view?.files ?? []}
          none="The workflow's own experiment"
          onSet={(experiment) => go({ experiment, folder: undefined })}
        />
        <button onClick={() => setCreating(true)}>New experiment</button>
        <span className="spacer" />
        {errors.length > 0 && <span className="pill error clipped">{errors[0].message}</span>}
        <button className="primary" onClick={() => go({ screen: "Run", folder: undefined })}>
          Go on to run it
        </button>
      </div>
      <Problems problems={refused ?? view?.problems} />
      {plan?.has_unknown && (
        <button onClick={() => apply({ drop_unknown: true })}>
          Remove the names that the workflow no longer has
        </button>
      )}
      {plan && (
        <div className="designer">
          <div>
            <Factors plan={plan} apply={apply} />
            <Conditions plan={plan} apply={apply} />
          </div>
          <Settings plan={plan} doc={view.documents[0]} />
        </div>
      )}
      {isCreating && (
        <NewFile
          kind="eml"
          workflow={place.workflow}
          onClose={() => setCreating(false)}
          onCreated={(experiment) => go({ experiment, folder: undefined })}
        />
      )}
    </main>
  );
}

function rangeOf({ min, max }: Parameter) {
  if (min !== null && max !== null) return `${min} to ${max}`;
  if (min !== null) return `≥ ${min}`;
  if (max !== null) return `≤ ${max}`;
  return "";
}

/** Whether the conditions are given one by one, in the EML or in a table, and not by a design. */
const isByHand = (plan: Plan) => plan.is_listed || plan.design.type === "table";

function factorsHint(plan: Plan) {
  if (!plan.parameters.length) return "The workflow's actors have no parameters.";
  if (isByHand(plan)) return "The conditions are listed one by one, below.";
  return "Give several levels, with spaces between, to vary one. Give one value to hold it there.";
}

function levelsPlaceholder(plan: Plan, parameter: Parameter) {
  if (isByHand(plan) && plan.columns.includes(parameter.name)) return "as listed";
  if (!isByHand(plan) && parameter.varied) return "its whole range";
  return `default: ${parameter.default ?? "none"}`;
}

function replicationsPlaceholder(plan: Plan) {
  if (plan.is_open) return "until it stops";
  return plan.stochastic.length ? "30" : "1";
}

function Factors({ plan, apply }: Props) {
  const disabled = isByHand(plan);
  return (
    <section className="card">
      <h2>Factors</h2>
      <p className="soft">{factorsHint(plan)}</p>
      {plan.parameters.length > 0 && (
        <table className="factors">
          <Head names={["Vary", "Parameter", "Of", "Range", "Levels, or a value"]} />
          <tbody>
            {plan.parameters.map((parameter) => (
              <tr key={parameter.name} className={parameter.varied && !disabled ? "varied" : ""}>
                <td>
                  <Checkbox
                    label={`Vary ${parameter.name}`}
                    value={parameter.varied}
                    disabled={disabled || !parameter.may_vary}
                    onSet={(varied) => apply({ factor: { name: parameter.name, varied } })}
                  />
                </td>
                <td>
                  <b>{parameter.name}</b> <span className="soft">{typeset(parameter.unit)}</span>
                  <small>{parameter.description}</small>
                </td>
                <td>{parameter.actor}</td>
                <td className="soft">{rangeOf(parameter)}</td>
                <td>
                  <Text
                    label={`Levels of ${parameter.name}`}
                    value={disabled ? "" : parameter.levels}
                    placeholder={levelsPlaceholder(plan, parameter)}
                    disabled={disabled}
                    onSet={(levels) => apply({ factor: { name: parameter.name, levels } })}
                  />
                </td>
              </tr>
            ))}
          </tbody>
        </table>
      )}
    </section>
  );
}

function Conditions({ plan, apply }: Props) {
  const { design } = plan;
  const designAttribute = (name: "resolution" | "points" | "replications") => ({
    value: `${design[name] ?? ""}`,
    onSet: (value: string) => apply({ design: { [name]: value } }),
  });
  const unit = (name: string) => plan.parameters.find((parameter) => parameter.name === name)?.unit;
  return (
    <section className="card">
      <div className="bar">
        <h2>Conditions</h2>
        <span className="soft">
          {plural(plan.count, "condition")}
          {!plan.is_open && !plan.has_study && `, ${plural(plan.replications, "replication")}`}
        </span>
      </div>
      {isByHand(plan) ? (
        <p className="bar">
          <span className="soft">
            {design.uri ? `They are from ${design.uri}.` : "They are listed one by one."}
          </span>
          <button onClick={() => apply({ design: {} })}>Replace them with a design</button>
        </p>
      ) : (
        <div className="fields">
          <Labelled text="Design">
            <Choice
              label="Design"
              value={design.type}
              options={DESIGNS}
              disabled={!plan.parameters.some((parameter) => parameter.varied)}
              onSet={(type) => apply({ design: { type } })}
            />
          </Labelled>
          {design.type === "fractional-factorial" && (
            <Labelled text="Resolution">
              <Choice
                label="Resolution"
                options={["III", "IV", "V"]}
                none="usual: IV"
                {...designAttribute("resolution")}
              />
            </Labelled>
          )}
          {["latin-hypercube", "sobol"].includes(design.type) && (
            <Labelled text="Points">
              <Text label="Points" {...designAttribute("points")} />
            </Labelled>
          )}
          <Labelled text="Replications of each">
            <Text
              label="Replications of each"
              placeholder={replicationsPlaceholder(plan)}
              disabled={plan.is_open}
              {...designAttribute("replications")}
            />
          </Labelled>
        </div>
      )}
      <div className="scroll">
        <table className="conditions">
          <Head
            names={[
              "No.",
              ...plan.columns.map((name) => withUnit(name, unit(name))),
              "Replications",
              "",
            ]}
          />
          <tbody>
            {plan.conditions.map(({ no, levels, replications }) => (
              <tr key={no}>
                <td>{no}</td>
                {plan.columns.map((factor, index) => (
                  <td key={factor}>
                    <Text
                      label={`${factor} in condition ${no}`}
                      value={levels[index]}
                      onSet={(value) => apply({ cell: { no, factor, value } })}
                    />
                  </td>
                ))}
                <td>
                  <Text
                    label={`Replications of condition ${no}`}
                    value={plan.is_open ? "" : `${replications}`}
                    disabled={plan.is_open}
                    onSet={(value) => apply({ cell: { no, value } })}
                  />
                </td>
                <td className="pair">
                  <button className="plain" onClick={() => apply({ copy_of: no })}>
                    Copy
                  </button>
                  <button
                    className="plain"
                    disabled={plan.count < 2}
                    onClick={() => apply({ remove: no })}
                  >
                    Remove
                  </button>
                </td>
              </tr>
            ))}
          </tbody>
        </table>
      </div>
      {plan.count > plan.conditions.length && (
        <p className="soft">These are the first {count(plan.conditions.length)}.</p>
      )}
    </section>
  );
}
