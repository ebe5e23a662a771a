"""Time alignment: decide whether a link needs it, and put each field on the target's grid.

A position is a time on a `Clock`'s axis, and an edge is the position at which a tick begins or
ends. docs/mapping.md gives the rules.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from splashflow.errors import invalid
from splashflow.mapping import corrections, periods
from splashflow.mapping.fields import FieldMap
from splashflow.mapping.gaps import clean_series, warn_of_jumps, with_jumps
from splashflow.mapping.grids import GridRules, lay_out
from splashflow.mapping.quantities import resample_quantity
from splashflow.mapping.resampling import Grids
from splashflow.spec.rules import Policies
from splashflow.spec.sadl import Layout, Time
from splashflow.tables.series import Clock, Panel, check_stamps, panels
from splashflow.tables.table import Table, rows


@dataclass(frozen=True)
class Alignment(GridRules):
    """The two clocks of a link, and the policies for moving a series from one to the other."""

    duplicates: str
    """The policy for rows that have the same stamp."""
    summary: str
    """The change of tick, in words for the user."""
    keeps_jumps: bool = False
    """Whether the target, too, has two rows at the time of a jump."""

    def meaning(self) -> list[object]:
        """Return what is hashed into the stream key."""
        return [self.origin, self.end, self.partial, self.gaps, self.duplicates]

    def steps(self, fields: Sequence[FieldMap]) -> list[str]:
        """Return the change of tick, and how dates are read, in words for the user."""
        return [self.summary, *periods.readings(self.source, self.target, fields)]

    def corrections(self, fields: Sequence[FieldMap]) -> list[str]:
        """Return the corrections that may change what this alignment gives."""
        has_limits = self.origin is not None or self.end is not None
        if periods.reading_matters(self.source, self.target, fields, has_limits):
            return [corrections.PERIODS]
        return []

    def uncorrected(self) -> "Alignment":
        """Return the alignment that takes every date with no `stamp` for the end of its tick."""
        source, target = (
            replace(clock, names_periods=False, shown="") for clock in (self.source, self.target)
        )
        return replace(self, source=source, target=target)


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
    duplicates = rules.duplicates or source.time.duplicates or "error"
    if duplicates == "jump":
        _check_jumps(given, fields)
    return Alignment(
        source=given,
        target=wanted,
        origin=None if origin is None else wanted.position(origin),
        end=None if end is None else wanted.position(end),
        outer_edge=_outer_edge(source.time, given, fields),
        partial=rules.partial or target.time.partial or "error",
        gaps=gaps,
        duplicates=duplicates,
        keeps_jumps=wanted.tick is None and target.time.duplicates == "jump",
        summary=f"time: {_tick_text(source.time, given)} to {_tick_text(target.time, wanted)}",
    )


def _clocks_agree(given: Clock, wanted: Clock, fields: Sequence[FieldMap]) -> bool:
    """Return whether the source's rows can keep their stamps."""
    # Which end of a tick bears the stamp matters only to a field that covers the tick.
    if _stamps_differ(given, wanted) and any(field.covers_tick for field in fields):
        return False
    comparable = replace(
        wanted, field=given.field, stamps_end=given.stamps_end, stamps_middle=given.stamps_middle
    )
    if wanted.tick is None:  # An irregular target accepts any tick.
        comparable = replace(
            comparable, tick=given.tick, months=given.months, in_days=given.in_days
        )
    return comparable == given


def _stamps_differ(given: Clock, wanted: Clock) -> bool:
    """Return whether two clocks would stamp the same tick differently."""
    if wanted.tick is not None and given.names_periods != wanted.names_periods:
        return True
    return (given.stamps_end, given.stamps_middle) != (wanted.stamps_end, wanted.stamps_middle)


def _check_jumps(given: Clock, fields: Sequence[FieldMap]) -> None:
    if given.tick is not None:
        remedy = 'give the source\'s <time> observations="irregular"'
        raise invalid("a series with two rows at a jump is not regular", remedy)
    for field in fields:
        if field.source_covers_tick:
            message = (
                f'"{field.source}" is a {field.given}, and only a value at an instant can jump'
            )
            raise invalid(message, 'use duplicates="sum" or "mean" on the link')
        if field.method in ("cubic_spline", "monotone"):
            remedy = f'use <field name="{field.name}" method="linear"/> on the link'
            raise invalid(f'a smooth curve cannot follow the jumps of "{field.source}"', remedy)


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
    amounts = [field.name for field in fields if field.wanted == "cumulative" and field.covers_tick]
    if amounts and wanted.stamps_middle:
        message = f'"{amounts[0]}" adds up whole ticks, so it is not known at their middles'
        raise invalid(message, 'give the target\'s <time> stamp="end"')
    if wanted.tick is not None:
        return
    for field in fields:
        if field.aggregates or (field.covers_tick and not field.source_covers_tick):
            raise invalid(f'"{field.name}" needs ticks, and the target has none', "make it regular")
        if field.covers_tick and _stamps_differ(given, wanted):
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
    if clock.calendar != "standard":
        return f"{tick} ({clock.calendar})"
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
    parts, spans = [], []
    for panel in panels(used, source):
        part, grids = _align_panel(panel, fields, alignment, notes)
        parts.append(part)
        spans.append(periods.Spans.of(grids, fields))
    notes.update(periods.span_notes(spans, fields))
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _align_panel(
    panel: Panel, fields: Sequence[FieldMap], alignment: Alignment, notes: Counter[str]
) -> tuple[Table, Grids]:
    """Align series that have the same stamps, and return them one after another, with the grids."""
    series_count = len(panel.columns[alignment.source.field])
    value_fields = [field for field in fields if field.role == "value"]
    given = {field.source: panel.columns[field.source] for field in value_fields}
    clock, gaps = alignment.source, alignment.gaps
    notes_per_series: Counter[str] = Counter()
    with panel.naming():
        positions, values = clean_series(
            clock, panel.stamps, given, value_fields, gaps, alignment.duplicates, notes_per_series
        )
        grids = lay_out(positions, fields, alignment, notes_per_series)
    if alignment.duplicates == "jump":
        positions, values = with_jumps(panel.stamps, given, grids.positions)
        grids = replace(grids, positions=positions)
        if alignment.keeps_jumps:
            grids = replace(grids, stamps=positions)
    elif clock.tick is None and len(positions) < len(panel.stamps):
        warn_of_jumps(panel.stamps, given, value_fields, notes)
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
            resampled = resample_quantity(values[field.source], field, grids, panel.keys, notes)
            aligned[field.name] = field.convert(resampled).ravel()
    return aligned, grids
