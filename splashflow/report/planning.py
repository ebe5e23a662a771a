"""The caching plan, explained like a query plan, and why the experiment stopped."""

import math
from collections import defaultdict
from typing import Any

from splashflow.experiment.adaptive.planner import LEAST_CLUSTERS, LEAST_GAIN
from splashflow.experiment.adaptive.running_stats import CLUSTERS_TO_STOP
from splashflow.experiment.results.findings import Findings
from splashflow.plan.streams import Block
from splashflow.report.layout import plural, table
from splashflow.store.manifest import Planning, RoundNote

_PURPOSES = {
    "probe": "No costs are known yet. A few plain replications measure them, and then it plans.",
    "pilot": "A pilot measures each actor's share of the variance. Its replications count.",
    "plain": f"Caching cannot pay here (no plan gains {LEAST_GAIN - 1:.0%}), so it runs plainly.",
    "too few": f"Caching cannot pay with so few replications, as the interval needs "
    f"{LEAST_CLUSTERS} clusters, so it runs plainly.",
}


def to_dict(findings: Findings) -> dict[str, Any]:
    planning = findings.manifest.planning
    if planning is None:
        return {"caching": None, "stopping": None}
    note, block = _main_round(findings, planning)
    blocks = {block.start: block for block in findings.manifest.blocks}
    goal = planning.goal
    caching = {
        "mode": "auto" if planning.auto else "off",
        "response": planning.response,
        "prior": planning.basis,
        "remark": _PURPOSES.get(note.purpose) if planning.auto else None,
        "predicted_gain": note.gain,
        "achieved_gain": planning.achieved,
        "actors": _actors(findings, note, block),
        "rounds": [
            {
                "purpose": each.purpose,
                "replications": sum(
                    b.count for b in findings.manifest.blocks if b.start == each.start
                ),
                "fractions": {a: float(f) for a, f in blocks[each.start].fractions.items()},
                "seconds": each.seconds,
            }
            for each in planning.rounds
        ],
    }
    stopping = {
        "precision": goal.precision,
        "abs_precision": goal.abs_precision,
        "budget": goal.budget,
        "met": not goal.seeks_precision or set(planning.verdicts.values()) == {"precise"},
        "conditions": {str(no): verdict for no, verdict in planning.verdicts.items()},
    }
    return {
        "caching": caching,
        "stopping": stopping if goal.is_open and planning.verdicts else None,
    }


def _main_round(findings: Findings, planning: Planning) -> tuple[RoundNote, Block]:
    block = findings.manifest.main_block()
    return next(note for note in planning.rounds if note.start == block.start), block


def _actors(findings: Findings, note: RoundNote, block: Block) -> dict[str, dict[str, Any]]:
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
    planning = findings.manifest.planning
    if planning is None or not planning.auto:
        return []
    note, block = _main_round(findings, planning)
    rows = [
        (
            name,
            duration(a["cost"]),
            percent(a["variance_share"]),
            fraction(a["fraction"]),
            f"{a['executions']:,}",
        )
        for name, a in _actors(findings, note, block).items()
    ]
    number = planning.rounds.index(note) + 1
    prior = f"; first statistics from {planning.basis}" if planning.basis else ""
    title = (
        f"Caching plan for {planning.response} (round {number} of {len(planning.rounds)}{prior})"
    )
    lines = table(
        ("actor", "cost", "variance", "fraction", "executions"), rows, ("actor",)
    ).splitlines()
    if note.purpose in _PURPOSES:
        lines.append(_PURPOSES[note.purpose])
    elif note.gain:
        lines.append(f"Predicted gain over plain replication: {note.gain:.2f}x")
    if planning.achieved and any(min(b.fractions.values()) < 1 for b in findings.manifest.blocks):
        lines.append(f"Achieved gain, over all rounds: about {planning.achieved:.2f}x")
    return ["\n  ".join([title, *lines])]


def duration(seconds: float | None) -> str:
    if seconds is None:
        return "?"
    scale, unit = (1, "s") if seconds >= 1 else (1e3, "ms") if seconds >= 1e-3 else (1e6, "us")
    return f"{seconds * scale:,.{0 if seconds * scale >= 100 else 1}f} {unit}"


def percent(share: float | None) -> str:
    return "-" if share is None else f"{share:.1%}"


def fraction(share: float) -> str:
    if share in (0, 1):
        return "1" if share else "once"
    return f"1/{round(1 / share)}" if math.isclose(round(1 / share) * share, 1) else f"{share:.3g}"


def ending(findings: Findings) -> list[str]:
    """That the goal was met. If it was not, `shortfalls` says so."""
    planning = findings.manifest.planning
    if planning is None or not planning.goal.is_open or not planning.verdicts:
        return []
    if not planning.goal.seeks_precision:
        seconds = sum(note.seconds or 0 for note in planning.rounds)
        capped = ": the cap on replications came first" * ("capped" in planning.verdicts.values())
        return [f"Used {seconds:,.1f} s of a budget of {planning.goal.budget:,g} s{capped}."]
    return shortfalls(findings) or [
        f"{planning.response} is within {_target(planning)} in every condition."
    ]


def shortfalls(findings: Findings) -> list[str]:
    planning = findings.manifest.planning
    if planning is None or not planning.goal.seeks_precision:
        return []
    missed = defaultdict(list)
    for no, verdict in planning.verdicts.items():
        if verdict != "precise":
            missed[verdict].append(no)
    return [_shortfall(findings, planning, verdict, nos) for verdict, nos in missed.items()]


def _shortfall(findings: Findings, planning: Planning, verdict: str, nos: list[int]) -> str:
    why = {
        "out of reach": "it is out of reach",
        "capped": "the cap on replications came first",
        "out of time": "the budget ran out",
        "out of seeds": "a model's range of seeds ran out",
        "failing": "the runs fail",
    }[verdict]
    which = f"condition {nos[0]}" if len(nos) == 1 else plural(len(nos), "condition")
    target = f"The target of {_target(planning)} for {planning.response}"
    lines = [f"{target} was not reached in {which}: {why}."]
    estimates = [c.estimates[planning.response or ""] for c in findings.conditions if c.no in nos]
    near_zero = any(
        e.low is not None and e.high is not None and e.low <= 0 <= e.high for e in estimates
    )
    if near_zero and planning.goal.abs_precision is None:
        lines.append("The mean may be zero, so give a half-width with --abs-precision.")
    elif need := max(planning.needs.get(no, 0) for no in nos):
        lines.append(
            f"It takes about {max(float(f'{need:.2g}'), CLUSTERS_TO_STOP):,.0f} plain replications."
        )
    if verdict == "out of reach":
        lines.append("To go on regardless, give a cap with -n or a --budget.")
    return "\n  ".join(lines)


def _target(planning: Planning) -> str:
    relative, absolute = planning.goal.precision, planning.goal.abs_precision
    parts = [relative and f"{relative * 100:g}% of the mean", absolute and f"{absolute:g}"]
    return " or ".join(f"+/- {part}" for part in parts if part)
