"""Convert text to values and values to text, for every format and for parameters."""

import contextlib
import math
import re
from collections.abc import Callable, Mapping, Sequence
from datetime import datetime
from decimal import Decimal
from typing import Any

import numpy as np

from splashflow.errors import InputError, Location, invalid, located
from splashflow.spec import placeholders
from splashflow.spec.sadl import Attribute
from splashflow.tables import date_columns, dates, missing, numbers
from splashflow.tables.columns import DTYPES, EXACT_INTEGER_LIMIT, Column, is_missing

_TRUE = {"true", "t", "yes", "1", ".true."}
_FALSE = {"false", "f", "no", "0", ".false."}
_INT64_LIMIT = 2**63
_FORMAT_FLAGS = re.compile(r"(?P<start>%?(?:.?[<>=^])?[+ -]?)(?P<zero>z?)#?0?(?P<width>\d*)")
# Each pattern matches a column, with a cell on each line, that numpy can convert in one call.
_PLAIN_COLUMNS = {
    "double": re.compile(r"[0-9eE+.\n-]*"),
    "integer": re.compile(r"[0-9+\n-]*"),
    "datetime": re.compile(rf"(?:{dates.ISO}\n)*+"),
}


def parse_column(
    cells: Sequence[str], field: Attribute, decimal: str = ".", lines: Sequence[int] = ()
) -> tuple[Column, bool]:
    """Return the cells' values, and whether they are spelled as splashflow would write them.

    `lines` gives each cell's line in its file, for errors.
    """
    if DTYPES[field.datatype].kind == "U":
        stripped = [cell.strip() for cell in cells]
        return np.array(stripped, dtype=str), stripped == list(cells)
    if _looks_plain(cells, field, decimal):
        with contextlib.suppress(ValueError, OverflowError):
            return np.array(cells, dtype=DTYPES[field.datatype]), True
    if field.numeric:
        cells = numbers.without_marks(cells, field)
    values = _parse_cells(cells, field, decimal, lines)
    if field.datatype != "integer" or None not in values:
        return np.array(values, dtype=DTYPES[field.datatype]), False
    if any(abs(value or 0) > EXACT_INTEGER_LIMIT for value in values):
        message = (
            f'"{field.name}" has missing values beside integers that are too large to keep exactly'
        )
        raise invalid(message, 'use datatype="string" for it')
    return np.array(values, dtype=float), False


def _looks_plain(cells: Sequence[str], field: Attribute, decimal: str) -> bool:
    if field.date_format or field.timezone or field.calendar != "standard" or decimal != ".":
        return False
    if field.datatype == "datetime" and any(code in cells for code in missing.codes(field)):
        return False
    pattern = _PLAIN_COLUMNS.get(field.datatype)
    return pattern is not None and bool(pattern.fullmatch("\n".join([*cells, ""])))


def _parse_cells(
    cells: Sequence[str], field: Attribute, decimal: str, lines: Sequence[int]
) -> list[Any]:
    """Parse the cells one at a time. A missing value becomes None."""
    parse = _parser(field, decimal, cells)
    codes = missing.codes(field)
    values = []
    for row, cell in enumerate(cell.strip() for cell in cells):
        absent = cell in codes or cell.lower() in missing.MARKERS
        try:
            values.append(None if absent and field.datatype != "boolean" else parse(cell))
        except InputError:
            # Entering `located` for every cell would be slow.
            with located(Location(line=lines[row] if lines else None), f'in "{field.name}":'):
                raise
    return values


def parse_value(text: str, field: Attribute) -> Any:
    """Parse a single value that cannot be missing, such as a parameter."""
    if field.datatype == "string":
        return text
    if field.numeric and "," in text:
        raise invalid(f'"{text}" is not a number', "write it with a decimal point and no commas")
    if field.datatype == "datetime":  # It is written back in its format, so it needs no century.
        return date_columns.DateParser(field, [text])(text.strip())
    return _parser(field, ".", [text])(text.strip())


def _parser(field: Attribute, decimal: str, cells: Sequence[str]) -> Callable[[str], Any]:
    """Return a function that parses the stripped cells of one column, in order."""
    match field.datatype:
        case "double":
            return lambda cell: float(numbers.normalise(cell, decimal))
        case "integer":
            return lambda cell: _parse_integer(cell, decimal)
        case "boolean":
            return _parse_boolean
        case "datetime":
            return date_columns.column_parser(field, cells)
    return str


def _parse_integer(cell: str, decimal: str) -> int:
    text = numbers.normalise(cell, decimal)
    # The float screens out huge exponents. The Decimal then keeps every digit.
    if abs(float(text)) <= _INT64_LIMIT:
        number = Decimal(text)
        if abs(number) < _INT64_LIMIT and number % 1 == 0:
            return int(number)
    raise invalid(f'"{cell}" is not a 64-bit integer', 'correct it, or use datatype="double"')


def _parse_boolean(cell: str) -> bool:
    word = cell.lower()
    if word not in _TRUE and word not in _FALSE:
        raise invalid(f'"{cell}" is neither true nor false', "write true or false")
    return word in _TRUE


def format_column(
    column: Column, field: Attribute | None = None, form: str = "", decimal: str = "."
) -> list[str]:
    """Return each value as text.

    The format is `form`, or else the field's. With neither, the text reads back exactly.
    """
    gaps = is_missing(column)
    texts = _format_present(column[~gaps], field, form, decimal)
    if not gaps.any():
        return texts
    marker = missing.written_code(field) if field else ""
    remaining = iter(texts)
    return [marker if absent else next(remaining) for absent in gaps]


def _format_present(column: Column, field: Attribute | None, form: str, decimal: str) -> list[str]:
    """Format a column that has no missing values."""
    if field:
        form = form or field.format or ""
    if column.dtype.kind == "M":
        return date_columns.format_dates(column, field, form)
    if field and field.datatype == "integer" and column.dtype.kind == "f":
        column = column.astype(np.int64)
    texts = [format_value(value, form) for value in column.tolist()]
    if decimal != "." and column.dtype.kind == "f":
        return [text.replace(".", decimal) for text in texts]
    return texts


def format_value(value: Any, form: str = "") -> str:
    """Return a value as text. `form` is a format such as 5.1f, or for a date such as %Y-%m."""
    if isinstance(value, datetime):
        return value.strftime(form) if form else value.isoformat().removesuffix("T00:00:00")
    if not form:
        return str(value).lower() if isinstance(value, bool) else str(value)
    if re.fullmatch(r"[1-9]\d*", form) and isinstance(value, float):
        return numbers.fitted(value, int(form)).rjust(int(form))
    if form.endswith("d") and isinstance(value, float) and value.is_integer():
        value = int(value)
    try:
        text = format(value, form.removeprefix("%"))
    except ValueError:
        remedy = "use a format such as 5.1f, 10.3e or 4d, and d only for whole numbers"
        raise invalid(f'{value} cannot be written in the format "{form}"', remedy) from None
    _refuse_loss(value, form, text)
    return text


def _refuse_loss(value: Any, form: str, text: str) -> None:
    """Refuse text that is wider than its format, or that rounds a value to zero without a z."""
    flags = _FORMAT_FLAGS.match(form)
    assert flags is not None
    if flags["width"] and 0 < int(flags["width"]) < len(text):
        raise invalid(f'{value} overflows the format "{form}"', "widen the format")
    if isinstance(value, float) and value and math.isfinite(value) and not flags["zero"]:
        digits = re.split("[eE]", text)[0]
        if not re.search("[1-9]", digits):
            allowing = f"{flags['start']}z{form[flags.end('start') :]}"
            remedy = f'give it more digits, or allow that with "{allowing}"'
            raise invalid(f'the format "{form}" would round {value} to zero', remedy)


def fill(text: str, values: Mapping[str, Any], literal: Callable[[str], str] = str) -> str:
    """Replace the placeholders in `text` with their values.

    `literal` rewrites the text between them, and never a value.
    """
    return "".join(
        literal(part) if isinstance(part, str) else format_value(values[part.name], part.format)
        for part in placeholders.parse(text)
    )
