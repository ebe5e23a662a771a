"""Calvin's AR(1) table, Hsieh's M/M/1 table, and the speed of integrated paths.

usage: python benchmarks/steady.py [calvin|hsieh|speed]
"""

import sys
import time
import tracemalloc
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from scipy.signal import lfilter
from sizes import sized

import splashflow
from splashflow.stats.paths import Floats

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


def running_waits(rng: np.random.Generator, runs: int, times: Floats) -> Floats:
    """Return each run's mean wait up to each of the times, in an M/M/1 queue that starts empty.

    The arrival rate is 0.9 and the service rate 1, so the means tend to 9.
    """
    shape = (runs, int(times[-1]))
    steps = rng.standard_exponential(shape) - rng.standard_exponential(shape) / 0.9
    steps[:, 0] = 0
    walk = steps.cumsum(axis=1)
    waits = walk - np.minimum.accumulate(walk, axis=1)
    return np.asarray(waits.cumsum(axis=1)[:, times.astype(int) - 1] / times)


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
    parts = sys.argv[1:] or ["calvin", "hsieh", "speed"]
    with ProcessPoolExecutor() as pool:
        if "calvin" in parts:
            print(*pool.map(calvin, CALVIN), sep="\n")
        if "hsieh" in parts:
            print(*pool.map(hsieh, HSIEH), sep="\n")
    if "speed" in parts:
        speed()
