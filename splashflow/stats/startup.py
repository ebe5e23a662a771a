"""The steady-state mean from many short runs, with their start-up bias fitted and removed.

After Hsieh (2006), "A New Approach for Parallel Steady-State Simulations". The expected running
average at time t is taken as mean + b/t + c/t², and fitted by generalised least squares.

As in the paper, p is the number of runs and n the number of checkpoints: the times at which each
run's running average is taken.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from splashflow.stats.interval import (
    Estimate,
    check_confidence,
    cluster_interval,
    skewed_quantiles,
    t_quantile,
)

Floats = NDArray[np.float64]

INTERVALS = ("skew", "jackknife", "residual", "printed", "hotelling")
_DEFAULT_CHECKPOINTS = 6
_COEFFICIENTS = 3
"""The curve has three: those of 1, 1/t and 1/t²."""
_ADVISED_RUNS_PER_CHECKPOINT = 10
_PLAIN_SES = 4
"""A drift or a bias of so many standard errors is plain."""
_MOST_LASTING_DRIFT = 10
"""The limit on drift x (memory / first checkpoint)^4, with the drift in standard errors."""
_MOST_CORRECTION = 10
"""The curve is approximate, so a correction of more standard errors than this gets a warning."""
_SINGULAR = 1e-10
"""A singular value counts as zero when it is this small beside the largest."""


@dataclass(frozen=True)
class ParallelEstimate:
    """A steady-state mean and its interval, from many runs with their start-up bias removed."""

    mean: float
    low: float
    high: float
    se: float
    df: int
    naive: Estimate
    """The ordinary interval on the runs' final averages, bias and all."""
    curve: tuple[float, float, float]
    """The fitted coefficients of 1, t1/t and (t1/t)², where t1 is the first checkpoint."""
    warnings: tuple[str, ...]


def default_checkpoints(length: int) -> list[int]:
    """Return evenly spaced times from a quarter of the run on: the curve does not fit earlier."""
    times = np.linspace(length / 4, length, _DEFAULT_CHECKPOINTS).tolist()
    return sorted({max(round(time), 1) for time in times})


def parallel_replications(
    averages: ArrayLike, times: ArrayLike, *, interval: str = "jackknife", confidence: float = 0.95
) -> ParallelEstimate:
    """Estimate the steady-state mean from independent runs, each of which has a start-up bias.

    `averages` has a row for each run: its running average at each of `times`. The `residual`
    interval is the one behind the paper's tables, and `printed` the one in its text. `skew` is the
    jackknife's, widened on the side of the longer tail, and is what `steady` reports.
    """
    rows = np.asarray(averages, dtype=float)
    checkpoints = np.asarray(times, dtype=float)
    _check(rows, checkpoints, interval)
    check_confidence(confidence)
    p, n = rows.shape
    origin = float(rows.mean())
    design = np.vander(checkpoints[0] / checkpoints, _COEFFICIENTS, increasing=True)
    # Each run gives an ordinary least squares fit, and contrasts that the curve says have mean zero.
    # Using the contrasts as control variates for those fits is generalised least squares.
    ordinary_fits = (rows - origin) @ np.linalg.pinv(design).T
    contrasts = (rows - origin) @ np.linalg.qr(design, mode="complete").Q[:, _COEFFICIENTS:]
    singular_values = np.linalg.svd(rows - rows.mean(axis=0), compute_uv=False)
    if singular_values[-1] <= _SINGULAR * singular_values[0]:
        raise ValueError("the runs' averages do not vary enough to fit a curve to them")
    basis, triangle = np.linalg.qr(np.column_stack([np.ones(p), contrasts]))
    run_weights = np.linalg.solve(triangle, basis.T)[0]  # They give the regression's intercept.
    curve = run_weights @ ordinary_fits
    residuals = ordinary_fits[:, 0] - basis @ (basis.T @ ordinary_fits[:, 0])
    printed_variance = float(residuals @ residuals) / (p - 1) / p
    # Hotelling's T² for the contrasts' means being zero, which is large if the curve fits badly.
    misfit = (p - 1) * (p * float(run_weights @ run_weights) - 1)

    correction = 0.0
    deviations = None
    if interval in ("skew", "jackknife"):
        leverages = np.sum(basis**2, axis=1)
        # Each run's pseudovalue, less the estimate from all runs.
        pseudovalues = (p - 1) * run_weights * residuals / (1 - leverages)
        correction = float(pseudovalues.mean())
        df = p - n + 2
        variance = float(pseudovalues.var(ddof=1)) / p
        if interval == "skew":
            deviations = pseudovalues - correction
    elif interval == "hotelling":
        df = p - n + 2
        variance = printed_variance * (p - 1 + misfit) / df
    elif interval == "residual":
        df = n - _COEFFICIENTS
        variance = printed_variance * max(misfit, 0) / df
    else:
        df = n - _COEFFICIENTS
        variance = printed_variance

    fitted_mean = origin + float(curve[0])
    mean, se = fitted_mean + correction, math.sqrt(variance)
    below = above = t_quantile(df, confidence)
    if deviations is not None and se:
        below, above = skewed_quantiles(deviations, above)
    return ParallelEstimate(
        mean,
        low=mean - below * se,
        high=mean + above * se,
        se=se,
        df=df,
        naive=cluster_interval(rows[:, -1], confidence=confidence),
        curve=(fitted_mean, float(curve[1]), float(curve[2])),
        warnings=_warnings(rows, checkpoints, mean, se),
    )


def _check(rows: Floats, checkpoints: Floats, interval: str) -> None:
    if interval not in INTERVALS:
        raise ValueError(f"the interval must be one of: {', '.join(INTERVALS)}")
    n = checkpoints.size
    if checkpoints.ndim != 1 or n < 4 or not (np.diff(checkpoints, prepend=0) > 0).all():
        raise ValueError("there must be 4 or more checkpoints, above zero and rising")
    if rows.ndim != 2 or rows.shape[1] != n or not np.isfinite(rows).all():
        raise ValueError("each run must have a finite average at each checkpoint")
    if len(rows) < n + 2:
        advised = _ADVISED_RUNS_PER_CHECKPOINT * n
        raise ValueError(f"{n} checkpoints need at least {n + 2} runs, and better {advised}")


def _warnings(rows: Floats, checkpoints: Floats, mean: float, se: float) -> tuple[str, ...]:
    """Return the reasons to distrust the interval.

    The limits were set on the M/M/1 queue at a load of 0.9, where they tell runs of 500 customers
    from 1,000.
    """
    p, n = rows.shape
    warnings = []
    advised = _ADVISED_RUNS_PER_CHECKPOINT * n
    if p < advised:
        warnings.append(f"{p} runs are few for {n} checkpoints: use {advised} or more")
    bias = np.abs(mean - rows.mean(axis=0))
    is_large = bias[-1] > max(_PLAIN_SES * se, 0.3 * rows[:, -1].std())
    falls_slowly = bias[-1] * checkpoints[-1] > 1.3 * bias[0] * checkpoints[0]
    if (is_large and falls_slowly) or _remembers_start(rows, checkpoints):
        warnings.append(
            "the runs are too short: the start-up has not died away, so bias remains. "
            "Make them longer"
        )
    elif bias[-1] > _MOST_CORRECTION * se:
        warnings.append(
            f"the start-up bias that was removed is over {_MOST_CORRECTION} standard errors, so even "
            "a small error in it could put the mean outside the interval: make the runs longer, "
            "or leave their start out with --warmup"
        )
    return tuple(warnings)


def _remembers_start(rows: Floats, checkpoints: Floats) -> bool:
    """Whether the runs plainly drift, and remember their past for long.

    The curve supposes that the start-up is over by the first checkpoint. This test does not use
    the fitted mean, which is lowest just when the fit has missed the bias.
    """
    drifts = rows[:, -1] - rows[:, 0]
    drift = abs(drifts.mean()) / drifts.std(ddof=1) * math.sqrt(len(rows))  # in standard errors
    if drift <= _PLAIN_SES:
        return False
    # Close checkpoints are thinned out, so that their number has no say in the result.
    kept = np.unique(np.linspace(0, len(checkpoints) - 1, _DEFAULT_CHECKPOINTS).round().astype(int))
    times = checkpoints[kept]
    sums_between = np.diff((rows[:, kept] - rows.mean()) * times, axis=1)
    correlation = float(np.corrcoef(sums_between.T).diagonal(1).mean())
    # Stretches of length l have a correlation of about memory / (memory + l) with the next.
    memory = np.diff(times).mean() * max(correlation, 0) / max(1 - correlation, _SINGULAR)
    return bool(drift * (memory / times[0]) ** 4 > _MOST_LASTING_DRIFT)
