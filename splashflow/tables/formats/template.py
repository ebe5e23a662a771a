"""A file that is a template with its placeholders filled in. It holds one row."""

from splashflow.errors import Location, invalid
from splashflow.spec import placeholders
from splashflow.spec.decoding import decode, encode
from splashflow.spec.sadl import Layout
from splashflow.tables import templates
from splashflow.tables.table import Parsed, Table, rows


def check(layout: Layout, reading: bool) -> None:
    form = layout.format
    file = Location(form.resolve(form.uri or ""))
    placeholders.require_known(form.template or "", layout.fields, file)
    if reading:
        templates.require_all_fields(form.template or "", layout)


def write(table: Table, layout: Layout) -> bytes:
    if table and rows(table) != 1:
        message = f"a template takes one row, and this table has {rows(table)}"
        raise invalid(message, 'use <format type="rows"> for a table')
    filled = templates.fill_rows(layout.format.template or "", table, layout)
    return encode("".join(filled), layout.format.encoding)


def read(raw: bytes, layout: Layout) -> Parsed:
    template = layout.format.template or ""
    match = templates.to_pattern(template, layout).fullmatch(decode(raw)[0])
    if match is None:
        raise invalid(
            f"this file does not match the template {layout.format.uri}",
            'make the template a copy of it with placeholders, or use <format type="text">',
        )
    return Parsed(templates.read_matches(template, [(0, match)], layout))
