// The Actors screen: the forms of one actor, beside its problems and its real output.
import { Version } from "../canvas/Version";
import { address, problemsAbout, worstSeverity } from "../canvas/workflow";
import type { Actor, View as Workflow } from "../canvas/workflow";
import { Empty } from "../controls";
import { relativeTo } from "../format";
import { Suggest, useSlots } from "../forms/Control";
import { isSet, rootOf, section, type Cursor } from "../forms/cursor";
import { Form, Nested } from "../forms/Form";
import type { ScreenProps } from "../place";
import { Problems } from "../Problems";
import type { Doc, Problem } from "../server";
import { useView } from "../store";
import { first } from "../tree";
import { Outputs } from "./Outputs";
import { Layout, Ports } from "./Ports";

/** The first document is the actor's own. `port_files` has the paths of those that its ports name. */
type View = { documents: Doc[]; port_files: Record<string, string>; problems: Problem[] };

export function Actors(screen: ScreenProps) {
  const { place, go } = screen;
  const { data: canvas, refused } = useView<Workflow>("canvas", { workflow: place.workflow });
  if (!canvas) return <Problems problems={refused} />;
  const actor = canvas.actors.find(({ name }) => name === place.actor) ?? canvas.actors[0];
  if (!actor)
    return (
      <Empty title="This workflow has no actor yet">
        <button className="primary" onClick={() => go({ screen: "Workflow" })}>
          Add one on the canvas
        </button>
      </Empty>
    );
  return (
    <main className="actors">
      <aside className="list">
        <h3>Actors</h3>
        {canvas.actors.map(({ id, name }) => (
          <button key={name} aria-current={name === actor.name} onClick={() => go({ actor: name })}>
            {name} <i className={`dot ${worstSeverity(problemsAbout(canvas, id))}`} />
          </button>
        ))}
      </aside>
      <Editor key={actor.name} {...screen} actor={actor} />
    </main>
  );
}

function Editor({ actor, ...screen }: ScreenProps & { actor: Actor }) {
  const { place, project } = screen;
  const query = { workflow: place.workflow, name: actor.name };
  const { data: view, refused } = useView<View>("actor", query);
  if (!view) return <Problems problems={refused} />;
  const [doc] = view.documents;
  const portFile = (stated: string) =>
    view.documents.find(({ path }) => path === view.port_files[stated]);
  return (
    <>
      <div className="forms">
        <div className="bar">
          <h1>{actor.name}</h1>
          <span className="soft">{actor.kind}</span>
          <span className="spacer" />
          {doc && (
            <span className="soft">Saved in {doc.path}, for every workflow that uses it</span>
          )}
        </div>
        {doc?.tree?.tag === "actor" ? (
          <Suggest files={project.other.map((file) => relativeTo(doc.path, file))}>
            <Description {...screen} actor={actor} at={rootOf(doc)} portFile={portFile} />
          </Suggest>
        ) : (
          <section className="card registered">
            <Unavailable {...screen} actor={actor} doc={doc} />
          </section>
        )}
      </div>
      <aside className="beside">
        <Problems problems={view.problems} />
        <Outputs {...query} />
      </aside>
    </>
  );
}

/** Says why an actor has no forms, and offers the way to get them. */
function Unavailable({ actor, doc, place, go }: ScreenProps & { actor: Actor; doc?: Doc }) {
  if (doc)
    return (
      <>
        <p>Its file is damaged, so it has no forms.</p>
        <button onClick={() => go({ screen: "Files", file: doc.path })}>Edit its text</button>
      </>
    );
  if (!actor.entry) return <p>Its file is not in this project's folder.</p>;
  return (
    <>
      <p>
        This is version {actor.entry.version} of {actor.entry.name} in the repository, and a
        registered version never changes.
      </p>
      <Version actor={actor} workflow={place.workflow} />
    </>
  );
}

type DescriptionProps = ScreenProps & {
  actor: Actor;
  at: Cursor;
  portFile: (stated: string) => Doc | undefined;
};

function Description({ actor, at, portFile, go }: DescriptionProps) {
  const type = at.tree!.attrs.actor_type?.toLowerCase();
  const ofLayouts = Object.keys(useSlots("sadl.Port")).filter(
    (field) => !["name", "description"].includes(field),
  );
  const ofRules = Object.keys(useSlots("workflow.Link"));
  const elsewhere = [...ofLayouts, ...ofRules, "inputs", "outputs", "execution"];
  const ofModels = ["simulation_type", "random", "statistics"];
  const runs = type === "model" || !!first(at.tree, "execution");
  return (
    <>
      <section className="card" aria-label="About it">
        <Form
          at={at}
          model="sadl.Actor"
          except={[...elsewhere, "actor_type", ...(type === "model" ? [] : ofModels)]}
          main={["name", "description", "simulation_type"]}
        />
      </section>
      {runs && <Execution at={section(at, "execution")} />}
      {actor.has_rules && (
        <section className="card">
          <h2>Rules</h2>
          {actor.outputs.map(({ name }) => (
            <button
              key={name}
              onClick={() => go({ screen: "Mapping", port: address(actor.name, name) })}
            >
              Edit the mapping to {name}
            </button>
          ))}
        </section>
      )}
      {type === "data" ? (
        <section className="card" aria-label="Its data">
          <h2>Its data</h2>
          <Layout at={at} of={actor.name} main={[]} hasFormat />
        </section>
      ) : (
        <Ports at={at} portFile={portFile} hasFiles={runs && isCommand(section(at, "execution"))} />
      )}
    </>
  );
}

/** Whether an execution is a program's. One that does not say yet is taken for that. */
const isCommand = ({ tree }: Cursor) => !!first(tree, "command") || !tree?.children.length;

function Execution({ at }: { at: Cursor }) {
  // What it runs comes before the limits on running it.
  const { commands, python, fmu } = useSlots("sadl.Execution");
  const programs = isCommand(at) ? [commands] : [python, fmu].filter((slot) => isSet(at, slot));
  return (
    <>
      <section className="card" aria-label="How it runs">
        <h2>How it runs</h2>
        {isCommand(at) && (
          <p className="soft">
            In a command, @name stands for a parameter, and EXEC_DIR for the actor's folder.
          </p>
        )}
        {programs.map((slot) => (
          <Nested key={slot.field} slot={slot} at={at} />
        ))}
        <Form
          at={at}
          model="sadl.Execution"
          except={["success", ...programs.map(({ field }) => field)]}
        />
      </section>
      {(isCommand(at) || first(at.tree, "success")) && (
        <section className="card" aria-label="Success rules">
          <h2>Success rules</h2>
          <Form at={section(at, "success")} model="sadl.Success" />
        </section>
      )}
    </>
  );
}
