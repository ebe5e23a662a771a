"""One line for each row, laid out by placeholders."""

from splashflow.errors import Location, invalid
from splashflow.spec import placeholders
from splashflow.spec.decoding import encode
from splashflow.spec.sadl import Layout
from splashflow.tables import lines, templates
from splashflow.tables.table import Parsed, Table


def check(layout: Layout, reading: bool) -> None:
    if not layout.format.line:
        raise invalid("the rows format needs a line", 'add one, such as line="@time @depth"')
    placeholders.require_known(layout.format.line, layout.fields)
    if reading:
        templates.require_all_fields(layout.format.line, layout)


def write(table: Table, layout: Layout) -> bytes:
    filled = templates.fill_rows(f"{layout.format.line}\n", table, layout)
    if broken := [
        row for row in filled if row.count("\n") > (layout.format.line or "").count("\n") + 1
    ]:
        raise invalid(
            f"a value in {broken[0]!r} holds a line break", "use the csv format, which can quote it"
        )
    return encode("".join(filled), layout.format.encoding)


def read(raw: bytes, layout: Layout) -> Parsed:
    form = layout.format
    shape = form.line or ""
    pattern = templates.backwards(shape, layout)
    matches = []
    for number, line in lines.matching(lines.section(lines.split(raw, form), form), form):
        if match := pattern.fullmatch(line):
            matches.append((number, match))
        else:
            message = f'this line is not of the form "{shape}"'
            raise invalid(message, "correct the format's line", Location(line=number))
    return Parsed(templates.read_matches(shape, matches, layout))
