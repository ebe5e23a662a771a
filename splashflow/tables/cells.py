"""Text to values and values to text, for every format and for parameters."""

import contextlib
import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from decimal import Decimal
from typing import Any

import numpy as np

from splashflow.errors import InputError, Location, invalid, located
from splashflow.spec import duration, placeholders
from splashflow.spec.sadl import Attribute
from splashflow.tables import dates, numbers, zones
from splashflow.tables.columns import DTYPES, Column, is_missing

ABSENT = {"", "na", "nan", "-nan", "+nan", "n/a", "#n/a", "null", "-nan(ind)"}
_TRUTH = dict.fromkeys(("true", "t", "yes", "1", ".true."), True) | dict.fromkeys(
    ("false", "f", "no", "0", ".false."), False
)
_PLAIN = {
    "double": re.compile(r"[0-9eE+.\n-]*"),
    "integer": re.compile(r"[0-9+\n-]*"),
    "datetime": re.compile(rf"(?:{dates.ISO}\n)*+"),
}


def parse_column(
    cells: Sequence[str], field: Attribute, decimal: str = ".", lines: Sequence[int] = ()
) -> tuple[Column, bool]:
    """The values, and whether they were written as we would write them."""
    if DTYPES[field.datatype].kind == "U":
        stripped = [cell.strip() for cell in cells]
        return np.array(stripped, dtype=str), stripped == list(cells)
    plain = None if field.date_format or field.timezone else _PLAIN.get(field.datatype)
    if plain and decimal == "." and plain.fullmatch("\n".join([*cells, ""])):
        with contextlib.suppress(ValueError, OverflowError):
            return np.array(cells, dtype=DTYPES[field.datatype]), True
    parse = _parser(field, decimal, cells)
    values = []
    for row, cell in enumerate(cell.strip() for cell in cells):
        absent = cell == field.missing_value or cell.lower() in ABSENT
        try:
            values.append(None if absent and field.datatype != "boolean" else parse(cell))
        except InputError:
            with located(Location(line=lines[row] if lines else None), f'in "{field.name}":'):
                raise
    holey = field.datatype == "integer" and None in values
    if holey and any(abs(value or 0) > 2**53 for value in values):
        message = (
            f'"{field.name}" has missing values beside integers that are too large to keep exactly'
        )
        raise invalid(message, 'use datatype="string" for it')
    return np.array(values, dtype=float if holey else DTYPES[field.datatype]), False


def parse_value(text: str, field: Attribute) -> Any:
    """One value that must be there, such as a parameter."""
    if field.datatype == "string":
        return text
    if field.numeric and "," in text:
        raise invalid(f'"{text}" is not a number', "write it with a decimal point and no commas")
    return _parser(field, ".", [text])(text.strip())


def _parser(field: Attribute, decimal: str, cells: Sequence[str]) -> Callable[[str], Any]:
    match field.datatype:
        case "double":
            return lambda cell: float(numbers.standard(cell, decimal))
        case "integer":
            return lambda cell: _integer(cell, decimal)
        case "boolean":
            return _boolean
        case "datetime":
            return _Moments(field, dates.day_comes_first([cell.strip() for cell in cells]))
    return str


@dataclass
class _Moments:
    field: Attribute
    day_first: bool | None
    previous: datetime | None = None

    def __call__(self, cell: str) -> datetime:
        moment = dates.parse_date(cell, self.field.date_format, self.day_first)
        if self.field.timezone is None and moment.utcoffset():
            remedy = 'give its attribute a timezone, such as "Europe/Paris" or "UTC"'
            raise invalid(f'"{cell}" has a time zone', remedy)
        if self.field.timezone is None:
            return moment.replace(tzinfo=None)
        self.previous = zones.to_utc(moment, self.field.timezone, self.previous)
        return self.previous


def _integer(cell: str, decimal: str) -> int:
    text = numbers.standard(cell, decimal)
    if not abs(float(text)) <= 2**63 or not abs(number := Decimal(text)) < 2**63 or number % 1:
        raise invalid(f'"{cell}" is not a 64-bit integer', 'correct it, or use datatype="double"')
    return int(number)


def _boolean(cell: str) -> bool:
    if cell.lower() not in _TRUTH:
        raise invalid(f'"{cell}" is neither true nor false', "write true or false")
    return _TRUTH[cell.lower()]


def format_column(
    column: Column, field: Attribute | None = None, form: str = "", decimal: str = "."
) -> list[str]:
    """Each value as text: in the given form, or else so that it reads back exactly."""
    missing, form = is_missing(column), form or (field and field.format) or ""
    present = column[~missing]
    if field and field.datatype == "integer" and present.dtype.kind == "f":
        present = present.astype(np.int64)
    form = form or (field.date_format if field and present.dtype.kind == "M" else "") or ""
    if field and field.timezone and present.dtype.kind == "M":
        zone = duration.zone(field.timezone)
        texts = [
            format_value(m.replace(tzinfo=UTC).astimezone(zone), form) for m in present.tolist()
        ]
    elif present.dtype.kind == "M" and not form:
        texts = _iso(present)
    else:
        texts = [format_value(value, form) for value in present.tolist()]
    if decimal != "." and present.dtype.kind == "f":
        texts = [text.replace(".", decimal) for text in texts]
    if not missing.any():
        return texts
    marker, remaining = (field and field.missing_value) or "", iter(texts)
    return [marker if absent else next(remaining) for absent in missing]


def _iso(column: Column) -> list[str]:
    unit = next(u for u in ("D", "s", "us") if (column.astype(f"M8[{u}]") == column).all())
    texts: list[str] = column.astype(f"M8[{unit}]").astype(str).tolist()
    return texts


def format_value(value: Any, form: str = "") -> str:
    if isinstance(value, datetime):
        return value.strftime(form) if form else value.isoformat().removesuffix("T00:00:00")
    if not form:
        return str(value).lower() if isinstance(value, bool) else str(value)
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
    width = re.match(r"%?(?:.?[<>=^])?[+ -]?z?#?0?(\d+)", form)
    if width and 0 < int(width[1]) < len(text):
        raise invalid(f'{value} overflows the format "{form}"', "widen the format")
    if isinstance(value, float) and value and math.isfinite(value):
        digits = re.split("[eE]", text)[0]
        if not re.search("[1-9]", digits):
            raise invalid(f'the format "{form}" would round {value} to zero', "give it more digits")


def fill(text: str, values: Mapping[str, Any], literal: Callable[[str], str] = str) -> str:
    """Fill the placeholders. `literal` rewrites the text between them, and never a value."""
    return "".join(
        literal(part) if isinstance(part, str) else format_value(values[part.name], part.format)
        for part in placeholders.parse(text)
    )
