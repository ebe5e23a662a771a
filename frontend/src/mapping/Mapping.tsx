// The Mapping screen, which edits the rules of a link or of a mapper actor.
import { address, type View as Workflow } from "../canvas/workflow";
import { Choice, Empty, Labelled, Problems, Steps, Text } from "../controls";
import type { ScreenProps } from "../place";
import { edit, useView } from "../store";
import { first, matching, set, setText, type Tree } from "../tree";
import { BOUNDARIES, Correspondences } from "./Correspondences";
import { Preview } from "./Preview";
import type { Rules, View } from "./view";

const POLICIES: [attribute: string, text: string, options: string[]][] = [
  ["partial", "A partly covered last tick", ["drop", "keep"]],
  ["boundary", "Outside the source", BOUNDARIES],
  ["gaps", "Ticks with no row", ["missing", "zero"]],
  ["duplicates", "Rows with one stamp", ["sum", "mean", "min", "max", "first", "last", "jump"]],
];

/** Returns the port and the title of each link, and of each output of a mapper actor. */
function mappingsOf(canvas: Workflow) {
  const mappings: [port: string, title: string][] = [];
  for (const link of canvas.links) mappings.push([link.to, `${link.from} → ${link.to}`]);
  for (const { name, outputs } of canvas.actors.filter((actor) => actor.has_rules))
    for (const port of outputs)
      mappings.push([address(name, port.name), `${name} → its output ${port.name}`]);
  return mappings;
}

export function Mapping({ place, go }: ScreenProps) {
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
        <>
          <section className="card">
            <Correspondences view={view} rules={rules} />
            <Problems problems={view.problems} />
            {rules.tree && <Policies view={view} rules={rules} />}
          </section>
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
        </>
      )}
    </main>
  );
}

/** The rules that apply to the whole mapping, rather than to one field. */
function Policies({ view, rules: { tree, alter } }: { view: View; rules: Rules }) {
  const setter = (name: string) => (value: string) =>
    alter((element) => set(element, { [name]: value }));
  const inTime = view.target.time && view.sources.some((source) => source.time);
  return (
    <div className="fields policies">
      {inTime &&
        POLICIES.map(([name, text, options]) => (
          <Labelled key={name} text={text}>
            <Choice
              label={text}
              value={tree!.attrs[name]}
              options={options}
              none="not set"
              onSet={setter(name)}
            />
          </Labelled>
        ))}
      {inTime &&
        [
          ["origin", "Start at"],
          ["end", "End at"],
        ].map(([name, text]) => (
          <Labelled key={name} text={text}>
            <Text
              label={text}
              value={tree!.attrs[name]}
              placeholder="as the source"
              onSet={setter(name)}
            />
          </Labelled>
        ))}
      <Labelled text="Keep the rows where">
        <Text
          label="Keep the rows where"
          value={first(tree, "filter")?.text}
          placeholder="all"
          onSet={(text) => alter((element) => setText(element, "filter", text))}
        />
      </Labelled>
    </div>
  );
}
