// The dialog that makes a new workflow, or a new experiment beside its workflow.
import { useState, type FormEvent } from "react";
import { Dialog, Labelled } from "./controls";
import { Problems } from "./Problems";
import { call, problemsOf, type Doc, type Problem } from "./server";
import { refresh } from "./store";

export function NewFile(props: {
  kind: "workflow" | "eml";
  workflow?: string;
  onCreated: (path: string) => void;
  onClose: () => void;
}) {
  const { kind, workflow } = props;
  const [name, setName] = useState("");
  const [problems, setProblems] = useState<Problem[]>();
  const suffix = kind === "eml" ? ".eml" : ".xml";
  const folder = workflow?.replace(/[^/]*$/, "") ?? "";
  const path = folder + name.trim().replace(/\.(xml|eml)$/, "") + suffix;
  const create = async (event: FormEvent) => {
    event.preventDefault();
    try {
      const doc = await call<Doc>("create", { kind, path, workflow });
      refresh();
      props.onCreated(doc.path);
      props.onClose();
    } catch (error) {
      setProblems(problemsOf(error));
    }
  };
  return (
    <Dialog title={kind === "eml" ? "New experiment" : "New workflow"} onClose={props.onClose}>
      <form onSubmit={create}>
        <Labelled text="Name" hint={name.trim() ? `It is saved as ${path}` : "\u00a0"}>
          <input required value={name} onChange={(event) => setName(event.target.value)} />
        </Labelled>
        <Problems problems={problems} />
        <button className="primary">Create</button>
      </form>
    </Dialog>
  );
}
