"""Infer the layout of a sample file.

A `Guess` proposes a format and fields of text. It comes from `text_tables` for the longest table
among lines or cells, from `documents` for JSON and its like, or from `reports` for labelled numbers.
The first guess by which the file can be read stands. `datatypes` then gives its fields their types,
and `times` finds its time axis. Files of `arrays` say all that themselves.

Whatever was assumed, and could be wrong, is added to a list of *doubts* for the user to check.
"""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from splashflow.errors import InputError
from splashflow.spec.decoding import decode_report, read_bytes
from splashflow.spec.sadl import Data, Layout
from splashflow.tables import files
from splashflow.tables.inference import arrays, datatypes, documents, reports, text_tables, times
from splashflow.tables.inference.guess import Guess
from splashflow.tables.table import Table

_PARQUET_START = b"PAR1"
_ZIP_START = b"PK\x03\x04"  # an xlsx workbook is a zip archive


def infer(path: Path, doubts: list[str] | None = None) -> tuple[Layout, Table] | None:
    """Return a file's layout and its table, or None if it is neither a table nor a report."""
    doubts = [] if doubts is None else doubts
    raw = read_bytes(path)
    if kind := arrays.format_of(raw):
        return arrays.infer(path, raw, kind, doubts)
    for guess in _guesses(raw, path.suffix.lower()):
        with contextlib.suppress(InputError):
            inferred = _read_by_guess(path, guess)
            doubts += guess.doubts
            return inferred
    return None


def infer_report(path: Path, doubts: list[str]) -> tuple[Layout, Table] | None:
    """Return the labelled numbers in a text file, whether or not it also has a table."""
    guess = reports.guess(read_bytes(path))
    try:
        inferred = _read_by_guess(path, guess)
    except InputError:
        return None
    doubts += guess.doubts
    return inferred


def _guesses(raw: bytes, suffix: str) -> Iterator[Guess]:
    """Yield the guesses that are worth trying on a file, the likeliest first."""
    if raw.startswith(_PARQUET_START):
        yield from documents.guesses(raw, "parquet")
        return
    if raw.startswith(_ZIP_START):
        yield from text_tables.in_workbook(raw)
        return
    text = decode_report(raw, None)
    if "\0" in text and not text.replace("\0", "").replace("\n", "").isprintable():
        return
    if kind := documents.format_of(text, suffix):
        yield from documents.guesses(raw, kind)
    yield from text_tables.in_text(text)
    report = reports.guess(raw)
    report.doubts += reports.doubts_on_unlabelled(text)
    yield report


def _read_by_guess(path: Path, guess: Guess) -> tuple[Layout, Table]:
    """Add types and a time axis to a guess, and read the file. Raises InputError if it is wrong."""
    if not guess.fields:
        raise InputError
    data = Data(format=guess.form)
    texts = files.read_table(path, Layout(data=data, attributes=tuple(guess.fields))).table
    cells = {name: column.tolist() for name, column in texts.items()}
    if not guess.agrees_with(cells):
        raise InputError
    fields = datatypes.typed_fields(guess, cells)
    return times.with_time(path, Layout(data=data, attributes=fields), cells, guess)
