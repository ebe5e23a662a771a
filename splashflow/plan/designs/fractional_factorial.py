"""A regular two-level design of few runs that has at least a given resolution.

A factor's column is a product of base factors, written as a bit for each. Resolution R means that
no fewer than R columns multiply to a constant.
"""

import numpy as np

from splashflow.errors import invalid
from splashflow.plan.designs import Points
from splashflow.spec.eml import Design

SIZED_BY = "resolution"
_MOST_BASE_FACTORS = 14
_ROMAN = {"III": 3, "IV": 4, "V": 5, "VI": 6, "VII": 7, "VIII": 8}


def points(design: Design, factors: int, rng: np.random.Generator) -> Points:
    text = (design.resolution or "IV").strip().upper()
    wanted = _ROMAN.get(text, int(text) if text.isdecimal() else 0)
    if wanted < 3:
        raise invalid(f'the resolution cannot be "{text}"', "use III, IV, V or more")
    for base in range(1, _MOST_BASE_FACTORS + 1):
        if columns := _columns(base, factors, wanted):
            while base < factors and (better := _columns(base, factors, wanted + 1)):
                columns, wanted = better, wanted + 1
            low = np.bitwise_count(~np.arange(2**base)[:, None] & np.array(columns))
            return np.asarray(1 - low % 2, dtype=np.float64)
    raise invalid(f"{factors} factors at resolution {text} need too many runs", "lower it")


def _columns(base: int, factors: int, resolution: int) -> list[int] | None:
    """Greedily, each the first that is no product of too few of those before it."""
    every = np.arange(2**base)
    fewest = np.bitwise_count(every).astype(int)
    columns = [1 << bit for bit in range(base)]
    while len(columns) < factors:
        if not (free := fewest >= resolution - 1).any():
            return None
        columns.append(int(free.argmax()))
        fewest = np.minimum(fewest, fewest[every ^ columns[-1]] + 1)
    return columns
