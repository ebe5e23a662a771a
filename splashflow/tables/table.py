"""A table is a mapping of field name to array. Here it is checked against its description."""

from collections.abc import Mapping
from datetime import UTC
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from splashflow.errors import invalid, suggest
from splashflow.spec.sadl import Attribute, Layout
from splashflow.tables.cells import parse_column
from splashflow.tables.columns import DATETIME, DTYPES, Column, is_missing

__all__ = ["Column", "Parsed", "Table", "conform", "is_missing", "rows"]

Table = dict[str, Column]


class Parsed(NamedTuple):
    table: Table
    plain: bool = False
    """The file is as we would write it, so its bytes can be passed on."""


def conform(columns: Mapping[str, Any], layout: Layout) -> Table:
    """A copy of the declared fields, typed and within bounds. With none declared, all are kept."""
    if layout.attributes:
        table = {field.name: _declared(columns, field) for field in layout.attributes}
    else:
        table = {str(name): _column(values, str(name)) for name, values in columns.items()}
    if len(table) > 1 and len({len(column) for column in table.values()}) > 1:
        lengths = ", ".join(f"{name} has {len(column)}" for name, column in table.items())
        raise invalid(f"the fields differ in length: {lengths}", "give each a value in every row")
    return table


def rows(table: Table) -> int:
    return len(next(iter(table.values()), ()))


def _declared(columns: Mapping[str, Any], field: Attribute) -> Column:
    if field.name not in columns:
        raise invalid(f'there is no field "{field.name}"', suggest(field.name, map(str, columns)))
    column = _typed(_column(columns[field.name], field.name), field)
    if field.missing_value is not None and field.numeric:
        column = _marked_missing(column, field.missing_value)
    if field.min is not None:
        _refuse_rows(column < field.min, column, field, f"below its min of {field.min:g}")
    if field.max is not None:
        _refuse_rows(column > field.max, column, field, f"above its max of {field.max:g}")
    return column


def _column(values: Any, name: str) -> Column:
    if isinstance(values, np.ma.MaskedArray):
        values = values.tolist()
    try:
        column = np.array(values, ndmin=1)
        if column.dtype.kind == "O" and column.ndim == 1:
            column = _from_objects(column.tolist())
    except (TypeError, ValueError, OverflowError):
        column = np.empty(0, dtype=object)
    if column.ndim != 1 or column.dtype.kind not in "biufUM":
        message = f'"{name}" is not one column of numbers, text or dates'
        raise invalid(message, "give a single value, or a flat list or array")
    if column.dtype.kind == "M":
        return column.astype(DATETIME)
    # Small integers would overflow, and short floats lose digits, in the sums that follow.
    return column.astype(DTYPES[_NUMBERS[column.dtype.kind]]) if _is_narrow(column) else column


_NUMBERS = {"f": "double", "i": "integer", "u": "integer"}


def _is_narrow(column: Column) -> bool:
    return column.dtype.kind in _NUMBERS and column.itemsize < 8


def _from_objects(items: list[Any]) -> Column:
    if all(isinstance(item, str) for item in items):
        return np.array(items, dtype=str)
    if any(isinstance(item, str) for item in items):
        raise ValueError
    items = [
        i.astimezone(UTC).replace(tzinfo=None) if getattr(i, "tzinfo", None) else i for i in items
    ]
    return np.array(items, dtype=DATETIME if any(hasattr(i, "year") for i in items) else float)


def _typed(column: Column, field: Attribute) -> Column:
    wanted, kind = DTYPES[field.datatype], column.dtype.kind
    if kind == wanted.kind:
        return column
    if wanted.kind == "U" or not len(column) or (field.datatype == "double" and kind in "biu"):
        return column.astype(wanted)
    if field.datatype == "integer" and kind in "buf":
        return _whole(column, field)
    if field.datatype == "boolean" and kind in "iuf" and np.isin(column, (0, 1)).all():
        return column.astype(bool)
    if kind == "U":
        return parse_column(column.tolist(), field)[0]
    raise invalid(
        f'"{field.name}" is declared {field.datatype}, but holds {column[0]}',
        "correct its datatype, or the data",
    )


def _whole(column: Column, field: Attribute) -> Column:
    """Integers, kept as doubles only when some are missing."""
    numbers = column.astype(float)
    whole = np.round(numbers)
    missing = np.isnan(numbers)
    with np.errstate(invalid="ignore"):
        fine = (np.abs(numbers - whole) <= 1e-9 + 1e-13 * np.abs(whole)) & (
            np.abs(numbers) <= 2**53
        )
    _refuse_rows(~fine & ~missing, column, field, "not a whole number, as its datatype says")
    return whole if missing.any() else whole.astype(np.int64)


def _marked_missing(column: Column, marker: str) -> Column:
    try:
        marked = column == float(marker)
    except ValueError:
        return column
    return np.where(marked, np.nan, column) if marked.any() else column


def _refuse_rows(bad: NDArray[np.bool_], column: Column, field: Attribute, why: str) -> None:
    if bad.any():
        row = int(bad.argmax())
        where = f" in row {row + 1}" if len(column) > 1 else ""
        raise invalid(
            f'"{field.name}" is {column[row]}{where}, which is {why}',
            "correct the value, or its description",
        )
