"""Pick the lines of a text file that belong to its table, or to each of its tables."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

from splashflow.errors import invalid
from splashflow.spec.checks import compile_pattern
from splashflow.spec.decoding import decode_report
from splashflow.spec.sadl import Format

Line = tuple[int, str]
"""A line's number, counted from 1, and its text."""

T = TypeVar("T")

COMES_AGAIN = (
    "read only the first of the file's tables: "
    'choose with occurrence="first", "last" or "all" on <format>'
)
_OCCURRENCES = {"first": slice(0, 1), "last": slice(-1, None), "all": slice(None)}
# A line that is only drawn, such as +-----+-----+.
_RULED_LINE = re.compile(r"[\s|+]*([-=_]{3,}+[\s|+]*)+")


class Section(NamedTuple):
    """The lines from an `after` to an `until`, except those that are skipped or ignored."""

    lines: list[Line]
    ended: bool
    """Whether it has the `until` that the format asks for, if any."""


def check_patterns(form: Format) -> None:
    """Refuse a `match` or `ignore` that is not a regular expression, or a bad `occurrence`."""
    occurrence_slice(form.occurrence or "all")
    for pattern in (form.match, form.ignore):
        compile_pattern(pattern or "")


def split(raw: bytes, form: Format) -> list[Line]:
    """Decode a file into numbered lines. An empty file is refused, unless the format allows it."""
    text = decode_report(raw, form.encoding)
    if not text.strip() and not form.may_be_empty:
        raise invalid("the file is empty", 'set may_be_empty="true" if the table may have no rows')
    return numbered(text)


def numbered(text: str) -> list[Line]:
    """Split text into numbered lines, dropping the form feeds that old programs print."""
    return list(enumerate(re.split(r"\r\n|\r|\n", text.replace("\f", "")), 1))


def sections(lines: list[Line], form: Format) -> list[Section]:
    """Return each part of a file that may hold a table. There is at least one."""
    start = 0 if form.after is None else _find(lines, form.after, 0) + 1
    if start > len(lines):
        raise invalid(f'no line has "{form.after}"', "correct after= on <format>")
    parts: list[Section] = []
    while start <= len(lines):
        if form.after is not None or not parts:
            start += form.skip
        end = len(lines)
        if form.until is not None:
            first = next((i for i in range(start, end) if lines[i][1].strip()), start)
            end = _find(lines, form.until, first)
        ended = form.until is None or end < len(lines)
        if form.after is not None and form.occurrence is not None:
            next_anchor = _find(lines, form.after, start, end)
            ended, end = ended or next_anchor < end, next_anchor
        kept = [line for line in lines[start:end] if not _is_ignored(line[1], form)]
        parts.append(Section(kept, ended))
        start = (end if form.after is None else _find(lines, form.after, end)) + 1
    if form.occurrence is None:
        require_end(parts[0].ended, form)
    return parts


def _find(lines: list[Line], anchor: str, start: int, end: int | None = None) -> int:
    """Return the index of the first line from `start` that has the anchor, or else `end`."""
    end = len(lines) if end is None else end
    return next((i for i in range(start, end) if _has_anchor(lines[i][1], anchor)), end)


def _is_ignored(line: str, form: Format) -> bool:
    return form.ignore is not None and bool(re.search(form.ignore, line))


def require_end(ended: bool, form: Format) -> None:
    """Refuse a table that lacks its `until`."""
    if not ended:
        remedy = "the file may be cut short; if not, correct until= on <format>"
        raise invalid(f'no line has "{form.until}" to end the table', remedy)


def occurrence_slice(occurrence: str) -> slice:
    """Return the slice that first, last, all or a number chooses."""
    choice = occurrence.strip().lower()
    if choice in _OCCURRENCES:
        return _OCCURRENCES[choice]
    if not re.fullmatch(r"-?[1-9]\d*", choice):
        remedy = "use first, last, all, or a number from 1 (from -1 at the end)"
        raise invalid(f'occurrence cannot be "{choice}"', remedy)
    number = int(choice)
    if number > 0:
        return slice(number - 1, number)
    if number == -1:
        return _OCCURRENCES["last"]
    return slice(number, number + 1)


def choose(tables: list[T], form: Format) -> list[T]:
    """Return those of a file's tables that the format's `occurrence` asks for."""
    chosen = tables[occurrence_slice(form.occurrence or "all")]
    if tables and not chosen:
        message = f"the file has {len(tables)} such tables, so none is number {form.occurrence}"
        raise invalid(message, "it may be cut short; if not, correct occurrence= on <format>")
    return chosen


def check_anchored(form: Format) -> None:
    """Refuse an `occurrence` in a format whose tables only `after` and `until` can tell apart."""
    if form.occurrence is not None and form.after is None and form.until is None:
        raise invalid("nothing says where each table lies", "give <format> an after or an until")


def chosen_rows(
    parts: Sequence[Section], form: Format, body_of: Callable[[list[Line]], list[Line]]
) -> tuple[list[Line], tuple[str, ...]]:
    """Return the rows of the chosen sections, and any warning. `body_of` takes off a header."""
    tables = [(matching(body_of(part.lines), form), part.ended) for part in parts]
    notes: tuple[str, ...] = ()
    if form.occurrence is None:
        if form.after is not None and any(rows for rows, _ in tables[1:]):
            notes = (COMES_AGAIN,)
        tables = tables[:1]
    rows = []
    for table, ended in choose([table for table in tables if table[0]], form):
        require_end(ended, form)
        rows += table
    if not rows:
        refuse_no_match(any(is_row(line) for _, line in body_of(parts[0].lines)), form)
    return rows, notes


def _has_anchor(line: str, anchor: str) -> bool:
    """Return whether the line holds `anchor`, as plain text or as a regular expression."""
    try:
        return anchor in line or bool(re.search(anchor, line))
    except re.error:
        return False


def is_row(line: str) -> bool:
    """Return whether a line is neither blank nor ruled."""
    return bool(line.strip()) and not _RULED_LINE.fullmatch(line)


def matching(lines: list[Line], form: Format) -> list[Line]:
    """Return the lines that are rows: not blank, not ruled, and fitting the format's `match`."""
    lines = [line for line in lines if is_row(line[1])]
    return [line for line in lines if form.match is None or re.search(form.match, line[1])]


def refuse_no_match(has_lines: bool, form: Format) -> None:
    """Refuse a table that has no rows because `match` fits none of its lines."""
    if has_lines and form.match is not None and not form.may_be_empty:
        remedy = 'correct it, or set may_be_empty="true" if the table may have no rows'
        raise invalid(f'no line matches "{form.match}"', remedy)


def without_page_heads(
    lines: list[Line], header_line: int, keep_headers: bool = False
) -> list[Line]:
    """Return the lines below the header, without the titles and header that each page repeats.

    With `keep_headers`, each page keeps a copy of the first header.
    """
    below = [(number, line) for number, line in lines if number > header_line]
    page_head = [
        _comparable(line)
        for number, line in lines
        if number <= header_line and re.search("[A-Za-z]", line)
    ]
    if not page_head:
        return below

    def is_above_header(line: str) -> bool:
        return not line or _comparable(line) in page_head or bool(_RULED_LINE.fullmatch(line))

    header = dict(lines).get(header_line, "")
    kept: list[Line] = []
    for number, line in below:
        if _comparable(line) == page_head[-1]:
            while kept and is_above_header(kept[-1][1]):
                kept.pop()
            if keep_headers:
                kept.append((number, header))
        else:
            kept.append((number, line))
    return kept


def _comparable(line: str) -> str:
    """Return a line without what differs from page to page: its spacing and its page number."""
    return re.sub(r"(?i)(page\W*)\d+", r"\1", " ".join(line.split()))
