// Describes a model from one trial run, or an FMU or a dataset from its file, as `splashflow wrap` does.
import { useState, type FormEvent } from "react";
import { Dialog, Labelled } from "../controls";
import { Problems } from "../Problems";
import { call, problemsOf, type Problem } from "../server";
import { refresh } from "../store";
import { Questions, answersOf, type Form, type Inferred } from "./Questions";
import type { Entry } from "./workflow";

/** What can be described, by the field of the subject that names it. */
const KINDS = { command: "A model", fmu: "An FMU", data: "A dataset" };

type Written = { file: string; to_supply: string[]; entry?: Entry };

/** A dialog in three steps: what to describe, the questions about it, and what was written. */
export function Wizard(props: { workflow: string; files: string[]; onClose: () => void }) {
  const [kind, setKind] = useState<keyof typeof KINDS>("command");
  const isModel = kind === "command";
  const [subject, setSubject] = useState<Form>({});
  const [inferred, setInferred] = useState<Inferred>();
  const [written, setWritten] = useState<Written>();
  const [problems, setProblems] = useState<Problem[]>();
  const [isBusy, setBusy] = useState(false);

  /** Makes a submit handler, which passes the form's values to `action` and shows its problems. */
  const submitting =
    (action: (form: Form) => Promise<void>) => (event: FormEvent<HTMLFormElement>) => {
      event.preventDefault();
      const entries = [...new FormData(event.currentTarget)].map(([name, value]) => [
        name,
        `${value}`.trim(),
      ]);
      setBusy(true);
      setProblems(undefined);
      action(Object.fromEntries(entries))
        .catch((error) => setProblems(problemsOf(error)))
        .finally(() => {
          setBusy(false);
          refresh();
        });
    };
  const look = submitting(async (form) => {
    setSubject(form);
    setInferred(await call("look", { subject: form }));
  });
  const describe = submitting(async (form) => {
    const answers = { ...answersOf(form), exit_code: Number(subject.exit_code ?? 0) };
    const result = await call<Written>("describe", { subject, draft: inferred!.draft, answers });
    setWritten(result);
    if (form.register) {
      const entry = await call<Entry>("register", {
        workflow: props.workflow,
        path: result.file,
      });
      setWritten({ ...result, entry });
    }
  });
  const input = (name: string, more: object = {}) => (
    <input name={name} defaultValue={subject[name]} spellCheck={false} {...more} />
  );
  const close = () => {
    if (isBusy) call("stop_looking");
    props.onClose();
  };
  const lookLabel = isModel ? "Try it" : "Look at it";

  return (
    <Dialog title="Register a model or dataset" onClose={close}>
      {written && <Outcome written={written} />}
      {!written && inferred && (
        <form onSubmit={describe}>
          {inferred.replaces && (
            <Problems
              problems={[
                {
                  severity: "warning",
                  message: `There is already a description of ${subject.name}.`,
                  remedy: `It is replaced, and kept in actors/${subject.name}/.earlier.`,
                },
              ]}
            />
          )}
          <Questions inferred={inferred} isUsuallyRandom={isModel} />
          <label className="tick">
            <input type="checkbox" name="register" defaultChecked /> Add it to the repository
          </label>
          <div className="bar">
            <button type="button" onClick={() => setInferred(undefined)}>
              Back
            </button>
            <button className="primary" disabled={isBusy}>
              {inferred.replaces ? "Replace its description" : "Save it"}
            </button>
          </div>
        </form>
      )}
      {!written && !inferred && (
        <form onSubmit={look}>
          <div className="switch" role="radiogroup">
            {(Object.keys(KINDS) as (keyof typeof KINDS)[]).map((option) => (
              <label key={option} className="tick">
                <input type="radio" checked={option === kind} onChange={() => setKind(option)} />
                {KINDS[option]}
              </label>
            ))}
          </div>
          <Labelled text="Name">{input("name", { required: true })}</Labelled>
          {isModel ? (
            <>
              <Labelled
                text="The command that runs it"
                hint="As you would type it in the project's folder. It runs once, in a scratch folder."
              >
                {input("command", {
                  required: true,
                  placeholder: "python model.py --seed 1 --rate 0.5",
                })}
              </Labelled>
              <div className="fields">
                <Labelled text="Files that it reads" hint="If the command does not name them">
                  {input("inputs")}
                </Labelled>
                <Labelled text="Files that it writes" hint="Leave empty to find them">
                  {input("outputs")}
                </Labelled>
                <Labelled text="Standard input" hint="A sample file, if it reads any">
                  {input("stdin")}
                </Labelled>
                <Labelled text="Exit status" hint="That means success">
                  {input("exit_code", {
                    type: "number",
                    required: true,
                    defaultValue: subject.exit_code ?? 0,
                  })}
                </Labelled>
              </div>
            </>
          ) : (
            <Labelled text="Its file" hint="In the project's folder">
              {input(kind, { required: true, list: "files" })}
              <datalist id="files">
                {props.files.map((file) => (
                  <option key={file} value={file} />
                ))}
              </datalist>
            </Labelled>
          )}
          <div className="bar">
            <button className="primary" disabled={isBusy}>
              {isBusy ? "Working…" : lookLabel}
            </button>
          </div>
        </form>
      )}
      <Problems problems={problems} />
      {written && (
        <button className="primary" onClick={close}>
          Done
        </button>
      )}
    </Dialog>
  );
}

const Outcome = ({ written }: { written: Written }) => (
  <>
    <p>
      It is in the palette, and its description is saved in <code>{written.file}</code>.
      {written.entry &&
        ` It is also in the repository as ${written.entry.name}, version ${written.entry.version}.`}
    </p>
    {written.to_supply.length > 0 && <h3>Still to check, under Actors once it is on the canvas</h3>}
    <ul>
      {written.to_supply.map((need) => (
        <li key={need}>{need}</li>
      ))}
    </ul>
  </>
);
