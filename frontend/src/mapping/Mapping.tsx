// The Mapping screen, which edits the rules of a link or of a mapper actor.
import { LinkInLoop } from "../canvas/Inspector";
import { address, type View as Workflow } from "../canvas/workflow";
import { Choice, Empty, Steps } from "../controls";
import { relativeTo } from "../format";
import { Suggest, useSlots } from "../forms/Control";
import { Form } from "../forms/Form";
import type { ScreenProps } from "../place";
import { Problems } from "../Problems";
import { edit, useView } from "../store";
import { matching, type Tree } from "../tree";
import { Correspondences } from "./Correspondences";
import { Preview } from "./Preview";
import type { Rules, View } from "./view";

const POLICIES = ["partial", "boundary", "gaps", "duplicates", "origin", "end"];
/** The fields of a link that are no rules, or that other controls ask for. */
const ELSEWHERE = ["source", "target", "lag", "initial", "slice", "field_rules"];

/** Returns the port and the title of each link, and of each output of a mapper actor. */
function mappingsOf(canvas: Workflow) {
  const mappings: [port: string, title: string][] = [];
  for (const link of canvas.links) mappings.push([link.to, `${link.from} → ${link.to}`]);
  for (const { name, outputs } of canvas.actors.filter((actor) => actor.has_rules))
    for (const port of outputs)
      mappings.push([address(name, port.name), `${name} → its output ${port.name}`]);
  return mappings;
}

export function Mapping({ place, go, project }: ScreenProps) {
  const { workflow } = place;
  const { data: canvas } = useView<Workflow>("canvas", { workflow });
  const options = canvas ? mappingsOf(canvas) : [];
  const ports = options.map(([port]) => port);
  const port = ports.find((port) => port === place.port) ?? ports[0];
  const { data: view, refused } = useView<View>("mapping", port ? { workflow, port } : null);
  if (!canvas) return null;
  if (!canvas.documents[0].tree)
    return (
      <main className="page">
        <Problems problems={canvas.problems} />
      </main>
    );
  if (!port)
    return (
      <Empty title="There is no link to map">
        <p>On the canvas, drag from an actor's output to another's input.</p>
      </Empty>
    );

  const doc = view?.documents[0];
  const rulesIn = (root?: Tree | null) =>
    view?.is_link ? matching(root, "link", { to: port }) : (root ?? undefined);
  const rules: Rules = {
    tree: rulesIn(doc?.tree),
    alter: (change) => edit(doc!.path, (root) => change(rulesIn(root)!)),
  };
  const link = canvas.links.find(({ to }) => to === port);
  return (
    <main className="page" key={port}>
      <div className="bar">
        <Choice label="Mapping" value={port} options={options} onSet={(port) => go({ port })} />
        {view && !view.is_link && (
          <span className="soft">
            {doc
              ? `Saved in ${doc.path}, for every workflow that uses it.`
              : "It is registered, and cannot be changed."}
          </span>
        )}
      </div>
      <Problems problems={refused} />
      {view && (
        <Suggest
          fields={view.sources.flatMap((source) => source.keys)}
          targets={view.target.fields.map((field) => field.name)}
          inputs={view.is_link ? [] : view.sources.map((source) => source.name)}
          files={project.other.map((file) => relativeTo(doc?.path ?? "", file))}
        >
          <section className="card">
            <Correspondences view={view} rules={rules} />
            <Problems problems={view.problems} />
            {link && <LinkInLoop view={canvas} link={link} />}
          </section>
          {rules.tree && <WholeMapping view={view} rules={rules} />}
          <section className="card">
            <h2>What it does</h2>
            <Steps steps={view.steps} />
            {!view.steps.length && (
              <p className="soft">
                {view.problems.length
                  ? "Nothing yet: see the problems above."
                  : "The data passes as it is."}
              </p>
            )}
            <Preview workflow={workflow} port={port} />
          </section>
        </Suggest>
      )}
    </main>
  );
}

/** The rules that apply to the whole mapping, rather than to one field. */
function WholeMapping({ view, rules }: { view: View; rules: Rules }) {
  const slots = Object.values(useSlots("workflow.Link")).filter(
    ({ field }) => !ELSEWHERE.includes(field),
  );
  const inTime = view.target.time && view.sources.some((source) => source.time);
  const ofSeveral = view.sources.length > 1 ? ["joins", "union"] : [];
  return (
    <div className="halves even">
      <section className="card" aria-label="Rows and regions">
        <h2>Rows and regions</h2>
        <Form
          at={rules}
          model={slots.filter((slot) => slot.model)}
          main={[...ofSeveral, "filters", "group", "pivot", "unpivot", "regions", "sql"]}
        />
      </section>
      <section className="card" aria-label="Time">
        <h2>Time</h2>
        {!inTime && <p className="soft">There are no two series to align.</p>}
        <Form
          at={rules}
          model={slots.filter((slot) => !slot.model)}
          main={inTime ? POLICIES : []}
        />
      </section>
    </div>
  );
}
