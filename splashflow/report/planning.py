"""Explain the caching plan, as a database explains a query, and why the experiment stopped."""

import math
from collections import defaultdict
from typing import Any

from splashflow.experiment.adaptive.planner import LEAST_CLUSTERS, LEAST_GAIN
from splashflow.experiment.adaptive.running_stats import CLUSTERS_TO_STOP
from splashflow.experiment.results.findings import Findings
from splashflow.plan.streams import Block
from splashflow.report.layout import plural, table
from splashflow.stats.interval import Estimate
from splashflow.store.manifest import Planning, RoundNote

_REMARK_FOR_PURPOSE = {
    "probe": "No costs are known yet. A few plain replications measure them, and then it plans.",
    "pilot": "A pilot measures each actor's share of the variance. Its replications count.",
    "plain": f"Caching cannot pay here (no plan gains {LEAST_GAIN - 1:.0%}), so it runs plainly.",
    "too few": f"Caching cannot pay with so few replications, as the interval needs "
    f"{LEAST_CLUSTERS} clusters, so it runs plainly.",
}
_REASON_FOR_VERDICT = {
    "out of reach": "it is out of reach",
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
    note, block = _main_round(findings, planning)
    return {
        "mode": "auto" if planning.auto else "off",
        "response": planning.response,
        "prior": planning.basis,
        "remark": _REMARK_FOR_PURPOSE.get(note.purpose) if planning.auto else None,
        "predicted_gain": note.gain,
        "achieved_gain": planning.achieved,
        "actors": _actors(findings, note, block),
        "rounds": [_round(findings, round_note) for round_note in planning.rounds],
    }


def _round(findings: Findings, note: RoundNote) -> dict[str, Any]:
    blocks = [block for block in findings.manifest.blocks if block.start == note.start]
    return {
        "purpose": note.purpose,
        "replications": sum(block.count for block in blocks),
        "fractions": {actor: float(share) for actor, share in blocks[-1].fractions.items()},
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
        "met": not goal.seeks_precision or set(planning.verdicts.values()) == {"precise"},
        "conditions": {str(no): verdict for no, verdict in planning.verdicts.items()},
    }


def _main_round(findings: Findings, planning: Planning) -> tuple[RoundNote, Block]:
    """Return the manifest's main block, with the note on the round that it belongs to."""
    block = findings.manifest.main_block()
    return next(note for note in planning.rounds if note.start == block.start), block


def _actors(findings: Findings, note: RoundNote, block: Block) -> dict[str, dict[str, Any]]:
    """Return each actor's and mapper's row of the caching plan."""
    return {
        name: {
            "cost": (note.costs or {}).get(name),
            "variance_share": (note.shares or {}).get(name),
            "fraction": block.feeds[name].fraction,
            "executions": findings.counts[name].needed,
        }
        for name, kind in findings.manifest.nodes.items()
        if kind in ("actor", "mapper")
    }


def explanation(findings: Findings) -> list[str]:
    """Return the caching plan as one paragraph, or none if caching was not automatic."""
    planning = findings.manifest.planning
    if planning is None or not planning.auto:
        return []
    note, block = _main_round(findings, planning)
    rows = [
        (
            name,
            duration(actor["cost"]),
            percent(actor["variance_share"]),
            fraction(actor["fraction"]),
            f"{actor['executions']:,}",
        )
        for name, actor in _actors(findings, note, block).items()
    ]
    number = planning.rounds.index(note) + 1
    prior = f"; first statistics from {planning.basis}" if planning.basis else ""
    title = (
        f"Caching plan for {planning.response} (round {number} of {len(planning.rounds)}{prior})"
    )
    header = ("actor", "cost", "variance", "fraction", "executions")
    lines = table(header, rows, left=("actor",)).splitlines()
    if note.purpose in _REMARK_FOR_PURPOSE:
        lines.append(_REMARK_FOR_PURPOSE[note.purpose])
    elif note.gain:
        lines.append(f"Predicted gain over plain replication: {note.gain:.2f}x")
    if planning.achieved and any(_reuses_results(block) for block in findings.manifest.blocks):
        lines.append(f"Achieved gain, over all rounds: about {planning.achieved:.2f}x")
    return ["\n  ".join([title, *lines])]


def _reuses_results(block: Block) -> bool:
    return min(block.fractions.values()) < 1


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
    return [f"{planning.response} is within {_target(planning)} in every condition."]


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
    target = f"The target of {_target(planning)} for {planning.response}"
    lines = [f"{target} was not reached in {which}: {_REASON_FOR_VERDICT[verdict]}."]
    response = planning.response or ""
    estimates = [c.estimates[response] for c in findings.conditions if c.no in numbers]
    needed = max(planning.needs.get(no, 0) for no in numbers)
    if any(map(_includes_zero, estimates)) and planning.goal.abs_precision is None:
        lines.append("The mean may be zero, so give a half-width with --abs-precision.")
    elif needed:
        rounded = max(float(f"{needed:.2g}"), CLUSTERS_TO_STOP)
        lines.append(f"It takes about {rounded:,.0f} plain replications.")
    if verdict == "out of reach":
        lines.append("To go on regardless, give a cap with -n or a --budget.")
    return "\n  ".join(lines)


def _includes_zero(estimate: Estimate) -> bool:
    low, high = estimate.low, estimate.high
    return low is not None and high is not None and low <= 0 <= high


def _target(planning: Planning) -> str:
    """Return the target precision in words, such as "+/- 5% of the mean"."""
    targets = []
    if planning.goal.precision:
        targets.append(f"+/- {planning.goal.precision * 100:g}% of the mean")
    if planning.goal.abs_precision:
        targets.append(f"+/- {planning.goal.abs_precision:g}")
    return " or ".join(targets)
