"""Text with placeholders: filled from a table, or used backwards to read one."""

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

_NUMBER = r"\*+|[+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eEdD][+-]?\d+)?|[^\s,;]+?"


def fill_rows(text: str, table: Table, layout: Layout) -> list[str]:
    """`text` filled once for each row."""
    fields, decimal = layout.fields, layout.format.decimal or "."
    columns = [
        [part] * max(rows(table), not table)
        if isinstance(part, str)
        else format_column(table[part.name], fields.get(part.name), part.format, decimal)
        for part in placeholders.parse(text)
    ]
    return ["".join(row) for row in zip(*columns, strict=True)]


def require_all_fields(text: str, layout: Layout) -> None:
    if absent := [name for name in layout.fields if name not in placeholders.names(text)]:
        raise invalid(f'nothing here gives "{absent[0]}"', f"put @{absent[0]} where its value is")


def backwards(text: str, layout: Layout) -> re.Pattern[str]:
    """A pattern with a group for each placeholder. Any run of blanks matches any other."""
    parts = placeholders.parse(text.strip())
    pieces = []
    for part, following in zip(parts, [*parts[1:], ""], strict=True):
        if isinstance(part, str):
            pieces.append(r"\s+".join(map(re.escape, re.split(r"\s+", part))))
        elif isinstance(following, Placeholder) and (width := re.match(r"\d+", part.format)):
            pieces.append(f"(.{{{int(width[0])}}})")
        elif layout.fields[part.name].numeric:
            pieces.append(rf"[ \t]*({_NUMBER})")
        else:
            words = len(part.format.split()) or 1
            pieces.append(r"(\S+?" + r"[ \t]+\S+?" * (words - 1) + r"[^\n]*?)")
    return re.compile(r"\s*" + "".join(pieces) + r"\s*")


def read_matches(text: str, matches: Iterable[tuple[int, re.Match[str]]], layout: Layout) -> Table:
    """A row for each match of the pattern made by `backwards`, given with its line."""
    slots = [part for part in placeholders.parse(text) if isinstance(part, Placeholder)]
    found = list(matches)
    lines = [line for line, _ in found]
    readings = defaultdict(list)
    for group, slot in enumerate(slots, 1):
        field = layout.fields[slot.name]
        if field.datatype == "datetime" and slot.format:
            field = field.model_copy(update={"date_format": slot.format})
        cells = [match[group] for _, match in found]
        column, _ = parse_column(cells, field, layout.format.decimal or ".", lines)
        readings[slot.name].append(column)
    for name, (first, *others) in readings.items():
        if not all(np.array_equal(first, other) for other in others):
            raise invalid(f"@{name} matches different values", "give each place its own attribute")
    return {name: columns[0] for name, columns in readings.items()}
