"""Points that fall once into each equal slice of every factor's range."""

import numpy as np

from splashflow.plan.designs import Points
from splashflow.spec.eml import Design

SIZED_BY = "points"


def points(design: Design, factors: int, rng: np.random.Generator) -> Points:
    from scipy.stats import qmc

    return qmc.LatinHypercube(factors, rng=rng).random(design.points or 10 * factors)
