"""The Latin hypercube design: one point falls in each equal slice of every factor's range."""

import numpy as np

from splashflow.plan.designs import Points
from splashflow.spec.eml import Design

SIZED_BY = "points"
_DEFAULT_POINTS_PER_FACTOR = 10


def points(design: Design, factors: int, rng: np.random.Generator) -> Points:
    """Return the points of SciPy's `LatinHypercube`, whose module takes half a second to import."""
    count = design.points or _DEFAULT_POINTS_PER_FACTOR * factors
    [rng] = rng.spawn(1)
    offsets = rng.uniform(size=(count, factors))
    slices = np.column_stack([rng.permutation(count) + 1 for _ in range(factors)])
    return (slices - offsets) / count
