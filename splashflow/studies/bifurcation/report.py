"""Put a screening by sequential bifurcation into words, a table and JSON."""

import shlex
from typing import Any

import numpy as np

from splashflow.report.layout import Table, listed, plural
from splashflow.report.study import Report, number, percent, span
from splashflow.stats.bifurcation import Group
from splashflow.stats.tails import has_long_tail
from splashflow.store.manifest import level
from splashflow.studies.bifurcation import plot
from splashflow.studies.bifurcation.outcome import Factorial, Outcome, Survivor

_MOST_NAMES = 8
_FALSE_ALARMS = 0.005
_CAVEAT = (
    "These conditions are the levels of the screening. Each ran until a test was decided, so their "
    "intervals ignore that rule: rely on the effects from fresh runs."
)


def report(outcome: Outcome) -> Report:
    conclusion = "\n".join([_headline(outcome), _guarantee(outcome), _cost(outcome)])
    answer = Report(conclusion, "", _data(outcome), caveat=_CAVEAT, tables=_tables(outcome))
    for warning in (*_on_directions(outcome), *_on_failures(outcome), *_on_skew(outcome)):
        answer.qualify(warning)
    if refuted := [s for s in outcome.with_verdict("not confirmed") if not s.test.is_negative]:
        answer.notes.append(
            f"Fresh runs did not bear out {_some(refuted)}, which the tests had kept."
        )
    if outcome.factorial.is_cheaper_than(outcome.screening_runs):
        answer.notes.append(
            f"A factorial would be cheaper here, at about {outcome.factorial.runs:,} runs, and needs "
            f"no directions: {factorial_options(outcome.factorial)}"
        )
    answer.notes.append(_assumptions(outcome))
    plot.draw(outcome, answer.files)
    return answer


def factorial_options(factorial: Factorial) -> str:
    """Return the advice on how to run a factorial."""
    resolution = "IV" if factorial.resolution == 4 else "III"
    advice = f"use --method effects --resolution {resolution} -n {factorial.replications}"
    if factorial.needs_independent_seeds:
        return f'{advice}, with <seeds mode="independent"/> in the experiment.'
    return f"{advice}."


def on_inner_levels(names: list[str]) -> str:
    return f"Only the end levels of {_shortened(names)} were compared, so a peak between them is not seen."


def _headline(outcome: Outcome) -> str:
    tested = len(outcome.factors) - sum(group.size for group in outcome.untested)
    factors = plural(tested, "factor")
    if outcome.untested:
        factors += " that could be tested"
    if not outcome.important:
        return f"None of the {factors} was found to matter for {outcome.response}."
    verb = "matters" if len(outcome.important) == 1 else "matter"
    return (
        f"{len(outcome.important):,} of the {factors} {verb} for {outcome.response}: "
        f"{_some(outcome.important)}."
    )


def _guarantee(outcome: Outcome) -> str:
    thresholds = outcome.thresholds
    delta, negligible = (_amount(x, outcome) for x in (thresholds.delta, thresholds.negligible))
    if thresholds.first_stage == 1:
        cut = _amount((thresholds.delta + thresholds.negligible) / 2, outcome)
        return f"Nothing is random, so a factor is kept if its effect is above {cut}."
    return (
        f"An effect of {delta} or more is found with probability {percent(thresholds.power)} or "
        f"more, and one of {negligible} or less is left out with {percent(thresholds.confidence)}."
    )


def _cost(outcome: Outcome) -> str:
    cost = f"The screening took {plural(outcome.screening_runs, 'run')}"
    if outcome.confirming_runs and outcome.thresholds.first_stage > 1:
        return f"{cost}, and {outcome.confirming_runs:,} more on fresh seeds measured the effects."
    return f"{cost}."


def _assumptions(outcome: Outcome) -> str:
    directions = (
        "This supposes that each factor raises the response, unless it is given as --decreasing. "
        "A factor that goes the other way can cancel another, with no sign of it."
    )
    if outcome.interactions:
        return f"{directions} Interactions of two factors do no harm, but those of three can."
    return f"{directions} It also supposes that factors do not interact: if they may, give --interactions."


def _on_directions(outcome: Outcome) -> list[str]:
    warnings = []
    wrong = outcome.with_verdict("wrong direction")
    remedies = []
    if lowering := [survivor for survivor in wrong if not survivor.factor.is_decreasing]:
        flags = [f"--decreasing {shlex.quote(s.factor.name)}" for s in lowering[:_MOST_NAMES]]
        remedies.append(f"with {' '.join(flags)}")
    if raising := [survivor for survivor in wrong if survivor.factor.is_decreasing]:
        remedies.append(f"without --decreasing for {_some(raising)}")
    if wrong:
        warnings.append(
            f"Warning: the direction of {_some(wrong)} is wrong, so other factors may have been "
            f"missed. Run it again {', and '.join(remedies)}."
        )
    if groups := outcome.negative_groups:
        stretches = _shortened([_stretch(group, outcome) for group in groups])
        warnings.append(
            f"Warning: the effect of {stretches} is below zero, so a direction there is wrong, and "
            "factors may have been missed. Study those of unknown direction by --method effects."
        )
    return warnings


def _on_failures(outcome: Outcome) -> list[str]:
    warnings = []
    for group in outcome.untested:
        cause = "a constraint is broken" if group.start + 1 in outcome.refused else "runs fail"
        first = outcome.factors[group.start]
        place = f"once {first.name} is set to {level(first.on)}"
        if outcome.interactions:
            place = f"once {first.name} leaves its middle"
        elif group.start == 0 and (0 in outcome.failures or 0 in outcome.refused):
            place = "with all factors off"
        warnings.append(
            f"Warning: {_stretch(group, outcome)} could not be tested, because {cause} {place}. "
            "Narrow the levels, or hold a factor with --set, and run it again."
        )
    if failures := outcome.failures:
        places = [f"{failures[at]:,} with {_switched_on(at, outcome)}" for at in failures]
        warnings.append(
            f"Warning: {plural(sum(failures.values()), 'run')} had no result: {_shortened(places, 3)}. "
            "The tests left them out, which is safe only if failing has nothing to do with the response."
        )
    return warnings


def _switched_on(count: int, outcome: Outcome) -> str:
    return f"the factors up to {outcome.factors[count - 1].name} on" if count else "all factors off"


def _on_skew(outcome: Outcome) -> list[str]:
    """Warn if the tests' observations, each test's scaled alike, are plainly not normal."""
    noise = 1e-9 * outcome.thresholds.delta
    samples = [test.differences for test in outcome.screening.tests if len(test.differences) > 2]
    scaled = [(values - values.mean()) / values.std() for values in samples if values.std() > noise]
    if not (scaled and has_long_tail(np.concatenate(scaled), _FALSE_ALARMS)):
        return []
    return [
        "The observations have a long tail, so those probabilities are approximate. "
        "A longer first stage, such as -n 50, makes them safer."
    ]


def _tables(outcome: Outcome) -> list[Table]:
    others = [survivor for survivor in outcome.survivors if survivor not in outcome.important]
    rows = []
    for survivor in (*outcome.important, *others):
        factor, (mean, low, high) = survivor.factor, survivor.high_less_low
        levels = [level(factor.low), level(factor.high)]
        rows.append([factor.name, *levels, number(mean), span(low, high), survivor.verdict])
    interval = f"{percent(outcome.thresholds.confidence)} interval"
    header = ["factor", "low", "high", "effect", interval, "verdict"]
    return [Table(header, rows, left=("factor", "verdict"))] if rows else []


def _data(outcome: Outcome) -> dict[str, Any]:
    thresholds = outcome.thresholds
    effects = []
    for survivor in outcome.survivors:
        mean, low, high = survivor.high_less_low
        name, verdict = survivor.factor.name, survivor.verdict
        effects.append(
            {"factor": name, "effect": mean, "low": low, "high": high, "verdict": verdict}
        )
    tests = [
        {
            "first": outcome.factors[test.group.start].name,
            "last": outcome.factors[test.group.stop - 1].name,
            "size": test.group.size,
            "pairs": len(test.differences),
            "effect": test.effect,
            "verdict": test.verdict,
        }
        for test in outcome.screening.tests
    ]
    return {
        "method": "bifurcation",
        "response": outcome.response,
        "important": [survivor.factor.name for survivor in outcome.important],
        "effects": effects,
        "wrong_direction": [s.factor.name for s in outcome.with_verdict("wrong direction")],
        "untested": [name for group in outcome.untested for name in outcome.names(group)],
        "screening": {
            "factors": len(outcome.factors),
            "delta": thresholds.delta,
            "negligible": thresholds.negligible,
            "power": thresholds.power,
            "interactions": outcome.interactions,
            "first_stage": thresholds.first_stage,
            "runs": outcome.screening_runs,
            "confirming_runs": outcome.confirming_runs,
            "factorial_runs": outcome.factorial.runs,
            "tests": tests,
        },
    }


def _amount(value: float, outcome: Outcome) -> str:
    return f"{number(value)} {outcome.unit or ''}".rstrip()


def _stretch(group: Group, outcome: Outcome) -> str:
    names = outcome.names(group)
    if len(names) <= 2:
        return listed(names)
    return f"the {len(names):,} factors from {names[0]} to {names[-1]}"


def _some(survivors: list[Survivor]) -> str:
    return _shortened([survivor.factor.name for survivor in survivors])


def _shortened(words: list[str], most: int = _MOST_NAMES) -> str:
    if len(words) > most + 1:
        words = [*words[:most], f"{len(words) - most:,} others"]
    return listed(words)
