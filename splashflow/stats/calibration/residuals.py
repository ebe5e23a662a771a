"""Check whether observations differ from a fitted model in the way that its noise would explain."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import bdtrc, chdtrc
from scipy.stats import rankdata

from splashflow.stats.calibration.noise import Series
from splashflow.stats.sampling import Floats

Mask = NDArray[np.bool_]

_UNLIKELY = 0.01
_LEAST_PAIRS = 5
_LEAST_FOR_SPREAD = 12


@dataclass(frozen=True)
class Checks:
    """One series' residuals, and what is wrong with them."""

    residuals: Floats
    """In standard deviations."""
    rmse: float
    """In the series' own unit."""
    lag_one: float | None
    """The correlation of neighbours in time, if there are enough."""
    outside: int
    """How many observations lie outside the predictive band."""
    is_often_outside: bool
    is_correlated: bool = False
    """Whether the residuals follow each other more closely than the model explains."""
    is_too_large: bool = False
    """Whether the residuals are larger than a given scale of noise, or the model, explains."""
    is_spread_uneven: bool = False
    """Whether the residuals' size changes with the prediction."""
    is_too_rough: bool = False
    """Whether the series changes more from step to step than a stochastic model's do."""
    is_exact: bool = False
    """Whether the model meets the observations exactly, so that no noise can be estimated."""


def band(replicates: Floats, confidence: float) -> tuple[Floats, Floats]:
    """Return the ends between which a new observation falls with this probability."""
    levels = [(1 - confidence) / 2, (1 + confidence) / 2]
    low, high = np.quantile(replicates, levels, axis=0, method="weibull")
    return low, high


def of_deterministic(
    series: Series, best: Floats, replicates: Floats, follows: Mask, confidence: float
) -> Checks:
    """Check the best fit's residuals. `follows` says which rows come next after the one before."""
    count, pairs = len(best), int(follows.sum())
    residuals = series.residuals(best, series.likely_scale(best))
    rmse = float(np.sqrt(np.mean((series.observed - best) ** 2)))
    if series.is_fitted_exactly(best):
        return Checks(np.zeros(count), rmse, None, 0, False, is_exact=True)
    outside = int(_outside(series.observed, replicates, confidence))
    lag_one = float(_lag_one(residuals, follows)) if pairs >= _LEAST_PAIRS else None
    has_given_scale = not series.noise.has_unknown_scale or series.noise.scale_prior is not None
    is_uneven = False
    if count >= _LEAST_FOR_SPREAD and np.ptp(best) > 0 and series.noise.family.endswith("normal"):
        trend = np.corrcoef(rankdata(np.abs(residuals)), rankdata(np.abs(best)))[0, 1]
        is_uneven = bool(abs(trend) > 2.8 / math.sqrt(count - 1))
    return Checks(
        residuals,
        rmse,
        lag_one,
        outside,
        is_often_outside=outside > 0
        and bool(bdtrc(outside - 1, count, 1 - confidence) < _UNLIKELY),
        is_correlated=lag_one is not None and lag_one > 2 / math.sqrt(pairs),
        is_too_large=has_given_scale
        and bool(chdtrc(count, residuals @ residuals) < _UNLIKELY / 10),
        is_spread_uneven=is_uneven,
    )


def of_stochastic(observed: Floats, replicates: Floats, follows: Mask, confidence: float) -> Checks:
    """Check whether the observations stand out among series that the fitted model simulates.

    Such a model's own paths stray from their median for long stretches, so no fixed limit would do.
    """
    median = np.median(replicates, axis=0)
    # With the data among the rows, they are judged just as each simulated series is.
    paths = np.vstack([observed, replicates])
    sds = paths.std(axis=0)
    deviations = (paths - np.median(paths, axis=0)) / np.where(sds > 0, sds, 1)
    has_pairs = follows.sum() >= _LEAST_PAIRS
    lag_ones = _lag_one(deviations, follows)
    steps = np.sum(np.diff(deviations)[:, follows] ** 2, axis=1)
    return Checks(
        deviations[0],
        float(np.sqrt(np.mean((observed - median) ** 2))),
        float(lag_ones[0]) if has_pairs else None,
        int(_outside(observed, replicates, confidence)),
        is_often_outside=_is_extreme(_outside(paths, paths, confidence)),
        is_correlated=bool(has_pairs) and _is_extreme(lag_ones),
        is_too_large=_is_extreme(np.sum(deviations**2, axis=1)),
        is_too_rough=bool(has_pairs) and _is_extreme(steps),
    )


def _is_extreme(statistics: Floats) -> bool:
    """Return whether the first is above all, or all but a hundredth, of the others."""
    return bool(np.mean(statistics[1:] >= statistics[0]) < _UNLIKELY)


def _outside(paths: Floats, replicates: Floats, confidence: float) -> Floats:
    low, high = band(replicates, confidence)
    return np.asarray(np.sum((paths < low) | (paths > high), axis=-1))


def _lag_one(residuals: Floats, follows: Mask) -> Floats:
    """Return the correlation about zero, so that a residual that keeps its sign counts too."""
    products = (residuals[..., 1:] * residuals[..., :-1])[..., follows].sum(axis=-1)
    squares = np.mean(residuals**2, axis=-1) * (follows.sum() + 1)
    return np.asarray(products / np.where(squares > 0, squares, 1))
