// The files on disk are the only state. Each edit is saved at once, and every view is then read anew.
import { useEffect, useId, useLayoutEffect, useState, useSyncExternalStore } from "react";
import { call, problemsOf, type Doc, type Problem } from "./server";
import type { Tree } from "./tree";

/** How to take back one edit, which may have changed several files. */
type Step = {
  /** Each file's text to go back to, and the text that it must still have. */
  files: { path: string; to: string; from: string }[];
  /** The page's `location.hash` when the edit was made. */
  hash: string;
};
/** A saved file. `others` has each further file that followed the change, as it was and as it is. */
type Saved = Doc & { others?: [Doc, Doc][] };

const POLL_MS = 500;
const MOST_POLL_MS = 4000;
/** Polling pauses for this many times as long as an answer took, to leave the cores to the run. */
const POLL_PAUSE = 4;
const RETRY_MS = 300;
const RETRIES = 3;

let state = {
  /** Goes up whenever the files may have changed, which makes every view load again. */
  version: 0,
  /** The number of actions that have not ended. */
  pending: 0,
  /** The number of actions that have failed, by which controls know to drop what was entered. */
  refusals: 0,
  /** Why the last action failed. */
  notice: [] as Problem[],
  undo: [] as Step[],
  redo: [] as Step[],
};
const listeners = new Set<() => void>();
/** Each file as it was last read or saved, by its path. */
const documents = new Map<string, Doc>();
let queue: Promise<unknown> = Promise.resolve();

function update(parts: Partial<typeof state>) {
  state = { ...state, ...parts };
  listeners.forEach((listener) => listener());
}

function subscribe(listener: () => void) {
  listeners.add(listener);
  return () => listeners.delete(listener);
}

export const useStore = () => useSyncExternalStore(subscribe, () => state);

/** The views that have yet to show the files as they are now. */
const stale = new Set<string>();

/** Tells assistive technology, through aria-busy, whether the page is still catching up. */
function markBusy() {
  document.querySelector(".app")?.setAttribute("aria-busy", `${state.pending + stale.size > 0}`);
}

export const refresh = () => update({ version: state.version + 1 });
export const dismiss = () => update({ notice: [] });

/** Runs an action after all earlier ones. If it fails, this shows why and resolves to undefined. */
export function act<T>(action: () => Promise<T>): Promise<T | undefined> {
  update({ pending: state.pending + 1, notice: [] });
  const result = queue
    .then(action)
    .catch((error) => {
      update({ notice: problemsOf(error), refusals: state.refusals + 1 });
      return undefined;
    })
    .finally(() => update({ pending: state.pending - 1, version: state.version + 1 }));
  queue = result;
  return result;
}

/** Makes a call that changes a file, and returns its answer with the way back for each file. */
async function write<T>(name: string, old: Doc, query: object) {
  const saved = await call<Saved & T>(name, { path: old.path, revision: old.revision, ...query });
  const files: Step["files"] = [];
  for (const [was, now] of [[old, saved], ...(saved.others ?? [])]) {
    documents.set(now.path, now);
    if (was.text !== now.text) files.push({ path: was.path, to: was.text, from: now.text });
  }
  return { saved, files };
}

/**
 * Changes a file through the call `name`, so that the change can be undone, and returns its answer.
 * `base` is the document that the change was made on, if that is not the one last seen.
 */
export function change<T>(name: string, path: string, query: (doc: Doc) => object, base?: Doc) {
  const { hash } = location;
  return act(async () => {
    const old = base ?? documents.get(path)!;
    const { saved, files } = await write<T>(name, old, query(old));
    if (files.length) update({ undo: [...state.undo, { files, hash }], redo: [] });
    return saved;
  });
}

/** Applies `alter` to a copy of a file's tree, and saves that. */
export const edit = (path: string, alter: (tree: Tree) => void) =>
  change("save", path, (doc) => {
    const tree = structuredClone(doc.tree!);
    alter(tree);
    return { tree };
  });

/** Takes the last step of the undo or the redo list, and puts its reverse on the other list. */
const takeStep = (way: "undo" | "redo") =>
  act(async () => {
    const step = state[way].at(-1);
    if (!step) return;
    const changed = step.files.find(({ path, from }) => documents.get(path)!.text !== from);
    if (changed) {
      update({ undo: [], redo: [] });
      const verb = way === "undo" ? "undone" : "redone";
      throw `${changed.path} has changed on disk since, so that cannot be ${verb}`;
    }
    const reverse: Step = { files: [], hash: step.hash };
    for (const { path, to } of step.files)
      reverse.files.push(...(await write("save", documents.get(path)!, { text: to })).files);
    location.replace(step.hash || "#screen=Workflow");
    const other = way === "undo" ? "redo" : "undo";
    update({ [way]: state[way].slice(0, -1), [other]: [...state[other], reverse] });
  });

export const undo = () => takeStep("undo");
export const redo = () => takeStep("redo");

type Answer<T> = { key: string; data?: T; refused?: Problem[]; version: number };

/**
 * Returns the answer to a call, and calls again after every edit. With no query there is no call.
 * It polls for as long as `pollWhile` holds. With `keepPrevious`, the answer to an earlier query is
 * shown until the new one arrives.
 */
export function useView<T>(
  name: string,
  query: object | null,
  options: { pollWhile?: (data: T) => boolean; keepPrevious?: boolean } = {},
) {
  const { version, pending } = useStore();
  const [answer, setAnswer] = useState<Answer<T>>();
  const key = JSON.stringify([name, query]);
  useEffect(() => {
    if (!query || pending) return;
    let wanted = true;
    let timer = 0;
    let retries = RETRIES;
    const ask = (began = performance.now()): Promise<void> =>
      call<T & { documents?: Doc[] }>(name, query).then(
        (data) => {
          if (!wanted || state.pending) return;
          data.documents?.forEach((doc) => documents.set(doc.path, doc));
          setAnswer({ key, data, version });
          retries = RETRIES;
          const pause = Math.min(POLL_PAUSE * (performance.now() - began), MOST_POLL_MS);
          if (options.pollWhile?.(data)) timer = window.setTimeout(ask, Math.max(pause, POLL_MS));
        },
        (error) => {
          if (!wanted) return;
          // A run that is being watched may be moving its files just now.
          if (options.pollWhile && retries > 0) {
            retries -= 1;
            timer = window.setTimeout(ask, RETRY_MS);
          } else {
            setAnswer({ key, refused: problemsOf(error), version });
          }
        },
      );
    ask();
    return () => {
      wanted = false;
      clearTimeout(timer);
    };
  }, [key, version, pending]);
  const mayShow = answer?.key === key || (options.keepPrevious && query);
  const shown = mayShow ? answer : undefined;
  const isFresh = !pending && shown?.version === version && shown.key === key;
  const id = useId();
  useLayoutEffect(() => {
    if (query && !isFresh) stale.add(id);
    markBusy();
    return () => {
      stale.delete(id);
      queueMicrotask(markBusy);
    };
  });
  return { data: shown?.data, refused: shown?.refused, isFresh };
}

// Another program may have changed the files while this page was in the background.
window.addEventListener("focus", refresh);
