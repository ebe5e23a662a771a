"""Fixed-width text: each field has its range of characters, and fields may touch."""

import itertools
import math
import re

from splashflow.errors import Location, invalid, located
from splashflow.spec.decoding import encode
from splashflow.spec.sadl import Attribute, Layout
from splashflow.tables import grid, lines, numbers
from splashflow.tables.table import Column, Parsed, Table

# Matches where two neighbouring characters belong to the same number.
_INSIDE_NUMBER = re.compile(r"[\d.+-][\d.eEdD]|\d[+-]\d{3}(?![\d.])")


def check(layout: Layout, reading: bool) -> None:
    if not layout.attributes:
        raise invalid("a fixed-width table needs its fields declared", "add <attributes>")
    lines.check_anchored(layout.format)
    spans = sorted(_spans(layout).items(), key=lambda item: item[1].start)
    for (first, first_span), (second, second_span) in itertools.pairwise(spans):
        if second_span.start < first_span.stop:
            raise invalid(f'the columns of "{first}" and "{second}" overlap', "correct one of them")


def _spans(layout: Layout) -> dict[str, slice]:
    """Return each field's range of characters. A field with a width follows the one before it."""
    spans, end = {}, 0
    for field in layout.attributes:
        match = re.fullmatch(r"([1-9]\d{0,5})(?:-(\d{1,6}))?", (field.columns or "").strip())
        if match:
            start, end = int(match[1]) - 1, int(match[2] or match[1])
        else:
            start, end = end, end + (field.width or 0)
        if end <= start or (field.columns is None) == (field.width is None):
            remedy = 'give it either columns="9-16", counted from 1, or width="8"'
            raise invalid(f'"{field.name}" does not say where it lies', remedy, field.at)
        spans[field.name] = slice(start, end)
    return spans


def read(raw: bytes, layout: Layout) -> Parsed:
    form, spans = layout.format, _spans(layout)
    kept, notes = _rows(lines.sections(lines.split(raw, form), form), layout)
    declared = {place for span in spans.values() for place in range(span.start, span.stop)}
    for field in layout.attributes:
        if not field.numeric:
            continue
        span = spans[field.name]
        for number, line in kept:
            if _cuts_a_number(line, span, declared):
                raise invalid(
                    f'the columns of "{field.name}" do not hold one whole number: "{line[span]}"',
                    "correct them, declare a field that it touches, or pick rows with match= on <format>",
                    Location(line=number),
                )
    cells = {name: [line[span] for _, line in kept] for name, span in spans.items()}
    return Parsed(grid.from_cells(cells, layout, [number for number, _ in kept]).table, notes=notes)


def _rows(
    sections: list[lines.Section], layout: Layout
) -> tuple[list[lines.Line], tuple[str, ...]]:
    """Return the rows of the chosen tables, and any warning."""
    form = layout.format

    def body_of(section: list[lines.Line]) -> list[lines.Line]:
        return lines.without_page_heads(section, _header_line(section, layout))

    headed = [section for section in sections if _named_header(section.lines, layout)]
    if form.occurrence is not None:
        return lines.chosen_rows(headed or sections, form, body_of)
    rows, notes = lines.chosen_rows(sections, form, body_of)
    return rows, (lines.COMES_AGAIN,) if len(headed) > 1 else notes


def _header_line(section: list[lines.Line], layout: Layout) -> int:
    """Return the number of the header's line, or 0 for no header.

    If a header is declared and no line has the names, it is the first line that is not blank.
    """
    named = _named_header(section, layout)
    if layout.format.header and not named:
        return next((number for number, line in section if line.strip()), 0)
    return named


def _named_header(section: list[lines.Line], layout: Layout) -> int:
    """Return the number of the first line that has every field's name, or else 0."""
    if layout.format.header is False:
        return 0
    spans = _spans(layout).values()
    for number, line in section:
        if grid.is_header([*line.split(), *(line[span] for span in spans)], layout):
            return number
    return 0


def _cuts_a_number(line: str, span: slice, declared: set[int]) -> bool:
    """Return whether a span may hold only part of a number, or parts of two.

    A number may touch an edge only if the character beyond is `declared`, as part of a field.
    """
    for edge, outside in ((span.start, span.start - 1), (span.stop, span.stop)):
        if edge > 0 and outside not in declared and _INSIDE_NUMBER.match(line, edge - 1):
            return True
    has_tab = "\t" in line[: span.stop]  # which shifts the columns by an unknown amount
    return has_tab or bool(re.search(r"\d +\d", line[span]))


def write(table: Table, layout: Layout) -> bytes:
    spans, cells = _spans(layout), grid.to_cells(table, layout)
    order = sorted(layout.attributes, key=lambda field: spans[field.name].start)
    columns, end = [], 0
    for field in order:
        span = spans[field.name]
        gap = " " * (span.start - end)
        width = span.stop - span.start
        with located(Location(), f'in "{field.name}":'):
            texts = _shortened(cells[field.name], table[field.name], field, width, layout)
            if layout.format.header:
                texts = [field.name, *texts]
            columns.append([gap + _padded(text, field, width) for text in texts])
        end = span.stop
    content = "".join("".join(row) + "\n" for row in zip(*columns, strict=True))
    return encode(content, layout.format.encoding)


def _shortened(
    texts: list[str], column: Column, field: Attribute, width: int, layout: Layout
) -> list[str]:
    """Fit the doubles that have no format to their width. A time is never rounded."""
    if field.datatype != "double" or field.format:
        return texts
    is_time = layout.time is not None and layout.time.field == field.name
    shortened = []
    for text, value in zip(texts, column.tolist(), strict=True):
        if len(text) > width and not math.isnan(value):
            short = numbers.fitted(float(value), width)
            if not is_time or math.isclose(float(short), value, rel_tol=1e-12):
                text = short.replace(".", layout.format.decimal or ".")
        shortened.append(text)
    return shortened


def _padded(text: str, field: Attribute, width: int) -> str:
    if len(text) > width or re.search(r"[\t\r\n\f]", text):
        remedy = 'widen it, or give it a format such as ".3f"' if field.numeric else "widen it"
        raise invalid(f"{text!r} overflows its {width} columns", remedy)
    return text.rjust(width) if field.numeric else text.ljust(width)
