"""Delimited text. The delimiter, encoding, decimal mark and header row are detected."""

import csv
import functools
import io
import itertools
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

from splashflow.errors import InputError, Location, invalid
from splashflow.spec.decoding import decode, encode
from splashflow.spec.sadl import Format, Layout
from splashflow.tables import blocks, grid, headers, lines, unit_rows
from splashflow.tables.grid import Row
from splashflow.tables.table import Parsed, Table

_DELIMITERS = (",", ";", "\t", "|")
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}
# A file of one column is split at a character that it will not hold, so that 1,5 stays one cell.
NO_DELIMITER = "\x1f"
_MOST_CELL_CHARACTERS = 2**31 - 1

csv.field_size_limit(_MOST_CELL_CHARACTERS)  # The default would refuse a region's outline.


def check(layout: Layout, reading: bool) -> None:
    delimiter = declared_delimiter(layout.format)
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n'):
        raise invalid(f'"{delimiter}" cannot be a delimiter', 'give one character, or "tab"')
    if layout.format.header is False and not layout.attributes:
        raise invalid("a table with no header needs its fields declared", "add <attributes>")
    headers.check(layout, reading)


def write(table: Table, layout: Layout) -> bytes:
    form, cells = layout.format, grid.to_cells(table, layout)
    text = io.StringIO()
    writer = csv.writer(text, delimiter=declared_delimiter(form) or ",", lineterminator="\n")
    if form.header is not False:
        writer.writerows([cells, *unit_rows.rows_to_write(layout, list(cells))])
    text_columns = [cells[name] for name in cells if table[name].dtype.kind == "U"]
    if any("\r" in cell for column in text_columns for cell in column):
        # The writer would not quote a carriage return, which then reads back as a new row.
        writer = csv.writer(text, writer.dialect, quoting=csv.QUOTE_ALL)
    writer.writerows(zip(*cells.values(), strict=True))
    return encode(text.getvalue(), form.encoding)


def read(raw: bytes, layout: Layout) -> Parsed:
    form = layout.format
    file_text, encoding = decode(raw, form.encoding)
    sections = _sections(file_text, form)
    searched = sections[:1] if form.occurrence is None else sections
    delimiter, header = _first_header(searched, layout)
    cut = [
        blocks.Section(_rows(section, header, delimiter, index < len(searched)), section.ended)
        for index, section in enumerate(sections)
    ]
    texts = functools.cache(lambda: dict(lines.numbered(file_text)))  # Most files need none.
    keep = functools.partial(_data_rows, texts=texts, layout=layout)
    parsed = blocks.read(cut, header, keep, layout, delimiter)
    rows, join = cut[0].rows, (declared_delimiter(form) or ",").join
    row_count = len(rows) - 1 if header[0] else len(rows)
    # The file is plain only if `write` would give these very bytes.
    plain = (
        parsed.plain
        and all(len(column) == row_count for column in parsed.table.values())
        and header[1] == list(parsed.table)
        and encoding == (form.encoding or "utf-8").lower()
        and file_text == "".join(f"{join(row)}\n" for _, row in rows)
    )
    return parsed._replace(plain=plain)


def header_cells(raw: bytes, layout: Layout, fits: Callable[[list[str]], bool]) -> Row:
    """Return the first row that `fits`."""
    return find_header(decode(raw, layout.format.encoding)[0], layout, fits)[1]


class _Section(NamedTuple):
    """A `lines.Section` as text, in which the lines that are left out are blank."""

    text: str
    offset: int
    """The number of lines before it."""
    ended: bool


def _sections(text: str, form: Format) -> list[_Section]:
    if not (form.after or form.until or form.skip or form.ignore):
        return [_Section(text, 0, True)]
    sections = []
    for section in lines.sections(lines.numbered(text), form):
        kept = dict(section.lines)
        numbers = range(min(kept, default=1), max(kept, default=0) + 1)
        joined = "\n".join(kept.get(number, "") for number in numbers)
        sections.append(_Section(joined, numbers.start - 1, section.ended))
    return sections


def _first_header(sections: list[_Section], layout: Layout) -> tuple[str, Row]:
    """Return the delimiter and the header of the first section that has a header."""
    errors = []
    for section in sections:
        try:
            return find_header(section.text, layout, offset=section.offset)
        except InputError as error:
            errors.append(error)
    raise errors[0]


def declared_delimiter(form: Format) -> str | None:
    """Return the format's delimiter, with a name such as "tab" turned into its character."""
    if form.delimiter is None:
        return None
    return _DELIMITER_NAMES.get(form.delimiter.lower(), form.delimiter)


def rows_of(text: str, delimiter: str, strict: bool = False) -> Iterator[Row]:
    """Yield the rows that are not blank. Bad quoting ends them, or with `strict` is refused."""
    return _split(io.StringIO(text, newline=""), delimiter, 0, strict)


def _split(source: Iterable[str], delimiter: str, offset: int, strict: bool) -> Iterator[Row]:
    """Do as `rows_of` does, for lines that come after `offset` others."""
    reader = csv.reader(source, delimiter=delimiter, skipinitialspace=True, strict=strict)
    try:
        for row in reader:
            if "".join(row).strip() or (row == [""] and delimiter == NO_DELIMITER):
                yield offset + reader.line_num, row
    except csv.Error as error:
        if strict:
            at = Location(line=offset + reader.line_num)
            raise invalid(f"this row cannot be read: {error}", "balance its quotes", at) from None


def _top_lines(source: Iterable[str]) -> Iterator[str]:
    """Yield lines that may be a preamble, in which a comment's lone quote must open no cell."""
    for line in source:
        is_unbalanced = line.startswith("#") and line.count('"') % 2
        yield line.replace('"', "") if is_unbalanced else line


def _rows(section: _Section, header: Row, delimiter: str, strict: bool) -> list[Row]:
    """Return a section's rows. Those down to the first header may be quoted in any way."""
    source = io.StringIO(section.text, newline="")
    top_count = max(header[0] - section.offset, 0)
    top = _top_lines(itertools.islice(source, top_count))
    return [
        *_split(top, delimiter, section.offset, strict=False),
        *_split(source, delimiter, section.offset + top_count, strict),
    ]


def find_header(
    text: str, layout: Layout, fits: Callable[[list[str]], bool] | None = None, offset: int = 0
) -> tuple[str, Row]:
    """Return the delimiter, and the first row that `fits`, or by default that names the fields.

    A comment that fits is the header only if no other row does. If the format has no header, the
    declared fields stand in for it, at line 0.
    """
    declared = declared_delimiter(layout.format)
    tops = _tops(text, [declared] if declared else _DELIMITERS, offset)
    if layout.format.header is False:
        return _without_header(tops, declared, layout)
    seen: list[Row] = []
    comment: tuple[str, Row] | None = None
    titles = 0
    for rows in tops:
        widths = {
            delimiter: len(cells)
            for delimiter, (_, cells) in rows.items()
            if (fits(cells) if fits else headers.is_header(cells, layout))
        }
        if widths:
            delimiter = max(widths, key=widths.__getitem__)
            header = rows[delimiter]
            if widths[delimiter] == 1 and not declared:
                delimiter = NO_DELIMITER
            if not headers.is_comment(header[1]):
                is_data = comment and _heads(comment[1], header, layout)
                return comment if comment and is_data else (delimiter, header)
            if comment is None or not titles:
                comment = delimiter, header
        seen += rows.values()
        plain_rows = [cells for _, cells in rows.values() if not headers.is_comment(cells)]
        if plain_rows:
            titles += 1
        has_data = comment is not None and any(
            len(cells) == len(comment[1][1]) and any(map(headers.starts_as_number, cells))
            for cells in plain_rows
        )
        if has_data or titles > grid.MOST_TITLE_ROWS:
            break
    if comment:
        return comment
    raise grid.no_header(seen, layout)


def _tops(text: str, delimiters: Sequence[str], offset: int) -> Iterator[dict[str, Row]]:
    """Yield each row as every delimiter would split it.

    It goes row by row, so that the usual file, with its header on top, is barely looked at.
    """
    sources = itertools.tee(_top_lines(io.StringIO(text, newline="")), len(delimiters))
    readers = [_split(s, d, offset, False) for s, d in zip(sources, delimiters, strict=True)]
    for candidates in itertools.zip_longest(*readers):
        yield {d: row for d, row in zip(delimiters, candidates, strict=True) if row}


def _heads(comment: Row, row: Row, layout: Layout) -> bool:
    """Return whether a comment is the header of the next row, where no field's name can tell."""
    if headers.named_fields(layout) or len(comment[1]) != len(row[1]):
        return False
    is_prose = comment[1][0].startswith("# ")
    return not is_prose or any(map(headers.starts_as_number, row[1]))


def _without_header(
    tops: Iterator[dict[str, Row]], declared: str | None, layout: Layout
) -> tuple[str, Row]:
    """Return the delimiter that the first row of data shows, and what stands in for the header."""
    rows: dict[str, Row] = {}
    for rows in tops:
        if not any(headers.is_comment(cells) for _, cells in rows.values()):
            break
    widths = {delimiter: len(cells) for delimiter, (_, cells) in rows.items()}
    if not widths:
        return declared or ",", headers.without_header(layout, 0)
    if any(field.column for field in layout.attributes):
        # A comma may be a decimal mark, so any other delimiter is likelier.
        fitting = [delimiter for delimiter, width in widths.items() if width > 1]
    else:
        fitting = [delimiter for delimiter, width in widths.items() if width == len(layout.fields)]
    delimiter = fitting[-1] if fitting else next(iter(widths))
    return delimiter, headers.without_header(layout, widths[delimiter])


def _data_rows(
    header: Row, rows: list[Row], texts: Callable[[], dict[int, str]], layout: Layout
) -> list[Row]:
    """Return the rows that the format's `match` keeps, without comments and R's row names."""
    names = header[1]
    if layout.format.match is not None:
        kept = dict(lines.matching([(line, texts()[line]) for line, _ in rows], layout.format))
        rows = [row for row in rows if row[0] in kept]
    rows = [row for row in rows if row[1][0][:1] != "#" or not _is_comment(row[1], header, layout)]
    if rows and all(len(row) == len(names) + 1 for _, row in rows):
        line, first = rows[0]
        # R's write.table starts each row with a quoted name.
        if first[-1] and texts()[line].startswith('"'):
            return [(line, row[1:]) for line, row in rows]
    return rows


def _is_comment(cells: list[str], header: Row, layout: Layout) -> bool:
    """Return whether a row that starts with # cannot be data, as #ff0000 and #DIV/0! can."""
    if not headers.is_comment(cells) or re.match(r"#[A-Z/0]+[!?]", cells[0]):
        return False
    if len(cells) != len(header[1]):
        return len(cells) == 1 or cells[0].startswith("# ")
    first_column = [
        field
        for field in layout.attributes
        if grid.loose_name(field.name) == grid.loose_name(headers.headings(header[1], layout)[0])
    ]
    is_word = any(headers.is_typed(f) and headers.is_word(cells[0], f) for f in first_column)
    return is_word and cells[0].startswith("# ")
