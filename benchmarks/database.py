"""The marketing model's squared error, averaged over uniform queries, and the intervals' coverage.

usage: python benchmarks/database.py

Each of 1,000 independent databases has 49 points, and answers 10 queries.
"""

import runpy
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from scipy.stats import qmc
from sizes import sized

import splashflow
from splashflow.stats.paths import Floats

MARKET = runpy.run_path(str(Path(__file__).parents[1] / "actors/marketing/market.py"))
LOW, HIGH = np.array([5.5, 13.2]), np.array([21.5, 44.6])
CASES = [(100, 1000), (100, 10_000), (1000, 10_000)]


def true_mean(price: Floats) -> float:
    appeal = np.exp(MARKET["APPEAL"] - price)
    margin = np.maximum(0, 1 - MARKET["COST"] / price)
    return float(np.sum(appeal / (1 + appeal.sum()) * price * (100 * margin + 200 * margin**2)))


def one_database(case: tuple[int, int, int]) -> list[list[tuple[float, bool]]]:
    rows, size, _ = case
    rng = np.random.default_rng(case)
    points, seeds = qmc.Sobol(2, rng=rng).random(64)[:49], rng.integers(2**62, size=rows + size)
    table = np.array([MARKET["profit"](seeds, *(LOW + point * (HIGH - LOW))) for point in points])
    known = (table[:, :rows].T, table[:, rows:].mean(axis=1), np.cov(table[:, rows:]), size)
    answers = []
    for query in rng.random((10, 2)):
        price = LOW + query * (HIGH - LOW)
        values, truth = MARKET["profit"](seeds[:rows], *price), true_mean(price)
        nearest = splashflow.database_controls(
            values, *known, nearest=int(np.sum((points - query) ** 2, axis=1).argmin())
        )
        found = (nearest.plain, nearest, splashflow.database_controls(values, *known))
        answers.append(
            [
                (((one.mean or 0) - truth) ** 2, (one.low or 0) <= truth <= (one.high or 0))
                for one in found
            ]
        )
    return answers


if __name__ == "__main__":
    print("| m | M | Plain | Nearest | Forward, split |\n|---|---|---|---|---|")
    with ProcessPoolExecutor() as pool:
        for m, big in CASES:
            each = np.array(
                list(
                    pool.map(
                        one_database, [(m, big, i) for i in range(sized(1000, 1))], chunksize=20
                    )
                )
            ).mean(axis=1)
            cells = (
                f"{e.mean():.3g} ± {e.std() / len(e) ** 0.5:.2g}, {c.mean():.1%}"
                for e, c in each.transpose(1, 2, 0)
            )
            print(f"| {m:,} | {big:,} | {' | '.join(cells)} |", flush=True)
