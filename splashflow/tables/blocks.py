"""Cut a file's rows into its tables, each under its own header, and read those that are chosen.

A *block* is one such table. Most files have one, and a log may have many.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from splashflow.errors import Location, invalid
from splashflow.spec.sadl import Attribute, Layout
from splashflow.tables import block_cells, headers, lines, missing
from splashflow.tables.grid import Row, loose_name
from splashflow.tables.table import Parsed

_ROWS_AFTER_HEADER = 4
"""How far below a later header a row of its width must come."""
_YEAR_DIGITS = 4
_NAME = re.compile(r"[^\W\d][\w/()\[\]-]*")


class Section(NamedTuple):
    """The rows of a `lines.Section`, split into cells."""

    rows: list[Row]
    ended: bool = True


@dataclass
class _Block:
    """One table of a log that may hold several."""

    header: Row
    above: list[Row]
    """The rows before the header, back to the previous one."""
    ended: bool
    is_other: bool = False
    """Whether it is another kind of table, whose header lacks some of the fields."""
    rows: list[Row] = field(default_factory=list)


Keep = Callable[[Row, list[Row]], list[Row]]
"""A format's function that takes a header and the rows below it, and returns those that are data."""


def read(
    sections: Sequence[Section], header: Row, keep: Keep, layout: Layout, delimiter: str = ""
) -> Parsed:
    """Parse the tables that the format's `occurrence` chooses. `header` is the file's first."""
    form = layout.format
    by_section = [_cut(section, header, layout) for section in sections]
    notes = []
    if form.occurrence is None:
        blocks = by_section[0]
        later = [block for cut in by_section[1:] for block in cut if not block.is_other]
        # Without a header or an anchor, nothing shows that what follows is a table.
        if later and (header[0] or form.after is not None):
            notes.append(lines.COMES_AGAIN)
    else:
        blocks = [block for cut in by_section for block in cut]
    tables = []
    for block in blocks:
        body = keep(block.header, block.rows[(form.unit_rows or 0) if header[0] else 0 :])
        if block.is_other and body:
            notes.append(_leave_out(block, layout))
        elif not block.is_other and (body or header[0]):
            tables.append((block, body))
    chosen = lines.choose(tables, form)
    for block, _ in chosen:
        lines.require_end(block.ended, form)
    if not any(body for _, body in chosen):
        lines.refuse_no_match(any(block.rows for block in blocks), form)
    parts = [block_cells.Part(block.header, block.above, body) for block, body in chosen]
    parsed = block_cells.parse(parts, layout, delimiter)
    return parsed._replace(notes=(*parsed.notes, *dict.fromkeys(notes)))


def _leave_out(block: _Block, layout: Layout) -> str:
    """Return the note for a table that lacks a field. Refuse if no choice of tables was made."""
    line, cells = block.header
    present = set(map(loose_name, headers.headings(cells, layout)))
    absent = next(f.name for f in headers.named_fields(layout) if loose_name(f.name) not in present)
    if layout.format.occurrence is None:
        raise invalid(
            f'another table begins here, and its header has no column "{absent}"',
            'choose among the tables that have every field, with occurrence="first", "last" or '
            '"all" on <format>\nif this line is no header, leave it out with ignore="..."',
            Location(line=line),
        )
    return f'left out a table whose header has no column "{absent}"'


def _cut(section: Section, first: Row, layout: Layout) -> list[_Block]:
    """Return a section's blocks. Rows before its first header belong to none."""
    if not first[0]:
        return [_Block(first, [], section.ended, rows=section.rows)]
    finder = _HeaderFinder(first, layout)
    blocks: list[_Block] = []
    rows: list[Row] = []
    for index, row in enumerate(section.rows):
        if finder.is_surely_data(row[1]) and row[0] != first[0]:
            rows.append(row)
            continue
        following = section.rows[index + 1 : index + 1 + _ROWS_AFTER_HEADER]
        is_header = row[0] == first[0] or (row[0] > first[0] and finder.repeats(row, following))
        # Right under a header, a row that is only like one holds units.
        is_below_data = not blocks or any(_has_number(cells) for _, cells in rows)
        may_be_other = row[0] > first[0] and is_below_data
        if is_header or (may_be_other and finder.begins_other(row, rows[-1:], following)):
            if blocks and not rows:
                blocks.pop()  # Of two headers in a row, the second counts.
            elif blocks:
                blocks[-1].ended = True
            blocks.append(_Block(row, rows, section.ended, is_other=not is_header))
            rows = blocks[-1].rows
            if is_header:
                finder.follow(row)
        else:
            rows.append(row)
    return blocks


def telling_field(layout: Layout) -> Attribute | None:
    """Return a field whose heading cannot be one of its values, so that a header shows as such."""
    for named in headers.named_fields(layout):
        if headers.is_typed(named) and headers.is_word(named.name, named):
            return named
    return None


class _HeaderFinder:
    """Tells the later headers of a file from its other rows."""

    def __init__(self, first: Row, layout: Layout) -> None:
        self._layout = layout
        self._first = first[1]
        self._headings = [loose_name(cell) for cell in headers.headings(first[1], layout)]
        self._telling = telling_field(layout)
        self._width = 0
        self._probe = 0
        """The column of the telling field, in the table that is being read."""
        self.follow(first)

    def follow(self, header: Row) -> None:
        """Take this as the header of the rows that come next."""
        self._width = len(header[1])
        if self._telling:
            names = map(loose_name, headers.headings(header[1], self._layout))
            self._probe = list(names).index(loose_name(self._telling.name))

    def is_surely_data(self, cells: list[str]) -> bool:
        """Rule out the usual row cheaply."""
        if self._telling is None:
            return cells != self._first
        if len(cells) != self._width:
            return False
        cell = cells[self._probe]
        return cell[:1].isdigit() or not headers.is_word(cell, self._telling)

    def repeats(self, row: Row, following: Sequence[Row]) -> bool:
        """Return whether a row is a header with every field, in whatever order."""
        cells = row[1]
        if self._telling is None:
            return self._cannot_be_data(cells)
        if not self._could_be_header(cells) or not headers.is_header(cells, self._layout):
            return False
        widths = {len(below) for _, below in following}
        fits_rows = not widths or len(cells) in widths or self._layout.format.short_rows
        return fits_rows or cells == self._first

    def begins_other(self, row: Row, before: Sequence[Row], following: Sequence[Row]) -> bool:
        """Return whether a row is a header that lacks a field. `before` holds the previous row."""
        cells = row[1]
        if self._telling is None or len(cells) < 2 or not self._could_be_header(cells):
            return False
        names = [loose_name(cell) for cell in headers.headings(cells, self._layout)]
        shared = sum(name in self._headings for name in names if name)
        is_alike = (names[0] and names[0] == self._headings[0]) or 2 * shared >= len(names)
        # A header of other names altogether is an error as a row, unless `match` hides it.
        if self._layout.format.match is not None and all(map(_NAME.fullmatch, cells)):
            stands_apart = not any(line == row[0] - 1 and _has_number(c) for line, c in before)
            is_alike = is_alike or stands_apart or all(cell[0].isupper() for cell in cells)
        if not is_alike or headers.is_header(cells, self._layout):
            return False
        return any(len(below) == len(cells) and _has_number(below) for _, below in following)

    def _could_be_header(self, cells: list[str]) -> bool:
        if headers.is_comment(cells) and not headers.is_comment(self._first):
            return False
        numbers = (cell for cell in cells if headers.starts_as_number(cell))
        return all(loose_name(cell) in self._headings for cell in numbers)

    def _cannot_be_data(self, cells: list[str]) -> bool:
        """Return whether a copy of the header is one, as in files that have been joined.

        In a single column it may be a value, and so may headings such as 0 and 1.
        """
        names = [cell.strip() for cell in cells if cell.strip().lower() not in missing.MARKERS]
        are_small_numbers = all(name.isdigit() and len(name) < _YEAR_DIGITS for name in names)
        return len(cells) > 1 and not are_small_numbers


def _has_number(cells: Sequence[str]) -> bool:
    return any(map(headers.starts_as_number, cells))
