"""Match headings with names, and convert between tables and columns of text cells."""

import contextlib
import functools
import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from splashflow.errors import InputError, Location, invalid, suggest
from splashflow.spec.sadl import Attribute, Layout
from splashflow.tables.cells import format_column, parse_column
from splashflow.tables.columns import Column
from splashflow.tables.numbers import decimal_cells, detect_decimal
from splashflow.tables.table import Parsed, Table

Row = tuple[int, list[str]]
"""A row's line number and its cells. A header that is not in the file has line 0."""

MOST_TITLE_ROWS = 1000
"""How many rows are searched for the header. Comments do not count."""
_MOST_SUGGESTED_CELLS = 40
_MOST_SUGGESTED_CHARACTERS = 40

TOTAL = re.compile(
    r"\s*((grand )?totals?|totaal|totale|sum|summe|(ins)?gesamt|all):?\s*", re.IGNORECASE
)
"""The label of a row of sums."""


@functools.lru_cache(maxsize=4096)
def loose_name(name: str) -> str:
    """Return a column's name in lower case, without spaces, underscores, points or hyphens."""
    return re.sub(r"[\s_.-]+", "", unicodedata.normalize("NFC", name).casefold())


def differ_only_in_case(names: Collection[str]) -> bool:
    """Return whether two of the names are the same but for their case, as r and R are."""
    return len({name.lower() for name in names}) < len(names)


def is_header(cells: Sequence[str], layout: Layout) -> bool:
    """Return whether the cells name every declared field."""
    return set(map(loose_name, layout.fields)) <= set(map(loose_name, cells))


def no_header(seen: Sequence[Row], layout: Layout) -> InputError:
    """Return the error for a file with no header. It points at the row most like one."""
    if not seen:
        return invalid("the file is empty", "it must have at least a header row")
    names = [field.name for field in layout.attributes if not field.column and not field.above]
    wanted = set(map(loose_name, names))

    def likeness(row: Row) -> tuple[int, bool, int, int]:
        line, cells = row
        is_comment = "".join(cells).startswith("#")
        return len(wanted & set(map(loose_name, cells))), not is_comment, -line, len(cells)

    line, cells = max(seen, key=likeness)
    absent = next((name for name in names if loose_name(name) not in map(loose_name, cells)), "")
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
        numeric = [decimal_cells(cells[f.name], f) for f in layout.attributes if f.numeric]
        decimal = layout.format.decimal or detect_decimal(numeric, delimiter, lines)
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


def columns_headed(names: Sequence[str], header: Row) -> dict[str, list[int]]:
    """Return the indices of the columns that have each name as their heading.

    An exact heading is preferred to a loose one. Two names, such as r and R, never share a column.
    """
    line, cells = header
    exact = {name: [i for i, cell in enumerate(cells) if cell.strip() == name] for name in names}
    taken = {index for indices in exact.values() for index in indices}
    columns = {}
    for name in names:
        indices = exact[name]
        if not indices:
            alike = [i for i, cell in enumerate(cells) if loose_name(cell) == loose_name(name)]
            rivals = [other for other in names if loose_name(other) == loose_name(name)]
            is_contested = sum(not exact[other] for other in rivals) > 1
            indices = [] if is_contested else [index for index in alike if index not in taken]
        if not indices:
            remedy = "where fields have names so alike, the file must spell each one exactly"
            raise invalid(f'there is no column "{name}"', remedy, Location(line=line))
        columns[name] = indices
    return columns


def column_indices(names: Sequence[str], header: Row) -> dict[str, int]:
    """Return the index of the only column that each name heads."""
    columns = columns_headed(names, header)
    for name, indices in columns.items():
        if len(indices) > 1:
            raise invalid(
                f'the header has "{name}" more than once',
                f'rename one column, choose one with column="{indices[0] + 1}" on the attribute, '
                'or stack them with column_groups="true" on <format>',
                Location(line=header[0]),
            )
    return {name: indices[0] for name, indices in columns.items()}


def _parse_undeclared(cells: Sequence[str], name: str, decimal: str) -> tuple[Column, bool]:
    """Parse a column as numbers if it can be, and else as text. A code like 007 is text."""
    is_text = any(re.match(r"\s*0\d", cell) or ("," in cell and decimal != ",") for cell in cells)
    if not is_text:
        for datatype in ("integer", "double"):
            field = Attribute.model_construct(name=name, datatype=datatype)
            with contextlib.suppress(InputError):
                return parse_column(cells, field, decimal)
    return parse_column(cells, Attribute.model_construct(name=name, datatype="string"))
