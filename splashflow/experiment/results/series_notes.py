"""What a reader must know of a series' estimates. The terminal and the report both say it."""

from collections.abc import Sequence

import numpy as np

from splashflow.experiment.results.series import Curves
from splashflow.plan.series import SeriesDefinition
from splashflow.stats.statistic import trials_to_bound


def pointwise(confidence: float) -> str:
    return (
        f"The {confidence * 100:g}% intervals are pointwise: each holds for its own time, "
        "and not for all times at once."
    )


def on_series(series: SeriesDefinition, curves: Sequence[Curves], confidence: float) -> list[str]:
    """Return the caveats on times that some runs lack, and on intervals that say little."""
    if not curves:
        return ["No replication has a row of it."]
    notes = []
    times = sum(len(curve.times) for curve in curves)
    incomplete = sum(int(np.sum(curve.counts < curve.replications)) for curve in curves)
    if incomplete:
        notes.append(f"At {incomplete:,} of {times:,} times, some replications have no value.")
        if series.skips_undefined:
            notes.append("The estimates there are conditional: they are of those that have one.")
        else:
            notes.append(
                "Those times have no estimate, as the others may be a biased sample. Use "
                'undefined="skip" to estimate from the others, or a mapper to put all runs on one clock.'
            )
    unbounded = [
        level
        for index, level in enumerate(series.quantiles, 1)
        if any(np.isinf(curve.estimates[:, index]).any() for curve in curves)
    ]
    if unbounded:
        level = max(unbounded, key=lambda level: abs(level - 0.5))
        notes.append(
            f"Some quantiles' intervals are unbounded on one side. Bounding the {level:g} quantile "
            f"takes {trials_to_bound(level, confidence):,} independent replications."
        )
    if any((curve.clusters == 1).any() for curve in curves):
        notes.append("An estimate that rests on one cluster or replication has no interval.")
    if any(curve.is_random and _has_no_width(curve) for curve in curves):
        notes.append("Where all replications gave one value, rare events are not ruled out.")
    return notes


def _has_no_width(curve: Curves) -> bool:
    _, low, high = curve.estimates[:, 0].T
    return bool((low == high).any())
