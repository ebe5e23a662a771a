"""Which lines of a text file belong to its table."""

import re

from splashflow.errors import invalid
from splashflow.spec.checks import compile_pattern
from splashflow.spec.decoding import decode_report
from splashflow.spec.sadl import Format

Line = tuple[int, str]

_RULE = re.compile(r"[\s|+]*([-=_]{3,}[\s|+]*)+")


def check_patterns(form: Format) -> None:
    for pattern in (form.match, form.ignore):
        compile_pattern(pattern or "")


def split(raw: bytes, form: Format) -> list[Line]:
    text = decode_report(raw, form.encoding)
    if not text.strip() and not form.may_be_empty:
        raise invalid("the file is empty", 'set may_be_empty="true" if the table may have no rows')
    return numbered(text)


def numbered(text: str) -> list[Line]:
    """A form feed, with which old programs start a page, is no part of a line."""
    return list(enumerate(re.split(r"\r\n|\r|\n", text.replace("\f", "")), 1))


def section(lines: list[Line], form: Format) -> list[Line]:
    """The lines from `after` up to `until`, less those that are skipped or ignored."""
    if form.after is not None:
        start = next((i for i, (_, line) in enumerate(lines) if has(line, form.after)), None)
        if start is None:
            raise invalid(f'no line has "{form.after}"', "correct after= on <format>")
        lines = lines[start + 1 :]
    lines = lines[form.skip :]
    if form.until is not None:
        first = next((i for i, (_, line) in enumerate(lines) if line.strip()), 0)
        end = next((i for i in range(first, len(lines)) if has(lines[i][1], form.until)), None)
        if end is None:
            remedy = "the file may be cut short; if not, correct until= on <format>"
            raise invalid(f'no line has "{form.until}"', remedy)
        lines = lines[:end]
    return [line for line in lines if form.ignore is None or not re.search(form.ignore, line[1])]


def has(line: str, anchor: str) -> bool:
    """An anchor is plain text, or else a regular expression."""
    try:
        return anchor in line or bool(re.search(anchor, line))
    except re.error:
        return False


def matching(lines: list[Line], form: Format) -> list[Line]:
    """The rows: not blank, no ruled line, and as `match` asks."""
    lines = [line for line in lines if line[1].strip() and not _RULE.fullmatch(line[1])]
    kept = [line for line in lines if form.match is None or re.search(form.match, line[1])]
    if lines and not kept and not form.may_be_empty:
        remedy = 'correct it, or set may_be_empty="true" if the table may have no rows'
        raise invalid(f'no line matches "{form.match}"', remedy)
    return kept


def without_page_heads(lines: list[Line], header: int) -> list[Line]:
    """The lines below the header, less its repeats and those of the titles above it."""

    def shape(line: str) -> str:
        return re.sub(r"(?i)(page\W*)\d+", r"\1", " ".join(line.split()))

    above = [line for number, line in lines if number <= header and re.search("[A-Za-z]", line)]
    titles, kept = set(map(shape, above)), list[Line]()
    for number, line in (entry for entry in lines if entry[0] > header):
        if not above or shape(line) != shape(above[-1]):
            kept.append((number, line))
            continue
        while kept and (shape(kept[-1][1]) in titles or _RULE.fullmatch(kept[-1][1] or "---")):
            kept.pop()
    return kept
