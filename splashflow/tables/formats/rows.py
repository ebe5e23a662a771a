"""A line for each row, laid out by placeholders, as in line="@time @depth"."""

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
    template = f"{layout.format.line}\n"
    line_breaks = template.count("\n")
    filled = templates.fill_rows(template, table, layout)
    for row in filled:
        if row.count("\n") > line_breaks:
            remedy = "use the csv format, which can quote it"
            raise invalid(f"a value in {row!r} holds a line break", remedy)
    return encode("".join(filled), layout.format.encoding)


def read(raw: bytes, layout: Layout) -> Parsed:
    form = layout.format
    template = form.line or ""
    pattern = templates.to_pattern(template, layout)
    matches = []
    section = lines.section(lines.split(raw, form), form)
    for number, line in lines.matching(section, form):
        if match := pattern.fullmatch(line):
            matches.append((number, match))
        else:
            message = f'this line is not of the form "{template}"'
            raise invalid(message, "correct the format's line", Location(line=number))
    return Parsed(templates.read_matches(template, matches, layout))
