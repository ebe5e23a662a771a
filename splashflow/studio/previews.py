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
_MOST_POINTS = 600
_MOST_CURVES = 4
# A row that lies at the chosen place is shown, even if rounding puts it just before.
_TOLERANCE = 1e-9


def page(table: Table, start: int, count: int = _ROWS, digits: int = 7) -> dict[str, Any]:
    """Return some rows of a table as text, which is `Page` in frontend/src/server.ts."""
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
        return [_number(value, digits) for value in column.tolist()]
    texts = format_column(column)
    return [text.replace("T", " ") for text in texts] if column.dtype.kind == "M" else texts


def _number(value: float, digits: int) -> str:
    if math.isnan(value):
        return ""
    return f"{value:.0f}" if 10**digits <= abs(value) < 1e15 else f"{value:.{digits}g}"


def side_by_side(
    sides: Sequence[tuple[str, Layout, Table]], place: float | None
) -> list[dict[str, Any]]:
    """Return a page and curves of each named table, with every page starting at the same moment.

    That is `place` of the way through, from 0 to 1, or else where the first table first changes.
    Of a table with several series, only the first is shown.
    """
    series = [_first_series(layout, table) for _, layout, table in sides]
    layouts = [layout for _, layout, _ in sides]
    tables = [table for table, _ in series]
    row_places = _places(layouts, tables)
    if place is None:
        place = _first_change(layouts[0], tables[0], row_places[0])
    shown = []
    for (name, layout, _), (table, entity), places in zip(sides, series, row_places, strict=True):
        start = int(np.searchsorted(places, place - _TOLERANCE))
        fields = _value_fields(layout, table)[:_MOST_CURVES]
        curves = [_curve(field, layout, places, table[field]) for field in fields]
        details = {"name": name, "entity": entity, "place": place, "curves": curves}
        shown.append(page(table, start) | details)
    return shown


def _first_series(layout: Layout, table: Table) -> tuple[Table, str]:
    """Return the rows of a table's first series in order of time, and that series' keys in words."""
    if layout.time is None or not rows(table):
        return table, ""
    keys = {key: np.sort(table[key])[:1] for key in layout.time.by}
    in_series = np.ones(rows(table), dtype=bool)
    for key, value in keys.items():
        in_series &= table[key] == value
    chosen = np.flatnonzero(in_series)
    chosen = chosen[np.argsort(table[layout.time.field][chosen], kind="stable")]
    entity = ", ".join(f"{key} {format_column(value)[0]}" for key, value in keys.items())
    return {name: column[chosen] for name, column in table.items()}, entity


def _places(layouts: Sequence[Layout], tables: Sequence[Table]) -> list[Floats]:
    """Return where each row of each table lies, from 0 to 1: by time if all have it, else by row."""
    if not all(layout.time and rows(table) for layout, table in zip(layouts, tables, strict=True)):
        return [np.linspace(0, 1, rows(table)) for table in tables]
    clocks = map(Clock.of, layouts)
    times = [
        clock.positions(table[clock.field]) for clock, table in zip(clocks, tables, strict=True)
    ]
    first = min(positions[0] for positions in times)
    last = max(positions[-1] for positions in times)
    span = (last - first) or 1
    return [(positions - first) / span for positions in times]


def _value_fields(layout: Layout, table: Table) -> list[str]:
    """Return the numeric fields of a series, other than its time and its keys."""
    if layout.time is None:
        return []
    keys = (layout.time.field, *layout.time.by)
    return [
        name for name, column in table.items() if column.dtype.kind in "if" and name not in keys
    ]


def _first_change(layout: Layout, table: Table, places: Floats) -> float:
    """Return the place after which the first numeric field first changes, or 0 if it never does."""
    fields = _value_fields(layout, table)
    if not fields:
        return 0.0
    changes = np.flatnonzero(np.diff(table[fields[0]]))
    return float(places[changes[0]]) if len(changes) else 0.0


def _curve(name: str, layout: Layout, places: Floats, values: Column) -> dict[str, Any]:
    """Return the points of a field's curve.

    A long one is thinned to the least and the greatest of each stretch, so that no peak is lost.
    """
    known = np.flatnonzero(np.isfinite(values))
    if len(known) > _MOST_POINTS:
        extremes = []
        for stretch in np.array_split(known, _MOST_POINTS // 2):
            extremes.append(stretch[np.argmin(values[stretch])])
            extremes.append(stretch[np.argmax(values[stretch])])
        known = np.unique(extremes)
    field = layout.fields.get(name)
    return {
        "name": name,
        "unit": field.unit if field else None,
        "x": places[known].tolist(),
        "y": values[known].tolist(),
    }
