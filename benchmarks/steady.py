"""Calvin's AR(1) table, Hsieh's M/M/1 table, the warnings of parallel runs, and the speed of integrated paths.

usage: python benchmarks/steady.py [calvin|hsieh|warnings|speed]
"""

import sys
import time
import tracemalloc
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from scipy.signal import lfilter
from sizes import sized

import splashflow
from splashflow.stats.paths import Floats
from splashflow.stats.startup import default_checkpoints

CALVIN = [
    (1000, 20, 0),
    (1000, 20, 3),
    (5000, 20, 2),
    (10000, 20, 4),
    (1000, 1, 19),
    (10000, 1, 19),
    (10000, 1, None),
]
"""The length of a run, the number of batches, and the order, or None to choose it."""
HSIEH = [
    (512, 250, 150, 1000),
    (512, 235, 45, 1000),
    (2048, 250, 150, 1000),
    (512, 300, 100, 2000),
    (64, 235, 45, 1000),
]
"""The number of runs, and the first checkpoint, the step between them and the last one."""
AR1_SIGMA2, MM1_MEAN_WAIT = 19, 9


def autoregressive(rng: np.random.Generator, n: int) -> Floats:
    """Return a stationary AR(1) series with variance 1 and coefficient 0.9. Its sigma2 is 19."""
    shocks = rng.standard_normal(n)
    shocks[0] /= np.sqrt(0.19)
    return np.asarray(lfilter([np.sqrt(0.19)], [1, -0.9], shocks))


def waits(steps: Floats) -> Floats:
    """Return the waits in queues that start empty, from each service time less the gap after it."""
    steps[:, 0] = 0
    walk = steps.cumsum(axis=1)
    return np.asarray(walk - np.minimum.accumulate(walk, axis=1))


def mm1(rng: np.random.Generator, shape: tuple[int, int], load: float = 0.9) -> Floats:
    """Return the waits in M/M/1 queues with a service rate of 1. They tend to load / (1 - load)."""
    return waits(rng.standard_exponential(shape) - rng.standard_exponential(shape) / load)


def md1(rng: np.random.Generator, shape: tuple[int, int]) -> Floats:
    """Return the waits in M/D/1 queues at a load of 0.9. They tend to 4.5."""
    return waits(1 - rng.standard_exponential(shape) / 0.9)


def lognormal_autoregression(rng: np.random.Generator, shape: tuple[int, int]) -> Floats:
    """Return exp of AR(1) series with coefficient 0.97 that start at -2. They tend to exp(1/2)."""
    noise = lfilter([np.sqrt(1 - 0.97**2)], [1, -0.97], rng.standard_normal(shape))
    return np.asarray(np.exp(noise - 2 * 0.97 ** np.arange(shape[1])))


def running_averages(values: Floats, times: Floats) -> Floats:
    return np.asarray(values.cumsum(axis=1)[:, times.astype(int) - 1] / times)


def running_waits(rng: np.random.Generator, runs: int, times: Floats) -> Floats:
    """Return each run's mean wait up to each of the times, in an M/M/1 queue at a load of 0.9."""
    return running_averages(mm1(rng, (runs, int(times[-1]))), times)


Model = Callable[[np.random.Generator, tuple[int, int]], Floats]
SHORT_RUNS: list[tuple[str, Model, float, list[int]]] = [
    ("M/M/1, load 0.9", mm1, MM1_MEAN_WAIT, [200, 350, 500, 1000]),
    ("M/M/1, load 0.5", lambda rng, shape: mm1(rng, shape, 0.5), 1, [200]),
    ("M/D/1, load 0.9", md1, 4.5, [100, 250, 1000]),
    ("Lognormal AR(1)", lognormal_autoregression, np.exp(0.5), [60, 150, 600]),
]
"""A name, the model, its steady-state mean and the lengths of its runs. The limits of the warnings
were set on M/M/1 queues and normal AR(1) series."""


def warnings_row(name: str, model: Model, mean: float, length: int) -> str:
    """Return how often 200 runs cover the mean, and how often they miss it with no warning."""
    rng = np.random.default_rng(0)
    times = np.array(default_checkpoints(length), dtype=float)
    trials = []
    for _ in range(sized(1000, 1)):
        averages = running_averages(model(rng, (200, length)), times)
        jackknife, skew = (
            splashflow.parallel_replications(averages, times, interval=kind)
            for kind in ("jackknife", "skew")
        )
        covers = [estimate.low < mean < estimate.high for estimate in (jackknife, skew)]
        trials.append([*covers, bool(skew.warnings)])
    jackknife_covers, skew_covers, warned = np.array(trials).T
    unwarned = f"{skew_covers[~warned].sum()} of {np.sum(~warned)}"
    return (
        f"| {name} | {length:,} | {jackknife_covers.mean():.1%} | {skew_covers.mean():.1%} "
        f"| {warned.mean():.1%} | {unwarned} | {np.mean(~skew_covers & ~warned):.1%} |"
    )


def calvin(case: tuple[int, int, int | None]) -> str:
    """Return a row of Calvin's table: the bias and variance of sigma2, and the coverage."""
    n, batches, order = case
    rng = np.random.default_rng(0)
    estimates = [
        splashflow.integrated_paths(
            autoregressive(rng, n), autoregressive(rng, n), order=order, batches=batches
        )
        for _ in range(sized(10_000, 2))
    ]
    sigma2 = np.array([estimate.sigma2 for estimate in estimates])
    coverage = np.mean([estimate.low < 0 < estimate.high for estimate in estimates])
    bias = sigma2.mean() - AR1_SIGMA2
    return f"| {n:,} | {batches} | {order} | {bias:.2f}, {sigma2.var():.2f} | {coverage:.1%} |"


def hsieh(case: tuple[int, int, int, int]) -> str:
    """Return a row of Hsieh's table: the coverage and half-width of three kinds of interval."""
    runs, start, step, end = case
    rng = np.random.default_rng(0)
    times = np.arange(start, end + 1, step, dtype=float)
    trials = []
    for _ in range(sized(1000, 1)):
        averages = running_waits(rng, runs, times)
        residual, jackknife = (
            splashflow.parallel_replications(averages, times, interval=kind, confidence=0.9)
            for kind in ("residual", "jackknife")
        )
        intervals = [
            (residual.low, residual.high),
            (jackknife.low, jackknife.high),
            (residual.naive.low or 0, residual.naive.high or 0),
        ]
        trials.append([(low < MM1_MEAN_WAIT < high, (high - low) / 2) for low, high in intervals])
    cells = [
        f"{100 * covers.mean():.1f}, {half_widths.mean():.3f}, {half_widths.std():.3f}"
        for covers, half_widths in np.array(trials).transpose(1, 2, 0)
    ]
    return f"| {runs:,}; {start}:{step}:{end} | {' | '.join(cells)} |"


def speed() -> None:
    """Print the time and memory that the analysis of a long series takes."""
    for n in sized([10**7, 10**7, 10**7, 4 * 10**7], [1000]):
        began = time.perf_counter()
        values = autoregressive(np.random.default_rng(0), n)
        generated = time.perf_counter()
        tracemalloc.start()
        splashflow.integrated_paths(values, order=19)
        analysed = time.perf_counter()
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        print(
            f"{n:,}: generated in {generated - began:.3f} s, "
            f"analysed in {analysed - generated:.3f} s and {peak / 2**20:.1f} MiB"
        )


if __name__ == "__main__":
    parts = sys.argv[1:] or ["calvin", "hsieh", "warnings", "speed"]
    with ProcessPoolExecutor() as pool:
        if "calvin" in parts:
            print(*pool.map(calvin, CALVIN), sep="\n")
        if "hsieh" in parts:
            print(*pool.map(hsieh, HSIEH), sep="\n")
    if "warnings" in parts:
        print(
            "| Model | Length | Jackknife | Skew | Warned | Unwarned that cover | Silent misses |"
        )
        for name, model, mean, lengths in SHORT_RUNS:
            for length in lengths:
                print(warnings_row(name, model, mean, length), flush=True)
    if "speed" in parts:
        speed()
