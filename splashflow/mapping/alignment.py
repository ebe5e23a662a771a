"""Time alignment: lay out the target's grid, and resample each field onto it.

A position is a time on a `Clock`'s axis, and an edge is the position at which a tick begins or
ends. docs/mapping.md gives the rules.
"""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from splashflow.errors import invalid
from splashflow.mapping.fields import FieldMap
from splashflow.mapping.gaps import clean_series
from splashflow.mapping.resampling import Grids, resample
from splashflow.spec.rules import Policies
from splashflow.spec.sadl import Layout, Time
from splashflow.tables.series import Clock, Floats, Panel, check_stamps, panels
from splashflow.tables.table import Table, rows

_MAX_ROWS = 100_000_000
_TICK_TOLERANCE = 1e-9
"""Positions that differ by no more than this share of a tick count as equal."""


@dataclass(frozen=True)
class Alignment:
    """The two clocks of a link, and the policies for moving a series from one to the other."""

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
    duplicates: str
    """The policy for rows that have the same stamp."""
    summary: str
    """The change of tick, in words for the user."""

    def meaning(self) -> list[object]:
        """Return what is hashed into the stream key."""
        return [self.origin, self.end, self.partial, self.gaps, self.duplicates]


def plan_alignment(
    source: Layout, target: Layout, fields: Sequence[FieldMap], rules: Policies
) -> Alignment | None:
    """Return how to align the source with the target, or None if there is nothing to align."""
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

    origin = rules.origin or target.time.origin
    end = rules.end or target.time.end
    # A target that declares gaps or duplicates can take the source's as they are.
    fills_gaps = rules.gaps or (source.time.gaps and not target.time.gaps)
    merges_duplicates = rules.duplicates or (source.time.duplicates and not target.time.duplicates)
    has_policy = origin or end or fills_gaps or merges_duplicates
    requested = has_policy or any(field.asks_for_alignment for field in fields)
    if not requested and _clocks_agree(given, wanted, fields):
        return None

    gaps = rules.gaps or source.time.gaps or "error"
    cumulative = [field.source for field in fields if field.given == "cumulative"]
    if cumulative and gaps == "zero":
        message = f'"{cumulative[0]}" is cumulative, so it is not zero where a row is absent'
        raise invalid(message, 'use gaps="missing"')
    return Alignment(
        source=given,
        target=wanted,
        origin=None if origin is None else wanted.position(origin),
        end=None if end is None else wanted.position(end),
        outer_edge=_outer_edge(source.time, given, fields),
        partial=rules.partial or target.time.partial or "error",
        gaps=gaps,
        duplicates=rules.duplicates or source.time.duplicates or "error",
        summary=f"time: {_tick_text(source.time, given)} to {_tick_text(target.time, wanted)}",
    )


def _clocks_agree(given: Clock, wanted: Clock, fields: Sequence[FieldMap]) -> bool:
    """Return whether the source's rows can keep their stamps."""
    # Which end of a tick bears the stamp matters only to a field that covers the tick.
    if given.stamps_end != wanted.stamps_end and any(field.covers_tick for field in fields):
        return False
    comparable = replace(wanted, field=given.field, stamps_end=given.stamps_end)
    if wanted.tick is None:  # An irregular target accepts any tick.
        comparable = replace(
            comparable, tick=given.tick, months=given.months, in_days=given.in_days
        )
    return comparable == given


def _check_clocks(given: Clock, wanted: Clock, fields: Sequence[FieldMap]) -> None:
    """Refuse clocks that cannot be compared, and fields that an irregular target cannot take."""
    if given.dated != wanted.dated:
        raise invalid(
            "one series is stamped with dates, and the other with numbers",
            'say what the numbers count from, with epoch="2021-01-01" on their <time>',
        )
    if bool(given.zone) != bool(wanted.zone):
        raise invalid("only one of the series has a time zone", 'give the other timezone="..." too')
    if given.timed != wanted.timed:
        raise invalid("only one of the series says how long its tick is", "give both <time> a unit")
    if wanted.tick is not None:
        return
    for field in fields:
        if field.aggregates or (field.covers_tick and not field.source_covers_tick):
            raise invalid(f'"{field.name}" needs ticks, and the target has none', "make it regular")
        if field.covers_tick and given.stamps_end != wanted.stamps_end:
            raise invalid(
                "an irregular target keeps the source's stamps", "give both the same stamp"
            )


def _outer_edge(time: Time, clock: Clock, fields: Sequence[FieldMap]) -> float | None:
    """Return the edge that an irregular source's stamps do not give, if a field needs it.

    The n rows of a total or an average need n + 1 edges, so one edge must be declared.
    """
    covering = [field.source for field in fields if field.source_covers_tick]
    if clock.tick is not None or not covering:
        return None
    name, text = ("origin", time.origin) if clock.stamps_end else ("end", time.end)
    if text is None:
        raise invalid(
            f'"{covering[0]}" belongs to the time between stamps, which leaves one row\'s unknown',
            f'give the source\'s <time> its {name}="..."',
        )
    return clock.position(text)


def _tick_text(time: Time, clock: Clock) -> str:
    tick = f"{time.value:g} {time.unit or 'step'}" if clock.tick else "irregular"
    return f"{tick} ({clock.zone})" if clock.zone else tick


def align(
    table: Table,
    source: Layout,
    fields: Sequence[FieldMap],
    alignment: Alignment,
    notes: Counter[str],
) -> Table:
    """Return the target's fields on the target's clock, with each series aligned separately."""
    if not rows(table):
        raise invalid("the series has no rows to align", "see why its source wrote none")
    check_stamps(table, source)
    used = {field.source: table[field.source] for field in fields}
    parts = [_align_panel(panel, fields, alignment, notes) for panel in panels(used, source)]
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _align_panel(
    panel: Panel, fields: Sequence[FieldMap], alignment: Alignment, notes: Counter[str]
) -> Table:
    """Align series that have the same stamps, and return them one after another."""
    series_count = len(panel.columns[alignment.source.field])
    values = {f.source: panel.columns[f.source] for f in fields if f.role == "value"}
    notes_per_series: Counter[str] = Counter()
    with panel.naming():
        positions, values = clean_series(
            alignment.source,
            panel.stamps,
            values,
            alignment.gaps,
            alignment.duplicates,
            notes_per_series,
        )
        grids = _grids(positions, fields, alignment, notes_per_series)
    notes.update({note: count * series_count for note, count in notes_per_series.items()})
    aligned = {}
    for field in fields:
        if field.role == "time":
            aligned[field.name] = np.tile(alignment.target.stamps(grids.stamps), series_count)
        elif field.role == "key":
            aligned[field.name] = np.repeat(panel.keys[field.source], len(grids.stamps))
        elif field.role == "constant":
            value = field.convert(panel.columns[field.source][0, :1])
            aligned[field.name] = np.repeat(value, series_count * len(grids.stamps))
        else:
            resampled = resample(values[field.source], field, grids, panel.keys, notes)
            aligned[field.name] = field.convert(resampled).ravel()
    return aligned


def _source_edges(positions: Floats, alignment: Alignment) -> Floats:
    """Return the edges of the source's ticks. Irregular instants have only their stamps."""
    clock = alignment.source
    if clock.tick is not None:
        first_step = -1 if clock.stamps_end else 0
        return clock.grid(positions[0], first_step + np.arange(len(positions) + 1))
    if alignment.outer_edge is None:
        return positions
    edges = np.insert(positions, 0 if clock.stamps_end else len(positions), alignment.outer_edge)
    if not (np.diff(edges) > 0).all():
        message = f"the series runs beyond its declared limit, {clock.show(alignment.outer_edge)}"
        raise invalid(message, "correct origin or end on its <time>")
    return edges


def _grids(
    positions: Floats, fields: Sequence[FieldMap], alignment: Alignment, notes: Counter[str]
) -> Grids:
    """Lay out the target's stamps and ticks for a source whose stamps are at `positions`."""
    target = alignment.target
    source_edges = _source_edges(positions, alignment)
    grids = Grids(
        source=alignment.source,
        target=target,
        positions=positions,
        source_edges=source_edges,
        stamps=positions,
        edges=source_edges,
        limit=math.inf,
        gaps=alignment.gaps,
    )
    if target.tick is None:  # An irregular target keeps the source's stamps.
        return grids

    spans_ticks = any(field.source_covers_tick for field in fields)
    aggregates = any(field.aggregates for field in fields)
    span = source_edges if spans_ticks else positions
    start = span[0] if alignment.origin is None else alignment.origin
    limit = span[-1] if alignment.end is None else alignment.end
    end = limit
    if alignment.end is None and aggregates and not spans_ticks and not target.stamps_end:
        # The instants at 0, 1, 2 and 3 are all that a tick from 0 up to 4 can hold.
        end = limit + (alignment.source.tick or 2 * _tolerance(target.tick, start, limit))
    edges = _snap(_target_edges(start, end, alignment, notes), source_edges, target.tick)

    left_out = int(np.sum(span < edges[0]))
    if alignment.end:
        left_out += int(np.sum(span > edges[-1]))
    if left_out:
        notes["rows before the origin or after the end were left out"] += left_out
    grids = replace(grids, limit=limit, overhangs=_overhangs(positions, alignment))

    has_first_row = target.stamps_end and edges[0] >= positions[0]
    if not any(field.covers_tick for field in fields) and (not aggregates or has_first_row):
        # Instants get a row at every edge, and each row has the tick that ends at it.
        edge_before = target.grid(start, np.array([-1]))
        return replace(grids, stamps=edges, edges=np.concatenate([edge_before, edges]))
    if len(edges) < 2:
        raise invalid("the series is shorter than one tick of the target", 'set partial="keep"')
    return replace(grids, stamps=edges[1:] if target.stamps_end else edges[:-1], edges=edges)


def _overhangs(positions: Floats, alignment: Alignment) -> tuple[bool, bool]:
    """Return whether the origin, and the end, take in instants that a regular source lacks."""
    source = alignment.source
    if source.tick is None:
        return False, False
    before, after = source.grid(positions[0], np.array([-1, len(positions)]))
    # An instant on an edge belongs to the tick that is stamped there.
    shift = _tolerance(source.tick, before, after)
    if alignment.target.stamps_end:
        shift = -shift
    return (
        alignment.origin is not None and alignment.origin < before + shift,
        alignment.end is not None and alignment.end > after + shift,
    )


def _target_edges(start: float, end: float, alignment: Alignment, notes: Counter[str]) -> Floats:
    """Return the edges of the target's ticks from `start`, for a series that runs up to `end`."""
    clock = alignment.target
    assert clock.tick is not None
    tolerance = _tolerance(clock.tick, start, end)
    if start > end + tolerance:
        raise invalid(f"the origin lies after the series' end, {clock.show(end)}", "move it back")
    tick_count = (end - start) / clock.tick
    if tick_count > _MAX_ROWS:
        raise invalid(f"the target would have over {_MAX_ROWS:,} rows", "check both ticks' units")
    # Calendar ticks vary in length, so spare edges make sure that the grid passes the end.
    grid = clock.grid(start, np.arange(math.ceil(tick_count) + 3))
    covered = int(np.searchsorted(grid, end + tolerance, side="right"))
    if end - grid[covered - 1] <= tolerance:
        return grid[:covered]
    if alignment.partial == "error":
        raise invalid(
            f"the source ends at {clock.show(end)}, within the target's tick from "
            f"{clock.show(grid[covered - 1])} to {clock.show(grid[covered])}",
            'say what to do with that tick: partial="drop" or partial="keep" on the link',
        )
    if alignment.partial == "keep":
        notes["partly covered last ticks were kept"] += 1
        return grid[: covered + 1]
    notes["partly covered last ticks were dropped"] += 1
    return grid[:covered]


def _tolerance(tick: float, *positions: float) -> float:
    """Return how far apart rounding alone may put two times near these positions."""
    return max(_TICK_TOLERANCE * tick, 4 * math.ulp(max(map(abs, positions))))


def _snap(edges: Floats, source_edges: Floats, tick: float) -> Floats:
    """Move each edge that misses one of the source's only by rounding onto it."""
    tolerance = _tolerance(tick, edges[0], edges[-1])
    indices = np.searchsorted(source_edges, edges - tolerance)
    nearest = source_edges[np.minimum(indices, len(source_edges) - 1)]
    return np.where(np.abs(nearest - edges) <= tolerance, nearest, edges)
