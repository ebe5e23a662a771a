"""Reduce a large table to a response, a piece at a time where the reduction allows it."""

import functools
import math
from dataclasses import replace
from typing import Any

import numpy as np

from splashflow.mapping.angles import Circle
from splashflow.mapping.reduction import Reducer
from splashflow.tables import units
from splashflow.tables.grouping import by_entity
from splashflow.tables.pieces import LargeTable
from splashflow.tables.predicates import select_rows
from splashflow.tables.table import Table, rows

_OF_PARTS: dict[str | None, Any] = {
    "count": np.sum,
    "sum": np.sum,
    "integral": np.sum,
    "min": np.min,
    "max": np.max,
}
"""How each reduction of a whole table follows from those of its parts."""
_BY_SERIES = ("sum", "integral", "mean")


def reduce_large(reducer: Reducer, table: LargeTable) -> float:
    """Return what the reducer gives for the table. Sums may differ from that by rounding."""
    response, layout, time = reducer.response, reducer.layout, reducer.layout.time
    field = layout.fields.get(reducer.field or "")
    keys = (time.field, *time.by) if time else ()
    needed = [
        name
        for name in table
        if name in (reducer.field, *keys) or name.lower() in (response.where or "").lower()
    ] or list(table)[:1]
    is_plain_mean = response.reduce == "mean" and field and not Circle.of(field)
    if layout.slices or not layout.attributes:
        return reducer(dict(table))
    if response.reduce not in _OF_PARTS and not is_plain_mean:
        return reducer({name: table[name] for name in needed})

    parts = table.tables(needed)
    if time and response.reduce in _BY_SERIES:
        parts = by_entity(table.pieces(needed), time.by)
    unscaled = replace(reducer, convert=units.SAME)
    values, weights = [], []
    for part in parts:
        if count := rows(select_rows(part, response.where) if response.where else part):
            values.append(unscaled(part))
            weights.append(_weight(unscaled, part, count) if is_plain_mean else math.nan)
    if not values:
        return reducer(part)  # It says what comes of having no rows.
    combine = _OF_PARTS.get(response.reduce, functools.partial(np.average, weights=weights))
    with np.errstate(all="ignore"):
        value = combine(values)
    return float(value) * reducer.convert.scale + reducer.convert.offset


def _weight(reducer: Reducer, part: Table, count: int) -> float:
    """Return the weight of a part's mean: the time that an average covers, or else its rows."""
    assert reducer.field is not None
    if reducer.layout.time and reducer.layout.fields[reducer.field].measurement_method == "average":
        return reducer.covered_time(part)
    return count
