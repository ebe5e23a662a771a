// The panel beside the canvas: the chosen actor or link, or else the workflow.
import { useState } from "react";
import { Choice, Labelled, Problems, Steps, Text } from "../controls";
import { typeset } from "../format";
import type { ScreenProps } from "../place";
import { call } from "../server";
import { act, edit, useView } from "../store";
import { adjust, first, matching, set, setText, type Tree } from "../tree";
import { offerOf } from "./Palette";
import {
  COLUMN_WIDTH,
  problemsAbout,
  addActor,
  address,
  connect,
  removeAll,
  rename,
} from "./workflow";
import type { Actor, Entry, Link, View } from "./workflow";

type Props = ScreenProps & { view: View; editDiagram: (alter: (tree: Tree) => void) => void };

export const Inspector = ({ actor, link, ...props }: Props & { actor?: Actor; link?: Link }) => (
  <aside className="inspector">
    {actor && <ActorPanel key={actor.name} {...props} actor={actor} />}
    {!actor && link && <LinkPanel {...props} link={link} />}
    {!actor && !link && <WorkflowPanel {...props} />}
  </aside>
);

function WorkflowPanel({ view, place, editDiagram }: Props) {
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
      {view.actors.length > 0 && (
        <>
          <h3>Problems</h3>
          <Problems problems={view.problems} />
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

const LinkPanel = ({ view, link, go, editDiagram }: Props & { link: Link }) => (
  <>
    <h2>
      {link.from} → {link.to}
    </h2>
    <Problems problems={problemsAbout(view, link.id)} />
    <Steps steps={link.steps} />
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
  const onVersion = (version: string) =>
    edit(place.workflow, (tree) => set(matching(tree, "actor", { name: actor.name }), { version }));
  const onUpdate = async () => {
    const query = { workflow: place.workflow, path: actor.original, name: actor.entry!.name };
    const entry = await act(() => call<Entry>("register", query));
    if (entry) onVersion(entry.version);
  };
  const onRename = (name: string) =>
    edit(place.workflow, (tree) => {
      if (!/^[\p{L}\p{N}_][\p{L}\p{N}_ -]*$/u.test(name))
        throw "An actor's name has letters, digits, spaces, - and _";
      if (name !== actor.name && matching(tree, "actor", { name })) throw `${name} is taken`;
      rename(tree, actor.name, name);
    });
  return (
    <>
      <h2>{actor.title || actor.name}</h2>
      <p className="soft">{actor.description}</p>
      <Problems problems={problemsAbout(view, actor.id)} />
      {actor.original && (
        <button className="primary" onClick={onUpdate}>
          Register the changes, and use them
        </button>
      )}
      <Labelled text="Name here" hint="A new name gives it new random numbers.">
        <Text label="Actor name" value={actor.name} onSet={onRename} />
      </Labelled>
      {actor.entry && (
        <Labelled
          text={`Version of ${actor.entry.name}`}
          hint="A registered copy, which never changes."
        >
          <Choice
            label="Version"
            value={actor.entry.version}
            options={actor.versions}
            onSet={onVersion}
          />
        </Labelled>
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
      {actor.file && (
        <>
          <button onClick={() => go({ screen: "Files", file: actor.file! })}>Edit its SADL</button>
          <Register workflow={place.workflow} path={actor.file} what="actor" />
        </>
      )}
      <button onClick={() => editDiagram((tree) => removeAll(tree, [actor.name], []))}>
        Remove the actor
      </button>
    </>
  );
}

type Feeder = Entry & { port: string; fit: string; fields: Record<string, string> };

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
        other.name !== actor.name && other.entry?.name === name && other.entry.version === version,
    );
  const linkFrom = (feeder: Feeder) =>
    editDiagram((tree) => {
      const position = { x: actor.x - COLUMN_WIDTH, y: actor.y + 20 };
      const source = onCanvas(feeder)?.name ?? addActor(tree, offerOf(feeder), position);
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
