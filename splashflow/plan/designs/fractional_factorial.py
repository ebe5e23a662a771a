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
    """Return the design of fewest runs that is found, at the best resolution for that size."""
    text = (design.resolution or "IV").strip().upper()
    wanted = _ROMAN.get(text, int(text) if text.isdecimal() else 0)
    if wanted < 3:
        raise invalid(f'the resolution cannot be "{text}"', "use III, IV, V or more")
    for base in range(1, _MOST_BASE_FACTORS + 1):
        columns = _columns(base, factors, wanted)
        if not columns:
            continue
        while base < factors:
            better = _columns(base, factors, wanted + 1)
            if not better:
                break
            columns, wanted = better, wanted + 1
        # A run's bits say which base factors are high. A column is high in a run if an even
        # number of its base factors are low.
        runs = np.arange(2**base)[:, None]
        low_count = np.bitwise_count(~runs & np.array(columns))
        return np.asarray(1 - low_count % 2, dtype=np.float64)
    raise invalid(f"{factors} factors at resolution {text} need too many runs", "lower it")


def _columns(base: int, factors: int, resolution: int) -> list[int] | None:
    """Choose a column for each factor, or return None if `base` base factors are too few.

    The choice is greedy. Each column is the first that cannot be written as a product of fewer
    than `resolution` - 1 of the columns before it.
    """
    products = np.arange(2**base)
    # For each product, the fewest chosen columns that multiply to it.
    fewest = np.bitwise_count(products).astype(int)
    columns = [1 << bit for bit in range(base)]
    while len(columns) < factors:
        allowed = fewest >= resolution - 1
        if not allowed.any():
            return None
        columns.append(int(allowed.argmax()))
        fewest = np.minimum(fewest, fewest[products ^ columns[-1]] + 1)
    return columns
