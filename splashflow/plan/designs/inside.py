"""Keeps the points of a space-filling design inside the constraints on its factors."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from splashflow.errors import invalid

_MOST_TRIED = 100_000
_LEAST_GROWTH, _MOST_GROWTH = 1.05, 8


def points_inside(
    points: NDArray[np.float64],
    together: int,
    larger_design: Callable[[int], NDArray[np.float64]],
    is_allowed: Callable[[NDArray[np.float64]], NDArray[np.bool_]],
) -> NDArray[np.float64]:
    """Return as many points as there are, all allowed, from a design that is just large enough.

    Points stand or fall in groups of `together`. `larger_design` makes a design of so many groups.
    """
    factors = points.shape[1]
    wanted = tried = len(points) // together
    most = _MOST_TRIED // together
    while True:
        is_kept = is_allowed(points).reshape(-1, together).all(axis=1)
        kept = int(is_kept.sum())
        if kept >= wanted:
            return points.reshape(-1, together, factors)[is_kept][:wanted].reshape(-1, factors)
        if tried >= most:
            raise invalid(
                f"the constraints allow {kept:,} of {tried:,} tries, and the design needs {wanted:,}",
                "narrow the factors' ranges to where the constraints can hold",
            )
        growth = wanted / kept if kept else _MOST_GROWTH
        tried = min(math.ceil(tried * min(max(growth, _LEAST_GROWTH), _MOST_GROWTH)), most)
        points = larger_design(tried)
