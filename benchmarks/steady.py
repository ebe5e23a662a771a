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
HSIEH = [
    (512, 250, 150, 1000),
    (512, 235, 45, 1000),
    (2048, 250, 150, 1000),
    (512, 300, 100, 2000),
    (64, 235, 45, 1000),
]


def autoregressive(rng: np.random.Generator, n: int) -> Floats:
    """Stationary, with variance 1 and coefficient 0.9, so that sigma2 is 19."""
    shocks = rng.standard_normal(n)
    shocks[0] /= np.sqrt(0.19)
    return np.asarray(lfilter([np.sqrt(0.19)], [1, -0.9], shocks))


def running_waits(rng: np.random.Generator, runs: int, times: Floats) -> Floats:
    """In a queue that starts empty, with arrival rate 0.9 and service rate 1. Their limit is 9."""
    shape = (runs, int(times[-1]))
    steps = rng.standard_exponential(shape) - rng.standard_exponential(shape) / 0.9
    steps[:, 0] = 0
    walk = steps.cumsum(axis=1)
    waits = walk - np.minimum.accumulate(walk, axis=1)
    return np.asarray(waits.cumsum(axis=1)[:, times.astype(int) - 1] / times)


def calvin(case: tuple[int, int, int | None]) -> str:
    (n, batches, order), rng = case, np.random.default_rng(0)
    found = [
        splashflow.integrated_paths(
            autoregressive(rng, n), autoregressive(rng, n), order=order, batches=batches
        )
        for _ in range(sized(10_000, 2))
    ]
    sigma2, covered = np.array([(one.sigma2, one.low < 0 < one.high) for one in found]).T
    return f"| {n:,} | {batches} | {order} | {sigma2.mean() - 19:.2f}, {sigma2.var():.2f} | {covered.mean():.1%} |"


def hsieh(case: tuple[int, int, int, int]) -> str:
    (runs, start, step, end), rng = case, np.random.default_rng(0)
    times, rows = np.arange(start, end + 1, step, dtype=float), []
    for _ in range(sized(1000, 1)):
        averages = running_waits(rng, runs, times)
        found = [
            splashflow.parallel_replications(averages, times, interval=kind, confidence=0.9)
            for kind in ("residual", "jackknife")
        ]
        ends = [(one.low, one.high) for one in found] + [
            (found[0].naive.low or 0, found[0].naive.high or 0)
        ]
        rows.append([(low < 9 < high, (high - low) / 2) for low, high in ends])
    cells = [
        f"{100 * hit.mean():.1f}, {half.mean():.3f}, {half.std():.3f}"
        for hit, half in np.array(rows).transpose(1, 2, 0)
    ]
    return f"| {runs:,}; {start}:{step}:{end} | {' | '.join(cells)} |"


def speed() -> None:
    for n in sized([10**7, 10**7, 10**7, 4 * 10**7], [1000]):
        began = time.perf_counter()
        values = autoregressive(np.random.default_rng(0), n)
        made = time.perf_counter()
        tracemalloc.start()
        splashflow.integrated_paths(values, order=19)
        ended, peak = time.perf_counter(), tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(
            f"{n:,}: generated in {made - began:.3f} s, analysed in {ended - made:.3f} s and {peak / 2**20:.1f} MiB"
        )


if __name__ == "__main__":
    parts = sys.argv[1:] or ["calvin", "hsieh", "speed"]
    with ProcessPoolExecutor() as pool:
        print(*pool.map(calvin, CALVIN * ("calvin" in parts)), sep="\n")
        print(*pool.map(hsieh, HSIEH * ("hsieh" in parts)), sep="\n")
    if "speed" in parts:
        speed()
