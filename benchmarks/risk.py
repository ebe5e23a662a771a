"""How often the nominal 95% interval of each statistic holds its closed form.

usage: python benchmarks/risk.py [TRIALS]

Z is standard normal, and a share of its variance belongs to the cluster. The response is exp(Z)
unless the row says otherwise. A difference is between 1.2 exp(Z') and exp(Z), where Z' and Z have a
correlation of 0.9.
"""

import math
import sys
from collections.abc import Callable
from statistics import NormalDist

import numpy as np
from sizes import sized

from splashflow.experiment.results.differences import Paired
from splashflow.stats.interval import Estimate
from splashflow.stats.statistic import Floats, Labels, Statistic

TRIALS = int(sys.argv[1]) if len(sys.argv) > 1 else sized(2000, 2)
DESIGNS = {
    "100 plain": (100, 1, 0.0),
    "1,000 plain": (1000, 1, 0.0),
    "50 x 10, share 0.3": (50, 10, 0.3),
    "150 x 20, share 0.8": (150, 20, 0.8),
}
"""The clusters, their size, and their share of the variance."""

PHI = NormalDist().cdf
Z95 = NormalDist().inv_cdf(0.95)
QUANTILE = math.exp(Z95)
TAIL_MEAN = math.exp(0.5) * PHI(1 - Z95) / 0.05
LOGNORMAL_SD = math.sqrt(math.e * (math.e - 1))
CHANCE = Statistic("probability", above=QUANTILE)
HIGH, TAIL, SD = Statistic("quantile", 0.95), Statistic("tail-mean", 0.95), Statistic("sd")

Response = Callable[[Floats], Floats]
ROWS: dict[str, tuple[Statistic, Response, float]] = {
    "Probability of 5%": (CHANCE, np.exp, 0.05),
    "Quantile at 0.95": (HIGH, np.exp, QUANTILE),
    "Median": (Statistic("quantile", 0.5), np.exp, 1),
    "Tail mean at 0.95": (TAIL, np.exp, TAIL_MEAN),
    "Ratio to exp(Z/2)": (Statistic("ratio"), lambda z: np.exp(np.c_[z, z / 2]), math.exp(0.375)),
    "Mean where Z > 0": (
        Statistic(),
        lambda z: np.where(z > 0, np.exp(z), np.nan),
        2 * math.exp(0.5) * PHI(1),
    ),
    "SD of Z": (SD, lambda z: z, 1),
    "SD of exp(Z/2)": (SD, lambda z: np.exp(z / 2), math.sqrt(math.exp(0.5) - math.exp(0.25))),
    "SD of exp(Z)": (SD, np.exp, LOGNORMAL_SD),
}
DIFFERENCES = {
    "Difference of probabilities": (CHANCE, PHI(math.log(1.2) - Z95) - 0.05),
    "Difference of quantiles": (HIGH, 0.2 * QUANTILE),
    "Difference of tail means": (TAIL, 0.2 * TAIL_MEAN),
    "Difference of SDs": (SD, 0.2 * LOGNORMAL_SD),
}


def normals(rng: np.random.Generator, clusters: Labels, share: float) -> Floats:
    shared = rng.standard_normal(clusters[-1] + 1)[clusters]
    separate = rng.standard_normal(len(clusters))
    return np.asarray(math.sqrt(share) * shared + math.sqrt(1 - share) * separate)


def one_trial(name: str, rng: np.random.Generator, clusters: Labels, share: float) -> bool:
    z = normals(rng, clusters, share)
    estimate: Estimate
    if name in ROWS:
        statistic, response, truth = ROWS[name]
        estimate = statistic.estimate(response(z), clusters, 0.95, skew=True)
    else:
        statistic, truth = DIFFERENCES[name]
        other = 0.9 * z + math.sqrt(0.19) * normals(rng, clusters, share)
        paired = Paired([1.2 * np.exp(other), np.exp(z)], clusters, statistic, 0.95, skew=True)
        estimate = paired.difference(0, 1)
    if estimate.low is None or estimate.high is None:
        return False
    return estimate.low <= truth <= estimate.high


if __name__ == "__main__":
    print(f"| Statistic | {' | '.join(DESIGNS)} |\n|---|{'---|' * len(DESIGNS)}")
    for row, name in enumerate([*ROWS, *DIFFERENCES]):
        cells = []
        for column, (count, size, share) in enumerate(DESIGNS.values()):
            rng, labels = np.random.default_rng([row, column]), np.arange(count * size) // size
            hits = sum(one_trial(name, rng, labels, share) for _ in range(TRIALS))
            cells.append(f"{100 * hits / TRIALS:.1f}")
        print(f"| {name} | {' | '.join(cells)} |", flush=True)
