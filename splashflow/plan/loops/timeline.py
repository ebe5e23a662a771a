"""Says when each period of a loop begins: at a number, at an elapsed time or at a date."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from splashflow.errors import InputError, invalid
from splashflow.spec import duration
from splashflow.spec.sadl import Attribute, Layout, Time
from splashflow.spec.workflow import Loop
from splashflow.tables.series import Clock, Floats
from splashflow.tables.table import Column

PERIOD_START = "period_start"
"""The field of a stacked output that says when each row's period begins."""


@dataclass(frozen=True)
class Timeline:
    """The start of a loop's first period, and the length of each. Its repr is hashed into keys."""

    start: str = "1"
    step: float = 1.0
    unit: str | None = None
    """The unit of time of `step`. With none, periods are ranges of plain numbers."""
    is_stated: bool = False
    """Whether the loop has a start or a step. If not, a period is known only by its number."""

    @classmethod
    def of(cls, loop: Loop) -> "Timeline":
        """Return a loop's timeline. Raises InputError if its start and step do not make one."""
        if loop.start is None and loop.step is None:
            return cls()
        step, unit = _parse_step("1" if loop.step is None else loop.step)
        timeline = cls(loop.start or ("0" if unit else "1"), step, unit, is_stated=True)
        if timeline.is_dated:
            timeline._check_dates()
        return timeline

    def _check_dates(self) -> None:
        if self.unit is None:
            raise invalid(
                f'the start "{self.start}" is no number, so the step needs a unit of time',
                'write it as in start="2001-01-01" step="1 month"',
            )
        if self.step * duration.MONTHS.get(self.unit, 0) % 1:
            raise invalid("a period cannot be part of a calendar month", "give the step in days")
        try:
            self.stamps(range(1, 2))
        except InputError:
            message = f'the start "{self.start}" is neither a number nor a date'
            raise invalid(message, 'write it as in start="2001-01-01"') from None

    @property
    def is_dated(self) -> bool:
        return as_number(self.start) is None

    @property
    def _is_whole(self) -> bool:
        return self.step % 1 == 0 and float(self.start) % 1 == 0

    def field(self, name: str) -> Attribute:
        """Return the description of a field that holds the starts of periods."""
        if self.is_dated:
            return Attribute.model_construct(name=name, datatype="datetime")
        return Attribute.model_construct(
            name=name, datatype="integer" if self._is_whole else "double", unit=self.unit
        )

    def time(self, field: str, by: tuple[str, ...] = ()) -> Time:
        """Return the axis of a series that has a row for each period."""
        return Time.model_construct(
            field=field, unit=self.unit, value=self.step, stamp="start", by=by
        )

    def edges(self, periods: range, like: Attribute | None = None) -> tuple[Clock, Floats]:
        """Return the positions at which these periods begin, and at which the last one ends.

        They come with their clock, which has the time zone and the calendar of `like`.
        """
        zone, calendar = (like.timezone, like.calendar) if like and self.is_dated else (None, None)
        clock, origin = _clock_and_origin(self, zone, calendar)
        return clock, clock.grid(origin, np.arange(periods.start - 1, periods.stop))

    def stamps(self, periods: range) -> Column:
        """Return the dates or numbers at which these periods begin, and the last one ends."""
        if self.is_dated:
            clock, edges = self.edges(periods)
            return clock.stamps(edges)
        numbers = float(self.start) + self.step * np.arange(periods.start - 1, periods.stop)
        if self._is_whole:
            return numbers.astype(np.int64)
        # Three steps of 0.1 should reach a model as 0.3.
        return np.array([float(f"{number:.14g}") for number in numbers])


@functools.cache  # Every segment asks for them.
def _clock_and_origin(
    timeline: Timeline, zone: str | None, calendar: str | None
) -> tuple[Clock, float]:
    """Return the clock whose ticks are a timeline's periods, and the position of their start."""
    given = {"timezone": zone, "calendar": calendar}
    field = timeline.field(PERIOD_START)
    field = field.model_copy(update={name: value for name, value in given.items() if value})
    clock = Clock.of(Layout.model_construct(attributes=(field,), time=timeline.time(PERIOD_START)))
    return clock, clock.position(timeline.start)


def as_number(text: str) -> float | None:
    """Return the finite number that a text is, or None."""
    try:
        number = float(text)
    except ValueError:
        return None
    return number if math.isfinite(number) else None


def _parse_step(text: str) -> tuple[float, str | None]:
    """Return the number and the unit of a step such as "5", "month" or "10 days"."""
    words = text.split()
    unit = duration.time_unit(words[-1]) if words else None
    numbers = words[:-1] if unit else words
    step = as_number(" ".join(numbers)) if numbers or not unit else 1.0
    if step is None or step <= 0:
        remedy = 'give a number above 0, with any unit of time, as in step="1 month"'
        raise invalid(f'a period cannot be "{text}" long', remedy)
    return step, unit
