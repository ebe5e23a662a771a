"""From rows of text cells to a table: what CSV, whitespace tables and spreadsheets share."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from splashflow.errors import InputError, Location, invalid, suggest
from splashflow.spec.sadl import Attribute, Layout
from splashflow.tables.cells import format_column, parse_column
from splashflow.tables.columns import Column
from splashflow.tables.numbers import detect_decimal
from splashflow.tables.table import Parsed, Table

Row = tuple[int, list[str]]

MOST_TITLE_ROWS = 50

TOTAL = re.compile(r"\s*((grand )?totals?|sum|summe|gesamt|all):?\s*", re.IGNORECASE)


def loose_name(name: str) -> str:
    return re.sub(r"[\s_.-]+", "", name.casefold())


def is_header(cells: Sequence[str], layout: Layout) -> bool:
    return set(map(loose_name, layout.fields)) <= set(map(loose_name, cells))


def no_header(seen: Sequence[Row], layout: Layout) -> InputError:
    if not seen:
        return invalid("the file is empty", "it must have at least a header row")
    wanted = set(map(loose_name, layout.fields))
    line, cells = max(
        seen, key=lambda r: (len(wanted & set(map(loose_name, r[1]))), -r[0], len(r[1]))
    )
    absent = next(name for name in layout.fields if loose_name(name) not in map(loose_name, cells))
    remedy = suggest(absent, [cell[:40] for cell in cells[:40]])
    if layout.format.delimiter and len(cells) == 1 and re.search(r"[,;\t|]", cells[0]):
        remedy = "it has another delimiter: correct or remove delimiter on <format>"
    return invalid(f'the header has no column "{absent}"', remedy, Location(line=line))


def from_rows(header: Row, body: Sequence[Row], layout: Layout, delimiter: str = "") -> Parsed:
    """`plain` says only that the values are spelled as we would spell them."""
    names = header[1]
    # Joined files repeat their header. In a single column of text, it may be a value.
    body = [row for row in body if row[1] != names or not header[0] or len(names) == 1]
    needed = max((count for count, name in enumerate(names, 1) if name.strip()), default=0)
    for line, row in body:
        if len(row) != len(names) and (len(row) < needed or "".join(row[len(names) :]).strip()):
            raise invalid(
                f"this row has {len(row)} cells, and the table has {len(names)} columns",
                'give it a cell for each column, or leave it out with ignore="..." on <format>',
                Location(line=line),
            )
    fields = list(layout.fields) or [name.strip() for name in names if name.strip()]
    places = {name: place(name, header) for name in fields}
    cells = {name: [row[index] for _, row in body] for name, index in places.items()}
    parsed = from_cells(cells, layout, [line for line, _ in body], delimiter)
    for index in range(max(len(body) - 3, 1), len(body)) if layout.format.match is None else ():
        _refuse_total(
            {name: column[: index + 1] for name, column in parsed.table.items()}, body[index]
        )
    return parsed


def _refuse_total(table: Table, last: Row) -> None:
    """A spreadsheet's row of sums would double every total."""
    label = next((cell for cell in last[1] if TOTAL.fullmatch(cell)), None)
    sums = (column for column in table.values() if label and column.dtype.kind in "if")
    if any(
        column[-1] and np.isclose(np.nansum(column[:-1]), column[-1], rtol=1e-3) for column in sums
    ):
        remedy = f'leave it out with ignore="{label}" on <format>, or keep it with match="."'
        raise invalid("this row is the sum of those above", remedy, Location(line=last[0]))


def from_cells(
    cells: Mapping[str, Sequence[str]],
    layout: Layout,
    lines: Sequence[int] = (),
    delimiter: str = "",
) -> Parsed:
    if not layout.attributes:
        decimal: str = layout.format.decimal or "."
        parsed = {name: _inferred(column, name, decimal) for name, column in cells.items()}
    else:
        numeric = [cells[field.name] for field in layout.attributes if field.numeric]
        decimal = layout.format.decimal or detect_decimal(numeric, delimiter)
        parsed = {f.name: parse_column(cells[f.name], f, decimal, lines) for f in layout.attributes}
    table = {name: column for name, (column, _) in parsed.items()}
    return Parsed(table, all(plain for _, plain in parsed.values()))


def as_cell(value: Any, layout: Layout) -> str:
    """A value from a typed format, as text that reads back exactly."""
    if isinstance(value, float):
        return repr(value).replace(".", layout.format.decimal or ".")
    return "" if value is None else value.isoformat() if hasattr(value, "isoformat") else str(value)


def to_cells(table: Table, layout: Layout) -> dict[str, list[str]]:
    fields, decimal = layout.fields, layout.format.decimal or "."
    return {n: format_column(table[n], fields.get(n), decimal=decimal) for n in fields or table}


def place(name: str, header: Row) -> int:
    line, cells = header
    places = [index for index, cell in enumerate(cells) if cell.strip() == name]
    places = places or [p for p, cell in enumerate(cells) if loose_name(cell) == loose_name(name)]
    if len(places) > 1:
        at = Location(line=line)
        raise invalid(f'the header has "{name}" more than once', "rename one column", at)
    return places[0]


def _inferred(cells: Sequence[str], name: str, decimal: str) -> tuple[Column, bool]:
    """Numbers where that loses nothing, as it would for a code such as 007; otherwise text."""
    is_text = any(re.match(r"\s*0\d", cell) or ("," in cell and decimal != ",") for cell in cells)
    for datatype in () if is_text else ("integer", "double"):
        try:
            return parse_column(
                cells, Attribute.model_construct(name=name, datatype=datatype), decimal
            )
        except InputError:
            continue
    return parse_column(cells, Attribute.model_construct(name=name, datatype="string"))
