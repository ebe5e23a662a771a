"""Findings for a person to read. Plain text, so that a pipe or a log gets all of it."""

import math
import textwrap
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from splashflow.engine.coordinator import Activity
from splashflow.experiment.results.differences import differences
from splashflow.experiment.results.findings import Findings
from splashflow.report import caveats, planning
from splashflow.report.data import directory
from splashflow.report.layout import plural, table
from splashflow.report.plots import labelled
from splashflow.report.statistic_names import in_words, short_name
from splashflow.stats.interval import Estimate
from splashflow.store.records import Failure

if TYPE_CHECKING:
    from splashflow.experiment.forecast import Forecast

_FAILURES_SHOWN_FOR_AN_ACTOR = 2
_ADVICE_FOR_STATE = {
    "interrupted": " The same run command resumes it.",
    "failed": " The same run command tries the failed runs again.",
}


def summary(findings: Findings) -> str:
    """Return a table of estimates for each response, with the caveats and the caching plan."""
    paragraphs = [f"{_title(findings)}, seed {findings.manifest.seed}"]
    for name in findings.manifest.responses:
        estimates = {condition.no: condition.estimates[name] for condition in findings.conditions}
        paragraphs.append(_estimates_table(findings, name, estimates))
    paragraphs += caveats.on_estimates(findings)
    paragraphs += planning.explanation(findings)
    paragraphs += planning.ending(findings)
    return "\n\n".join(paragraphs)


def _title(findings: Findings) -> str:
    return (
        f"{findings.manifest.experiment}: {plural(len(findings.conditions), 'condition')}, "
        f"{plural(findings.replications, 'replication')}"
    )


def compared(findings: Findings, baseline: int) -> list[str]:
    """Return a table for each response, of each other condition's difference from the baseline."""
    by_condition = differences(findings, baseline)
    suffix = f", less that of condition {baseline}"
    tables = []
    for name in findings.manifest.responses:
        estimates = {no: by_response[name] for no, by_response in by_condition.items()}
        tables.append(_estimates_table(findings, name, estimates, suffix))
    return tables + caveats.on_differences(findings, by_condition)


def _estimates_table(
    findings: Findings, response: str, estimates: Mapping[int, Estimate], title_suffix: str = ""
) -> str:
    """Return a titled table, with a row for each condition whose number is in `estimates`."""
    manifest = findings.manifest
    is_incomplete = findings.missing > 0
    header = ["condition", *findings.conditions[0].factors, "n"]
    if is_incomplete:
        header.append("missing")
    definition = manifest.definition(response)
    shows_undefined = definition.may_be_undefined and not title_suffix
    if shows_undefined:
        header.append("undefined")
    header += [short_name(definition), f"{manifest.confidence * 100:g}% interval"]
    rows = []
    for condition in findings.conditions:
        if condition.no not in estimates:
            continue
        estimate = estimates[condition.no]
        row = [condition.no, *condition.factors.values(), estimate.n]
        if is_incomplete:
            row.append(condition.missing)
        if shows_undefined:
            row.append(condition.undefined(response))
        rows.append([*row, *numbers(estimate)])
    title = labelled(response, manifest.responses[response])
    if definition.statistic.kind not in ("mean", "ratio"):
        title += f": {in_words(response, definition).removesuffix(',')}"
    title += title_suffix
    return f"{title}\n{textwrap.indent(table(header, rows), '  ')}"


def numbers(estimate: Estimate) -> tuple[str, str]:
    """Return a mean and its interval as text, with the digits that the interval supports."""
    mean, low, high = estimate.mean, estimate.low, estimate.high
    if mean is None:
        return "-", "none"
    if low is None or high is None:
        return f"{mean:.10g}", "none"
    if math.isinf(low) or math.isinf(high):
        ends = ["unbounded" if math.isinf(end) else f"{end:,.6g}" for end in (low, high)]
        return f"{mean:,.6g}", " to ".join(ends)
    spec = _format_spec(low, high)
    return f"{mean:{spec}}", f"{low:{spec}} to {high:{spec}}"


def _format_spec(low: float, high: float) -> str:
    """Return the format that shows an interval's width to three digits."""
    if not 0 < high - low < math.inf:
        return ".10g"
    decimals = 2 - math.floor(math.log10(high - low))
    if -10 < decimals < 9:
        return f",.{max(decimals, 0)}f"
    digits = math.ceil(math.log10(max(abs(low), abs(high)))) + decimals
    return f".{min(max(digits, 2), 17)}g"


def work_done(findings: Findings, activity: Activity, root: Path) -> str:
    """Say how often each actor ran just now, how many earlier runs were kept, and where to look."""
    parts = []
    for name, count in findings.counts.items():
        if findings.manifest.nodes[name] != "actor":
            continue
        part = f"{name} {activity.executed[name]:,}"
        succeeded_now = activity.executed[name] - activity.failed[name]
        if count.done > succeeded_now:
            part += f" ({count.done - succeeded_now:,} kept)"
        elif count.done < succeeded_now:
            part += f" ({succeeded_now - count.done:,} not needed)"
        parts.append(part)
    return f"Executed: {', '.join(parts) or 'nothing'}\nResults: {directory(root)}"


def notes(activity: Activity) -> list[str]:
    """Return a line for each note that executions made, with its count, and the run's remarks."""
    counted = sorted(activity.notes.items())
    return [f"{node}: {note} ({count:,})" for (node, note), count in counted] + activity.remarks


def failures(failed: Sequence[Failure], root: Path) -> list[str]:
    """Describe each actor's first failures, and count the rest."""
    counts: Counter[str] = Counter()
    messages = []
    for failure in failed:
        counts[failure.actor] += 1
        if counts[failure.actor] <= _FAILURES_SHOWN_FOR_AN_ACTOR:
            messages.append(_describe_failure(failure, root))
    if more := len(failed) - len(messages):
        messages.append(f"{plural(more, 'more failure')} in {directory(root)}")
    return messages


def _describe_failure(failure: Failure, root: Path) -> str:
    lines = [f"{failure.actor} failed in execution {failure.instance}: {failure.reason}"]
    if failure.output:
        # Without the predicate, blank lines would get no bar.
        quoted = textwrap.indent(failure.output, "    | ", predicate=lambda _: True)
        lines += ["  its output ends:", quoted]
    lines += [f"  folder: {directory(root / failure.folder)}", f"  repeat: {failure.command}"]
    return "\n".join(lines)


def dry_run(findings: Findings, forecasts: Mapping[str, "Forecast"], root: Path) -> str:
    """Say how many executions each step needs, how many of them would run, and why."""
    kinds = findings.manifest.nodes
    any_actor_runs = any(f.to_run for name, f in forecasts.items() if kinds[name] == "actor")
    rows = []
    for name, forecast in forecasts.items():
        # Other nodes, such as responses, are listed only when no actor has to run.
        if kinds[name] in ("actor", "mapper") or (forecast.to_run and not any_actor_runs):
            kept = forecast.needed - forecast.to_run
            rows.append((name, forecast.needed, kept, forecast.to_run, "; ".join(forecast.reasons)))
    title = f"{_title(findings)}, in {directory(root)}"
    body = table(("step", "needed", "kept", "to run", "why"), rows, left=("step", "why"))
    closing = "Dry run: nothing was run or written."
    if findings.manifest.planning:
        closing += " Further rounds are planned as it runs."
    return "\n\n".join([title, body, *planning.explanation(findings), closing])


def status(findings: Findings, state: str) -> str:
    """Say how far each step has come, the experiment's state, and how to go on."""
    rows = [
        (name, count.needed, count.done, count.failed)
        for name, count in findings.counts.items()
        if findings.manifest.nodes[name] in ("actor", "mapper") or count.failed
    ]
    body = table(("step", "needed", "done", "failed"), rows, left=("step",))
    return f"{body}\n\nState: {state}.{_ADVICE_FOR_STATE.get(state, '')}"


def cleaning_summary(cleaning: Mapping[str, Any]) -> str:
    """Say what the clean command removed, or would remove, given its JSON output."""
    lines = []
    for group in cleaning["groups"]:
        paths, megabytes = group["paths"], group["bytes"] / 1e6
        lines.append(f"{group['what']}: {len(paths):,}, {megabytes:,.1f} MB, such as {paths[0]}")
    if cleaning["executions"]:
        lines.append(f"executions in the ledger: {cleaning['executions']:,}")
    if not lines:
        return "There is nothing to remove."
    heading = "Removed:" if cleaning["removed"] else "With --yes, this would remove:"
    text = "\n  ".join([heading, *lines])
    if cleaning["missing_replications"] and not cleaning["removed"]:
        lacks = plural(cleaning["missing_replications"], "replication")
        text += f"\nThe present experiment lacks {lacks}, so these may be your only whole results."
    return text
