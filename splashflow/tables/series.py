"""Time series: where their rows lie in time, and how a table splits into series.

A *stamp* is a value of the time field, either a date or a number. A *position* is a stamp on a
common axis of seconds. A *tick* is the interval between the rows of a regular series.
"""

import dataclasses
import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from splashflow.errors import InputError, Location, invalid, located
from splashflow.spec import duration
from splashflow.spec.sadl import Attribute, Calendar, Layout
from splashflow.tables import calendars, dates, zones
from splashflow.tables.cells import parse_value
from splashflow.tables.columns import DATETIME, Column, is_missing
from splashflow.tables.date_columns import format_dates
from splashflow.tables.table import Table, rows

Floats = NDArray[np.float64]
Steps = NDArray[np.int64]

# Stamps are often printed with few digits, as in 0.083, 0.167, 0.25. So they may miss the
# grid by this share of a tick.
_GRID_TOLERANCE = 0.01
# Computed stamps are rounded to this many digits, to hide the errors of floating point.
_STAMP_DIGITS = 13
_MONTH = duration.SECONDS["month"]
_FIRST_WEEKDAY_OF_1970 = 3
"""A Thursday, counted from Monday as 0."""


@dataclass(frozen=True)
class Clock:
    """Converts between a series' stamps and their positions, and lays out its ticks.

    Positions are in seconds, or in plain steps when time has no unit. With dates, or numbers that
    count from an epoch, they are seconds since 1970 in UTC.
    """

    field: str
    """The name of the time field."""
    numeric: bool
    """Whether the stamps are numbers, and not dates."""
    epoch: float | None
    """The position from which numeric stamps count."""
    zone: str | None
    timed: bool
    """Whether positions are in seconds, and not in plain steps."""
    stamp_length: float
    """The length of one unit of a numeric stamp."""
    stamps_in_months: bool
    """Whether numeric stamps count months, quarters or years."""
    tick: float | None
    """The nominal length of a tick, or None for an irregular series."""
    months: int
    """The calendar months in a tick, or 0 if the tick does not follow them."""
    in_days: bool
    """Whether the tick is whole days of the local calendar, where a day may have 23 hours."""
    stamps_end: bool
    """Whether a row's stamp is the end of its tick, and not the start."""
    stamps_middle: bool = False
    """Whether a row's stamp is the middle of its tick."""
    calendar: Calendar = "standard"
    # The rest do not move a stamp, so clocks that differ only in them are equal.
    names_periods: bool = dataclasses.field(default=False, compare=False)
    """Whether a date names the period that holds it. That also depends on the data: see `reading`."""
    tick_unit: str = dataclasses.field(default="", compare=False)
    shown: str = dataclasses.field(default="", compare=False)
    """The finest part of a date that the field's format shows, or "" if it has no format."""
    integer: bool = dataclasses.field(default=False, compare=False)
    """Whether the stamps must be whole numbers."""

    @classmethod
    def of(cls, layout: Layout) -> "Clock":
        """Return the clock of a layout that declares <time>."""
        time = layout.time
        assert time is not None
        field = layout.fields[time.field]
        tick_unit = duration.time_unit(time.unit) or ""
        stamp_unit = ""
        if field.numeric:
            stamp_unit = duration.time_unit(field.unit) or tick_unit
        regular = time.observations == "regular"
        dated = not field.numeric or bool(time.epoch)
        epoch = None
        if time.epoch and field.numeric:
            epoch = _parse_position(time.epoch, field.timezone, field.calendar)
        months = time.value * duration.MONTHS.get(tick_unit, 0)
        return cls(
            field=time.field,
            numeric=field.numeric,
            epoch=epoch,
            zone=field.timezone,
            timed=dated or bool(stamp_unit),
            stamp_length=duration.SECONDS.get(stamp_unit, 1.0),
            stamps_in_months=stamp_unit in duration.MONTHS,
            tick=time.value * duration.SECONDS.get(tick_unit, 1.0) if regular else None,
            months=round(months) if dated and regular else 0,
            in_days=tick_unit in ("day", "week") and time.value % 1 == 0,
            stamps_end=time.stamp in (None, "end"),
            stamps_middle=time.stamp == "middle",
            calendar=field.calendar if dated else "standard",
            names_periods=dates.names_periods(time, field),
            tick_unit=tick_unit,
            shown=dates.shown(field),
            integer=field.datatype == "integer",
        )

    @property
    def dated(self) -> bool:
        """Whether positions are moments of the calendar."""
        return not self.numeric or self.epoch is not None

    def position(self, text: str) -> float:
        """Return the position of a stamp that is given as text, as in a rule's `origin`."""
        if not self.numeric:
            return _parse_position(text, self.zone, self.calendar)
        number = parse_value(text, Attribute.model_construct(name=self.field))
        if not np.isfinite(number):
            raise invalid(f'"{text}" is not a time', "give a number")
        return float(self.positions(np.array([number]))[0])

    def positions(self, stamps: Column) -> Floats:
        """Convert stamps to positions."""
        if not self.numeric:
            return calendars.to_seconds(stamps, self.calendar)
        elapsed = np.asarray(stamps, dtype=np.float64) * self.stamp_length
        if self.epoch is None or not self.stamps_in_months:
            return elapsed + (self.epoch or 0)
        months = np.round(elapsed / _MONTH, 9)
        full_months = np.floor(months).astype(np.int64)
        first = self._add_months(self.epoch, full_months)
        last = self._add_months(self.epoch, full_months + 1)
        return np.asarray(first + (months - full_months) * (last - first), dtype=np.float64)

    def stamps(self, positions: Floats) -> Column:
        """Convert positions to stamps."""
        if not self.numeric:
            return calendars.to_dates(positions, self.calendar)
        elapsed = positions - (self.epoch or 0)
        if self.epoch is not None and self.stamps_in_months:
            month = calendars.mean_month(self.calendar)
            months = np.arange(int(elapsed.min() / month) - 2, int(elapsed.max() / month) + 3)
            elapsed = np.interp(positions, self._add_months(self.epoch, months), months) * _MONTH
        stamps = elapsed / self.stamp_length
        largest = max(np.abs(stamps).max(initial=0), 1e-30)  # zero has no logarithm
        decimals = _STAMP_DIGITS - int(np.ceil(np.log10(largest)))
        return np.round(stamps, max(decimals, 0)) + 0.0  # adding zero turns -0.0 into 0.0

    def show(self, position: float) -> str:
        """Return a position as its stamp's text, for a message."""
        if self.numeric:
            return f"{self.stamps(np.array([position]))[0]:.12g}"
        local = calendars.to_dates(self._to_local(np.array([position])), self.calendar)
        field = Attribute.model_construct(name=self.field, calendar=self.calendar)
        return format_dates(local, field, "")[0].replace("T", " ")

    @property
    def mean_tick(self) -> float:
        """The average length of a regular series' tick, in this calendar."""
        assert self.tick is not None
        return self.months * calendars.mean_month(self.calendar) if self.months else self.tick

    @property
    def has_date_ticks(self) -> bool:
        """Whether the series is dated, and each tick is whole days or months."""
        return self.dated and self.tick is not None and bool(self.months or self.in_days)

    def grid(self, start: float, steps: Steps) -> Floats:
        """Return the positions that lie the given numbers of ticks from `start`."""
        assert self.tick is not None
        if self.months:
            return self._add_months(start, steps * self.months)
        if self.zone and self.in_days:
            return self._from_local(self._to_local(np.array([start])) + steps * self.tick)
        return start + steps * self.tick

    def reading(self, positions: Floats) -> "Clock":
        """Return the clock for these stamps. They name periods only if none has a time of day."""
        if not self.names_periods:
            return self
        if (self._to_local(positions) % calendars.DAY).any():
            return replace(self, names_periods=False)
        return replace(self, stamps_end=False)

    def steps(self, positions: Floats) -> Steps:
        """Return how many ticks each sorted position lies from the first. Refuse any off the
        grid.
        """
        steps, off_grid = self._nearest_steps(positions)
        if not off_grid.any():
            return steps
        # The stamps of calendar periods need not be evenly spaced: 16 January, 15 February.
        if self.reading(positions).names_periods or (self.stamps_middle and self.months):
            steps, off_grid = self._nearest_steps(self._tick_starts(positions))
        if off_grid.any():
            remedy = 'correct the tick on <time>, or declare observations="irregular"'
            if self.months and not self.stamps_middle:
                remedy += ', or stamp="middle" if the stamps lie within their ticks'
            raise invalid(
                f'"{self.field}" is {self.show(positions[off_grid.argmax()])}, which is no whole '
                f"number of ticks from {self.show(positions[0])}",
                remedy,
            )
        return steps

    def _nearest_steps(self, positions: Floats) -> tuple[Steps, NDArray[np.bool_]]:
        """Return the nearest step of the grid to each position, and which positions miss theirs."""
        steps: Steps = np.round((positions - positions[0]) / self.mean_tick).astype(np.int64)
        return steps, self.are_apart(positions, self.grid(positions[0], steps))

    def are_apart(self, positions: Floats, others: Floats) -> NDArray[np.bool_]:
        """Return where two positions differ by more than the printing of a stamp explains."""
        assert self.tick is not None
        return np.abs(positions - others) > _GRID_TOLERANCE * self.tick

    def ticks(self, positions: Floats) -> tuple[Floats, Floats]:
        """Return where the tick of each row of a regular series begins and ends."""
        clock, steps = self.reading(positions), self.steps(positions)
        return clock.edges(positions[0], steps), clock.edges(positions[0], steps + 1)

    def edges(self, first: float, steps: Steps) -> Floats:
        """Return where the ticks begin that lie some steps from the one stamped `first`.

        The clock must be one that `reading` returned.
        """
        if self.stamps_end:
            return self.grid(first, steps - 1)
        return self.grid(self._tick_starts(np.array([first]))[0], steps)

    def _tick_starts(self, positions: Floats) -> Floats:
        """Return where each stamp's tick begins, for stamps that are not their ticks' ends."""
        if self.names_periods:
            return self.period_starts(positions)
        if not self.stamps_middle:
            return positions
        starts = positions - self.mean_tick / 2
        if self.months:
            return self.calendar_starts(starts + _MONTH / 2, "month")  # the nearest month's
        return starts

    def period_starts(self, positions: Floats) -> Floats:
        """Return where the calendar's period of one tick begins that holds each position.

        A tick that the calendar has no period for, such as 10 days, may begin with any of its unit.
        """
        assert self.tick is not None
        if self.months and 12 % self.months == 0:
            return self._month_starts(self._months(positions) // self.months * self.months)
        if self.has_date_ticks:
            return self.calendar_starts(positions, self.tick_unit)
        if calendars.DAY % self.tick:
            return positions
        return positions - self._to_local(positions) % self.tick

    def calendar_starts(self, positions: Floats, unit: str) -> Floats:
        """Return where the day, week, month, quarter or year begins that holds each position."""
        if size := duration.MONTHS.get(unit):
            return self._month_starts(self._months(positions) // size * size)
        days = self._to_local(positions) // calendars.DAY
        if unit == "week" and self.calendar == "standard":
            days -= (days + _FIRST_WEEKDAY_OF_1970) % 7
        return self._from_local(days * calendars.DAY)

    def lengths(self, starts: Floats, ends: Floats, period: int = 0) -> Floats:
        """Return the lengths of intervals in seconds, for a rate per `period` calendar months.

        100 a month is 100 in February too, so every month then counts as equally long. With a
        `period` of 0, the lengths are the true ones.
        """
        if not (self.dated and period):
            return ends - starts
        if self.months:
            period = 1
        start_numbers, start_shares = self._calendar_periods(starts, period)
        end_numbers, end_shares = self._calendar_periods(ends, period)
        periods = (end_numbers - start_numbers) + (end_shares - start_shares)
        return np.asarray(periods * period * _MONTH, dtype=np.float64)

    def _calendar_periods(self, positions: Floats, months: int) -> tuple[Steps, Floats]:
        """Return the number of each position's period, and the share of it that has passed."""
        numbers = self._months(positions) // months
        starts = self._month_starts(numbers * months)
        ends = self._month_starts((numbers + 1) * months)
        return numbers, (positions - starts) / (ends - starts)

    def _add_months(self, start: float, count: Steps) -> Floats:
        """Return the positions that lie `count` calendar months from `start`.

        The last day of a month leads to the last days of the others.
        """
        calendar, day_length = self.calendar, calendars.DAY
        local = self._to_local(np.array([start]))
        day, month = local // day_length * day_length, calendars.month_of(local, calendar)
        days = calendars.month_start(month + count + 1, calendar) - day_length
        is_last_day = day + day_length == calendars.month_start(month + 1, calendar)
        if not is_last_day:
            into_month = day - calendars.month_start(month, calendar)
            days = np.minimum(calendars.month_start(month + count, calendar) + into_month, days)
        return self._from_local(days + (local - day))

    def _months(self, positions: Floats) -> Steps:
        return calendars.month_of(self._to_local(positions), self.calendar)

    def _month_starts(self, months: Steps) -> Floats:
        return self._from_local(calendars.month_start(months, self.calendar))

    def _to_local(self, positions: Floats) -> Floats:
        """Return positions as the seconds since 1970 that the local clock shows."""
        if not self.zone:
            return positions
        moments = calendars.to_dates(positions)
        return calendars.to_seconds(moments + zones.offsets(moments, self.zone))

    def _from_local(self, local: Floats) -> Floats:
        if not self.zone:
            return local
        return calendars.to_seconds(zones.from_local(calendars.to_dates(local), self.zone))


def _parse_position(text: str, zone: str | None, calendar: Calendar) -> float:
    field = Attribute.model_construct(
        name="time", datatype="datetime", timezone=zone, calendar=calendar
    )
    moments = np.array([parse_value(text, field)], dtype=DATETIME)
    return float(calendars.to_seconds(moments, calendar)[0])


@dataclass(frozen=True)
class Panel:
    """Series that have the same stamps, so that they can be worked on together."""

    stamps: Column
    keys: Table
    """The fields that tell the series apart, with a value for each series."""
    columns: Table
    """Every field as a matrix, with a row for each series and a column for each stamp."""

    def naming(self) -> Any:
        """Return a context in which an error says which series it is about."""
        names = ", ".join(f"{name} = {values[0]}" for name, values in self.keys.items())
        return located(Location(), f"for {names}:" if names else "")


def panels(table: Table, layout: Layout) -> Iterator[Panel]:
    """Split a table into its series, sorted by time, and group neighbours with equal stamps."""
    assert layout.time is not None
    time, by = layout.time.field, layout.time.by
    starts = _series_starts(table, by)
    backwards = np.flatnonzero(table[time][1:] < table[time][:-1]) + 1
    keys = [table[name][starts] for name in by]
    is_sorted = np.isin(backwards, starts).all() and _in_order(keys)
    if not is_sorted:
        order = np.lexsort([table[time], *(table[name] for name in reversed(by))])
        table = {name: column[order] for name, column in table.items()}
        starts = _series_starts(table, by)
    stamps = table[time]
    lengths = np.diff(starts, append=len(stamps))
    # Series of equal length form a matrix, which is then cut where their stamps differ.
    for first, last in _ranges_between(np.diff(lengths) != 0):
        span = slice(starts[first], starts[last - 1] + lengths[first])
        shaped = {name: column[span].reshape(last - first, -1) for name, column in table.items()}
        stamps_differ = (shaped[time][1:] != shaped[time][:-1]).any(axis=1)
        for top, bottom in _ranges_between(stamps_differ):
            columns = {name: column[top:bottom] for name, column in shaped.items()}
            yield Panel(columns[time][0], {name: columns[name][:, 0] for name in by}, columns)


def _ranges_between(breaks: NDArray[np.bool_]) -> Iterator[tuple[int, int]]:
    """Yield the start and stop of each group of items. `breaks[i]` parts item i from the next."""
    return itertools.pairwise([0, *(np.flatnonzero(breaks) + 1).tolist(), len(breaks) + 1])


def _series_starts(table: Table, keys: tuple[str, ...]) -> NDArray[np.intp]:
    """Return the first row, and the rows at which a key changes."""
    changes = np.arange(rows(table)) == 0
    for name in keys:
        changes[1:] |= table[name][1:] != table[name][:-1]
    return np.flatnonzero(changes)


def _in_order(columns: list[Column]) -> bool:
    """Return whether the rows are sorted by the first column, then by the second, and so on."""
    tied: Any = True
    for column in columns:
        if (tied & (column[1:] < column[:-1])).any():
            return False
        tied = tied & (column[1:] == column[:-1])
    return True


def check_stamps(table: Table, layout: Layout) -> None:
    """Refuse a row of a time series whose stamp is missing or infinite."""
    if layout.time and rows(table):
        stamps = table[layout.time.field]
        absent = is_missing(stamps) | np.isinf(stamps)
        if absent.any():
            message = f'row {absent.argmax() + 1} has no "{layout.time.field}"'
            raise invalid(message, "give every row a time")


def check_series(table: Table, layout: Layout, *, complete: bool) -> None:
    """Refuse stamps that are off the grid, and with `complete`, undeclared gaps and repeats.

    A series need be complete only where it is used, since a link may say how to fill its gaps and
    combine its repeats.
    """
    if layout.time is None or not rows(table):
        return
    check_stamps(table, layout)
    clock = Clock.of(layout)
    refuse_repeats = complete and layout.time.duplicates in (None, "error")
    refuse_gaps = complete and bool(clock.tick) and layout.time.gaps in (None, "error")
    for panel in panels({name: table[name] for name in (clock.field, *layout.time.by)}, layout):
        with panel.naming():
            positions = clock.positions(panel.stamps)
            strides = np.diff(positions if clock.tick is None else clock.steps(positions))
            if refuse_repeats and not strides.all():
                raise repeated_stamp_error(clock, positions[strides.argmin()])
            if refuse_gaps and (strides > 1).any():
                before = (strides > 1).argmax()
                raise gap_error(clock, positions[before], positions[before + 1])


def repeated_stamp_error(clock: Clock, position: float) -> InputError:
    """Return the error for a stamp that occurs twice in a series."""
    remedy = 'name the fields that tell series apart with by="..." on <time>, or '
    if clock.tick is None:
        remedy += 'take them for the two sides of a jump with duplicates="jump", or '
    remedy += 'combine such rows with duplicates="mean" or "sum" on a link or mapper'
    where = "in two rows"
    if clock.names_periods:
        where += ", or in one tick with another row"
    return invalid(f'"{clock.field}" is {clock.show(position)} {where}', remedy)


def gap_error(clock: Clock, before: float, after: float) -> InputError:
    """Return the error for a gap between two positions of a regular series."""
    remedy = 'correct the tick on <time>, or fill the gap with gaps="missing" or "zero" on a link or mapper'
    if "-02-28" in clock.show(before) and "-03-01" in clock.show(after):
        remedy += '; if the data has no leap days, give the attribute calendar="noleap"'
    return invalid(
        f'"{clock.field}" goes from {clock.show(before)} to {clock.show(after)}, more than one tick',
        remedy,
    )
