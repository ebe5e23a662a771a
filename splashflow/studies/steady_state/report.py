"""The outcome of a steady-state analysis."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from splashflow.report import plots
from splashflow.report.layout import plural
from splashflow.report.study import Report, precisely
from splashflow.stats.paths import PathEstimate
from splashflow.stats.startup import ParallelEstimate
from splashflow.studies.steady_state.analysis import Analysis, Settings

_MOST_PLOTS = 8


def report(
    found: Mapping[str, Analysis], name: str, unit: str | None, settings: Settings
) -> Report:
    """`found` is by the description of each condition, which is empty if there is only one."""
    entries = [_entry(analysis) for analysis in found.values()]
    data = {"method": settings.method, "confidence": settings.confidence, "steady": entries}
    conclusions, details = [], []
    for condition, analysis in found.items():
        one, where = analysis.estimate, f" in {condition}" * bool(condition)
        mean, low, high = precisely(one.mean, one.low, one.high)
        conclusions.append(
            f"The steady-state mean of {name}{where} is {mean}{f' {unit}' if unit else ''} "
            f"({100 * settings.confidence:g}% interval {low} to {high})."
        )
        conclusions += [f"Warning: {warning}." for warning in analysis.warnings]
        details.append(f"{condition}: " * bool(condition) + _method(analysis, settings))
    made = Report(
        "\n".join(conclusions), "\n".join(details), data | (entries[0] if len(entries) == 1 else {})
    )
    made.caveat = (
        "These are the responses of whole runs, start-up included. They are no steady-state means."
    )
    shown = list(found.items())[:_MOST_PLOTS]
    with plots.drawing(
        made.files, "steady.png", f"Running average of {name}", (7, 1.2 + 3 * len(shown))
    ) as figure:
        for axes, (condition, analysis) in zip(
            figure.subplots(len(shown), squeeze=False)[:, 0], shown, strict=True
        ):
            _plot(axes, analysis)
            axes.set(title=condition, xlabel="observations", ylabel=plots.labelled(name, unit))
        figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return made


def _entry(analysis: Analysis) -> dict[str, Any]:
    own = asdict(analysis.estimate)
    if isinstance(analysis.estimate, ParallelEstimate):
        own["checkpoints"] = analysis.times.astype(int).tolist()
    return own | {
        "sigma2": analysis.sigma2,
        "runs": analysis.runs,
        "n": analysis.length,
        "warnings": analysis.warnings,
    }


def _method(analysis: Analysis, settings: Settings) -> str:
    one, size = (
        analysis.estimate,
        f"{plural(analysis.runs, 'run')} of {analysis.length:,} observations",
    )
    if isinstance(one, PathEstimate):
        chosen = ", chosen from the data," * (settings.order is None)
        batches = f" in {one.batches} batches" * (one.batches > 1)
        return (
            f"Integrated paths of order {one.order}{chosen} on {size}{batches}. "
            f"sigma2 is {one.sigma2:.4g}, with {one.df} degrees of freedom."
        )
    mean, low, high = precisely(one.naive.mean or 0, one.naive.low or 0, one.naive.high or 0)
    return (
        f"The start-up bias was removed from {size}, with the {settings.interval} interval.\n"
        f"The naive mean, which keeps that bias, is {mean} ({low} to {high})."
    )


def _plot(axes: Any, analysis: Analysis) -> None:
    one, times = analysis.estimate, analysis.times
    axes.axhspan(one.low, one.high, color=plots.ACCENT, alpha=0.15, linewidth=0)
    axes.axhline(one.mean, color=plots.ACCENT, label="steady-state mean and interval")
    if isinstance(one, PathEstimate):
        for number, (averages, colour) in enumerate(
            zip(analysis.averages, (plots.INK, plots.MUTED), strict=False), 1
        ):
            axes.plot(times, averages, color=colour, label=f"run {number}")
        return
    smooth = np.linspace(times[0], 2 * times[-1], 100)
    axes.plot(
        smooth,
        np.polyval(one.curve[::-1], times[0] / smooth),
        color=plots.MUTED,
        label="fitted curve",
    )
    axes.plot(times, analysis.averages[0], "o", color=plots.INK, label="mean of the runs")
