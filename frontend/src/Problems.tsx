// A list of errors and warnings, each with its remedy, and with buttons for the edits that mend it.
import { call, type Doc, type Fix, type Problem } from "./server";
import { act, change } from "./store";
import { add, find, matching, set } from "./tree";

/** Makes a fix's edit, unless its file has changed since the problem was found. */
async function apply(fix: Fix) {
  const view = await act(() => call<{ documents: Doc[] }>("document", { path: fix.path }));
  if (!view) return;
  const base = { ...view.documents[0], revision: fix.revision };
  const tree = structuredClone(base.tree!);
  const element = find(tree, fix.element);
  if (element && fix.child)
    set(matching(element, fix.child, fix.key) ?? add(element, fix.child), fix.attrs);
  else set(element, fix.attrs);
  change("save", fix.path, () => ({ tree }), base);
}

const sentence = (text: string) =>
  text.replace(/^[a-z](?=[a-z]* )/, (start) => start.toUpperCase());

type Props = {
  problems?: Problem[];
  /** Leaves the words as they are written for XML. */
  asXml?: boolean;
  /** Goes to the actor, link or loop that a problem is about. */
  onShow?: (element: number) => void;
};

export const Problems = ({ problems, asXml, onShow }: Props) =>
  problems?.length ? (
    <ul className="problems">
      {problems.map((problem, index) => {
        const { message, remedy } = (!asXml && problem.plain) || problem;
        const [element] = problem.elements ?? [];
        return (
          <li key={index} className={problem.severity ?? "error"}>
            <div>{message}</div>
            {remedy && <div className="soft">{sentence(remedy)}</div>}
            {asXml && problem.file && (
              <code>{[problem.file, problem.line].filter(Boolean).join(":")}</code>
            )}
            {!asXml &&
              problem.fixes?.map((fix) => (
                <button key={fix.label} onClick={() => apply(fix)}>
                  {fix.label}
                </button>
              ))}
            {onShow && element !== undefined && (
              <button className="plain" onClick={() => onShow(element)}>
                Show where
              </button>
            )}
          </li>
        );
      })}
    </ul>
  ) : null;
