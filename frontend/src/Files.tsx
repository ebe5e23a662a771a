// The Files screen, which edits the XML itself, for those who prefer that.
import { useEffect, useState } from "react";
import { Empty } from "./controls";
import { Problems } from "./Problems";
import type { ScreenProps } from "./place";
import type { Doc, Problem } from "./server";
import { change, useView } from "./store";

const GROUPS = { workflow: "Workflows", eml: "Experiments", actor: "Actors", taml: "Time rules" };

type Draft = { base: Doc; text: string };
/** Unsaved texts by path. They are kept here so that they outlast a change of screen. */
const drafts = new Map<string, Draft>();
window.addEventListener("beforeunload", (event) => {
  if (drafts.size) event.preventDefault();
});

export function Files({ place, go, project }: ScreenProps) {
  const path = place.file ?? place.workflow;
  return (
    <main className="split">
      <aside className="list">
        {(Object.keys(GROUPS) as (keyof typeof GROUPS)[]).map(
          (kind) =>
            project[kind].length > 0 && (
              <section key={kind}>
                <h3>{GROUPS[kind]}</h3>
                {project[kind].map((file) => (
                  <button key={file} aria-current={file === path} onClick={() => go({ file })}>
                    {file}
                  </button>
                ))}
              </section>
            ),
        )}
      </aside>
      {path ? <Editor key={path} path={path} /> : <Empty title="Choose a file" />}
    </main>
  );
}

function Editor({ path }: { path: string }) {
  const { data, refused } = useView<{ documents: Doc[]; problems: Problem[] }>("document", {
    path,
  });
  const [draft, setDraft] = useState(drafts.get(path));
  useEffect(() => {
    if (draft) drafts.set(path, draft);
    else drafts.delete(path);
  }, [draft]);
  if (!data) return <Problems problems={refused} />;

  const [doc] = data.documents;
  const save = async () => {
    if (!draft) return;
    const isSaved = await change("save", path, () => ({ text: draft.text }), draft.base);
    if (isSaved) setDraft(undefined);
  };
  return (
    <section className="editor">
      <div className="bar">
        <h2>{path}</h2>
        {draft && draft.base.revision !== doc.revision && (
          <span className="pill error">It has changed on disk: copy your text, and discard it</span>
        )}
        <button disabled={!draft} onClick={() => setDraft(undefined)}>
          Discard
        </button>
        <button className="primary" disabled={!draft} onClick={save}>
          Save
        </button>
      </div>
      <textarea
        aria-label="The file's text"
        spellCheck={false}
        wrap="off"
        value={draft?.text ?? doc.text}
        onChange={(event) => setDraft({ base: draft?.base ?? doc, text: event.target.value })}
        onKeyDown={(event) => {
          if ((event.ctrlKey || event.metaKey) && event.key === "s") {
            event.preventDefault();
            save();
          }
        }}
      />
      <Problems problems={data.problems} asXml />
      {!data.problems.length && <p className="soft">As it is saved, it has no problems.</p>}
    </section>
  );
}
