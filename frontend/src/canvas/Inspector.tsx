// The panel beside the canvas: the chosen actor or link, or else the workflow.
import { useState } from "react";
import type { ScreenProps } from "../place";
import { Choice, Labelled, Problems, Steps, Text, typeset } from "../controls";
import { call } from "../server";
import { act, edit, useView } from "../store";
import { adjust, first, matching, set, setText, type Tree } from "../tree";
import { offerOf } from "./Palette";
import { about, addActor, address, connect, removeAll, rename } from "./workflow";
import type { Actor, Entry, Link, View } from "./workflow";

type Props = ScreenProps & { view: View; arrange: (alter: (tree: Tree) => void) => void };

export const Inspector = ({ actor, link, ...props }: Props & { actor?: Actor; link?: Link }) => (
  <aside className="inspector">
    {actor ? (
      <OfActor key={actor.name} {...props} actor={actor} />
    ) : link ? (
      <OfLink {...props} link={link} />
    ) : (
      <OfWorkflow {...props} />
    )}
  </aside>
);

function OfWorkflow({ view, place, arrange }: Props) {
  const tree = view.documents[0].tree!;
  const loose = view.links.filter((link) => link.source_port === null || link.target_port === null);
  return (
    <>
      <h2>Workflow</h2>
      <Labelled text="Name">
        <Text
          label="Workflow name"
          value={tree.attrs.name}
          onSet={(name) => name && edit(place.workflow, (own) => set(own, { name }))}
        />
      </Labelled>
      <Labelled text="The question that it answers">
        <Text
          label="Description"
          value={first(tree, "description")?.text.replace(/\s+/g, " ")}
          onSet={(text) => edit(place.workflow, (own) => setText(own, "description", text))}
        />
      </Labelled>
      {view.actors.length > 0 && (
        <>
          <h3>Problems</h3>
          <Problems problems={view.problems} />
          {!view.problems.length && <p className="soft">There are none.</p>}
          {loose.map((link) => (
            <button key={link.id} onClick={() => arrange((own) => removeAll(own, [], [link]))}>
              Remove the link from {link.from} to {link.to}
            </button>
          ))}
          <Register workflow={place.workflow} path={place.workflow} what="workflow" />
        </>
      )}
    </>
  );
}

const OfLink = ({ view, link, go, arrange }: Props & { link: Link }) => (
  <>
    <h2>
      {link.from} → {link.to}
    </h2>
    <Problems problems={about(view, link.id)} />
    <Steps steps={link.steps} />
    <button className="primary" onClick={() => go({ screen: "Mapping", port: link.to })}>
      Edit the mapping
    </button>
    <button onClick={() => arrange((tree) => removeAll(tree, [], [link]))}>Remove the link</button>
  </>
);

function OfActor({ actor, ...props }: Props & { actor: Actor }) {
  const { view, place, go, arrange } = props;
  const [asking, setAsking] = useState<string>();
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
      <Problems problems={about(view, actor.id)} />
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
          {port.is_data && asking !== port.name && (
            <button className="plain" onClick={() => setAsking(port.name)}>
              What can feed this?
            </button>
          )}
          {asking === port.name && <Feeders {...props} actor={actor} port={port.name} />}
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
      <button onClick={() => arrange((tree) => removeAll(tree, [actor.name], []))}>
        Remove the actor
      </button>
    </>
  );
}

type Feeder = Entry & { port: string; fit: string; fields: Record<string, string> };

function Feeders({ view, place, arrange, actor, port }: Props & { actor: Actor; port: string }) {
  const query = { workflow: place.workflow, port: address(actor.name, port) };
  const { data, refused } = useView<{ entries: Feeder[] }>("feeders", query);
  const present = ({ name, version }: Feeder) =>
    view.actors.find(
      (own) => own.name !== actor.name && own.entry?.name === name && own.entry.version === version,
    );
  const use = (one: Feeder) =>
    arrange((tree) => {
      const name =
        present(one)?.name ?? addActor(tree, offerOf(one), { x: actor.x - 330, y: actor.y + 20 });
      const link = connect(tree, view, address(name, one.port), actor.name, port);
      for (const [name, from] of Object.entries(one.fields))
        adjust(link, "field", { name }, (rule) => set(rule, { from }));
    });
  return (
    <ul className="feeders" aria-label="What can feed it">
      <Problems problems={refused} />
      {data?.entries.map((one) => (
        <li key={one.name + one.port}>
          <span>
            <b>{address(one.name, one.port)}</b> {one.fit}
            {Object.entries(one.fields).map(([name, from]) => `; ${name} from ${from}`)}
          </span>
          <button onClick={() => use(one)}>{present(one) ? "Link" : "Add"}</button>
        </li>
      ))}
      {data && !data.entries.length && <li>Nothing in the repository can.</li>}
    </ul>
  );
}

function Register({ what, ...query }: { workflow: string; path: string; what: string }) {
  const [done, setDone] = useState<Entry & { warnings: string[] }>();
  return (
    <>
      <button onClick={() => act(async () => setDone(await call("register", query)))}>
        Add this {what} to the repository
      </button>
      {done && (
        <p className="soft">
          It is there as {done.name}, version {done.version}. {done.warnings.join(". ")}
        </p>
      )}
    </>
  );
}
