"""Pick the lines of a text file that belong to its table."""

import re

from splashflow.errors import invalid
from splashflow.spec.checks import compile_pattern
from splashflow.spec.decoding import decode_report
from splashflow.spec.sadl import Format

Line = tuple[int, str]
"""A line's number, counted from 1, and its text."""

# A line that is only drawn, such as +-----+-----+.
_RULED_LINE = re.compile(r"[\s|+]*([-=_]{3,}[\s|+]*)+")


def check_patterns(form: Format) -> None:
    """Refuse a `match` or `ignore` that is not a regular expression."""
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


def section(lines: list[Line], form: Format) -> list[Line]:
    """Return the lines between `after` and `until`, except those that are skipped or ignored."""
    if form.after is not None:
        starts = (i for i, (_, line) in enumerate(lines) if _has_anchor(line, form.after))
        start = next(starts, None)
        if start is None:
            raise invalid(f'no line has "{form.after}"', "correct after= on <format>")
        lines = lines[start + 1 :]
    lines = lines[form.skip :]
    if form.until is not None:
        first = next((i for i, (_, line) in enumerate(lines) if line.strip()), 0)
        ends = (i for i in range(first, len(lines)) if _has_anchor(lines[i][1], form.until))
        end = next(ends, None)
        if end is None:
            remedy = "the file may be cut short; if not, correct until= on <format>"
            raise invalid(f'no line has "{form.until}"', remedy)
        lines = lines[:end]
    return [line for line in lines if form.ignore is None or not re.search(form.ignore, line[1])]


def _has_anchor(line: str, anchor: str) -> bool:
    """Return whether the line holds `anchor`, as plain text or as a regular expression."""
    try:
        return anchor in line or bool(re.search(anchor, line))
    except re.error:
        return False


def matching(lines: list[Line], form: Format) -> list[Line]:
    """Return the lines that are rows: not blank, not ruled, and fitting the format's `match`."""
    lines = [line for line in lines if line[1].strip() and not _RULED_LINE.fullmatch(line[1])]
    kept = [line for line in lines if form.match is None or re.search(form.match, line[1])]
    if lines and not kept and not form.may_be_empty:
        remedy = 'correct it, or set may_be_empty="true" if the table may have no rows'
        raise invalid(f'no line matches "{form.match}"', remedy)
    return kept


def without_page_heads(lines: list[Line], header_line: int) -> list[Line]:
    """Return the lines below the header, without the titles and header that each page repeats."""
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

    kept: list[Line] = []
    for number, line in below:
        if _comparable(line) == page_head[-1]:
            while kept and is_above_header(kept[-1][1]):
                kept.pop()
        else:
            kept.append((number, line))
    return kept


def _comparable(line: str) -> str:
    """Return a line without what differs from page to page: its spacing and its page number."""
    return re.sub(r"(?i)(page\W*)\d+", r"\1", " ".join(line.split()))
