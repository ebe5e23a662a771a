"""A two-level screening design whose number of runs is a multiple of four."""

import contextlib

import numpy as np

from splashflow.plan.designs import Points
from splashflow.spec.eml import Design

SIZED_BY = None


def points(design: Design, factors: int, rng: np.random.Generator) -> Points:
    from pydoe import pbdesign

    columns = factors
    while True:
        # The library cannot make every size, and then the next one serves.
        with contextlib.suppress(AssertionError, ValueError):
            return np.asarray(pbdesign(columns)[:, :factors] > 0, dtype=np.float64)
        columns += 4
