"""The plots of series over time: fan charts, and the spread of any series that a model gives."""

import contextlib
import math
import textwrap
from collections.abc import Iterator
from typing import Any

import numpy as np

from splashflow.experiment.results import series_notes
from splashflow.experiment.results.bands import RUNS_FOR_QUANTILES, Panel
from splashflow.experiment.results.findings import ConditionFindings, Findings
from splashflow.experiment.results.series import Curves
from splashflow.plan.outline import SeriesOutline
from splashflow.plan.series import SeriesDefinition
from splashflow.report import plots
from splashflow.report.charts import Chart, unused_file_name
from splashflow.report.curves import draw_fan
from splashflow.report.layout import plural
from splashflow.report.naming import Naming
from splashflow.report.plots import INK, MUTED, labelled

_RUNS_DRAWN = 5


class SeriesCharts:
    """Draws one experiment's plots of series, and collects them in `files` as PNG."""

    def __init__(self, findings: Findings, naming: Naming) -> None:
        self.files: dict[str, bytes] = {}
        self._findings = findings
        self._naming = naming

    def series(self, output: str, series: SeriesOutline, field: str, panels: list[Panel]) -> Chart:
        """Plot one field of an output against time, in each of the panels."""
        file = unused_file_name(self.files, f"series-{output}-{field}")
        titles = [self._panel_title(panel) for panel in panels]
        labels = labelled(series.time, series.time_unit), labelled(field, series.fields[field])
        with self._panels(file, f"{field} in {output}", titles, *labels) as grid:
            for axes, panel in zip(grid, panels, strict=True):
                _draw_series(axes, panel, series.time, field)
                _style_time_axis(axes, panel.runs[0][series.time])
        runs = [run for panel in panels for run in panel.runs]
        caption = ""
        if len(runs) > len(panels):
            caption += "A band shows how runs spread. It is no confidence interval."
        if any(np.isnan(run[field]).any() for run in runs):
            caption += " A break is a time at which some run has no value."
        return Chart(file, caption)

    def fan(
        self, series: SeriesDefinition, panels: list[tuple[list[ConditionFindings], Curves]]
    ) -> Chart:
        """Plot a declared series. Each panel is one entity, in conditions that share its runs."""
        file = unused_file_name(self.files, f"fan-{series.name}")
        titles = []
        for conditions, curves in panels:
            parts = [f"{key} {value}" for key, value in curves.entity.items()]
            parts += [self._name_conditions(conditions), plural(curves.replications, "replication")]
            titles.append(", ".join(part for part in parts if part))
        labels = labelled(series.time, series.time_unit), labelled(series.field, series.unit)
        with self._panels(file, series.name, titles, *labels) as grid:
            for axes, (_, curves) in zip(grid, panels, strict=True):
                draw_fan(axes, curves, series.quantiles)
                _style_time_axis(axes, curves.times)
        drawn, confidence = [curves for _, curves in panels], self._findings.manifest.confidence
        caption = ["The values are exact."]
        if drawn[0].is_random:
            caption = [
                "The fan shows how single replications spread at each time, and is no path of one.",
                series_notes.pointwise(confidence),
            ]
        caption += series_notes.on_series(series, drawn, confidence)
        if any(np.isinf(curves.estimates).any() for curves in drawn):
            caption.append("An arrowhead marks an unbounded side.")
        return Chart(file, " ".join(caption))

    @contextlib.contextmanager
    def _panels(
        self, file: str, title: str, titles: list[str], x_label: str, y_label: str
    ) -> Iterator[Any]:
        """Yield the axes of a panel for each title, and afterwards give them one legend."""
        columns = 1 if len(titles) < 3 else 2
        rows = math.ceil(len(titles) / columns)
        with plots.drawing(self.files, file, title, (7.5, 1.4 + 2.2 * rows)) as figure:
            grid = figure.subplots(rows, columns, sharey=True, squeeze=False).ravel()
            yield grid[: len(titles)]
            legend: dict[str, Any] = {}
            for axes, words in zip(grid, titles, strict=False):
                axes.set_title(textwrap.fill(words, 90 // columns), fontsize=9, loc="left")
                axes.set_xlabel(x_label)
                handles, labels = axes.get_legend_handles_labels()
                legend.update(zip(labels, handles, strict=True))
            for axes in grid[len(titles) :]:
                axes.remove()
            for axes in grid[::columns]:
                axes.set_ylabel(textwrap.fill(y_label, 28))
            if legend:
                figure.legend(legend.values(), legend.keys(), loc="outside lower center", ncols=3)

    def _panel_title(self, panel: Panel) -> str:
        runs = plural(len(panel.runs), "run")
        if panel.clusters < len(panel.runs):
            runs += f" in {plural(panel.clusters, 'cluster')}"
        parts = [panel.entity, self._name_conditions(panel.conditions), runs]
        return ", ".join(part for part in parts if part)

    def _name_conditions(self, conditions: list[ConditionFindings]) -> str:
        if len(conditions) == len(self._findings.conditions):
            return "every condition" if len(conditions) > 1 else ""
        return self._naming.group([condition.no for condition in conditions])


def _draw_series(axes: Any, panel: Panel, time: str, field: str) -> None:
    """Draw the runs' mean and band if they have one, or else a few single runs."""
    stamps = panel.runs[0][time]
    style = {
        "linewidth": 1.4 if len(stamps) < 500 else 0.7,
        "marker": "." if len(stamps) < 30 else "",
    }
    if band := panel.band(time, field):
        has_quantiles = len(panel.runs) >= RUNS_FOR_QUANTILES
        label = "middle 90% of runs" if has_quantiles else "range of the runs"
        axes.fill_between(stamps, band.low, band.high, color=INK, alpha=0.22, lw=0, label=label)
        axes.plot(stamps, band.mean, color=INK, label="mean", **style)
    elif len(panel.runs) == 1:
        axes.plot(stamps, panel.runs[0][field], color=INK, **style)
    else:
        label = f"up to {_RUNS_DRAWN} single runs, as their times differ"
        for index, run in enumerate(panel.runs[:_RUNS_DRAWN]):
            colour = INK if index == 0 else MUTED
            axes.plot(run[time], run[field], color=colour, alpha=0.8, label=label, **style)


def _style_time_axis(axes: Any, stamps: Any) -> None:
    if stamps.dtype.kind in "if" and not (stamps % 1).any():
        axes.xaxis.get_major_locator().set_params(integer=True)
    axes.grid(axis="y")
