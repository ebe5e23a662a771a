"""Control variates whose means are known only from a database of earlier simulations.

After Rosenbaum and Staum (2015), "Database Monte Carlo for Simulation on Demand". The shrinkage,
the guard and the interval are described in docs/methods.md.

A query has m replications. `y` is their response, and `rows` has a row for each of them and a
column for each control. `sigma` is the controls' covariance matrix, estimated from the `size`
other replications of the database.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from splashflow.stats.interval import (
    Estimate,
    check_confidence,
    cluster_interval,
    is_zero_or_one,
    skewed_quantiles,
    t_quantile,
)
from splashflow.stats.tails import effective_events

Floats = NDArray[np.float64]

LEAST_ROWS = 5
_FOLDS = 5
_LEAST_VARIANCE_RATIO = 0.25
"""The guard: a control must vary at least this much in the query, relative to the database."""
_LEAST_EVENTS = 3
_ROUNDING = 1e-12


@dataclass(frozen=True)
class ControlledEstimate:
    """A mean and its interval, corrected by control variates."""

    mean: float
    low: float
    high: float
    se: float
    df: float
    controls: tuple[int, ...]
    """The columns that were used, in any fold."""
    plain: Estimate
    """The estimate from the same replications, with no controls."""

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
    interval: str = "t",
) -> ControlledEstimate:
    """Estimate the mean of `values`. `controls` has a row for each, on the same random numbers.

    `means` and `covariance` are the controls', from `size` other replications. `nearest` names the
    one column to use. Without it, the columns are chosen by forward selection. `split` fits each
    row's slopes on other rows only, and is the default unless `nearest` is given.
    `interval="skew"` gives the interval that a query reports, which allows for skew and rare events.
    """
    y = np.asarray(values, dtype=float)
    control_means = np.atleast_1d(np.asarray(means, dtype=float))
    rows = np.asarray(controls, dtype=float)
    if rows.ndim == 1:
        rows = rows[:, None]
    sigma = np.atleast_2d(np.asarray(covariance, dtype=float))
    _check(y, rows, control_means, sigma, size)
    check_confidence(confidence)
    plain = cluster_interval(y, confidence=confidence, interval=interval)
    columns = range(len(control_means))
    allowed = np.ones(len(columns), dtype=bool)
    if nearest is not None:
        # Indexing the range lets a negative column count from the end.
        allowed = np.arange(len(columns)) == columns[nearest]

    def choose(y: Floats, rows: Floats) -> list[int]:
        return _forward_selection(y, rows, sigma, allowed, must_use=nearest is not None)

    if split is None:
        split = nearest is None
    estimator = _split_fit if split else _unsplit_fit
    fit = estimator(y, rows - control_means, sigma, size, choose)
    if interval == "skew" and not fit.used:
        return _without_controls(plain)
    step_variance = _unseen_step_variance(y) if fit.used else 0
    query_variance, df = fit.query_variance + step_variance, fit.df
    variance = query_variance + fit.database_variance
    if variance > 0:
        # Satterthwaite's degrees of freedom for a sum of two variances.
        query_share, database_share = query_variance / variance, fit.database_variance / variance
        df = 1 / (query_share**2 / df + database_share**2 / (size - 1))
    se = math.sqrt(variance)
    below = above = t_quantile(df, confidence)
    if interval == "skew" and fit.residuals.any():
        # The unseen steps may go either way, so they count as two opposite residuals.
        step = len(y) * math.sqrt(step_variance / 2)
        below, above = skewed_quantiles(np.append(fit.residuals, [step, -step]), above)
    mean, low, high = fit.mean, fit.mean - below * se, fit.mean + above * se
    if interval == "skew" and is_zero_or_one(y):
        mean, low, high = (min(max(value, 0.0), 1.0) for value in (mean, low, high))
    return ControlledEstimate(mean, low, high, se, df, tuple(fit.used), plain)


def _without_controls(plain: Estimate) -> ControlledEstimate:
    mean, low, high = plain.mean or 0.0, plain.low or 0.0, plain.high or 0.0
    return ControlledEstimate(mean, low, high, plain.se or 0.0, plain.df or 0.0, (), plain)


def rests_on_few_events(values: Floats) -> bool:
    """Whether so few replications carry a response's variance that no interval can be trusted.

    The interval for a probability holds with any number of events, since their size is known.
    """
    return not is_zero_or_one(values) and effective_events(values) < _LEAST_EVENTS


def _check(y: Floats, rows: Floats, means: Floats, sigma: Floats, size: int) -> None:
    square = (*means.shape, *means.shape)
    if y.ndim != 1 or rows.shape != (len(y), len(means)) or sigma.shape != square:
        raise ValueError(
            "there must be a row of controls for each value, and a mean for each column"
        )
    if len(y) < LEAST_ROWS or size < 2:
        raise ValueError(f"it takes {LEAST_ROWS} values, and a database of 2 replications")
    if not all(np.isfinite(array).all() for array in (y, rows, means, sigma)):
        raise ValueError("all numbers must be finite")


_Chooser = Callable[[Floats, Floats], list[int]]
"""Returns the columns to use as controls, given `y` and `rows`."""


class _Fit(NamedTuple):
    """A corrected mean, with its variance in two independent parts."""

    mean: float
    query_variance: float
    df: float
    """The degrees of freedom of `query_variance`."""
    database_variance: float
    """The variance that comes from the error in the controls' means."""
    used: list[int]
    """The columns that served as controls."""
    residuals: Floats
    """What the controls leave unexplained of each row."""


def _unsplit_fit(y: Floats, rows: Floats, sigma: Floats, size: int, choose: _Chooser) -> _Fit:
    """Regress `y` on the chosen controls, with all rows. `rows` are less the database's means."""
    used = choose(y, rows)
    m = len(y)
    shrinkage = size / (size + m)
    df = m - len(used) - 1
    query_means = rows[:, used].mean(axis=0)
    centred = rows[:, used] - query_means
    offset = shrinkage * query_means
    inverse = _pseudoinverse(centred)
    slopes = inverse @ (y - y.mean())
    residuals = y - y.mean() - centred @ slopes
    residual_variance = float(np.sum(residuals**2)) / df
    query_variance = residual_variance * (1 / m + float(np.sum((offset @ inverse) ** 2)))
    database_variance = shrinkage * float(slopes @ sigma[np.ix_(used, used)] @ slopes) / size
    mean = float(y.mean() - slopes @ offset)
    return _Fit(mean, query_variance, df, max(database_variance, 0), used, residuals)


def _split_fit(y: Floats, rows: Floats, sigma: Floats, size: int, choose: _Chooser) -> _Fit:
    """Correct each fold of rows with controls and slopes that come from the other folds.

    No row has a say in its own slopes, so choosing among many controls brings no bias.
    """
    m = len(y)
    shrinkage = size / (size + m)
    slopes = np.zeros(rows.shape)
    folds = np.arange(m) % _FOLDS
    for fold in range(_FOLDS):
        training = folds != fold
        used = choose(y[training], rows[training])
        controls = rows[training][:, used]
        inverse = _pseudoinverse(controls - controls.mean(axis=0))
        fitted = inverse @ (y[training] - y[training].mean())
        slopes[np.ix_(~training, used)] = shrinkage * fitted
    corrected = y - np.sum(slopes * rows, axis=1)
    mean_slopes = slopes.mean(axis=0)
    return _Fit(
        mean=float(corrected.mean()),
        query_variance=float(corrected.var(ddof=1)) / m,
        df=m - 1,
        database_variance=max(float(mean_slopes @ sigma @ mean_slopes) / size, 0),
        used=np.flatnonzero(slopes.any(axis=0)).tolist(),
        residuals=corrected - corrected.mean(),
    )


def _unseen_step_variance(y: Floats) -> float:
    """Return the variance to add for a response of few distinct values, such as 0 and 1.

    Such a response may by chance differ from a control in no row. As in Agresti and Coull's
    interval, four rows that differ by one step are therefore added to its variance.
    """
    levels = np.unique(y)
    if not 1 < len(levels) <= len(y) / 2:
        return 0
    smallest_step = float(np.diff(levels).min())
    return 4 * (smallest_step / len(y)) ** 2


def _pseudoinverse(centred: Floats) -> Floats:
    """Invert with the columns scaled, as controls may differ in size by many powers of ten."""
    scales = np.linalg.norm(centred, axis=0)
    return np.asarray(np.linalg.pinv(centred / scales) / scales[:, None])


def _forward_selection(
    y: Floats, rows: Floats, sigma: Floats, allowed: NDArray[np.bool_], must_use: bool
) -> list[int]:
    """Choose among the allowed columns, best first, while the adjusted R² rises.

    With `must_use`, a column is taken even if R² does not rise. A control that by chance hardly
    varies in these rows is always skipped, since it would get a huge slope.
    """
    m = len(y)
    chosen = []
    # What the chosen controls leave unexplained of the response, the controls and their covariance.
    y_left = y - y.mean()
    rows_left = rows - rows.mean(axis=0)
    sigma_left = sigma.copy()
    negligible_squares = _ROUNDING * np.sum(rows**2, axis=0)
    negligible_error = _ROUNDING * float(y_left @ y_left)
    for count in range(1, m - 2):
        squares = np.sum(rows_left**2, axis=0)
        error = float(y_left @ y_left)
        varies_enough = squares / (m - 1) >= _LEAST_VARIANCE_RATIO * sigma_left.diagonal()
        usable = allowed & (squares > negligible_squares) & varies_enough
        if not usable.any() or error <= negligible_error:
            break
        gains = np.where(usable, (y_left @ rows_left) ** 2 / np.where(usable, squares, 1), -1)
        best = int(gains.argmax())
        if not must_use and (error - gains[best]) / (m - count - 1) >= error / (m - count):
            break
        chosen.append(best)
        # Project the new control out of everything, as in Gram-Schmidt.
        pivot = rows_left[:, best] / squares[best]
        y_left = y_left - rows_left[:, best] * (pivot @ y_left)
        slopes = pivot @ rows_left
        rows_left = rows_left - np.outer(rows_left[:, best], slopes)
        sigma_left -= np.outer(sigma_left[:, best], slopes)
        sigma_left -= np.outer(slopes, sigma_left[best])
    return chosen
