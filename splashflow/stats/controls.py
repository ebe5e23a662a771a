"""Control variates whose means are known only from a database of earlier simulations.

After Rosenbaum and Staum (2015), "Database Monte Carlo for Simulation on Demand". The shrinkage,
the guard and the interval are described in docs/methods.md.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from splashflow.stats.interval import Estimate, check_confidence, cluster_interval, t_quantile

Floats = NDArray[np.float64]

_FOLDS, _GUARD, _TINY = 5, 0.25, 1e-12
LEAST_ROWS = 5


@dataclass(frozen=True)
class ControlledEstimate:
    mean: float
    low: float
    high: float
    se: float
    df: float
    controls: tuple[int, ...]
    """The columns that were used, in any fold."""
    plain: Estimate
    """From the same replications, with no controls."""

    @property
    def variance_reduction(self) -> float | None:
        """How many times smaller the variance is than the plain one. None if either is zero."""
        return (self.plain.se / self.se) ** 2 if self.se and self.plain.se else None


def database_controls(
    values: ArrayLike,
    controls: ArrayLike,
    means: ArrayLike,
    covariance: ArrayLike,
    size: int,
    *,
    nearest: int | None = None,
    split: bool | None = None,
    confidence: float = 0.95,
) -> ControlledEstimate:
    """Estimate the mean of `values`. `controls` has a row for each, on the same random numbers.

    `means` and `covariance` are the controls', from `size` other replications. `nearest` names the
    one column to use. Without it they are chosen by forward selection, which is then `split`.
    """
    y, centre = np.asarray(values, dtype=float), np.atleast_1d(np.asarray(means, dtype=float))
    rows = np.asarray(controls, dtype=float)
    rows = rows[:, None] if rows.ndim == 1 else rows
    sigma = np.atleast_2d(np.asarray(covariance, dtype=float))
    if y.ndim != 1 or rows.shape != (len(y), len(centre)) or sigma.shape != centre.shape * 2:
        raise ValueError(
            "there must be a row of controls for each value, and a mean for each column"
        )
    if len(y) < LEAST_ROWS or size < 2:
        raise ValueError(f"it takes {LEAST_ROWS} values, and a database of 2 replications")
    if not all(np.isfinite(array).all() for array in (y, rows, centre, sigma)):
        raise ValueError("all numbers must be finite")
    check_confidence(confidence)
    plain = cluster_interval(y, confidence=confidence)
    allowed = np.ones(len(centre), dtype=bool)
    if nearest is not None:
        allowed = np.arange(len(centre)) == range(len(centre))[nearest]

    def choose(y: Floats, rows: Floats) -> list[int]:
        return _select(y, rows, sigma, allowed, insist=nearest is not None)

    estimator = _split if (nearest is None if split is None else split) else _unsplit
    mean, own, df, shared, used = estimator(y, rows - centre, sigma, size, choose)
    own += _unseen_steps(y) if used else 0
    if own + shared > 0:
        df = 1 / ((own / (own + shared)) ** 2 / df + (shared / (own + shared)) ** 2 / (size - 1))
    se = math.sqrt(own + shared)
    half = t_quantile(df, confidence) * se
    return ControlledEstimate(mean, mean - half, mean + half, se, df, tuple(used), plain)


Choose = Callable[[Floats, Floats], list[int]]
Parts = tuple[float, float, float, float, list[int]]
"""The mean, the query's variance and degrees of freedom, the database's variance, the controls."""


def _unsplit(y: Floats, rows: Floats, sigma: Floats, size: int, choose: Choose) -> Parts:
    used, m = choose(y, rows), len(y)
    shrink, df = size / (size + m), m - len(used) - 1
    centred, gap = rows[:, used] - rows[:, used].mean(axis=0), shrink * rows[:, used].mean(axis=0)
    inverse = _inverse(centred)
    slopes = inverse @ (y - y.mean())
    noise = float(np.sum((y - y.mean() - centred @ slopes) ** 2)) / df
    own = noise * (1 / m + float(np.sum((gap @ inverse) ** 2)))
    shared = shrink * float(slopes @ sigma[np.ix_(used, used)] @ slopes) / size
    return float(y.mean() - slopes @ gap), own, df, max(shared, 0), used


def _split(y: Floats, rows: Floats, sigma: Floats, size: int, choose: Choose) -> Parts:
    """No row has a say in its own slopes, so choosing among many controls brings no bias."""
    m = len(y)
    slopes, folds = np.zeros(rows.shape), np.arange(m) % _FOLDS
    for fold in range(_FOLDS):
        others = folds != fold
        used = choose(y[others], rows[others])
        known = rows[others][:, used]
        fitted = _inverse(known - known.mean(axis=0)) @ (y[others] - y[others].mean())
        slopes[np.ix_(~others, used)] = size / (size + m) * fitted
    adjusted, average = y - np.sum(slopes * rows, axis=1), slopes.mean(axis=0)
    shared = max(float(average @ sigma @ average) / size, 0)
    every = np.flatnonzero(slopes.any(axis=0)).tolist()
    return float(adjusted.mean()), float(adjusted.var(ddof=1)) / m, m - 1, shared, every


def _unseen_steps(y: Floats) -> float:
    """A response of few values, such as 0 and 1, may by chance differ from a control in no row.

    As in Agresti and Coull's interval, four rows that differ by one step are added to its variance.
    """
    levels = np.unique(y)
    return 4 * (float(np.diff(levels).min()) / len(y)) ** 2 if 1 < len(levels) <= len(y) / 2 else 0


def _inverse(centred: Floats) -> Floats:
    """Controls may differ in size by many powers of ten."""
    scales = np.linalg.norm(centred, axis=0)
    return np.asarray(np.linalg.pinv(centred / scales) / scales[:, None])


def _select(
    y: Floats, rows: Floats, sigma: Floats, allowed: NDArray[np.bool_], insist: bool
) -> list[int]:
    """While adjusted R² rises. A control that by chance hardly varies would get a huge slope."""
    m, chosen = len(y), []
    left, residuals, expected = y - y.mean(), rows - rows.mean(axis=0), sigma.copy()
    floor, enough = _TINY * np.sum(rows**2, axis=0), _TINY * float(left @ left)
    for count in range(1, m - 2):
        squares, error = np.sum(residuals**2, axis=0), float(left @ left)
        fit = allowed & (squares > floor) & (squares / (m - 1) >= _GUARD * expected.diagonal())
        if not fit.any() or error <= enough:
            break
        gains = np.where(fit, (left @ residuals) ** 2 / np.where(fit, squares, 1), -1)
        best = int(gains.argmax())
        if not insist and (error - gains[best]) / (m - count - 1) >= error / (m - count):
            break
        chosen.append(best)
        pivot = residuals[:, best] / squares[best]
        left = left - residuals[:, best] * (pivot @ left)
        shares = pivot @ residuals
        residuals = residuals - np.outer(residuals[:, best], shares)
        expected -= np.outer(expected[:, best], shares)
        expected -= np.outer(shares, expected[best])
    return chosen
