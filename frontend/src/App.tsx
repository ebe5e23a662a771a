// The frame of the page: its header, the notice of a failed action, and the chosen screen.
import { useEffect, useState } from "react";
import { Actors } from "./actors/Actors";
import { Canvas } from "./canvas/Canvas";
import { Choice, Empty } from "./controls";
import { Problems } from "./Problems";
import { Designer } from "./experiment/Designer";
import { Files } from "./Files";
import { SchemaContext, type Schema } from "./forms/schema";
import { Mapping } from "./mapping/Mapping";
import { NewFile } from "./NewFile";
import type { Place, ScreenName } from "./place";
import { Report } from "./runs/Report";
import { Run } from "./runs/Run";
import { call, type Project } from "./server";
import { dismiss, redo, undo, useStore, useView } from "./store";

const SCREENS = {
  Workflow: Canvas,
  Actors,
  Mapping,
  Experiment: Designer,
  Run,
  Report,
  Files,
};

/** Returns the place and its setter, and keeps it in step with the page's address. */
function usePlace() {
  const read = (): Partial<Place> =>
    Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
  const [place, setPlace] = useState(read);
  useEffect(() => window.addEventListener("hashchange", () => setPlace(read())), []);
  useEffect(() => {
    const stated = Object.entries(place).filter(([, value]) => value);
    history.replaceState(null, "", `#${new URLSearchParams(stated)}`);
  }, [place]);
  return [place, setPlace] as const;
}

function saveStatus(pending: number, hasFailed: boolean) {
  if (pending) return "Saving…";
  return hasFailed ? "Not done" : "Saved";
}

export function App() {
  const [schema, setSchema] = useState<Schema>();
  // If this fails, so does the call for the project, which then says why.
  useEffect(() => void call<Schema>("schema").then(setSchema, () => {}), []);
  const { data: project, refused } = useView<Project>("project", {});
  const { pending, notice, undo: undoSteps, redo: redoSteps } = useStore();
  const [stated, setPlace] = usePlace();
  const [isCreating, setCreating] = useState(false);
  useEffect(() => {
    const onKey = (event: KeyboardEvent) => {
      const isTyping = (event.target as Element).matches("input, textarea");
      const isUndoKey = (event.ctrlKey || event.metaKey) && event.key.toLowerCase() === "z";
      if (!isUndoKey || isTyping) return;
      if (event.shiftKey) redo();
      else undo();
    };
    window.addEventListener("keydown", onKey);
    return () => window.removeEventListener("keydown", onKey);
  }, []);
  if (!project || !schema) return <Problems problems={refused} />;

  const screen = stated.screen && stated.screen in SCREENS ? stated.screen : "Workflow";
  const defaultWorkflow = project.workflow.includes("workflow.xml")
    ? "workflow.xml"
    : project.workflow[0];
  const place = { ...stated, screen, workflow: stated.workflow ?? defaultWorkflow };
  const Screen = SCREENS[screen];
  return (
    <div className="app">
      <header>
        <b>Splashflow</b>
        <span className="project">{project.name}</span>
        {place.workflow && (
          <Choice
            label="Workflow file"
            value={place.workflow}
            options={project.workflow}
            onSet={(workflow) => setPlace({ screen, workflow })}
          />
        )}
        <button onClick={() => setCreating(true)}>New workflow</button>
        <nav role="tablist">
          {(Object.keys(SCREENS) as ScreenName[]).map((name) => (
            <button
              key={name}
              role="tab"
              aria-selected={name === screen}
              onClick={() => setPlace({ ...place, screen: name })}
            >
              {name}
            </button>
          ))}
        </nav>
        <span role="status">{saveStatus(pending, notice.length > 0)}</span>
        <button disabled={!undoSteps.length} onClick={undo}>
          Undo
        </button>
        <button disabled={!redoSteps.length} onClick={redo}>
          Redo
        </button>
      </header>
      {notice.length > 0 && (
        <div role="alert" className="notice">
          <Problems problems={notice} />
          <button onClick={dismiss}>Dismiss</button>
        </div>
      )}
      {place.workflow || screen === "Files" ? (
        <SchemaContext value={schema}>
          <Screen
            key={place.workflow}
            place={place}
            project={project}
            go={(to) => setPlace((now) => ({ ...place, ...now, ...to }))}
          />
        </SchemaContext>
      ) : (
        <Empty title="This folder has no workflow yet">
          <p>A workflow links models and datasets, and says what to measure.</p>
          <button className="primary" onClick={() => setCreating(true)}>
            Start a workflow
          </button>
        </Empty>
      )}
      {isCreating && (
        <NewFile
          kind="workflow"
          onClose={() => setCreating(false)}
          onCreated={(workflow) => setPlace({ screen: "Workflow", workflow })}
        />
      )}
    </div>
  );
}
