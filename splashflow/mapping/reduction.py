"""Reduce an output table to a response, which is one number."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from splashflow.errors import Problems, invalid, suggest
from splashflow.mapping import corrections, slicing
from splashflow.mapping.angles import Circle, mean_direction
from splashflow.spec import duration
from splashflow.spec.sadl import Attribute, Layout
from splashflow.spec.workflow import Response
from splashflow.tables import units
from splashflow.tables.frames import IndexName
from splashflow.tables.pieces import LargeTable
from splashflow.tables.predicates import select_rows
from splashflow.tables.series import Clock, check_series, panels
from splashflow.tables.table import Column, Table, is_missing, rows
from splashflow.tables.units import AMBIGUOUS_REMEDY, UnitSystem

_TICK_LENGTH = "\0tick"
"""The name of an added column that holds each row's tick length. No field can have this name."""
_NEED_COMPLETE_SERIES = ("sum", "integral", "mean", "first", "last")
"""The reductions that a gap, a repeated stamp or the order of the rows would change."""
_GAP_IN_TICKS = 1.5
"""Stamps further apart than this have a gap between them. It allows for months of any length."""
_SUMMARIES: dict[str, Any] = {"sum": np.sum, "min": np.min, "max": np.max, "median": np.median}


@dataclass(frozen=True)
class Reducer:
    """Computes one response from the table that an execution wrote."""

    response: Response
    layout: Layout
    field: str | None
    """None if the output declares no fields and the response names none: the table has only one."""
    convert: units.Conversion
    unit: str | None
    """The unit of the result."""

    def __call__(self, table: Table) -> float:
        if isinstance(table, LargeTable):
            from splashflow.mapping.large_reduction import reduce_large

            return reduce_large(self, table)
        if self.response.reduce == "count":
            return self._count(table)
        field = self.field or _only_field(list(table))
        if field not in table:
            raise invalid(f'the output has no field "{field}"', suggest(field, table))
        if table[field].dtype.kind not in "biuf":
            raise invalid(f'"{field}" is not a number', "take the response from a numeric field")
        if self.layout.time and self.response.reduce in _NEED_COMPLETE_SERIES:
            check_series(table, self.layout, complete=True)
            if rows(table):
                table = self._in_time_order(table)
        if self.response.where:
            table = select_rows(table, self.response.where)
        return self._reduce(table, field) * self.convert.scale + self.convert.offset

    def covered_time(self, table: Table) -> float:
        """Return the length of all the ticks that are reduced, in a regular series."""
        table = self._in_time_order(table)
        if self.response.where:
            table = select_rows(table, self.response.where)
        return float(table[_TICK_LENGTH].sum())

    def _count(self, table: Table) -> float:
        """Return the number of rows, or if the response names a field, of those that have it."""
        if self.field and self.field not in table:
            raise invalid(f'the output has no field "{self.field}"', suggest(self.field, table))
        if self.response.where:
            table = select_rows(table, self.response.where)
        return float(np.sum(~is_missing(table[self.field])) if self.field else rows(table))

    def meaning(self) -> list[Any]:
        """Return what is hashed into the stream key."""
        response = self.response
        return [self.field, response.reduce, response.quantile, response.where, *self.convert]

    def corrections(self) -> list[str]:
        """Return the corrections that may change this response, apart from those to its `where`."""
        field = self.layout.fields.get(self.field or "")
        if field is None or self.response.reduce == "count":
            return []
        changed = corrections.of_units(field.unit, self.response.unit)
        is_rate = field.measurement_method == "average"
        if self.layout.time and is_rate and self.response.reduce in ("mean", "integral"):
            clock = Clock.of(self.layout)
            has_equal_months = clock.months and duration.calendar_period(field.unit)
            lengths_vary = clock.months or clock.zone or duration.calendar_period(field.unit)
            if clock.names_periods and lengths_vary and not has_equal_months:
                changed.append(corrections.PERIODS)
        return changed

    def _in_time_order(self, table: Table) -> Table:
        """Sort the rows by time, and add each one's tick length if the series is regular."""
        clock = Clock.of(self.layout)
        period = duration.calendar_period(self.layout.fields[self.field or ""].unit)
        parts = []
        for panel in panels(table, self.layout):
            part = {name: column.ravel() for name, column in panel.columns.items()}
            if clock.tick:
                starts, ends = clock.ticks(clock.positions(panel.stamps))
                part[_TICK_LENGTH] = np.resize(clock.lengths(starts, ends, period), rows(part))
            parts.append(part)
        order = np.argsort(np.concatenate([part[clock.field] for part in parts]), kind="stable")
        return {name: np.concatenate([part[name] for part in parts])[order] for name in parts[0]}

    def _reduce(self, table: Table, field: str) -> float:
        """Return the response before its unit is converted."""
        values, reduce = table[field], self.response.reduce
        if reduce is None and len(values) > 1:
            message = f'"{field}" has {len(values)} rows, and a response is one number'
            raise invalid(message, 'say how to reduce them, as in reduce="mean"')
        if not len(values):
            if reduce == "sum":
                return 0.0
            if self.response.undefined:
                return math.nan
            raise invalid(
                f'"{field}" has no rows to take the response from',
                'check any where=, or add undefined="skip"',
            )
        if reduce in ("first", "last"):
            self._check_single_series(table, field)
        if reduce in (None, "first", "last"):
            return float(values[-1 if reduce == "last" else 0])
        values = values.astype(float)
        is_rate = (
            _TICK_LENGTH in table and self.layout.fields[field].measurement_method == "average"
        )
        with np.errstate(all="ignore"):
            if reduce == "mean":
                return self._mean(table, field, table[_TICK_LENGTH] if is_rate else None)
            if reduce == "integral":
                return float(values @ table[_TICK_LENGTH]) if is_rate else self._area(table, field)
            if reduce == "quantile":
                return float(np.quantile(values, self.response.quantile or 0))
            return float(_SUMMARIES[reduce or ""](values))

    def _mean(self, table: Table, field: str, weights: Column | None) -> float:
        """Return the mean: over time for an average, and as a direction for an angle."""
        values = table[field].astype(float)
        declared = self.layout.fields.get(field)
        if self.layout.slices and declared and declared.measurement_method == "average":
            weights = slicing.lengths(table, self.layout.slices)
        circle = Circle.of(declared) if declared else None
        if circle is None:
            return float(np.average(values, weights=weights))
        return float(mean_direction(values, circle, lambda part: np.average(part, weights=weights)))

    def _check_single_series(self, table: Table, field: str) -> None:
        if self.layout.time is None:
            return
        for key in self.layout.time.by:
            if (table[key] != table[key][0]).any():
                message = f'there is a {self.response.reduce} "{field}" for each {key}'
                raise invalid(message, f"choose one, as in where=\"{key} = '...'\"")

    def _area(self, table: Table, field: str) -> float:
        """Return the area under the straight lines between instants, summed over all series."""
        clock = Clock.of(self.layout)
        area = 0.0
        for panel in panels(table, self.layout):
            positions = clock.positions(panel.stamps)
            if clock.tick and (np.diff(positions) > _GAP_IN_TICKS * clock.tick).any():
                message = "the series has gaps, and an integral would bridge them"
                raise invalid(message, "select one stretch of time, or use a function")
            area += float(np.trapezoid(panel.columns[field].astype(float), positions).sum())
        return area


def value_fault(value: float, may_be_undefined: bool) -> str | None:
    """Say what is wrong with a response's value, or return None if it can stand."""
    if math.isnan(value) and not may_be_undefined:
        return 'is nan; if it has no value in some runs, declare it with undefined="skip"'
    return f"is {value}" if math.isinf(value) else None


def _only_field(names: list[str]) -> str:
    names = [name for name in names if not isinstance(name, IndexName)] or names
    if len(names) != 1:
        raise invalid(
            "the response does not say its field", f"add field= one of: {', '.join(names)}"
        )
    return names[0]


def plan_reducer(
    response: Response, layout: Layout, system: UnitSystem, problems: Problems
) -> Reducer:
    """Check a response against the layout of its output, and return its reducer."""
    if (response.reduce == "quantile") != (response.quantile is not None):
        raise invalid("a quantile needs both parts", 'write reduce="quantile" quantile="0.9"')
    if response.reduce == "count":
        if layout.attributes and response.field not in (None, *layout.fields):
            message = f'{response.source} has no field "{response.field}"'
            raise invalid(message, suggest(response.field or "", layout.fields))
        # Its unit only says what is counted.
        return Reducer(response, layout, response.field, units.SAME, response.unit)
    if not layout.attributes:
        if response.reduce == "integral":
            raise invalid("an integral needs a time series", "declare the output's <time>")
        return Reducer(response, layout, response.field, units.SAME, response.unit)
    clock_fields = [layout.time.field, *layout.time.by] if layout.time else []
    name = response.field or _only_field([n for n in layout.fields if n not in clock_fields])
    if name not in layout.fields:
        raise invalid(f'{response.source} has no field "{name}"', suggest(name, layout.fields))
    field = layout.fields[name]
    _check_reduction(response, field, layout)
    if field.unit and response.unit:
        for assumption in system.ambiguities(field.unit, response.unit):
            problems.warn(response.at, f'for "{response.name}", {assumption}', AMBIGUOUS_REMEDY)
    convert, unit = _conversion(response, field, layout, system)
    return Reducer(response, layout, name, convert, unit)


def _check_reduction(response: Response, field: Attribute, layout: Layout) -> None:
    """Refuse a reduction that makes no sense for the field's type or measurement method."""
    kind, reduce = field.measurement_method, response.reduce
    if not field.numeric and field.datatype != "boolean":
        raise invalid(f'"{field.name}" is a {field.datatype}', "take a response from a number")
    if reduce is None and layout.time and not response.where:
        raise invalid(f"{response.source} is a series", 'say how to reduce it, as in reduce="mean"')
    if Circle.of(field) and reduce not in (None, "first", "last", "mean"):
        raise invalid(f'"{field.name}" goes round, so it has no {reduce}', 'use reduce="mean"')
    better = {
        ("sum", "average"): "integral",
        ("sum", "cumulative"): "last",
        ("integral", "total"): "sum",
    }.get((reduce or "", kind))
    if better:
        message = f'the {reduce} of "{field.name}", which is {kind}, depends on the tick'
        raise invalid(message, f'use reduce="{better}" for the whole amount')
    needs_ticks = kind == "average" and reduce in ("integral", "mean")
    if reduce == "integral" and layout.time is None:
        raise invalid("an integral needs a time series", "declare the output's <time>")
    if needs_ticks and layout.time and layout.time.observations != "regular":
        raise invalid(f'the {reduce} of "{field.name}" needs its ticks', "make the series regular")


def _conversion(
    response: Response, field: Attribute, layout: Layout, system: UnitSystem
) -> tuple[units.Conversion, str | None]:
    """Return the conversion of the reduced value, and the unit that the response then has."""
    field_unit = field.unit or None
    if not field_unit and layout.time and layout.time.field == field.name:
        field_unit = layout.time.unit
    if response.unit and not field_unit:
        raise invalid(f'"{field.name}" has no unit to convert from', "declare it on the attribute")
    over_time = response.reduce == "integral" and Clock.of(layout).timed
    if field_unit and response.unit:
        is_amount = response.reduce == "sum" or field.measurement_method in ("total", "cumulative")
        convert = system.conversion(
            field_unit, response.unit, difference=is_amount, time_power=1 if over_time else 0
        )
        return convert, response.unit
    if not over_time:
        return units.SAME, field_unit
    assert layout.time is not None
    return _integral_conversion(field_unit, layout.time.unit)


def _integral_conversion(
    field_unit: str | None, tick_unit: str | None
) -> tuple[units.Conversion, str]:
    """Choose the unit of an integral that states none, and convert to it from seconds.

    The integral of mm/hour is in mm. That of kW, with a tick in hours, is in kW*hour.
    """
    if field_unit and "/" in field_unit:
        numerator, _, denominator = field_unit.rpartition("/")
        if period := duration.time_unit(denominator):
            return units.Conversion(1 / duration.SECONDS[period]), numerator.strip()
    time_unit = duration.time_unit(tick_unit) or "second"
    unit = f"{field_unit}*{time_unit}" if field_unit else time_unit
    return units.Conversion(1 / duration.SECONDS[time_unit]), unit
