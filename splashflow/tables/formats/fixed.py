"""Fields in fixed columns, which may touch."""

import itertools
import re

from splashflow.errors import Location, invalid, located
from splashflow.spec.decoding import encode
from splashflow.spec.sadl import Attribute, Layout
from splashflow.tables import grid, lines
from splashflow.tables.table import Parsed, Table


def check(layout: Layout, reading: bool) -> None:
    if not layout.attributes:
        raise invalid("a fixed-width table needs its fields declared", "add <attributes>")
    spans = sorted(_spans(layout).items(), key=lambda item: item[1].start)
    for (first, one), (second, other) in itertools.pairwise(spans):
        if other.start < one.stop:
            raise invalid(f'the columns of "{first}" and "{second}" overlap', "correct one of them")


def _spans(layout: Layout) -> dict[str, slice]:
    spans, end = {}, 0
    for field in layout.attributes:
        found = re.fullmatch(r"([1-9]\d{0,5})(?:-(\d{1,6}))?", (field.columns or "").strip())
        start, end = (
            (int(found[1]) - 1, int(found[2] or found[1]))
            if found
            else (end, end + (field.width or 0))
        )
        if end <= start or (field.columns is None) == (field.width is None):
            remedy = 'give it either columns="9-16", counted from 1, or width="8"'
            raise invalid(f'"{field.name}" does not say where it lies', remedy, field.at)
        spans[field.name] = slice(start, end)
    return spans


def read(raw: bytes, layout: Layout) -> Parsed:
    form, spans = layout.format, _spans(layout)
    section = lines.section(lines.split(raw, form), form)
    kept = lines.matching(lines.without_page_heads(section, _header_line(section, layout)), form)
    declared = {place for span in spans.values() for place in range(span.start, span.stop)}
    for field in (field for field in layout.attributes if field.numeric):
        for number, line in kept:
            if _cuts_a_number(line, spans[field.name], declared):
                raise invalid(
                    f'the columns of "{field.name}" do not hold one whole number: "{line[spans[field.name]]}"',
                    "correct them, declare a field that it touches, or pick rows with match= on <format>",
                    Location(line=number),
                )
    cells = {name: [line[span] for _, line in kept] for name, span in spans.items()}
    return Parsed(grid.from_cells(cells, layout, [number for number, _ in kept]).table)


def _header_line(section: list[lines.Line], layout: Layout) -> int:
    """The first that has every name. If a header is declared and none has, the first of all."""
    if layout.format.header is False:
        return 0
    spans = _spans(layout).values()
    for number, line in section:
        if grid.is_header([*line.split(), *(line[span] for span in spans)], layout):
            return number
    return (
        next((number for number, line in section if line.strip()), 0) if layout.format.header else 0
    )


def _cuts_a_number(line: str, span: slice, declared: set[int]) -> bool:
    spills = (
        re.match(r"[\d.+-][\d.eEdD]|\d[+-]\d{3}(?![\d.])", line[edge - 1 :])
        and outside not in declared
        for edge, outside in ((span.start, span.start - 1), (span.stop, span.stop))
        if edge
    )
    return any(spills) or "\t" in line[: span.stop] or bool(re.search(r"\d +\d", line[span]))


def write(table: Table, layout: Layout) -> bytes:
    spans, cells = _spans(layout), grid.to_cells(table, layout)
    order = sorted(layout.attributes, key=lambda field: spans[field.name].start)
    columns, end = [], 0
    for field in order:
        span = spans[field.name]
        texts = [field.name] * bool(layout.format.header) + cells[field.name]
        with located(Location(), f'in "{field.name}":'):
            columns.append(
                [
                    " " * (span.start - end) + _fitted(t, field, span.stop - span.start)
                    for t in texts
                ]
            )
        end = span.stop
    return encode(
        "".join("".join(row) + "\n" for row in zip(*columns, strict=True)), layout.format.encoding
    )


def _fitted(text: str, field: Attribute, width: int) -> str:
    if len(text) > width or re.search(r"[\t\r\n\f]", text):
        remedy = 'widen it, or give it a format such as ".3f"' if field.numeric else "widen it"
        raise invalid(f"{text!r} overflows its {width} columns", remedy)
    return text.rjust(width) if field.numeric else text.ljust(width)
