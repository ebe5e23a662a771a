"""Resample angles and counters, which plain arithmetic gets wrong, and warn of undeclared ones."""

from collections import Counter
from dataclasses import replace

import numpy as np

from splashflow.errors import invalid
from splashflow.mapping.angles import Circle, mean_direction
from splashflow.mapping.fields import FieldMap
from splashflow.mapping.resampling import Grids, resample
from splashflow.tables.table import Column, Table

_PICKS_A_VALUE = ("previous", "nearest", "first", "last")


def resample_quantity(
    values: Column, field: FieldMap, grids: Grids, keys: Table, notes: Counter[str]
) -> Column:
    """Return a field's values on the target's grid, as `resample` does for plain numbers."""
    if field.given == "cumulative":
        grids = _at_ends_of_periods(grids)
        if field.resets or field.rollover:
            values = np.array([_running_total(series, field, grids, notes) for series in values])
        else:
            _warn_of_resets(values, field, notes)
    if field.circle:
        return _resample_angles(values, field.circle, field, grids, keys, notes)
    if field.likely_cycle and field.method not in _PICKS_A_VALUE:
        _warn_of_angles(values, field.likely_cycle, field, notes)
    return resample(values, field, grids, keys, notes)


def _at_ends_of_periods(grids: Grids) -> Grids:
    """Return the grids of a running total, which for a named period is the amount at its end."""
    if grids.source.names_periods:
        grids = replace(grids, positions=grids.source_edges[1:])
    if grids.target.names_periods:
        grids = replace(grids, stamps=grids.covered_edges[1:])
    return grids


def _running_total(readings: Column, field: FieldMap, grids: Grids, notes: Counter[str]) -> Column:
    """Return what one series of a counter would read if it never started again."""
    total = readings.astype(float)
    known = ~np.isnan(total)
    values = total[known]
    restarts = np.diff(values) < 0
    if field.resets in ("day", "month", "year"):
        restarts = _with_calendar_resets(restarts, known, field, grids)
    lost = np.where(restarts, field.rollover or values[:-1], 0)
    total[known] = values + np.concatenate([[0], np.cumsum(lost)])[: len(values)]
    if restarts.any():
        notes[f'restarts of the counter "{field.source}" were undone'] += int(restarts.sum())
    return total


def _with_calendar_resets(falls: Column, known: Column, field: FieldMap, grids: Grids) -> Column:
    """Return the steps in which a counter falls, or passes into a new day, month or year.

    A reading on the stroke of midnight is the old day's last, unless it has already fallen.
    """
    clock, positions = grids.source, grids.positions[known]
    if grids.source_has_labels and not clock.names_periods:
        positions = (
            positions + 1
        )  # A date's reading belongs to that day, and not to the one before.
    starts = clock.calendar_starts(positions, field.resets or "")
    on_the_stroke = starts == positions
    has_fallen = np.concatenate([[False], falls])[: len(positions)]
    is_old = on_the_stroke & ~has_fallen
    starts = np.where(is_old, clock.calendar_starts(positions - 1, field.resets or ""), starts)
    # A whole period with no reading has an amount that nothing shows.
    skipped = np.flatnonzero(
        clock.calendar_starts(starts[1:] - 1, field.resets or "") > starts[:-1]
    )
    if len(skipped):
        message = (
            f'"{field.source}" resets each {field.resets}, and has no reading in the '
            f"{field.resets} before {clock.show(starts[skipped[0] + 1])}"
        )
        raise invalid(message, 'add one, or declare resets="fall" to count only what was read')
    restarts: Column = falls | (np.diff(starts) > 0)
    return restarts


def _warn_of_resets(values: Column, field: FieldMap, notes: Counter[str]) -> None:
    """Warn of a running total that falls to less than half, as a counter does when it resets."""
    count = 0
    for series in values[(np.diff(values) < 0).any(axis=1) | np.isnan(values).any(axis=1)]:
        known = series[~np.isnan(series)]
        if (known >= 0).all():
            count += int(np.sum(known[1:] < known[:-1] / 2))
    if count:
        note = f'"{field.source}" is cumulative, and falls sharply'
        notes[f'{note}: if the counter resets, give its attribute resets="fall"'] += count


def _resample_angles(
    values: Column, circle: Circle, field: FieldMap, grids: Grids, keys: Table, notes: Counter[str]
) -> Column:
    """Interpolate angles the short way round, and average them as unit vectors."""
    if field.method in _PICKS_A_VALUE or not (field.covers_tick or field.method == "mean"):
        return circle.wrap(resample(circle.unwrap(values), field, grids, keys, notes))
    notes_of_parts: list[Counter[str]] = []

    def mean(part: Column) -> Column:
        notes_of_parts.append(Counter())
        return resample(part, field, grids, keys, notes_of_parts[-1])

    directions = mean_direction(values, circle, mean)
    notes.update(notes_of_parts[0])
    cancelled = np.isnan(directions) & ~np.isnan(mean(values))
    if cancelled.any():
        note = f'means of "{field.source}" are missing, as its directions cancel out'
        notes[note] += int(cancelled.sum())
    return directions


def _warn_of_angles(values: Column, cycle: float, field: FieldMap, notes: Counter[str]) -> None:
    """Warn of values that look like an angle's, where a step goes more than half way round."""
    if (np.abs(values) > cycle).any():
        return
    if count := int(np.sum(np.abs(np.diff(values)) > cycle / 2)):
        note = f'"{field.source}" steps by over half a turn, and was taken the long way round'
        notes[f'{note}: if it is a direction, give its attribute cycle="{cycle:.16g}"'] += count
