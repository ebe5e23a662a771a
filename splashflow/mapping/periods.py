"""Dates that name periods of the calendar, and what the user is told of them.

With no `stamp` on <time>, the total of 2021-01 is January's. That matters only to a field that
covers a tick or is aggregated over one. An instant stays at its date's midnight.
"""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from splashflow.mapping.fields import FieldMap
from splashflow.mapping.resampling import Grids
from splashflow.tables.calendars import DAY
from splashflow.tables.series import Clock, Floats

_COARSE_FORMATS = ("week", "month", "year")


def uses_ticks(fields: Sequence[FieldMap]) -> bool:
    """Return whether it matters which stretch of time a row stands for."""
    return any(field.covers_tick or field.aggregates for field in fields)


def source_names_periods(source: Clock, fields: Sequence[FieldMap]) -> bool:
    """Return whether the source has a field that belongs to the periods that its dates name."""
    return source.names_periods and _has_amounts(fields)


def _has_amounts(fields: Sequence[FieldMap]) -> bool:
    return any(field.given != "instant" for field in fields)


def labels_need_calendar(target: Clock, start: float) -> bool:
    """Return whether the target's format would give untrue labels to a grid from `start`."""
    if not target.has_date_ticks:
        return False
    hides_start = target.shown in ("day", *_COARSE_FORMATS) and (
        target.calendar_starts(np.array([start]), target.shown)[0] != start
    )
    if target.shown in _COARSE_FORMATS:
        return target.names_periods or hides_start
    return target.names_periods and hides_start


def labels(grids: Grids, edges: Floats) -> Floats:
    """Return the date that names each of the target's periods: by default, its first day.

    A source's own way of naming them is kept, so that its instants keep their dates.
    """
    source, target = grids.source, grids.target
    if source.names_periods and source.tick == target.tick:
        first = round((edges[0] - grids.source_edges[0]) / source.mean_tick)
        rows = first + np.arange(len(edges) - 1)
        known = np.clip(rows, 0, len(grids.positions) - 1)
        dates = np.where(
            rows == known, grids.positions[known], source.grid(grids.positions[0], rows)
        )
        if ((edges[:-1] <= dates) & (dates < edges[1:])).all():
            return dates
    are_months = source.names_periods and source.months and target.months
    if grids.labels_last_day or (are_months and _are_last_days(grids)):
        return _last_days(target, edges)
    return edges[:-1]


def _last_days(clock: Clock, edges: Floats) -> Floats:
    return clock.calendar_starts(edges[1:] - DAY / 2, "day")


def _are_last_days(grids: Grids) -> bool:
    return np.array_equal(grids.positions, _last_days(grids.source, grids.source_edges))


def _period_name(clock: Clock) -> str:
    if clock.months:
        return {1: "month", 3: "quarter", 12: "year"}.get(clock.months, f"{clock.months} months")
    days = round(clock.mean_tick / DAY)
    if clock.tick_unit == "week" and days == 7:
        return "week"
    return "day" if days == 1 else f"{days} days"


def _reading(clock: Clock) -> str:
    period = _period_name(clock)
    if clock.names_periods:
        return f"names the {period} that holds it"
    place = "middle" if clock.stamps_middle else "end" if clock.stamps_end else "start"
    return f"is the {place} of its {period}"


def _has_dates(clock: Clock) -> bool:
    return clock.has_date_ticks and not clock.numeric


def readings(source: Clock, target: Clock, fields: Sequence[FieldMap]) -> list[str]:
    """Return how the dates at each end are read, as far as their descriptions tell."""
    lines = []
    if source.calendar != target.calendar:
        lines.append("calendar: each month is stretched or squeezed to the target's")
    if not uses_ticks(fields):
        return lines
    ends = {"source": source, "target": target} if _has_amounts(fields) else {"target": target}
    for end, clock in ends.items():
        if _has_dates(clock):
            date = "a date with no time of day" if clock.names_periods else "a date"
            lines.append(f"in the {end}, {date} {_reading(clock)}")
    return lines


class Spans(NamedTuple):
    """The clocks with which a series was aligned, and the first and last edge at each end."""

    source: Clock
    target: Clock
    source_span: Floats
    target_span: Floats

    @classmethod
    def of(cls, grids: Grids, fields: Sequence[FieldMap]) -> "Spans":
        # Instants cover no time by themselves, so the ticks that they are put in count whole.
        edges = grids.covered_edges if _has_amounts(fields) else grids.edges
        return cls(grids.source, grids.target, grids.source_edges[[0, -1]], edges[[0, -1]])


def span_notes(spans: Sequence[Spans], fields: Sequence[FieldMap]) -> list[str]:
    """Return the time that all the series cover at each end that has dates, and the reading."""
    notes = []
    if any(field.source_covers_tick for field in fields):
        notes += _span_note("source", spans[0].source, [span.source_span for span in spans])
    if uses_ticks(fields):
        notes += _span_note("target", spans[0].target, [span.target_span for span in spans])
    return notes


def _span_note(end: str, clock: Clock, edges: list[Floats]) -> list[str]:
    if not _has_dates(clock):
        return []
    span = f"{clock.show(np.min(edges))} up to {clock.show(np.max(edges))}"
    return [f"the {end} covers {span}, as each date {_reading(clock)}"]


def warn_of_source_dates(grids: Grids, fields: Sequence[FieldMap], notes: Counter[str]) -> None:
    """Warn of dates that may well mark other periods than the calendar's, such as fiscal years."""
    source, first = grids.source, grids.positions[0]
    if not source_names_periods(source, fields) or first == grids.source_edges[0]:
        return
    if source.months == 1 or (source.months and _are_last_days(grids)):
        return
    note = (
        f"{source.show(first)} was taken for the {_period_name(source)} from "
        f"{source.show(grids.source_edges[0])}: if it starts or ends its own, "
        'give the source\'s <time> stamp="start" or "end"'
    )
    notes[note] += 1


def reading_matters(
    source: Clock, target: Clock, fields: Sequence[FieldMap], has_limits: bool
) -> bool:
    """Return whether a result may differ from the one in which every date ends its tick.

    `has_limits` says that an origin or an end is stated.
    """
    if not uses_ticks(fields):
        return False
    keeps_rows = target.tick is None or (
        source.tick == target.tick and source.names_periods == target.names_periods
    )
    if keeps_rows and not has_limits and source.shown == target.shown:
        # Each row keeps its date. Only the lengths of ticks, and instants within them, can differ.
        lengths_vary = bool(source.months or source.zone)
        return source.names_periods and any(
            field.given != field.wanted
            and (lengths_vary or field.period or field.given == "instant")
            for field in fields
        )
    if source_names_periods(source, fields) or target.names_periods:
        return True
    return target.has_date_ticks and target.shown in _COARSE_FORMATS
