"""Gather each field's cells from the rows under one or more headers, and parse them."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from splashflow.errors import InputError, Location, invalid, suggest
from splashflow.spec.sadl import Attribute, Layout
from splashflow.tables import grid, headers, totals, unit_rows
from splashflow.tables.grid import Row
from splashflow.tables.table import Parsed

_SEPARATORS = {"space": r"\s+", "tab": r"\t"}
_BRACKETED = re.compile(r"\[(.*)\]|\((.*)\)|\{(.*)\}", re.DOTALL)

Cells = dict[str, list[str]]


class Part(NamedTuple):
    """One of a file's tables: its header, the rows before that, and its rows of data."""

    header: Row
    above: Sequence[Row]
    body: list[Row]


def parse(parts: Sequence[Part], layout: Layout, delimiter: str = "") -> Parsed:
    """Parse the tables as one, each by its own header.

    The result's `plain` says only that the values are spelled as splashflow would write them.
    """
    cells: Cells = {name: [] for name in layout.fields}
    rows: list[Row] = []
    skipped_units = False
    columns_used = []
    for header, above, body in parts:
        headers.refuse_numbers_in_header(header, layout)
        groups = headers.column_groups(header, layout)
        columns_used.append(groups)
        if header[0] and layout.format.unit_rows is None:
            count = unit_rows.count(body, groups[0], layout)
            skipped_units = skipped_units or count > 0
            body = body[count:]
        body = _at_full_width(body, header, groups, layout)
        for group in groups:
            distinct = _distinct_columns(group, groups)
            group_rows = _filled_rows(body, distinct) if len(groups) > 1 else body
            for name, index in group.items():
                cells.setdefault(name, []).extend([row[index] for _, row in group_rows])
            for field in layout.attributes:
                if field.above:
                    value = _cell_above(field, above, min(distinct), layout)
                    cells[field.name] += [value] * len(group_rows)
            rows += group_rows
    if any(field.separator for field in layout.attributes):
        cells, rows = _with_lists_unpacked(cells, rows, layout)
    try:
        parsed = grid.from_cells(cells, layout, [line for line, _ in rows], delimiter)
    except InputError as error:
        totals.refuse_labelled([row for row in rows if row[0] == error.problems[0].at.line])
        raise _with_advice_on_units(error, parts) from None
    if layout.format.match is None:
        totals.refuse_totals(parsed.table, rows)
    corrected = _was_misread(parts, columns_used, layout)
    return parsed._replace(notes=(unit_rows.NOTE,) if skipped_units else (), corrected=corrected)


def _was_misread(
    parts: Sequence[Part], columns_used: Sequence[list[dict[str, int]]], layout: Layout
) -> bool:
    """Return whether the first version of the readers gave another table.

    It read every table by the first header, dropped any row that was a copy of that, and read by
    order under a header that begins with @.
    """
    if not parts or not parts[0].header[0]:
        return False
    names = parts[0].header[1]
    if any(columns != columns_used[0] for columns in columns_used):
        return True
    if names[0].startswith("@") and names[0] not in layout.fields:
        return columns_used[0] != [headers.positions(layout)]
    return len(names) > 1 and any(row == names for part in parts for _, row in part.body)


def _at_full_width(
    body: list[Row], header: Row, groups: Sequence[dict[str, int]], layout: Layout
) -> list[Row]:
    """Return the rows, filled out if they may be short. Refuse one that does not fit the header."""
    names = header[1]
    last_used = max((index + 1 for group in groups for index in group.values()), default=0)
    if body and last_used > len(names) and not layout.format.short_rows:
        message = f"the table has {len(names)} columns, so it has no column {last_used}"
        raise invalid(message, "correct the attribute's column", Location(line=body[0][0]))
    last_named = max((count for count, name in enumerate(names, 1) if name.strip()), default=0)
    needed = max(last_named, last_used)
    for line, row in body:
        if len(row) == len(names):
            continue
        is_short = len(row) < needed and not layout.format.short_rows
        if is_short or "".join(row[max(len(names), needed) :]).strip():
            raise _wrong_width((line, row), header)
    if layout.format.short_rows:
        return [(line, row + [""] * (needed - len(row))) for line, row in body]
    return body


def _wrong_width(row: Row, header: Row) -> InputError:
    line, cells = row
    remedy = 'give it a cell for each column, or leave it out with ignore="..." on <format>'
    if len(cells) < len(header[1]):
        remedy += '\nif rows may end early, set short_rows="true"'
    elif not header[0]:
        remedy += '\nto read only some columns, give their attributes numbers, as in column="2"'
    message = f"this row has {len(cells)} cells, and the table has {len(header[1])} columns"
    return invalid(message, remedy, Location(line=line))


def _distinct_columns(group: dict[str, int], groups: Sequence[dict[str, int]]) -> list[int]:
    """Return a group's columns, without those that all the groups share."""
    repeated = [index for name, index in group.items() if groups[0][name] != groups[-1][name]]
    return repeated or list(group.values())


def _filled_rows(body: list[Row], columns: Sequence[int]) -> list[Row]:
    """Return the rows down to the last that has anything in these columns. A group may end early."""
    end = len(body)
    while end and not any(body[end - 1][1][index].strip() for index in columns):
        end -= 1
    return body[:end]


def _cell_above(field: Attribute, above: Sequence[Row], column: int, layout: Layout) -> str:
    """Return a field's value from a row above the header.

    That is the cell over a group's first column, or the nearest to its left, as in a merged cell.
    With no groups, it is the cell after the row's label.
    """
    label = (field.above or "").strip()
    if label.isdecimal():
        if not 0 < int(label) <= len(above):
            message = f"the header has {len(above)} rows above it, and not {label}"
            raise invalid(message, f'correct above= on "{field.name}"')
        line, cells = above[-int(label)]
        candidates = cells[: column + 1][::-1]
    else:
        labelled = {row[1][0].strip(): row for row in above if row[1]}
        if label not in labelled:
            raise invalid(
                f'no row above the header begins with "{label}"', suggest(label, labelled)
            )
        line, cells = labelled[label]
        candidates = cells[1 : column + 1][::-1] if layout.format.column_groups else cells[1:2]
    value = next((cell for cell in candidates if cell.strip()), None)
    if value is None:
        message = f'this row has no "{field.name}" for column {column + 1}'
        raise invalid(message, "correct the attribute's above", Location(line=line))
    return value


def _with_lists_unpacked(cells: Cells, rows: list[Row], layout: Layout) -> tuple[Cells, list[Row]]:
    """Return a row for each item of the cells that hold lists. The other cells are repeated."""
    separators = {field.name: field.separator for field in layout.attributes if field.separator}
    unpacked: Cells = {name: [] for name in cells}
    unpacked_rows = []
    for index, row in enumerate(rows):
        items = {name: _items(cells[name][index], mark) for name, mark in separators.items()}
        lengths = set(map(len, items.values()))
        if len(lengths) > 1:
            remedy = "read each list through a description of its own"
            raise invalid("the lists in this row differ in length", remedy, Location(line=row[0]))
        count = lengths.pop()
        for name, column in cells.items():
            unpacked[name] += items.get(name, [column[index]] * count)
        unpacked_rows += [row] * count
    return unpacked, unpacked_rows


def _items(cell: str, separator: str) -> list[str]:
    """Split a list, which may be in brackets. An empty cell is one missing item, and [] is none."""
    text = cell.strip()
    if bracketed := _BRACKETED.fullmatch(text):
        text = bracketed[bracketed.lastindex or 0].strip()
        if not text:
            return []
    return re.split(_SEPARATORS.get(separator, re.escape(separator)), text)


def _with_advice_on_units(error: InputError, parts: Sequence[Part]) -> InputError:
    """Return the error, with another remedy if it is about a row of words under the header."""
    problem = error.problems[0]
    for header, _, body in parts:
        for count, (line, cells) in enumerate(body[: unit_rows.MOST], 1):
            if any(map(headers.starts_as_number, cells)):
                break
            if line == problem.at.line:
                option = f'unit_rows="{count}"' if header[0] else 'header="true" or skip="1"'
                remedy = f"if this row is no data, set {option} on <format>\n{problem.remedy}"
                return InputError(replace(problem, remedy=remedy))
    return error
