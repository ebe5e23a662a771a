"""Gives each period of a loop its own rows of a table that comes from outside."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from splashflow.errors import invalid, suggest
from splashflow.plan.actions import DATA
from splashflow.plan.loops.actions import Derivation, Derive
from splashflow.plan.loops.timeline import Timeline
from splashflow.spec import duration
from splashflow.spec.sadl import Attribute, Layout, Time
from splashflow.tables.series import Clock, Floats
from splashflow.tables.table import Table, is_missing

_TOLERANCE = 1e-6
"""The share of a period by which rounding may have moved a stamp across its edge."""
_TICK_TOLERANCE = 0.01
"""The share of a tick by which a regular series' printed stamps may be off."""


@dataclass(frozen=True)
class Slice(Derive):
    """Takes the rows whose `field` lies in the period."""

    port: str
    source: str
    """The output's name, for messages."""
    layout: Layout
    field: str
    timeline: Timeline
    may_be_empty: bool

    def check(self) -> None:
        """Refuse a field that cannot be compared with the loop's periods."""
        if not self.layout.attributes:
            return
        if self.field not in self.layout.fields:
            message = f'{self.source} has no field "{self.field}"'
            raise invalid(message, suggest(self.field, self.layout.fields))
        field = self.layout.fields[self.field]
        if not field.numeric and field.datatype != "datetime":
            raise invalid(f'"{self.field}" is a {field.datatype}', "slice by a number or a date")
        self._check_kind(self._clock.dated)

    @property
    def assumes_unit(self) -> bool:
        """Whether the periods have a unit of time, and nothing says that the field counts in it."""
        unit = self.timeline.unit
        if unit is None or self.timeline.is_dated or duration.time_unit(self.field) == unit:
            return False
        return self.field not in self.layout.fields or not self._clock.timed

    def _check_kind(self, has_dates: bool) -> None:
        if has_dates and not self.timeline.is_dated:
            raise invalid(
                f'"{self.field}" holds dates, and the periods of the loop have none',
                'give the <loop> a start and a step, as in start="2001-01-01" step="1 month"',
            )
        if self.timeline.is_dated and not has_dates:
            raise invalid(
                f'the periods of the loop are dates, and "{self.field}" holds numbers',
                "slice by a date, or give the source's <time> an epoch",
            )

    @functools.cached_property
    def _field(self) -> Attribute:
        return self.layout.fields.get(self.field) or self.timeline.field(self.field)

    @functools.cached_property
    def _clock(self) -> Clock:
        """Return the source's clock. A field that is not its time axis is an irregular one."""
        if self.layout.time and self.layout.time.field == self.field:
            return Clock.of(self.layout)
        time = Time.model_construct(field=self.field, observations="irregular")
        return Clock.of(Layout.model_construct(attributes=(self._field,), time=time))

    def derivation(self, periods: range) -> Derivation:
        slices: list[_Slices] = []

        def take(period: int, inputs: Mapping[str, Table]) -> dict[str, Table]:
            # The input is the same in every period, so it is searched only once.
            if not slices:
                slices.append(self._slices(inputs[DATA], periods))
            index = period - periods.start
            chosen = slices[0].rows(index)
            self._check_period(slices[0], index, chosen)
            table_rows = slices[0].table_rows[chosen]
            return {self.port: {name: cells[table_rows] for name, cells in inputs[DATA].items()}}

        return take

    def _slices(self, table: Table, periods: range) -> "_Slices":
        """Find the period of each row that lies in one of these."""
        self._check_column(table)
        clock = self._clock
        edges = self._edges(periods, clock)
        positions = clock.positions(table[self.field])
        margin = 2 * (clock.tick or 0) + _TOLERANCE * (edges[1] - edges[0])
        near = np.flatnonzero((edges[0] - margin <= positions) & (positions <= edges[-1] + margin))
        starts, ends, are_ticks = self._spans(positions[near], clock)
        moments = (starts + ends) / 2 if are_ticks else starts
        indices = np.searchsorted(edges - _TOLERANCE * (edges[1] - edges[0]), moments, "right") - 1
        order = np.argsort(indices, kind="stable")
        bounds = np.searchsorted(indices[order], np.arange(len(edges)))
        has_amounts = any(field.covers_tick for field in self.layout.attributes)
        return _Slices(
            clock, edges, bounds, near[order], starts[order], ends[order], are_ticks and has_amounts
        )

    def _check_column(self, table: Table) -> None:
        if self.field not in table:
            raise invalid(f'{self.source} has no field "{self.field}"', suggest(self.field, table))
        column = table[self.field]
        if column.dtype.kind not in "iufM":
            raise invalid(f'"{self.field}" holds no numbers or dates', "slice by another field")
        if not self.layout.attributes:
            self._check_kind(column.dtype.kind == "M")
        if is_missing(column).any():
            message = (
                f'row {is_missing(column).argmax() + 1} of {self.source} has no "{self.field}"'
            )
            raise invalid(message, "give every row one, so that it has a period")

    def _edges(self, periods: range, clock: Clock) -> Floats:
        """Return the edges of the periods, as positions of the source's clock."""
        ours, edges = self.timeline.edges(periods, like=self._field)
        if ours.timed and clock.timed:
            return edges
        return edges / ours.stamp_length * clock.stamp_length  # plain numbers are compared as such

    def _spans(self, positions: Floats, clock: Clock) -> tuple[Floats, Floats, bool]:
        """Return where each row begins and ends, and whether it stands for that whole tick.

        A number is a label unless <time> states its stamp, so that the year 2001 is in the period 2001.
        """
        if clock.tick is None or not len(positions):
            return positions, positions, False
        assert self.layout.time is not None
        distinct, places = np.unique(positions, return_inverse=True)
        has_amounts = any(field.covers_tick for field in self.layout.attributes)
        names_ticks = clock.dated and (has_amounts or clock.reading(distinct).names_periods)
        if self.layout.time.stamp or names_ticks:
            starts, ends = clock.ticks(distinct)
            return starts[places], ends[places], True
        return positions, clock.grid(distinct[0], clock.steps(distinct) + 1)[places], False

    def _check_period(self, slices: "_Slices", index: int, chosen: slice) -> None:
        """Refuse a period that the rows do not fill, since a model would take them for all of it."""
        clock, start, end = slices.clock, slices.edges[index], slices.edges[index + 1]
        starts, ends = slices.starts[chosen], slices.ends[chosen]
        remedy = "lengthen the data, or change the loop's periods, start or step"
        if not len(starts):
            if self.may_be_empty:
                return
            fault = "has no rows"
            remedy += '; if a period may have none, give its <format> may_be_empty="true"'
        elif clock.tick is None:
            return
        else:
            slack, first = _TICK_TOLERANCE * clock.tick, starts.argmin()
            lead, shortfall = starts[first] - start, end - ends.max()
            if lead >= ends[first] - starts[first] - slack or (
                shortfall > slack and not slices.must_fit
            ):
                fault = "has rows for only part of the time"
                remedy += '; if its stamps end their ticks, give its <time> stamp="end"'
            elif slices.must_fit and max(abs(lead), abs(shortfall)) > slack:
                fault = "has ticks that do not exactly fill the time"
                remedy += "; a mapper actor before the loop can give it finer ticks"
            else:
                return
        raise invalid(
            f"{self.source} {fault} from {clock.show(start)} up to {clock.show(end)}", remedy
        )


class _Slices(NamedTuple):
    """The rows of a table that lie near some periods, sorted by period."""

    clock: Clock
    edges: Floats
    bounds: NDArray[np.intp]
    """Where each period's rows begin, and where the last one's end."""
    table_rows: NDArray[np.intp]
    starts: Floats
    ends: Floats
    must_fit: bool
    """Whether the rows hold amounts over their ticks, so that none may cross the edge of a period."""

    def rows(self, index: int) -> slice:
        return slice(self.bounds[index], self.bounds[index + 1])
