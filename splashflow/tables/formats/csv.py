"""Delimited text. The delimiter, encoding, decimal mark and header row are detected."""

import csv
import io
import itertools
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from splashflow.errors import InputError, Location, invalid, suggest
from splashflow.spec.decoding import decode, encode
from splashflow.spec.sadl import Attribute, Layout
from splashflow.tables.cells import format_column, parse_column
from splashflow.tables.numbers import detect_decimal
from splashflow.tables.table import Column, Parsed, Table

_DELIMITERS = (",", ";", "\t", "|")
_NAMED = {"tab": "\t", "\\t": "\t", "space": " "}
_NO_DELIMITER = "\x1f"
_MOST_TITLE_ROWS = 50


class _Header(NamedTuple):
    delimiter: str
    line: int
    names: list[str]


def check(layout: Layout, reading: bool) -> None:
    delimiter = _declared_delimiter(layout)
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n'):
        raise invalid(f'"{delimiter}" cannot be a delimiter', 'give one character, or "tab"')
    if not layout.format.header and not layout.attributes:
        raise invalid("a table with no header needs its fields declared", "add <attributes>")
    encode("", layout.format.encoding)


def write(table: Table, layout: Layout) -> bytes:
    form, fields = layout.format, layout.fields
    names = list(fields or table)
    columns = [format_column(table[n], fields.get(n), decimal=form.decimal or ".") for n in names]
    text = io.StringIO()
    writer = csv.writer(text, delimiter=_declared_delimiter(layout) or ",", lineterminator="\n")
    if form.header:
        writer.writerow(names)
    writer.writerows(zip(*columns, strict=True))
    return encode(text.getvalue(), form.encoding)


def read(raw: bytes, layout: Layout) -> Parsed:
    form = layout.format
    text, encoding = decode(raw, form.encoding)
    header = _find_header(text, layout)
    lines, body = _body(text, header)
    fields = layout.attributes or [_untyped(name) for name in header.names if name.strip()]
    places = [_place(field.name, header) for field in fields]
    cells = [[row[place] for row in body] for place in places]
    numeric = [column for column, field in zip(cells, fields, strict=True) if field.numeric]
    decimal = form.decimal or detect_decimal(numeric, header.delimiter)
    parse = parse_column if layout.attributes else _infer_column
    parsed = {f.name: parse(c, f, decimal, lines) for f, c in zip(fields, cells, strict=True)}

    delimiter = _declared_delimiter(layout) or ","
    as_written = [header.names] * form.header + body
    plain = (
        header.names == list(parsed)
        and encoding == (form.encoding or "utf-8").lower()
        and all(as_we_write for _, as_we_write in parsed.values())
        and text == "".join(delimiter.join(row) + "\n" for row in as_written)
    )
    return Parsed({name: column for name, (column, _) in parsed.items()}, plain)


def _declared_delimiter(layout: Layout) -> str | None:
    delimiter = layout.format.delimiter
    return delimiter and _NAMED.get(delimiter.lower(), delimiter)


def _rows(text: str, delimiter: str, strict: bool = False) -> Iterator[tuple[int, list[str]]]:
    """The rows that hold something, each with its line."""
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


def _find_header(text: str, layout: Layout) -> _Header:
    declared, names = _declared_delimiter(layout), list(layout.fields)
    wanted = set(map(_loose, names))
    tops = [
        itertools.islice(_rows(text, delimiter), _MOST_TITLE_ROWS)
        for delimiter in ([declared] if declared else _DELIMITERS)
    ]
    delimiters = [declared] if declared else _DELIMITERS
    seen: list[_Header] = []
    # Row by row, so that the usual file, with its header on top, is barely looked at.
    for candidates in itertools.zip_longest(*tops):
        headers = [_Header(d, *row) for d, row in zip(delimiters, candidates, strict=True) if row]
        if not layout.format.header:
            fitting = [h for h in headers if len(h.names) == len(names)] or headers
            return _Header(fitting[-1].delimiter, 0, names)
        if found := [h for h in headers if wanted <= set(map(_loose, h.names))]:
            best = max(found, key=lambda header: len(header.names))
            alone = len(best.names) == 1 and not declared
            return best._replace(delimiter=_NO_DELIMITER) if alone else best
        seen += headers
    if not layout.format.header:
        return _Header(declared or ",", 0, names)
    raise _no_header(seen, names, declared)


def _no_header(seen: list[_Header], names: list[str], declared: str | None) -> InputError:
    if not seen:
        return invalid("the file is empty", "it must have at least a header row")
    wanted = set(map(_loose, names))
    best = max(seen, key=lambda h: (len(wanted & set(map(_loose, h.names))), -h.line, len(h.names)))
    absent = next(name for name in names if _loose(name) not in map(_loose, best.names))
    remedy = suggest(absent, [name[:40] for name in best.names])
    if declared and len(best.names) == 1 and any(d in best.names[0] for d in _DELIMITERS):
        remedy = f"it is not split by {declared!r}: correct or remove delimiter on <format>"
    return invalid(f'the header has no column "{absent}"', remedy, Location(line=best.line))


def _body(text: str, header: _Header) -> tuple[list[int], list[list[str]]]:
    rows = [row for row in _rows(text, header.delimiter, strict=True) if row[0] > header.line]
    width = len(header.names)
    if rows and all(len(row) == width + 1 for _, row in rows) and _has_row_names(text, rows[0]):
        rows = [(line, row[1:]) for line, row in rows]
    needed = max((place for place, name in enumerate(header.names, 1) if name.strip()), default=0)
    for line, row in rows:
        if len(row) != width and (len(row) < needed or "".join(row[width:]).strip()):
            raise invalid(
                f"this row has {len(row)} cells, and the table has {width} columns",
                "give it a cell for each column, and quote cells that hold the delimiter",
                Location(line=line),
            )
    return [line for line, _ in rows], [row for _, row in rows]


def _has_row_names(text: str, first: tuple[int, list[str]]) -> bool:
    """R's write.table starts each row with a quoted name that the header leaves out."""
    line, row = first
    return bool(row[-1]) and re.split(r"\r\n|\r|\n", text, maxsplit=line)[line - 1].startswith('"')


def _place(name: str, header: _Header) -> int:
    places = [place for place, cell in enumerate(header.names) if cell.strip() == name]
    places = places or [p for p, cell in enumerate(header.names) if _loose(cell) == _loose(name)]
    if len(places) > 1:
        at = Location(line=header.line)
        raise invalid(f'the header has "{name}" more than once', "rename one column", at)
    return places[0]


def _loose(name: str) -> str:
    return re.sub(r"[\s_.-]+", "", name.casefold())


def _untyped(name: str) -> Attribute:
    return Attribute.model_construct(name=name.strip(), datatype="string")


def _infer_column(
    cells: Sequence[str], field: Attribute, decimal: str, lines: Sequence[int]
) -> tuple[Column, bool]:
    """Numbers where that loses nothing, as it would for a code such as 007; otherwise text."""
    if not any(re.match(r"\s*0\d", cell) or "," in cell for cell in cells):
        for datatype in ("integer", "double"):
            typed = field.model_copy(update={"datatype": datatype})
            try:
                return parse_column(cells, typed, decimal)
            except InputError:
                continue
    return parse_column(cells, field, decimal, lines)
