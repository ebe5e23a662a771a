"""Draw a fan of a series' quantiles, and an exceedance curve, on given axes."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from splashflow.experiment.results.series import Curves
from splashflow.report.plots import ACCENT, INK, MUTED
from splashflow.stats.exceedance import Exceedance

_MOST_BARS = 12
_FEW_TIMES = 30


def draw_fan(axes: Any, curves: Curves, levels: Sequence[float]) -> None:
    """Draw the quantiles as a fan, with intervals at some times, and the mean with its band."""
    estimated = curves.clusters > 0
    # Of each stretch with no estimates one time is kept, which breaks the lines.
    shown = estimated | np.r_[False, estimated[:-1]]
    times, estimates = curves.times[shown], curves.estimates[shown]
    mean, *quantiles = estimates.transpose(1, 2, 0)
    has_value = np.r_[False, estimated[shown], False]
    is_alone = has_value[1:-1] & ~has_value[:-2] & ~has_value[2:]
    dots = {"marker": ".", "markevery": is_alone | (len(times) < _FEW_TIMES), "markersize": 4}
    for lower, upper in zip(quantiles[: len(levels) // 2], reversed(quantiles), strict=False):
        axes.fill_between(times, lower[0], upper[0], color=INK, alpha=0.14, lw=0)
    label = f"quantiles {', '.join(f'{level:g}' for level in levels)}"
    for quantile in quantiles:
        axes.plot(times, quantile[0], color=INK, lw=0.8, label=label, **dots)
    for number, quantile in enumerate(quantiles):
        _draw_bars(axes, times, quantile, number / len(quantiles))
    axes.plot(times, mean[0], color=ACCENT, lw=1.4, label="mean", **dots)
    axes.fill_between(times, *mean[1:], color=ACCENT, alpha=0.3, lw=0, label="its interval")
    axes.vlines(times[is_alone], *mean[1:, is_alone], color=ACCENT, alpha=0.3, lw=4)
    _mark_incomplete_times(axes, curves)


def _draw_bars(axes: Any, times: Any, quantile: Any, stagger: float) -> None:
    """Draw a quantile's interval at some times. An arrowhead stands for an unbounded end.

    `stagger`, from 0 to 1, moves the bars along, so that those of other quantiles stay apart.
    """
    known = np.flatnonzero(quantile[1] < quantile[2])
    gap = max(len(known) // _MOST_BARS, 1)
    chosen = known[int(stagger * gap) :: gap]
    if not len(chosen):
        return
    times, (estimate, low, high) = times[chosen], quantile[:, chosen]
    ends = [np.where(np.isinf(end), estimate, end) for end in (low, high)]
    axes.vlines(times, *ends, color=INK, lw=1.6, alpha=0.7, label="their intervals")
    for end, marker in ((low, "v"), (high, "^")):
        unbounded = np.isinf(end)
        axes.plot(times[unbounded], estimate[unbounded], marker, color=INK, markersize=4)


def _mark_incomplete_times(axes: Any, curves: Curves) -> None:
    times = curves.times[curves.counts < curves.replications]
    if len(times):
        times = times[:: max(len(times) // 2000, 1)]
        style = {"color": MUTED, "transform": axes.get_xaxis_transform()}
        axes.plot(times, np.full(len(times), 0.02), "|", label="some runs have no value", **style)


def draw_exceedance(axes: Any, curve: Exceedance, colour: str, label: str, curves: int) -> None:
    """Draw the chance of exceeding each value, and its band, as one of so many `curves`."""
    opacity = min(0.16, 0.32 / curves)  # so that overlapping bands do not hide the lines
    step, style = ("post", "steps-post") if curve.is_whole else (None, "default")
    axes.plot(curve.thresholds, curve.chances, color=colour, drawstyle=style, label=label)
    axes.fill_between(
        curve.thresholds, curve.low, curve.high, step=step, color=colour, alpha=opacity, lw=0
    )
