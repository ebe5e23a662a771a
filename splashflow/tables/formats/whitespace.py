"""Columns separated by blanks. Fields are found by a header's names, or else by their order."""

import re

from splashflow.errors import invalid
from splashflow.spec.decoding import encode
from splashflow.spec.sadl import Layout
from splashflow.tables import grid, lines
from splashflow.tables.table import Parsed, Table

_CELL = re.compile(r'"((?:[^"]|"")*)"(?!\S)|(\S+)')


def check(layout: Layout, reading: bool) -> None:
    if not layout.attributes:
        raise invalid("a whitespace table needs its fields declared", "add <attributes>")


def _split(line: str) -> list[str]:
    """Split a line into cells at blanks that are not in double quotes."""
    if '"' not in line:
        return line.split()
    return [bare or quoted.replace('""', '"') for quoted, bare in _CELL.findall(line)]


def header_names(line: str) -> list[str]:
    """Split a line that may be a header, which programs often write as a comment."""
    return _split(line.lstrip(" \t#%"))


def read(raw: bytes, layout: Layout) -> Parsed:
    form = layout.format
    section = lines.section(lines.split(raw, form), form)
    header = _find_header(section, layout)
    header_line, names = header
    kept = lines.matching(lines.without_page_heads(section, header_line), form)
    body = [(number, _split(line)) for number, line in kept if not _is_comment(line, len(names))]
    if header_line and _has_row_names(body, kept, len(names)):
        body = [(number, row[1:]) for number, row in body]
    return Parsed(grid.from_rows(header, body, layout).table)


def _find_header(section: list[lines.Line], layout: Layout) -> grid.Row:
    """Return the first row that names every field, or else the declared fields at line 0."""
    if layout.format.header is not False:
        for number, line in section:
            names = header_names(line)
            if grid.is_header(names, layout):
                return number, names
    if layout.format.header:
        rows = [(number, _split(line)) for number, line in section if line.strip()]
        raise grid.no_header(rows[: grid.MOST_TITLE_ROWS], layout)
    return 0, list(layout.fields)


def _has_row_names(body: list[grid.Row], body_lines: list[lines.Line], width: int) -> bool:
    """Return whether each row starts with an extra number or quoted name, as R writes it."""
    if any(len(row) != width + 1 for _, row in body):
        return False
    counts_up = all(row[0] == str(count) for count, (_, row) in enumerate(body, 1))
    return counts_up or all(line.startswith('"') for _, line in body_lines)


def _is_comment(line: str, width: int) -> bool:
    """Return whether a line starts with #, and is not a full row with a name such as #1."""
    if not re.match(r"\s*#", line):
        return False
    is_row = re.match(r"\s*#\d+\s", line) and len(_split(line)) == width
    return not is_row


def write(table: Table, layout: Layout) -> bytes:
    cells = grid.to_cells(table, layout)
    rows = list(zip(*cells.values(), strict=True))
    if layout.format.header is not False:
        rows.insert(0, tuple(cells))
    content = "".join(" ".join(map(_quoted, row)) + "\n" for row in rows)
    return encode(content, layout.format.encoding)


def _quoted(cell: str) -> str:
    if re.search(r"[\r\n\f]", cell):
        raise invalid(f"{cell!r} holds a line break", "use the csv format, which can quote it")
    return cell if re.fullmatch(r'[^\s"#]+', cell) else '"{}"'.format(cell.replace('"', '""'))
