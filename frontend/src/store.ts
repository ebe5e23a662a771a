// The files on disk are the only state. Each edit is saved at once, and every view is then read anew.
import { useEffect, useState, useSyncExternalStore } from "react";
import { call, problemsOf, type Doc, type Problem } from "./server";
import type { Tree } from "./tree";

/** The text to go back to, the text that the file must still have, and where the edit was made. */
type Step = { path: string; to: string; from: string; hash: string };

let state = {
  version: 0,
  pending: 0,
  refusals: 0,
  notice: [] as Problem[],
  undo: [] as Step[],
  redo: [] as Step[],
};
const listeners = new Set<() => void>();
const documents = new Map<string, Doc>();
let queue: Promise<unknown> = Promise.resolve();

function update(parts: Partial<typeof state>) {
  state = { ...state, ...parts };
  listeners.forEach((listener) => listener());
}

const subscribe = (listener: () => void) => (
  listeners.add(listener),
  () => listeners.delete(listener)
);
export const useStore = () => useSyncExternalStore(subscribe, () => state);
export const refresh = () => update({ version: state.version + 1 });
export const dismiss = () => update({ notice: [] });

/** One at a time, in order. It gives undefined if the server refused. */
export function act<T>(action: () => Promise<T>): Promise<T | undefined> {
  update({ pending: state.pending + 1, notice: [] });
  const done = queue
    .then(action)
    .catch((error) => void update({ notice: problemsOf(error), refusals: state.refusals + 1 }))
    .finally(() => update({ pending: state.pending - 1, version: state.version + 1 }));
  queue = done;
  return done;
}

async function write(name: string, old: Doc, query: object, hash: string): Promise<Step> {
  const saved = await call<Doc>(name, { path: old.path, revision: old.revision, ...query });
  documents.set(saved.path, saved);
  return { path: old.path, to: old.text, from: saved.text, hash };
}

/** `base` is the document that the change was made on, if that is not the one last seen. */
export const change = (name: string, path: string, query: (doc: Doc) => object, base?: Doc) => {
  const { hash } = location;
  return act(async () => {
    const old = base ?? documents.get(path)!;
    const step = await write(name, old, query(old), hash);
    if (step.to !== step.from) update({ undo: [...state.undo, step], redo: [] });
    return true;
  });
};

export const edit = (path: string, alter: (tree: Tree) => void) =>
  change("save", path, (doc) => {
    const tree = structuredClone(doc.tree!);
    alter(tree);
    return { tree };
  });

export const travel = (way: "undo" | "redo") =>
  act(async () => {
    const step = state[way].at(-1);
    if (!step) return;
    const now = documents.get(step.path)!;
    if (now.text !== step.from) {
      update({ undo: [], redo: [] });
      throw `${step.path} has changed on disk since, so that cannot be ${way}ne`;
    }
    const back = await write("save", now, { text: step.to }, step.hash);
    location.replace(step.hash || "#screen=Workflow");
    const other = way === "undo" ? "redo" : "undo";
    update({ [way]: state[way].slice(0, -1), [other]: [...state[other], back] });
  });

type Answer<T> = { key: string; data?: T; refused?: Problem[]; version: number };

/** With no query there is no call. A view of another query is never shown, unless `keeps`. */
export function useView<T>(
  name: string,
  query: object | null,
  options: { again?: (data: T) => boolean; keeps?: boolean } = {},
) {
  const { version, pending } = useStore();
  const [answer, setAnswer] = useState<Answer<T>>();
  const key = JSON.stringify([name, query]);
  useEffect(() => {
    if (!query || pending) return;
    let [wanted, timer, tries] = [true, 0, 3];
    const ask = () =>
      call<T & { documents?: Doc[] }>(name, query).then(
        (data) => {
          if (!wanted || state.pending) return;
          data.documents?.forEach((doc) => documents.set(doc.path, doc));
          setAnswer({ key, data, version });
          tries = 3;
          if (options.again?.(data)) timer = window.setTimeout(ask, 500);
        },
        (error) => {
          if (!wanted) return;
          // A run that is being watched may be moving its files just now.
          if (options.again && tries-- > 0) timer = window.setTimeout(ask, 300);
          else setAnswer({ key, refused: problemsOf(error), version });
        },
      );
    ask();
    return () => {
      wanted = false;
      clearTimeout(timer);
    };
  }, [key, version, pending]);
  const shown = answer && (answer.key === key || (options.keeps && query)) ? answer : undefined;
  const isFresh = !pending && shown?.version === version && shown.key === key;
  return { data: shown?.data, refused: shown?.refused, isFresh };
}

// Another program may have changed the files while this page was in the background.
window.addEventListener("focus", refresh);
