"""A time series' clock: where its stamps lie, and where its ticks fall."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from splashflow.errors import invalid
from splashflow.spec import duration
from splashflow.spec.sadl import Layout
from splashflow.tables.table import DATETIME, Column, Table, is_missing, rows

Floats = NDArray[np.float64]

# Stamps are often printed with few digits, as in 0.083, 0.167, 0.25.
_SLACK = 0.01


@dataclass(frozen=True)
class Clock:
    """Puts stamps on an axis of seconds, or of plain steps when time has no unit."""

    field: str
    dated: bool
    timed: bool
    stamp_length: float
    tick: float | None
    months: int
    stamps_end: bool

    @classmethod
    def of(cls, layout: Layout) -> "Clock":
        time = layout.time
        assert time is not None
        field = layout.fields[time.field]
        dated = field.datatype == "datetime"
        tick_unit = duration.time_unit(time.unit) or ""
        stamp_unit = duration.time_unit(field.unit) or tick_unit
        regular = time.observations == "regular"
        return cls(
            field=time.field,
            dated=dated,
            timed=dated or bool(stamp_unit),
            stamp_length=1.0 if dated else duration.SECONDS.get(stamp_unit, 1.0),
            tick=time.value * duration.SECONDS.get(tick_unit, 1.0) if regular else None,
            months=round(time.value * duration.MONTHS.get(tick_unit, 0)) if dated else 0,
            stamps_end=time.stamp == "end",
        )

    def positions(self, stamps: Column) -> Floats:
        if self.dated:
            micro: NDArray[np.int64] = stamps.astype(DATETIME).astype(np.int64)
            return micro / 1e6
        return np.asarray(stamps, dtype=np.float64) * self.stamp_length

    def stamps(self, positions: Floats) -> Column:
        if self.dated:
            return np.round(positions * 1e6).astype(np.int64).astype(DATETIME)
        stamps = positions / self.stamp_length
        digits = 13 - int(np.ceil(np.log10(max(np.abs(stamps).max(initial=0), 1e-30))))
        return np.round(stamps, max(digits, 0)) + 0.0

    def show(self, position: float) -> str:
        stamp = self.stamps(np.array([position]))[0]
        return str(stamp.item()).removesuffix(" 00:00:00") if self.dated else f"{stamp:.12g}"

    def grid(self, start: float, steps: NDArray[np.int64]) -> Floats:
        """The positions that lie whole numbers of ticks from `start`."""
        assert self.tick is not None
        if not self.months:
            return start + steps * self.tick
        moment = self.stamps(np.array([start]))[0]
        day, month = moment.astype("M8[D]"), moment.astype("M8[M]")
        months = month + (steps * self.months).astype("m8[M]")
        one_day = np.timedelta64(1, "D")
        last_days = (months + np.timedelta64(1, "M")).astype("M8[D]") - one_day
        if (day + one_day).astype("M8[M]") != month:
            return self.positions(last_days + (moment - day))
        days = np.minimum(months.astype("M8[D]") + (day - month.astype("M8[D]")), last_days)
        return self.positions(days + (moment - day))

    def lengths(self, edges: Floats, period: int = 0) -> Floats:
        """The seconds between edges, for a rate that is per `period` calendar months.

        100 a month is 100 in February too, so every month then counts as equally long.
        """
        if not (self.dated and period):
            return np.diff(edges)
        period = 1 if self.months else period
        numbers = self.stamps(edges).astype("M8[M]").astype(np.int64) // period
        first, last = (self.positions(((numbers + n) * period).astype("M8[M]")) for n in (0, 1))
        periods = np.diff(numbers) + np.diff((edges - first) / (last - first))
        return np.asarray(periods * period * duration.SECONDS["month"], dtype=np.float64)

    def edges(self, positions: Floats) -> Floats:
        """The bounds of the ticks that a regular series covers: one more than it has rows."""
        return self.grid(positions[0], np.arange(len(positions) + 1) - self.stamps_end)


def each_series(table: Table, layout: Layout) -> Iterator[Table]:
    """The series of each entity, in time order."""
    assert layout.time is not None
    keys = [table[name] for name in layout.time.by]
    order = np.lexsort([table[layout.time.field], *reversed(keys)])
    changes = np.zeros(max(len(order) - 1, 0), dtype=bool)
    for key in keys:
        changes |= key[order][1:] != key[order][:-1]
    for part in np.split(order, np.flatnonzero(changes) + 1):
        yield {name: column[part] for name, column in table.items()}


def check_series(table: Table, layout: Layout) -> None:
    """Refuse a series whose stamps are not as declared."""
    if layout.time is None or not rows(table):
        return
    clock = Clock.of(layout)
    stamps = table[clock.field]
    if (absent := is_missing(stamps) | np.isinf(stamps)).any():
        raise invalid(f'row {absent.argmax() + 1} has no "{clock.field}"', "give every row a time")
    for series in each_series(table, layout):
        positions = clock.positions(series[clock.field])
        if (repeats := np.diff(positions) == 0).any():
            raise invalid(
                f'"{clock.field}" is {clock.show(positions[repeats.argmax()])} in two rows',
                'remove one, or name the fields that tell series apart with by="..." on <time>',
            )
        if clock.tick is None:
            continue
        expected = clock.grid(positions[0], np.arange(len(positions)))
        if (off := np.abs(positions - expected) > _SLACK * clock.tick).any():
            row = int(off.argmax())
            raise invalid(
                f'"{clock.field}" goes from {clock.show(positions[row - 1])} to '
                f"{clock.show(positions[row])}, but the tick is "
                f"{layout.time.value:g} {layout.time.unit or 'step'}",
                'add the missing rows, correct <time>, or declare observations="irregular"',
            )
