"""Guess at the longest table in a text file or a workbook."""

import dataclasses
import io
import re
import warnings
from collections.abc import Iterator

from splashflow.spec.sadl import Format, Layout
from splashflow.tables import grid, lines
from splashflow.tables.formats import csv, whitespace
from splashflow.tables.inference import blocks, line_options, table_fields
from splashflow.tables.inference.blocks import Block, Candidate, Row
from splashflow.tables.inference.guess import Guess

_DELIMITERS = {"\t": "tab", ";": ";", "|": "|", ",": None}
"""Each delimiter, and how a format states it."""
_HEAD_LINES, _TAIL_LINES = 3000, 500
"""How much of a long file is searched for tables. The whole is then read."""
_MOST_TABLES_TRIED = 4


def in_text(text: str) -> Iterator[Guess]:
    """Yield guesses at the tables in a text, the longest first."""
    texts = [line for _, line in lines.numbered(text)]
    is_whole = len(texts) <= _HEAD_LINES + _TAIL_LINES
    if not is_whole:
        texts[_HEAD_LINES:-_TAIL_LINES] = [""] * (len(texts) - _HEAD_LINES - _TAIL_LINES)
    sample = "\n".join(texts)
    candidates = []
    for delimiter, stated in _DELIMITERS.items():
        if delimiter in sample:
            split = csv.rows_of(sample, delimiter)
            rows = [Row(n, texts[n - 1], [cell.strip() for cell in cells]) for n, cells in split]
            form = Format(delimiter=stated)
            if delimiter == ";" and re.search(r"\d,\d+ *(;|$)", sample, re.MULTILINE):
                form = Format(delimiter=stated, decimal=",")
            tables = [block for block in blocks.find(rows, by_blanks=False) if block.width > 1]
            candidates += [Candidate(block, form, rows) for block in tables]
    numbered = enumerate(texts, 1)
    rows = [Row(n, line, whitespace.header_names(line)) for n, line in numbered if line.strip()]
    for block in blocks.find(rows, by_blanks=True):
        if _is_delimited(block):
            continue
        is_plain_column = all(len(row.cells) == 1 and not row.is_comment for row in rows)
        form = Format() if is_plain_column else Format(type="whitespace")
        candidates.append(Candidate(block, form, rows))
    return _guesses(candidates, is_whole)


def _is_delimited(block: Block) -> bool:
    """Return whether rows that were split at blanks have a delimiter. 1,5 under x,y is two cells."""
    if block.header and block.width == 1 and re.search("[,;|]", block.header.text):
        return True
    return all(
        any(
            kind == "text" and re.search("[,;|]", cell)
            for cell, kind in zip(row.cells, row.kinds, strict=True)
        )
        for row in block.rows
    )


def in_workbook(raw: bytes) -> Iterator[Guess]:
    """Yield guesses at the tables in a workbook's sheets, the longest first."""
    try:
        import openpyxl

        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(raw), data_only=True)
    except Exception:  # a zip archive of another kind fails in many ways
        return iter(())
    candidates = []
    for sheet in book.worksheets:
        rows = []
        for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
            cells = [grid.as_cell(value, Layout()).strip() for value in values]
            if any(cells):
                rows.append(Row(number, ",".join(cells), cells))
        form = Format(type="xlsx", sheet=sheet.title if len(book.worksheets) > 1 else None)
        candidates += [Candidate(block, form, rows) for block in blocks.find(rows, False)]
    return _guesses(candidates, is_whole=True)


def _guesses(candidates: list[Candidate], is_whole: bool) -> Iterator[Guess]:
    candidates = [candidate for candidate in candidates if _stands_alone(candidate)]
    candidates.sort(key=lambda candidate: candidate.size, reverse=True)
    for candidate in candidates[:_MOST_TABLES_TRIED]:
        base = table_fields.guess_of(candidate)
        if base is None:
            continue
        base.row_count = len(candidate.block.rows) if is_whole else None
        base.doubts += _doubts_on_other_tables(candidate, candidates)
        for options, doubts in line_options.alternatives(candidate, base.form):
            form = base.form.model_copy(update=options)
            yield dataclasses.replace(base, form=form, doubts=base.doubts + doubts)


def _stands_alone(candidate: Candidate) -> bool:
    """Return whether a block is a table. One row with no header is so only at the file's end."""
    block = candidate.block
    if block.header or len(block.rows) > 1:
        return True
    return block.rows[0] is next(row for row in reversed(candidate.rows) if not row.is_comment)


def _doubts_on_other_tables(chosen: Candidate, candidates: list[Candidate]) -> list[str]:
    """Return a doubt that names the longest table that the chosen one leaves out, if there is any."""
    for other in candidates:
        is_same_sheet = other.form.sheet == chosen.form.sheet
        is_inside = is_same_sheet and set(other.lines) <= set(chosen.lines)
        is_regular = other.block.header or not other.block.is_ragged
        is_split_off = other.block.header and other.block.width == chosen.block.width
        if is_regular and not is_inside and (len(other.block.rows) > 1 or is_split_off):
            where = f' of the sheet "{other.form.sheet}"' if other.form.sheet else ""
            return [
                f"which table: lines {other.lines[0]} to {other.lines[-1]}{where} seem to be one too, "
                f"and only lines {chosen.lines[0]} to {chosen.lines[-1]} are read"
            ]
    return []
