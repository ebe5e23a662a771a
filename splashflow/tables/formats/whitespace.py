"""Columns separated by blanks. Fields are found by a header's names, or else by their order."""

import functools
import re

from splashflow.errors import Location, invalid
from splashflow.spec.decoding import encode
from splashflow.spec.sadl import Layout
from splashflow.tables import blocks, grid, headers, lines, missing, unit_rows
from splashflow.tables.table import Parsed, Table

_CELL = re.compile(r'"((?:[^"]|"")*)"(?!\S)|(\S+)')
_LINES_ABOVE = 5
"""How many lines above a table are searched for a header that names only some fields."""


def check(layout: Layout, reading: bool) -> None:
    if not layout.attributes:
        raise invalid("a whitespace table needs its fields declared", "add <attributes>")
    headers.check(layout, reading)


def _split(line: str) -> list[str]:
    """Split a line into cells at blanks that are not in double quotes."""
    if '"' not in line:
        return line.split()
    return [bare or quoted.replace('""', '"') for quoted, bare in _CELL.findall(line)]


def header_names(line: str) -> list[str]:
    """Split a line that may be a header, which programs often write as a comment."""
    return _split(re.sub(r"^\s*@\s", "", line.lstrip(" \t#%")))


def read(raw: bytes, layout: Layout) -> Parsed:
    form = layout.format
    numbered = lines.split(raw, form)
    texts = dict(numbered)
    sections = lines.sections(numbered, form)
    searched = sections[:1] if form.occurrence is None else sections
    searched_lines = [line for section in searched for line in section.lines]
    header = _find_header(searched_lines, layout)
    if header is None:
        header = _by_order(searched_lines, numbered, layout)
    cut = [blocks.Section(_rows(part.lines, header, texts), part.ended) for part in sections]
    keep = functools.partial(_data_rows, texts=texts, layout=layout)
    return blocks.read(cut, header, keep, layout)._replace(plain=False)


def _find_header(section: list[lines.Line], layout: Layout) -> grid.Row | None:
    """Return the first row that names every field, or None if the table may have no header."""
    form = layout.format
    if form.header is False:
        return None
    if not headers.named_fields(layout):
        rows = [line for line in section if lines.is_row(line[1]) and not _is_comment(line[1], 0)]
        return (rows[0][0], header_names(rows[0][1])) if rows and form.header else None
    header = None
    for number, line in section:
        names = header_names(line)
        # A log may echo the command that names the columns, some lines before the header itself.
        is_better = header is None or (len(names) < len(header[1]) and not _is_comment(line, 0))
        if is_better and headers.is_header(names, layout):
            header = number, names
        elif header and _may_be_data(names, len(header[1])):
            break
    if header:
        return header
    if form.header or form.column_groups or any(field.above for field in layout.attributes):
        top = [(number, header_names(line)) for number, line in section if line.strip()]
        raise grid.no_header(top[: grid.MOST_TITLE_ROWS], layout)
    return None


def _may_be_data(cells: list[str], width: int) -> bool:
    """Return whether a line starts with a number, or has the header's width."""
    return len(cells) == width or (bool(cells) and headers.starts_as_number(cells[0]))


def _by_order(section: list[lines.Line], numbered: list[lines.Line], layout: Layout) -> grid.Row:
    """Return what stands in for the header. Refuse if a line shows that the table does have one."""
    matching = lines.matching(section, layout.format)
    rows = {number: line for number, line in matching if not _is_comment(line, len(layout.fields))}
    if not rows:
        return headers.without_header(layout, 0)
    first, last = min(rows), max(rows)
    width = len(_split(rows[first]))
    if layout.format.header is None:
        above = [line for line in numbered[: first - 1] if lines.is_row(line[1])][-_LINES_ABOVE:]
        among = [line for line in numbered[first:last] if line[0] not in rows]
        in_section = dict(section)
        for number, line in (*above, (first, rows[first]), *among):
            is_left_out = number not in in_section or number > first
            _refuse_partial_header((number, header_names(line)), width, is_left_out, layout)
    return headers.without_header(layout, width)


def _refuse_partial_header(row: grid.Row, width: int, is_left_out: bool, layout: Layout) -> None:
    """Refuse a line that names some of the fields, as reading by order would mix them up.

    A line that the format leaves out is refused only if it has a field in another column.
    """
    line, cells = row
    positions = headers.positions(layout)
    typed = [field for field in layout.attributes if headers.is_typed(field)]
    lacks_values = typed and all(
        missing.is_code(cell, field)
        for field in typed
        for cell in cells[positions[field.name] :][:1]
    )
    if any(map(headers.starts_as_number, cells)) or (lacks_values and len(cells) == width):
        return  # It is a row of data.
    # A heading may have its unit, as in Cd[-], and the unit may stand apart.
    stems = [re.sub(r"[(\[].*", "", cell) for cell in headers.headings(cells, layout)]
    stems = [grid.loose_name(stem) for stem in stems if stem]
    fields = [field.name for field in headers.named_fields(layout)]
    named = [name for name in fields if grid.loose_name(name) in stems]
    if not named or (len(stems) != width and (is_left_out or len(named) < 2)):
        return
    misplaced = [name for name in named if stems[positions[name] :][:1] != [grid.loose_name(name)]]
    if is_left_out and not misplaced:
        return
    present = set(map(grid.loose_name, headers.headings(cells, layout)))
    absent = [name for name in fields if grid.loose_name(name) not in present]
    by_order = (
        'or to read the columns in the order of the attributes, set header="false" on <format>'
    )
    if absent:
        message = f'the header has no column "{absent[0]}"'
        remedy = f'name the attribute as one of {", ".join(cells)}, or give it column="..."'
    else:
        message = f'this header is left out, and it has "{misplaced[0]}" in another column'
        remedy = "change skip, after or ignore so that the header is read"
    raise invalid(message, f"{remedy}\n{by_order}", Location(line=line))


def _rows(section: list[lines.Line], first: grid.Row, texts: dict[int, str]) -> list[grid.Row]:
    """Split a section's lines into cells, without the titles that each page repeats."""
    header_line, names = first
    if not header_line:
        return [(number, _split(line)) for number, line in section if lines.is_row(line)]
    if section and section[0][0] <= header_line <= section[-1][0]:
        top = [line for line in section if line[0] <= header_line]
        section = top + lines.without_page_heads(section, header_line, len(names) > 1)
    # Later headers are written as the first is. Other comments keep their mark, to be known by.
    mark = texts[header_line].lstrip()[0]
    rows = []
    for number, line in section:
        if lines.is_row(line):
            is_marked = mark in "#%@" and line.lstrip()[0] == mark
            cells = header_names(line) if is_marked else []
            rows.append((number, cells or _split(line)))
    return rows


def _data_rows(
    header: grid.Row, rows: list[grid.Row], texts: dict[int, str], layout: Layout
) -> list[grid.Row]:
    """Return the rows that the format's `match` keeps, without comments and R's row names."""
    width = len(header[1])
    matching = lines.matching([(number, texts[number]) for number, _ in rows], layout.format)
    kept = [line for line in matching if not _is_comment(line[1], width)]
    cells = dict(rows)
    body = [(n, _split(line) if line.lstrip()[0] in "#%@" else cells[n]) for n, line in kept]
    if header[0] and _has_row_names(body, kept, width):
        return [(number, row[1:]) for number, row in body]
    return body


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
        rows[:0] = map(tuple, [list(cells), *unit_rows.rows_to_write(layout, list(cells))])
    content = "".join(" ".join(map(_quoted, row)) + "\n" for row in rows)
    return encode(content, layout.format.encoding)


def _quoted(cell: str) -> str:
    if re.search(r"[\r\n\f]", cell):
        raise invalid(f"{cell!r} holds a line break", "use the csv format, which can quote it")
    return cell if re.fullmatch(r'[^\s"#]+', cell) else '"{}"'.format(cell.replace('"', '""'))
