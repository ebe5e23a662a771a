"""The chance of exceeding each value, with a pointwise band that holds under result caching."""

from dataclasses import dataclass

import numpy as np

from splashflow.stats.statistic import Floats, Labels, Statistic

_MOST_THRESHOLDS = 200


@dataclass(frozen=True)
class Exceedance:
    """An exceedance curve. Its band is NaN if the values all come from one cluster."""

    thresholds: Floats
    chances: Floats
    low: Floats
    high: Floats
    is_whole: bool
    """Whether every value is a threshold, so that each chance holds up to the next threshold."""


def exceedance(
    values: Floats, clusters: Labels, confidence: float, span: tuple[float, float]
) -> Exceedance:
    """Estimate the chance of exceeding each of the values, or some of them if they are many.

    The curve reaches over all of `span`, since the chance beyond the values is not known to be 0.
    """
    thresholds = np.unique(values)
    is_whole = len(thresholds) <= _MOST_THRESHOLDS
    if not is_whole:
        # Half are spread evenly over the ranks, and half crowd towards the upper tail.
        count, half = len(thresholds), _MOST_THRESHOLDS // 2
        from_top = np.r_[np.linspace(1, count, half), np.geomspace(1, count, half)]
        thresholds = thresholds[np.unique(count - from_top.round().astype(int))]
    below_all = np.nextafter(thresholds[0], -np.inf)
    thresholds = np.unique(np.r_[span, below_all, thresholds])
    estimates = [
        Statistic("probability", above=threshold).estimate(values, clusters, confidence, skew=False)
        for threshold in thresholds
    ]
    chances, low, high = np.array([(e.mean, e.low, e.high) for e in estimates], dtype=float).T
    # A few values in the tail can hide how alike a cluster's values are, and so get a narrower
    # interval than none at all would. The true curve never rises, so the band is widened to match.
    high = np.maximum.accumulate(high[::-1])[::-1]
    return Exceedance(thresholds, chances, np.minimum.accumulate(low), high, is_whole)
