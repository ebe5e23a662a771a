"""Scrambled Sobol points. A longer design begins with the points of a shorter one."""

import warnings

import numpy as np

from splashflow.plan.designs import Points
from splashflow.spec.eml import Design

SIZED_BY = "points"
_DEFAULT_POINTS = 64


def points(design: Design, factors: int, rng: np.random.Generator) -> Points:
    from scipy.stats import qmc

    # A power of 2 is more even, but any number still fills the space.
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return qmc.Sobol(factors, rng=rng).random(design.points or _DEFAULT_POINTS)
