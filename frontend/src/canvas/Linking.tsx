// The questions that drawing a link can raise: it closes a loop, or its input has a source already.
import { useState, type FormEvent } from "react";
import { Dialog, Labelled } from "../controls";
import { listed } from "../format";
import type { ScreenProps } from "../place";
import { change } from "../store";
import { add, first, set, type Tree } from "../tree";
import { enclose } from "./loops";
import { address, connect, initialSources, type Link, type View } from "./workflow";

/** A link that has been drawn, and not yet saved. */
export type Drawn = { from: string; actor: string; port: string };

type Props = {
  view: View;
  drawn: Drawn;
  editDiagram: (alter: (tree: Tree) => void) => Promise<unknown>;
  onClose: () => void;
};

/** `old` is the link that the input has. */
export function SecondSource(props: Props & ScreenProps & { old: Link }) {
  const { view, drawn, old, place, go, editDiagram, onClose } = props;
  const combine = async (stacks: boolean) => {
    onClose();
    const query = { workflow: place.workflow, source: drawn.from, port: old.to, stacks };
    await editDiagram(() => {});
    const saved = await change<{ port: string }>("join", place.workflow, () => query);
    if (saved) go({ screen: "Mapping", port: saved.port });
  };
  const replace = () => {
    onClose();
    editDiagram((tree) => connect(tree, view, drawn.from, drawn.actor, drawn.port));
  };
  return (
    <Dialog title={`${old.to} already has a source`} onClose={onClose} isNarrow>
      <p>
        It gets its data from <b>{old.from}</b>. What should become of <b>{drawn.from}</b>?
      </p>
      <div className="answers">
        <button aria-label="Join them" onClick={() => combine(false)}>
          <b>Join them</b>
          <small>Each row gets fields from both, matched by time or by a key.</small>
        </button>
        <button aria-label="Stack them" onClick={() => combine(true)}>
          <b>Stack them</b>
          <small>They have the same fields, and the rows of one follow those of the other.</small>
        </button>
        <button aria-label="Replace the source" onClick={replace}>
          <b>Replace the source</b>
          <small>Only {drawn.from} feeds it from now on.</small>
        </button>
      </div>
    </Dialog>
  );
}

/** `cycle` has the actors that the link would put in a circle. */
export function CloseLoop(props: Props & { cycle: string[] }) {
  const { view, drawn, cycle, editDiagram, onClose } = props;
  const [isFixedPoint, setFixedPoint] = useState(false);
  const loop = view.actors.find((actor) => cycle.includes(actor.name) && actor.loop)?.loop;
  const old = view.links.find(
    (link) => link.target === drawn.actor && link.target_port === drawn.port,
  );
  // What feeds the input so far is the natural value to start from.
  const sources = initialSources(view, cycle);
  const start = old && sources.includes(old.from) ? old.from : "";
  const onSubmit = (event: FormEvent<HTMLFormElement>) => {
    event.preventDefault();
    const answers = Object.fromEntries(new FormData(event.currentTarget)) as Record<string, string>;
    onClose();
    editDiagram((tree) => {
      const link = connect(tree, view, drawn.from, drawn.actor, drawn.port);
      if (old) link.children = link.children.filter((rule) => rule.tag !== "field");
      set(link, { lag: isFixedPoint ? "0" : "1", initial: answers.initial.trim() });
      const element = enclose(tree, cycle);
      if (answers.periods) set(element, { periods: answers.periods });
      if (isFixedPoint && !first(element, "converge")) add(element, "converge");
    });
  };
  const kinds = [
    ["Feed back in each period", "Each period gets what the period before it gave."],
    ["Find a fixed point", "The actors run again and again, until this link's data settles."],
  ];
  return (
    <Dialog title="This link closes a loop" onClose={onClose} isNarrow>
      <form onSubmit={onSubmit}>
        <p>
          <b>{drawn.from}</b> leads back to <b>{address(drawn.actor, drawn.port)}</b>, so{" "}
          {listed(cycle)} will run in a loop.
          {old && ` It takes the place of the link from ${old.from}.`}
        </p>
        <div role="radiogroup">
          {kinds.map(([title, explanation], index) => (
            <label key={title} className="tick">
              <input
                type="radio"
                checked={isFixedPoint === (index === 1)}
                onChange={() => setFixedPoint(index === 1)}
              />
              <span>
                {title} <small>{explanation}</small>
              </span>
            </label>
          ))}
        </div>
        <div className="fields">
          <Labelled text="Initial value" hint="A number, data from outside, or none">
            <input name="initial" required list="initial-sources" defaultValue={start} />
            <datalist id="initial-sources">
              {sources.map((source) => (
                <option key={source} value={source} />
              ))}
            </datalist>
          </Labelled>
          {!loop && !isFixedPoint && (
            <Labelled text="Periods" hint="How many times the loop runs">
              <input name="periods" type="number" min={1} required defaultValue={10} />
            </Labelled>
          )}
        </div>
        <div className="bar">
          <button className="primary">Close the loop</button>
        </div>
      </form>
    </Dialog>
  );
}
