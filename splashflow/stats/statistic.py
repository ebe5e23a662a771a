"""Statistics across replications, each with an interval that holds under result caching.

A probability is the mean of an indicator. A standard deviation, a tail mean and a ratio are close
to the mean of a *pseudo-value* for each replication, and take their interval from that. A quantile
takes its interval from order statistics. See docs/methods.md.
"""

import bisect
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from splashflow.stats.interval import (
    Estimate,
    as_probability,
    mean_interval,
    response_interval,
    t_quantile,
)

Floats = NDArray[np.float64]
Labels = NDArray[np.int64]
Kind = Literal["mean", "sd", "probability", "quantile", "tail-mean", "ratio"]

_LARGEST_EXPONENT = 700.0
"""Above this, exp overflows."""


@dataclass(frozen=True)
class Statistic:
    """What is estimated of a response. Its field names are part of plan.json.

    Its methods take one value for each replication, with NaN where the response is undefined. For a
    ratio, each value is a row of two: the numerator and the denominator.
    """

    kind: Kind = "mean"
    level: float | None = None
    """For a quantile or a tail mean."""
    above: float | None = None
    below: float | None = None
    """With `above`, the bounds of a probability's event. Neither belongs to it."""

    def estimate(
        self,
        values: Floats,
        clusters: Labels,
        confidence: float,
        skew: bool,
        has_unit: bool = False,
    ) -> Estimate:
        """Estimate it from the values that are defined. `Estimate.mean` is then the estimate."""
        defined = is_defined(values)
        values, clusters = values[defined], clusters[defined]
        if not len(values) or (self.kind == "ratio" and values[:, 1].mean() == 0):
            return Estimate(None, n=len(values))
        if self.kind == "mean":
            return response_interval(values, clusters, confidence, skew, has_unit)
        if self.kind == "probability":
            share = mean_interval(self.indicator(values), clusters, confidence, skew=False)
            return as_probability(share, confidence, has_unit=False)
        if self.kind == "quantile":
            return quantile_interval(values, clusters, self.level or 0, confidence)
        if self.kind == "sd":
            return _sd_interval(values, clusters, confidence, skew)
        pseudo_values = self.linearised(values, clusters, confidence)(values)
        estimate = mean_interval(pseudo_values, clusters, confidence, skew)
        if self.kind == "tail-mean" and estimate.se is not None:
            # The tail lies above the quantile, so its mean has no bound while that has none.
            quantile = quantile_interval(values, clusters, self.level or 0, confidence)
            if quantile.high == math.inf:
                return replace(estimate, high=math.inf)
        return estimate

    def exact(self, values: Floats, clusters: Labels, confidence: float) -> Estimate:
        """Return it for a response that is not random, and so has one value in all replications."""
        defined = is_defined(values)
        values, clusters = values[defined], clusters[defined]
        if self.kind == "ratio":
            if not values[:, 1].any():
                return Estimate(None)
            values = values[:, 0] / values[:, 1]
        elif self.kind == "probability":
            values = self.indicator(values)
        elif self.kind == "sd":
            values = np.zeros(len(values))
        return mean_interval(values, clusters, confidence, skew=False)

    def indicator(self, values: Floats) -> Floats:
        """Return 1 where a value is in a probability's event, 0 where it is not, and NaN for NaN."""
        above = -math.inf if self.above is None else self.above
        below = math.inf if self.below is None else self.below
        return np.where(np.isnan(values), np.nan, (values > above) & (values < below))

    def linearised(
        self, values: Floats, clusters: Labels, confidence: float
    ) -> Callable[[Floats], Floats]:
        """Return the function that gives a value's pseudo-value, in this sample of defined values.

        To a first order, the statistic varies from sample to sample as their mean does.
        """
        level = self.level or 0
        if self.kind == "probability":
            return self.indicator
        if self.kind == "ratio":
            numerator, denominator = values.mean(axis=0)
            ratio = numerator / denominator
            return lambda rows: ratio + (rows[:, 0] - ratio * rows[:, 1]) / denominator
        if self.kind == "tail-mean":
            quantile = float(np.quantile(values, level))
            return lambda y: quantile + np.maximum(y - quantile, 0) / (1 - level)
        if self.kind == "sd":
            mean, sd = values.mean(), values.std()
            return lambda y: (sd + (y - mean) ** 2 / sd) / 2 if sd else 0 * y
        if self.kind == "quantile":
            return _linearised_quantile(values, clusters, level, confidence)
        return lambda y: y

    def pseudo_values(self, values: Floats, clusters: Labels, confidence: float) -> Floats | None:
        """Return a number for every replication, whose mean is the estimate, or None if it has none.

        Those of an undefined value have no influence. So two conditions can be paired on all their
        replications, although the response is undefined in different ones.
        """
        defined = is_defined(values)
        if self.kind == "mean" and defined.all():
            return values
        estimate = self.estimate(values, clusters, confidence, skew=False).mean
        if estimate is None:
            return None
        linear = self.linearised(values[defined], clusters[defined], confidence)(values[defined])
        pseudo_values = np.full(len(values), estimate)
        pseudo_values[defined] += (linear - linear.mean()) / defined.mean()
        return pseudo_values


MEAN = Statistic()


def is_defined(values: Floats) -> NDArray[np.bool_]:
    undefined = np.isnan(values)
    return ~undefined if values.ndim == 1 else ~np.any(undefined, axis=1)


def quantile_interval(
    values: Floats, clusters: Labels, level: float, confidence: float
) -> Estimate:
    """Estimate a quantile, as `Estimate.mean`, with an interval between two order statistics.

    An end that would lie outside the sample is infinite. The standard error is only a guide, from
    the interval's width.
    """
    ordered = np.sort(values)
    quantile = float(np.quantile(ordered, level))
    share = mean_interval(values <= quantile, clusters, confidence, skew=False)
    if share.se is None:
        return replace(share, mean=quantile)
    trials, tail = effective_trials(share), (1 - confidence) / 2
    # The ranks are among so many independent values, and are carried over to all the values.
    low_rank = _binomial_quantile(tail, trials, level)
    high_rank = _binomial_quantile(1 - tail, trials, level) + 1
    low, high = -math.inf, math.inf
    if low_rank >= 1:
        low = float(ordered[low_rank * share.n // trials - 1])
    if high_rank <= trials:
        high = float(ordered[-(-high_rank * share.n // trials) - 1])
    width = min(high, ordered[-1]) - max(low, ordered[0])
    se = float(width) / 2 / t_quantile(math.inf, confidence)
    return replace(share, mean=quantile, se=se, low=min(low, quantile), high=max(high, quantile))


def effective_trials(share: Estimate) -> int:
    """Return how many independent trials would give a proportion this standard error."""
    if share.mean is None or not share.se or share.clusters == share.n:
        return share.clusters
    return max(round(min(share.n, share.mean * (1 - share.mean) / share.se**2)), 1)


def trials_to_bound(level: float, confidence: float) -> int:
    """Return how many independent values give a quantile's interval both of its ends."""
    return math.floor(math.log((1 - confidence) / 2) / math.log(max(level, 1 - level))) + 1


def widened_difference(
    first: Estimate, second: Estimate, linear: Estimate, correlation: float
) -> Estimate:
    """Widen the interval `linear`, from the pseudo-values of the first statistic less the second.

    Pseudo-values are poor where a few values in the tail decide a statistic. So the interval also
    holds the one that is recovered from the two statistics' own intervals and their correlation.
    """
    if linear.mean is None or linear.low is None or linear.high is None:
        return linear

    first_below, first_above = _reaches(first)
    second_below, second_above = _reaches(second)
    if math.inf in (first_below, first_above, second_below, second_above):
        return replace(linear, low=-math.inf, high=math.inf)

    def reach(together: float, first_alone: float, second_alone: float) -> float:
        """Mix how far the difference moves if the two err together, and if they err apart."""
        apart = first_alone**2 + second_alone**2
        if correlation < 0:
            return math.sqrt(apart - 2 * correlation * first_alone * second_alone)
        return math.sqrt(correlation * max(together, 0) ** 2 + max(1 - correlation, 0) * apart)

    down = max(first_below - second_below, second_above - first_above)
    up = max(first_above - second_above, second_below - first_below)
    low = min(linear.low, linear.mean - reach(down, first_below, second_above))
    high = max(linear.high, linear.mean + reach(up, first_above, second_below))
    return replace(linear, low=low, high=high)


def _reaches(estimate: Estimate) -> tuple[float, float]:
    """Return how far an interval reaches below and above its estimate."""
    if estimate.mean is None or estimate.low is None or estimate.high is None:
        return math.inf, math.inf
    return estimate.mean - estimate.low, estimate.high - estimate.mean


def _binomial_quantile(probability: float, trials: int, chance: float) -> int:
    from scipy.special import bdtr

    return bisect.bisect_left(
        range(trials), probability, key=lambda k: float(bdtr(k, trials, chance))
    )


def _linearised_quantile(
    values: Floats, clusters: Labels, level: float, confidence: float
) -> Callable[[Floats], Floats]:
    """The slope stands for one over the density, and is whatever gives the interval's width."""
    estimate = quantile_interval(values, clusters, level, confidence)
    quantile = estimate.mean or 0.0
    share = mean_interval(values <= quantile, clusters, confidence, skew=False)
    slope = (estimate.se or 0) / math.sqrt(level * (1 - level) / effective_trials(share))
    return lambda y: np.where(np.isnan(y), np.nan, quantile + slope * (level - (y <= quantile)))


def _sd_interval(values: Floats, clusters: Labels, confidence: float, skew: bool) -> Estimate:
    """Estimate a standard deviation, through the mean of the squared deviations."""
    mean = mean_interval(values, clusters, confidence, skew=False)
    if mean.mean is None or mean.se is None:
        return replace(mean, mean=None)
    # Deviations from the sample's own mean fall short by the variance of that mean.
    variance = mean_interval((values - mean.mean) ** 2 + mean.se**2, clusters, confidence, skew)
    if not variance.mean or variance.se is None:
        return variance
    sd = math.sqrt(variance.mean)
    below, above = (reach / variance.mean for reach in _reaches(variance))
    # A variance errs by a factor more than by an amount, so the interval is laid out in logarithms.
    low, high = sd * math.exp(-below / 2), sd * math.exp(min(above / 2, _LARGEST_EXPONENT))
    return replace(variance, mean=sd, se=variance.se / (2 * sd), low=low, high=high)
