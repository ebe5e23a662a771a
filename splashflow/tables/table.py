"""The table, a mapping of field name to column, and its conversion to the declared types."""

from collections.abc import Mapping
from datetime import UTC
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from splashflow.errors import invalid, suggest
from splashflow.spec.sadl import Attribute, Layout
from splashflow.tables.cells import parse_column
from splashflow.tables.columns import DATETIME, DTYPES, EXACT_INTEGER_LIMIT, Column, is_missing
from splashflow.tables.date_parts import join_parts
from splashflow.tables.missing import numeric_codes

__all__ = ["Column", "Parsed", "Table", "conform", "is_missing", "rows"]

Table = dict[str, Column]

# The SADL datatype of each of numpy's kinds of number.
_NUMBER_KINDS = {"f": "double", "i": "integer", "u": "integer"}
# Columns of these types need no conversion.
_USUAL_DTYPES = (DTYPES["double"], DTYPES["integer"])
# How far rounding errors may have moved a double that stands for an integer.
_ABSOLUTE_TOLERANCE = 1e-9
_RELATIVE_TOLERANCE = 1e-13


class Parsed(NamedTuple):
    """A table as it was read from a file."""

    table: Table
    plain: bool = False
    """Whether the file is as splashflow would write it, so that its bytes can be passed on."""
    notes: tuple[str, ...] = ()
    """Warnings of what was left out of the file."""
    corrected: bool = False
    """Whether the first version of the readers took other columns or rows from this file."""


def conform(columns: Mapping[str, Any], layout: Layout) -> Table:
    """Return a copy of the declared fields, converted to their types and checked against their
    bounds.

    If the layout declares no fields, all the columns are kept.
    """
    table = {}
    if layout.attributes:
        if any(field.parts for field in layout.attributes):
            columns = join_parts(columns, layout)
        for field in layout.attributes:
            table[field.name] = _declared_column(columns, field)
    else:
        for name, values in columns.items():
            # A name that is text already is kept as it is, since it may be an `IndexName`.
            text = name if isinstance(name, str) else str(name)
            table[text] = _as_column(values, text)
    if len(table) > 1 and len(set(map(len, table.values()))) > 1:
        lengths = ", ".join(f"{name} has {len(column)}" for name, column in table.items())
        raise invalid(f"the fields differ in length: {lengths}", "give each a value in every row")
    return table


def rows(table: Table) -> int:
    """Return the number of rows."""
    return len(next(iter(table.values()), ()))


def _declared_column(columns: Mapping[str, Any], field: Attribute) -> Column:
    if field.name not in columns:
        raise invalid(f'there is no field "{field.name}"', suggest(field.name, map(str, columns)))
    column = _to_datatype(_as_column(columns[field.name], field.name), field)
    if field.missing_value is not None and field.numeric:
        column = _codes_to_nan(column, numeric_codes(field))
    if field.min is not None:
        _refuse_rows(column < field.min, column, field, f"below its min of {field.min:g}")
    if field.max is not None:
        _refuse_rows(column > field.max, column, field, f"above its max of {field.max:g}")
    return column


def _as_column(values: Any, name: str) -> Column:
    """Convert a single value, a list or an array to a column."""
    if type(values) is np.ndarray:
        if values.ndim == 1 and values.dtype in _USUAL_DTYPES:
            return values.copy()
    elif isinstance(values, float):
        return np.array([values])
    elif isinstance(values, np.ndarray) and isinstance(values, np.ma.MaskedArray):
        # Asking for np.ma imports it, which the first test spares most programs.
        values = values.tolist()
    try:
        column = np.array(values, ndmin=1)
        if column.dtype.kind == "O" and column.ndim == 1:
            column = _from_objects(column.tolist())
    except (TypeError, ValueError, OverflowError):
        column = np.empty(0, dtype=object)  # refused just below
    if column.ndim != 1 or column.dtype.kind not in "biufUM":
        message = f'"{name}" is not one column of numbers, text or dates'
        raise invalid(message, "give a single value, or a flat list or array")
    if column.dtype.kind == "M":
        return column.astype(DATETIME)
    # Small integers would overflow, and short floats lose digits, in the sums that follow.
    return column.astype(DTYPES[_NUMBER_KINDS[column.dtype.kind]]) if _is_narrow(column) else column


def _is_narrow(column: Column) -> bool:
    return column.dtype.kind in _NUMBER_KINDS and column.itemsize < 8


def _from_objects(items: list[Any]) -> Column:
    """Convert Python objects to a column of text, dates or numbers. None is a missing value."""
    if all(isinstance(item, str) for item in items):
        return np.array(items, dtype=str)
    if any(isinstance(item, str) for item in items):
        raise ValueError("text is mixed with other values")
    items = [_without_zone(item) for item in items]
    has_dates = any(hasattr(item, "year") for item in items)
    return np.array(items, dtype=DATETIME if has_dates else float)


def _without_zone(item: Any) -> Any:
    """Convert a datetime that has a time zone to UTC. Return anything else unchanged."""
    if getattr(item, "tzinfo", None):
        return item.astimezone(UTC).replace(tzinfo=None)
    return item


def _to_datatype(column: Column, field: Attribute) -> Column:
    wanted, kind = DTYPES[field.datatype], column.dtype.kind
    if kind == wanted.kind:
        return column
    if wanted.kind == "U" or not len(column) or (field.datatype == "double" and kind in "biu"):
        return column.astype(wanted)
    if field.datatype == "integer" and kind in "buf":
        return _to_integers(column, field)
    if field.datatype == "boolean" and kind in "iuf" and np.isin(column, (0, 1)).all():
        return column.astype(bool)
    if kind == "U":
        return parse_column(column.tolist(), field)[0]
    raise invalid(
        f'"{field.name}" is declared {field.datatype}, but holds {column[0]}',
        "correct its datatype, or the data",
    )


def _to_integers(column: Column, field: Attribute) -> Column:
    """Convert whole numbers to integers. They stay doubles if some are missing."""
    numbers = column.astype(float)
    rounded = np.round(numbers)
    missing = np.isnan(numbers)
    with np.errstate(invalid="ignore"):
        tolerance = _ABSOLUTE_TOLERANCE + _RELATIVE_TOLERANCE * np.abs(rounded)
        is_close = np.abs(numbers - rounded) <= tolerance
        is_integer = is_close & (np.abs(numbers) <= EXACT_INTEGER_LIMIT)
    _refuse_rows(~is_integer & ~missing, column, field, "not a whole number, as its datatype says")
    return rounded if missing.any() else rounded.astype(np.int64)


def _codes_to_nan(column: Column, codes: list[float]) -> Column:
    """Replace numeric codes of missing values, such as -999, with NaN."""
    marked = np.isin(column, codes)
    return np.where(marked, np.nan, column) if marked.any() else column


def _refuse_rows(bad: NDArray[np.bool_], column: Column, field: Attribute, reason: str) -> None:
    """Raise an error about the first row that `bad` marks, if there is any."""
    if bad.any():
        row = int(bad.argmax())
        where = f" in row {row + 1}" if len(column) > 1 else ""
        raise invalid(
            f'"{field.name}" is {column[row]}{where}, which is {reason}',
            "correct the value, or its description",
        )
