"""Report a steady-state analysis, and plot the running averages."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from splashflow.report import caveats, plots
from splashflow.report.layout import plural
from splashflow.report.study import Report, percent, precisely
from splashflow.stats.paths import PathEstimate
from splashflow.stats.startup import ParallelEstimate
from splashflow.studies.steady_state.analysis import Analysis, Settings

_MOST_PLOTS = 8


def report(
    analyses: Mapping[str, Analysis], name: str, unit: str | None, settings: Settings
) -> Report:
    """Report the steady-state mean of the field `name` in each condition.

    The keys of `analyses` describe the conditions. If there is only one, its key is empty.
    """
    entries = [_to_dict(analysis) for analysis in analyses.values()]
    data = {"method": settings.method, "confidence": settings.confidence, "steady": entries}
    if len(entries) == 1:
        data |= entries[0]
    conclusions, details, notes = [], [], []
    for condition, analysis in analyses.items():
        estimate = analysis.estimate
        mean, low, high = precisely(estimate.mean, estimate.low, estimate.high)
        if unit:
            mean += f" {unit}"
        where = f" in {condition}" if condition else ""
        conclusions.append(
            f"The steady-state mean of {name}{where} is {mean} "
            f"({percent(settings.confidence)} interval {low} to {high})."
        )
        warnings = [f"Warning{where}: {warning}." for warning in analysis.warnings]
        conclusions += warnings
        notes += warnings
        method = _describe_method(analysis, settings)
        details.append(f"{condition}: {method}" if condition else method)
    fewest = min(analyses.values(), key=lambda analysis: (analysis.runs, analysis.length))
    notes.append(_unseen_events(fewest, settings))
    files = _plot(analyses, name, unit)
    return Report("\n".join(conclusions), "\n".join(details), data, files, notes=notes)


def _unseen_events(analysis: Analysis, settings: Settings) -> str:
    """Say how rare an event could have gone unseen. Only whole runs are independent."""
    if settings.method == "parallel":
        line = caveats.unseen_events(analysis.runs, "run", settings.confidence)
        return f"{line} So could one that takes over {analysis.length:,} observations to build up."
    count = analysis.runs * analysis.length
    line = caveats.unseen_events(count, "observation", settings.confidence)
    return f"{line} So could a likelier one that comes in long spells."


def _to_dict(analysis: Analysis) -> dict[str, Any]:
    entry = asdict(analysis.estimate)
    if isinstance(analysis.estimate, ParallelEstimate):
        entry["checkpoints"] = analysis.times.astype(int).tolist()
    return entry | {
        "sigma2": analysis.sigma2,
        "runs": analysis.runs,
        "n": analysis.length,
        "warnings": analysis.warnings,
    }


def _describe_method(analysis: Analysis, settings: Settings) -> str:
    estimate = analysis.estimate
    size = f"{plural(analysis.runs, 'run')} of {analysis.length:,} observations"
    if isinstance(estimate, PathEstimate):
        chosen = ", chosen from the data," if settings.order is None else ""
        batches = f" in {estimate.batches} batches" if estimate.batches > 1 else ""
        return (
            f"Integrated paths of order {estimate.order}{chosen} on {size}{batches}. "
            f"sigma2 is {estimate.sigma2:.4g}, with {estimate.df} degrees of freedom."
        )
    naive = estimate.naive
    mean, low, high = precisely(naive.mean or 0, naive.low or 0, naive.high or 0)
    interval = "jackknife interval, widened for skew"
    if settings.interval != "skew":
        interval = f"{settings.interval} interval"
    return (
        f"The start-up bias was removed from {size}, with the {interval}.\n"
        f"The naive mean, which keeps that bias, is {mean} ({low} to {high})."
    )


def _plot(analyses: Mapping[str, Analysis], name: str, unit: str | None) -> dict[str, bytes]:
    """Plot the running averages, in a panel for each of the first conditions."""
    conditions = list(analyses)[:_MOST_PLOTS]
    size = (7, 1.2 + 3 * len(conditions))
    files: dict[str, bytes] = {}
    with plots.drawing(files, "steady.png", f"Running average of {name}", size) as figure:
        panels = figure.subplots(len(conditions), squeeze=False).ravel()
        for axes, condition in zip(panels, conditions, strict=True):
            _draw_panel(axes, analyses[condition])
            axes.set(title=condition, xlabel="observations", ylabel=plots.labelled(name, unit))
        handles, labels = panels[-1].get_legend_handles_labels()
        figure.legend(handles, labels, loc="outside lower center", ncols=3)
    return files


def _draw_panel(axes: Any, analysis: Analysis) -> None:
    estimate, times = analysis.estimate, analysis.times
    axes.axhspan(estimate.low, estimate.high, color=plots.ACCENT, alpha=0.15, linewidth=0)
    axes.axhline(estimate.mean, color=plots.ACCENT, label="steady-state mean and interval")
    if isinstance(estimate, PathEstimate):
        colours = (plots.INK, plots.MUTED)
        for index, averages in enumerate(analysis.averages):
            axes.plot(times, averages, color=colours[index], label=f"run {index + 1}")
        return
    # The curve goes on beyond the runs, to show where it is heading.
    curve_times = np.linspace(times[0], 2 * times[-1], 100)
    curve = np.polyval(estimate.curve[::-1], times[0] / curve_times)
    axes.plot(curve_times, curve, color=plots.MUTED, label="fitted curve")
    axes.plot(times, analysis.averages[0], "o", color=plots.INK, label="mean of the runs")
