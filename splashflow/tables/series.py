"""A time series' clock: where its stamps lie, and where its ticks fall."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from splashflow.errors import InputError, Location, invalid, located
from splashflow.spec import duration
from splashflow.spec.sadl import Attribute, Layout
from splashflow.tables import zones
from splashflow.tables.cells import parse_value
from splashflow.tables.columns import DATETIME, Column, is_missing
from splashflow.tables.table import Table, rows

Floats = NDArray[np.float64]
Steps = NDArray[np.int64]

# Stamps are often printed with few digits, as in 0.083, 0.167, 0.25.
_SLACK = 0.01
_MONTH = duration.SECONDS["month"]


@dataclass(frozen=True)
class Clock:
    """Puts stamps on an axis of seconds, or of plain steps when time has no unit.

    With dates, or numbers that count from an epoch, the axis is UTC.
    """

    field: str
    numeric: bool
    epoch: float | None
    zone: str | None
    timed: bool
    stamp_length: float
    stamps_in_months: bool
    tick: float | None
    months: int
    in_days: bool
    """The tick follows the local calendar, where a day may have 23 hours."""
    stamps_end: bool

    @classmethod
    def of(cls, layout: Layout) -> "Clock":
        time = layout.time
        assert time is not None
        field = layout.fields[time.field]
        tick_unit = duration.time_unit(time.unit) or ""
        stamp_unit = (duration.time_unit(field.unit) or tick_unit) if field.numeric else ""
        regular, dated = time.observations == "regular", not field.numeric or bool(time.epoch)
        months = time.value * duration.MONTHS.get(tick_unit, 0)
        return cls(
            field=time.field,
            numeric=field.numeric,
            epoch=_moment(time.epoch, field.timezone) if time.epoch and field.numeric else None,
            zone=field.timezone,
            timed=dated or bool(stamp_unit),
            stamp_length=duration.SECONDS.get(stamp_unit, 1.0),
            stamps_in_months=stamp_unit in duration.MONTHS,
            tick=time.value * duration.SECONDS.get(tick_unit, 1.0) if regular else None,
            months=round(months) if dated and regular else 0,
            in_days=tick_unit in ("day", "week") and time.value % 1 == 0,
            stamps_end=time.stamp == "end",
        )

    @property
    def dated(self) -> bool:
        return not self.numeric or self.epoch is not None

    def position(self, text: str) -> float:
        """Of a stamp that a rule gives."""
        if not self.numeric:
            return _moment(text, self.zone)
        number = parse_value(text, Attribute.model_construct(name=self.field))
        if not np.isfinite(number):
            raise invalid(f'"{text}" is not a time', "give a number")
        return float(self.positions(np.array([number]))[0])

    def positions(self, stamps: Column) -> Floats:
        if not self.numeric:
            return _seconds(stamps)
        elapsed = np.asarray(stamps, dtype=np.float64) * self.stamp_length
        if self.epoch is None or not self.stamps_in_months:
            return elapsed + (self.epoch or 0)
        months = np.round(elapsed / _MONTH, 9)
        whole = np.floor(months).astype(np.int64)
        first, last = (self._add_months(self.epoch, whole + n) for n in (0, 1))
        return np.asarray(first + (months - whole) * (last - first), dtype=np.float64)

    def stamps(self, positions: Floats) -> Column:
        if not self.numeric:
            return _moments(positions)
        elapsed = positions - (self.epoch or 0)
        if self.epoch is not None and self.stamps_in_months:
            months = np.arange(int(elapsed.min() / _MONTH) - 2, int(elapsed.max() / _MONTH) + 3)
            elapsed = np.interp(positions, self._add_months(self.epoch, months), months) * _MONTH
        stamps = elapsed / self.stamp_length
        digits = 13 - int(np.ceil(np.log10(max(np.abs(stamps).max(initial=0), 1e-30))))
        return np.round(stamps, max(digits, 0)) + 0.0

    def show(self, position: float) -> str:
        if self.numeric:
            return f"{self.stamps(np.array([position]))[0]:.12g}"
        return str(self._walls(np.array([position]))[0].item()).removesuffix(" 00:00:00")

    def grid(self, start: float, steps: Steps) -> Floats:
        """The positions that lie whole numbers of ticks from `start`."""
        assert self.tick is not None
        if self.months:
            return self._add_months(start, steps * self.months)
        if self.zone and self.in_days:
            wall = _seconds(self._walls(np.array([start])))
            return self._from_walls(_moments(wall + steps * self.tick))
        return start + steps * self.tick

    def steps(self, positions: Floats) -> Steps:
        """How many ticks each of some sorted positions lies from the first."""
        assert self.tick is not None
        steps: Steps = np.round((positions - positions[0]) / self.tick).astype(np.int64)
        if (off := np.abs(positions - self.grid(positions[0], steps)) > _SLACK * self.tick).any():
            raise invalid(
                f'"{self.field}" is {self.show(positions[off.argmax()])}, which is no whole '
                f"number of ticks from {self.show(positions[0])}",
                'correct the tick on <time>, or declare observations="irregular"',
            )
        return steps

    def ticks(self, positions: Floats) -> tuple[Floats, Floats]:
        """Where the tick of each row of a regular series begins and ends."""
        steps = self.steps(positions) - self.stamps_end
        return self.grid(positions[0], steps), self.grid(positions[0], steps + 1)

    def lengths(self, starts: Floats, ends: Floats, period: int = 0) -> Floats:
        """In seconds, for a rate that is per `period` calendar months.

        100 a month is 100 in February too, so every month then counts as equally long.
        """
        if not (self.dated and period):
            return ends - starts
        period = 1 if self.months else period
        parts = []
        for edges in (starts, ends):
            numbers = self._walls(edges).astype("M8[M]").astype(np.int64) // period
            first, last = (
                self._from_walls(((numbers + n) * period).astype("M8[M]")) for n in (0, 1)
            )
            parts.append(np.array([numbers, (edges - first) / (last - first)]))
        return np.asarray((parts[1] - parts[0]).sum(axis=0) * period * _MONTH, dtype=np.float64)

    def _add_months(self, start: float, count: Steps) -> Floats:
        """From the last day of a month, to the last days of others."""
        moment = self._walls(np.array([start]))[0]
        day, month, one_day = moment.astype("M8[D]"), moment.astype("M8[M]"), np.timedelta64(1, "D")
        months = month + count.astype("m8[M]")
        days = (months + np.timedelta64(1, "M")).astype("M8[D]") - one_day
        if (day + one_day).astype("M8[M]") == month:
            days = np.minimum(months.astype("M8[D]") + (day - month.astype("M8[D]")), days)
        return self._from_walls(days + (moment - day))

    def _walls(self, positions: Floats) -> Column:
        moments = _moments(positions)
        return moments + zones.offsets(moments, self.zone) if self.zone else moments

    def _from_walls(self, walls: Column) -> Floats:
        return _seconds(zones.from_wall(walls, self.zone) if self.zone else walls)


def _seconds(moments: Column) -> Floats:
    micro: Steps = moments.astype(DATETIME).astype(np.int64)
    return micro / 1e6


def _moments(seconds: Floats) -> Column:
    return np.round(seconds * 1e6).astype(np.int64).astype(DATETIME)


def _moment(text: str, zone: str | None) -> float:
    field = Attribute.model_construct(name="time", datatype="datetime", timezone=zone)
    return float(_seconds(np.array([parse_value(text, field)], dtype=DATETIME))[0])


@dataclass(frozen=True)
class Panel:
    """Series that have the same stamps, so that they can be worked on together."""

    stamps: Column
    keys: Table
    """A value for each series."""
    columns: Table
    """A row for each series, in time order."""

    def naming(self) -> Any:
        """Makes an error say which series it is about."""
        names = ", ".join(f"{name} = {values[0]}" for name, values in self.keys.items())
        return located(Location(), f"for {names}:" if names else "")


def panels(table: Table, layout: Layout) -> Iterator[Panel]:
    assert layout.time is not None
    time, by = layout.time.field, layout.time.by
    starts = _starts(table, by)
    backwards = np.flatnonzero(table[time][1:] < table[time][:-1]) + 1
    if not (np.isin(backwards, starts).all() and _in_order([table[name][starts] for name in by])):
        order = np.lexsort([table[time], *(table[name] for name in reversed(by))])
        table = {name: column[order] for name, column in table.items()}
        starts = _starts(table, by)
    stamps = table[time]
    lengths = np.diff(starts, append=len(stamps))
    for first, last in _runs(np.diff(lengths) != 0):
        span = slice(starts[first], starts[last - 1] + lengths[first])
        shaped = {name: column[span].reshape(last - first, -1) for name, column in table.items()}
        for top, bottom in _runs((shaped[time][1:] != shaped[time][:-1]).any(axis=1)):
            columns = {name: column[top:bottom] for name, column in shaped.items()}
            yield Panel(columns[time][0], {name: columns[name][:, 0] for name in by}, columns)


def _runs(breaks: NDArray[np.bool_]) -> Iterator[tuple[int, int]]:
    return itertools.pairwise([0, *(np.flatnonzero(breaks) + 1).tolist(), len(breaks) + 1])


def _starts(table: Table, keys: tuple[str, ...]) -> NDArray[np.intp]:
    """The rows at which a key changes."""
    changes = np.arange(rows(table)) == 0
    for name in keys:
        changes[1:] |= table[name][1:] != table[name][:-1]
    return np.flatnonzero(changes)


def _in_order(columns: list[Column]) -> bool:
    tied: Any = True
    for column in columns:
        if (tied & (column[1:] < column[:-1])).any():
            return False
        tied = tied & (column[1:] == column[:-1])
    return True


def check_stamps(table: Table, layout: Layout) -> None:
    if layout.time and rows(table):
        stamps = table[layout.time.field]
        if (absent := is_missing(stamps) | np.isinf(stamps)).any():
            message = f'row {absent.argmax() + 1} has no "{layout.time.field}"'
            raise invalid(message, "give every row a time")


def check_series(table: Table, layout: Layout, *, whole: bool) -> None:
    """Refuse stamps that are off the grid, and if it must be `whole`, undeclared gaps and repeats.

    A series need be whole only where it is used, since a link may say how to mend it.
    """
    if layout.time is None or not rows(table):
        return
    check_stamps(table, layout)
    clock = Clock.of(layout)
    for panel in panels({name: table[name] for name in (clock.field, *layout.time.by)}, layout):
        with panel.naming():
            positions = clock.positions(panel.stamps)
            strides = np.diff(positions if clock.tick is None else clock.steps(positions))
            if whole and layout.time.duplicates in (None, "error") and not strides.all():
                raise repeated(clock, positions[strides.argmin()])
            if whole and clock.tick and layout.time.gaps in (None, "error") and (strides > 1).any():
                raise gap(clock, *positions[(strides > 1).argmax() :][:2])


def repeated(clock: Clock, position: float) -> InputError:
    return invalid(
        f'"{clock.field}" is {clock.show(position)} in two rows',
        'name the fields that tell series apart with by="..." on <time>, '
        'or combine such rows with duplicates="mean" or "sum" on a link or mapper',
    )


def gap(clock: Clock, before: float, after: float) -> InputError:
    return invalid(
        f'"{clock.field}" goes from {clock.show(before)} to {clock.show(after)}, more than one tick',
        'correct the tick on <time>, or fill the gap with gaps="missing" or "zero" on a link or mapper',
    )
