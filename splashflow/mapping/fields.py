"""How one source field becomes one target field: its name, unit and measurement method."""

import math
import re
from dataclasses import dataclass, replace
from typing import Any, Literal

from splashflow.errors import InputError, invalid
from splashflow.mapping.angles import Circle
from splashflow.spec import duration
from splashflow.spec.rules import FieldRule, MeasurementMethod
from splashflow.spec.sadl import Attribute
from splashflow.tables import units
from splashflow.tables.series import Clock
from splashflow.tables.units import UnitSystem

INTERPOLATIONS = ("linear", "nearest", "previous", "cubic_spline", "monotone")
AGGREGATIONS = ("sum", "mean", "min", "max", "first", "last")

# The alignment methods that make sense from one measurement method, or kind, to another. The first
# is the default, and None means that the user must choose. "overlap" shares each source tick among
# the target ticks that it overlaps, and is never named by the user.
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
_ANGLE_UNITS = {"deg": 360.0, "degree": 360.0, "\u00b0": 360.0, "rad": math.tau, "radian": math.tau}
_DIRECTION_NAME = re.compile(r"direction|bearing|heading|azimuth|w(ind)?[ _]?dir", re.IGNORECASE)


@dataclass(frozen=True)
class FieldMap:
    """How one field of the target is made from one field of the source."""

    name: str
    """The target field's name."""
    source: str
    """The source field's name."""
    role: Literal["value", "time", "key", "constant"] = "value"
    """Only a value is resampled. A key tells series or regions apart."""
    given: MeasurementMethod = "instant"
    wanted: MeasurementMethod = "instant"
    convert: units.Conversion = units.SAME
    units: str = ""
    """The change of unit in words for the user, or empty if there is none."""
    method: str = "linear"
    """One of INTERPOLATIONS or AGGREGATIONS, or "overlap"."""
    boundaries: tuple[str, str] = ("error", "error")
    """The policies for times before the source's start, and after its end."""
    window: float | None = None
    """The length of a sliding window, on the clock's axis."""
    centred: bool = False
    """Whether the window lies around each stamp, and does not end at it."""
    missing: str = "error"
    """The policy for missing values."""
    asks_for_alignment: bool = False
    """Whether the field must be resampled even if the two clocks agree."""
    period: int = 0
    """For a rate per month, quarter or year, the number of months in that period."""
    max_gap: float | None = None
    """The longest time between two known values that is filled in."""
    circle: Circle | None = None
    """For an angle, its range in the source's unit."""
    likely_cycle: float | None = None
    """For a field that is not declared an angle but may be one, a whole turn."""
    resets: str | None = None
    """For a counter, when it starts again from zero."""
    rollover: float | None = None
    """For a counter that rolls over, the amount at which it does."""

    @property
    def covers_tick(self) -> bool:
        """Whether the field is a total or an average over its tick, at either end."""
        return self.source_covers_tick or self.wanted in ("total", "average")

    @property
    def source_covers_tick(self) -> bool:
        return self.given in ("total", "average")

    @property
    def aggregates(self) -> bool:
        """Whether the source's values are aggregated over each of the target's ticks."""
        return self.method in AGGREGATIONS and self.window is None

    def meaning(self) -> list[Any]:
        """Return what is hashed into the stream key."""
        resampling = [self.method, *self.boundaries, self.missing, self.window, self.centred]
        if self.max_gap is not None:
            resampling.append(self.max_gap)
        return [self.name, self.source, *self.convert, *resampling]

    def describe(self, aligned: bool) -> str:
        """Return what happens to the field in words, or "" if it passes unchanged."""
        parts = []
        if self.source != self.name:
            parts.append(f"from {self.source}")
        if self.units:
            parts.append(self.units)
        if aligned and self.role == "value":
            change = self.given if self.given == self.wanted else f"{self.given} to {self.wanted}"
            method = f"{self.method} over a window" if self.window else self.method
            parts.append(f"{change}, by {method}")
            if self.circle:
                parts.append("as an angle")
        return f"{self.name}: {'; '.join(parts)}" if parts else ""


def map_field(
    given: Attribute, wanted: Attribute, rule: FieldRule, clock: Clock | None, system: UnitSystem
) -> FieldMap:
    """Work out how `given` becomes `wanted`, or raise an InputError that says why it cannot.

    `clock` is the source's when both ends are time series, and otherwise None.
    """
    _check_types(given, wanted)
    _check_zones(given, wanted)
    given_kind, wanted_kind = given.measurement_method, wanted.measurement_method
    if clock is None:
        _check_without_time(given, wanted, rule)
        time_power, method = 0, "linear"
    else:
        time_power = _time_power(given_kind, wanted_kind)
        if time_power and not (clock.timed and given.unit and wanted.unit):
            raise invalid(
                f'"{wanted.name}" changes from {given_kind} to {wanted_kind}, which takes units',
                "give both fields a unit, and both <time> elements a unit of time",
            )
        method = _choose_method(given, wanted, rule)
        if clock.tick is None and (given_kind, wanted_kind, method) == (
            "instant",
            "average",
            "mean",
        ):
            raise invalid(
                f'the mean of "{given.name}" would overweight the times when it was observed often',
                f'use <field name="{wanted.name}" method="linear"/> on the link, which weights by time',
            )
    convert, units_text = _unit_conversion(given, wanted, method, time_power, system)
    rate_unit = given.unit if given_kind == "average" else wanted.unit
    must_fill_missing = given.missing_value is not None and wanted.missing_value is None
    has_time_rule = bool(rule.missing or rule.window or rule.max_gap)
    field = FieldMap(
        name=wanted.name,
        source=given.name,
        given=given_kind,
        wanted=wanted_kind,
        convert=convert,
        units=units_text,
        method=method,
        period=duration.calendar_period(rate_unit),
        boundaries=(
            rule.boundary_start or rule.boundary or "error",
            rule.boundary_end or rule.boundary or "error",
        ),
        window=_window_length(rule.window, given, clock) if rule.window and clock else None,
        centred=rule.centred,
        missing=rule.missing or ("error" if given.covers_tick else "interpolate"),
        asks_for_alignment=given_kind != wanted_kind or has_time_rule or must_fill_missing,
        max_gap=_length(rule.max_gap, "max_gap", clock) if rule.max_gap and clock else None,
    )
    return _with_counter(_with_angle(field, given, wanted), given, wanted, clock)


def _with_angle(field: FieldMap, given: Attribute, wanted: Attribute) -> FieldMap:
    """Return the field with its range if either end says that it is an angle."""
    circle = Circle.of(given)
    scale, offset = field.convert
    if wanted_circle := Circle.of(wanted):
        cycle = circle.cycle if circle else wanted_circle.cycle / scale
        circle = Circle(cycle, (wanted_circle.lowest - offset) / scale)
    if circle is None:
        likely_cycle = _ANGLE_UNITS.get((given.unit or "").lower().removesuffix("s"))
        if not given.unit and _DIRECTION_NAME.search(given.name):
            likely_cycle = _ANGLE_UNITS["degree"]
        may_be_angle = given.numeric and field.given not in _AMOUNTS
        return replace(field, likely_cycle=likely_cycle if may_be_angle else None)
    if field.method in ("sum", "min", "max") or {field.given, field.wanted} & set(_AMOUNTS):
        message = f'"{field.source}" goes round, so it has no sum, least or greatest'
        raise invalid(message, "take its mean, or remove its cycle")
    return replace(field, circle=circle)


def _with_counter(
    field: FieldMap, given: Attribute, wanted: Attribute, clock: Clock | None
) -> FieldMap:
    """Return the field with the restarts that its source declares."""
    given_restarts, wanted_restarts = _restarts(given), _restarts(wanted)
    if not (given_restarts or wanted_restarts):
        return field
    if wanted_restarts and given_restarts != wanted_restarts:
        raise _restarts_error(wanted.name)
    if clock is None and not wanted_restarts and wanted.measurement_method == "cumulative":
        message = f'"{given.name}" starts again, which only a series can undo'
        raise invalid(message, "give both ends a <time>")
    if given.resets not in (None, "fall") and clock and not clock.dated:
        message = f'"{given.name}" resets each {given.resets}, and its series has no dates'
        raise invalid(message, 'give its <time> an epoch, or use resets="fall"')
    asks = field.asks_for_alignment or not wanted_restarts
    return replace(field, resets=given.resets, rollover=given.cycle, asks_for_alignment=asks)


def _restarts(field: Attribute) -> str | float | None:
    return field.resets or field.cycle if field.measurement_method == "cumulative" else None


def check_restarts(wanted: Attribute) -> None:
    """Refuse to resample into a counter that starts again."""
    if _restarts(wanted):
        raise _restarts_error(wanted.name)


def _restarts_error(name: str) -> InputError:
    return invalid(
        f'"{name}" is a counter that starts again, which a mapper can only pass on as it is',
        "remove resets or cycle from the target's attribute, to get the running total",
    )


def _unit_conversion(
    given: Attribute, wanted: Attribute, method: str, time_power: int, system: UnitSystem
) -> tuple[units.Conversion, str]:
    """Return the conversion between the two fields' units, and its description for the user."""
    if not (given.numeric and given.unit and wanted.unit):
        return units.SAME, ""
    is_amount = (
        method == "sum"
        or given.measurement_method in _AMOUNTS
        or wanted.measurement_method in _AMOUNTS
    )
    convert = system.conversion(
        given.unit, wanted.unit, difference=is_amount, time_power=time_power
    )
    if time_power:  # The factor that the user sees also depends on the tick, so none is shown.
        return convert, f"{given.unit} to {wanted.unit}"
    if convert == units.SAME:
        return convert, ""
    return convert, f"{given.unit} to {wanted.unit} ({convert})"


def _length(text: str, name: str, clock: Clock) -> float:
    """Return a length such as "7 day" on the clock's axis. `name` is the attribute that gives it."""
    if clock.timed and not re.search("[a-z]", text):
        raise invalid(f'the {name} "{text}" has no unit', f'write it as in {name}="3 day"')
    return duration.seconds(text)


def _window_length(text: str, given: Attribute, clock: Clock) -> float:
    """Return the length of a window such as "7 day", on the axis of the source's clock."""
    length = _length(text, "window", clock)
    ticks = length / clock.tick if clock.tick else 1
    if not math.isclose(ticks, round(ticks)) or (given.covers_tick and clock.tick is None):
        raise invalid(f'the window "{text}" is no whole number of the source\'s ticks', "change it")
    return length


def _time_power(given_kind: str, wanted_kind: str) -> int:
    """Return 1 if a rate becomes an amount, -1 if an amount becomes a rate, and otherwise 0."""
    if given_kind == "average" and wanted_kind in _AMOUNTS:
        return 1
    if given_kind in _AMOUNTS and wanted_kind == "average":
        return -1
    return 0


def _check_types(given: Attribute, wanted: Attribute) -> None:
    is_same_or_text = wanted.datatype in (given.datatype, "string")
    becomes_number = wanted.numeric and (given.numeric or given.datatype == "boolean")
    if not (is_same_or_text or becomes_number):
        raise invalid(
            f'"{wanted.name}" must be {wanted.datatype}, and "{given.name}" is {given.datatype}',
            "correct one of the datatypes",
        )


def _check_zones(given: Attribute, wanted: Attribute) -> None:
    if wanted.datatype == "datetime" and bool(given.timezone) != bool(wanted.timezone):
        raise invalid(
            f'"{wanted.name}" has a time zone at only one end', "give the other its timezone too"
        )
    if wanted.datatype == "datetime" and given.calendar != wanted.calendar:
        raise invalid(
            f'"{wanted.name}" changes calendar, which only the time of a series can',
            "give both ends the same calendar, or make it the field of their <time>",
        )


def _check_without_time(given: Attribute, wanted: Attribute, rule: FieldRule) -> None:
    """Refuse what only time alignment could do, on a link whose ends are not both series."""
    kinds = {given.measurement_method, wanted.measurement_method}
    if rule.method or rule.window or (len(kinds) > 1 and "instant" not in kinds):
        raise invalid(
            f'"{wanted.name}" would need aligning in time, but the two ends are not both series',
            "give both a <time>, or give both the same measurement_method and no method",
        )


def methods(given: Attribute, wanted: Attribute) -> list[str]:
    """Return the alignment methods that a rule may choose for these two fields."""
    return _choosable(_allowed_methods(given, wanted))


def _choosable(allowed: tuple[str | None, ...]) -> list[str]:
    return [method for method in allowed if method and method != "overlap"]


def _allowed_methods(given: Attribute, wanted: Attribute) -> tuple[str | None, ...]:
    """Return the methods that make sense without a window, in the form that _METHODS has."""
    if not given.numeric:
        return ("previous", "nearest", "first", "last")
    return _METHODS.get((given.measurement_method, wanted.measurement_method), (None,))


def _window_methods(given_kind: str, wanted_kind: str) -> tuple[str | None, ...]:
    """Return the methods that make sense over a sliding window, in the form that _METHODS has."""
    if given_kind == "cumulative" or wanted_kind not in (given_kind, "instant"):
        return (None,)
    if given_kind == "average":
        return (None, "mean", "min", "max")
    return (None, "sum", "mean", "min", "max")


def _choose_method(given: Attribute, wanted: Attribute, rule: FieldRule) -> str:
    """Return the rule's method, or else the one that either field prefers, or else the default."""
    given_kind, wanted_kind = given.measurement_method, wanted.measurement_method
    if rule.window and given.numeric:
        allowed = _window_methods(given_kind, wanted_kind)
    else:
        allowed = _allowed_methods(given, wanted)
    preferred = [name for name in (wanted.alignment, given.alignment) if name and name in allowed]
    default = preferred[0] if preferred else allowed[0]
    method = rule.method or default
    if method is None or method not in allowed:
        message = f'"{given.name}" ({given_kind}) cannot become "{wanted.name}" ({wanted_kind})'
        if method:
            message += f" by {method}"
        remedy = "declare the right measurement_method on both fields"
        if choices := ", ".join(_choosable(allowed)):
            remedy += f', or give <field name="{wanted.name}" method="..."/> one of: {choices}'
        raise invalid(message, remedy)
    # Summing totals, and taking the mean of averages, is what sharing by overlap does.
    is_overlap = method == "sum" or (method == "mean" and given_kind == "average")
    if is_overlap and given.covers_tick and not rule.window:
        return "overlap"
    return method
