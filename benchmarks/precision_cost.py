"""What a precision costs with planned caching, as a multiple of its cost with caching off.

usage: python benchmarks/precision_cost.py [TRIALS]

Each precision is named by the plain replications that it takes. A cell has three figures: with no
prior, with a prior that makes every upstream share a thousand times too small, and with one that
makes the last actor's so.
"""

import math
import sys
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
from cases import NORMAL_CASES, Case
from simulation import simulate
from sizes import sized

from splashflow.plan.goal import Goal
from splashflow.stats.components import shares

TRIALS = int(sys.argv[1]) if len(sys.argv) > 1 else sized(100, 1)
PLAIN_NEEDS = (10, 100, 400, 6000)


def wrong_prior(case: Case, understated: list[str]) -> dict[str, float]:
    """Return the true shares, with those of some actors a thousand times too small."""
    return shares({a: v / 1000 if a in understated else v for a, v in case.variances.items()})


def mean_cost(index: int, need: int, **settings: Any) -> float:
    case, rng = NORMAL_CASES[index], np.random.default_rng([index, need])
    goal = Goal(precision=1.96 * math.sqrt(sum(case.variances.values()) / need) / case.mean)
    return float(np.mean([simulate(case, rng, goal, **settings).cost for _ in range(TRIALS)]))


def row(index: int) -> str:
    """Return the table's row for one case."""
    case, cells = NORMAL_CASES[index], []
    *upstream, last = case.variances
    priors = (None, wrong_prior(case, upstream), wrong_prior(case, [last]))
    for need in PLAIN_NEEDS:
        off = mean_cost(index, need, auto=False)
        cells.append(", ".join(f"{mean_cost(index, need, prior=p) / off:.2f}" for p in priors))
    return f"| {case.name} | {' | '.join(cells)} |"


if __name__ == "__main__":
    print(f"| Case | {' | '.join(f'{need:,}' for need in PLAIN_NEEDS)} |")
    print("|---" * (len(PLAIN_NEEDS) + 1) + "|")
    with ProcessPoolExecutor() as pool:
        print(*pool.map(row, range(len(NORMAL_CASES))), sep="\n")
