"""How often the 95% intervals hold the analytic Sobol indices of Ishigami's function.

usage: python benchmarks/ishigami.py [TRIALS]

With noise, each point has two replications, and the noise is 39% of one run's variance.
"""

import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from sizes import sized

from splashflow.plan import designs
from splashflow.plan.designs import saltelli
from splashflow.spec.eml import Design
from splashflow.stats.indices import sobol

TRIALS = int(sys.argv[1]) if len(sys.argv) > 1 else sized(200, 1)
TRUTH = (0.3139, 0.4424, 0, 0.5576, 0.4424, 0.2437)
"""The three first-order indices, and then the three total ones."""
CASES = [(16, 0), (32, 0), (64, 0), (256, 0), (256, 3), (1024, 0), (1024, 3)]


def row(case: tuple[int, int]) -> str:
    """Return the table's row for a number of points and a standard deviation of the noise."""
    points, noise = case
    hits, half_widths = [], []
    for seed in range(TRIALS):
        rng = designs.generator(seed)
        x = (2 * saltelli.points(Design(type="saltelli", points=points), 3, rng).T - 1) * np.pi
        expected = np.sin(x[0]) * (1 + 0.1 * x[2] ** 4) + 7 * np.sin(x[1]) ** 2
        runs = expected + noise * rng.standard_normal((2, len(expected)))
        spread = runs.var(axis=0, ddof=1)
        indices = sobol(runs.mean(axis=0), spread / 2, spread, 3, 0.95)
        assert indices is not None
        measures = [*indices.first, *indices.total]
        hits.append([m.low <= true <= m.high for m, true in zip(measures, TRUTH, strict=True)])
        half_widths += [(measure.high - measure.low) / 2 for measure in measures]
    coverage = np.mean(hits, axis=0)
    figures = f"{coverage.mean():.1%} | {coverage.min():.1%} | {np.mean(half_widths):.2f}"
    return f"| {points:,} | {'yes' if noise else 'no'} | {figures} |"


if __name__ == "__main__":
    print(
        "| Points | Noise | Coverage | Of the worst index | Mean half-width |\n|---|---|---|---|---|"
    )
    with ProcessPoolExecutor() as pool:
        print(*pool.map(row, CASES), sep="\n")
