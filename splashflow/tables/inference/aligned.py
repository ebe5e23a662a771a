"""Find the fields of a table whose numbers are right-aligned, where blanks alone do not part them.

Some cells may be empty, some headings may touch, and some columns may have no heading.
"""

import re

from splashflow.spec.sadl import Attribute
from splashflow.tables.inference.blocks import Block
from splashflow.tables.inference.words import kind_of, unique_name


def fields_and_spans(block: Block) -> tuple[list[Attribute], list[slice]]:
    """Return a field for each column, and its range of characters. Both are empty on a failure."""
    header = block.header.text if block.header else ""
    header = re.sub(r"^\s*[#%!@]", lambda mark: " " * len(mark[0]), header)
    filled = _filled_ranges(block)
    ends = [stop for _, stop in filled]
    for heading in re.finditer(r"\S+", header):
        if not any(start < heading.end() and heading.start() < stop for start, stop in filled):
            ends.append(heading.end())  # the column is empty, or this is a heading's first word
    fields: list[Attribute] = []
    spans, start = [], 0
    for number, end in enumerate(sorted(ends), 1):
        span, start = slice(start, end), end
        cells = [row.text[span] for row in block.rows]
        has_values = any(kind_of(cell.strip()) == "value" for cell in cells)
        if has_values and not _is_right_aligned(cells):
            return [], []
        name = header[span].strip()
        if name or has_values:
            name = unique_name(name or f"column{number}", [field.name for field in fields])
            columns = f"{span.start + 1}-{span.stop}"
            fields.append(Attribute(name=name, datatype="string", columns=columns))
            spans.append(span)
    return fields, spans


def names_above(block: Block) -> list[str]:
    """Return a name for each column of a block in which no cell is empty.

    Each word of the header goes to the column that it overlaps most, or else lies nearest to.
    """
    assert block.header is not None
    spans = [[match.span() for match in re.finditer(r"\S+", row.text)] for row in block.rows]
    columns = [
        (min(start for start, _ in cells), max(stop for _, stop in cells))
        for cells in zip(*spans, strict=False)
    ]
    words: list[list[str]] = [[] for _ in columns]
    for word in re.finditer(r"[^\s#%!@*|]\S*", block.header.text):
        overlaps = [min(stop, word.end()) - max(start, word.start()) for start, stop in columns]
        words[overlaps.index(max(overlaps))].append(word[0])
    return [" ".join(names) or f"column{number}" for number, names in enumerate(words, 1)]


def _filled_ranges(block: Block) -> list[tuple[int, int]]:
    """Return the ranges of characters in which some row has something."""
    length = max(len(row.text) for row in block.rows)
    columns = zip(*(row.text.ljust(length) for row in block.rows), strict=True)
    outline = "".join(" " if set(characters) == {" "} else "x" for characters in columns)
    return [match.span() for match in re.finditer("x+", outline)]


def _is_right_aligned(cells: list[str]) -> bool:
    values = [cell for cell in cells if kind_of(cell.strip()) == "value"]
    has_two_words = any(len(cell.split()) > 1 for cell in cells)
    return not has_two_words and len({len(cell.rstrip(" *#")) for cell in values}) == 1
