"""Delimited text. The delimiter, encoding, decimal mark and header row are detected."""

import csv
import io
import itertools
import re
from collections.abc import Callable, Iterator

from splashflow.errors import Location, invalid
from splashflow.spec.decoding import decode, encode
from splashflow.spec.sadl import Format, Layout
from splashflow.tables import grid, lines
from splashflow.tables.grid import Row
from splashflow.tables.table import Parsed, Table

_DELIMITERS = (",", ";", "\t", "|")
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}
# A file of one column is split at a character that it will not hold, so that 1,5 stays one cell.
_NO_DELIMITER = "\x1f"


def check(layout: Layout, reading: bool) -> None:
    delimiter = declared_delimiter(layout.format)
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n'):
        raise invalid(f'"{delimiter}" cannot be a delimiter', 'give one character, or "tab"')
    if layout.format.header is False and not layout.attributes:
        raise invalid("a table with no header needs its fields declared", "add <attributes>")


def write(table: Table, layout: Layout) -> bytes:
    form, cells = layout.format, grid.to_cells(table, layout)
    text = io.StringIO()
    writer = csv.writer(text, delimiter=declared_delimiter(form) or ",", lineterminator="\n")
    if form.header is not False:
        writer.writerow(cells)
    text_columns = [cells[name] for name in cells if table[name].dtype.kind == "U"]
    if any("\r" in cell for column in text_columns for cell in column):
        # The writer would not quote a carriage return, which then reads back as a new row.
        writer = csv.writer(text, writer.dialect, quoting=csv.QUOTE_ALL)
    writer.writerows(zip(*cells.values(), strict=True))
    return encode(text.getvalue(), form.encoding)


def read(raw: bytes, layout: Layout) -> Parsed:
    form = layout.format
    file_text, encoding = decode(raw, form.encoding)
    text = _section(file_text, form)
    delimiter, header = find_header(text, layout, lambda cells: grid.is_header(cells, layout))
    body = _body(text, delimiter, header, form)
    table, plain = grid.from_rows(header, body, layout, delimiter)
    join = (declared_delimiter(form) or ",").join
    # The file is plain only if `write` would give these very bytes.
    plain = (
        plain
        and all(len(column) == len(body) for column in table.values())
        and header[1] == list(table)
        and encoding == (form.encoding or "utf-8").lower()
        and file_text == "".join(f"{join(row)}\n" for line, row in (header, *body) if line)
    )
    return Parsed(table, plain)


def header_cells(raw: bytes, layout: Layout, fits: Callable[[list[str]], bool]) -> Row:
    """Return the first row that `fits`."""
    return find_header(decode(raw, layout.format.encoding)[0], layout, fits)[1]


def _section(text: str, form: Format) -> str:
    """Return the text with the lines outside the table made blank, so that all keep their
    numbers.
    """
    if not (form.after or form.until or form.skip or form.ignore):
        return text
    numbered = lines.numbered(text)
    kept = dict(lines.section(numbered, form))
    return "\n".join(kept.get(number, "") for number, _ in numbered)


def declared_delimiter(form: Format) -> str | None:
    """Return the format's delimiter, with a name such as "tab" turned into its character."""
    if form.delimiter is None:
        return None
    return _DELIMITER_NAMES.get(form.delimiter.lower(), form.delimiter)


def rows_of(text: str, delimiter: str, strict: bool = False) -> Iterator[Row]:
    """Yield the rows that are not blank. Bad quoting ends them, or with `strict` is refused."""
    source = io.StringIO(text, newline="")
    reader = csv.reader(source, delimiter=delimiter, skipinitialspace=True, strict=strict)
    try:
        for row in reader:
            if "".join(row).strip() or (row == [""] and delimiter == _NO_DELIMITER):
                yield reader.line_num, row
    except csv.Error as error:
        if strict:
            at = Location(line=reader.line_num)
            raise invalid(f"this row cannot be read: {error}", "balance its quotes", at) from None


def find_header(text: str, layout: Layout, fits: Callable[[list[str]], bool]) -> tuple[str, Row]:
    """Return the delimiter, and the first row that `fits`.

    If the format has no header, the declared fields stand in for it, at line 0.
    """
    declared, names = declared_delimiter(layout.format), list(layout.fields)
    delimiters = [declared] if declared else _DELIMITERS
    tops = [itertools.islice(rows_of(text, d), grid.MOST_TITLE_ROWS) for d in delimiters]
    seen: list[Row] = []
    # Row by row, so that the usual file, with its header on top, is barely looked at.
    for candidates in itertools.zip_longest(*tops):
        rows = {d: row for d, row in zip(delimiters, candidates, strict=True) if row}
        if layout.format.header is False:
            fitting = [d for d, (_, cells) in rows.items() if len(cells) == len(names)]
            delimiter = fitting[-1] if fitting else next(iter(rows))
            return delimiter, (0, names)
        widths = {d: len(cells) for d, (_, cells) in rows.items() if fits(cells)}
        if widths:
            delimiter = max(widths, key=widths.__getitem__)
            if widths[delimiter] == 1 and not declared:
                return _NO_DELIMITER, rows[delimiter]
            return delimiter, rows[delimiter]
        seen += rows.values()
    if layout.format.header is False:
        return declared or ",", (0, names)
    raise grid.no_header(seen, layout)


def _body(text: str, delimiter: str, header: Row, form: Format) -> list[Row]:
    """Return the rows below the header that the format's `match` keeps, without R's row names."""
    line, names = header
    rows = [row for row in rows_of(text, delimiter, strict=True) if row[0] > line]
    if form.match is not None:
        kept = dict(lines.matching(lines.numbered(text)[line:], form))
        rows = [row for row in rows if row[0] in kept]
    has_extra_cell = all(len(row) == len(names) + 1 for _, row in rows)
    if rows and has_extra_cell and _has_row_names(text, rows[0]):
        return [(line, row[1:]) for line, row in rows]
    return rows


def _has_row_names(text: str, first: Row) -> bool:
    """Return whether a row starts with a quoted name, as R's write.table gives each row."""
    line, row = first
    return bool(row[-1]) and re.split(r"\r\n|\r|\n", text, maxsplit=line)[line - 1].startswith('"')
