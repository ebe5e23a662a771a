"""Tables, cut down to what a page can show."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from splashflow.spec.sadl import Layout
from splashflow.tables.cells import format_column
from splashflow.tables.series import Clock, Floats
from splashflow.tables.table import Column, Table, rows

_ROWS = 12
_POINTS = 600
_MOST_CURVES = 4


def page(table: Table, start: int, count: int = _ROWS, digits: int = 7) -> dict[str, Any]:
    start = max(min(start, rows(table) - 1), 0)
    columns = [_texts(column[start : start + count], digits) for column in table.values()]
    return {
        "header": list(table),
        "rows": list(zip(*columns, strict=True)),
        "start": start,
        "count": rows(table),
    }


def _texts(column: Column, digits: int) -> list[str]:
    if column.dtype.kind == "f":
        return ["" if math.isnan(v) else f"{v:.{digits}g}" for v in column.tolist()]
    texts = format_column(column)
    return [text.replace("T", " ") for text in texts] if column.dtype.kind == "M" else texts


def side_by_side(
    sides: Sequence[tuple[str, Layout, Table]], place: float | None
) -> list[dict[str, Any]]:
    """Each from the same moment: `place` of the way through, or else where the first one moves.

    Of a table with several series, that is the first.
    """
    series = [_first_series(layout, table) for _, layout, table in sides]
    places = _places([layout for _, layout, _ in sides], [table for table, _ in series])
    if place is None:
        place = _first_change(sides[0][1], series[0][0], places[0])
    shown = []
    for (name, layout, _), (table, entity), own in zip(sides, series, places, strict=True):
        start = int(np.searchsorted(own, place - 1e-9))
        curves = [_curve(field, layout, own, table[field]) for field in _values(layout, table)]
        extra = {"name": name, "entity": entity, "place": place, "curves": curves[:_MOST_CURVES]}
        shown.append(page(table, start) | extra)
    return shown


def _first_series(layout: Layout, table: Table) -> tuple[Table, str]:
    if layout.time is None or not rows(table):
        return table, ""
    keys = {key: np.sort(table[key])[:1] for key in layout.time.by}
    chosen = np.flatnonzero(
        np.all([np.ones(rows(table)), *(table[k] == v for k, v in keys.items())], 0)
    )
    chosen = chosen[np.argsort(table[layout.time.field][chosen], kind="stable")]
    entity = ", ".join(f"{key} {format_column(value)[0]}" for key, value in keys.items())
    return {name: column[chosen] for name, column in table.items()}, entity


def _places(layouts: Sequence[Layout], tables: Sequence[Table]) -> list[Floats]:
    """Where each row lies, from 0 to 1."""
    if not all(layout.time and rows(table) for layout, table in zip(layouts, tables, strict=True)):
        return [np.linspace(0, 1, rows(table)) for table in tables]
    clocks = map(Clock.of, layouts)
    times = [
        clock.positions(table[clock.field]) for clock, table in zip(clocks, tables, strict=True)
    ]
    first, last = min(own[0] for own in times), max(own[-1] for own in times)
    return [(own - first) / ((last - first) or 1) for own in times]


def _values(layout: Layout, table: Table) -> list[str]:
    if layout.time is None:
        return []
    keys = (layout.time.field, *layout.time.by)
    return [
        name for name, column in table.items() if column.dtype.kind in "if" and name not in keys
    ]


def _first_change(layout: Layout, table: Table, places: Floats) -> float:
    for name in _values(layout, table)[:1]:
        if len(moves := np.flatnonzero(np.diff(table[name]))):
            return float(places[moves[0]])
    return 0.0


def _curve(name: str, layout: Layout, places: Floats, values: Column) -> dict[str, Any]:
    """Thinned to the least and the greatest of each stretch, so that no peak is lost."""
    known = np.flatnonzero(np.isfinite(values))
    if len(known) > _POINTS:
        parts = np.array_split(known, _POINTS // 2)
        known = np.unique(
            [part[pick(values[part])] for part in parts for pick in (np.argmin, np.argmax)]
        )
    field = layout.fields.get(name)
    return {
        "name": name,
        "unit": field and field.unit,
        "x": places[known].tolist(),
        "y": values[known].tolist(),
    }
