// The study to run, when to stop, and the random numbers.
import { Choice, Labelled, Text, type Option } from "../controls";
import type { Doc } from "../server";
import { edit } from "../store";
import { add, adjust, first, matching, remove, set, setText, type Tree } from "../tree";
import type { Plan } from "./experiment";

const STUDIES: Option[] = [
  ["select", "Select the best condition"],
  ["sensitivity", "Find which factors matter"],
  ["steady", "Estimate a steady-state mean"],
  ["database", "Build a database for quick answers"],
];
const METHODS: Record<string, string> = {
  kn: "KN, which drops poor conditions early",
  rinott: "Rinott's two stages",
  effects: "Effects, from two levels",
  morris: "Morris screening",
  sobol: "Sobol indices",
  paths: "One or two long runs",
  parallel: "Many short runs",
};
const NUMBERS: Record<string, [text: string, placeholder: string]> = {
  delta: ["The smallest difference that matters", "in the response's unit"],
  first_stage: ["First stage", "20"],
  points: ["Points", "usual"],
  size: ["Replications at each point", "10000"],
  column: ["Field of the series", "the response's"],
  warmup: ["Observations to leave out at the start", "0"],
};

export function Settings({ plan, doc }: { plan: Plan; doc: Doc }) {
  const eml = doc.tree?.tag === "eml" ? doc.tree : first(doc.tree, "eml");
  const alter = (change: (eml: Tree) => void) =>
    edit(doc.path, (root) => (root.tag === "eml" ? change(root) : adjust(root, "eml", {}, change)));
  const attribute = (tag: string, name: string, label: string) => ({
    label,
    value: first(eml, tag)?.attrs[name],
    onSet: (value: string) =>
      alter((root) => adjust(root, tag, {}, (child) => set(child, { [name]: value }))),
  });
  const text = (tag: string, name: string, label: string, placeholder: string) => (
    <Labelled key={name} text={label}>
      <Text placeholder={placeholder} {...attribute(tag, name, label)} />
    </Labelled>
  );
  const choice = (tag: string, name: string, label: string, options: Option[], none: string) => (
    <Labelled key={name} text={label}>
      <Choice options={options} none={none} {...attribute(tag, name, label)} />
    </Labelled>
  );
  const element = (tag: string, label: string, placeholder: string) => (
    <Labelled text={label}>
      <Text
        value={first(eml, tag)?.text}
        onSet={(value) => alter((root) => setText(root, tag, value))}
        {...{ label, placeholder }}
      />
    </Labelled>
  );
  const response = (tag: string) =>
    choice(
      tag,
      "response",
      "Response",
      plan.responses,
      `the first: ${plan.responses[0] ?? "none"}`,
    );

  const study = first(eml, "study")?.attrs;
  const onStudy = (type: string) =>
    alter((root) => {
      remove(root, (child) => child.tag === "study" || (!!type && child.tag === "stopping"));
      if (type) add(root, "study", { type });
    });
  const option = (name: string) => {
    const [usual, ...methods] = plan.studies.methods[study!.type] ?? [];
    if (name === "response") return response("study");
    if (name === "minimize")
      return choice("study", name, "The best is", [["true", "the lowest"]], "the highest");
    if (name === "method")
      return choice(
        "study",
        name,
        "Method",
        methods.map((method) => [method, METHODS[method]]),
        METHODS[usual],
      );
    return text("study", name, ...NUMBERS[name]);
  };
  const fraction = (actor: string) => (
    <Labelled key={actor} text={`Share of replications that run ${actor}`}>
      <Text
        label={`Fraction of ${actor}`}
        value={matching(first(eml, "caching"), "fraction", { actor })?.attrs.value}
        placeholder={first(eml, "caching")?.attrs.mode === "auto" || plan.is_open ? "planned" : "1"}
        onSet={(value) =>
          alter((root) =>
            adjust(root, "caching", {}, (caching) =>
              adjust(caching, "fraction", { actor }, (child) => set(child, { value })),
            ),
          )
        }
      />
    </Labelled>
  );
  return (
    <div className="settings">
      <section className="card">
        <h2>Study</h2>
        <Choice
          label="Study"
          value={study?.type}
          options={STUDIES}
          none="Estimate every condition"
          onSet={onStudy}
        />
        {study ? (
          <>
            {plan.studies.options[study.type]?.map(option)}
            <p className="soft">A study may choose its own conditions and replications.</p>
          </>
        ) : (
          <>
            <h3>In place of a fixed number of replications</h3>
            {text("stopping", "precision", "Stop at this relative precision", "such as 0.02")}
            {text("stopping", "budget", "Or after this time", "such as 10m")}
            {plan.is_open && response("caching")}
          </>
        )}
      </section>
      <section className="card">
        <h2>Random numbers</h2>
        <div className="fields">
          {element("global-seed", "Seed", "0")}
          {element("confidence", "Confidence", "0.95")}
        </div>
        {choice(
          "seeds",
          "mode",
          "Across conditions",
          [["independent", "Independent"]],
          "Common, for sharper comparisons",
        )}
        {plan.stochastic.length > 1 && (
          <>
            {choice(
              "caching",
              "mode",
              "Reuse of upstream results",
              [
                ["auto", "Plan it"],
                ["off", "Do not plan it"],
              ],
              "Plan it if there is a stopping rule",
            )}
            {plan.stochastic.slice(0, -1).map(fraction)}
          </>
        )}
      </section>
    </div>
  );
}
