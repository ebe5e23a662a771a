"""How often the nominal 95% interval holds the true mean, with the planner choosing the rounds.

usage: python benchmarks/intervals.py [TRIALS]

The loose and the tight precision are those of PRECISIONS, or else what 200 and 3,000 plain
replications give. The budget buys 100 plain replications.
"""

import math
import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from cases import DIAMOND, LOGNORMAL_CASES, NORMAL_CASES, SHOWER, STORM, Case
from simulation import Trial, simulate
from sizes import sized

from splashflow.plan.goal import Goal

TRIALS = int(sys.argv[1]) if len(sys.argv) > 1 else sized(1000, 1)
CASES = [STORM, SHOWER, *LOGNORMAL_CASES, DIAMOND, *NORMAL_CASES]
PRECISIONS = {
    STORM.name: (0.05, 0.02),
    SHOWER.name: (0.05, 0.02),
    **{case.name: (0.2, 0.05) for case in LOGNORMAL_CASES},
}
COLUMNS = ("n = 1,000", "Loose", "Tight", "Budget", "Paired, loose")


def covers(trial: Trial, paired: bool) -> bool:
    """Whether the interval holds the mean, or for two conditions their difference of zero."""
    estimate = trial.difference() if paired else trial.estimate()
    truth = 0 if paired else trial.case.mean
    if estimate.low is None or estimate.high is None:
        return False
    return estimate.low <= truth <= estimate.high


def precisions(case: Case) -> tuple[float, float]:
    spread = 1.96 * math.sqrt(sum(case.variances.values())) / case.mean
    return PRECISIONS.get(case.name, (spread / math.sqrt(200), spread / math.sqrt(3000)))


def row(index: int) -> str:
    """Return the table's row for one case."""
    case = CASES[index]
    loose, tight = (Goal(precision=precision) for precision in precisions(case))
    budget = Goal(budget=100 * sum(case.costs.values()))
    # The goal, the number of replications, and whether two conditions are paired, by column.
    columns = [
        (Goal(), 1000, False),
        (loose, None, False),
        (tight, None, False),
        (budget, None, False),
        (loose, None, True),
    ]
    cells = []
    for column, (goal, n, paired) in enumerate(columns):
        rng = np.random.default_rng([index, column])
        hits = sum(covers(simulate(case, rng, goal, n, paired), paired) for _ in range(TRIALS))
        cells.append(f"{100 * hits / TRIALS:.1f}")
    return f"| {case.name} | {' | '.join(cells)} |"


if __name__ == "__main__":
    print(f"| Case | {' | '.join(COLUMNS)} |\n|---|{'---|' * len(COLUMNS)}")
    with ProcessPoolExecutor() as pool:
        for line in pool.map(row, range(len(CASES))):
            print(line, flush=True)
