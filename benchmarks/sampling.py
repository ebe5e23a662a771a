"""The variance and the coverage of Sobol sampling against plain sampling, through the engine.

usage: python benchmarks/sampling.py [TRIALS]

The response is exp(0.3a + 0.2b + 0.2c + 0.1d + 0.1e), of five standard normal inputs. Each trial is
one condition of an experiment with independent seeds.
"""

import math
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from sizes import sized

import splashflow

TRIALS = int(sys.argv[1]) if len(sys.argv) > 1 else sized(400, 2)
LOG_VARIANCE = 0.3**2 + 2 * 0.2**2 + 2 * 0.1**2
MEAN = math.exp(LOG_VARIANCE / 2)
VARIANCE = MEAN**2 * math.expm1(LOG_VARIANCE)
ROWS: dict[str, dict[str, Any]] = {
    "Plain, n = 1,024": {"replications": 1024},
    "16 scrambles of 64": {"replications": 1024, "sampling": "sobol"},
    "n = 1,000: 31 scrambles of 32, and 8 points": {"replications": 1000, "sampling": "sobol"},
    "To a precision of 0.5%, in scrambles of 16": {"precision": 0.005, "sampling": "sobol"},
}


def growth(a: float = 0, b: float = 0, c: float = 0, d: float = 0, e: float = 0) -> float:
    return math.exp(0.3 * a + 0.2 * b + 0.2 * c + 0.1 * d + 0.1 * e)


def estimates(options: dict[str, Any]) -> list[dict[str, Any]]:
    """Return the estimate of each trial."""
    flow = splashflow.Workflow("growth")
    flow.response("y", flow.function(growth, deterministic=True))
    uncertain = dict.fromkeys("abcde", "normal(0, 1)")
    with tempfile.TemporaryDirectory() as folder:
        trials = Path(folder, "trials.eml")
        conditions = "<condition/>" * TRIALS
        trials.write_text(
            f'<eml><experiments>{conditions}</experiments><seeds mode="independent"/></eml>'
        )
        result = splashflow.run(flow, experiment=trials, uncertain=uncertain, out=folder, **options)
    return [condition["responses"]["y"] for condition in result.to_dict()["conditions"]]


def row(name: str) -> str:
    """Return a row of the table. The gain is over the exact variance of as many plain replications."""
    trials = estimates(ROWS[name])
    replications = np.mean([trial["n"] for trial in trials])
    squares = np.array([(trial["mean"] - MEAN) ** 2 for trial in trials])
    gain = VARIANCE / replications / squares.mean()
    error = gain * squares.std() / squares.mean() / math.sqrt(TRIALS)
    coverage = np.mean([trial["low"] <= MEAN <= trial["high"] for trial in trials])
    return f"| {name} | {replications:,.0f} | {gain:.1f} ± {error:.1f} | {coverage:.1%} |"


if __name__ == "__main__":
    print("| Sampling | Replications | Times less variance | Coverage |\n|---|---|---|---|")
    for name in ROWS:
        print(row(name), flush=True)
