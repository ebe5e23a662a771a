"""A whole file with placeholders, such as a model's own input file.

It holds one row of values, unless some of its lines are repeated for each row.
"""

import re
from typing import NamedTuple

import numpy as np

from splashflow.errors import InputError, Location, invalid
from splashflow.spec import placeholders
from splashflow.spec.decoding import decode, encode
from splashflow.spec.sadl import Attribute, Layout
from splashflow.tables import lines, templates
from splashflow.tables.cells import format_column
from splashflow.tables.table import Parsed, Table, rows

_ROW_COUNT = "rows"
"""The placeholder for the number of rows, unless a field has that name."""


class _Parts(NamedTuple):
    """A template's text, cut around the lines that are repeated."""

    before: str
    repeated: str
    after: str


def check(layout: Layout, reading: bool) -> None:
    form = layout.format
    file = Location(form.resolve(form.uri or ""))
    known = layout if _parts(layout) is None else _with_row_count(layout)
    placeholders.require_known(form.template or "", known.fields, file)
    if reading:
        templates.require_all_fields(form.template or "", layout)


def _parts(layout: Layout) -> _Parts | None:
    """Return the parts of a template that has repeated lines, or None if it holds one row."""
    form = layout.format
    texts = re.findall(r"[^\n]*\n|[^\n]+", form.template or "")
    if form.repeat is None:
        first = last = _only_row_line(texts, layout)
        if not first:
            return None
    else:
        span = re.fullmatch(r"(\d+)(?:-(\d+))?", form.repeat.strip())
        first, last = (int(span[1]), int(span[2] or span[1])) if span else (0, 0)
    repeated = "".join(texts[first - 1 : last])
    if not 0 < first <= last <= len(texts) or not placeholders.names(repeated):
        message = f'repeat="{form.repeat}" names no lines of the template that have placeholders'
        raise invalid(message, 'give their numbers, as in repeat="3" or repeat="3-4"')
    if not repeated.endswith("\n"):
        repeated += "\n"
    return _Parts("".join(texts[: first - 1]), repeated, "".join(texts[last:]))


def _only_row_line(texts: list[str], layout: Layout) -> int:
    """Return the number of the one line with fields, if it is plainly a table's row, or else 0.

    A line such as "rate = @rate" is none: to repeat it would hide that it was given several rows.
    """
    filled = [n for n, text in enumerate(texts, 1) if placeholders.names(text) & set(layout.fields)]
    if layout.data_type != "dataset" or len(filled) != 1:
        return 0
    parts = placeholders.parse(texts[filled[0] - 1])
    literal = "".join(part for part in parts if isinstance(part, str))
    is_row = len(layout.fields) > 1 and not re.search(r"[^\s,;|]", literal)
    return filled[0] if is_row or layout.time else 0


def _with_row_count(layout: Layout) -> Layout:
    if _ROW_COUNT in layout.fields:
        return layout
    count = Attribute(name=_ROW_COUNT, datatype="integer")
    return layout.model_copy(update={"attributes": (*layout.attributes, count)})


def write(table: Table, layout: Layout) -> bytes:
    template, parts = layout.format.template or "", _parts(layout)
    if parts is None and table and rows(table) != 1:
        message = f"a template takes one row, and this table has {rows(table)}"
        raise invalid(
            message, 'name the lines to repeat for each row, as in repeat="3" on <format>'
        )
    if parts is None:
        return encode("".join(templates.fill_rows(template, table, layout)), layout.format.encoding)
    count = rows(table)
    counted = {_ROW_COUNT: np.full(count, count)} | table
    text = _fill_once(parts.before, table, layout)
    text += "".join(templates.fill_lines(parts.repeated, counted, layout))
    text += _fill_once(parts.after, table, layout)
    if not parts.after and not template.endswith("\n"):
        text = text.removesuffix("\n")
    return encode(text, layout.format.encoding)


def _fill_once(text: str, table: Table, layout: Layout) -> str:
    """Fill text that is not repeated. Its fields must be the same in every row."""
    row = {_ROW_COUNT: np.array([rows(table)])}
    for name in sorted(placeholders.names(text) & table.keys()):
        count = len(set(format_column(table[name])))
        if count != 1:
            raise invalid(
                f"@{name} is written once, and the table has {count} different values for it",
                "move it into the lines that are repeated",
            )
        row[name] = table[name][:1]
    return "".join(templates.fill_rows(text, row, layout))


def read(raw: bytes, layout: Layout) -> Parsed:
    template, parts = layout.format.template or "", _parts(layout)
    text = decode(raw)[0]
    counted = _with_row_count(layout)
    match = templates.to_pattern(template, counted).fullmatch(text)
    if match and layout.format.repeat is None:
        table = templates.read_matches(template, [(0, match)], counted)
    elif parts:
        table = _read_repeated(text, parts, counted)
    else:
        raise _mismatch(layout)
    if _ROW_COUNT in table and _ROW_COUNT not in layout.fields:
        stated = table.pop(_ROW_COUNT)
        if (stated != rows(table)).any():
            message = f"the file says that it has {stated[0]} rows, and has {rows(table)}"
            raise invalid(message, "it may be cut short")
    return Parsed(table)


def _read_repeated(text: str, parts: _Parts, layout: Layout) -> Table:
    """Read a file whose lines, blank ones aside, are those of the template's parts."""
    filled = [line for line in lines.numbered(text) if line[1].strip()]
    before, size, after = (sum(bool(line.strip()) for line in p.split("\n")) for p in parts)
    end = len(filled) - after
    if end < before or (end - before) % size:
        raise _mismatch(layout)
    groups = [filled[start : start + size] for start in range(before, end, size)]
    table = _read_part(parts.repeated, groups, layout)
    for part, part_lines in ((parts.before, filled[:before]), (parts.after, filled[end:])):
        for name, value in _read_part(part, [part_lines] if part_lines else [], layout).items():
            if name == _ROW_COUNT and not groups and value[0]:
                raise _mismatch(layout)
            column = table.setdefault(name, np.repeat(value, len(groups)))
            if set(format_column(column)) - set(format_column(value)):
                remedy = "give each place its own attribute"
                raise invalid(f"@{name} matches different values", remedy)
    return table


def _read_part(part: str, groups: list[list[lines.Line]], layout: Layout) -> Table:
    """Return a row for each group of lines, which must each match this part of the template."""
    pattern = templates.to_pattern(part, layout)
    matches = []
    for group in groups:
        match = pattern.fullmatch("\n".join(line for _, line in group))
        if match is None:
            raise _mismatch(layout, group[0][0])
        matches.append((group[0][0], match))
    return templates.read_matches(part, matches, layout)


def _mismatch(layout: Layout, line: int | None = None) -> InputError:
    return invalid(
        f"this file does not match the template {layout.format.uri}",
        'make the template a copy of it with placeholders, or use <format type="text">',
        Location(line=line),
    )
