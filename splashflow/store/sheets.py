"""Writes the CSV files that people open in spreadsheets."""

import csv
import functools
import io
from collections.abc import Iterable, Sequence


def sheet(header: Sequence[str], rows: Iterable[Sequence[object]]) -> bytes:
    """Return the content of a CSV file in UTF-8."""
    content = io.BytesIO()
    text = io.TextIOWrapper(content, "utf-8", "replace", newline="")
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_cell, header))
    writer.writerows(map(_cell, row) for row in rows)
    text.flush()
    return content.getvalue()


def _cell(value: object) -> object:
    """Return a value as a cell. NaN is left empty, and text is never run as a formula."""
    if type(value) is int:  # A short cut for a common case. It must not catch bool.
        return value
    if type(value) is float and value == value:
        return value
    if isinstance(value, str):
        return f"'{value}" if _is_formula(value) else value
    if isinstance(value, bool):
        return str(value).lower()
    is_nan = value != value
    return "" if is_nan else value


@functools.lru_cache(maxsize=256)
def _is_formula(text: str) -> bool:
    """Return whether a spreadsheet would run the text as a formula. A signed number is safe."""
    if not text.lstrip().startswith(("=", "+", "-", "@")):
        return False
    try:
        float(text)
    except ValueError:
        return True
    return False
