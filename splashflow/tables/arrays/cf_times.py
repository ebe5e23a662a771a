"""Times by the CF conventions: numbers in units such as "days since 1850-01-01", in a calendar."""

import re
import warnings
from typing import Any, get_args

import numpy as np

from splashflow.errors import invalid
from splashflow.spec import duration
from splashflow.spec.sadl import Attribute, Calendar, Layout
from splashflow.tables import calendars
from splashflow.tables.arrays.variables import Array, Variable
from splashflow.tables.cells import parse_value
from splashflow.tables.columns import DATETIME

UNITS = re.compile(r"(?P<unit>\w+)\s+since\s+(?P<epoch>.+)", re.IGNORECASE)

_UNIX_TIME = "seconds since 1970-01-01 00:00:00"
_USUAL_NAMES = {
    "gregorian": "standard",
    "proleptic_gregorian": "standard",
    "365_day": "noleap",
    "366_day": "all_leap",
}
_KNOWN_CALENDARS = get_args(Calendar)
_AS_NUMBER = "declare it as a number, with its unit on <time> and no epoch"
_AS_DATES = 'declare it with datatype="datetime" and no epoch, and the file\'s own times are used'


def _stated_calendar(variable: Variable) -> str:
    return (variable.text("calendar") or "standard").lower()


def calendar_of(variable: Variable) -> str:
    """Return the calendar of a variable of times, as an attribute names it."""
    stated = _stated_calendar(variable)
    return _USUAL_NAMES.get(stated, stated)


def has_dates(variable: Variable) -> bool:
    """Return whether a variable holds times that can be made dates. Months vary in length."""
    match = UNITS.fullmatch(variable.text("units") or "")
    calendar = calendar_of(variable)
    if match is None or calendar not in _KNOWN_CALENDARS:
        return False
    return calendar == "360_day" or duration.time_unit(match["unit"]) not in duration.MONTHS


def to_dates(numbers: Array, units: str, variable: Variable, field: Attribute) -> Array:
    """Return the dates that a variable's numbers stand for."""
    _check_calendar(variable, field)
    present = ~np.isnan(numbers)
    distinct, indices = np.unique(numbers[present], return_inverse=True)
    seconds = _to_seconds(distinct, units, variable)
    if not re.match(r"(?i)\w*sec|m?s\b", units):
        seconds = seconds.round()  # an hour is 0.041666667 days, which misses it a little
    dates = np.full(numbers.shape, np.datetime64("NaT"), dtype=DATETIME)
    dates[present] = calendars.to_dates(seconds, field.calendar)[indices]
    return dates


def _to_seconds(numbers: Array, units: str, variable: Variable) -> Array:
    """Convert counts of time since an epoch to the calendar's seconds since 1970."""
    import cftime

    calendar = _stated_calendar(variable)
    try:
        with warnings.catch_warnings(action="ignore"):
            moments = cftime.num2date(numbers, units, calendar)
            if any(not 1 <= moment.year <= 9999 for moment in moments):
                raise ValueError("they lie outside the years 1 to 9999")
            if calendar in ("standard", "gregorian") and any(m.year < 1583 for m in moments):
                raise ValueError("they lie before 1583, where that calendar is the Julian one")
            seconds = cftime.date2num(moments, _UNIX_TIME, calendar) if len(moments) else ()
    except (ValueError, OverflowError, TypeError) as error:
        raise invalid(f'its times in "{units}" cannot be made dates: {error}', _AS_NUMBER) from None
    return np.asarray(seconds, dtype=float)


def _check_calendar(variable: Variable, field: Attribute) -> None:
    stated = calendar_of(variable)
    if stated != field.calendar:
        remedy = f'give the attribute calendar="{stated}"'
        raise invalid(
            f'its calendar is "{stated}", but the attribute\'s is "{field.calendar}"',
            remedy if stated in _KNOWN_CALENDARS else _AS_NUMBER,
        )


def check_elapsed_time(units: str, variable: Variable, field: Attribute, layout: Layout) -> None:
    """Refuse a field of numbers whose unit or epoch is not that of the file's times."""
    match = UNITS.fullmatch(units)
    assert match is not None
    declared, epoch = _unit_and_epoch(field, layout)
    if declared and duration.time_unit(declared) != duration.time_unit(match["unit"]):
        raise invalid(f'the file counts it in "{units}", but its unit is "{declared}"', _AS_DATES)
    if epoch:
        _check_calendar(variable, field)
        stated = _to_seconds(np.zeros(1), f"seconds since {match['epoch']}", variable)
        if stated != _epoch_seconds(epoch, field):
            raise invalid(f'the file counts it in "{units}", but its epoch is {epoch}', _AS_DATES)


def _unit_and_epoch(field: Attribute, layout: Layout) -> tuple[str | None, str | None]:
    if layout.time and layout.time.field == field.name:
        return field.unit or layout.time.unit, layout.time.epoch
    return field.unit, None


def _epoch_seconds(epoch: str, field: Attribute) -> Array:
    dates = Attribute(
        name=field.name, datatype="datetime", timezone=field.timezone, calendar=field.calendar
    )
    return calendars.to_seconds(np.array([parse_value(epoch, dates)], DATETIME), field.calendar)


def encode(values: Array, field: Attribute, layout: Layout) -> tuple[Array, dict[str, Any]]:
    """Return the numbers to store for a field, and its units and calendar if it has any."""
    import cftime

    calendar = "proleptic_gregorian" if field.calendar == "standard" else field.calendar
    unit, epoch = _unit_and_epoch(field, layout)
    if values.dtype.kind == "M":
        units, present = field.file_unit or _UNIX_TIME, ~np.isnat(values)
        numbers = np.full(values.shape, np.nan)
        if present.any():
            seconds = calendars.to_seconds(values[present], field.calendar)
            moments = cftime.num2date(seconds, _UNIX_TIME, calendar)
            numbers[present] = cftime.date2num(moments, units, calendar)
        return numbers, {"units": units, "calendar": calendar}
    if epoch:
        [start] = cftime.num2date(_epoch_seconds(epoch, field), _UNIX_TIME, calendar)
        return values, {"units": f"{duration.time_unit(unit)}s since {start}", "calendar": calendar}
    units = field.file_unit or unit or ""
    return values, {"units": units} if units else {}
