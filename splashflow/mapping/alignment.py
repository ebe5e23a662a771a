"""Time alignment: the target's grid, and each field carried onto it. See docs/mapping.md."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from splashflow.errors import invalid
from splashflow.mapping.fields import AGGREGATIONS, FieldMap
from splashflow.mapping.resampling import Frame, resample
from splashflow.spec.sadl import Layout, Rules, Time
from splashflow.tables.cells import parse_value
from splashflow.tables.series import Clock, Floats, each_series
from splashflow.tables.table import DTYPES, Table, rows

_MOST_ROWS = 100_000_000


@dataclass(frozen=True)
class Alignment:
    source: Clock
    target: Clock
    origin: float | None
    partial: str
    summary: str


def plan(
    source: Layout, target: Layout, fields: Sequence[FieldMap], rules: Rules
) -> Alignment | None:
    """How to align the two, or None if their clocks already agree."""
    if target.time is None:
        return None
    if source.time is None:
        raise invalid("the target is a time series, and the source has no <time>", "declare it")
    given, wanted = Clock.of(source), Clock.of(target)
    _check_clocks(given, wanted, fields)
    keys = {field.source for field in fields if field.role == "key"}
    if keys != set(source.time.by) and len(fields) == len(target.attributes):
        raise invalid(
            f"the source has a series for each {' and '.join(source.time.by) or 'table'}, "
            f"and the target for each {' and '.join(target.time.by) or 'table'}",
            'give both <time> elements the same by="..."',
        )
    origin = rules.origin or target.time.origin
    same_stamps = (given.stamp_length, given.months) == (wanted.stamp_length, wanted.months)
    same_ticks = wanted.tick in (None, given.tick) and (
        given.stamps_end == wanted.stamps_end or not any(field.covers_tick for field in fields)
    )
    asked = origin is not None or any(field.asks_for_alignment for field in fields)
    if same_stamps and same_ticks and not asked:
        return None
    return Alignment(
        given,
        wanted,
        None if origin is None else _position(origin, target, wanted),
        rules.partial or target.time.partial or "error",
        f"time: {_tick(source.time)} to {_tick(target.time)}",
    )


def _check_clocks(given: Clock, wanted: Clock, fields: Sequence[FieldMap]) -> None:
    if given.dated != wanted.dated:
        raise invalid(
            "one series is stamped with dates, and the other with numbers",
            "give both time fields the same kind of datatype",
        )
    if given.timed != wanted.timed:
        raise invalid("only one of the series says how long its tick is", "give both <time> a unit")
    by_tick = [f.name for f in fields if f.covers_tick or f.method in AGGREGATIONS]
    if by_tick and (given.tick is None) != (wanted.tick is None):
        raise invalid(
            f'"{by_tick[0]}" belongs to a tick, and an irregular series has none',
            "make both series regular",
        )
    if by_tick and given.tick is None and given.stamps_end != wanted.stamps_end:
        raise invalid("the two irregular series stamp different ends", "give both the same stamp")


def _position(origin: str, target: Layout, clock: Clock) -> float:
    field = target.fields[clock.field]
    kind = {"datatype": "datetime" if clock.dated else "double", "date_format": None}
    value = parse_value(origin, field.model_copy(update=kind))
    if not clock.dated and not math.isfinite(value):
        raise invalid(f'origin cannot be "{origin}"', "give a time")
    return float(clock.positions(np.array([value], dtype=DTYPES[str(kind["datatype"])]))[0])


def _tick(time: Time) -> str:
    regular = time.observations == "regular"
    return f"{time.value:g} {time.unit or 'step'}" if regular else "irregular"


def align(
    table: Table, source: Layout, fields: Sequence[FieldMap], how: Alignment, notes: Counter[str]
) -> Table:
    if not rows(table):
        raise invalid("the series has no rows to align", "see why its source wrote none")
    parts = [_align_one(series, fields, how, notes) for series in each_series(table, source)]
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _align_one(
    series: Table, fields: Sequence[FieldMap], how: Alignment, notes: Counter[str]
) -> Table:
    frame = _frame(how.source.positions(series[how.source.field]), fields, how, notes)
    aligned = {}
    for field in fields:
        if field.role == "time":
            aligned[field.name] = how.target.stamps(frame.stamps)
        elif field.role == "key":
            aligned[field.name] = np.repeat(series[field.source][:1], len(frame.stamps))
        else:
            aligned[field.name] = field.convert(resample(series[field.source], field, frame, notes))
    return aligned


def _frame(
    positions: Floats, fields: Sequence[FieldMap], how: Alignment, notes: Counter[str]
) -> Frame:
    source, target = how.source, how.target
    if source.tick is not None:
        positions = source.grid(positions[0], np.arange(len(positions)))
    source_edges = positions if source.tick is None else source.edges(positions)
    if target.tick is None:
        if any(field.covers_tick for field in fields):
            raise invalid("totals and averages need regular series", "declare their ticks")
        return Frame(source, target, positions, source_edges, positions, positions)

    spans_ticks = any(field.given in ("total", "average") for field in fields)
    aggregates = any(field.method in AGGREGATIONS for field in fields)
    span = source_edges if spans_ticks else positions
    # The instants at 0, 1, 2 and 3 are all that a tick from 0 up to 4 can hold.
    end = positions[-1] + (source.tick or 0) if aggregates and not target.stamps_end else span[-1]
    start = span[0] if how.origin is None else how.origin
    edges = _edges(start, span[-1] if spans_ticks else end, how, notes)
    edges = _snapped(edges, np.union1d(positions, source_edges), target.tick)
    if start > span[0] + 1e-9 * target.tick:
        notes["rows before the origin were left out"] += int(np.sum(span < start))

    has_first_row = target.stamps_end and start >= positions[0]
    if not any(field.covers_tick for field in fields) and (not aggregates or has_first_row):
        before = target.grid(start, np.array([-1]))
        return Frame(source, target, positions, source_edges, edges, np.r_[before, edges])
    if len(edges) < 2:
        raise invalid("the series is shorter than one tick of the target", 'set partial="keep"')
    stamps = edges[1:] if target.stamps_end else edges[:-1]
    return Frame(source, target, positions, source_edges, stamps, edges)


def _edges(start: float, end: float, how: Alignment, notes: Counter[str]) -> Floats:
    """The target's grid from `start`, for a source that runs up to `end`."""
    clock = how.target
    assert clock.tick is not None
    slack = _slack(clock.tick, start, end)
    if start > end + slack:
        raise invalid(f"the origin lies after the series' end, {clock.show(end)}", "move it back")
    if (end - start) / clock.tick > _MOST_ROWS:
        raise invalid(f"the target would have over {_MOST_ROWS:,} rows", "check both ticks' units")
    grid = clock.grid(start, np.arange(math.ceil((end - start) / clock.tick) + 3))
    whole = int(np.searchsorted(grid, end + slack, side="right"))
    if end - grid[whole - 1] <= slack:
        return grid[:whole]
    if how.partial == "error":
        raise invalid(
            f"the source ends at {clock.show(end)}, within the target's tick from "
            f"{clock.show(grid[whole - 1])} to {clock.show(grid[whole])}",
            'say what to do with that tick: partial="drop" or partial="keep" on the link',
        )
    notes[f"partly covered last ticks were {'kept' if how.partial == 'keep' else 'dropped'}"] += 1
    return grid[: whole + (how.partial == "keep")]


def _slack(tick: float, *positions: float) -> float:
    return max(1e-9 * tick, 4 * math.ulp(max(map(abs, positions))))


def _snapped(edges: Floats, onto: Floats, tick: float) -> Floats:
    """Edges that miss one of the source's only by rounding are put on it."""
    slack = _slack(tick, edges[0], edges[-1])
    nearest = onto[np.minimum(np.searchsorted(onto, edges - slack), len(onto) - 1)]
    return np.where(np.abs(nearest - edges) <= slack, nearest, edges)
