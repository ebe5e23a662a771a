"""Draw a screening: which groups were split and which dropped, and the effects that were left."""

from collections import defaultdict
from typing import Any

from splashflow.report import plots
from splashflow.stats.bifurcation import Group, GroupTest
from splashflow.studies.bifurcation.outcome import Outcome

_MOST_ROWS = 30
_COLOURS = {
    "important": plots.INK,
    "dropped": "#c9d2da",
    "below zero": plots.ACCENT,
    "runs failed": "#222222",
}


def draw(outcome: Outcome, files: dict[str, bytes]) -> None:
    """Add bifurcation.png to `files`."""
    shown = [s for s in outcome.survivors if s.effect.mean is not None]
    shown = sorted(shown, key=lambda survivor: -abs(survivor.effect.mean or 0))[:_MOST_ROWS]
    heights = [3.0, 0.9 + 0.25 * len(shown)] if shown else [3.0]
    title = f"Screening {len(outcome.factors):,} factors for {outcome.response}"
    with plots.drawing(files, "bifurcation.png", title, (7.5, sum(heights) + 0.6)) as figure:
        panels = figure.subplots(len(heights), squeeze=False, height_ratios=heights)[:, 0]
        _groups(panels[0], outcome)
        if not shown:
            return
        axes = panels[1]
        rows = [(mean or 0.0, low, high) for mean, low, high in (s.high_less_low for s in shown)]
        colours = {"wrong direction": plots.ACCENT, "not confirmed": plots.MUTED}
        plots.intervals(axes, rows, [colours.get(s.verdict, plots.INK) for s in shown])
        axes.set_yticks(range(len(shown)), [survivor.factor.name for survivor in shown])
        _thresholds(axes, outcome, has_negative=any(mean < 0 for mean, _, _ in rows))
        label = plots.labelled(outcome.response, outcome.unit)
        axes.set_xlabel(f"Effect on {label} in fresh runs. The band is negligible.")


def _groups(axes: Any, outcome: Outcome) -> None:
    """Draw each group as a bar under the group that it was split from."""
    depths = {Group(0, len(outcome.factors)): 0}
    by_kind = defaultdict(list)
    for test in outcome.screening.tests:  # The larger groups come first.
        if test.is_split:
            depths |= dict.fromkeys(test.group.halves(), depths[test.group] + 1)
        by_kind[_kind(test)].append(test.group)
    for kind, colour in _COLOURS.items():
        if groups := by_kind[kind]:
            rows, sizes = [depths[group] for group in groups], [group.size for group in groups]
            lefts = [group.start + 0.5 for group in groups]
            # An edge keeps one factor among thousands visible, and the dropped groups go behind.
            style = {"edgecolor": "white", "zorder": 1}
            if kind != "dropped":
                style = {"edgecolor": colour, "zorder": 2}
            axes.barh(rows, sizes, 0.7, lefts, color=colour, linewidth=0.8, label=kind, **style)
    axes.invert_yaxis()
    axes.locator_params(integer=True)
    axes.set(xlabel="Factor, in the order given", ylabel="Splits")
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=len(_COLOURS))


def _kind(test: GroupTest) -> str:
    if test.verdict == "untested":
        return "runs failed"
    if test.is_negative:
        return "below zero"
    return "important" if test.verdict == "important" else "dropped"


def _thresholds(axes: Any, outcome: Outcome, has_negative: bool) -> None:
    negligible, delta = outcome.thresholds.negligible, outcome.thresholds.delta
    axes.axvspan(-negligible if has_negative else 0, negligible, color="#e9edf1", zorder=0)
    for position in (delta, -delta) if has_negative else (delta,):
        axes.axvline(position, color=plots.MUTED, linestyle=":")
