// The panel beside the canvas: the chosen actor, loop or link, or else the workflow.
import { useState } from "react";
import { Checkbox, Labelled, Steps, Text } from "../controls";
import { typeset } from "../format";
import { Field, Suggest, useSlots } from "../forms/Control";
import { rootOf, type Cursor } from "../forms/cursor";
import { Form } from "../forms/Form";
import type { ScreenProps } from "../place";
import { Problems } from "../Problems";
import type { Activity } from "../runs/progress";
import { call } from "../server";
import { act, edit, useView } from "../store";
import { adjust, all, first, matching, set, setText, type Tree } from "../tree";
import { COLUMN_WIDTH, freePlace } from "./layout";
import { dropEmptyLoops, enclose, removeLoop } from "./loops";
import { offerOf } from "./Palette";
import { Version } from "./Version";
import { addActor, address, connect, initialSources, outputsOf } from "./workflow";
import { problemsAbout, removeAll, rename } from "./workflow";
import type { Actor, Entry, Link, View } from "./workflow";

type Props = ScreenProps & {
  view: View;
  activity: Record<string, Activity>;
  editDiagram: (alter: (tree: Tree) => void) => void;
  show: (element: number) => void;
};

export function Inspector(props: Props & { actor?: Actor; loop?: string; link?: Link }) {
  const { actor, loop, link, ...shared } = props;
  const panel = () => {
    if (actor) return <ActorPanel key={actor.name} {...shared} actor={actor} />;
    if (loop) return <LoopPanel key={loop} {...shared} name={loop} />;
    return link ? <LinkPanel {...shared} link={link} /> : <WorkflowPanel {...shared} />;
  };
  return <aside className="inspector">{panel()}</aside>;
}

/** Points at the child of the workflow that has this tag and these attributes. */
const elementOf = (view: View, tag: string, attrs: Record<string, string>): Cursor => ({
  tree: matching(view.documents[0].tree, tag, attrs),
  alter: (change) => edit(view.documents[0].path, (tree) => change(matching(tree, tag, attrs)!)),
});

function WorkflowPanel({ view, place, editDiagram, show }: Props) {
  const tree = view.documents[0].tree!;
  const brokenLinks = view.links.filter(
    (link) => link.source_port === null || link.target_port === null,
  );
  return (
    <>
      <h2>Workflow</h2>
      <Labelled text="Name">
        <Text
          label="Workflow name"
          value={tree.attrs.name}
          onSet={(name) => name && edit(place.workflow, (root) => set(root, { name }))}
        />
      </Labelled>
      <Labelled text="The question that it answers">
        <Text
          label="Description"
          value={first(tree, "description")?.text.replace(/\s+/g, " ")}
          onSet={(text) => edit(place.workflow, (root) => setText(root, "description", text))}
        />
      </Labelled>
      <Form
        at={rootOf(view.documents[0])}
        model="workflow.Workflow"
        except={["name", "description", "loops", "members", "links", "responses", "series", "eml"]}
        main={[]}
      />
      {view.actors.length > 0 && (
        <>
          <h3>Problems</h3>
          <Problems problems={view.problems} onShow={show} />
          {!view.problems.length && <p className="soft">There are none.</p>}
          {brokenLinks.map((link) => (
            <button
              key={link.id}
              onClick={() => editDiagram((root) => removeAll(root, [], [link]))}
            >
              Remove the link from {link.from} to {link.to}
            </button>
          ))}
          <Register workflow={place.workflow} path={place.workflow} what="workflow" />
        </>
      )}
    </>
  );
}

function LoopPanel({ view, name, activity, editDiagram }: Props & { name: string }) {
  const loop = elementOf(view, "loop", { name });
  if (!loop.tree) return null;
  const members = view.actors.filter((actor) => actor.loop === name);
  const candidates = view.actors.filter((actor) => actor.kind !== "dataset");
  const onMember = (actor: string, isIn: boolean) =>
    editDiagram((tree) => {
      set(matching(tree, "actor", { name: actor }), { loop: isIn ? name : "" });
      dropEmptyLoops(tree);
    });
  return (
    <>
      <h2>Loop</h2>
      <p className="soft">Its actors run once in each period, and can feed back on each other.</p>
      <Problems problems={problemsAbout(view, loop.tree.id!)} />
      {activity[name]?.reason && <Problems problems={[{ message: activity[name].reason }]} />}
      <Labelled text="Name">
        <Text
          label="Loop name"
          value={name}
          onSet={(newName) => editDiagram((tree) => rename(tree, "loop", name, newName))}
        />
      </Labelled>
      <Suggest outputs={outputsOf(members)}>
        <Form
          at={loop}
          model="workflow.Loop"
          except={["name"]}
          main={["periods", "converge", "until"]}
        />
      </Suggest>
      <h3>Its actors</h3>
      {candidates.map((actor) => (
        <label key={actor.name} className="tick close">
          <Checkbox
            label={`${actor.name} is in ${name}`}
            value={actor.loop === name}
            onSet={(isIn) => onMember(actor.name, isIn)}
          />
          {actor.name}
        </label>
      ))}
      <hr />
      <button onClick={() => editDiagram((tree) => removeLoop(tree, name))}>Remove the loop</button>
    </>
  );
}

/** The settings of a link that ends in a loop. Any other link has none. */
export function LinkInLoop({ view, link }: { view: View; link: Link }) {
  const { lag, initial, slice } = useSlots("workflow.Link");
  const at = elementOf(view, "link", { to: link.to });
  const [source, target] = [link.source, link.target].map((name) =>
    view.actors.find((actor) => actor.name === name),
  );
  const isInside = !!target?.loop && source?.loop === target.loop;
  const isEntering = !!target?.loop && !!source && !isInside;
  const slots = [lag, initial, slice].filter(
    (slot) => slot.name in (at.tree?.attrs ?? {}) || (slot === slice ? isEntering : isInside),
  );
  const fields = source?.outputs.find((port) => port.name === link.source_port)?.fields ?? [];
  if (!slots.length) return null;
  return (
    <Suggest sources={initialSources(view, [])} fields={fields.map((field) => field.name)}>
      <div className="grid">
        {slots.map((slot) => (
          <Field key={slot.field} slot={slot} at={at} />
        ))}
      </div>
    </Suggest>
  );
}

const LinkPanel = ({ view, link, go, editDiagram }: Props & { link: Link }) => (
  <>
    <h2>
      {link.from} → {link.to}
    </h2>
    <Problems problems={problemsAbout(view, link.id)} />
    <Steps steps={link.steps} />
    <LinkInLoop view={view} link={link} />
    <button className="primary" onClick={() => go({ screen: "Mapping", port: link.to })}>
      Edit the mapping
    </button>
    <button onClick={() => editDiagram((tree) => removeAll(tree, [], [link]))}>
      Remove the link
    </button>
  </>
);

function ActorPanel({ actor, ...props }: Props & { actor: Actor }) {
  const { view, place, go, editDiagram } = props;
  const [portToFeed, setPortToFeed] = useState<string>();
  const { loop } = useSlots("workflow.Member");
  const loops = all(view.documents[0].tree, "loop").map(({ attrs }) => attrs.name);
  const reason = props.activity[actor.name]?.reason;
  const onRename = (name: string) =>
    edit(place.workflow, (tree) => rename(tree, "actor", actor.name, name));
  const onRemove = () =>
    editDiagram((tree) => {
      removeAll(tree, [actor.name], []);
      dropEmptyLoops(tree);
    });
  return (
    <>
      <h2>{actor.title || actor.name}</h2>
      <p className="soft">{actor.description}</p>
      <Problems problems={problemsAbout(view, actor.id)} />
      {reason && (
        <>
          <Problems problems={[{ message: reason }]} />
          <button onClick={() => go({ screen: "Run", folder: undefined })}>
            See the failed run
          </button>
        </>
      )}
      {actor.kind !== "workflow" && (
        <button className="primary" onClick={() => go({ screen: "Actors", actor: actor.name })}>
          Configure it
        </button>
      )}
      <Labelled text="Name here" hint="A new name gives it new random numbers.">
        <Text label="Actor name" value={actor.name} onSet={onRename} />
      </Labelled>
      <Version actor={actor} workflow={place.workflow} />
      {(actor.loop || (loops.length > 0 && actor.kind !== "dataset")) && (
        <Suggest loops={loops}>
          <Field slot={loop} at={elementOf(view, "actor", { name: actor.name })} />
        </Suggest>
      )}
      {actor.inputs.length > 0 && <h3>Inputs</h3>}
      {actor.inputs.map((port) => (
        <div key={port.name} className="described">
          <b>{port.name}</b> {typeset(port.summary)}
          {port.is_data && portToFeed !== port.name && (
            <button className="plain" onClick={() => setPortToFeed(port.name)}>
              What can feed this?
            </button>
          )}
          {portToFeed === port.name && <Feeders {...props} actor={actor} port={port.name} />}
        </div>
      ))}
      {actor.outputs.length > 0 && <h3>Outputs</h3>}
      {actor.outputs.map((port) => (
        <div key={port.name} className="described">
          <b>{port.name}</b> {typeset(port.summary)}
          {actor.has_rules && (
            <button
              className="plain"
              onClick={() => go({ screen: "Mapping", port: address(actor.name, port.name) })}
            >
              Edit the mapping
            </button>
          )}
        </div>
      ))}
      <hr />
      {actor.file && <Register workflow={place.workflow} path={actor.file} what="actor" />}
      {!actor.loop && actor.kind !== "dataset" && (
        <button onClick={() => editDiagram((tree) => enclose(tree, [actor.name]))}>
          Put it in a new loop
        </button>
      )}
      <button onClick={onRemove}>Remove the actor</button>
    </>
  );
}

type Feeder = Entry & {
  port: string;
  fit: string;
  fields: Record<string, string>;
  sadl: string | null;
};

/** The registered outputs that can feed an input, each with a button that links it. */
function Feeders({
  view,
  place,
  editDiagram,
  actor,
  port,
}: Props & { actor: Actor; port: string }) {
  const query = { workflow: place.workflow, port: address(actor.name, port) };
  const { data, refused } = useView<{ entries: Feeder[] }>("feeders", query);
  const onCanvas = ({ name, version }: Feeder) =>
    view.actors.find(
      (other) =>
        other.name !== actor.name &&
        other.registered?.name === name &&
        (other.entry?.version ?? version) === version,
    );
  const linkFrom = (feeder: Feeder) =>
    editDiagram((tree) => {
      const position = freePlace({ x: actor.x - COLUMN_WIDTH, y: actor.y }, view.actors);
      const offer = feeder.sadl ? { name: feeder.name, sadl: feeder.sadl } : offerOf(feeder);
      const source = onCanvas(feeder)?.name ?? addActor(tree, offer, position);
      const link = connect(tree, view, address(source, feeder.port), actor.name, port);
      for (const [name, from] of Object.entries(feeder.fields))
        adjust(link, "field", { name }, (rule) => set(rule, { from }));
    });
  return (
    <ul className="feeders" aria-label="What can feed it">
      <Problems problems={refused} />
      {data?.entries.map((feeder) => (
        <li key={feeder.name + feeder.port}>
          <span>
            <b>{address(feeder.name, feeder.port)}</b> {feeder.fit}
            {Object.entries(feeder.fields).map(([name, from]) => `; ${name} from ${from}`)}
          </span>
          <button onClick={() => linkFrom(feeder)}>{onCanvas(feeder) ? "Link" : "Add"}</button>
        </li>
      ))}
      {data && !data.entries.length && <li>Nothing in the repository can.</li>}
    </ul>
  );
}

/** A button that adds a file to the repository. */
function Register({ what, ...query }: { workflow: string; path: string; what: string }) {
  const [entry, setEntry] = useState<Entry & { warnings: string[] }>();
  return (
    <>
      <button onClick={() => act(async () => setEntry(await call("register", query)))}>
        Add this {what} to the repository
      </button>
      {entry && (
        <p className="soft">
          It is there as {entry.name}, version {entry.version}. {entry.warnings.join(". ")}
        </p>
      )}
    </>
  );
}
