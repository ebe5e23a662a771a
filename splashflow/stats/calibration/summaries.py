"""Reduce a stochastic model's outputs to a few numbers that say how far they are from the data."""

import numpy as np

from splashflow.stats.calibration.noise import Likelihood
from splashflow.stats.sampling import Floats

_MOST_POINTS = 60
"""A longer series is averaged over this many stretches."""
_NEAR, _LEAST_NEAR = 0.6, 150
"""The regression is repeated on this share of the runs, if that leaves so many."""
_RIDGES = 10.0 ** np.arange(-5, 2)


def uses_regression(outputs: int, parameters: int) -> bool:
    """Whether outputs are summarised by a regression. A few are their own summary."""
    return outputs > parameters


def summarise(scores: Floats, outputs: Floats, likelihood: Likelihood, latest: int) -> Floats:
    """Return each run's summary less that of the data, in units that make its parts comparable.

    `latest` is the number of runs in the last round, which are the last rows. Runs that are among
    the furthest from the data may get an infinite offset.
    """
    if not uses_regression(outputs.shape[1], scores.shape[1]):
        return np.asarray((outputs - likelihood.observed) / _spread(outputs[-latest:]))
    offsets = _inferred_offsets(scores, outputs, likelihood)
    near = np.argsort(np.sum(offsets**2, axis=1), kind="stable")[: int(_NEAR * len(offsets))]
    if len(near) < _LEAST_NEAR:
        return offsets
    # A plane fits better near the data than it does over the whole prior.
    offsets = np.full(offsets.shape, np.inf)
    offsets[near] = _inferred_offsets(scores[near], outputs[near], likelihood)
    return offsets


def _inferred_offsets(scores: Floats, outputs: Floats, likelihood: Likelihood) -> Floats:
    with_data = np.vstack([outputs, likelihood.observed])
    features = np.hstack([_features(with_data[:, part]) for part in likelihood.slices])
    inferred, from_data = _regress(features[:-1], scores, features[-1])
    covariance = np.atleast_2d(np.cov((scores - inferred).T))
    root = np.linalg.cholesky(covariance + 1e-12 * np.identity(len(covariance)))
    return np.asarray(np.linalg.solve(root, (inferred - from_data).T).T)


def _spread(columns: Floats) -> Floats:
    """Return each column's median absolute deviation, or failing that its sd, or else 1."""
    deviations = np.median(np.abs(columns - np.median(columns, axis=0)), axis=0)
    deviations = np.where(deviations > 0, deviations, columns.std(axis=0))
    return np.where(deviations > 0, deviations, 1.0)


def _features(series: Floats) -> Floats:
    """Return a series, with the logarithms of its size, variance and mean squared step."""
    length = series.shape[1]
    if length < 3:
        return series
    sizes = [np.abs(series).mean(axis=1), series.var(axis=1), np.mean(np.diff(series) ** 2, axis=1)]
    logs = [np.log(size + 0.01 * (np.median(size) or size.mean() or 1)) for size in sizes]
    starts = np.unique(np.arange(_MOST_POINTS) * length // _MOST_POINTS)
    means = np.add.reduceat(series, starts, axis=1) / np.diff(starts, append=length)
    return np.column_stack([means, *logs])


def _regress(features: Floats, scores: Floats, of_data: Floats) -> tuple[Floats, Floats]:
    """Return the scores that a ridge regression infers for each run, and for the data.

    A run's are inferred from the other runs alone, as the data's are. Otherwise a regression on
    many features would make the posterior too narrow.
    """
    centre, sds = features.mean(axis=0), features.std(axis=0)
    sds[np.ptp(features, axis=0) == 0] = np.inf
    left, singular, right = np.linalg.svd((features - centre) / sds, full_matrices=False)
    mean, count = scores.mean(axis=0), len(scores)
    projected = left.T @ (scores - mean)

    def left_out_errors(ridge: float) -> Floats:
        shrinkage = singular**2 / (singular**2 + ridge * count)
        leverage = left**2 @ shrinkage + 1 / count
        errors = scores - mean - left @ (shrinkage[:, None] * projected)
        return np.asarray(errors / (1 - leverage)[:, None])

    ridge = min(_RIDGES, key=lambda ridge: np.log(np.mean(left_out_errors(ridge) ** 2, 0)).sum())
    slopes = right.T @ ((singular / (singular**2 + ridge * count))[:, None] * projected)
    return scores - left_out_errors(ridge), mean + (of_data - centre) / sds @ slopes
