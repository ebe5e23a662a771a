"""A column is a one-dimensional numpy array. These are its types and its missing values."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Column = NDArray[Any]

DATETIME = np.dtype("datetime64[us]")
DTYPES = {
    "double": np.dtype(float),
    "integer": np.dtype(np.int64),
    "boolean": np.dtype(bool),
    "datetime": DATETIME,
    "string": np.dtype(str),
    "file": np.dtype(str),
}
"""The numpy type of each SADL datatype. Integers with missing values are held as doubles."""

EXACT_INTEGER_LIMIT = 2**53
"""A double holds every integer up to this size exactly."""


def is_missing(column: Column) -> NDArray[np.bool_]:
    """Return a mask of the missing values, NaN and NaT. No other type has one."""
    return np.isnan(column) if column.dtype.kind in "fM" else np.zeros(column.shape, dtype=bool)
