"""A Gaussian process whose noise knows which points shared their seeds.

With M the Matérn 5/2 correlation, which has a length for each factor, values i and j have the
covariance

    a (1 + M)  +  shared[i, j] (b M + c)  +  [i = j] (own[i] e + known[i])

Only the first term is signal. The second is the error that common seeds give to a whole batch.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize

from splashflow.stats.optimisation.problem import Flags, distances, squared_gaps
from splashflow.stats.sampling import Floats

_JITTER = 1e-8
"""This share of the signal's variance is added to the noise, so that equal points do no harm."""
_ROUNDING = 1e-12
_FIRST_EVALUATIONS, _LATER_EVALUATIONS = 30, 12
_PRIOR_WIDTHS = 5
"""No parameter goes further than so many standard deviations from its prior's mean."""


@dataclass(frozen=True)
class Sample:
    """The values that a process is fitted to, with the parts of their noise."""

    cube: Floats
    is_categorical: Flags
    values: Floats
    shared: Floats
    own: Floats
    known: Floats


@dataclass(frozen=True)
class Prior:
    """Normal distributions for the parameters: the logarithms of the lengths, a, b, c and e."""

    means: Floats
    sds: Floats

    @classmethod
    def of(cls, factors: int, length: float, log_variance: float, sd: float) -> "Prior":
        means = [math.log(length * math.sqrt(factors))] * factors + [log_variance, -2, -2, -2]
        return cls(np.array(means), np.array([0.75] * factors + [sd, 3, 3, 3]))


def matern(distance: Floats) -> Floats:
    scaled = math.sqrt(5) * distance
    return np.asarray((1 + scaled + scaled * scaled / 3) * np.exp(-scaled))


def fit(sample: Sample, prior: Prior, start: Floats | None) -> Floats:
    """Return the most probable parameters, or a few steps towards them from an earlier `start`."""
    gaps = squared_gaps(sample.cube, sample.cube, sample.is_categorical)
    reach = _PRIOR_WIDTHS * prior.sds
    evaluations = _FIRST_EVALUATIONS if start is None else _LATER_EVALUATIONS
    best, _, _ = optimize.fmin_l_bfgs_b(
        lambda parameters: loss(parameters, sample, gaps, prior),
        prior.means if start is None else start,
        bounds=list(zip(prior.means - reach, prior.means + reach, strict=True)),
        maxfun=evaluations,
        factr=1e-5 / np.finfo(float).eps,
    )
    return np.asarray(best)


def loss(parameters: Floats, sample: Sample, gaps: Floats, prior: Prior) -> tuple[float, Floats]:
    """Return minus the logarithm of the parameters' posterior density, and its gradient."""
    a, b, c, e = np.exp(parameters[-4:])
    inverse_squares = np.exp(-2 * parameters[:-4])
    scaled = np.sqrt(5 * np.tensordot(inverse_squares, gaps, 1))
    decay = np.exp(-scaled)
    correlation = (1 + scaled + scaled * scaled / 3) * decay
    factor = linalg.cholesky(_covariance(parameters, sample, correlation), lower=True)
    lower_half, _ = linalg.lapack.dpotri(factor, lower=1)
    inverse = lower_half + np.tril(lower_half, -1).T
    weights = inverse @ sample.values
    slopes = (inverse - np.outer(weights, weights)) / 2  # of the loss, in each covariance
    in_batches = slopes * sample.shared
    in_distance = (a * slopes + b * in_batches) * (1 + scaled) * decay * (5 / 3)
    gradient = np.r_[
        np.tensordot(gaps, in_distance, 2) * inverse_squares,
        a * (np.sum(slopes * (1 + correlation)) + _JITTER * np.trace(slopes)),
        b * np.sum(in_batches * correlation),
        c * np.sum(in_batches),
        e * slopes.diagonal() @ sample.own,
    ]
    deviations = (parameters - prior.means) / prior.sds
    misfit = sample.values @ weights / 2 + np.log(factor.diagonal()).sum()
    return float(misfit + deviations @ deviations / 2), gradient + deviations / prior.sds


def _covariance(parameters: Floats, sample: Sample, correlation: Floats) -> Floats:
    a, b, c, e = np.exp(parameters[-4:])
    covariance = a * (1 + correlation) + sample.shared * (b * correlation + c)
    covariance[np.diag_indices_from(covariance)] *= 1 + _ROUNDING
    covariance[np.diag_indices_from(covariance)] += e * sample.own + sample.known + _JITTER * a
    return np.asarray(covariance)


class Process:
    """What is believed of the signal, given a sample and the parameters."""

    def __init__(self, sample: Sample, parameters: Floats) -> None:
        self.parameters = parameters
        self.variance = math.exp(parameters[-4])
        self._sample = sample
        correlation = self.correlation(sample.cube, sample.cube)
        self._factor = linalg.cholesky(_covariance(parameters, sample, correlation), lower=True)
        self._whitened = self.whiten(sample.values)

    def correlation(self, first: Floats, second: Floats) -> Floats:
        lengths = np.exp(self.parameters[:-4])
        return matern(distances(first, second, self._sample.is_categorical, lengths))

    def signal(self, first: Floats, second: Floats) -> Floats:
        """Return the signal's covariance between these points, before any value is seen."""
        return self.variance * (1 + self.correlation(first, second))

    def whiten(self, columns: Floats) -> Floats:
        return linalg.solve_triangular(self._factor, columns, lower=True, check_finite=False)

    def at(self, cube: Floats) -> "Belief":
        explained = self.whiten(self.signal(self._sample.cube, cube))
        return Belief(self, cube, self._whitened @ explained, explained)


class Belief:
    """The joint distribution of a process's signal at some points."""

    def __init__(self, process: Process, cube: Floats, means: Floats, explained: Floats) -> None:
        self.means = means
        self._process, self._cube = process, cube
        self._explained = explained
        """Its transpose times itself is the covariance that the values have removed."""
        self._variances = 2 * process.variance - np.square(explained).sum(axis=0)

    @property
    def sds(self) -> Floats:
        return np.asarray(np.sqrt(np.maximum(self._variances, 1e-16)))

    def sds_of_difference(self, index: int) -> Floats:
        """Return the standard deviation of each point's signal less that of one of them."""
        variances = self._variances + self._variances[index] - 2 * self._covariances(index)
        return np.asarray(np.sqrt(np.maximum(variances, 1e-16)))

    def suppose_observed(self, index: int, noise: float) -> None:
        """Reduce the covariances as if a point had been run, with this variance of its error."""
        total = max(self._variances[index], 0) + noise + _JITTER * self._process.variance
        row = self._covariances(index) / math.sqrt(total)
        self._explained = np.vstack([self._explained, row])
        self._variances = self._variances - row * row

    def _covariances(self, index: int) -> Floats:
        before = self._process.signal(self._cube, self._cube[[index]])[:, 0]
        return np.asarray(before - self._explained[:, index] @ self._explained)
