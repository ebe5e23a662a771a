"""The steady-state mean from many short runs, with their start-up bias fitted and removed.

After Hsieh (2006), "A New Approach for Parallel Steady-State Simulations". The expected running
average at time t is taken as mean + b/t + c/t², and fitted by generalised least squares.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from splashflow.stats.interval import Estimate, check_confidence, cluster_interval, t_quantile

Floats = NDArray[np.float64]

INTERVALS = ("jackknife", "residual", "printed", "hotelling")
_CHECKPOINTS = 6


@dataclass(frozen=True)
class ParallelEstimate:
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
    """From a quarter of the run on, since the curve does not fit its beginning."""
    return sorted(
        {max(round(t), 1) for t in np.linspace(length / 4, length, _CHECKPOINTS).tolist()}
    )


def parallel_replications(
    averages: ArrayLike, times: ArrayLike, *, interval: str = "jackknife", confidence: float = 0.95
) -> ParallelEstimate:
    """`averages` has a row for each independent run: its running average at each of `times`.

    The `residual` interval is the one behind the paper's tables, and `printed` the one in its text.
    """
    rows, at = np.asarray(averages, dtype=float), np.asarray(times, dtype=float)
    _check(rows, at, interval)
    check_confidence(confidence)
    p, n = rows.shape
    origin = float(rows.mean())
    design = np.vander(at[0] / at, 3, increasing=True)
    # Contrasts that the curve says have mean zero serve as control variates for its plain fit.
    plain = (rows - origin) @ np.linalg.pinv(design).T
    contrasts = (rows - origin) @ np.linalg.qr(design, mode="complete").Q[:, 3:]
    spread = np.linalg.svd(rows - rows.mean(axis=0), compute_uv=False)
    if spread[-1] <= 1e-10 * spread[0]:
        raise ValueError("the runs' averages do not vary enough to fit a curve to them")
    q, r = np.linalg.qr(np.column_stack([np.ones(p), contrasts]))
    inverse = np.linalg.solve(r, q.T)
    curve = inverse[0] @ plain
    residuals = plain[:, 0] - q @ (q.T @ plain[:, 0])
    variance = float(residuals @ residuals) / (p - 1) / p
    misfit = (p - 1) * (p * float(inverse[0] @ inverse[0]) - 1)
    pseudo = (p - 1) * inverse[0] * residuals / (1 - np.sum(q**2, axis=1))
    shift, df, square = {
        "jackknife": (float(pseudo.mean()), p - n + 2, float(pseudo.var(ddof=1)) / p),
        "residual": (0.0, n - 3, variance * max(misfit, 0) / (n - 3)),
        "printed": (0.0, n - 3, variance),
        "hotelling": (0.0, p - n + 2, variance * (p - 1 + misfit) / (p - n + 2)),
    }[interval]
    mean, se = origin + float(curve[0]) + shift, math.sqrt(square)
    half = t_quantile(df, confidence) * se
    fitted = (origin + float(curve[0]), float(curve[1]), float(curve[2]))
    naive = cluster_interval(rows[:, -1], confidence=confidence)
    doubts = _doubts(rows, at, mean, se)
    return ParallelEstimate(mean, mean - half, mean + half, se, df, naive, fitted, doubts)


def _check(rows: Floats, at: Floats, interval: str) -> None:
    if interval not in INTERVALS:
        raise ValueError(f"the interval must be one of: {', '.join(INTERVALS)}")
    if at.ndim != 1 or len(at) < 4 or not (np.diff(at, prepend=0) > 0).all():
        raise ValueError("there must be 4 or more checkpoints, above zero and rising")
    if rows.ndim != 2 or rows.shape[1] != len(at) or not np.isfinite(rows).all():
        raise ValueError("each run must have a finite average at each checkpoint")
    if len(rows) < len(at) + 2:
        raise ValueError(
            f"{len(at)} checkpoints need at least {len(at) + 2} runs, and better {10 * len(at)}"
        )


def _doubts(rows: Floats, at: Floats, mean: float, se: float) -> tuple[str, ...]:
    """Runs are too short if the bias is large beside their spread, and does not yet fall as 1/t.

    The limits were set on the M/M/1 queue, where they part 200 customers from 1,000.
    """
    (p, n), doubts = rows.shape, []
    first, last = np.abs(mean - rows.mean(axis=0)[[0, -1]])
    if p < 10 * n:
        doubts.append(f"{p} runs are few for {n} checkpoints: use {10 * n} or more")
    if last > max(2 * se, 0.3 * rows[:, -1].std()) and last * at[-1] > 1.3 * first * at[0]:
        doubts.append("the runs are too short: the start-up has not died away, so bias remains")
    elif last > 10 * se:
        doubts.append("the interval is narrower than the bias curve is exact: make the runs longer")
    return tuple(doubts)
