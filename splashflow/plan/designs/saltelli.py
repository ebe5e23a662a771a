"""Saltelli's design for Sobol indices: two samples, and for each factor a mix of the two."""

import numpy as np

from splashflow.errors import invalid
from splashflow.plan.designs import Points, check_count, salib_problem
from splashflow.spec.eml import Design

SIZED_BY = "points"
_DEFAULT_POINTS = 1024


def points(design: Design, factors: int, rng: np.random.Generator) -> Points:
    problem = salib_problem(factors)  # First, since it explains a missing SALib.
    from SALib.sample import sobol

    count = design.points or _DEFAULT_POINTS
    is_power_of_two = count.bit_count() == 1
    if count < 16 or not is_power_of_two:
        raise invalid("Sobol indices need a power of 2 of points, from 16", "use 128, 256 or 1024")
    check_count(count * (factors + 2))
    return np.asarray(
        sobol.sample(problem, count, calc_second_order=False, seed=rng), dtype=np.float64
    )
