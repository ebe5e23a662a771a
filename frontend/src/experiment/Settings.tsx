// The study to run, when to stop, and the random numbers.
import { Choice, Labelled, Text, type Option } from "../controls";
import type { Doc } from "../server";
import { edit } from "../store";
import { add, adjust, first, matching, remove, set, setText, type Tree } from "../tree";
import type { Plan } from "./experiment";

/** The <eml> element, if the file has one yet, and the way to change it. */
type Experiment = { tree?: Tree; alter: (change: (eml: Tree) => void) => void };
type Props = { plan: Plan; eml: Experiment };

export function Settings({ plan, doc }: { plan: Plan; doc: Doc }) {
  const eml: Experiment = {
    tree: doc.tree?.tag === "eml" ? doc.tree : first(doc.tree, "eml"),
    alter: (change) =>
      edit(doc.path, (root) =>
        root.tag === "eml" ? change(root) : adjust(root, "eml", {}, change),
      ),
  };
  return (
    <div className="settings">
      <Study plan={plan} eml={eml} />
      <RandomNumbers plan={plan} eml={eml} />
    </div>
  );
}

/** The choice of a study, with the fields that the server lists for it. */
function Study({ plan, eml }: Props) {
  const study = first(eml.tree, "study")?.attrs;
  const fields = plan.studies.find(({ type }) => type === study?.type)?.fields ?? [];
  const onStudy = (type: string) =>
    eml.alter((tree) => {
      remove(tree, (child) => child.tag === "study");
      if (!type) return;
      remove(tree, (child) => child.tag === "stopping");
      add(tree, "study", { type });
    });
  return (
    <section className="card">
      <h2>Study</h2>
      <Choice
        label="Study"
        value={study?.type}
        options={plan.studies.map(({ type, title }): Option => [type, title])}
        none="Estimate every condition"
        onSet={onStudy}
      />
      {study ? (
        <>
          {fields.map((field) => (
            <Attribute key={field.name} eml={eml} tag="study" {...field} />
          ))}
          <p className="soft">A study may choose its own conditions and replications.</p>
        </>
      ) : (
        <StoppingRule plan={plan} eml={eml} />
      )}
    </section>
  );
}

const StoppingRule = ({ plan, eml }: Props) => (
  <>
    <h3>In place of a fixed number of replications</h3>
    <Attribute
      eml={eml}
      tag="stopping"
      name="precision"
      label="Stop at this relative precision"
      placeholder="such as 0.02"
    />
    <Attribute
      eml={eml}
      tag="stopping"
      name="budget"
      label="Or after this time"
      placeholder="such as 10m"
    />
    {plan.is_open && (
      <Attribute
        eml={eml}
        tag="caching"
        name="response"
        label="Response"
        placeholder={`the first: ${plan.responses[0] ?? "none"}`}
        choices={plan.responses}
      />
    )}
  </>
);

const RandomNumbers = ({ plan, eml }: Props) => (
  <section className="card">
    <h2>Random numbers</h2>
    <div className="fields">
      <ElementText eml={eml} tag="global-seed" label="Seed" placeholder="0" />
      <ElementText eml={eml} tag="confidence" label="Confidence" placeholder="0.95" />
    </div>
    <Attribute
      eml={eml}
      tag="seeds"
      name="mode"
      label="Across conditions"
      placeholder="Common, for sharper comparisons"
      choices={[["independent", "Independent"]]}
    />
    {plan.stochastic.length > 1 && (
      <>
        <Attribute
          eml={eml}
          tag="caching"
          name="mode"
          label="Reuse of upstream results"
          placeholder="Plan it if there is a stopping rule"
          choices={[
            ["auto", "Plan it"],
            ["off", "Do not plan it"],
          ]}
        />
        {plan.stochastic.slice(0, -1).map((actor) => (
          <Fraction key={actor} plan={plan} eml={eml} actor={actor} />
        ))}
      </>
    )}
  </section>
);

/** The share of replications in which an upstream actor is run, rather than reused. */
function Fraction({ plan, eml, actor }: Props & { actor: string }) {
  const caching = first(eml.tree, "caching");
  const isPlanned = caching?.attrs.mode === "auto" || plan.is_open;
  const onSet = (value: string) =>
    eml.alter((tree) =>
      adjust(tree, "caching", {}, (parent) =>
        adjust(parent, "fraction", { actor }, (fraction) => set(fraction, { value })),
      ),
    );
  return (
    <Labelled text={`Share of replications that run ${actor}`}>
      <Text
        label={`Fraction of ${actor}`}
        value={matching(caching, "fraction", { actor })?.attrs.value}
        placeholder={isPlanned ? "planned" : "1"}
        onSet={onSet}
      />
    </Labelled>
  );
}

/** `tag` is the child of <eml> that a control edits. */
type ControlProps = { eml: Experiment; tag: string; label: string; placeholder: string };

/** A control for one attribute: a list if it has choices, and otherwise a text box. */
function Attribute(props: ControlProps & { name: string; choices?: Option[] | null }) {
  const { eml, tag, name, label, placeholder, choices } = props;
  const value = first(eml.tree, tag)?.attrs[name];
  const onSet = (text: string) =>
    eml.alter((tree) => adjust(tree, tag, {}, (child) => set(child, { [name]: text })));
  return (
    <Labelled text={label}>
      {choices ? (
        <Choice label={label} value={value} options={choices} none={placeholder} onSet={onSet} />
      ) : (
        <Text label={label} value={value} placeholder={placeholder} onSet={onSet} />
      )}
    </Labelled>
  );
}

/** A text box for the text of an element. */
const ElementText = ({ eml, tag, label, placeholder }: ControlProps) => (
  <Labelled text={label}>
    <Text
      label={label}
      value={first(eml.tree, tag)?.text}
      placeholder={placeholder}
      onSet={(text) => eml.alter((tree) => setText(tree, tag, text))}
    />
  </Labelled>
);
