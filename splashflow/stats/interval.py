"""The confidence interval for a mean when replications share upstream executions.

After Haas, "Improving the Efficiency of Stochastic Composite Simulation Models via Result
Caching", with a small-sample correction. By choice it is widened on the side of the longer tail,
and values that are all 0 or 1 get Clopper and Pearson's interval. See docs/methods.md.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from splashflow.stats.student import t_quantile as t_quantile


@dataclass(frozen=True)
class Estimate:
    """A mean and its confidence interval. What the data cannot give is None."""

    mean: float | None
    se: float | None = None
    """The standard error of the mean."""
    low: float | None = None
    high: float | None = None
    df: float | None = None
    """The degrees of freedom of the interval."""
    n: int = 0
    """The number of values."""
    clusters: int = 0
    """The number of independent groups that the values form."""

    @property
    def half_width(self) -> float | None:
        """The distance from the mean to the further end of the interval."""
        if self.mean is None or self.low is None or self.high is None:
            return None
        return max(self.high - self.mean, self.mean - self.low)


def cluster_interval(
    values: ArrayLike,
    clusters: ArrayLike | None = None,
    confidence: float = 0.95,
    interval: str = "t",
) -> Estimate:
    """Estimate the mean of `values`, where values with the same cluster label are dependent.

    With no labels, or all different, this is the ordinary t interval. `interval="skew"` gives the
    one that `run` reports: it allows for skew, and takes values of 0 and 1 as a probability's.
    """
    if interval not in ("skew", "t"):
        raise ValueError('interval must be "skew" or "t"')
    return response_interval(values, clusters, confidence, skew=interval == "skew", has_unit=False)


def response_interval(
    values: ArrayLike, clusters: ArrayLike | None, confidence: float, skew: bool, has_unit: bool
) -> Estimate:
    """Estimate the mean of a random response, which may be the probability of an event."""
    estimate = mean_interval(values, clusters, confidence, skew)
    if skew and is_zero_or_one(np.asarray(values)):
        return as_probability(estimate, confidence, has_unit)
    return estimate


def is_zero_or_one(values: NDArray[Any]) -> bool:
    return bool(((values == 0) | (values == 1)).all())


def as_probability(estimate: Estimate, confidence: float, has_unit: bool) -> Estimate:
    """Give an estimate from values of 0 and 1 the interval of Clopper and Pearson.

    Under caching the sample counts as the number of independent trials that would give the same
    standard error. A quantity with a unit that has shown only one value is not taken for an event:
    a flood of 0 m3 in every run says nothing of the size of the next one.
    """
    from scipy.special import betaincinv

    if estimate.mean is None or estimate.se is None or (has_unit and estimate.se == 0):
        return estimate
    share = min(max(estimate.mean, 0.0), 1.0)
    trials: float = estimate.clusters
    if estimate.se and estimate.clusters < estimate.n:
        trials = min(estimate.n, share * (1 - share) / estimate.se**2)
    events, others, tail = trials * share, trials * (1 - share), (1 - confidence) / 2
    low = float(betaincinv(events, others + 1, tail)) if events else 0.0
    high = float(betaincinv(events + 1, others, 1 - tail)) if others else 1.0
    return replace(estimate, low=low, high=high)


def of_scrambles(estimate: Estimate, confidence: float) -> Estimate:
    """Return the estimate for clusters that are scrambles of Sobol points, which share no run.

    A probability that was the same in each cluster then rests on all the runs, and not on one a cluster.
    """
    has_probability_interval = estimate.se == 0 and 0 < (estimate.half_width or 0) <= 1
    if not has_probability_interval:
        return estimate
    by_runs = as_probability(replace(estimate, clusters=estimate.n), confidence, has_unit=False)
    return replace(by_runs, clusters=estimate.clusters)


def mean_interval(
    values: ArrayLike, clusters: ArrayLike | None, confidence: float, skew: bool
) -> Estimate:
    """Estimate a mean, or a mean difference, with the t interval or the one that allows for skew."""
    responses = np.asarray(values, dtype=float)
    labels = np.arange(responses.size) if clusters is None else np.asarray(clusters)
    if responses.ndim != 1 or labels.shape != responses.shape:
        raise ValueError("values and clusters must be two sequences of the same length")
    if not np.isfinite(responses).all():
        raise ValueError("values must be finite: leave out failed replications first")
    check_confidence(confidence)
    if responses.size == 0:
        return Estimate(None)
    cluster_numbers = numbered(labels)
    # Centring on one value first gives a constant response exactly zero variance.
    origin = float(responses[0])
    sums = np.bincount(cluster_numbers, responses - origin)
    return from_clusters(origin, sums, np.bincount(cluster_numbers), confidence, skew)


def numbered(labels: NDArray[Any]) -> NDArray[np.int64]:
    """Return each label's rank among the distinct labels, from 0."""
    # Integers that are in order already are counted off, which saves the memory for sorting.
    if labels.dtype.kind == "i" and (labels[1:] >= labels[:-1]).all():
        is_new = np.zeros(len(labels), dtype=bool)
        is_new[1:] = labels[1:] != labels[:-1]
        return np.cumsum(is_new)
    return np.unique(labels, return_inverse=True)[1]


def from_clusters(
    origin: float, sums: NDArray[Any], sizes: NDArray[Any], confidence: float, skew: bool
) -> Estimate:
    """Estimate the mean from each cluster's size, and the sum of its values less `origin`."""
    n = int(sizes.sum())
    offset = float(sums.sum()) / n
    mean = origin + offset
    if sizes.size == 1:
        return Estimate(mean, n=n, clusters=1)
    deviations = sums - sizes * offset
    # hypot gives the root of the sum of squares even where a square would not fit in a double.
    se = float(np.hypot.reduce(deviations / np.sqrt(1 - sizes / n))) / n
    df = n**2 / float(np.sum(sizes.astype(float) ** 2)) - 1
    below = above = t_quantile(df, confidence)
    if skew and se:
        below, above = skewed_quantiles(deviations, above)
    return Estimate(mean, se, mean - below * se, mean + above * se, df, n, sizes.size)


def skewed_quantiles(deviations: NDArray[Any], t: float) -> tuple[float, float]:
    """Return how many standard errors the interval reaches below and above the mean.

    In a skewed sample the standard error grows with the mean, so a sample that lacks the long tail
    is both off and too sure of itself. The side of the tail is widened, and the other is kept.
    """
    scaled = deviations / np.hypot.reduce(deviations)
    skewness_of_mean = float(np.sum(scaled**3))
    shift = t * t * skewness_of_mean
    reach = math.hypot(t, shift)
    return max(reach - shift, t), max(reach + shift, t)


def check_confidence(confidence: float) -> None:
    if not 0 < confidence < 1:
        raise ValueError("confidence must lie between 0 and 1")
