"""The answer of an optimisation, in words, tables and JSON."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from splashflow.report import caveats
from splashflow.report.layout import Table, listed, plural
from splashflow.report.naming import level_text
from splashflow.report.plots import labelled
from splashflow.report.statistic_names import in_words
from splashflow.report.study import Report, percent
from splashflow.report.text import numbers
from splashflow.stats.interval import Estimate
from splashflow.studies.optimize import plots
from splashflow.studies.optimize.failures import where_runs_failed
from splashflow.studies.optimize.outcome import Outcome, Setting
from splashflow.studies.optimize.question import Goal

_DIGITS = 6
_MOST_FACTORS_IN_A_SENTENCE = 6
_AT_AN_END = 1e-3
"""A real factor within this share of its range from an end is said to be at that end."""
_CAVEAT = (
    "The search chose its conditions by their results, so the best-looking of them flatter. "
    "Only the conditions that confirm the answer had fresh seeds."
)


def report(outcome: Outcome) -> Report:
    has_front = len(outcome.objectives) == 2
    answer = Report(
        _front_conclusion(outcome) if has_front else _conclusion(outcome),
        _details(outcome),
        _data(outcome),
        plots.draw(outcome),
        caveat=_CAVEAT if outcome.is_random else "",
        tables=[_front_table(outcome)] if has_front else _tables(outcome),
    )
    for caveat in _qualifications(outcome):
        answer.qualify(caveat)
    answer.notes += _notes(outcome)
    if outcome.is_random:
        # Points of the search have few replications by design, and the answer rests on none of them.
        on_all = caveats.on_estimates(outcome.findings)
        answer.beside_the_point = [note for note in on_all if note not in answer.notes]
    return answer


def _conclusion(outcome: Outcome) -> str:
    [best], [objective] = outcome.answers, outcome.objectives
    verdicts = {goal.verdict(best.estimates[goal.response]) for goal in outcome.constraints}
    setting = _described(best, outcome)
    if "not met" in verdicts:
        lines = [f"No setting was found that meets the constraints. The nearest is {setting}."]
    else:
        lines = [f"The best setting found is {setting}."]
    subject = _subject(objective, outcome)
    value = _with_interval(best.estimates[objective.response], objective, outcome)
    if outcome.confirmation.is_random(objective.response):
        lines.append(f"On {_fresh(outcome)}, {subject} there is {value}.")
    else:
        lines.append(f"At that setting, {subject} is {value}.")
    is_on_fresh_seeds = outcome.confirmation.is_random(objective.response)
    if outcome.present:
        lines.append(_comparison(best, objective, outcome))
    for goal in outcome.constraints:
        estimate = best.estimates[goal.response]
        value = _with_interval(estimate, goal, outcome)
        is_first_on_fresh_seeds = (
            outcome.confirmation.is_random(goal.response) and not is_on_fresh_seeds
        )
        is_on_fresh_seeds |= is_first_on_fresh_seeds
        basis = f"on {_fresh(outcome)}, " if is_first_on_fresh_seeds else ""
        lines.append(f"The constraint {goal} is {goal.verdict(estimate)}: {basis}it is {value}.")
    return "\n".join(lines)


def _comparison(best: Setting, objective: Goal, outcome: Outcome) -> str:
    """Say what the best setting gains over the present one."""
    assert outcome.present is not None
    if best.factors == outcome.present.factors:
        return "That is the present setting."
    gain = _gain(best, objective)
    size = _with_interval(gain, objective, outcome)
    if gain.mean is None or gain.low is None or gain.high is None or gain.low <= 0 <= gain.high:
        sentence = f"It is not shown to be better than the present setting: the gain is {size}"
    elif gain.low > 0:
        sentence = f"It is better than the present setting by {size}"
    else:
        loss = _with_interval(_negated(gain), objective, outcome)
        sentence = f"It is worse than the present setting by {loss}"
    broken = [
        str(goal)
        for goal in outcome.constraints
        if goal.verdict(outcome.present.estimates[goal.response]) == "not met"
    ]
    return f"{sentence}. The present setting breaks {listed(broken)}." if broken else f"{sentence}."


def _front_conclusion(outcome: Outcome) -> str:
    first, second = outcome.objectives

    def values(setting: Setting) -> str:
        return " and ".join(
            f"{goal} {_cells(setting.estimates[goal.response])[0]}{_unit(goal, outcome)}"
            for goal in outcome.objectives
        )

    answers = outcome.answers
    if len(answers) == 1:
        lines = [
            f"The search found no trade between {first} and {second}, but one setting: "
            f"{_described(answers[0], outcome)}, with {values(answers[0])}."
        ]
    else:
        lines = [
            f"These {len(answers)} settings trade {first} against {second}. "
            f"They run from {values(answers[0])} to {values(answers[-1])}."
        ]
    if outcome.is_random:
        lines.append(f"The values of each come from {_fresh(outcome)}.")
    for goal in outcome.constraints:
        verdicts = [goal.verdict(answer.estimates[goal.response]) for answer in answers]
        counts = [f"{verdict} in {verdicts.count(verdict)}" for verdict in sorted(set(verdicts))]
        lines.append(f"The constraint {goal} is {listed(counts)}.")
    if outcome.present:
        better = sum(all((_gain(a, g).low or 0) > 0 for g in outcome.objectives) for a in answers)
        lines.append(
            f"The present setting has {values(outcome.present)}. "
            f"{better or 'None'} of those found {'are' if better > 1 else 'is'} shown to be "
            "better in both."
        )
    return "\n".join(lines)


def _qualifications(outcome: Outcome) -> list[str]:
    """Return the caveats that belong in the conclusion."""
    lines = []
    if missing := outcome.confirmation.missing:
        lines.append(
            f"{missing:,} of the {plural(outcome.confirmation.replications, 'replication')} behind "
            "these values failed. If what makes a run fail bears on its result, they are biased."
        )
    if not outcome.search.is_past_design and not outcome.search.has_converged:
        lines.append("The budget ended within the first design, before any search. Raise --runs.")
    if any(
        goal.verdict(answer.estimates[goal.response]) == "undecided"
        for answer in outcome.answers
        for goal in outcome.constraints
    ):
        lines.append(
            "An undecided constraint has its limit inside the interval. A larger -n narrows that."
        )
    return lines


def _notes(outcome: Outcome) -> list[str]:
    notes = [where_runs_failed(outcome.searched, outcome.space), _on_ends(outcome)]
    if undefined := sum(
        not (is_ok or trial.failed)
        for trial, is_ok in zip(outcome.searched, outcome.search.history.is_ok, strict=True)
    ):
        notes.append(
            f"The search kept away from {plural(undefined, 'point')} with an undefined response."
        )
    if outcome.why_no_present:
        notes.append(
            f"There is no comparison with the present setting, as {outcome.why_no_present}."
        )
    findings = outcome.confirmation
    if outcome.is_random:
        notes += [note for note in caveats.on_estimates(findings) if "missing." not in note]
        differing = [
            a for a in outcome.answers if outcome.present and a.factors != outcome.present.factors
        ]
        changes = {
            a.no: {g.response: a.changes[g.response] for g in outcome.objectives} for a in differing
        }
        notes += caveats.on_differences(findings, changes)
    return [note for note in notes if note]


def _on_ends(outcome: Outcome) -> str:
    """Name the factors that are at an end of a range which could be wider."""
    if len(outcome.objectives) == 2:
        return ""
    space, ends = outcome.space, []
    extremes = space.snapped(np.outer([0, 1], np.ones(len(space))))
    for index, (name, domain) in enumerate(zip(space.names, space.domains, strict=True)):
        if space.is_categorical[index] or domain.distribution:
            continue
        field = domain.parameter.field
        sides = zip(
            ("lower", "upper"), extremes[:, index], domain.ends, (field.min, field.max), strict=True
        )
        for side, share, end, bound in sides:
            if abs(outcome.search.answer[0, index] - share) < _AT_AN_END and end != bound:
                ends.append(f"{name} is at the {side} end of its range")
    return f"A wider range may do better: {listed(ends)}." if ends else ""


def _details(outcome: Outcome) -> str:
    search = outcome.search
    points = plural(len(outcome.searched), "point")
    if outcome.is_random:
        work = f"The search made {plural(search.spent, 'run')} at {points}."
    else:
        work = f"These responses are deterministic, so the search ran each of its {points} once."
        if search.has_converged and not outcome.space.is_real.any():
            return f"{work} It found no other point to try."
        if search.has_converged:
            work += " The answer is a local optimum."
    return f"{work} A better setting may exist, and a larger --runs continues the search."


def _tables(outcome: Outcome) -> list[Table]:
    [best], present = outcome.answers, outcome.present
    settings = {"best": best, "present": present} if present else {"best": best}
    factors = [
        [labelled(name, outcome.unit(name)), *(_level(s, name) for s in settings.values())]
        for name in outcome.space.names
    ]
    interval = [f"{percent(outcome.confirmation.manifest.confidence)} interval"]
    header = ["response", "setting", "condition", "estimate", *interval]
    rows = []
    for name in dict.fromkeys(goal.response for goal in outcome.goals):
        estimates = [(title, str(s.no), s.estimates[name]) for title, s in settings.items()]
        label = labelled(name, outcome.unit(name))
        if present:
            estimates.append(("difference", "", best.changes[name]))
        for title, no, estimate in estimates:
            value, ends = _cells(estimate)
            rows.append(
                [label, title, no, value, ends if outcome.confirmation.is_random(name) else "exact"]
            )
    width = len(header) if outcome.is_random else len(header) - 1
    return [
        Table(["factor", *settings], factors, left=["factor"]),
        Table(header[:width], [row[:width] for row in rows], left=["response", "setting"]),
    ]


def _front_table(outcome: Outcome) -> Table:
    findings, names = outcome.confirmation, outcome.space.names
    header = ["condition", *(labelled(name, outcome.unit(name)) for name in names)]
    for goal in outcome.objectives:
        header.append(labelled(goal.response, outcome.unit(goal.response)))
        if findings.is_random(goal.response):
            header.append(f"{percent(findings.manifest.confidence)} interval")
    header += map(str, outcome.constraints)
    rows = []
    for setting in filter(None, [*outcome.answers, outcome.present]):
        title = f"present: {setting.no}" if setting is outcome.present else setting.no
        row = [title, *(_level(setting, name) for name in names)]
        for goal in outcome.objectives:
            cells = _cells(setting.estimates[goal.response])
            row += cells if findings.is_random(goal.response) else cells[:1]
        rows.append(row + [g.verdict(setting.estimates[g.response]) for g in outcome.constraints])
    return Table(header, rows)


def _data(outcome: Outcome) -> dict[str, Any]:
    answers = [_setting_data(answer, outcome) for answer in outcome.answers]
    search = outcome.search
    return {
        **({"front": answers} if len(outcome.objectives) == 2 else {"optimum": answers[0]}),
        "present": outcome.present and _setting_data(outcome.present, outcome),
        "objectives": [
            {"response": g.response, "minimize": g.sign > 0} for g in outcome.objectives
        ],
        "search": {
            "runs": search.spent,
            "points": len(outcome.searched),
            "failed": [
                {"condition": trial.no, "runs": trial.failed}
                for trial in outcome.searched
                if trial.failed
            ],
        },
    }


def _setting_data(setting: Setting, outcome: Outcome) -> dict[str, Any]:
    def by_objective(estimates: list[Estimate]) -> dict[str, Any]:
        """With two objectives, each number becomes a mapping from their names."""
        parts = dict(zip(map(str, outcome.objectives), map(_numbers, estimates), strict=True))
        if len(estimates) == 1:
            return _numbers(estimates[0])
        return {
            k: {name: part[k] for name, part in parts.items()} for k in ("estimate", "low", "high")
        }

    constraints = [
        {
            "constraint": str(goal),
            "response": goal.response,
            "limit": goal.limit,
            **_numbers(setting.estimates[goal.response]),
            "verdict": goal.verdict(setting.estimates[goal.response]),
        }
        for goal in outcome.constraints
    ]
    gains = [
        _gain(setting, goal) for goal in outcome.objectives if goal.response in setting.changes
    ]
    return {
        "condition": setting.no,
        "factors": setting.factors,
        **by_objective([setting.estimates[goal.response] for goal in outcome.objectives]),
        "constraints": constraints,
        "gain": by_objective(gains) if gains else None,
    }


def _numbers(estimate: Estimate) -> dict[str, float | None]:
    """JSON has no infinity, so an unbounded end is null."""
    parts = {"estimate": estimate.mean, "low": estimate.low, "high": estimate.high}
    return {k: v if v is not None and math.isfinite(v) else None for k, v in parts.items()}


def _gain(setting: Setting, objective: Goal) -> Estimate:
    """Return by how much a setting is better than the present one."""
    change = setting.changes[objective.response]
    return _negated(change) if objective.sign > 0 else change


def _negated(estimate: Estimate) -> Estimate:
    mean, low, high = (v and -v for v in (estimate.mean, estimate.high, estimate.low))
    return replace(estimate, mean=mean, low=low, high=high)


def _cells(estimate: Estimate) -> list[str]:
    """Return a value and its interval as text. One of no width says nothing of the digits to show."""
    mean, low, high = estimate.mean, estimate.low, estimate.high
    if mean is None or low is None or high is None or low != high:
        return list(numbers(estimate))
    value = level_text(mean, _DIGITS)
    return [value, f"{value} to {value}"]


def _with_interval(estimate: Estimate, goal: Goal, outcome: Outcome) -> str:
    value, interval = _cells(estimate)
    text = f"{value}{_unit(goal, outcome)}"
    if not outcome.confirmation.is_random(goal.response):
        return text
    return f"{text} ({percent(outcome.confirmation.manifest.confidence)} interval {interval})"


def _unit(goal: Goal, outcome: Outcome) -> str:
    return f" {unit}" if (unit := outcome.unit(goal.response)) else ""


def _subject(goal: Goal, outcome: Outcome) -> str:
    if not outcome.confirmation.is_random(goal.response):
        return goal.response
    return in_words(goal.response, outcome.confirmation.manifest.definition(goal.response))


def _fresh(outcome: Outcome) -> str:
    count = outcome.confirmation.conditions[0].replications
    return f"{plural(count, 'replication')} that the search never used"


def _level(setting: Setting, name: str) -> str:
    return level_text(setting.factors[name], _DIGITS)


def _described(setting: Setting, outcome: Outcome) -> str:
    if len(setting.factors) > _MOST_FACTORS_IN_A_SENTENCE:
        return f"condition {setting.no}, whose factors are in the table"
    return listed(
        [
            f"{name} = {_level(setting, name)} {outcome.unit(name) or ''}".rstrip()
            for name in outcome.space.names
        ]
    )
