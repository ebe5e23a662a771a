import { useState } from "react";
import { Dialog, Labelled, Problems } from "./controls";
import { call, problemsOf, type Doc, type Problem } from "./server";
import { refresh } from "./store";

export function NewFile(props: {
  kind: "workflow" | "eml";
  workflow?: string;
  onMade: (path: string) => void;
  onClose: () => void;
}) {
  const { kind, workflow } = props;
  const [name, setName] = useState("");
  const [problems, setProblems] = useState<Problem[]>();
  const suffix = kind === "eml" ? ".eml" : ".xml";
  const beside = workflow?.replace(/[^/]*$/, "") ?? "";
  const path = beside + name.trim().replace(/\.(xml|eml)$/, "") + suffix;
  const create = () =>
    call<Doc>("create", { kind, path, workflow }).then(
      (doc) => (refresh(), props.onMade(doc.path), props.onClose()),
      (error) => setProblems(problemsOf(error)),
    );
  return (
    <Dialog title={kind === "eml" ? "New experiment" : "New workflow"} onClose={props.onClose}>
      <form onSubmit={(event) => (event.preventDefault(), create())}>
        <Labelled text="Name" hint={name.trim() ? `It is saved as ${path}` : "\u00a0"}>
          <input required value={name} onChange={(event) => setName(event.target.value)} />
        </Labelled>
        <Problems problems={problems} />
        <button className="primary">Create</button>
      </form>
    </Dialog>
  );
}
