"""The statistical model of one criterion, on a scale of *scores*, where lower is always better.

A mean's score is its standardised value, and a probability's is its log-odds.
"""

import math
from dataclasses import replace
from typing import Protocol

import numpy as np
from scipy.special import expit, log_expit, logit

from splashflow.stats.optimisation.problem import (
    Criterion,
    Flags,
    History,
    Indexes,
    distances,
    spread,
)
from splashflow.stats.optimisation.process import Prior, Process, Sample, fit
from splashflow.stats.sampling import Floats

_LOOSENESS = 0.2
"""A poor value of an objective is fitted only to within this share of how poor it is."""
_LARGEST_SCORE = 1e8
_CLOSE = 0.05
_SWEEPS = 6
_GRID = np.linspace(-7, 7, 57)
"""Where a point's log-odds is integrated over, in standard deviations."""


class Surrogate(Protocol):
    criterion: Criterion
    process: Process
    limit: float
    """The highest score that meets the criterion. It is infinite for an objective."""
    seen_inside: set[bytes]
    """The coordinates of the points whose measured value was within the limit."""

    def natural(self, scores: Floats) -> Floats:
        """Return scores in the response's own unit."""

    def noise(self, replications: int) -> float:
        """Return the variance of the error in the score of a further point."""


def sample_of(history: History, rows: Indexes, column: int, is_categorical: Flags) -> Sample:
    """Return one criterion's values in these rows, with noise that falls as replications rise."""
    shared = history.seeds[rows, None] == history.seeds[rows]
    clusters = history.clusters[rows]
    return Sample(
        history.cube[rows],
        is_categorical,
        history.values[rows, column],
        shared=shared / np.sqrt(np.outer(clusters, clusters)),
        own=1 / history.replications[rows],
        known=np.zeros(len(rows)),
    )


class OfMean:
    """The model of a response whose values have roughly normal errors, or none.

    The parameters are fitted from `start`, or without `refit` are just those. Given `bests`, each
    point's best replication, the fit may pass by the poorest points, to be better among the best.
    """

    def __init__(
        self,
        criterion: Criterion,
        sample: Sample,
        start: Floats | None,
        refit: bool,
        bests: Floats | None = None,
    ) -> None:
        self.criterion = criterion
        self._centre = float(np.median(sample.values))
        least_scale = float(sample.values.std()) / 3 if bests is None else 0
        self._scale = criterion.sign * max(spread(sample.values), least_scale)
        sample = replace(sample, values=self.scores(sample.values))
        self.limit = math.inf
        if criterion.limit is not None:
            self.limit = (criterion.limit - self._centre) / self._scale
        self.seen_inside = {point.tobytes() for point in sample.cube[sample.values <= self.limit]}
        if not criterion.is_random:
            sample = replace(sample, shared=0 * sample.shared, own=0 * sample.own)
        if bests is not None:
            poorness = _poorness(sample, self.scores(bests))
            sample = replace(sample, known=np.square(_LOOSENESS * np.maximum(poorness - 1, 0)))
        prior = Prior.of(sample.cube.shape[1], length=0.4, log_variance=1, sd=2)
        parameters = fit(sample, prior, start) if refit or start is None else start
        self.process = Process(sample, parameters)

    def scores(self, values: Floats) -> Floats:
        return np.clip((values - self._centre) / self._scale, -_LARGEST_SCORE, _LARGEST_SCORE)

    def natural(self, scores: Floats) -> Floats:
        return self._centre + self._scale * scores

    def noise(self, replications: int) -> float:
        if not self.criterion.is_random:
            return 0
        return math.exp(self.process.parameters[-1]) / replications


def _poorness(sample: Sample, bests: Floats) -> Floats:
    """Return how poor each point is. That is its score, unless the score looks like bad luck.

    A poor mean, with a good replication in it and a good point beside it, holds a rare and costly
    event. To pass it by would lead the search to where such events are likeliest.
    """
    ones = np.ones(sample.cube.shape[1])
    is_close = distances(sample.cube, sample.cube, sample.is_categorical, ones) <= _CLOSE
    best_nearby: Floats = np.where(is_close, sample.values, np.inf).min(axis=1)
    return np.maximum(best_nearby, bests)


class OfProbability:
    """The model of a probability, from binomial counts, by expectation propagation.

    Each count is replaced by the normal value and error that would have the same effect on the
    belief at its point. No event in many runs then says "low", and not "exactly zero".
    """

    def __init__(
        self, criterion: Criterion, sample: Sample, start: Floats | None, refit: bool
    ) -> None:
        self.criterion = criterion
        self.seen_inside: set[bytes] = set()  # no count is free of doubt
        self.limit = math.inf
        if criterion.limit is not None:
            self.limit = criterion.sign * float(logit(criterion.limit))
        prior = Prior.of(sample.cube.shape[1], length=0.6, log_variance=3, sd=1)
        parameters = prior.means if start is None else start
        shares = sample.values if criterion.sign > 0 else 1 - sample.values
        # Near points with the same seeds have the same events, so together they count only once.
        correlation = Process(sample, parameters).correlation(sample.cube, sample.cube)
        trials = 1 / np.sum(sample.shared * correlation, axis=1)
        smoothed = (trials * shares + 0.5) / (trials + 1)
        sample = replace(
            sample,
            values=logit(smoothed),
            shared=np.zeros_like(sample.shared),
            own=np.zeros_like(sample.own),
            known=1 / (trials * smoothed * (1 - smoothed)),
        )
        sample = _propagated(sample, parameters, shares, trials)
        if refit or start is None:
            parameters = fit(sample, prior, start)
            sample = _propagated(sample, parameters, shares, trials)
        self.process = Process(sample, parameters)

    def natural(self, scores: Floats) -> Floats:
        return np.asarray(expit(self.criterion.sign * scores))

    def noise(self, replications: int) -> float:
        return 4 / replications  # the least that it can be, at even odds


def _propagated(sample: Sample, parameters: Floats, shares: Floats, trials: Floats) -> Sample:
    """Return the sample with its values and errors brought closer to the effect of the counts."""
    for _ in range(_SWEEPS):
        belief = Process(sample, parameters).at(sample.cube)
        precision, pull = 1 / sample.known, sample.values / sample.known
        # What all the other points say of each one.
        others_precision = np.maximum(1 / belief.sds**2 - precision, 1e-6)
        others_pull = belief.means / belief.sds**2 - pull
        grid = belief.means + np.outer(_GRID, belief.sds)
        log_density = trials * (shares * log_expit(grid) + (1 - shares) * log_expit(-grid))
        log_density += grid * (others_pull - others_precision * grid / 2)
        weights = np.exp(log_density - log_density.max(axis=0))
        weights /= weights.sum(axis=0)
        means = np.sum(weights * grid, axis=0)
        variances = np.maximum(np.sum(weights * (grid - means) ** 2, axis=0), belief.sds**2 / 16)
        new_precision = np.maximum(1 / variances - others_precision, 1e-8)
        new_pull = means * (others_precision + new_precision) - others_pull
        # All points move at once, so each goes only a part of the way.
        precision += 0.7 * (new_precision - precision)
        pull += 0.7 * (new_pull - pull)
        sample = replace(sample, values=pull / precision, known=1 / precision)
    return sample
