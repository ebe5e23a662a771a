"""How one source field becomes one target field: its name, unit and measurement method."""

from dataclasses import dataclass
from typing import Any, Literal

from splashflow.errors import invalid
from splashflow.mapping import units
from splashflow.spec import duration
from splashflow.spec.sadl import Attribute, FieldRule, MeasurementMethod

INTERPOLATIONS = ("linear", "nearest", "previous", "cubic_spline")
AGGREGATIONS = ("sum", "mean", "min", "max", "first", "last")

# For each pair of measurement methods, the methods that make sense. The first is the default,
# and None means that the user must choose.
_METHODS: dict[tuple[str, str], tuple[str | None, ...]] = {
    ("instant", "instant"): (*INTERPOLATIONS, *AGGREGATIONS),
    ("instant", "average"): (None, "mean"),
    ("instant", "total"): (None, "sum"),
    ("cumulative", "cumulative"): INTERPOLATIONS,
    ("cumulative", "total"): INTERPOLATIONS,
    ("cumulative", "average"): INTERPOLATIONS,
    ("total", "total"): ("overlap", "sum"),
    ("total", "average"): ("overlap",),
    ("total", "cumulative"): ("overlap", "sum"),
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
    role: Literal["value", "time", "key"] = "value"
    given: MeasurementMethod = "instant"
    wanted: MeasurementMethod = "instant"
    convert: units.Conversion = units.SAME
    units: str = ""
    method: str = "linear"
    boundary: str = "error"
    missing: str = "error"
    asks_for_alignment: bool = False
    period: int = 0
    """For a rate per month, quarter or year, its months."""

    @property
    def covers_tick(self) -> bool:
        return not {self.given, self.wanted}.isdisjoint(("total", "average"))

    def meaning(self) -> list[Any]:
        return [self.name, self.source, *self.convert, self.method, self.boundary, self.missing]

    def describe(self, aligned: bool) -> str:
        parts = [f"from {self.source}"] * (self.source != self.name)
        if self.units:
            parts.append(self.units)
        if aligned and self.role == "value":
            change = self.given if self.given == self.wanted else f"{self.given} to {self.wanted}"
            parts.append(f"{change}, by {self.method}")
        return f"{self.name}: {'; '.join(parts)}" if parts else ""


def map_field(
    given: Attribute, wanted: Attribute, rule: FieldRule, *, series: bool, timed: bool
) -> FieldMap:
    """`series` says that both ends are time series, and `timed` that their time has a unit."""
    _check_types(given, wanted)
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
    convert, shown = units.SAME, ""
    if given.numeric and given.unit and wanted.unit:
        difference = method == "sum" or not set(kinds).isdisjoint(_AMOUNTS)
        convert = units.conversion(given.unit, wanted.unit, difference=difference, seconds=seconds)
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
        boundary=rule.boundary or "error",
        missing=rule.missing or ("error" if given.covers_tick else "interpolate"),
        asks_for_alignment=kinds[0] != kinds[1]
        or bool(rule.missing)
        or (given.missing_value is not None and not can_hold_gaps),
    )


def _rate_to_amount(given: str, wanted: str) -> bool:
    return given == "average" and wanted in _AMOUNTS


def _check_types(given: Attribute, wanted: Attribute) -> None:
    fits = given.datatype == wanted.datatype or wanted.datatype == "string"
    if not fits and not (wanted.numeric and (given.numeric or given.datatype == "boolean")):
        raise invalid(
            f'"{wanted.name}" must be {wanted.datatype}, and "{given.name}" is {given.datatype}',
            "correct one of the datatypes",
        )


def _check_timeless(given: Attribute, wanted: Attribute, rule: FieldRule) -> None:
    kinds = {given.measurement_method, wanted.measurement_method}
    if rule.method or (len(kinds) > 1 and "instant" not in kinds):
        raise invalid(
            f'"{wanted.name}" would need aligning in time, but the two ends are not both series',
            "give both a <time>, or give both the same measurement_method and no method",
        )


def _method(given: Attribute, wanted: Attribute, rule: FieldRule) -> str:
    kinds = (given.measurement_method, wanted.measurement_method)
    allowed = _METHODS.get(kinds, (None,))
    if not given.numeric:
        allowed = ("previous", "nearest", "first", "last")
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
    return "overlap" if is_overlap else method
