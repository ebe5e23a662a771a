"""The plots that every experiment has: estimates and distributions.

`known` is always the conditions that have an estimate of the response in question.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from splashflow.experiment.results.findings import ConditionFindings, Findings
from splashflow.plan.loading import safe_name
from splashflow.report import plots
from splashflow.report.curves import draw_exceedance
from splashflow.report.naming import Naming, level_text
from splashflow.report.plots import ACCENT, INK, labelled
from splashflow.report.statistic_names import short_name
from splashflow.spec.digests import digest_bytes
from splashflow.stats.exceedance import exceedance
from splashflow.stats.interval import Estimate, is_zero_or_one
from splashflow.store.manifest import Level

_COLOURS = (INK, ACCENT, "#2a8c6a", "#8a5aa8", "#b08900", "#555555")
_MARKERS = "osD^vP"
_MOST_ROWS = 24
"""The most conditions that get a row each."""
_ROWS_WHEN_THINNED = 12
_LONGEST_ROW_LABEL = 32
_MOST_DOTS = 150
_MOST_FACTORS = 12
_MOST_TICKS = 10
_LEAST_TICK_SPACING = 0.09
"""As a share of the axis."""
_LEAST_BINS, _MOST_BINS = 8, 60
_BEYOND_THE_LARGEST = 0.08
"""How far an exceedance curve goes on, as a share of the values' range."""
_LEAST_FOR_LOG_SCALE = 500
"""With so many replications, an exceedance curve has a tail that is worth a logarithmic axis."""
_GOLDEN_RATIO = 0.618
"""Its multiples, modulo 1, spread evenly, so that dots are jittered without random numbers."""


@dataclass(frozen=True)
class Chart:
    """A plot that has been drawn: the name of its file, and its caption."""

    file: str
    caption: str


def unused_file_name(files: dict[str, bytes], stem: str) -> str:
    """Return a name that no plot has yet, even on a file system that ignores case."""
    stem = safe_name(stem).replace(" ", "-")
    taken = {name.casefold() for name in files}
    while f"{stem}.png".casefold() in taken:
        stem += "_"
    return f"{stem}.png"


class Charts:
    """Draws one experiment's plots, and collects them in `files` as PNG."""

    def __init__(self, findings: Findings, naming: Naming) -> None:
        self.files: dict[str, bytes] = {}
        self._findings = findings
        self._naming = naming
        self._exceeded: set[str] = set()
        """The hashes of the values whose exceedance curves have been drawn."""
        self._confidence = f"{findings.manifest.confidence * 100:g}%"

    def estimates(self, response: str) -> Chart | None:
        """Plot each condition's mean and interval. Return None if there is nothing to compare."""
        known = self._known(response)
        if len(known) < 2 or self._is_same_in_all_conditions(response):
            return None
        file = unused_file_name(self.files, f"estimates-{response}")
        title = f"{response} by condition"
        if self._findings.is_random(response):
            title = f"{self._statistic(response).capitalize()} {title}"
        varied = self._naming.varied
        numeric = [name for name in varied if _are_numbers(c.factors[name] for c in known)]
        level_counts = {name: len({c.factors[name] for c in known}) for name in varied}
        x_factor = max(numeric, key=level_counts.__getitem__, default=None)
        others = [name for name in varied if name != x_factor]
        enough_colours = all(level_counts[name] <= len(_COLOURS) for name in others)
        if x_factor and len(others) < 2 and enough_colours:
            with plots.drawing(self.files, file, title) as figure:
                self._draw_lines(figure.subplots(), known, response, x_factor, others)
        elif len(known) <= _MOST_ROWS or not varied:
            with plots.drawing(self.files, file, title, plots.tall_enough(len(known))) as figure:
                self._draw_interval_rows(figure.subplots(), known, response)
        else:
            self._plot_against_each_factor(file, title, known, response)
        return Chart(file, self._estimates_caption(known, response))

    def _estimates_caption(self, known: list[ConditionFindings], response: str) -> str:
        if not self._findings.is_random(response):
            return "The values are exact."
        if all(c.estimates[response].low is None for c in known):
            return "There are too few replications for intervals."
        statistic = self._statistic(response)
        caption = (
            f"Bars are {self._confidence} confidence intervals for each {statistic}, one at a time."
        )
        if any(c.estimates[response].half_width == math.inf for c in known):
            caption += " An interval with an unbounded end has no bar."
        if not self._findings.manifest.independent:
            caption += (
                " Conditions share random numbers, so bars may overlap where a difference is clear."
            )
        return caption

    def _draw_lines(
        self,
        axes: Any,
        known: list[ConditionFindings],
        response: str,
        x_factor: str,
        line_factors: list[str],
    ) -> None:
        """Draw the means against a numeric factor, with a line for each setting of the others."""
        lines: dict[str, list[ConditionFindings]] = {}
        for condition in sorted(known, key=lambda c: float(c.factors[x_factor])):
            settings = [self._naming.setting(f, condition.factors[f]) for f in line_factors]
            lines.setdefault(", ".join(settings), []).append(condition)
        for (label, line), colour, marker in zip(lines.items(), _COLOURS, _MARKERS, strict=False):
            x = [c.factors[x_factor] for c in line]
            _draw_error_bars(axes, x, line, response, color=colour, marker=marker, label=label)
            axes.plot(x, [c.estimates[response].mean for c in line], color=colour, alpha=0.3, lw=1)
        ticks = sorted({float(c.factors[x_factor]) for c in known})
        closest = np.diff(ticks).min(initial=math.inf)
        if len(ticks) <= _MOST_TICKS and closest > _LEAST_TICK_SPACING * np.ptp(ticks):
            axes.set_xticks(ticks, [self._naming.level(x_factor, tick) for tick in ticks])
        axes.set(xlabel=self._factor_label(x_factor), ylabel=self._response_label(response))
        axes.grid(axis="y")
        if line_factors:
            axes.figure.legend(loc="outside lower center", ncols=min(len(lines), 3))

    def _draw_interval_rows(self, axes: Any, known: list[ConditionFindings], response: str) -> None:
        estimates = [c.estimates[response] for c in known]
        rows = [(estimate.mean or 0, *_bar(estimate)) for estimate in estimates]
        plots.intervals(axes, rows, [INK] * len(known))
        self._label_rows(axes, known, response)

    def _plot_against_each_factor(
        self, file: str, title: str, known: list[ConditionFindings], response: str
    ) -> None:
        """Plot the means of many conditions, in a panel for each factor."""
        factors = self._naming.varied[:_MOST_FACTORS]
        columns = min(len(factors), 3)
        rows = math.ceil(len(factors) / columns)
        with plots.drawing(self.files, file, title, (7.5, 1.2 + 2.4 * rows)) as figure:
            grid = figure.subplots(rows, columns, sharey=True, squeeze=False).ravel()
            for axes, name in zip(grid, factors, strict=False):
                x = [c.factors[name] for c in known]
                if not _are_numbers(x):
                    x = [level_text(level) for level in x]
                _draw_error_bars(
                    axes, x, known, response, color=INK, marker=".", alpha=0.4, elinewidth=0.6
                )
                axes.set_xlabel(self._factor_label(name))
            # With few replications, the longest bars would flatten all the means.
            means = np.array([c.estimates[response].mean for c in known], dtype=float)
            low, high = grid[0].get_ylim()
            margin = np.ptp(means) / 3
            if margin:
                grid[0].set_ylim(max(low, means.min() - margin), min(high, means.max() + margin))
            for axes in grid[len(factors) :]:
                axes.remove()
            figure.supylabel(self._response_label(response), fontsize=10)

    def distribution(self, response: str) -> Chart | None:
        """Plot how single replications spread. Return None if there are no two that can differ."""
        known = [c for c in self._known(response) if c.estimates[response].n > 1]
        is_ratio = self._statistic(response) == "ratio"
        if not known or not self._findings.is_random(response) or is_ratio:
            return None
        file = unused_file_name(self.files, f"distribution-{response}")
        title = f"{response} in single replications"
        if not self._is_same_in_all_conditions(response):
            return self._box_plots(file, title, known, response)
        if len(known) > 1:
            title += ", in every condition"
        with plots.drawing(self.files, file, title) as figure:
            self._draw_histogram(figure.subplots(), known[0], response)
        if not self._is_among_the_values(response):
            return Chart(file, "Each bar counts single replications.")
        return Chart(
            file,
            f"The interval is for the {self._statistic(response)}, and not for single replications.",
        )

    def _box_plots(
        self, file: str, title: str, known: list[ConditionFindings], response: str
    ) -> Chart:
        caption = (
            "Dots are replications. A box holds the middle half, and its whiskers the middle 90%."
        )
        if len(known) > _MOST_ROWS:
            caption += _thinning_note(len(known), _ROWS_WHEN_THINNED)
            known = _thinned(known, response, _ROWS_WHEN_THINNED)
        samples = [_successful_values(condition, response) for condition in known]
        with plots.drawing(self.files, file, title, plots.tall_enough(len(known) + 2)) as figure:
            axes = figure.subplots()
            _draw_boxes(axes, samples)
            self._label_rows(axes, known, response)
            axes.set_xlabel(self._value_label(response))
        if max(map(len, samples)) > _MOST_DOTS:
            caption += f" At most {_MOST_DOTS} dots are drawn."
        return Chart(file, caption)

    def _draw_histogram(self, axes: Any, condition: ConditionFindings, response: str) -> None:
        values, estimate = _successful_values(condition, response), condition.estimates[response]
        axes.hist(values, _bins(values), color=INK, alpha=0.75, edgecolor="white", linewidth=0.6)
        axes.set(xlabel=self._value_label(response), ylabel="replications")
        axes.yaxis.get_major_locator().set_params(integer=True)
        if not self._is_among_the_values(response):
            return
        axes.axvline(estimate.mean, color=ACCENT, label=self._statistic(response))
        low, high = _bar(estimate)
        if low is not None:
            label = f"its {self._confidence} interval"
            axes.axvspan(low, high, color=ACCENT, alpha=0.2, lw=0, label=label)
        axes.figure.legend(loc="outside lower center", ncols=2)

    def _statistic(self, response: str) -> str:
        return short_name(self._findings.manifest.definition(response))

    def _is_among_the_values(self, response: str) -> bool:
        """Whether a response's statistic can be marked on an axis of its values."""
        return self._findings.manifest.definition(response).statistic.kind not in (
            "sd",
            "probability",
        )

    def _value_label(self, response: str) -> str:
        return labelled(response, self._findings.manifest.definition(response).unit)

    def exceedance(self, response: str) -> Chart | None:
        """Plot the chance of exceeding each value. Return None if that would show nothing new."""
        findings = self._findings
        if findings.manifest.definition(response).ratio or not findings.is_random(response):
            return None
        known = [c for c in self._known(response) if c.estimates[response].n > 1]
        values = np.concatenate([[], *(_successful_values(c, response) for c in known)])
        digest = digest_bytes(values.tobytes())
        # Several statistics may be taken of one set of values, which has one curve.
        if is_zero_or_one(values) or np.ptp(values) == 0 or digest in self._exceeded:
            return None
        self._exceeded.add(digest)
        caption = (
            f"Bands are {self._confidence} confidence intervals, for one value at a time. "
            "Beyond the largest value that was seen, a band shows how likely a larger one may be."
        )
        if any(condition.undefined(response) for condition in known):
            caption += f" The chances are conditional on {response} being defined."
        title = f"The chance that {response} exceeds a value"
        if self._is_same_in_all_conditions(response):
            title += ", in every condition" if len(known) > 1 else ""
            known = known[:1]
        elif len(known) > len(_COLOURS):
            caption += _thinning_note(len(known), len(_COLOURS))
            known = _thinned(known, response, len(_COLOURS))
        file = unused_file_name(self.files, f"exceedance-{response}")
        with plots.drawing(self.files, file, title) as figure:
            self._draw_exceedances(figure.subplots(), known, response)
        return Chart(file, caption)

    def _draw_exceedances(self, axes: Any, known: list[ConditionFindings], response: str) -> None:
        confidence = self._findings.manifest.confidence
        seen = np.concatenate([_successful_values(condition, response) for condition in known])
        span = seen.min(), seen.max() + _BEYOND_THE_LARGEST * np.ptp(seen)
        for condition, colour in zip(known, _COLOURS, strict=False):
            values = condition.observations.responses[response]
            defined = ~np.isnan(values)
            curve = exceedance(
                values[defined], condition.observations.clusters[defined], confidence, span
            )
            label = self._naming.condition(condition.no, most_factors=2)
            draw_exceedance(axes, curve, colour, label, curves=len(known))
        most = max(condition.estimates[response].n for condition in known)
        if most >= _LEAST_FOR_LOG_SCALE:
            axes.set(yscale="log", ylim=(0.5 / most, 1.1))
        else:
            axes.set_ylim(0, 1.02)
        axes.yaxis.set_major_formatter(lambda chance, _: f"{chance * 100:g}%")
        axes.set(xlabel=self._value_label(response), ylabel="chance of a larger value")
        axes.grid()
        if len(self._findings.conditions) > 1 and not self._is_same_in_all_conditions(response):
            axes.figure.legend(loc="outside lower center", ncols=2)

    def _is_same_in_all_conditions(self, response: str) -> bool:
        """Return whether every condition has the same values, as when no factor affects them."""
        first, *others = (c.observations.responses[response] for c in self._findings.conditions)
        return all(np.array_equal(first, other, equal_nan=True) for other in others)

    def _known(self, response: str) -> list[ConditionFindings]:
        return [c for c in self._findings.conditions if c.estimates[response].mean is not None]

    def _label_rows(self, axes: Any, known: list[ConditionFindings], response: str) -> None:
        """Label a plot that has a row for each condition."""
        names = [self._naming.condition(c.no, most_factors=2) for c in known]
        if max(map(len, names)) > _LONGEST_ROW_LABEL:
            names = [name.replace(", ", "\n") for name in names]
            axes.tick_params(axis="y", labelsize=8.5)
        axes.set_yticks(range(len(known)), names)
        axes.set_xlabel(self._response_label(response))
        axes.grid(axis="x")

    def _response_label(self, name: str) -> str:
        return labelled(name, self._findings.manifest.responses[name])

    def _factor_label(self, name: str) -> str:
        return labelled(name, self._naming.units.get(name))


def _thinned(known: list[ConditionFindings], response: str, count: int) -> list[ConditionFindings]:
    """Return so many of the conditions, spread from the lowest estimate to the highest."""
    ranked = sorted(known, key=lambda c: c.estimates[response].mean or 0)
    return [ranked[round(rank)] for rank in np.linspace(0, len(ranked) - 1, count)]


def _thinning_note(conditions: int, shown: int) -> str:
    return f" Of {conditions:,} conditions, {shown} are shown, from the lowest estimate to the highest."


def _are_numbers(levels: Iterable[Level]) -> bool:
    # isinstance would take True and False for integers.
    return all(type(level) in (int, float) for level in levels)


def _successful_values(condition: ConditionFindings, response: str) -> Any:
    values = condition.observations.responses[response]
    return values[~np.isnan(values)]


def _bins(values: Any) -> Any:
    """Return the edges of a histogram's bins, or their number."""
    distinct = np.unique(values)
    width, largest = np.ptp(distinct), abs(distinct).max()
    if (distinct % 1 == 0).all() and width < _MOST_BINS and largest < 1e12:
        return np.arange(distinct[0] - 0.5, distinct[-1] + 1)  # a bin for each whole number
    if width <= 1e-12 * largest:
        return distinct[0] + (abs(distinct[0]) or 1) * np.array([-0.01, 0.01])  # one narrow bin
    return min(max(round(len(values) ** 0.5), _LEAST_BINS), _MOST_BINS)


def _bar(estimate: Estimate) -> tuple[float | None, float | None]:
    """Return the ends of an interval, or None for both if it cannot be drawn."""
    return (None, None) if estimate.half_width == math.inf else (estimate.low, estimate.high)


def _draw_error_bars(
    axes: Any, x: Sequence[Any], conditions: list[ConditionFindings], response: str, **style: Any
) -> None:
    estimates = [condition.estimates[response] for condition in conditions]
    means = np.array([estimate.mean for estimate in estimates], dtype=float)
    ends = np.array([_bar(estimate) for estimate in estimates], dtype=float).T
    style.setdefault("elinewidth", 2)
    axes.errorbar(x, means, abs(ends - means), linestyle="none", **style)


def _draw_boxes(axes: Any, samples: list[Any]) -> None:
    """Draw a box for each sample, from the top down, with some of its values as dots."""
    thin = {"color": INK, "linewidth": 1.2}
    axes.boxplot(
        samples,
        positions=range(len(samples)),
        orientation="horizontal",
        whis=(5, 95),
        widths=0.55,
        showfliers=False,
        boxprops=thin,
        whiskerprops=thin,
        capprops=thin,
        medianprops={"color": ACCENT, "linewidth": 2},
    )
    for row, sample in enumerate(samples):
        dots = sample[:: math.ceil(len(sample) / _MOST_DOTS)]
        jitter = (np.arange(len(dots)) * _GOLDEN_RATIO % 1 - 0.5) * 0.4
        axes.plot(dots, row + jitter, ".", color=INK, alpha=0.35, markeredgewidth=0, ms=8)
    axes.set_ylim(len(samples) - 0.5, -0.5)
