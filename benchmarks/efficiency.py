"""The planner's efficiency, 1 / (mean squared error x cost), as a share of the true optimum.

usage: python benchmarks/efficiency.py [TRIALS]
"""

import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from cases import CASES, simulate
from sizes import sized

from splashflow.plan.goal import Goal

TRIALS = int(sys.argv[1]) if len(sys.argv) > 1 else sized(4000, 2)
BUDGETS = (100, 600)
"""In plain replications."""


def row(index: int) -> str:
    """Return the table's row for the case with this index."""
    case, cells = CASES[index], []
    for budget in BUDGETS:
        rng = np.random.default_rng([index, budget])
        goal = Goal(budget=budget * sum(case.costs.values()))
        errors, costs = np.empty(TRIALS), np.empty(TRIALS)
        for number in range(TRIALS):
            trial = simulate(case, rng, goal)
            errors[number] = (trial.values[0].mean() - case.mean) ** 2
            costs[number] = trial.cost
        share = case.plain / case.best_gain / (errors.mean() * costs.mean())
        standard_error = share * errors.std() / errors.mean() / TRIALS**0.5
        cells.append(f"{share:.0%} ± {100 * standard_error:.0f}")
    return f"| {case.name} | {case.best_gain:.1f} | {' | '.join(cells)} |"


if __name__ == "__main__":
    print("| Case | Best gain | Budget of 100 | Budget of 600 |\n|---|---|---|---|")
    with ProcessPoolExecutor() as pool:
        print(*pool.map(row, range(len(CASES))), sep="\n")
