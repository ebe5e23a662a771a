"""Time alignment: the target's grid, and each field carried onto it. See docs/mapping.md."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from splashflow.errors import invalid
from splashflow.mapping.fields import FieldMap
from splashflow.mapping.gaps import mended
from splashflow.mapping.resampling import Frame, resample
from splashflow.spec.rules import Policies
from splashflow.spec.sadl import Layout, Time
from splashflow.tables.series import Clock, Floats, Panel, check_stamps, panels
from splashflow.tables.table import Table, rows

_MOST_ROWS = 100_000_000


@dataclass(frozen=True)
class Alignment:
    source: Clock
    target: Clock
    origin: float | None
    end: float | None
    outer_edge: float | None
    """Where an irregular source's first tick begins, or its last ends."""
    partial: str
    gaps: str
    duplicates: str
    summary: str

    def meaning(self) -> list[object]:
        return [self.origin, self.end, self.partial, self.gaps, self.duplicates]


def plan(
    source: Layout, target: Layout, fields: Sequence[FieldMap], rules: Policies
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
            'give both <time> elements the same by="...", or merge series with <group>',
        )
    origin, end = rules.origin or target.time.origin, rules.end or target.time.end
    # A target that declares gaps or repeats of its own can take the source's.
    gaps = rules.gaps or (None if target.time.gaps else source.time.gaps)
    duplicates = rules.duplicates or (None if target.time.duplicates else source.time.duplicates)
    asked = origin or end or gaps or duplicates or any(field.asks_for_alignment for field in fields)
    like = replace(wanted, field=given.field, stamps_end=given.stamps_end)
    if wanted.tick is None:
        like = replace(like, tick=given.tick, months=given.months, in_days=given.in_days)
    restamped = given.stamps_end != wanted.stamps_end and any(field.covers_tick for field in fields)
    if like == given and not restamped and not asked:
        return None
    running = [field.source for field in fields if field.given == "cumulative"]
    if running and (gaps or source.time.gaps) == "zero":
        message = f'"{running[0]}" is cumulative, so it is not zero where a row is absent'
        raise invalid(message, 'use gaps="missing"')
    return Alignment(
        given,
        wanted,
        None if origin is None else wanted.position(origin),
        None if end is None else wanted.position(end),
        _outer_edge(source.time, given, fields),
        rules.partial or target.time.partial or "error",
        gaps or source.time.gaps or "error",
        duplicates or source.time.duplicates or "error",
        f"time: {_tick(source.time, given)} to {_tick(target.time, wanted)}",
    )


def _check_clocks(given: Clock, wanted: Clock, fields: Sequence[FieldMap]) -> None:
    if given.dated != wanted.dated:
        raise invalid(
            "one series is stamped with dates, and the other with numbers",
            'say what the numbers count from, with epoch="2021-01-01" on their <time>',
        )
    if bool(given.zone) != bool(wanted.zone):
        raise invalid("only one of the series has a time zone", 'give the other timezone="..." too')
    if given.timed != wanted.timed:
        raise invalid("only one of the series says how long its tick is", "give both <time> a unit")
    for field in fields if wanted.tick is None else ():
        if field.aggregates or (field.covers_tick and not field.given_by_tick):
            raise invalid(f'"{field.name}" needs ticks, and the target has none', "make it regular")
        if field.covers_tick and given.stamps_end != wanted.stamps_end:
            raise invalid(
                "an irregular target keeps the source's stamps", "give both the same stamp"
            )


def _outer_edge(time: Time, clock: Clock, fields: Sequence[FieldMap]) -> float | None:
    by_tick = [field.source for field in fields if field.given_by_tick]
    if clock.tick is not None or not by_tick:
        return None
    name, text = ("origin", time.origin) if clock.stamps_end else ("end", time.end)
    if text is None:
        raise invalid(
            f'"{by_tick[0]}" belongs to the time between stamps, which leaves one row\'s unknown',
            f'give the source\'s <time> its {name}="..."',
        )
    return clock.position(text)


def _tick(time: Time, clock: Clock) -> str:
    tick = f"{time.value:g} {time.unit or 'step'}" if clock.tick else "irregular"
    return f"{tick} ({clock.zone})" if clock.zone else tick


def align(
    table: Table, source: Layout, fields: Sequence[FieldMap], how: Alignment, notes: Counter[str]
) -> Table:
    if not rows(table):
        raise invalid("the series has no rows to align", "see why its source wrote none")
    check_stamps(table, source)
    used = {field.source: table[field.source] for field in fields}
    parts = [_align(panel, fields, how, notes) for panel in panels(used, source)]
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _align(panel: Panel, fields: Sequence[FieldMap], how: Alignment, notes: Counter[str]) -> Table:
    count = len(panel.columns[how.source.field])
    values = {f.source: panel.columns[f.source] for f in fields if f.role == "value"}
    each: Counter[str] = Counter()
    with panel.naming():
        positions, values = mended(how.source, panel.stamps, values, how.gaps, how.duplicates, each)
        frame = _frame(positions, fields, how, each)
    notes.update({note: number * count for note, number in each.items()})
    aligned = {}
    for field in fields:
        if field.role == "time":
            aligned[field.name] = np.tile(how.target.stamps(frame.stamps), count)
        elif field.role == "key":
            aligned[field.name] = np.repeat(panel.keys[field.source], len(frame.stamps))
        elif field.role == "constant":
            value = field.convert(panel.columns[field.source][0, :1])
            aligned[field.name] = np.repeat(value, count * len(frame.stamps))
        else:
            aligned[field.name] = field.convert(
                resample(values[field.source], field, frame, panel.keys, notes)
            ).ravel()
    return aligned


def _source_edges(positions: Floats, how: Alignment) -> Floats:
    clock = how.source
    if clock.tick is not None:
        return clock.grid(positions[0], np.arange(len(positions) + 1) - clock.stamps_end)
    if how.outer_edge is None:
        return positions
    edges = np.insert(positions, 0 if clock.stamps_end else len(positions), how.outer_edge)
    if not (np.diff(edges) > 0).all():
        message = f"the series runs beyond its declared limit, {clock.show(how.outer_edge)}"
        raise invalid(message, "correct origin or end on its <time>")
    return edges


def _frame(
    positions: Floats, fields: Sequence[FieldMap], how: Alignment, notes: Counter[str]
) -> Frame:
    source, target = how.source, how.target
    source_edges = _source_edges(positions, how)
    frame = Frame(
        source, target, positions, source_edges, positions, source_edges, math.inf, how.gaps
    )
    if target.tick is None:
        return frame

    spans_ticks = any(field.given_by_tick for field in fields)
    aggregates = any(field.aggregates for field in fields)
    span = source_edges if spans_ticks else positions
    start, end = span[0] if how.origin is None else how.origin, span[-1]
    if aggregates and not spans_ticks and not target.stamps_end:
        # The instants at 0, 1, 2 and 3 are all that a tick from 0 up to 4 can hold.
        end += source.tick or 2 * _slack(target.tick, start, end)
    edges = _edges(start, end if how.end is None else how.end, how, notes)
    edges = _snapped(edges, source_edges, target.tick)
    if outside := int(np.sum(span < edges[0])) + (int(np.sum(span > edges[-1])) if how.end else 0):
        notes["rows before the origin or after the end were left out"] += outside
    frame = replace(
        frame, limit=span[-1] if how.end is None else how.end, overhangs=_overhangs(positions, how)
    )

    has_first_row = target.stamps_end and edges[0] >= positions[0]
    if not any(field.covers_tick for field in fields) and (not aggregates or has_first_row):
        before = target.grid(start, np.array([-1]))
        return replace(frame, stamps=edges, edges=np.concatenate([before, edges]))
    if len(edges) < 2:
        raise invalid("the series is shorter than one tick of the target", 'set partial="keep"')
    return replace(frame, stamps=edges[1:] if target.stamps_end else edges[:-1], edges=edges)


def _overhangs(positions: Floats, how: Alignment) -> tuple[bool, bool]:
    """Whether the origin, and the end, take in instants that a regular source lacks."""
    if (tick := how.source.tick) is None:
        return False, False
    before, after = how.source.grid(positions[0], np.array([-1, len(positions)]))
    slack = _slack(tick, before, after) * (-1 if how.target.stamps_end else 1)
    return (
        how.origin is not None and how.origin < before + slack,
        how.end is not None and how.end > after + slack,
    )


def _edges(start: float, end: float, how: Alignment, notes: Counter[str]) -> Floats:
    """The target's grid from `start`, for a series that runs up to `end`."""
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
