// The Experiment screen: the factors, the conditions and the settings.
import { useState } from "react";
import { Choice, Head, Labelled, Text, errorsIn, type Option } from "../controls";
import { count, plural, relativeTo, withUnit } from "../format";
import { Suggest } from "../forms/Control";
import { rootOf, section, type Cursor } from "../forms/cursor";
import { Form } from "../forms/Form";
import { NewFile } from "../NewFile";
import type { ScreenProps } from "../place";
import { Problems } from "../Problems";
import { change } from "../store";
import { add, first, remove } from "../tree";
import { isByHand, queryOf, useExperiment, type Plan } from "./experiment";
import { Factors } from "./Factors";
import { Settings } from "./Settings";

const DESIGNS: Option[] = [
  ["full-factorial", "Full factorial"],
  ["fractional-factorial", "Fractional factorial"],
  ["plackett-burman", "Plackett-Burman"],
  ["latin-hypercube", "Latin hypercube"],
  ["sobol", "Sobol sequence"],
  ["table", "From a table"],
];

/** `apply` sends the server one `Change` of studio/design_edits.py. */
type Props = { plan: Plan; apply: (change: object) => void };

export function Designer({ place, go, project }: ScreenProps) {
  const { data: view, refused } = useExperiment(place);
  const [isCreating, setCreating] = useState(false);
  const path = place.experiment || place.workflow;
  const apply = (edit: object) =>
    change("design", path, () => ({ ...queryOf(place), change: edit }));
  const plan = view?.plan;
  const root = view && rootOf(view.documents[0]);
  const eml = root && (root.tree?.tag === "eml" ? root : section(root, "eml"));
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
        {errors.length > 0 && (
          <span className="pill error clipped">{errors[0].plain?.message}</span>
        )}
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
      {plan && eml && (
        <Suggest {...plan.suggestions} files={project.other.map((file) => relativeTo(path, file))}>
          <div className="designer">
            <div>
              <Factors
                plan={plan}
                apply={apply}
                onActor={(actor) => go({ screen: "Actors", actor })}
              />
              {plan.ignores_design ? (
                <p className="card soft">
                  This study chooses its own conditions. A number that you vary ranges from its
                  lowest level to its highest, or over its distribution.
                </p>
              ) : (
                <Conditions plan={plan} apply={apply} eml={eml} />
              )}
            </div>
            <Settings plan={plan} eml={eml} />
          </div>
        </Suggest>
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

function replicationsPlaceholder(plan: Plan) {
  if (plan.is_open) return "until it stops";
  return plan.suggestions.actors.length ? "30" : "1";
}

function Conditions({ plan, apply, eml }: Props & { eml: Cursor }) {
  const { design } = plan;
  const designAttribute = (name: "resolution" | "points" | "replications") => ({
    value: `${design[name] ?? ""}`,
    onSet: (value: string) => apply({ design: { [name]: value } }),
  });
  const onDesign = (type: string) => {
    if (type !== "table") return apply({ design: { type } });
    eml.alter((tree) => {
      const { replications } = first(tree, "design")?.attrs ?? {};
      remove(tree, ({ tag }) => tag === "design" || tag === "experiments");
      add(tree, "design", { type, replications });
    });
  };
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
      {plan.has_study && (
        <p className="soft">The study may choose other conditions within these ranges.</p>
      )}
      {design.type === "table" && (
        <Form
          at={section(eml, "design")}
          model="eml.Design"
          except={["type", "resolution", "points", "factors"]}
          main={["uri", "replications"]}
        />
      )}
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
            <Choice label="Design" value={design.type} options={DESIGNS} onSet={onDesign} />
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
      <div className="scroll limited">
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
