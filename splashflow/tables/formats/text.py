"""A report in free text, from which patterns pick the values."""

import itertools
import re

from splashflow.errors import Location, invalid, located
from splashflow.spec.checks import compile_pattern
from splashflow.spec.decoding import decode_report
from splashflow.spec.sadl import Attribute, Layout
from splashflow.tables.cells import parse_column
from splashflow.tables.columns import Column
from splashflow.tables.lines import occurrence_slice
from splashflow.tables.numbers import decimal_of
from splashflow.tables.table import Parsed


def check(layout: Layout, reading: bool) -> None:
    if not layout.attributes:
        raise invalid("the text format needs attributes with patterns", "add <attributes>")
    for field in layout.attributes:
        with located(field.at):
            if field.pattern is None or compile_pattern(field.pattern).groups > 1:
                message = f'"{field.name}" needs a pattern with one group around its value'
                raise invalid(message, r'write one such as pattern="Total:\s+(\S+)"')
            _occurrence(field)
            if field.default is not None:
                parse_column([field.default], field)


def read(raw: bytes, layout: Layout) -> Parsed:
    text = re.sub(r"\r\n?", "\n", decode_report(raw, layout.format.encoding))
    return Parsed({field.name: _pick(text, field, layout) for field in layout.attributes})


def _pick(text: str, field: Attribute, layout: Layout) -> Column:
    """Return the values that a field's pattern finds in the report."""
    pattern = compile_pattern(field.pattern or "")
    start = _search_start(text, field.after)
    matches = []
    if start is not None:
        matches = list(pattern.finditer(text, start))[_occurrence(field)]
    if not matches and field.default is not None:
        return parse_column([field.default], field)[0]
    if not matches:
        sought = field.pattern if start is not None else field.after
        raise invalid(
            f'found no "{field.name}": nothing matches "{sought}"',
            'correct the pattern, or give default="..." if it may be absent',
        )
    # The value is the pattern's only group, or the whole match if it has none.
    cells = [match[pattern.groups] or "" for match in matches]
    lines = [text.count("\n", 0, matches[0].start()) + 1]
    for previous, match in itertools.pairwise(matches):
        lines.append(lines[-1] + text.count("\n", previous.start(), match.start()))
    if field.occurrence is None and len(set(cells)) > 1:
        raise invalid(
            f'the pattern of "{field.name}" matches {len(cells)} times, with different values',
            'choose with occurrence="first", "last" or a number, or with after="..."',
            Location(line=lines[1]),
        )
    if not field.occurrence:
        cells = cells[:1]
    decimal = decimal_of(cells, field, layout.format)
    return parse_column(cells, field, decimal, lines)[0]


def _search_start(text: str, after: str | None) -> int | None:
    """Return the offset just past `after`, which is plain text or a pattern. None if it is
    absent.
    """
    if after is None:
        return 0
    if after in text:
        return text.index(after) + len(after)
    try:
        match = re.search(after, text, re.MULTILINE)
    except re.error:
        return None
    return match.end() if match else None


def _occurrence(field: Attribute) -> slice:
    """Return the slice of a pattern's matches that the field's `occurrence` chooses."""
    return occurrence_slice(field.occurrence or ("first" if field.after else "all"))
