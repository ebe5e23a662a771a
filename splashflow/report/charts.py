"""The plots that every experiment has: estimates, distributions and series."""

import math
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from splashflow.experiment.results.bands import RUNS_FOR_QUANTILES, Panel
from splashflow.experiment.results.findings import ConditionFindings, Findings
from splashflow.plan.loading import safe_name
from splashflow.plan.outline import SeriesOutline
from splashflow.report import plots
from splashflow.report.layout import plural
from splashflow.report.naming import Naming, level_text
from splashflow.report.plots import ACCENT, INK, MUTED, labelled

_COLOURS = (INK, ACCENT, "#2a8c6a", "#8a5aa8", "#b08900", "#555555")
_MARKERS = "osD^vP"
_MOST_ROWS = 24
_MOST_DOTS = 150
_MOST_FACTORS = 12
_RUNS_DRAWN = 5


@dataclass(frozen=True)
class Chart:
    file: str
    caption: str


class Charts:
    def __init__(self, findings: Findings, naming: Naming) -> None:
        self.files: dict[str, bytes] = {}
        self._findings, self._naming = findings, naming
        self._level = f"{findings.manifest.confidence * 100:g}%"

    def estimates(self, response: str) -> Chart | None:
        known = self._known(response)
        if len(known) < 2 or self._is_shared(response):
            return None
        varied, file = self._naming.varied, self._file(f"estimates-{response}")
        numeric = [n for n in varied if all(type(c.factors[n]) in (int, float) for c in known)]
        levels = {name: len({c.factors[name] for c in known}) for name in varied}
        along = max(numeric, key=levels.__getitem__, default=None)
        others = [name for name in varied if name != along]
        title = f"{'Mean ' * self._findings.is_random(response)}{response} by condition"
        if along and len(others) < 2 and all(levels[name] <= len(_COLOURS) for name in others):
            with plots.drawing(self.files, file, title) as figure:
                self._along(figure.subplots(), known, response, along, others)
        elif len(known) <= _MOST_ROWS or not varied:
            with plots.drawing(self.files, file, title, plots.tall_enough(len(known))) as figure:
                axes, found = figure.subplots(), [c.estimates[response] for c in known]
                plots.intervals(
                    axes, [(e.mean or 0, e.low, e.high) for e in found], [INK] * len(known)
                )
                self._rows(axes, known, response)
        else:
            self._by_factor(file, title, known, response)
        if not self._findings.is_random(response):
            return Chart(file, "The values are exact.")
        if all(c.estimates[response].low is None for c in known):
            return Chart(file, "There are too few replications for intervals.")
        shared = (
            " Conditions share random numbers, so bars may overlap where a difference is clear."
        )
        bars = f"Bars are {self._level} confidence intervals for each mean, one at a time."
        return Chart(file, bars + shared * (not self._findings.manifest.independent))

    def _along(
        self, axes: Any, known: list[ConditionFindings], response: str, along: str, by: list[str]
    ) -> None:
        groups: dict[str, list[ConditionFindings]] = {}
        for one in sorted(known, key=lambda c: float(c.factors[along])):
            label = ", ".join(self._naming.setting(name, one.factors[name]) for name in by)
            groups.setdefault(label, []).append(one)
        for (label, group), colour, marker in zip(groups.items(), _COLOURS, _MARKERS, strict=False):
            x = [c.factors[along] for c in group]
            self._bars(axes, x, group, response, color=colour, marker=marker, label=label)
            axes.plot(x, [c.estimates[response].mean for c in group], color=colour, alpha=0.3, lw=1)
        ticks = sorted({float(c.factors[along]) for c in known})
        if len(ticks) <= 10 and np.diff(ticks).min(initial=math.inf) > 0.09 * np.ptp(ticks):
            axes.set_xticks(ticks, [self._naming.level(along, tick) for tick in ticks])
        axes.set(xlabel=self._factor(along), ylabel=self._response(response))
        axes.grid(axis="y")
        if by:
            axes.figure.legend(loc="outside lower center", ncols=min(len(groups), 3))

    def _by_factor(
        self, file: str, title: str, known: list[ConditionFindings], response: str
    ) -> None:
        shown = self._naming.varied[:_MOST_FACTORS]
        columns = min(len(shown), 3)
        lines = math.ceil(len(shown) / columns)
        with plots.drawing(self.files, file, title, (7.5, 1.2 + 2.4 * lines)) as figure:
            grid = figure.subplots(lines, columns, sharey=True, squeeze=False).ravel()
            for axes, name in zip(grid, shown, strict=False):
                x = [c.factors[name] for c in known]
                is_numeric = all(type(level) in (int, float) for level in x)
                x = x if is_numeric else list(map(level_text, x))
                self._bars(
                    axes, x, known, response, color=INK, marker=".", alpha=0.4, elinewidth=0.6
                )
                axes.set_xlabel(self._factor(name))
            # With few replications, the longest bars would flatten all the means.
            means = np.array([c.estimates[response].mean for c in known], dtype=float)
            low, high = grid[0].get_ylim()
            if room := np.ptp(means) / 3:
                grid[0].set_ylim(max(low, means.min() - room), min(high, means.max() + room))
            for axes in grid[len(shown) :]:
                axes.remove()
            figure.supylabel(self._response(response), fontsize=10)

    def _bars(
        self,
        axes: Any,
        x: Sequence[Any],
        group: list[ConditionFindings],
        response: str,
        **style: Any,
    ) -> None:
        found = [c.estimates[response] for c in group]
        means = np.array([e.mean for e in found], dtype=float)
        halves = np.array([e.high for e in found], dtype=float) - means
        axes.errorbar(x, means, halves, linestyle="none", **{"elinewidth": 2} | style)

    def distribution(self, response: str) -> Chart | None:
        known = [c for c in self._known(response) if c.estimates[response].n > 1]
        if not (known and self._findings.is_random(response)):
            return None
        file, title = self._file(f"distribution-{response}"), f"{response} in single replications"
        values = {c.no: c.observations.responses[response][c.observations.ok] for c in known}
        if self._is_shared(response):
            title += ", in every condition" * (len(known) > 1)
            with plots.drawing(self.files, file, title) as figure:
                self._histogram(figure.subplots(), values[known[0].no], known[0], response)
            return Chart(
                file, "The interval is for the mean. Single replications spread more widely."
            )
        caption = (
            "Dots are replications. A box holds the middle half, and its whiskers the middle 90%."
        )
        if len(known) > _MOST_ROWS:
            caption += (
                f" Of {len(known):,} conditions, 12 are shown, from the lowest mean to the highest."
            )
            known.sort(key=lambda c: c.estimates[response].mean or 0)
            known = [known[round(place)] for place in np.linspace(0, len(known) - 1, 12)]
        with plots.drawing(self.files, file, title, plots.tall_enough(len(known) + 2)) as figure:
            axes, own = figure.subplots(), [values[c.no] for c in known]
            thin = {"color": INK, "linewidth": 1.2}
            axes.boxplot(
                own, positions=range(len(own)), orientation="horizontal", whis=(5, 95), widths=0.55,
                showfliers=False, boxprops=thin, whiskerprops=thin, capprops=thin,
                medianprops={"color": ACCENT, "linewidth": 2},
            )  # fmt: skip
            for place, one in enumerate(own):
                dots = one[:: math.ceil(len(one) / _MOST_DOTS)]
                jitter = (np.arange(len(dots)) * 0.618 % 1 - 0.5) * 0.4
                axes.plot(dots, place + jitter, ".", color=INK, alpha=0.35, markeredgewidth=0, ms=8)
            axes.set_ylim(len(own) - 0.5, -0.5)
            self._rows(axes, known, response)
        thinned = f" At most {_MOST_DOTS} dots are drawn." * (max(map(len, own)) > _MOST_DOTS)
        return Chart(file, caption + thinned)

    def _histogram(
        self, axes: Any, values: Any, condition: ConditionFindings, response: str
    ) -> None:
        distinct, estimate = np.unique(values), condition.estimates[response]
        bins: Any = min(max(round(len(values) ** 0.5), 8), 60)
        if (distinct % 1 == 0).all() and np.ptp(distinct) < 60 and abs(distinct).max() < 1e12:
            bins = np.arange(distinct[0] - 0.5, distinct[-1] + 1)
        elif np.ptp(distinct) <= 1e-12 * abs(distinct).max():
            bins = distinct[0] + (abs(distinct[0]) or 1) * np.array([-0.01, 0.01])
        axes.hist(values, bins, color=INK, alpha=0.75, edgecolor="white", linewidth=0.6)
        axes.axvline(estimate.mean, color=ACCENT, label="mean")
        if estimate.low is not None:
            label = f"its {self._level} interval"
            axes.axvspan(estimate.low, estimate.high, color=ACCENT, alpha=0.2, lw=0, label=label)
        axes.set(xlabel=self._response(response), ylabel="replications")
        axes.yaxis.get_major_locator().set_params(integer=True)
        axes.figure.legend(loc="outside lower center", ncols=2)

    def series(self, output: str, series: SeriesOutline, field: str, panels: list[Panel]) -> Chart:
        file, columns = self._file(f"series-{output}-{field}"), 1 if len(panels) < 3 else 2
        lines = math.ceil(len(panels) / columns)
        with plots.drawing(
            self.files, file, f"{field} in {output}", (7.5, 1.4 + 2.2 * lines)
        ) as figure:
            grid = figure.subplots(lines, columns, sharey=True, squeeze=False).ravel()
            keys: dict[str, Any] = {}
            for axes, panel in zip(grid, panels, strict=False):
                _draw(axes, panel, series.time, field)
                axes.set_title(
                    textwrap.fill(self._panel(panel), 90 // columns), fontsize=9, loc="left"
                )
                axes.set_xlabel(labelled(series.time, series.time_unit))
                keys |= dict(zip(*reversed(axes.get_legend_handles_labels()), strict=True))
            for axes in grid[len(panels) :]:
                axes.remove()
            for axes in grid[::columns]:
                axes.set_ylabel(textwrap.fill(labelled(field, series.fields[field]), 28))
            if keys:
                figure.legend(keys.values(), keys, loc="outside lower center", ncols=3)
        spread = "A band shows how runs spread. It is no confidence interval."
        runs = [run for panel in panels for run in panel.runs]
        gaps = " A break is a time at which some run has no value."
        has_gaps = any(np.isnan(run[field]).any() for run in runs)
        return Chart(file, spread * (len(runs) > len(panels)) + gaps * has_gaps)

    def _panel(self, panel: Panel) -> str:
        first, *others = panel.conditions
        shared = [
            self._naming.setting(name, first.factors[name])
            for name in self._naming.varied
            if all(other.factors[name] == first.factors[name] for other in others)
        ]
        if len(panel.conditions) == len(self._findings.conditions):
            shared = ["every condition"] * bool(others)
        elif not 0 < len(shared) <= 2:
            shared = [f"condition {first.no}" + f" and {len(others)} more" * bool(others)]
        runs = plural(len(panel.runs), "run")
        runs += f" in {plural(panel.clusters, 'cluster')}" * (panel.clusters < len(panel.runs))
        return ", ".join(filter(None, [panel.entity, *shared, runs]))

    def _is_shared(self, response: str) -> bool:
        """Whether no factor touches it."""
        first, *others = (c.observations.responses[response] for c in self._findings.conditions)
        return all(np.array_equal(first, other, equal_nan=True) for other in others)

    def _known(self, response: str) -> list[ConditionFindings]:
        return [c for c in self._findings.conditions if c.estimates[response].mean is not None]

    def _rows(self, axes: Any, known: list[ConditionFindings], response: str) -> None:
        names = [self._naming.condition(c.no, most_factors=2) for c in known]
        if max(map(len, names)) > 32:
            names = [name.replace(", ", "\n") for name in names]
            axes.tick_params(axis="y", labelsize=8.5)
        axes.set_yticks(range(len(known)), names)
        axes.set_xlabel(self._response(response))
        axes.grid(axis="x")

    def _response(self, name: str) -> str:
        return labelled(name, self._findings.manifest.responses[name])

    def _factor(self, name: str) -> str:
        return labelled(name, self._naming.units.get(name))

    def _file(self, stem: str) -> str:
        stem = safe_name(stem).replace(" ", "-")
        while f"{stem}.png".casefold() in map(str.casefold, self.files):
            stem += "_"
        return f"{stem}.png"


def _draw(axes: Any, panel: Panel, time: str, field: str) -> None:
    stamps = panel.runs[0][time]
    style = {"linewidth": 1.4 if len(stamps) < 500 else 0.7, "marker": "." * (len(stamps) < 30)}
    if band := panel.band(time, field):
        label = (
            "middle 90% of runs" if len(panel.runs) >= RUNS_FOR_QUANTILES else "range of the runs"
        )
        axes.fill_between(stamps, band.low, band.high, color=INK, alpha=0.22, lw=0, label=label)
        axes.plot(stamps, band.mean, color=INK, label="mean", **style)
    elif len(panel.runs) == 1:
        axes.plot(stamps, panel.runs[0][field], color=INK, **style)
    else:
        label = f"up to {_RUNS_DRAWN} single runs, as their times differ"
        for run, colour in zip(
            panel.runs[:_RUNS_DRAWN], (INK, *[MUTED] * _RUNS_DRAWN), strict=False
        ):
            axes.plot(run[time], run[field], color=colour, alpha=0.8, label=label, **style)
    if stamps.dtype.kind in "if" and not (stamps % 1).any():
        axes.xaxis.get_major_locator().set_params(integer=True)
    axes.grid(axis="y")
