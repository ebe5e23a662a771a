// Describes a model from one trial run, or a dataset from its file, as `splashflow wrap` does.
import { useState, type FormEvent } from "react";
import { Dialog, Head, Labelled, Problems, Rows, every } from "../controls";
import { call, problemsOf, type Page, type Problem } from "../server";
import { refresh } from "../store";
import type { Entry } from "./Palette";

type Port = {
  name: string;
  side: "input" | "output";
  is_data: boolean;
  format: string;
  time: { field: string; unit: string | null; value: number; observations: string } | null;
  fields: { name: string; datatype: string; default: string | null }[];
};
type Seen = { draft?: string; seed?: string | null; ports: Port[]; rows?: Page };
type Written = { file: string; to_supply: string[]; entry?: Entry };
type Form = Record<string, string>;

const MEASURES = {
  instant: "the value at its time",
  total: "the amount within its tick",
  average: "the rate over its tick",
  cumulative: "the amount since the start",
};

/** The form's entries that are named "<group> <field>". */
const group = (form: Form, name: string) =>
  Object.entries(form)
    .filter(([key, value]) => key.startsWith(`${name} `) && value)
    .map(([key, value]) => [key.slice(name.length + 1), value]);

const answersOf = (form: Form) => ({
  description: form.description || null,
  deterministic: form.seed === "none",
  seed: form.seed?.startsWith("takes ") ? form.seed.slice("takes ".length) : null,
  stamp: form.stamp,
  decimals: group(form, "decimal").map(([name]) => name),
  units: Object.fromEntries(group(form, "unit")),
  measures: Object.fromEntries(group(form, "measure")),
  factors: Object.fromEntries(group(form, "levels").map(([k, v]) => [k, v.split(/,?\s+/)])),
});

export function Wizard(props: { workflow: string; files: string[]; onClose: () => void }) {
  const [isModel, setModel] = useState(true);
  const [subject, setSubject] = useState<Form>({});
  const [seen, setSeen] = useState<Seen>();
  const [written, setWritten] = useState<Written>();
  const [problems, setProblems] = useState<Problem[]>();
  const [isBusy, setBusy] = useState(false);

  const submitting =
    (action: (form: Form) => Promise<void>) => (event: FormEvent<HTMLFormElement>) => {
      event.preventDefault();
      const entries = [...new FormData(event.currentTarget)].map(([k, v]) => [k, `${v}`.trim()]);
      setBusy(true);
      setProblems(undefined);
      action(Object.fromEntries(entries))
        .catch((error) => setProblems(problemsOf(error)))
        .finally(() => (setBusy(false), refresh()));
    };
  const look = submitting(async (form) => {
    setSubject(form);
    setSeen(await call("look", { subject: form }));
  });
  const describe = submitting(async (form) => {
    const answers = { ...answersOf(form), exit_code: Number(subject.exit_code ?? 0) };
    const done = await call<Written>("describe", { subject, draft: seen!.draft, answers });
    setWritten(done);
    if (form.register) {
      const entry = await call<Entry>("register", {
        workflow: props.workflow,
        path: done.file,
      });
      setWritten({ ...done, entry });
    }
  });
  const input = (name: string, more: object = {}) => (
    <input name={name} defaultValue={subject[name]} spellCheck={false} {...more} />
  );
  const close = () => (isBusy && call("stop_looking"), props.onClose());

  return (
    <Dialog title="Register a model or dataset" onClose={close}>
      {written ? (
        <Outcome written={written} />
      ) : seen ? (
        <form onSubmit={describe}>
          <Questions seen={seen} />
          <label className="tick">
            <input type="checkbox" name="register" defaultChecked /> Add it to the repository
          </label>
          <div className="bar">
            <button type="button" onClick={() => setSeen(undefined)}>
              Back
            </button>
            <button className="primary" disabled={isBusy}>
              Write its SADL
            </button>
          </div>
        </form>
      ) : (
        <form onSubmit={look}>
          <div className="switch" role="radiogroup">
            {[true, false].map((model) => (
              <label key={`${model}`} className="tick">
                <input type="radio" checked={model === isModel} onChange={() => setModel(model)} />
                {model ? "A model" : "A dataset"}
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
              {input("data", { required: true, list: "files" })}
              <datalist id="files">
                {props.files.map((file) => (
                  <option key={file} value={file} />
                ))}
              </datalist>
            </Labelled>
          )}
          <div className="bar">
            <button className="primary" disabled={isBusy}>
              {isBusy ? "Working…" : isModel ? "Try it" : "Look at it"}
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

function Questions({ seen }: { seen: Seen }) {
  const parameters = seen.ports.filter((port) => !port.is_data).flatMap((port) => port.fields);
  // An answer is for a name, whichever ports have it.
  const asked = new Set<string>();
  const isNew = (name: string) => !asked.has(name) && !!asked.add(name);
  return (
    <>
      <Labelled text="What it is">
        <input name="description" />
      </Labelled>
      {seen.rows && seen.rows.count > 0 && <Rows page={seen.rows} />}
      <div className="fields">
        {seen.draft && (
          <Labelled text="Randomness">
            <select name="seed" defaultValue={seen.seed ? `takes ${seen.seed}` : ""}>
              {parameters.map(({ name }) => (
                <option key={name} value={`takes ${name}`}>
                  Its seed is {name}
                </option>
              ))}
              {!seen.seed && <option value="">Random, with no seed to set</option>}
              <option value="none">None: it is deterministic</option>
            </select>
          </Labelled>
        )}
        {seen.ports.some((port) => port.time) && (
          <Labelled text="For amounts and rates, a row's time is">
            <select name="stamp">
              <option value="end">the end of its tick</option>
              <option value="start">the start of its tick</option>
            </select>
          </Labelled>
        )}
      </div>
      {seen.ports.map((port) => (
        <section key={port.side + port.name}>
          <h3>
            {port.is_data ? (port.name ? `${port.side} ${port.name}` : "Fields") : "Parameters"}
            {port.time?.unit && `, ${every(`${port.time.value} ${port.time.unit}`)}`}
          </h3>
          {!port.fields.length && (
            <p className="soft">No table was found. It is passed as it is.</p>
          )}
          {port.fields.length > 0 && (
            <table className="questions">
              <Head
                names={[
                  "Name",
                  "Type",
                  "Unit",
                  port.is_data ? (port.time ? "A row holds" : "") : "Levels to suggest",
                ]}
              />
              <tbody>
                {port.fields.map(({ name, datatype, default: usual }) => {
                  const asks =
                    ["double", "integer"].includes(datatype) && name !== seen.seed && isNew(name);
                  return (
                    <tr key={name}>
                      <td>{name}</td>
                      <td className="soft">
                        {asks && !port.is_data && datatype === "integer" ? (
                          <select name={`decimal ${name}`} aria-label={`Type of ${name}`}>
                            <option value="">integer</option>
                            <option>double</option>
                          </select>
                        ) : (
                          datatype
                        )}
                      </td>
                      <td>
                        {asks && <input name={`unit ${name}`} aria-label={`Unit of ${name}`} />}
                      </td>
                      <td>
                        {asks && !port.is_data && (
                          <input
                            name={`levels ${name}`}
                            aria-label={`Levels of ${name}`}
                            placeholder={usual ?? ""}
                          />
                        )}
                        {asks && port.time && port.time.field !== name && (
                          <select name={`measure ${name}`} aria-label={`A row of ${name} holds`}>
                            {Object.entries(MEASURES).map(([value, text]) => (
                              <option key={value} value={value}>
                                {text}
                              </option>
                            ))}
                          </select>
                        )}
                      </td>
                    </tr>
                  );
                })}
              </tbody>
            </table>
          )}
        </section>
      ))}
    </>
  );
}

const Outcome = ({ written }: { written: Written }) => (
  <>
    <p>
      Wrote <code>{written.file}</code>.
      {written.entry &&
        ` It is in the repository as ${written.entry.name}, version ${written.entry.version}. That is a copy, which later changes to your files do not reach.`}
    </p>
    {written.to_supply.length > 0 && <h3>Still to supply, under Files</h3>}
    <ul>
      {written.to_supply.map((need) => (
        <li key={need}>{need}</li>
      ))}
    </ul>
  </>
);
