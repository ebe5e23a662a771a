"""Explain the caching plan, as a database explains a query, and why the experiment stopped."""

import math
from collections import Counter, defaultdict
from typing import Any

from splashflow.experiment.adaptive.least_gain import LEAST_GAIN
from splashflow.experiment.adaptive.running_stats import CLUSTERS_TO_STOP
from splashflow.experiment.results.findings import Findings
from splashflow.plan.streams import Block, demand
from splashflow.report.layout import listed, plural, table
from splashflow.stats.interval import Estimate
from splashflow.store.manifest import Planning, RoundNote

_REMARK_FOR_PURPOSE = {
    "probe": "A few plain replications measure the costs and the variance, and then it plans.",
    "pilot": "A pilot measures each actor's share of the variance. Its replications count.",
    "plain": f"Caching cannot pay here (no plan gains {LEAST_GAIN - 1:.0%}), so it runs plainly.",
    "too few": "Caching cannot pay with so few replications, since every actor must run often "
    "enough to show its rare events, so it runs plainly.",
}
_REASON_FOR_VERDICT = {
    "out of reach": "it is out of reach",
    "no variance": "every replication gave the same value, which says nothing of the variance",
    "undefined": "it had no value in any replication",
    "capped": "the cap on replications came first",
    "out of time": "the budget ran out",
    "out of seeds": "a model's range of seeds ran out",
    "failing": "the runs fail",
}


def to_dict(findings: Findings) -> dict[str, Any]:
    """Return the "caching" and "stopping" parts of the JSON output."""
    planning = findings.manifest.planning
    if planning is None:
        return {"caching": None, "stopping": None}
    return {"caching": _caching(findings, planning), "stopping": _stopping(planning)}


def _caching(findings: Findings, planning: Planning) -> dict[str, Any]:
    note = _main_note(findings)
    achieved = _achieved_gain(findings, planning)
    return {
        "mode": "auto" if planning.auto else "off",
        "response": note.response or planning.response,
        "prior": planning.basis,
        "remark": _REMARK_FOR_PURPOSE.get(note.purpose) if planning.auto else None,
        "predicted_gain": _predicted_gain(note),
        "achieved_gain": achieved.mean,
        "achieved_gain_interval": [achieved.low, achieved.high] if achieved.mean else None,
        "actors": _actors(findings, note),
        "rounds": [_round(findings, *planned) for planned in findings.manifest.rounds()],
    }


def _round(findings: Findings, note: RoundNote, blocks: list[Block]) -> dict[str, Any]:
    fractions = findings.manifest.node_fractions((note, blocks))
    return {
        "purpose": note.purpose,
        "replications": sum(block.count for block in blocks),
        "fractions": {actor: fractions[actor] for actor in blocks[-1].fractions},
        "seconds": note.seconds,
    }


def _stopping(planning: Planning) -> dict[str, Any] | None:
    goal = planning.goal
    if not goal.is_open or not planning.verdicts:
        return None
    return {
        "precision": goal.precision,
        "abs_precision": goal.abs_precision,
        "budget": goal.budget,
        "rarest": goal.rarest_event,
        "responses": _responses(planning),
        "met": not goal.seeks_precision or set(planning.verdicts.values()) == {"precise"},
        "conditions": {str(no): verdict for no, verdict in planning.verdicts.items()},
    }


def _main_note(findings: Findings) -> RoundNote:
    main_round = findings.manifest.main_round()
    assert main_round is not None, "a planned experiment has a round"
    return main_round[0]


def _actors(findings: Findings, note: RoundNote) -> dict[str, dict[str, Any]]:
    """Return each actor's and mapper's row of the caching plan."""
    fractions = findings.manifest.node_fractions()
    costs = _execution_costs(findings, note)
    return {
        name: {
            "cost": costs.get(name),
            "variance_share": (note.shares or {}).get(name),
            "fraction": fractions[name],
            "executions": findings.counts[name].needed,
        }
        for name, kind in findings.manifest.nodes.items()
        if kind in ("actor", "mapper")
    }


def _execution_costs(findings: Findings, note: RoundNote) -> dict[str, float]:
    """Return the cost of each node's execution. The planner's for a loop is that of all its segments."""
    costs = note.costs or {}
    return {
        name: costs[name] / findings.manifest.segments(name)
        for name in findings.counts
        if name in costs
    }


def explanation(findings: Findings) -> list[str]:
    """Return the caching plan as one paragraph, or none if caching was not automatic."""
    planning = findings.manifest.planning
    if planning is None or not planning.auto:
        return []
    note = _main_note(findings)
    rows = [
        (
            name,
            duration(actor["cost"]),
            percent(actor["variance_share"]),
            fraction(actor["fraction"]),
            f"{actor['executions']:,}",
        )
        for name, actor in _actors(findings, note).items()
    ]
    number = planning.rounds.index(note) + 1
    prior = f"; first statistics from {planning.basis}" if planning.basis else ""
    response = note.response or planning.response
    title = f"Caching plan for {response} (round {number} of {len(planning.rounds)}{prior})"
    header = ("actor", "cost", "variance", "fraction", "executions")
    lines = table(header, rows, left=("actor",)).splitlines()
    if note.purpose in _REMARK_FOR_PURPOSE:
        lines.append(_REMARK_FOR_PURPOSE[note.purpose])
    lines += [f"{label}: {gain}" for label, gain in gains(findings).items()]
    return ["\n  ".join([title, *lines])]


def gains(findings: Findings) -> dict[str, str]:
    """Return the predicted and the achieved gain in words, by their labels, where there is reuse."""
    planning = findings.manifest.planning
    if planning is None or not planning.auto:
        return {}
    note, achieved = _main_note(findings), _achieved_gain(findings, planning)
    worded = {}
    predicted = _predicted_gain(note)
    if predicted and note.purpose == "planned":
        when = "" if predicted == note.gain else ", once later rounds have raised the reuse"
        worded["Predicted gain over plain replication"] = f"{_two_digits(predicted)}x{when}"
    has_reuse = any(c.observations.clusters.max() < c.replications for c in findings.conditions)
    if has_reuse and achieved.mean and achieved.low and achieved.high:
        span = f"{_two_digits(achieved.low)} to {_two_digits(achieved.high)}"
        worded["Achieved gain, over all rounds"] = f"about {_two_digits(achieved.mean)}x ({span})"
    return worded


def _predicted_gain(note: RoundNote) -> float | None:
    """Return the gain that a finished round's fractions have, or that a coming round leads to."""
    if note.seconds is None and note.target_gain:
        return note.target_gain
    return note.gain


def _two_digits(gain: float) -> str:
    """Round down, so that a gain at its limit is not shown as above it."""
    step = 10.0 ** (math.floor(math.log10(gain)) - 1)
    return f"{math.floor(gain / step + 1e-9) * step:,.{1 if gain < 10 else 0}f}"


def _achieved_gain(findings: Findings, planning: Planning) -> Estimate:
    """Return the achieved gain, with an interval from the uncertainty of the standard errors.

    Neither exceeds the gain that would follow if every replication were as good as a plain one.
    """
    from scipy.special import chdtri

    estimates = [c.estimates[name] for c in findings.conditions for name in _responses(planning)]
    df = min((estimate.df for estimate in estimates if estimate.df), default=None)
    if not planning.achieved or df is None:
        return Estimate(None)
    tail = (1 - findings.manifest.confidence) / 2
    most = _most_gain(findings)
    gain = min(planning.achieved, most)
    low, high = (gain * float(chdtri(df, share)) / df for share in (1 - tail, tail))
    return Estimate(gain, low=min(low, gain), high=min(high, most))


def _most_gain(findings: Findings) -> float:
    """Return the cost of these replications with no reuse, over that of the executions made."""
    costs = _execution_costs(findings, _main_note(findings))
    if not costs:
        return math.inf
    nodes = findings.manifest.stream_nodes()
    executions: Counter[str] = Counter()
    for condition in findings.conditions:
        for stream, instances in demand(condition.blocks).items():
            executions[nodes[stream]] += len(instances)
    fractions = findings.manifest.node_fractions()
    with_reuse = without_reuse = 0.0
    for node, count in findings.counts.items():
        cost = costs.get(node, 0) * count.needed
        with_reuse += cost
        whole_runs = executions[node] / findings.manifest.segments(node)
        reuse = findings.replications / whole_runs if fractions.get(node) else 1
        without_reuse += cost * reuse
    return without_reuse / with_reuse if with_reuse else math.inf


def duration(seconds: float | None) -> str:
    """Return a time in s, ms or us, or "?" if it is not known."""
    if seconds is None:
        return "?"
    if seconds >= 1:
        amount, unit = seconds, "s"
    elif seconds >= 1e-3:
        amount, unit = seconds * 1e3, "ms"
    else:
        amount, unit = seconds * 1e6, "us"
    decimals = 0 if amount >= 100 else 1
    return f"{amount:,.{decimals}f} {unit}"


def percent(share: float | None) -> str:
    return "-" if share is None else f"{share:.1%}"


def fraction(share: float) -> str:
    """Return executions per replication as "1/8" where that is exact, and zero as "once"."""
    if share == 0:
        return "once"
    if share == 1:
        return "1"
    reuse = round(1 / share)
    return f"1/{reuse}" if math.isclose(reuse * share, 1) else f"{share:.3g}"


def ending(findings: Findings) -> list[str]:
    """Say how an experiment with a target or a budget ended: what it reached, used or missed."""
    planning = findings.manifest.planning
    if planning is None or not planning.goal.is_open or not planning.verdicts:
        return []
    if not planning.goal.seeks_precision:
        seconds = sum(note.seconds or 0 for note in planning.rounds)
        used = f"Used {seconds:,.1f} s of a budget of {planning.goal.budget:,g} s"
        if "capped" in planning.verdicts.values():
            return [f"{used}: {_REASON_FOR_VERDICT['capped']}."]
        return [f"{used}."]
    if missed := shortfalls(findings):
        return missed
    responses = _responses(planning)
    verb = "is" if len(responses) == 1 else "are"
    return [f"{listed(responses)} {verb} within {_target(findings, planning)} in every condition."]


def _responses(planning: Planning) -> list[str]:
    """Return the responses that the goal is for. The first plans name only one."""
    return planning.responses or ([planning.response] if planning.response else [])


def shortfalls(findings: Findings) -> list[str]:
    """Return a paragraph for each reason that conditions missed the target precision."""
    planning = findings.manifest.planning
    if planning is None or not planning.goal.seeks_precision:
        return []
    missed = defaultdict(list)
    for no, verdict in planning.verdicts.items():
        if verdict != "precise":
            missed[verdict].append(no)
    return [_shortfall(findings, planning, verdict, numbers) for verdict, numbers in missed.items()]


def _shortfall(findings: Findings, planning: Planning, verdict: str, numbers: list[int]) -> str:
    """Say why the conditions with these numbers missed the target, and what would help."""
    which = f"condition {numbers[0]}" if len(numbers) == 1 else plural(len(numbers), "condition")
    unmet = {no: planning.unmet.get(no) or _responses(planning) for no in numbers}
    responses = list(dict.fromkeys(name for names in unmet.values() for name in names))
    target = f"The target of {_target(findings, planning)} for {listed(responses)}"
    lines = [f"{target} was not reached in {which}: {_REASON_FOR_VERDICT[verdict]}."]
    estimates = [c.estimates[name] for c in findings.conditions for name in unmet.get(c.no, ())]
    needed = max(planning.needs.get(no, 0) for no in numbers)
    if any(map(_includes_zero, estimates)) and planning.goal.abs_precision is None:
        lines.append("The mean may be zero, so give a half-width with --abs-precision.")
    elif verdict == "no variance":
        lines.append(
            "To look for rarer events, lower --rarest. If it is a constant, give --abs-precision."
        )
    elif needed:
        rounded = max(float(f"{needed:.2g}"), CLUSTERS_TO_STOP)
        lines.append(f"It takes about {rounded:,.0f} plain replications.")
    if verdict == "out of reach":
        lines.append("To go on regardless, give a cap with -n or a --budget.")
    return "\n  ".join(lines)


def _includes_zero(estimate: Estimate) -> bool:
    low, high = estimate.low, estimate.high
    return low is not None and high is not None and -math.inf < low <= 0 <= high


def _target(findings: Findings, planning: Planning) -> str:
    """Return the target precision in words, such as "+/- 5% of the mean"."""
    kinds = {findings.manifest.definition(name).statistic.kind for name in _responses(planning)}
    what = "mean" if kinds == {"mean"} else "estimate"
    targets = []
    if planning.goal.precision:
        targets.append(f"+/- {planning.goal.precision * 100:g}% of the {what}")
    if planning.goal.abs_precision:
        targets.append(f"+/- {planning.goal.abs_precision:g}")
    return " or ".join(targets)
