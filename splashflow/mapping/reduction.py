"""A response: from an output table to one number."""

from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from splashflow.errors import Problems, invalid, suggest
from splashflow.mapping import units
from splashflow.mapping.units import AMBIGUOUS, UnitSystem
from splashflow.spec import duration
from splashflow.spec.sadl import Attribute, Layout
from splashflow.spec.workflow import Response
from splashflow.tables.predicates import select_rows
from splashflow.tables.series import Clock, check_series, panels
from splashflow.tables.table import Column, Table, rows

T = TypeVar("T", float, Column)
_TICK = "\0tick"
_SUMMARIES: dict[str, Any] = {"sum": np.sum, "min": np.min, "max": np.max, "median": np.median}


@dataclass(frozen=True)
class Reducer:
    response: Response
    layout: Layout
    field: str | None
    convert: units.Conversion
    unit: str | None

    def __call__(self, table: Table) -> float:
        field = self.field or _only_field(list(table))
        if field not in table:
            raise invalid(f'the output has no field "{field}"', suggest(field, table))
        if table[field].dtype.kind not in "biuf":
            raise invalid(f'"{field}" is not a number', "take the response from a numeric field")
        if self.layout.time and self.response.reduce in (
            "sum",
            "integral",
            "mean",
            "first",
            "last",
        ):
            check_series(table, self.layout, whole=True)
            table = self._in_time_order(table) if rows(table) else table
        if self.response.where:
            table = select_rows(table, self.response.where)
        return self._scaled(self._reduce(table, field))

    def of_each_row(self, table: Table) -> Column:
        """For outputs of one row each, stacked."""
        each = (
            {name: column[i : i + 1] for name, column in table.items()} for i in range(rows(table))
        )
        if self.response.reduce or self.response.where:
            return np.array(list(map(self, each)))
        self(next(each))
        return self._scaled(table[self.field or _only_field(list(table))].astype(float))

    def _scaled(self, values: T) -> T:
        return values * self.convert.scale + self.convert.offset

    def meaning(self) -> list[Any]:
        response = self.response
        return [self.field, response.reduce, response.quantile, response.where, *self.convert]

    def _in_time_order(self, table: Table) -> Table:
        """The rows by time, each with the length of its tick."""
        clock = Clock.of(self.layout)
        period = duration.calendar_period(self.layout.fields[self.field or ""].unit)
        parts = []
        for panel in panels(table, self.layout):
            parts.append({name: column.ravel() for name, column in panel.columns.items()})
            if clock.tick:
                lengths = clock.lengths(*clock.ticks(clock.positions(panel.stamps)), period)
                parts[-1][_TICK] = np.resize(lengths, rows(parts[-1]))
        order = np.argsort(np.concatenate([part[clock.field] for part in parts]), kind="stable")
        return {name: np.concatenate([part[name] for part in parts])[order] for name in parts[0]}

    def _reduce(self, table: Table, field: str) -> float:
        values, reduce = table[field], self.response.reduce
        if reduce is None and len(values) > 1:
            message = f'"{field}" has {len(values)} rows, and a response is one number'
            raise invalid(message, 'say how to reduce them, as in reduce="mean"')
        if not len(values):
            if reduce == "sum":
                return 0.0
            raise invalid(f'"{field}" has no rows to take the response from', "check any where=")
        by = self.layout.time.by if self.layout.time and reduce in ("first", "last") else ()
        if several := [key for key in by if (table[key] != table[key][0]).any()]:
            message = f'there is a {reduce} "{field}" for each {several[0]}'
            raise invalid(message, f"""choose one, as in where="{several[0]} = '...'" """.strip())
        if reduce in (None, "first", "last"):
            return float(values[-1 if reduce == "last" else 0])
        values = values.astype(float)
        is_rate = _TICK in table and self.layout.fields[field].measurement_method == "average"
        with np.errstate(all="ignore"):
            if reduce == "mean":
                return float(np.average(values, weights=table[_TICK] if is_rate else None))
            if reduce == "integral":
                return float(values @ table[_TICK]) if is_rate else self._area(table, field)
            if reduce == "quantile":
                return float(np.quantile(values, self.response.quantile or 0))
            return float(_SUMMARIES[reduce or ""](values))

    def _area(self, table: Table, field: str) -> float:
        clock = Clock.of(self.layout)
        area = 0.0
        for panel in panels(table, self.layout):
            positions = clock.positions(panel.stamps)
            if clock.tick and (np.diff(positions) > 1.5 * clock.tick).any():
                message = "the series has gaps, and an integral would bridge them"
                raise invalid(message, "select one stretch of time, or use a function")
            area += float(np.trapezoid(panel.columns[field].astype(float), positions).sum())
        return area


def _only_field(names: list[str]) -> str:
    if len(names) != 1:
        raise invalid(
            "the response does not say its field", f"add field= one of: {', '.join(names)}"
        )
    return names[0]


def plan_reducer(
    response: Response, layout: Layout, system: UnitSystem, problems: Problems
) -> Reducer:
    if (response.reduce == "quantile") != (response.quantile is not None):
        raise invalid("a quantile needs both parts", 'write reduce="quantile" quantile="0.9"')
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
    for taken in (
        system.ambiguities(field.unit, response.unit) if field.unit and response.unit else ()
    ):
        problems.warn(response.at, f'for "{response.name}", {taken}', AMBIGUOUS)
    return Reducer(response, layout, name, *_conversion(response, field, layout, system))


def _check_reduction(response: Response, field: Attribute, layout: Layout) -> None:
    kind, reduce = field.measurement_method, response.reduce
    if not field.numeric and field.datatype != "boolean":
        raise invalid(f'"{field.name}" is a {field.datatype}', "take a response from a number")
    if reduce is None and layout.time and not response.where:
        raise invalid(f"{response.source} is a series", 'say how to reduce it, as in reduce="mean"')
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
    own = field.unit or (
        layout.time.unit if layout.time and layout.time.field == field.name else None
    )
    if response.unit and not own:
        raise invalid(f'"{field.name}" has no unit to convert from', "declare it on the attribute")
    over_time = response.reduce == "integral" and Clock.of(layout).timed
    if own and response.unit:
        is_amount = response.reduce == "sum" or field.measurement_method in ("total", "cumulative")
        convert = system.conversion(own, response.unit, difference=is_amount, seconds=over_time)
        return convert, response.unit
    if not over_time:
        return units.SAME, own
    assert layout.time is not None
    per = duration.time_unit((own or "").rpartition("/")[2]) if "/" in (own or "") else None
    if own and per:
        return units.Conversion(1 / duration.SECONDS[per]), own.rpartition("/")[0].strip()
    unit = duration.time_unit(layout.time.unit) or "second"
    return units.Conversion(1 / duration.SECONDS[unit]), f"{own}*{unit}" if own else unit
