"""How a table's dates lie in its file, perhaps each in several columns such as Year, Month and Day.

A format sees only those columns, as text. Here they are joined after reading, and split for writing.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from splashflow.errors import Location, invalid, located
from splashflow.spec.sadl import Attribute, Layout
from splashflow.tables import date_formats
from splashflow.tables.cells import format_column, parse_column
from splashflow.tables.columns import Column

_FORMATS_WITH_OWN_DATES = ("parquet", "xlsx", "npy", "toml")


def file_layout(layout: Layout) -> Layout:
    """Return the layout that a format reads and writes: with each date's parts in its place."""
    if not any(field.datatype == "datetime" for field in layout.attributes):
        return layout
    fields: dict[str, Attribute] = {}
    for field in layout.attributes:
        if not field.parts:
            fields[field.name] = _with_time(field, layout)
        for part in field.parts:
            if part not in layout.fields:
                fields[part] = Attribute(at=field.at, name=part, datatype="string")
    return layout.model_copy(update={"attributes": tuple(fields.values())})


def _with_time(field: Attribute, layout: Layout) -> Attribute:
    is_stamp = layout.time is not None and layout.time.field == field.name
    return field.model_copy(update={"series_time": layout.time}) if is_stamp else field


def check_dates(layout: Layout, reading: bool) -> None:
    """Refuse a layout whose format cannot hold its dates, or leaves a part of them to a guess."""
    for field in layout.attributes:
        if field.datatype != "datetime":
            continue
        with located(field.at, f'in "{field.name}":'):
            if reading and field.date_format:
                date_formats.check_readable(field.date_format, field.first_year)
            if field.calendar == "360_day" and layout.format.type in _FORMATS_WITH_OWN_DATES:
                raise invalid(
                    f"the dates of the {layout.format.type} format have no 30 February",
                    "use numbers that count from an epoch, or another format",
                )


def join_parts(columns: Mapping[str, Any], layout: Layout) -> dict[str, Any]:
    """Return the columns, with each date that they lack made from its parts."""
    joined = dict(columns)
    for field in layout.attributes:
        if field.parts and field.name not in columns and set(field.parts) <= columns.keys():
            texts = [_as_text(np.asarray(columns[part])) for part in field.parts]
            cells = [" ".join(row).strip() for row in zip(*_padded(texts, field), strict=True)]
            with located(Location(), f"from {', '.join(field.parts)}:"):
                joined[field.name] = parse_column(cells, _with_time(field, layout))[0]
    return joined


def _as_text(column: Column) -> list[str]:
    return [text.strip().removesuffix(".0") for text in format_column(column)]


def _padded(texts: list[list[str]], field: Attribute) -> list[list[str]]:
    """Give numbers back the zeros that a column of its own need not have: 30 in %H%M is 0030."""
    formats = (field.date_format or "").split()
    if len(formats) != len(texts):
        return texts
    widths = [date_formats.width(part_format) or 0 for part_format in formats]
    return [
        [text.zfill(width) if text.isdigit() else text for text in column]
        for column, width in zip(texts, widths, strict=True)
    ]


def split_parts(table: Mapping[str, Column], layout: Layout) -> dict[str, Column]:
    """Return the table with a column for each part of a date that has no attribute of its own."""
    split = dict(table)
    for field in layout.attributes:
        if not field.parts:
            continue
        form = field.date_format or "%Y-%m-%d %H:%M:%S"
        if len(form.split()) != len(field.parts):
            raise invalid(
                f'"{field.name}" has {len(field.parts)} parts, and is written as "{form}"',
                "give it a date_format that has a word for each part",
                field.at,
            )
        for part, part_format in zip(field.parts, form.split(), strict=True):
            if part not in layout.fields:
                texts = format_column(table[field.name], field, part_format)
                split[part] = np.array(texts, dtype=str)
    return split
