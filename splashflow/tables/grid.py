"""Convert between tables and rows of text cells, for the formats that have such rows."""

import contextlib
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
"""A row's line number and its cells. A header that is not in the file has line 0."""

MOST_TITLE_ROWS = 50
"""How many rows are searched for the header."""
_MOST_SUGGESTED_CELLS = 40
_MOST_SUGGESTED_CHARACTERS = 40
_LAST_ROWS_CHECKED_FOR_TOTALS = 3

TOTAL = re.compile(r"\s*((grand )?totals?|sum|summe|gesamt|all):?\s*", re.IGNORECASE)
"""The label of a row of sums."""


def loose_name(name: str) -> str:
    """Return a column's name in lower case, without spaces, underscores, points or hyphens."""
    return re.sub(r"[\s_.-]+", "", name.casefold())


def is_header(cells: Sequence[str], layout: Layout) -> bool:
    """Return whether the cells name every declared field."""
    return set(map(loose_name, layout.fields)) <= set(map(loose_name, cells))


def no_header(seen: Sequence[Row], layout: Layout) -> InputError:
    """Return the error for a file with no header. It points at the row most like one."""
    if not seen:
        return invalid("the file is empty", "it must have at least a header row")
    wanted = set(map(loose_name, layout.fields))

    def likeness(row: Row) -> tuple[int, int, int]:
        line, cells = row
        return len(wanted & set(map(loose_name, cells))), -line, len(cells)

    line, cells = max(seen, key=likeness)
    absent = next(name for name in layout.fields if loose_name(name) not in map(loose_name, cells))
    candidates = [cell[:_MOST_SUGGESTED_CHARACTERS] for cell in cells[:_MOST_SUGGESTED_CELLS]]
    remedy = suggest(absent, candidates)
    if layout.format.delimiter and len(cells) == 1 and re.search(r"[,;\t|]", cells[0]):
        remedy = "it has another delimiter: correct or remove delimiter on <format>"
    return invalid(f'the header has no column "{absent}"', remedy, Location(line=line))


def no_value(field: Attribute) -> InputError:
    """Return the error for a field that a record of JSON or XML lacks."""
    message = f'found no "{field.name}"'
    if field.path:
        message += f' at "{field.path}"'
    return invalid(message, 'correct its path, or give default="..." if it may be absent')


def from_rows(header: Row, body: Sequence[Row], layout: Layout, delimiter: str = "") -> Parsed:
    """Parse the rows below a header.

    The result's `plain` says only that the values are spelled as splashflow would write them.
    """
    header_line, names = header
    # Joined files repeat their header. In a single column of text, it may be a value.
    if header_line and len(names) != 1:
        body = [row for row in body if row[1] != names]
    _check_widths(body, names)
    fields = list(layout.fields) or [name.strip() for name in names if name.strip()]
    indices = {name: column_index(name, header) for name in fields}
    cells = {name: [row[index] for _, row in body] for name, index in indices.items()}
    parsed = from_cells(cells, layout, [line for line, _ in body], delimiter)
    if layout.format.match is None:
        for index in range(max(len(body) - _LAST_ROWS_CHECKED_FOR_TOTALS, 1), len(body)):
            down_to_row = {name: column[: index + 1] for name, column in parsed.table.items()}
            _refuse_total(down_to_row, body[index])
    return parsed


def _check_widths(body: Sequence[Row], names: list[str]) -> None:
    """Refuse a row that ends before the last named column, or has text beyond the header."""
    needed = max((count for count, name in enumerate(names, 1) if name.strip()), default=0)
    for line, row in body:
        if len(row) != len(names) and (len(row) < needed or "".join(row[len(names) :]).strip()):
            raise invalid(
                f"this row has {len(row)} cells, and the table has {len(names)} columns",
                'give it a cell for each column, or leave it out with ignore="..." on <format>',
                Location(line=line),
            )


def _refuse_total(table: Table, last_row: Row) -> None:
    """Refuse a last row that is a spreadsheet's row of sums, which would double every total."""
    line, cells = last_row
    label = next((cell for cell in cells if TOTAL.fullmatch(cell)), None)
    if label is None:
        return
    for column in table.values():
        if column.dtype.kind not in "if" or column[-1] == 0:
            continue
        if np.isclose(np.nansum(column[:-1]), column[-1], rtol=1e-3):
            remedy = f'leave it out with ignore="{label}" on <format>, or keep it with match="."'
            raise invalid("this row is the sum of those above", remedy, Location(line=line))


def from_cells(
    cells: Mapping[str, Sequence[str]],
    layout: Layout,
    lines: Sequence[int] = (),
    delimiter: str = "",
) -> Parsed:
    """Parse each field's cells. If no fields are declared, their types are inferred.

    `lines` gives each row's line, for errors. `delimiter` helps to detect the decimal mark.
    """
    if not layout.attributes:
        decimal: str = layout.format.decimal or "."
        parsed = {name: _parse_undeclared(column, name, decimal) for name, column in cells.items()}
    else:
        numeric = [cells[field.name] for field in layout.attributes if field.numeric]
        decimal = layout.format.decimal or detect_decimal(numeric, delimiter)
        parsed = {
            field.name: parse_column(cells[field.name], field, decimal, lines)
            for field in layout.attributes
        }
    table = {name: column for name, (column, _) in parsed.items()}
    return Parsed(table, all(plain for _, plain in parsed.values()))


def as_cell(value: Any, layout: Layout) -> str:
    """Return a value from a typed format, such as JSON, as text that reads back exactly."""
    if isinstance(value, float):
        return repr(value).replace(".", layout.format.decimal or ".")
    if value is None:
        return ""
    return value.isoformat() if hasattr(value, "isoformat") else str(value)


def to_cells(table: Table, layout: Layout) -> dict[str, list[str]]:
    """Return each declared field's values as text, or every column's if none is declared."""
    fields, decimal = layout.fields, layout.format.decimal or "."
    return {
        name: format_column(table[name], fields.get(name), decimal=decimal)
        for name in fields or table
    }


def column_index(name: str, header: Row) -> int:
    """Return the index of a field's column. An exact name is preferred to a loose match."""
    line, cells = header
    indices = [i for i, cell in enumerate(cells) if cell.strip() == name]
    if not indices:
        indices = [i for i, cell in enumerate(cells) if loose_name(cell) == loose_name(name)]
    if len(indices) > 1:
        at = Location(line=line)
        raise invalid(f'the header has "{name}" more than once', "rename one column", at)
    return indices[0]


def _parse_undeclared(cells: Sequence[str], name: str, decimal: str) -> tuple[Column, bool]:
    """Parse a column as numbers if it can be, and else as text. A code like 007 is text."""
    is_text = any(re.match(r"\s*0\d", cell) or ("," in cell and decimal != ",") for cell in cells)
    if not is_text:
        for datatype in ("integer", "double"):
            field = Attribute.model_construct(name=name, datatype=datatype)
            with contextlib.suppress(InputError):
                return parse_column(cells, field, decimal)
    return parse_column(cells, Attribute.model_construct(name=name, datatype="string"))
