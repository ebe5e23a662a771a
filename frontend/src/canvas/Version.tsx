// The choice between an actor's working files and its registered versions.
import { Choice, Labelled, type Option } from "../controls";
import { call } from "../server";
import { act, edit } from "../store";
import { matching, set } from "../tree";
import type { Actor } from "./workflow";

const WORKING = "working files";

export function Version({ actor, workflow }: { actor: Actor; workflow: string }) {
  const { registered, entry } = actor;
  if (!registered) return null;
  const use = (source: Record<string, string>) =>
    edit(workflow, (tree) =>
      set(matching(tree, "actor", { name: actor.name }), {
        sadl: "",
        ref: "",
        version: "",
        ...source,
      }),
    );
  const useWorkingFiles = async () => {
    const query = { workflow, name: actor.name };
    const sadl = actor.sadl ?? (await act(() => call<{ sadl: string }>("copy_out", query)))?.sadl;
    if (sadl) use({ sadl });
  };
  const options = registered.versions.map((version): Option => [
    version,
    `Registered version ${version}`,
  ]);
  if (actor.sadl) options.unshift([WORKING, "Its working files"]);
  return (
    <>
      <Labelled text="Version">
        <Choice
          label="Version"
          value={entry?.version ?? WORKING}
          options={options}
          onSet={(version) =>
            version === WORKING ? useWorkingFiles() : use({ ref: registered.name, version })
          }
        />
      </Labelled>
      {entry && actor.kind !== "workflow" && (
        <button className={actor.is_behind ? "primary" : ""} onClick={useWorkingFiles}>
          {actor.sadl ? "Use its working files" : "Make a copy that can be changed"}
        </button>
      )}
    </>
  );
}
