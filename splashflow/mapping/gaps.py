"""Merge repeated stamps and fill gaps, as the rules say, before a series is aligned."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from splashflow.errors import invalid
from splashflow.mapping.angles import mean_direction
from splashflow.mapping.fields import FieldMap
from splashflow.tables.series import Clock, Floats, gap_error, repeated_stamp_error
from splashflow.tables.table import Column, Table

_MAX_TICKS = 100_000_000


def clean_series(
    clock: Clock,
    stamps: Column,
    values: Table,
    fields: Sequence[FieldMap],
    gaps: str,
    duplicates: str,
    notes: Counter[str],
) -> tuple[Floats, Table]:
    """Return the positions and values of series, with no stamp repeated and no tick absent.

    Each array in `values` has a row for each series, and all series have the same sorted stamps.
    `gaps` and `duplicates` are the policies. `notes` are counted for a single series.
    """
    positions = clock.positions(stamps)
    steps = positions if clock.tick is None else clock.steps(positions)
    strides = np.diff(steps)
    if not strides.all():
        if duplicates == "error":
            raise repeated_stamp_error(clock, positions[strides.argmin()])
        starts = np.flatnonzero(np.concatenate([[True], strides != 0]))
        merged_count = len(steps) - len(starts)
        if duplicates == "jump":  # `with_jumps` puts the values from before the jumps back.
            notes["repeated stamps were taken as jumps"] += merged_count
            duplicates = "last"
        else:
            notes[f"rows with a repeated stamp were combined by {duplicates}"] += merged_count
        values = {
            field.source: _merge_duplicates(field, values[field.source], starts, duplicates)
            for field in fields
        }
        positions, steps = positions[starts], steps[starts]
    if clock.tick is None:
        return positions, values

    tick_count = int(steps[-1]) + 1
    if tick_count > len(steps):
        if gaps == "error" or tick_count > _MAX_TICKS:
            before_gap = (np.diff(steps) > 1).argmax()
            raise gap_error(clock, positions[before_gap], positions[before_gap + 1])
        notes[f"absent ticks were taken as {gaps}"] += tick_count - len(steps)
        latest_row = np.searchsorted(steps, np.arange(tick_count), side="right") - 1
        absent = steps[latest_row] != np.arange(tick_count)
        values = {
            name: _fill_gaps(column[:, latest_row], absent, gaps) for name, column in values.items()
        }
    grid = clock.grid(positions[0], np.arange(tick_count))
    if clock.names_periods or clock.stamps_middle:
        # Such a stamp may lie anywhere in its period, and an instant stays at its stamp.
        present = steps.astype(np.intp)
        on_grid = grid[present]
        grid[present] = np.where(clock.are_apart(positions, on_grid), positions, on_grid)
    return grid, values


def with_jumps(stamps: Column, values: Table, positions: Floats) -> tuple[Floats, Table]:
    """Return positions and values in which the first row of each jump lies just before its last.

    `positions` has each of the sorted `stamps` once.
    """
    _, firsts, counts = np.unique(stamps, return_index=True, return_counts=True)
    jumps = np.flatnonzero(counts > 1)
    rows = np.insert(firsts + counts - 1, jumps, firsts[jumps])
    positions = np.insert(positions, jumps, np.nextafter(positions[jumps], -np.inf))
    return positions, {name: column[:, rows] for name, column in values.items()}


def warn_of_jumps(
    stamps: Column, values: Table, fields: Sequence[FieldMap], notes: Counter[str]
) -> None:
    """Warn of rows at one time that differ, where a line is then drawn to the merged value."""
    repeats = np.flatnonzero(stamps[1:] == stamps[:-1])
    for field in fields:
        if field.method != "linear" or field.source_covers_tick:
            continue
        column = values[field.source]
        if count := int(
            np.sum(np.abs(column[:, repeats + 1] - column[:, repeats].astype(float)) > 0)
        ):
            note = (
                f'"{field.source}" differs in rows at one time: if it jumps, use duplicates="jump"'
            )
            notes[note] += count


def aggregate_groups(values: Column, starts: NDArray[np.intp], method: str) -> Column:
    """Reduce each group of neighbouring values to one, in each row. Groups begin at `starts`."""
    counts = np.diff(starts, append=values.shape[1])
    if method == "first":
        return values[:, starts]
    if method == "last":
        return values[:, starts + counts - 1]
    combine = {"min": np.minimum, "max": np.maximum}.get(method, np.add)
    result = combine.reduceat(values, starts, axis=1)
    return result / counts if method == "mean" else result


def _merge_duplicates(
    field: FieldMap, column: Column, starts: NDArray[np.intp], method: str
) -> Column:
    """Return one value for each stamp. Values that `method` cannot combine must be equal."""
    if field.circle and method == "mean":
        return mean_direction(
            column, field.circle, lambda part: aggregate_groups(part, starts, method)
        )
    if column.dtype.kind in "iuf" or method in ("first", "last"):
        return aggregate_groups(column, starts, method)
    first_values = column[:, starts]
    counts = np.diff(starts, append=column.shape[1])
    if (np.repeat(first_values, counts, axis=1) != column).any():
        message = f'rows with one stamp differ in "{field.source}", which has no {method}'
        raise invalid(message, 'use duplicates="first" or "last" on the link')
    return first_values


def _fill_gaps(column: Column, absent: NDArray[np.bool_], gaps: str) -> Column:
    """Put zero or NaN at the absent ticks. A field that is no number keeps its previous value."""
    if column.dtype.kind not in "iuf":
        return column
    return np.where(absent, 0 if gaps == "zero" else np.nan, column)
