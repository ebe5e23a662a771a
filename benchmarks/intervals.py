"""How often the nominal 95% interval holds the true mean, with the planner choosing the rounds.

usage: python benchmarks/intervals.py [TRIALS]
"""

import math
import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from cases import CASES, Case, Trial, simulate
from sizes import sized

from splashflow import cluster_interval
from splashflow.plan.goal import Goal

TRIALS = int(sys.argv[1]) if len(sys.argv) > 1 else sized(2000, 1)
COLUMNS = ("n = 100", "n = 1,000", "Budget", "Precision", "Paired, budget", "Paired, precision")


def covers(trial: Trial, case: Case) -> bool:
    """Return whether the interval holds the true mean.

    For two conditions, that is the mean difference over the replications that both have.
    """
    paired = len(trial.values) == 2
    values = trial.values[0] - trial.values[1] if paired else trial.values[0] - case.mean
    both = ~np.isnan(values)
    estimate = cluster_interval(values[both], trial.clusters[both])
    return (
        estimate.low is not None and estimate.high is not None and estimate.low < 0 < estimate.high
    )


def row(index: int) -> str:
    """Return the table's row for the case with this index."""
    case = CASES[index]
    # The budget buys 100 plain replications. The precision is what the best plan gets from 60.
    budget = Goal(budget=100 * sum(case.costs.values()))
    half_width = 1.96 * math.sqrt(sum(case.variances.values()) / case.best_gain / 60)
    precision = Goal(precision=half_width / case.mean)
    settings = [  # the goal, n, and whether there are two conditions, for each of COLUMNS
        (Goal(), 100, False),
        (Goal(), 1000, False),
        (budget, None, False),
        (precision, None, False),
        (budget, None, True),
        (precision, None, True),
    ]
    cells = []
    for column, (goal, n, paired) in enumerate(settings):
        rng = np.random.default_rng([index, column])
        hits = sum(covers(simulate(case, rng, goal, n, paired), case) for _ in range(TRIALS))
        cells.append(f"{100 * hits / TRIALS:.1f}")
    return f"| {case.name} | {' | '.join(cells)} |"


if __name__ == "__main__":
    print(f"| Case | {' | '.join(COLUMNS)} |\n|---|{'---|' * len(COLUMNS)}")
    with ProcessPoolExecutor() as pool:
        print(*pool.map(row, range(len(CASES))), sep="\n")
