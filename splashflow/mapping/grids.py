"""Lay out the target's stamps and ticks for one series of the source."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from splashflow.errors import invalid
from splashflow.mapping import periods
from splashflow.mapping.fields import FieldMap
from splashflow.mapping.resampling import Grids
from splashflow.tables import calendars
from splashflow.tables.series import Clock, Floats

_MAX_ROWS = 100_000_000
_TICK_TOLERANCE = 1e-9
"""Positions that differ by no more than this share of a tick count as equal."""
_PARTIAL_REMEDY = 'say what to do with that tick: partial="drop" or partial="keep" on the link'


@dataclass(frozen=True)
class GridRules:
    """The two clocks of a link, and what decides where the target's grid starts and ends."""

    source: Clock
    target: Clock
    origin: float | None
    """Where the target's grid starts, if that is stated."""
    end: float | None
    """Where the target's grid ends, if that is stated."""
    outer_edge: float | None
    """Where an irregular source's first tick begins, or its last ends."""
    partial: str
    """The policy for a last tick that the source covers only in part."""
    gaps: str
    """The policy for ticks that have no row."""


def lay_out(
    positions: Floats, fields: Sequence[FieldMap], rules: GridRules, notes: Counter[str]
) -> Grids:
    """Lay out the target's stamps and ticks for a source whose stamps are at `positions`."""
    grids = _source_grids(positions, fields, rules)
    if grids.target.tick is None:  # An irregular target keeps the source's stamps.
        return grids
    span, end = _span(grids, fields)
    grids = replace(grids, limit=span[-1] if rules.end is None else rules.end)
    start = span[0] if rules.origin is None else rules.origin
    if periods.uses_ticks(fields):
        periods.warn_of_source_dates(grids, fields, notes)
        grids, start = _meet_calendar(grids, start, fields, rules, notes)
    target = grids.target
    if rules.end is not None:
        end = rules.end
    elif target.stamps_end:
        end = grids.limit
    origin = _better_origin(grids, start, fields) if rules.origin is None else None
    edges = _target_edges(start, end, target, rules.partial, origin, notes)
    edges = _snap(edges, grids.source_edges, target.mean_tick)
    edges = _snap(edges, grids.positions, target.mean_tick)  # A stamp may lie within its tick.

    left_out = 0
    if rules.origin is not None:
        left_out += int(np.sum(span < edges[0]))
    if rules.end is not None:
        left_out += int(np.sum(span > edges[-1]))
    if left_out:
        notes["rows before the origin or after the end were left out"] += left_out
    grids = _with_stamps(replace(grids, overhangs=_overhangs(grids, rules)), edges, fields)
    _check_whole_stamps(grids, origin)
    return grids


def _source_grids(positions: Floats, fields: Sequence[FieldMap], rules: GridRules) -> Grids:
    """Return grids in which the target has the source's rows, on the target's calendar."""
    source, target = rules.source, rules.target
    has_labels = source.reading(positions).names_periods
    if not periods.uses_ticks(fields):
        source, target = (replace(clock, names_periods=False) for clock in (source, target))
    source = source.reading(positions)
    edges = _source_edges(positions, source, rules.outer_edge)
    positions, edges = (
        calendars.stretch(times, source.calendar, target.calendar) for times in (positions, edges)
    )
    if target.tick is None:  # It keeps the source's stamps, and so what they mean.
        target = replace(target, names_periods=source.names_periods)
    return Grids(
        source=replace(source, calendar=target.calendar),
        target=target,
        positions=positions,
        source_edges=edges,
        stamps=positions,
        edges=edges,
        limit=math.inf,
        gaps=rules.gaps,
        source_has_labels=has_labels,
    )


def _source_edges(positions: Floats, clock: Clock, outer_edge: float | None) -> Floats:
    """Return the edges of the source's ticks. Irregular instants have only their stamps."""
    if clock.tick is not None:
        return clock.edges(positions[0], np.arange(len(positions) + 1))
    if outer_edge is None:
        return positions
    edges = np.insert(positions, 0 if clock.stamps_end else len(positions), outer_edge)
    if not (np.diff(edges) > 0).all():
        message = f"the series runs beyond its declared limit, {clock.show(outer_edge)}"
        raise invalid(message, "correct origin or end on its <time>")
    return edges


def _span(grids: Grids, fields: Sequence[FieldMap]) -> tuple[Floats, float]:
    """Return the times that the source spans, and where a target that counts forwards may end."""
    source, positions = grids.source, grids.positions
    if any(field.source_covers_tick for field in fields):
        return grids.source_edges, grids.source_edges[-1]
    if source.names_periods and any(field.given == "cumulative" for field in fields):
        return grids.source_edges[1:], grids.source_edges[-1]
    if not any(field.aggregates for field in fields):
        return positions, positions[-1]
    if source.names_periods and grids.target.names_periods:
        edges = grids.source_edges
        # The instants of January to December are all that a year can hold, whatever their days.
        first = edges[0] if source.months else positions[0]
        return np.concatenate([[first], positions[1:]]), edges[-1]
    # The instants at 0, 1, 2 and 3 are all that a tick from 0 up to 4 can hold.
    rounding = _tolerance(grids.target.mean_tick, positions[0], positions[-1])
    return positions, positions[-1] + (source.tick or 2 * rounding)


def _meet_calendar(
    grids: Grids,
    start: float,
    fields: Sequence[FieldMap],
    rules: GridRules,
    notes: Counter[str],
) -> tuple[Grids, float]:
    """Settle how the target's dates are read, and return where its grid starts.

    A grid that starts off the calendar is moved onto it if its labels would otherwise be untrue.
    """
    target = grids.target
    if not target.dated:
        return grids, start
    period_start = float(target.period_starts(np.array([start]))[0])
    if start - period_start <= _tolerance(target.mean_tick, start):
        return replace(grids, target=target.reading(np.array([period_start]))), start
    if rules.origin is None and periods.labels_need_calendar(target, start):
        target = target.reading(np.array([period_start]))
        grids = replace(grids, target=target, first_covered=start)
        return grids, _past_partial_first_tick(target, period_start, start, rules.partial, notes)

    is_own_grid = target.tick == grids.source.tick
    if target.names_periods or not (is_own_grid or rules.origin is not None):
        origin = target.show(_nearest_edge(grids, start, period_start, fields))
        note = f"the target's ticks start at {target.show(start)}, off the calendar"
        notes[f'{note}: origin="{origin}" aligns them'] += 1
    if target.names_periods and periods.source_names_periods(grids.source, fields):
        return replace(grids, target=replace(target, stamps_end=False), labels_last_day=True), start
    return replace(grids, target=replace(target, names_periods=False)), start


def _past_partial_first_tick(
    target: Clock, period_start: float, start: float, partial: str, notes: Counter[str]
) -> float:
    """Return where the grid starts, for a source that starts within a period of the calendar."""
    following = float(target.grid(period_start, np.array([1]))[0])
    if partial == "error":
        raise invalid(
            f"the source starts at {target.show(start)}, within the target's tick from "
            f"{target.show(period_start)} to {target.show(following)}",
            _PARTIAL_REMEDY,
        )
    notes[f"partly covered first ticks were {'kept' if partial == 'keep' else 'dropped'}"] += 1
    return period_start if partial == "keep" else following


def _better_origin(grids: Grids, start: float, fields: Sequence[FieldMap]) -> str | None:
    """Return an origin at which the target's ticks are round, or None if `start` is one."""
    target = grids.target
    if target.numeric and not target.months:
        zero = target.epoch or 0
        before = (
            zero
            + math.floor((start - zero) / target.mean_tick + _TICK_TOLERANCE) * target.mean_tick
        )
    else:
        before = float(target.period_starts(np.array([start]))[0])
    if start - before <= _tolerance(target.mean_tick, start):
        return None
    return target.show(_nearest_edge(grids, start, before, fields))


def _nearest_edge(grids: Grids, start: float, before: float, fields: Sequence[FieldMap]) -> float:
    """Return the round edge `before` the start if the source fills its tick, or else the next."""
    only_aggregates = all(
        field.aggregates and not field.source_covers_tick
        for field in fields
        if field.role == "value"
    )
    # The instants at 1, 2, 3 and 4 fill a tick that ends at 4.
    reach = math.inf if grids.source.tick is None else grids.source.tick
    if only_aggregates and grids.target.stamps_end and start - before <= reach:
        return before
    return float(grids.target.grid(before, np.array([1]))[0])


def _target_edges(
    start: float, end: float, clock: Clock, partial: str, origin: str | None, notes: Counter[str]
) -> Floats:
    """Return the edges of the target's ticks from `start`, for a series that runs up to `end`.

    `origin` is a better start, to suggest in an error.
    """
    tolerance = _tolerance(clock.mean_tick, start, end)
    if start > end + tolerance:
        raise invalid(
            f"the target's first tick starts after the series' end, {clock.show(end)}",
            'move the origin back, or set partial="keep" on the link',
        )
    tick_count = (end - start) / clock.mean_tick
    if tick_count > _MAX_ROWS:
        raise invalid(f"the target would have over {_MAX_ROWS:,} rows", "check both ticks' units")
    # Calendar ticks vary in length, so spare edges make sure that the grid passes the end.
    grid = clock.grid(start, np.arange(math.ceil(tick_count) + 3))
    covered = int(np.searchsorted(grid, end + tolerance, side="right"))
    if end - grid[covered - 1] <= tolerance:
        return grid[:covered]
    if partial == "error":
        remedy = _PARTIAL_REMEDY
        if origin is not None:
            remedy = f'start at a round time with origin="{origin}", or {remedy}'
        if origin is not None and not _are_whole(clock, grid):
            remedy = f'start at a round time with origin="{origin}" on the link'
        raise invalid(
            f"the source ends at {clock.show(end)}, within the target's tick from "
            f"{clock.show(grid[covered - 1])} to {clock.show(grid[covered])}",
            remedy,
        )
    if partial == "keep":
        notes["partly covered last ticks were kept"] += 1
        return grid[: covered + 1]
    notes["partly covered last ticks were dropped"] += 1
    return grid[:covered]


def _with_stamps(grids: Grids, edges: Floats, fields: Sequence[FieldMap]) -> Grids:
    """Return the grids with the target's edges, and a stamp for each of its rows."""
    target = grids.target
    aggregates = any(field.aggregates for field in fields)
    has_first_row = target.stamps_end and edges[0] >= grids.positions[0]
    if not any(field.covers_tick for field in fields) and (not aggregates or has_first_row):
        # Instants get a row at every edge, and each row has the tick that ends at it.
        edge_before = target.grid(edges[0], np.array([-1]))
        return replace(grids, stamps=edges, edges=np.concatenate([edge_before, edges]))
    if len(edges) < 2:
        remedy = 'set partial="keep" on the link'
        raise invalid("the series is shorter than one tick of the target", remedy)
    if grids.first_covered >= grids.limit and any(field.covers_tick for field in fields):
        raise invalid("the series covers no time", "see why its source wrote a single row")
    if target.names_periods:
        stamps = periods.labels(grids, edges)
    elif target.stamps_middle:
        stamps = (edges[:-1] + edges[1:]) / 2
    else:
        stamps = edges[1:] if target.stamps_end else edges[:-1]
    return replace(grids, stamps=stamps, edges=edges)


def _are_whole(clock: Clock, positions: Floats) -> bool:
    """Return whether the clock's time field can hold these positions, if it is an integer."""
    return not (clock.integer and (clock.stamps(positions) % 1).any())


def _check_whole_stamps(grids: Grids, origin: str | None) -> None:
    """Refuse a grid whose stamps are no integers only because of where it starts."""
    target = grids.target
    if origin is not None and not _are_whole(target, grids.stamps[:1]):
        raise invalid(
            f'"{target.field}" would be {target.show(grids.stamps[0])}, which is not a whole number',
            f'start at a round time with origin="{origin}" on the link',
        )


def _overhangs(grids: Grids, rules: GridRules) -> tuple[bool, bool]:
    """Return whether the origin, and the end, take in instants that a regular source lacks."""
    source, positions = grids.source, grids.positions
    if source.tick is None:
        return False, False
    before, after = source.grid(positions[0], np.array([-1, len(positions)]))
    # An instant on an edge belongs to the tick that is stamped there.
    shift = _tolerance(source.tick, before, after)
    if grids.target.stamps_end:
        shift = -shift
    return (
        rules.origin is not None and rules.origin < before + shift,
        rules.end is not None and rules.end > after + shift,
    )


def _tolerance(tick: float, *positions: float) -> float:
    """Return how far apart rounding alone may put two times near these positions."""
    return max(_TICK_TOLERANCE * tick, 4 * math.ulp(max(map(abs, positions))))


def _snap(edges: Floats, source_edges: Floats, tick: float) -> Floats:
    """Move each edge that misses one of the source's only by rounding onto it."""
    tolerance = _tolerance(tick, edges[0], edges[-1])
    indices = np.searchsorted(source_edges, edges - tolerance)
    nearest = source_edges[np.minimum(indices, len(source_edges) - 1)]
    return np.where(np.abs(nearest - edges) <= tolerance, nearest, edges)
