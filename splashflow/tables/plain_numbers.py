"""Read the CSV file that most models write: one row of names, and then only numbers.

Such a file leaves nothing to detect, so it needs none of the searching in `formats.csv`. Anything
else is left to that module, which also reports every fault.
"""

import re
from typing import NamedTuple

import numpy as np

from splashflow.spec.sadl import Layout
from splashflow.tables import large
from splashflow.tables.columns import DTYPES
from splashflow.tables.table import Parsed

_NAME = r'(?:[A-Za-z_][\w.]*+|"[A-Za-z_][\w.]*+")'
_NUMBER = r"-?[0-9]++(?:\.[0-9]*+)?+(?:[eE][+-]?[0-9]++)?+"


class _Header(NamedTuple):
    """What a file's first line says of the rest."""

    line: str
    width: int
    columns: list[int]
    """That of each field."""
    rows: re.Pattern[str]
    is_as_written: bool
    """Whether the line is just what splashflow would write."""


def suits(layout: Layout) -> bool:
    """Return whether a layout has only numbers, and no option that bears on how they are read."""
    form = layout.format
    has_usual_marks = form.delimiter in (None, ",") and form.decimal in (None, ".")
    if form.type != "csv" or not has_usual_marks or form.header is False:
        return False
    return all(field.numeric for field in layout.attributes) and large.is_simple(layout)


class PlainNumbers:
    """Reads files of a layout that `suits`. It remembers the header, which seldom changes."""

    def __init__(self, layout: Layout) -> None:
        self._dtypes = {field.name: DTYPES[field.datatype] for field in layout.attributes}
        self._header: _Header | None = None

    def read(self, raw: bytes) -> Parsed | None:
        """Return just what `formats.csv.read` would, or None if the file is not so plain."""
        if not raw.isascii():
            return None
        line, _, body = raw.decode().partition("\n")
        if self._header is None or line != self._header.line:
            self._header = self._parse_header(line)
        header = self._header
        if header is None or not header.rows.fullmatch(body):
            return None
        cells = body.replace("\r", "").replace("\n", ",").split(",")[:-1]
        table = {}
        try:
            for (name, dtype), column in zip(self._dtypes.items(), header.columns, strict=True):
                table[name] = np.array(cells[column :: header.width], dtype=dtype)
        except (ValueError, OverflowError):  # such as an integer that is written as 3.0
            return None
        return Parsed(table, header.is_as_written)

    def _parse_header(self, line: str) -> _Header | None:
        if not re.fullmatch(rf"{_NAME}(?:,{_NAME})*+\r?", line):
            return None
        names = line.removesuffix("\r").replace('"', "").split(",")
        if any(names.count(name) != 1 for name in self._dtypes):
            return None
        ending = r"\r\n" if line.endswith("\r") else r"\n"
        rows = re.compile(rf"(?:{_NUMBER}(?:,{_NUMBER}){{{len(names) - 1}}}{ending})++")
        columns = list(map(names.index, self._dtypes))
        return _Header(line, len(names), columns, rows, line == ",".join(self._dtypes))
