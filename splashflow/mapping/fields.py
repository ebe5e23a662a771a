"""How one source field becomes one target field: its name, unit and measurement method."""

import math
import re
from dataclasses import dataclass
from typing import Any, Literal

from splashflow.errors import invalid
from splashflow.mapping import units
from splashflow.mapping.units import UnitSystem
from splashflow.spec import duration
from splashflow.spec.rules import FieldRule, MeasurementMethod
from splashflow.spec.sadl import Attribute
from splashflow.tables.series import Clock

INTERPOLATIONS = ("linear", "nearest", "previous", "cubic_spline", "monotone")
AGGREGATIONS = ("sum", "mean", "min", "max", "first", "last")

# For each pair of measurement methods, the methods that make sense. The first is the default,
# and None means that the user must choose.
_METHODS: dict[tuple[str, str], tuple[str | None, ...]] = {
    ("instant", "instant"): (*INTERPOLATIONS, *AGGREGATIONS),
    ("instant", "average"): (None, "mean", "linear"),
    ("instant", "total"): (None, "sum"),
    ("cumulative", "cumulative"): INTERPOLATIONS,
    ("cumulative", "total"): INTERPOLATIONS,
    ("cumulative", "average"): INTERPOLATIONS,
    ("total", "total"): ("overlap", "sum", "monotone"),
    ("total", "average"): ("overlap", "monotone"),
    ("total", "cumulative"): ("overlap", "sum", "monotone"),
    ("total", "instant"): (None, "mean", "min", "max", "first", "last"),
    ("average", "average"): ("overlap", "mean", "min", "max", "first", "last"),
    ("average", "total"): ("overlap",),
    ("average", "cumulative"): ("overlap",),
    ("average", "instant"): (None, "mean", "min", "max", "first", "last"),
}
_AMOUNTS = ("total", "cumulative")


@dataclass(frozen=True)
class FieldMap:
    name: str
    source: str
    role: Literal["value", "time", "key", "constant"] = "value"
    given: MeasurementMethod = "instant"
    wanted: MeasurementMethod = "instant"
    convert: units.Conversion = units.SAME
    units: str = ""
    method: str = "linear"
    boundaries: tuple[str, str] = ("error", "error")
    window: float | None = None
    centred: bool = False
    missing: str = "error"
    asks_for_alignment: bool = False
    period: int = 0
    """For a rate per month, quarter or year, its months."""

    @property
    def covers_tick(self) -> bool:
        return not {self.given, self.wanted}.isdisjoint(("total", "average"))

    @property
    def given_by_tick(self) -> bool:
        return self.given in ("total", "average")

    @property
    def aggregates(self) -> bool:
        """Over each of the target's ticks."""
        return self.method in AGGREGATIONS and self.window is None

    def meaning(self) -> list[Any]:
        how = [self.method, *self.boundaries, self.missing, self.window, self.centred]
        return [self.name, self.source, *self.convert, *how]

    def describe(self, aligned: bool) -> str:
        parts = [f"from {self.source}"] * (self.source != self.name)
        if self.units:
            parts.append(self.units)
        if aligned and self.role == "value":
            change = self.given if self.given == self.wanted else f"{self.given} to {self.wanted}"
            parts.append(f"{change}, by {self.method}" + " over a window" * bool(self.window))
        return f"{self.name}: {'; '.join(parts)}" if parts else ""


def map_field(
    given: Attribute, wanted: Attribute, rule: FieldRule, clock: Clock | None, system: UnitSystem
) -> FieldMap:
    """`clock` is the source's, when both ends are time series."""
    series, timed = clock is not None, bool(clock and clock.timed)
    _check_types(given, wanted)
    _check_zones(given, wanted)
    kinds = (given.measurement_method, wanted.measurement_method)
    if not series:
        _check_timeless(given, wanted, rule)
    seconds = series * (_rate_to_amount(*kinds) - _rate_to_amount(*reversed(kinds)))
    if seconds and not (timed and given.unit and wanted.unit):
        raise invalid(
            f'"{wanted.name}" changes from {kinds[0]} to {kinds[1]}, which takes units',
            "give both fields a unit, and both <time> elements a unit of time",
        )
    method = _method(given, wanted, rule) if series else "linear"
    if clock and clock.tick is None and (*kinds, method) == ("instant", "average", "mean"):
        raise invalid(
            f'the mean of "{given.name}" would overweight the times when it was observed often',
            'use method="linear", which weights by time',
        )
    convert, shown = units.SAME, ""
    if given.numeric and given.unit and wanted.unit:
        difference = method == "sum" or not set(kinds).isdisjoint(_AMOUNTS)
        convert = system.conversion(given.unit, wanted.unit, difference=difference, seconds=seconds)
        if seconds or convert != units.SAME:
            shown = f"{given.unit} to {wanted.unit}" + ("" if seconds else f" ({convert})")
    can_hold_gaps = wanted.missing_value is not None
    return FieldMap(
        name=wanted.name,
        source=given.name,
        given=kinds[0],
        wanted=kinds[1],
        convert=convert,
        units=shown,
        method=method,
        period=duration.calendar_period((given if kinds[0] == "average" else wanted).unit),
        boundaries=(
            rule.boundary_start or rule.boundary or "error",
            rule.boundary_end or rule.boundary or "error",
        ),
        window=_window(rule.window, given, clock) if rule.window and clock else None,
        centred=rule.centred,
        missing=rule.missing or ("error" if given.covers_tick else "interpolate"),
        asks_for_alignment=kinds[0] != kinds[1]
        or bool(rule.missing or rule.window)
        or (given.missing_value is not None and not can_hold_gaps),
    )


def _window(text: str, given: Attribute, clock: Clock) -> float:
    if clock.timed and not re.search("[a-z]", text):
        raise invalid(f'the window "{text}" has no unit', 'write it as in window="3 day"')
    length = duration.seconds(text)
    ticks = length / clock.tick if clock.tick else 1
    if not math.isclose(ticks, round(ticks)) or (given.covers_tick and clock.tick is None):
        raise invalid(f'the window "{text}" is no whole number of the source\'s ticks', "change it")
    return length


def _rate_to_amount(given: str, wanted: str) -> bool:
    return given == "average" and wanted in _AMOUNTS


def _check_types(given: Attribute, wanted: Attribute) -> None:
    fits = given.datatype == wanted.datatype or wanted.datatype == "string"
    if not fits and not (wanted.numeric and (given.numeric or given.datatype == "boolean")):
        raise invalid(
            f'"{wanted.name}" must be {wanted.datatype}, and "{given.name}" is {given.datatype}',
            "correct one of the datatypes",
        )


def _check_zones(given: Attribute, wanted: Attribute) -> None:
    if wanted.datatype == "datetime" and bool(given.timezone) != bool(wanted.timezone):
        raise invalid(
            f'"{wanted.name}" has a time zone at only one end', "give the other its timezone too"
        )


def _check_timeless(given: Attribute, wanted: Attribute, rule: FieldRule) -> None:
    kinds = {given.measurement_method, wanted.measurement_method}
    if rule.method or rule.window or (len(kinds) > 1 and "instant" not in kinds):
        raise invalid(
            f'"{wanted.name}" would need aligning in time, but the two ends are not both series',
            "give both a <time>, or give both the same measurement_method and no method",
        )


def methods(given: Attribute, wanted: Attribute) -> list[str]:
    """Those that a rule may choose."""
    return [method for method in _allowed(given, wanted) if method and method != "overlap"]


def _allowed(given: Attribute, wanted: Attribute) -> tuple[str | None, ...]:
    if not given.numeric:
        return ("previous", "nearest", "first", "last")
    return _METHODS.get((given.measurement_method, wanted.measurement_method), (None,))


def _method(given: Attribute, wanted: Attribute, rule: FieldRule) -> str:
    kinds = (given.measurement_method, wanted.measurement_method)
    allowed = _allowed(given, wanted)
    if rule.window and given.numeric:
        fits = kinds[1] in (kinds[0], "instant") and kinds[0] != "cumulative"
        allowed = (
            (None, *["sum"] * (kinds[0] != "average"), "mean", "min", "max") if fits else (None,)
        )
    preferred = [m for m in (wanted.alignment, given.alignment) if m and m in allowed]
    method = rule.method or (preferred or allowed)[0]
    if method is None or method not in allowed:
        choices = ", ".join(m for m in allowed if m and m != "overlap")
        remedy = "declare the right measurement_method on both fields"
        if choices:
            remedy += f', or give <field name="{wanted.name}" method="..."/> one of: {choices}'
        how = f" by {method}" if method else ""
        message = f'"{given.name}" ({kinds[0]}) cannot become "{wanted.name}" ({kinds[1]}){how}'
        raise invalid(message, remedy)
    is_overlap = given.covers_tick and (
        method == "sum" or (method, kinds[0]) == ("mean", "average")
    )
    return "overlap" if is_overlap and not rule.window else method
