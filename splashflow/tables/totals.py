"""Recognise a row of sums under a table, which would double every total if it were read."""

import re
from collections.abc import Sequence

import numpy as np

from splashflow.errors import Location, invalid
from splashflow.tables.columns import Column
from splashflow.tables.grid import TOTAL, Row
from splashflow.tables.table import Table

LAST_ROWS = 3
"""How many rows at the end of a table are looked at."""
_SUBTOTAL = re.compile(r"\s*(sub[ -]?)?total", re.IGNORECASE)
_RELATIVE_TOLERANCE = 1e-3
_LARGEST_SHARE_OF_ROUNDING = 0.25
_POWERS_OF_TEN = range(9, -10, -1)


def refuse_totals(table: Table, body: Sequence[Row]) -> None:
    """Refuse one of the last rows if it is labelled as a total, and is one."""
    for index in range(max(len(body) - LAST_ROWS, 1), len(body)):
        line, cells = body[index]
        # A word that every row has, such as a group named ALL, marks none of them.
        label = _label([cell for cell in cells if not all(cell in row for _, row in body)])
        if label is None:
            continue
        # A total may count the subtotals above it, but seldom does.
        items = [row for row in range(index) if not any(map(_SUBTOTAL.match, body[row][1]))]
        choices = (slice(index + 1), [*items, index])
        if any(_ends_in_sum(column[rows]) for column in table.values() for rows in choices):
            pattern = label if len(items) == index else f"(?i)total|{label}"
            remedy = f'leave it out with ignore="{pattern}" on <format>, or keep it with match="."'
            raise invalid("this row is the sum of those above", remedy, Location(line=line))


def refuse_labelled(unreadable: Sequence[Row]) -> None:
    """Name the cause if a row cannot be read because it has a label, such as Total, for its date."""
    for line, cells in unreadable:
        if label := _label(cells[:1]):
            remedy = f'leave it out with ignore="{label}" on <format>'
            raise invalid(
                f'this row is labelled "{label}", and cannot be read', remedy, Location(line=line)
            )


def _label(cells: Sequence[str]) -> str | None:
    return next((cell.strip() for cell in cells if TOTAL.fullmatch(cell)), None)


def _ends_in_sum(column: Column) -> bool:
    """Return whether the last value is the sum of the others, if all may have been rounded."""
    if column.dtype.kind not in "if" or column[-1] == 0 or not np.isfinite(column[-1]):
        return False
    parts, total = column[:-1].astype(float), float(column[-1])
    parts = parts[np.isfinite(parts)]
    total_step = min(_step(np.array([total])), 1)
    rounding = (len(parts) * _step(parts) + total_step) / 2
    tolerance = min(rounding, _LARGEST_SHARE_OF_ROUNDING * abs(total))
    with np.errstate(over="ignore"):
        return bool(abs(parts.sum() - total) <= max(tolerance, _RELATIVE_TOLERANCE * abs(total)))


def _step(values: Column) -> float:
    """Return the largest power of ten to which the values may have been rounded."""
    with np.errstate(over="ignore", invalid="ignore"):
        for power in _POWERS_OF_TEN:
            multiples = values / 10.0**power
            if np.allclose(multiples, np.round(multiples), rtol=1e-12, atol=0):
                return 10.0**power
    return 0
