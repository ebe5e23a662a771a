"""Find the column of each field: by its heading, by its number, or by the order of the fields."""

import re
from collections.abc import Sequence

from splashflow.errors import Location, invalid
from splashflow.spec.sadl import Attribute, Layout
from splashflow.tables import grid, missing
from splashflow.tables.grid import Row, loose_name

_NUMBER_START = re.compile(r"\s*[+-]?[.,]?\d")
# What programs put before a header, so that other programs take it for a comment.
_HEADER_MARK = re.compile(r"\s*[#@]+\s*")


def check(layout: Layout, reading: bool) -> None:
    """Refuse the options of a table with rows and columns that cannot be used as they are given."""
    form = layout.format
    needs_header = form.column_groups or any(field.above for field in layout.attributes)
    if needs_header and form.header is False:
        raise invalid("column_groups and above need a header", 'remove header="false"')
    if layout.attributes and all(field.above for field in layout.attributes):
        raise invalid("every field lies above the header", "declare one of the columns too")
    if reading:
        return
    if needs_header or any(field.separator for field in layout.attributes):
        remedy = "describe the input without them, or write it with a template"
        raise invalid("column_groups, above and separator are only for reading", remedy)
    for number, field in enumerate(layout.attributes, 1):
        if field.column not in (None, number):
            message = f'"{field.name}" is attribute {number}, so it is not written in that column'
            raise invalid(message, "declare every column in order, or use a template", field.at)


def named_fields(layout: Layout) -> list[Attribute]:
    """Return the fields that are found by their headings."""
    return [field for field in layout.attributes if not field.column and not field.above]


def is_typed(field: Attribute) -> bool:
    """Return whether a field holds numbers or dates, so that a word in its column is no value."""
    return field.numeric or field.datatype == "datetime"


def starts_as_number(cell: str) -> bool:
    return bool(_NUMBER_START.match(cell))


def is_word(cell: str, field: Attribute) -> bool:
    """Return whether a cell is neither like a number nor one of the field's missing values."""
    return not starts_as_number(cell) and not missing.is_code(cell.strip(), field)


def is_comment(cells: Sequence[str]) -> bool:
    """Return whether a row starts with #, other than as in #1 or #N/A."""
    return bool(cells and re.match(r"\s*#(?!\d|N/A)", cells[0]))


def headings(cells: Sequence[str], layout: Layout) -> list[str]:
    """Return a header's cells without the # or @ before the first, unless a field has it too."""
    mark = _HEADER_MARK.match(cells[0]) if cells else None
    if mark is None or loose_name(cells[0]) in map(loose_name, layout.fields):
        return list(cells)
    # After the mark, a reader of CSV leaves a heading's quotes in place.
    return [cells[0][mark.end() :].strip('"'), *cells[1:]]


def is_header(cells: Sequence[str], layout: Layout) -> bool:
    """Return whether the cells name every field that is found by its heading."""
    wanted = {loose_name(field.name) for field in named_fields(layout)}
    return wanted <= set(map(loose_name, headings(cells, layout)))


def without_header(layout: Layout, width: int) -> Row:
    """Return what stands in for the header of a table that has none.

    `width` is that of its first row, which counts only if not every column need be declared.
    """
    if not any(field.column for field in layout.attributes):
        return 0, list(layout.fields)
    return 0, [f"column {number}" for number in range(1, width + 1)]


def positions(layout: Layout) -> dict[str, int]:
    """Return each field's column, from 0, where there is no header. It follows the one before."""
    indices, number = {}, 0
    for field in layout.attributes:
        number = field.column or number + 1
        indices[field.name] = number - 1
    return indices


def column_groups(header: Row, layout: Layout) -> list[dict[str, int]]:
    """Return the column of each field, for each group of columns. Most tables have one group."""
    line, cells = header
    if not layout.attributes:
        names = [cell.strip() for cell in cells if cell.strip()]
        return [grid.column_indices(names, header)]
    names = [field.name for field in named_fields(layout)]
    numbered = {field.name: field.column - 1 for field in layout.attributes if field.column}
    if not line:
        groups = [positions(layout)]
    elif layout.format.column_groups:
        groups = _repeated_groups(names, (line, headings(cells, layout)))
    else:
        groups = [grid.column_indices(names, (line, headings(cells, layout)))]
    return [group | numbered for group in groups]


def _repeated_groups(names: Sequence[str], header: Row) -> list[dict[str, int]]:
    columns = grid.columns_headed(names, header)
    count = max(map(len, columns.values()), default=1)
    for name, indices in columns.items():
        if len(indices) not in (1, count):
            raise invalid(
                f'the header has "{name}" {len(indices)} times, for {count} groups of columns',
                "declare only the fields that every group has",
                Location(line=header[0]),
            )
    return [
        {name: indices[min(group, len(indices) - 1)] for name, indices in columns.items()}
        for group in range(count)
    ]


def refuse_numbers_in_header(header: Row, layout: Layout) -> None:
    """Refuse a first row that may well be data, where no heading shows that it is a header."""
    line, cells = header
    if not line or layout.format.header or named_fields(layout) or not layout.attributes:
        return
    fields = [field for field in layout.attributes if field.column and is_typed(field)]
    numbered = [(cells[(field.column or 0) - 1 :][:1], field) for field in fields]
    if not fields or any(cell and not is_word(cell[0], field) for cell, field in numbered):
        remedy = 'say which, with header="true" or header="false" on <format>'
        raise invalid("this row may be a header or data", remedy, Location(line=line))
