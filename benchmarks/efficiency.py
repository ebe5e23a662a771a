"""The planner's efficiency, 1 / (mean squared error x cost), as a share of the true optimum.

usage: python benchmarks/efficiency.py [TRIALS]

Each cell has two figures. The first takes the error from the variance that the planned clusters
give the mean, which is exact for each trial. The second takes it from the trials' own errors, so it
is noisy, but it would also show any bias from planning on the data.
"""

import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from cases import DIAMOND, LOGNORMAL_CASES, NORMAL_CASES
from simulation import simulate
from sizes import sized

from splashflow.plan.goal import Goal

TRIALS = int(sys.argv[1]) if len(sys.argv) > 1 else sized(500, 2)
BUDGETS = (100, 600)
CASES = [*NORMAL_CASES, DIAMOND, LOGNORMAL_CASES[0]]


def row(index: int) -> str:
    """Return the table's row for one case."""
    case, cells = CASES[index], []
    for budget in BUDGETS:
        rng = np.random.default_rng([index, budget])
        goal = Goal(budget=budget * sum(case.costs.values()))
        outcomes = []
        for _ in range(TRIALS):
            trial = simulate(case, rng, goal)
            error = (trial.estimate().mean or 0) - case.mean
            outcomes.append((trial.design_variance(), error**2, trial.cost))
        variances, squared_errors, costs = np.array(outcomes).T
        best = case.plain / case.best_gain / costs.mean()
        measured = 100 * best / squared_errors.mean()
        noise = measured * squared_errors.std() / squared_errors.mean() / TRIALS**0.5
        cells.append(f"{best / variances.mean():.1%} ({measured:.0f} ± {noise:.0f})")
    return f"| {case.name} | {case.best_gain:.1f} | {' | '.join(cells)} |"


if __name__ == "__main__":
    print("| Case | Best gain | Budget of 100 | Budget of 600 |\n|---|---|---|---|")
    with ProcessPoolExecutor() as pool:
        print(*pool.map(row, range(len(CASES))), sep="\n")
