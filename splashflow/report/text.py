"""Findings for a person to read. Plain text, so that a pipe or a log gets all of it."""

import math
import textwrap
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from splashflow.engine.coordinator import Activity
from splashflow.engine.schedule import FAILURES_TO_GIVE_UP
from splashflow.experiment.forecast import Forecast
from splashflow.experiment.results.differences import differences
from splashflow.experiment.results.findings import Findings
from splashflow.report import planning
from splashflow.report.data import directory
from splashflow.report.layout import plural, table
from splashflow.report.plots import labelled
from splashflow.stats.interval import Estimate
from splashflow.store.records import Failure

_FAILURES_SHOWN_FOR_AN_ACTOR = 2
SUPERSEDED = (
    "A later study in this folder has not finished. These are the results of the one before it."
)


def summary(findings: Findings) -> str:
    manifest = findings.manifest
    title = (
        f"{manifest.experiment}: {plural(len(findings.conditions), 'condition')}, "
        f"{plural(findings.replications, 'replication')}, seed {manifest.seed}"
    )
    tables = [
        _table(findings, name, {c.no: c.estimates[name] for c in findings.conditions})
        for name in manifest.responses
    ]
    return "\n\n".join(
        [
            title,
            *tables,
            *_caveats(findings),
            *planning.explanation(findings),
            *planning.ending(findings),
        ]
    )


def compared(findings: Findings, baseline: int) -> list[str]:
    found = differences(findings, baseline)
    return [
        _table(
            findings,
            name,
            {no: each[name] for no, each in found.items()},
            f", less that of condition {baseline}",
        )
        for name in findings.manifest.responses
    ]


def _table(
    findings: Findings, name: str, estimates: Mapping[int, Estimate], suffix: str = ""
) -> str:
    manifest, incomplete = findings.manifest, bool(findings.missing)
    interval = f"{manifest.confidence * 100:g}% interval"
    header = [
        "condition",
        *findings.conditions[0].factors,
        "n",
        *["missing"] * incomplete,
        "mean",
        interval,
    ]
    rows = [
        [
            c.no,
            *c.factors.values(),
            estimates[c.no].n,
            *[c.missing] * incomplete,
            *numbers(estimates[c.no]),
        ]
        for c in findings.conditions
        if c.no in estimates
    ]
    return f"{labelled(name, manifest.responses[name])}{suffix}\n{textwrap.indent(table(header, rows), '  ')}"


def numbers(estimate: Estimate) -> tuple[str, str]:
    """With the digits that the interval supports."""
    mean, low, high = estimate.mean, estimate.low, estimate.high
    if mean is None or low is None or high is None:
        return "-" if mean is None else f"{mean:.10g}", "none"
    form = ".10g"
    if 0 < high - low < math.inf:
        places = 2 - math.floor(math.log10(high - low))
        digits = math.ceil(math.log10(max(abs(low), abs(high)))) + places
        form = f",.{max(places, 0)}f" if -10 < places < 9 else f".{min(max(digits, 2), 17)}g"
    return f"{mean:{form}}", f"{low:{form}} to {high:{form}}"


def cautions(findings: Findings, state: str, is_superseded: bool) -> list[str]:
    """What a reader must know before trusting the estimates."""
    if is_superseded or state not in ("running", "interrupted"):
        return [*[SUPERSEDED] * is_superseded, *_caveats(findings), *planning.shortfalls(findings)]
    return [
        f"This experiment is {'still running' if state == 'running' else 'unfinished'}: "
        f"{findings.replications - findings.missing:,} of {plural(findings.replications, 'replication')} "
        "planned so far are done. Its numbers will change, and may lean towards the runs that end soonest."
    ]


def _caveats(findings: Findings) -> list[str]:
    said = []
    if findings.missing:
        said.append(
            f"{findings.missing:,} of {plural(findings.replications, 'replication')} "
            f"{'is' if findings.missing == 1 else 'are'} missing. If what makes a run fail also "
            "bears on its response, the estimates are biased."
        )
    random = list(filter(findings.is_random, findings.manifest.responses))
    estimates = [condition.estimates[name] for condition in findings.conditions for name in random]
    if not findings.fractions:
        said += ["Every actor is deterministic, so there is no sampling error."] * bool(
            findings.manifest.responses
        )
    elif any(estimate.clusters == 1 < estimate.n for estimate in estimates):
        said.append(
            "One cluster gives no interval: those replications all rest on one stochastic "
            "execution. Run more replications, or raise the smallest fraction."
        )
    elif any(estimate.n == 1 for estimate in estimates):
        said.append("One replication gives no interval. Run more.")
    if any(estimate.se == 0 for estimate in estimates):
        said.append(
            "An interval of no width means only that those replications all gave one value. "
            "It does not rule out rare events."
        )
    return said


def work_done(findings: Findings, activity: Activity, root: Path) -> str:
    parts = []
    for name, count in findings.counts.items():
        if findings.manifest.nodes[name] == "actor":
            kept = count.done - (activity.executed[name] - activity.failed[name])
            aside = f" ({abs(kept):,} {'kept' if kept > 0 else 'not needed'})" * bool(kept)
            parts.append(f"{name} {activity.executed[name]:,}{aside}")
    return f"Executed: {', '.join(parts) or 'nothing'}\nResults: {directory(root)}"


def notes(activity: Activity) -> list[str]:
    counted = sorted(activity.notes.items())
    return [f"{node}: {note} ({count:,})" for (node, note), count in counted] + activity.remarks


def failures(failed: Sequence[Failure], root: Path, gave_up: str | None = None) -> list[str]:
    seen: Counter[str] = Counter()
    messages = []
    for failure in failed:
        seen[failure.actor] += 1
        if seen[failure.actor] <= _FAILURES_SHOWN_FOR_AN_ACTOR:
            messages.append(_failure(failure, root))
    if more := len(failed) - len(messages):
        messages.append(f"{plural(more, 'more failure')} in {directory(root)}")
    if gave_up:
        reason = f"the first {FAILURES_TO_GIVE_UP} executions of {gave_up} all failed"
        messages.append(f"Stopped early: {reason}.")
    return messages


def _failure(failure: Failure, root: Path) -> str:
    lines = [f"{failure.actor} failed in execution {failure.instance}: {failure.reason}"]
    if failure.output:
        lines += ["  its output ends:", textwrap.indent(failure.output, "    | ", lambda _: True)]
    lines += [f"  folder: {directory(root / failure.folder)}", f"  repeat: {failure.command}"]
    return "\n".join(lines)


def dry_run(findings: Findings, forecasts: Mapping[str, Forecast], root: Path) -> str:
    manifest = findings.manifest
    models_run = any(e.to_run for name, e in forecasts.items() if manifest.nodes[name] == "actor")
    rows = [
        (name, entry.needed, entry.needed - entry.to_run, entry.to_run, "; ".join(entry.reasons))
        for name, entry in forecasts.items()
        if manifest.nodes[name] in ("actor", "mapper") or (entry.to_run and not models_run)
    ]
    title = (
        f"{manifest.experiment}: {plural(len(findings.conditions), 'condition')}, "
        f"{plural(findings.replications, 'replication')}, in {directory(root)}"
    )
    body = table(("step", "needed", "kept", "to run", "why"), rows, left=("step", "why"))
    rounds = ["Further rounds are planned as it runs."] * bool(manifest.planning)
    closing = " ".join(["Dry run: nothing was run or written.", *rounds])
    return "\n\n".join([title, body, *planning.explanation(findings), closing])


def status(findings: Findings, state: str) -> str:
    rows = [
        (name, count.needed, count.done, count.failed)
        for name, count in findings.counts.items()
        if findings.manifest.nodes[name] in ("actor", "mapper") or count.failed
    ]
    advice = {
        "interrupted": " The same run command resumes it.",
        "failed": " The same run command tries the failed runs again.",
    }
    body = table(("step", "needed", "done", "failed"), rows, left=("step",))
    return f"{body}\n\nState: {state}.{advice.get(state, '')}"


def litter(found: Mapping[str, Any]) -> str:
    lines = [
        f"{group['what']}: {len(group['paths']):,}, {group['bytes'] / 1e6:,.1f} MB, such as {group['paths'][0]}"
        for group in found["groups"]
    ]
    lines += [f"executions in the ledger: {found['executions']:,}"] * bool(found["executions"])
    if not lines:
        return "There is nothing to remove."
    if found["missing_replications"] and not found["removed"]:
        lacks = plural(found["missing_replications"], "replication")
        lines[-1] += (
            f"\nThe present experiment lacks {lacks}, so these may be your only whole results."
        )
    return "\n  ".join(
        ["Removed:" if found["removed"] else "With --yes, this would remove:", *lines]
    )
