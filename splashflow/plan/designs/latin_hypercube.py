"""The Latin hypercube design: one point falls in each equal slice of every factor's range."""

import numpy as np

from splashflow.plan.designs import Points
from splashflow.spec.eml import Design

SIZED_BY = "points"
_DEFAULT_POINTS_PER_FACTOR = 10


def points(design: Design, factors: int, rng: np.random.Generator) -> Points:
    from scipy.stats import qmc

    count = design.points or _DEFAULT_POINTS_PER_FACTOR * factors
    return qmc.LatinHypercube(factors, rng=rng).random(count)
