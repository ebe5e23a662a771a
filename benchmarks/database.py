"""The marketing model's squared error, averaged over uniform queries, and the intervals' coverage.

usage: python benchmarks/database.py [marketing|tails]

Each of 1,000 independent databases has 49 points, and answers 10 queries. The second table
is for queries of rare events and long tails, each to a database of its own with 16 points.
"""

import runpy
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from scipy.stats import norm, qmc
from sizes import sized

import splashflow
from splashflow.stats.controls import rests_on_few_events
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


def stock_out(z: Floats, stock: Floats | float) -> Floats:
    return np.asarray(z > stock, dtype=float)


def shortage(z: Floats, stock: Floats | float) -> Floats:
    return np.maximum(z - stock, 0)


def excess_claim(z: Floats, log_excess: Floats | float) -> Floats:
    """Return the part of a lognormal claim that lies above an excess."""
    return np.asarray(np.maximum(np.exp(z) - np.exp(log_excess), 0))


def growth(z: Floats, level: Floats | float) -> Floats:
    return np.asarray(np.exp((level + 1) / 2 * z))


Response = Callable[[Floats, Floats | float], Floats]
TAILS: list[tuple[str, Response, Callable[[float], float], list[float]]] = [
    ("Stock-out, 0 or 1", stock_out, norm.sf, [0.03, 0.3]),
    ("Shortage", shortage, lambda x: norm.pdf(x) - x * norm.sf(x), [0.03, 0.1, 0.3]),
    (
        "Excess claim",
        excess_claim,
        lambda x: np.exp(0.5) * norm.sf(x - 1) - np.exp(x) * norm.sf(x),
        [0.01, 0.05, 0.5],
    ),
    ("Lognormal growth", growth, lambda x: np.exp((x + 1) ** 2 / 8), [0.16]),
]
"""A name, the response to a standard normal z at a level, its mean, and the chances that z exceeds
the levels which are asked for. The interval and the warning were made for the first two."""


def tail_row(name: str, response: Response, mean: Callable[[float], float], chance: float) -> str:
    """Return how often a query of 100 replications covers, and how often it misses unwarned."""
    rng = np.random.default_rng(0)
    level, size = float(norm.isf(chance)), 2000
    truth = mean(level)
    trials = []
    for _ in range(DATABASES):
        points = -1 + (np.arange(16) + rng.random(16)) / 4
        z = rng.standard_normal(100 + size)
        values, table = response(z[:100], level), response(z[:, None], points)
        database = (table[:100], table[100:].mean(axis=0), np.cov(table[100:].T), size)
        estimates = [
            splashflow.database_controls(values, *database, interval=kind) for kind in ("t", "skew")
        ]
        covers = [estimate.low <= truth <= estimate.high for estimate in estimates]
        trials.append([*covers, np.ptp(values) == 0 or rests_on_few_events(values)])
    t_covers, skew_covers, warned = np.array(trials).T
    return (
        f"| {name} | {chance:.0%} | {t_covers.mean():.1%} | {skew_covers.mean():.1%} "
        f"| {warned.mean():.1%} | {np.mean(~skew_covers & ~warned):.1%} |"
    )


if __name__ == "__main__":
    parts = sys.argv[1:] or ["marketing", "tails"]
    if "marketing" in parts:
        print("| m | M | Plain | Nearest | Forward, split |\n|---|---|---|---|---|")
        with ProcessPoolExecutor() as processes:
            for case in CASES:
                print(row(processes, *case), flush=True)
    if "tails" in parts:
        print("| Response | Chance | t | Skew | Warned | Silent misses |")
        for name, response, mean, chances in TAILS:
            for chance in chances:
                print(tail_row(name, response, mean, chance), flush=True)
