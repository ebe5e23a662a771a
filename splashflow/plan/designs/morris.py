"""Morris's trajectories, which change one factor at a time on a grid of four levels."""

import numpy as np

from splashflow.errors import invalid
from splashflow.plan.designs import Points, check_count, salib_problem
from splashflow.spec.eml import Design

SIZED_BY = "points"
_DEFAULT_TRAJECTORIES = 20


def points(design: Design, factors: int, rng: np.random.Generator) -> Points:
    problem = salib_problem(factors)  # First, since it explains a missing SALib.
    from SALib.sample import morris

    trajectories = design.points or _DEFAULT_TRAJECTORIES
    if trajectories < 4:
        raise invalid("Morris's method needs at least 4 trajectories", "give more points")
    check_count(trajectories * (factors + 1))
    return np.asarray(morris.sample(problem, trajectories, seed=rng), dtype=np.float64)
