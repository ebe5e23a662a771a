"""One line for each row, laid out by placeholders."""

from splashflow.errors import Location, invalid
from splashflow.spec import placeholders
from splashflow.spec.decoding import decode, encode
from splashflow.spec.sadl import Layout
from splashflow.tables import stencil
from splashflow.tables.table import Parsed, Table


def check(layout: Layout, reading: bool) -> None:
    if not layout.format.line:
        raise invalid("the rows format needs a line", 'add one, such as line="@time @depth"')
    placeholders.require_known(layout.format.line, layout.fields)
    if reading:
        stencil.require_all_fields(layout.format.line, layout)


def write(table: Table, layout: Layout) -> bytes:
    lines = stencil.fill_rows(f"{layout.format.line}\n", table, layout)
    return encode("".join(lines), layout.format.encoding)


def read(raw: bytes, layout: Layout) -> Parsed:
    shape = layout.format.line or ""
    pattern = stencil.backwards(shape, layout)
    matches = []
    for number, line in enumerate(decode(raw, layout.format.encoding)[0].splitlines(), 1):
        if match := pattern.fullmatch(line):
            matches.append((number, match))
        elif line.strip():
            message = f'this line is not of the form "{shape}"'
            raise invalid(message, "correct the format's line", Location(line=number))
    return Parsed(stencil.read_matches(shape, matches, layout))
