"""The CSV files that people open in spreadsheets."""

import csv
import io
from collections.abc import Iterable, Sequence


def sheet(header: Sequence[str], rows: Iterable[Sequence[object]]) -> bytes:
    content = io.BytesIO()
    text = io.TextIOWrapper(content, "utf-8", "replace", newline="")
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_cell, header))
    writer.writerows(map(_cell, row) for row in rows)
    text.flush()
    return content.getvalue()


def _cell(value: object) -> object:
    if type(value) is int:
        return value
    if isinstance(value, str):
        return f"'{value}" if _is_formula(value) else value
    if isinstance(value, bool):
        return str(value).lower()
    return "" if value != value else value


def _is_formula(text: str) -> bool:
    if not text.lstrip().startswith(("=", "+", "-", "@")):
        return False
    try:
        float(text)
    except ValueError:
        return True
    return False
