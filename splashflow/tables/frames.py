"""Take the columns of a data frame, without importing the library that made it."""

from typing import Any

import numpy as np


class IndexName(str):
    """The name of a column that was a frame's index.

    A response that names no field takes the only column of its table, and these do not count.
    """


def frame_columns(frame: Any) -> dict[str, Any]:
    """Return the columns of a data frame or a mapping. Each named level of an index is one too."""
    columns = dict(frame.items())
    index = getattr(frame, "index", None)
    levels = {
        IndexName(name): _level_values(index.get_level_values(number))
        for number, name in enumerate(getattr(index, "names", ()))
        if index is not None and name is not None and name not in columns
    }
    return levels | columns


def _level_values(level: Any) -> Any:
    """Return an index as values that a table can hold: a period's start, and a bin's text."""
    if hasattr(level, "to_timestamp"):
        return level.to_timestamp()
    values = np.asarray(level)
    if values.dtype.kind == "m":
        return values.astype(str)
    if values.dtype.kind == "O" and not all(_is_number_or_date(item) for item in values):
        return [str(item) for item in values]
    return level


def _is_number_or_date(item: Any) -> bool:
    return isinstance(item, int | float) or hasattr(item, "year")
