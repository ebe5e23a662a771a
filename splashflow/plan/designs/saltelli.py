"""For Sobol indices: two samples, and for each factor a mix of them."""

import numpy as np

from splashflow.errors import invalid
from splashflow.plan.designs import Points, check_count, salib_problem
from splashflow.spec.eml import Design

SIZED_BY = "points"


def points(design: Design, factors: int, rng: np.random.Generator) -> Points:
    problem, count = salib_problem(factors), design.points or 1024
    from SALib.sample import sobol

    if count < 16 or count & (count - 1):
        raise invalid("Sobol indices need a power of 2 of points, from 16", "use 128, 256 or 1024")
    check_count(count * (factors + 2))
    return np.asarray(
        sobol.sample(problem, count, calc_second_order=False, seed=rng), dtype=np.float64
    )
