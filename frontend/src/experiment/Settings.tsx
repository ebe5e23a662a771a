// The study to run, when to stop, the uncertain inputs and the random numbers.
import { Choice, type Option } from "../controls";
import { Field, Suggest, useSlots } from "../forms/Control";
import { childAt, isSet, section, type Cursor } from "../forms/cursor";
import { Form, Nested } from "../forms/Form";
import type { Slot } from "../forms/schema";
import { add, adjust, remove } from "../tree";
import type { Plan } from "./experiment";

type Props = { plan: Plan; eml: Cursor };

/** The fields of an experiment that have controls elsewhere on the screen, or need none. */
const ELSEWHERE = [
  ...["submodels", "factors", "conditions", "design", "uncertain", "correlations", "sampling"],
  ...["seeds", "caching", "stopping", "study", "archive", "seed", "confidence"],
];

export function Settings({ plan, eml }: Props) {
  const slots = useSlots("eml.Eml");
  const uncertain = plan.parameters.filter(({ distribution, varied }) => distribution && !varied);
  const hasDraws = eml.tree?.children.some(({ tag }) => ["sampling", "correlation"].includes(tag));
  return (
    <div className="settings">
      <Study plan={plan} eml={eml} />
      {(uncertain.length > 0 || hasDraws) && (
        <section className="card" aria-label="Uncertain inputs">
          <h2>Uncertain inputs</h2>
          <p className="soft">Each is drawn afresh in every replication.</p>
          <Form at={section(eml, "sampling")} model="eml.Sampling" main={["method"]} />
          <Suggest parameters={uncertain.map(({ name }) => name)}>
            <Nested slot={slots.correlations} at={eml} />
          </Suggest>
        </section>
      )}
      <section className="card" aria-label="Random numbers">
        <h2>Random numbers</h2>
        <div className="grid paired">
          <Field slot={slots.seed} at={eml} />
          <Field slot={slots.confidence} at={eml} />
        </div>
        <Form at={section(eml, "seeds")} model="eml.Seeds" more="Given seeds" />
        <Form
          at={section(eml, "caching")}
          model="eml.Caching"
          main={plan.suggestions.actors.length > 1 ? ["mode", "fractions"] : []}
          except={["response"]}
          more="Reuse of results"
        />
        <Form at={eml} model="eml.Eml" except={ELSEWHERE} main={[]} more="Other settings" />
      </section>
    </div>
  );
}

/** The choice of a study, with the fields that the server lists for it. */
function Study({ plan, eml }: Props) {
  const element = childAt(eml, { name: "study" }, 0);
  const study = plan.studies.find(({ type }) => type === element.tree?.attrs.type);
  const stopping = section(eml, "stopping");
  const { rarest } = useSlots("eml.Stopping");
  const { response } = useSlots("eml.Caching");
  const method = element.tree?.attrs.method ?? study?.fields[0]?.default;
  // One that is set stays in view, since the study would refuse it.
  const isForMethod = (slot: Slot) =>
    !slot.method || slot.method === method || isSet(element, slot);
  const onStudy = (type: string) =>
    eml.alter((tree) => {
      remove(tree, (child) => child.tag === "study");
      if (!type) return;
      // A study decides for itself when to stop.
      adjust(tree, "stopping", {}, (rule) => {
        rule.attrs = rule.attrs.rarest ? { rarest: rule.attrs.rarest } : {};
      });
      add(tree, "study", { type });
    });
  return (
    <section className="card" aria-label="Question">
      <h2>Study</h2>
      <Choice
        label="Study"
        value={element.tree?.attrs.type}
        options={plan.studies.map(({ type, title }): Option => [type, title])}
        none="Estimate every condition"
        onSet={onStudy}
      />
      {study ? (
        <>
          {!study.summary.startsWith(study.title) && <p className="soft">{study.summary}</p>}
          <Form key={study.type} at={element} model={study.fields.filter(isForMethod)} />
          {(study.takes_rarest || isSet(stopping, rarest)) && <Field slot={rarest} at={stopping} />}
        </>
      ) : (
        <>
          <h3>In place of a fixed number of replications</h3>
          {plan.is_open && <Field slot={response} at={section(eml, "caching")} />}
          <Form at={stopping} model="eml.Stopping" />
        </>
      )}
    </section>
  );
}
