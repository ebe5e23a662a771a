"""Repeated stamps and gaps, mended as the rules say, before a series is aligned."""

from collections import Counter

import numpy as np
from numpy.typing import NDArray

from splashflow.errors import invalid
from splashflow.tables.series import Clock, Floats, gap, repeated
from splashflow.tables.table import Column, Table

_MOST_TICKS = 100_000_000


def mended(
    clock: Clock, stamps: Column, values: Table, gaps: str, duplicates: str, notes: Counter[str]
) -> tuple[Floats, Table]:
    """Each column has a row for each series. `notes` are counted for one series."""
    positions = clock.positions(stamps)
    steps = positions if clock.tick is None else clock.steps(positions)
    strides = np.diff(steps)
    if not strides.all():
        if duplicates == "error":
            raise repeated(clock, positions[strides.argmin()])
        firsts = np.flatnonzero(np.r_[True, strides != 0])
        notes[f"rows with a repeated stamp were combined by {duplicates}"] += len(steps) - len(
            firsts
        )
        values = {
            name: _merged(name, column, firsts, duplicates) for name, column in values.items()
        }
        positions, steps = positions[firsts], steps[firsts]
    if clock.tick is None:
        return positions, values
    count = int(steps[-1]) + 1
    if count > len(steps):
        if gaps == "error" or count > _MOST_TICKS:
            raise gap(clock, *positions[(np.diff(steps) > 1).argmax() :][:2])
        notes[f"absent ticks were taken as {gaps}"] += count - len(steps)
        latest = np.searchsorted(steps, np.arange(count), side="right") - 1
        absent = steps[latest] != np.arange(count)
        values = {name: _filled(column[:, latest], absent, gaps) for name, column in values.items()}
    return clock.grid(positions[0], np.arange(count)), values


def combined(values: Column, firsts: NDArray[np.intp], method: str) -> Column:
    """Each stretch of neighbours as one value."""
    counts = np.diff(firsts, append=values.shape[1])
    if method in ("first", "last"):
        return values[:, firsts if method == "first" else firsts + counts - 1]
    result = {"min": np.minimum, "max": np.maximum}.get(method, np.add).reduceat(
        values, firsts, axis=1
    )
    return result / counts if method == "mean" else result


def _merged(name: str, column: Column, firsts: NDArray[np.intp], method: str) -> Column:
    if column.dtype.kind in "iuf" or method in ("first", "last"):
        return combined(column, firsts, method)
    if (
        np.repeat(column[:, firsts], np.diff(firsts, append=column.shape[1]), axis=1) != column
    ).any():
        message = f'rows with one stamp differ in "{name}", which has no {method}'
        raise invalid(message, 'use duplicates="first" or "last"')
    return column[:, firsts]


def _filled(column: Column, absent: NDArray[np.bool_], gaps: str) -> Column:
    """What is no number keeps its previous value."""
    return (
        np.where(absent, 0 if gaps == "zero" else np.nan, column)
        if column.dtype.kind in "iuf"
        else column
    )
