import { useState } from "react";
import type { ScreenProps } from "../place";
import { Choice, Head, Labelled, Problems, Text, Tick } from "../controls";
import { count, errorsIn, plural, typeset, withUnit, type Option } from "../controls";
import { NewFile } from "../NewFile";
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

type Props = { plan: Plan; apply: (change: object) => void };

export function Designer({ place, go }: ScreenProps) {
  const { data: view, refused } = useExperiment(place);
  const [isCreating, setCreating] = useState(false);
  const path = place.experiment || place.workflow;
  const apply = (own: object) => change("design", path, () => ({ ...queryOf(place), change: own }));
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
          onMade={(experiment) => go({ experiment, folder: undefined })}
        />
      )}
    </main>
  );
}

const range = ({ min, max }: Parameter) =>
  min !== null && max !== null
    ? `${min} to ${max}`
    : min !== null
      ? `≥ ${min}`
      : max !== null
        ? `≤ ${max}`
        : "";

const isByHand = (plan: Plan) => plan.is_listed || plan.design.type === "table";

function Factors({ plan, apply }: Props) {
  const disabled = isByHand(plan);
  return (
    <section className="card">
      <h2>Factors</h2>
      <p className="soft">
        {!plan.parameters.length
          ? "The workflow's actors have no parameters."
          : disabled
            ? "The conditions are listed one by one, below."
            : "Give several levels, with spaces between, to vary one. Give one value to hold it there."}
      </p>
      {plan.parameters.length > 0 && (
        <table className="factors">
          <Head names={["Vary", "Parameter", "Of", "Range", "Levels, or a value"]} />
          <tbody>
            {plan.parameters.map(({ name, ...one }, place) => (
              <tr key={name} className={one.varied && !disabled ? "varied" : ""}>
                <td>
                  <Tick
                    label={`Vary ${name}`}
                    value={one.varied}
                    disabled={disabled || !one.may_vary}
                    onSet={(varied) => apply({ factor: { name, varied } })}
                  />
                </td>
                <td>
                  <b>{name}</b> <span className="soft">{typeset(one.unit)}</span>
                  <small>{one.description}</small>
                </td>
                <td>{one.actor}</td>
                <td className="soft">{range(plan.parameters[place])}</td>
                <td>
                  <Text
                    label={`Levels of ${name}`}
                    value={disabled ? "" : one.levels}
                    placeholder={
                      disabled && plan.columns.includes(name)
                        ? "as listed"
                        : one.varied && !disabled
                          ? "its whole range"
                          : `default: ${one.default ?? "none"}`
                    }
                    disabled={disabled}
                    onSet={(levels) => apply({ factor: { name, levels } })}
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
  const part = (name: "resolution" | "points" | "replications") => ({
    value: `${design[name] ?? ""}`,
    onSet: (value: string) => apply({ design: { [name]: value } }),
  });
  const unit = (name: string) => plan.parameters.find((one) => one.name === name)?.unit;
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
              disabled={!plan.parameters.some((one) => one.varied)}
              onSet={(type) => apply({ design: { type } })}
            />
          </Labelled>
          {design.type === "fractional-factorial" && (
            <Labelled text="Resolution">
              <Choice
                label="Resolution"
                options={["III", "IV", "V"]}
                none="usual: IV"
                {...part("resolution")}
              />
            </Labelled>
          )}
          {["latin-hypercube", "sobol"].includes(design.type) && (
            <Labelled text="Points">
              <Text label="Points" {...part("points")} />
            </Labelled>
          )}
          <Labelled text="Replications of each">
            <Text
              label="Replications of each"
              placeholder={plan.is_open ? "until it stops" : plan.stochastic.length ? "30" : "1"}
              disabled={plan.is_open}
              {...part("replications")}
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
                {plan.columns.map((factor, place) => (
                  <td key={factor}>
                    <Text
                      label={`${factor} in condition ${no}`}
                      value={levels[place]}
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
