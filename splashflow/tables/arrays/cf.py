"""Decode and encode values by the CF conventions: fill values, packing and units."""

from typing import Any

import numpy as np

from splashflow.errors import invalid
from splashflow.spec.sadl import Attribute, Layout
from splashflow.tables import missing
from splashflow.tables.arrays import cf_times
from splashflow.tables.arrays.variables import Array, Variable
from splashflow.tables.columns import EXACT_INTEGER_LIMIT
from splashflow.tables.stated_units import check_stated_unit

_DEFAULT_FILL_VALUE = 9.969209968386869e36
"""NetCDF's, for a double."""


def decode(values: Array, variable: Variable, field: Attribute, layout: Layout) -> Array:
    """Return a variable's stored values as what they stand for, with NaN or NaT where missing."""
    if values.dtype.kind in "SO":
        return _decode_text(values)
    if values.dtype.kind not in "iuf":
        return values
    numbers = _unpack(values, variable)
    units = variable.text("units")
    if units and cf_times.UNITS.fullmatch(units):
        if not field.numeric:
            return cf_times.to_dates(numbers, units, variable, field)
        cf_times.check_elapsed_time(units, variable, field, layout)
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
    absent = _missing(stored, variable)
    scale, offset = (_numbers(variable, name) for name in ("scale_factor", "add_offset"))
    if scale.size > 1 or offset.size > 1:
        raise invalid("it has several scale factors or offsets", "write it with one of each")
    values = _widened(stored)
    if values.dtype.kind != "f" and not (scale.size or offset.size):
        if not absent.any():
            return values
        if (np.abs(values[~absent].astype(float)) > EXACT_INTEGER_LIMIT).any():
            raise invalid(
                "it has missing values beside integers that are too large to keep exactly",
                "write it without missing values",
            )
    values = np.where(absent, np.nan, values)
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

    absent = np.isin(stored, as_stored("_FillValue")) | np.isin(stored, as_stored("missing_value"))
    valid_range = as_stored("valid_range")
    lows = valid_range[:1] if valid_range.size == 2 else as_stored("valid_min")
    highs = valid_range[1:] if valid_range.size == 2 else as_stored("valid_max")
    is_packed = stored.dtype.kind != "f" and "scale_factor" in variable.attributes
    # CF wants the range in packed numbers. A range of floats is for the unpacked ones, as some
    # reanalyses write it, and would mark the wrong values.
    if is_packed and any(limits.size and limits.dtype.kind == "f" for limits in (lows, highs)):
        return absent
    for low in lows:
        absent = absent | (stored < low)
    for high in highs:
        absent = absent | (stored > high)
    return absent


def encode(values: Array, field: Attribute, layout: Layout) -> tuple[Array, dict[str, Any]]:
    """Return the numbers to store for a field's values, and the attributes that explain them."""
    values, attributes = cf_times.encode(values, field, layout)
    if values.dtype.kind == "f" and np.isnan(values).any():
        fill = fill_value(field, _DEFAULT_FILL_VALUE)
        values = np.where(np.isnan(values), fill, values)
        if field.datatype == "integer" and abs(fill) <= EXACT_INTEGER_LIMIT and fill % 1 == 0:
            values = values.astype(np.int64)
        attributes["_FillValue"] = values.dtype.type(fill)
    return values, attributes


def fill_value(field: Attribute, default: float) -> float:
    """Return the number to store for a missing value: the field's first code that is a number."""
    return next(iter(missing.numeric_codes(field)), default)
