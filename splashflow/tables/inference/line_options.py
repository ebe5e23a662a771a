"""Propose the options, such as `after` and `until`, that pick a table's lines out of its file."""

import itertools
import re
from collections.abc import Iterator
from typing import Any

from splashflow.spec.sadl import Format
from splashflow.tables.inference import blocks
from splashflow.tables.inference.blocks import Block, Candidate, Row

_RULED_LINE = r"^[\s|+,;:]*[-=]{2}[-=\s|+,;:]*$"
_MOST_STRAY_PATTERNS = 5
_QUOTED_CHARACTERS = 40


def alternatives(candidate: Candidate, form: Format) -> Iterator[tuple[dict[str, Any], list[str]]]:
    """Yield sets of options that may pick out a block's lines, with their doubts.

    Those come first that would also fit a file with more lines or other numbers.
    """
    block = candidate.block
    doubts = []
    if block.repeats > 1:
        doubts.append(
            f'which table: it comes {block.repeats} times and all are read, unless occurrence is "first" or "last"'
        )
    choices = (_starts(candidate, form), _ends(candidate), _stray_options(block))
    for choice in itertools.product(*choices):
        options = {key: value for part, _ in choice for key, value in part.items()}
        yield options, doubts + [doubt for _, doubt in choice if doubt]


_Choices = list[tuple[dict[str, Any], str]]
"""Alternative options of a format, each with the doubt that it raises, if any."""


def _starts(candidate: Candidate, form: Format) -> _Choices:
    block = candidate.block
    by_name = block.header and form.header is not False
    first = block.header if block.header and by_name else block.rows[0]
    above = [row for row in candidate.rows if row.line < first.line]
    if not above:
        return [({}, "")]
    choices: _Choices = [({}, "")] if by_name else []
    marks = [blocks.COMMENT.match(row.text) for row in above]
    if not block.header and all(marks):
        starts = sorted({re.escape(mark[1]) for mark in marks if mark})
        choices.append(({"ignore": rf"^\s*({'|'.join(starts)})"}, ""))
    anchor = block.header if block.header and not by_name else above[-1]
    if pattern := _start_pattern(anchor):
        rows_between = [row for row in above if row.line > anchor.line]
        skip = rows_between[-1].line - anchor.line if rows_between else 0
        choices.append(({"after": pattern, "skip": skip}, ""))
    doubt = f"where the table starts: it is always taken to be line {first.line}"
    return [*choices, ({"skip": first.line - 1}, doubt)]


def _ends(candidate: Candidate) -> _Choices:
    block = candidate.block
    last = max(row.line for row in (block.rows[-1], *block.strays))
    below = [row for row in candidate.rows if row.line > last]
    # A ruled line cannot mark the end if there is one under the header too.
    unruled = [row for row in below if not blocks.RULED.fullmatch(row.text)]
    choices = _ends_before(below[0] if below else None, last, block)
    if below[:1] != unruled[:1]:
        choices += _ends_before(unruled[0] if unruled else None, last, block)
    return choices


def _ends_before(following: Row | None, last: int, block: Block) -> _Choices:
    if following is None:
        return [({}, "")]
    doubt = f"where the table ends: it was taken to stop before {_quoted(following)}"
    patterns = [_start_pattern(following)]
    if following.line > last + 1:
        patterns.append(r"^\s*$")
    patterns.append(rf"^\s*{_literal(following.text.strip())}\s*$")
    every = {"occurrence": "all"} if block.repeats > 1 else {}
    return [({"until": pattern, **every}, doubt) for pattern in patterns if pattern]


def _stray_options(block: Block) -> _Choices:
    if not block.strays:
        return [({}, ""), ({"ignore": _RULED_LINE}, "")]
    patterns = dict.fromkeys(map(_start_pattern, block.strays))
    doubt = f"the lines that are left out of the table, such as {_quoted(block.strays[0])}"
    # The readers pass over comments and page titles by themselves.
    choices: _Choices = [({}, "" if block.repeats > 1 else doubt)]
    if block.repeats > 1 and (pattern := _start_pattern(block.strays[0])):
        choices.append(({"until": pattern, "occurrence": "all"}, ""))
    if all(patterns) and len(patterns) <= _MOST_STRAY_PATTERNS:
        choices.append(({"ignore": "|".join(map(str, patterns))}, doubt))
    if 0 in block.value_columns:
        choices.append(({"match": r'^\s*"?[+-]?\.?\d'}, doubt))
    return choices


def _start_pattern(row: Row) -> str | None:
    """Return a pattern for lines that begin as this one does, up to its first digit."""
    if mark := re.match(r"\s*(#|!|//)\s*(?=$|.*\d)", row.text):
        return rf"^\s*{mark[1]}"
    words = re.split(r"[+-]?\.?\d", row.text.strip())[0].split()[:3]
    start = _literal(" ".join(words))
    return rf"^\s*{start}" if re.search(r"[^\W\d]", " ".join(words)) else None


def _literal(text: str) -> str:
    return r"\s+".join(map(re.escape, text.split()))


def _quoted(row: Row) -> str:
    return f'line {row.line}, "{row.text.strip()[:_QUOTED_CHARACTERS]}"'
