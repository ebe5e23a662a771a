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
        lines.check_anchored(layout.format)
        templates.require_all_fields(layout.format.line, layout)


def write(table: Table, layout: Layout) -> bytes:
    filled = templates.fill_lines(f"{layout.format.line}\n", table, layout)
    return encode("".join(filled), layout.format.encoding)


def read(raw: bytes, layout: Layout) -> Parsed:
    form = layout.format
    template = form.line or ""
    pattern = templates.to_pattern(template, layout)
    matches = []
    sections = lines.sections(lines.split(raw, form), form)
    kept, notes = lines.chosen_rows(sections, form, list)
    for number, line in kept:
        if match := pattern.fullmatch(line):
            matches.append((number, match))
        else:
            message = f'this line is not of the form "{template}"'
            raise invalid(message, "correct the format's line", Location(line=number))
    return Parsed(templates.read_matches(template, matches, layout), notes=notes)
