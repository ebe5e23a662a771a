"""Estimate a steady-state mean from runs by either method, and warn when it is doubtful."""

import contextlib
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from splashflow.errors import invalid
from splashflow.stats import paths, startup
from splashflow.stats.paths import Floats, PathEstimate
from splashflow.stats.startup import ParallelEstimate

_PLOTTED_POINTS = 400
_NOTABLE_BIAS = 0.1
"""A relative bias in sigma2 above this gets a warning."""
_START_UP_SDS = 4
"""A run's first tenth gets a warning if its mean is so many standard deviations from the whole."""
_SDS_BETWEEN_RUNS = 8
"""Two runs get a warning if their means are so many standard deviations apart."""
_LEAST_FOR_AUTOCORRELATION = 11
_LEAST_FOR_PARALLEL = 8


@dataclass(frozen=True)
class Settings:
    """How to analyse the runs.

    `order`, `batches` and `plain` are for integrated paths, and `checkpoints` and `interval` for
    parallel replications.
    """

    method: str
    """Either "paths" or "parallel"."""
    confidence: float
    warmup: int = 0
    """The number of observations to leave out at the start of each run."""
    order: int | None = None
    batches: int = 1
    plain: bool = False
    checkpoints: tuple[int, ...] = ()
    interval: str = "skew"


@dataclass(frozen=True)
class Analysis:
    """A steady-state estimate, with what its report and its plot need."""

    estimate: PathEstimate | ParallelEstimate
    sigma2: float
    """The limit of n times the variance of an average of n observations."""
    runs: int
    length: int
    """The number of observations that were used of each run."""
    times: Floats
    averages: Floats
    """Running averages at `times`: a row for each long run, or one for the short runs' mean."""
    warnings: list[str]


def analyse(runs: Iterable[Floats], settings: Settings) -> Analysis:
    """Estimate the steady-state mean of independent runs, after dropping their warm-up."""
    kept = (_after_warmup(run, settings.warmup) for run in runs)
    with _as_input_error():
        if settings.method == "paths":
            return _by_integrated_paths(kept, settings)
        return _by_parallel_replications(kept, settings)


def _after_warmup(run: Floats, warmup: int) -> Floats:
    if len(run) <= warmup:
        raise invalid(
            f"a run of {len(run):,} observations has none left to analyse",
            "check --warmup, and the data",
        )
    return run[warmup:]


@contextlib.contextmanager
def _as_input_error() -> Iterator[None]:
    """Turn an estimator's refusal of its data into an error for the user."""
    try:
        yield
    except ValueError as error:
        raise invalid(str(error), "change the options, or give more data") from None


def _by_integrated_paths(given: Iterable[Floats], settings: Settings) -> Analysis:
    runs = list(given)
    if not 1 <= len(runs) <= 2:
        raise invalid(
            f"integrated paths take one run or two, not {len(runs)}", "use --method parallel"
        )
    length = min(map(len, runs))
    warnings = []
    if length < max(map(len, runs)):
        warnings.append("the longer run was cut to the length of the other")
    runs = [run[:length] for run in runs]
    if len(runs) == 2 and length and np.array_equal(runs[0], runs[1]) and np.ptp(runs[0]):
        raise invalid(
            "the two runs are the same",
            "they must be independent: check that the model uses its seed",
        )
    estimate = paths.integrated_paths(
        *runs,
        order=settings.order,
        batches=settings.batches,
        plain=settings.plain,
        confidence=settings.confidence,
    )
    unused = length - estimate.n
    if unused:
        warnings.append(f"the first {unused} observations fill no batch, and were left out")
    runs = [run[unused:] for run in runs]
    warnings += _path_warnings(runs, estimate)
    if settings.plain and estimate.order > 1:
        warnings.append("the plain estimator is biased")
    times, averages = _running_averages(runs)
    return Analysis(estimate, estimate.sigma2, len(runs), estimate.n, times, averages, warnings)


def _running_averages(runs: list[Floats]) -> tuple[Floats, Floats]:
    """Return evenly spaced times to plot, and each run's running average at them."""
    edges = np.unique(np.linspace(0, len(runs[0]), _PLOTTED_POINTS + 1).astype(int))
    starts, ends = edges[:-1], edges[1:]
    averages = [np.cumsum(np.add.reduceat(run, starts)) / ends for run in runs]
    return ends.astype(float), np.array(averages)


def _path_warnings(runs: list[Floats], estimate: PathEstimate) -> list[str]:
    """Return the reasons to distrust an interval from integrated paths."""
    if not estimate.sigma2:
        return [
            "the observations do not vary, so the interval has no width: a rare event may not have come yet"
        ]
    is_long_enough = estimate.n >= _LEAST_FOR_AUTOCORRELATION
    if len(runs) == 2 and is_long_enough and _means_differ(runs[0], runs[1]):
        return [
            "the two runs settle at different means, so there may be no one steady state, and no valid interval"
        ]
    batch_length = estimate.n // estimate.batches
    tenth = max(estimate.n // 10, 1)
    sigma2, lag_moment = 0.0, 0.0
    if is_long_enough:
        # The first tenth is left out, since a start-up would pass for autocorrelation.
        sigma2, lag_moment = paths.dependence([run[tenth:] for run in runs])
    warnings = []
    if sigma2 > 0:
        bias = 2 * (estimate.order + 1) * lag_moment / batch_length / sigma2
        if bias > _NOTABLE_BIAS:
            warnings.append(
                f"the run is short for its autocorrelation, so sigma2 may be {min(bias, 0.5):.0%} or more too low, "
                "and the interval too narrow: run longer, or lower the order"
            )
    if estimate.order > math.sqrt(batch_length):
        warnings.append("an order above the square root of the batch's length inflates sigma2")
    early_offset = np.mean([run[:tenth].mean() for run in runs]) - estimate.mean
    if sigma2 > 0 and abs(early_offset) > _START_UP_SDS * math.sqrt(sigma2 / tenth / len(runs)):
        warnings.append(
            "the run begins far from its mean, which biases it: leave the start out with --warmup"
        )
    return warnings


def _means_differ(first: Floats, second: Floats) -> bool:
    """Return whether two runs' means are further apart than the noise within them explains."""
    sigma2_of_difference = sum(max(paths.dependence([run])[0], 0) for run in (first, second))
    sd = math.sqrt(sigma2_of_difference / len(first))
    return bool(abs(first.mean() - second.mean()) > _SDS_BETWEEN_RUNS * sd)


def _by_parallel_replications(runs: Iterable[Floats], settings: Settings) -> Analysis:
    times = list(settings.checkpoints)
    rows = []
    # Each run is reduced to its running averages as it comes, so that only one is in memory.
    for run in runs:
        if len(run) < _LEAST_FOR_PARALLEL:
            raise invalid(f"a run has only {len(run)} observations", "make the runs longer")
        times = times or startup.default_checkpoints(len(run))
        if len(run) < max(times) or (len(run) > max(times) and not settings.checkpoints):
            raise invalid(
                f"a run has {len(run):,} observations, and the last checkpoint is {max(times):,}",
                "give the runs one length, or give --checkpoints that all of them reach",
            )
        # Summing the differences from the first value loses fewer digits.
        sums = np.cumsum(run - run[0])[np.array(times) - 1]
        rows.append(run[0] + sums / times)
    estimate = startup.parallel_replications(
        rows, times, interval=settings.interval, confidence=settings.confidence
    )
    return Analysis(
        estimate,
        sigma2=times[-1] * len(rows) * (estimate.naive.se or 0) ** 2,
        runs=len(rows),
        length=times[-1],
        times=np.array(times, float),
        averages=np.mean(rows, axis=0, keepdims=True),
        warnings=list(estimate.warnings),
    )
