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
"""The replications of a query, and those of each point of the database."""
DATABASES, POINTS, QUERIES = sized(1000, 1), 49, 10


def true_mean(price: Floats) -> float:
    """Return the model's expected profit at these prices, in closed form."""
    appeal = np.exp(MARKET["APPEAL"] - price)
    margin = np.maximum(0, 1 - MARKET["COST"] / price)
    return float(np.sum(appeal / (1 + appeal.sum()) * price * (100 * margin + 200 * margin**2)))


def answer_queries(trial: tuple[int, int, int]) -> list[list[tuple[float, bool]]]:
    """Build a database and query it. `trial` is a case and the database's number.

    Return the squared error, and whether the interval covers, for each query and estimator.
    """
    rows, size, _ = trial
    rng = np.random.default_rng(trial)
    points = qmc.Sobol(2, rng=rng).random(64)[:POINTS]
    seeds = rng.integers(2**62, size=rows + size)
    table = np.array([MARKET["profit"](seeds, *(LOW + point * (HIGH - LOW))) for point in points])
    database = (table[:, :rows].T, table[:, rows:].mean(axis=1), np.cov(table[:, rows:]), size)
    answers = []
    for query in rng.random((QUERIES, 2)):
        price = LOW + query * (HIGH - LOW)
        values, truth = MARKET["profit"](seeds[:rows], *price), true_mean(price)
        nearest_point = int(np.sum((points - query) ** 2, axis=1).argmin())
        nearest = splashflow.database_controls(values, *database, nearest=nearest_point)
        forward = splashflow.database_controls(values, *database)
        scores = []
        for estimate in (nearest.plain, nearest, forward):
            covers = (estimate.low or 0) <= truth <= (estimate.high or 0)
            scores.append((((estimate.mean or 0) - truth) ** 2, covers))
        answers.append(scores)
    return answers


def row(pool: ProcessPoolExecutor, rows: int, size: int) -> str:
    """Return one case's row of the table."""
    trials = [(rows, size, number) for number in range(DATABASES)]
    answers = np.array(list(pool.map(answer_queries, trials, chunksize=20)))
    by_database = answers.mean(axis=1)
    cells = []
    for errors, coverage in by_database.transpose(1, 2, 0):
        standard_error = errors.std() / len(errors) ** 0.5
        cells.append(f"{errors.mean():.3g} ± {standard_error:.2g}, {coverage.mean():.1%}")
    return f"| {rows:,} | {size:,} | {' | '.join(cells)} |"


if __name__ == "__main__":
    print("| m | M | Plain | Nearest | Forward, split |\n|---|---|---|---|---|")
    with ProcessPoolExecutor() as processes:
        for case in CASES:
            print(row(processes, *case), flush=True)
