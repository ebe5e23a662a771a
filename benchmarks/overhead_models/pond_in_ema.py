"""usage: python pond_in_ema.py REPLICATIONS"""

import sys

import ema_workbench as ema
from pond import rain, spill


def replicate(seed: int) -> dict[str, float]:
    return {"spilled": spill(rain(2 * seed), 2 * seed + 1)}


if __name__ == "__main__":
    model = ema.Model("pond", function=replicate)
    model.uncertainties = [ema.IntegerParameter("seed", 1, 2**30)]
    model.outcomes = [ema.ScalarOutcome("spilled")]
    with ema.MultiprocessingEvaluator(model, n_processes=2) as evaluator:
        evaluator.perform_experiments(int(sys.argv[1]))
