"""Decode and encode values by the CF conventions: fill values, packing, units and times."""

import re
import warnings
from datetime import datetime
from typing import Any, get_args

import numpy as np

from splashflow.errors import invalid
from splashflow.spec import duration
from splashflow.spec.sadl import Attribute, Calendar, Layout
from splashflow.tables import calendars
from splashflow.tables.arrays.variables import Array, Variable
from splashflow.tables.cells import parse_value
from splashflow.tables.columns import DATETIME, EXACT_INTEGER_LIMIT
from splashflow.tables.missing import written_code
from splashflow.tables.stated_units import check_stated_unit

TIME_UNITS = re.compile(r"(?P<unit>\w+)\s+since\s+(?P<epoch>.+)", re.IGNORECASE)
FILL_VALUE = 9.969209968386869e36
"""NetCDF's default fill value for a double."""

_CALENDARS = {
    "gregorian": "standard",
    "proleptic_gregorian": "standard",
    "365_day": "noleap",
    "366_day": "all_leap",
}
_WRITTEN_TIME_UNITS = "seconds since 1970-01-01 00:00:00"
_FIRST_GREGORIAN_DAY = (1582, 10, 15)


def decode(values: Array, variable: Variable, field: Attribute, layout: Layout) -> Array:
    """Return a variable's stored values as what they stand for, with NaN or NaT where missing."""
    if values.dtype.kind in "SO":
        return _decode_text(values)
    if values.dtype.kind not in "iuf":
        return values
    numbers = _unpack(values, variable)
    units = variable.text("units")
    if units and TIME_UNITS.fullmatch(units):
        if not field.numeric:
            return _to_dates(numbers, units, variable, field)
        _check_elapsed_time(units, variable, field, layout)
    elif field.datatype == "datetime":
        return _digits_of_dates(numbers, field)
    elif field.numeric:
        check_stated_unit(units, field, layout)
    return numbers


def _decode_text(values: Array) -> Array:
    items = values.ravel().tolist()
    if not all(isinstance(item, str | bytes) for item in items):
        raise invalid("it holds neither numbers nor text", "pick another variable")
    texts = [item.decode() if isinstance(item, bytes) else item for item in items]
    return np.array([text.strip() for text in texts], dtype=str).reshape(values.shape)


def _digits_of_dates(numbers: Array, field: Attribute) -> Array:
    """Return numbers such as 20210304 as text, for the field's date_format to parse."""
    if not field.date_format or numbers.dtype.kind == "f":
        raise invalid(
            'it holds numbers, and has no units such as "days since 2000-01-01"',
            "declare it as a number, with the unit and the epoch on <time>",
        )
    return numbers.astype(str)


def _unpack(stored: Array, variable: Variable) -> Array:
    """Apply scale_factor and add_offset, and put NaN for the values that are marked as missing."""
    if stored.dtype.kind == "i" and (variable.text("_Unsigned") or "").lower() == "true":
        stored = stored.astype(f"u{stored.itemsize}")
    missing = _missing(stored, variable)
    scale, offset = (_numbers(variable, name) for name in ("scale_factor", "add_offset"))
    if scale.size > 1 or offset.size > 1:
        raise invalid("it has several scale factors or offsets", "write it with one of each")
    values = _widened(stored)
    if values.dtype.kind != "f" and not (scale.size or offset.size):
        if not missing.any():
            return values
        if (np.abs(values[~missing].astype(float)) > EXACT_INTEGER_LIMIT).any():
            raise invalid(
                "it has missing values beside integers that are too large to keep exactly",
                "write it without missing values",
            )
    values = np.where(missing, np.nan, values)
    with np.errstate(over="ignore", invalid="ignore"):
        if scale.size:
            values = values * _widened(scale)[0]
        if offset.size:
            values = values + _widened(offset)[0]
    return values


def _widened(values: Array) -> Array:
    """Widen short floats by their decimal digits, so that a stored 0.1 is not 0.10000000149."""
    if values.dtype.kind != "f":
        return values
    return values.astype(str).astype(float) if values.itemsize < 8 else values.astype(float)


def _numbers(variable: Variable, attribute: str) -> Array:
    """Return the numbers that an attribute holds, which some programs write as text."""
    values = np.ravel(variable.attributes.get(attribute, ()))
    try:
        return values if values.dtype.kind in "iuf" else values.astype(float)
    except ValueError:
        message = f'its {attribute} is "{variable.text(attribute)}", which is not a number'
        raise invalid(message, "correct that attribute in the file") from None


def _missing(stored: Array, variable: Variable) -> Array:
    """Return a mask of the fill values, the missing values and those outside the valid range."""

    def as_stored(attribute: str) -> Array:
        numbers = _numbers(variable, attribute)
        is_signed_twin = numbers.dtype.kind == "i" and numbers.itemsize == stored.itemsize
        if stored.dtype.kind == "f" or is_signed_twin:
            with np.errstate(over="ignore"):
                return numbers.astype(stored.dtype)
        return numbers

    missing = np.isin(stored, as_stored("_FillValue")) | np.isin(stored, as_stored("missing_value"))
    valid_range = as_stored("valid_range")
    lows = valid_range[:1] if valid_range.size == 2 else as_stored("valid_min")
    highs = valid_range[1:] if valid_range.size == 2 else as_stored("valid_max")
    is_packed = stored.dtype.kind != "f" and "scale_factor" in variable.attributes
    # CF wants the range in packed numbers. A range of floats is for the unpacked ones, as some
    # reanalyses write it, and would mark the wrong values.
    if is_packed and any(limits.size and limits.dtype.kind == "f" for limits in (lows, highs)):
        return missing
    for low in lows:
        missing = missing | (stored < low)
    for high in highs:
        missing = missing | (stored > high)
    return missing


def calendar_of(variable: Variable) -> str:
    """Return the calendar of a variable of times, by its usual name."""
    name = (variable.text("calendar") or "standard").lower()
    return _CALENDARS.get(name, name)


def _moments(numbers: Array, units: str, variable: Variable) -> list[Any]:
    """Return cftime's dates for counts of time since an epoch."""
    import cftime

    try:
        with warnings.catch_warnings(action="ignore"):
            calendar = (variable.text("calendar") or "standard").lower()
            return list(cftime.num2date(numbers, units, calendar))
    except (ValueError, OverflowError, TypeError) as error:
        raise invalid(
            f'its times in "{units}" cannot be made dates: {error}',
            "declare it as a number, with the unit and the epoch on <time>",
        ) from None


def _to_dates(numbers: Array, units: str, variable: Variable, field: Attribute) -> Array:
    _check_calendar(variable, field)
    present = ~np.isnan(numbers)
    distinct, indices = np.unique(numbers[present], return_inverse=True)
    moments = _moments(distinct, units, variable)
    dates = np.full(numbers.shape, np.datetime64("NaT"), dtype=DATETIME)
    if field.calendar != "standard":
        dates[present] = _to_model_dates(moments, field.calendar)[indices]
        return dates
    dates[present] = np.array([_to_datetime(moment) for moment in moments], dtype=DATETIME)[indices]
    if not re.match(r"(?i)\w*sec|m?s\b", units):
        # An hour is 0.041666667 days, which misses it by a fraction of a second.
        dates = (dates + np.timedelta64(500, "ms")).astype("M8[s]").astype(DATETIME)
    return dates


def _to_model_dates(moments: list[Any], calendar: str) -> Array:
    """Return the dates that a column holds for cftime's in a model's calendar, to the second."""
    import cftime

    seconds: Any = cftime.date2num(moments, _WRITTEN_TIME_UNITS, calendar) if moments else []
    return calendars.to_dates(np.round(np.asarray(seconds, dtype=float)), calendar)


def _to_datetime(moment: Any) -> datetime:
    day = (moment.year, moment.month, moment.day)
    try:
        if moment.calendar == "standard" and day < _FIRST_GREGORIAN_DAY:
            raise ValueError
        return datetime(*day, moment.hour, moment.minute, moment.second, moment.microsecond)
    except ValueError:
        raise invalid(
            f"{moment} is not a date of the Gregorian calendar",
            "declare it as a number, with the unit on <time>",
        ) from None


def _check_calendar(variable: Variable, field: Attribute) -> None:
    stated = calendar_of(variable)
    if stated != field.calendar:
        remedy = "declare it as a number, with no epoch"
        if stated in get_args(Calendar):
            remedy = f'give its attribute calendar="{stated}"'
        raise invalid(f'its calendar is "{stated}"', remedy)


def _check_elapsed_time(units: str, variable: Variable, field: Attribute, layout: Layout) -> None:
    """Refuse a field of numbers whose unit or epoch is not that of the file's times."""
    match = TIME_UNITS.fullmatch(units)
    assert match is not None
    time = layout.time if layout.time and layout.time.field == field.name else None
    declared = field.unit or (time.unit if time else None)
    remedy = 'declare it with datatype="datetime" and no epoch, and the file\'s own times are used'
    if declared and duration.time_unit(declared) != duration.time_unit(match["unit"]):
        raise invalid(f'the file counts it in "{units}", but its unit is "{declared}"', remedy)
    if time and time.epoch:
        _check_calendar(variable, field)
        [stated] = _moments(np.zeros(1), f"seconds since {match['epoch']}", variable)
        epoch = Attribute(name=field.name, datatype="datetime", timezone=field.timezone)
        if _to_datetime(stated) != parse_value(time.epoch, epoch):
            message = f'the file counts it in "{units}", but its epoch is {time.epoch}'
            raise invalid(message, remedy)


def encode(values: Array, field: Attribute, layout: Layout) -> tuple[Array, dict[str, Any]]:
    """Return the numbers to store for a field's values, and the attributes that explain them."""
    attributes: dict[str, Any] = {}
    time = layout.time if layout.time and layout.time.field == field.name else None
    unit = field.unit or (time.unit if time else None)
    calendar = "proleptic_gregorian" if field.calendar == "standard" else field.calendar
    if values.dtype.kind == "M":
        units = field.file_unit or _WRITTEN_TIME_UNITS
        attributes = {"units": units, "calendar": calendar}
        values = _from_dates(values, units, calendar)
    elif time and time.epoch and unit:
        epoch = Attribute(name=field.name, datatype="datetime", timezone=field.timezone)
        units = f"{duration.time_unit(unit)}s since {parse_value(time.epoch, epoch)}"
        attributes = {"units": units, "calendar": calendar}
    elif field.numeric and (field.file_unit or unit):
        attributes["units"] = field.file_unit or unit
    if values.dtype.kind == "f" and np.isnan(values).any():
        fill = fill_value(field, FILL_VALUE)
        values = np.where(np.isnan(values), fill, values)
        if field.datatype == "integer" and abs(fill) <= EXACT_INTEGER_LIMIT and fill % 1 == 0:
            values = values.astype(np.int64)
        attributes["_FillValue"] = values.dtype.type(fill)
    return values, attributes


def _from_dates(dates: Array, units: str, calendar: str) -> Array:
    import cftime

    present = ~np.isnat(dates)
    numbers = np.full(dates.shape, np.nan)
    if present.any():
        moments = dates[present].tolist()
        if calendar in get_args(Calendar):
            seconds = calendars.to_seconds(dates[present], calendar)
            moments = cftime.num2date(seconds, _WRITTEN_TIME_UNITS, calendar)
        numbers[present] = cftime.date2num(moments, units, calendar)
    return numbers


def fill_value(field: Attribute, default: float) -> float:
    """Return the number to store for a missing value: the field's missing_value, if it is one."""
    try:
        return float(written_code(field) or default)
    except ValueError:
        return default
