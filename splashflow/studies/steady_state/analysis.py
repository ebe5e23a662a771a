"""A steady-state mean from runs, by either method, with what a plot and a reader need."""

import contextlib
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from splashflow.errors import invalid
from splashflow.stats import paths, startup
from splashflow.stats.paths import Floats, PathEstimate
from splashflow.stats.startup import ParallelEstimate

_PLOTTED = 400
_NOTABLE_BIAS = 0.1
_START_UP_SDS = 4


@dataclass(frozen=True)
class Settings:
    method: str
    confidence: float
    warmup: int = 0
    order: int | None = None
    batches: int = 1
    plain: bool = False
    checkpoints: tuple[int, ...] = ()
    interval: str = "jackknife"


@dataclass(frozen=True)
class Analysis:
    estimate: PathEstimate | ParallelEstimate
    sigma2: float
    runs: int
    length: int
    times: Floats
    averages: Floats
    """Running averages at `times`: of each long run, or the mean of the short ones."""
    warnings: list[str]


def analyse(runs: Iterable[Floats], settings: Settings) -> Analysis:
    kept = (_after_warmup(run, settings.warmup) for run in runs)
    with _as_input_error():
        return (_paths if settings.method == "paths" else _parallel)(kept, settings)


def _after_warmup(run: Floats, warmup: int) -> Floats:
    if len(run) <= warmup:
        raise invalid(
            f"a run of {len(run):,} observations has none left to analyse",
            "check --warmup, and the data",
        )
    return run[warmup:]


@contextlib.contextmanager
def _as_input_error() -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise invalid(str(error), "change the options, or give more data") from None


def _paths(given: Iterable[Floats], settings: Settings) -> Analysis:
    runs = list(given)
    if not 1 <= len(runs) <= 2:
        raise invalid(
            f"integrated paths take one run or two, not {len(runs)}", "use --method parallel"
        )
    length = min(map(len, runs))
    warnings = ["the longer run was cut to the length of the other"] * (
        length < max(map(len, runs))
    )
    runs = [run[:length] for run in runs]
    if len(runs) == 2 and length and np.array_equal(runs[0], runs[1]) and np.ptp(runs[0]):
        raise invalid(
            "the two runs are the same", "they must be independent: see to the model's seed"
        )
    found = paths.integrated_paths(
        *runs,
        order=settings.order,
        batches=settings.batches,
        plain=settings.plain,
        confidence=settings.confidence,
    )
    if left := length - found.n:
        warnings.append(f"the first {left} observations fill no batch, and were left out")
    runs = [run[left:] for run in runs]
    cuts = np.unique(np.linspace(0, found.n, _PLOTTED + 1).astype(int))
    averages = np.array([np.cumsum(np.add.reduceat(run, cuts[:-1])) / cuts[1:] for run in runs])
    warnings += _doubts(runs, found) + ["the plain estimator is biased"] * (
        settings.plain and found.order > 1
    )
    return Analysis(
        found, found.sigma2, len(runs), found.n, cuts[1:].astype(float), averages, warnings
    )


def _doubts(runs: list[Floats], found: PathEstimate) -> list[str]:
    doubts, batch, tenth = [], found.n // found.batches, max(found.n // 10, 1)
    if not found.sigma2:
        return [
            "the observations do not vary, so the interval has no width: a rare event may not have come yet"
        ]
    if len(runs) == 2 and found.n > 10:
        within = sum(max(paths.dependence([run])[0], 0) for run in runs)
        if abs(runs[0].mean() - runs[1].mean()) > 2 * _START_UP_SDS * math.sqrt(within / found.n):
            return [
                "the two runs settle at different means, so there may be no one steady state, and no valid interval"
            ]
    sigma2, lag_moment = paths.dependence([run[tenth:] for run in runs]) if found.n > 10 else (0, 0)
    if sigma2 > 0 and (bias := 2 * (found.order + 1) * lag_moment / batch / sigma2) > _NOTABLE_BIAS:
        doubts.append(
            f"the run is short for its autocorrelation, so sigma2 may be {min(bias, 0.5):.0%} or more too low, "
            "and the interval too narrow: run longer, or lower the order"
        )
    if found.order > math.sqrt(batch):
        doubts.append("an order above the square root of the batch's length inflates sigma2")
    early = np.mean([run[:tenth].mean() for run in runs]) - found.mean
    if sigma2 > 0 and abs(early) > _START_UP_SDS * math.sqrt(sigma2 / tenth / len(runs)):
        doubts.append(
            "the run begins far from its mean, which biases it: leave the start out with --warmup"
        )
    return doubts


def _parallel(runs: Iterable[Floats], settings: Settings) -> Analysis:
    """Each run is reduced as it comes, so that only one is in memory."""
    times, rows = list(settings.checkpoints), []
    for run in runs:
        if len(run) < 8:
            raise invalid(f"a run has only {len(run)} observations", "make the runs longer")
        times = times or startup.default_checkpoints(len(run))
        if len(run) < max(times) or (len(run) > max(times) and not settings.checkpoints):
            raise invalid(
                f"a run has {len(run):,} observations, and the last checkpoint is {max(times):,}",
                "give the runs one length, or give --checkpoints that all of them reach",
            )
        rows.append(run[0] + np.cumsum(run - run[0])[np.array(times) - 1] / times)
    found = startup.parallel_replications(
        rows, times, interval=settings.interval, confidence=settings.confidence
    )
    sigma2 = times[-1] * len(rows) * (found.naive.se or 0) ** 2
    averages = np.mean(rows, axis=0, keepdims=True)
    return Analysis(
        found, sigma2, len(rows), times[-1], np.array(times, float), averages, list(found.warnings)
    )
