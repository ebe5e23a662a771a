"""Columns that blanks separate. They are found by a header's names, or else by their order."""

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


def cells_of(line: str) -> list[str]:
    if '"' not in line:
        return line.split()
    return [bare or quoted.replace('""', '"') for quoted, bare in _CELL.findall(line)]


def read(raw: bytes, layout: Layout) -> Parsed:
    form = layout.format
    section = lines.section(lines.split(raw, form), form)
    rows = ((number, cells_of(line.lstrip(" \t#%"))) for number, line in section)
    header = (
        None
        if form.header is False
        else next((r for r in rows if grid.is_header(r[1], layout)), None)
    )
    top = [(number, cells_of(line)) for number, line in section if line.strip()][
        : grid.MOST_TITLE_ROWS
    ]
    if header is None and form.header:
        raise grid.no_header(top, layout)
    header = header or (0, list(layout.fields))
    kept = lines.matching(lines.without_page_heads(section, header[0]), form)
    body = [
        (number, cells_of(line)) for number, line in kept if not _is_comment(line, len(header[1]))
    ]
    named_rows = all(len(row) == len(header[1]) + 1 for _, row in body) and header[0]
    counted = [row[0] for _, row in body] == [str(n) for n in range(1, len(body) + 1)]
    if named_rows and (
        counted or all(line.startswith('"') for _, line in kept)
    ):  # as R writes them
        body = [(number, row[1:]) for number, row in body]
    return Parsed(grid.from_rows(header, body, layout).table)


def _is_comment(line: str, width: int) -> bool:
    """A row may begin with a name such as #1."""
    return bool(re.match(r"\s*#", line)) and not (
        re.match(r"\s*#\d+\s", line) and len(cells_of(line)) == width
    )


def write(table: Table, layout: Layout) -> bytes:
    cells = grid.to_cells(table, layout)
    rows = [
        *[tuple(cells)] * (layout.format.header is not False),
        *zip(*cells.values(), strict=True),
    ]
    return encode(
        "".join(" ".join(map(_quoted, row)) + "\n" for row in rows), layout.format.encoding
    )


def _quoted(cell: str) -> str:
    if re.search(r"[\r\n\f]", cell):
        raise invalid(f"{cell!r} holds a line break", "use the csv format, which can quote it")
    return cell if re.fullmatch(r'[^\s"#]+', cell) else '"{}"'.format(cell.replace('"', '""'))
