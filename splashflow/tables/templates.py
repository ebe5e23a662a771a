"""Fill text that has placeholders from a table, or match it against a file to read one."""

import re
from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from splashflow.errors import invalid
from splashflow.spec import placeholders
from splashflow.spec.placeholders import Placeholder
from splashflow.spec.sadl import Layout
from splashflow.tables.cells import format_column, parse_column
from splashflow.tables.table import Table, rows

# Fortran's stars for an overflow, a number, or else any word, such as NA.
_NUMBER = r"\*+|[+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eEdD][+-]?\d+)?|[^\s,;]+?"


def fill_rows(text: str, table: Table, layout: Layout) -> list[str]:
    """Return `text` filled once for each row, or just once if the table has no fields."""
    fields, decimal = layout.fields, layout.format.decimal or "."
    row_count = rows(table) if table else 1
    columns = []
    for part in placeholders.parse(text):
        if isinstance(part, str):
            columns.append([part] * row_count)
        else:
            field = fields.get(part.name)
            columns.append(format_column(table[part.name], field, part.format, decimal))
    return ["".join(row) for row in zip(*columns, strict=True)]


def fill_lines(text: str, table: Table, layout: Layout) -> list[str]:
    """Do as `fill_rows` does, and refuse a value whose line break would start another row."""
    filled = fill_rows(text, table, layout)
    for row in filled:
        if row.count("\n") > text.count("\n"):
            remedy = "use the csv format, which can quote it"
            raise invalid(f"a value in {row!r} holds a line break", remedy)
    return filled


def require_all_fields(text: str, layout: Layout) -> None:
    """Refuse text that lacks a placeholder for some field, which could then not be read."""
    if absent := [name for name in layout.fields if name not in placeholders.names(text)]:
        raise invalid(f'nothing here gives "{absent[0]}"', f"put @{absent[0]} where its value is")


def to_pattern(text: str, layout: Layout) -> re.Pattern[str]:
    """Return a pattern that matches `text` once it is filled, with a group for each placeholder.

    Any run of blanks matches any other.
    """
    parts = placeholders.parse(text.strip())
    pieces = []
    for part, following in zip(parts, [*parts[1:], ""], strict=False):
        if isinstance(part, str):
            pieces.append(r"\s+".join(map(re.escape, re.split(r"\s+", part))))
            continue
        width = re.match(r"z?(\d+)", part.format)
        if width and isinstance(following, Placeholder):
            # Two values may touch, so only the width tells where the first ends.
            pieces.append(f"(.{{{int(width[1])}}})")
        elif layout.fields[part.name].numeric:
            pieces.append(rf"[ \t]*({_NUMBER})")
        else:
            # A date's format, such as %d %b %Y, says how many words the value has at least.
            words = len(part.format.split()) or 1
            pieces.append(r"(\S+?" + r"[ \t]+\S+?" * (words - 1) + r"[^\n]*?)")
    return re.compile(r"\s*" + "".join(pieces) + r"\s*")


def read_matches(text: str, matches: Iterable[tuple[int, re.Match[str]]], layout: Layout) -> Table:
    """Return a table with a row for each match of `to_pattern(text)`, given with its line."""
    used = [part for part in placeholders.parse(text) if isinstance(part, Placeholder)]
    numbered_matches = list(matches)
    lines = [line for line, _ in numbered_matches]
    readings = defaultdict(list)
    for group, placeholder in enumerate(used, 1):
        field = layout.fields[placeholder.name]
        if field.datatype == "datetime" and placeholder.format:
            field = field.model_copy(update={"date_format": placeholder.format})
        cells = [match[group] for _, match in numbered_matches]
        column, _ = parse_column(cells, field, layout.format.decimal or ".", lines)
        readings[placeholder.name].append(column)
    for name, (first, *others) in readings.items():
        if not all(np.array_equal(first, other) for other in others):
            raise invalid(f"@{name} matches different values", "give each place its own attribute")
    return {name: columns[0] for name, columns in readings.items()}
