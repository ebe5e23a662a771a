"""Units of time, lengths of time and time zones.

Most runs need them, so they do not use pint, which is slow to load.
"""

import math
import re
import zoneinfo
from datetime import timedelta, timezone, tzinfo

from splashflow.errors import invalid

_YEAR = 365.25 * 86400
SECONDS = {
    "microsecond": 1e-6,
    "millisecond": 1e-3,
    "second": 1.0,
    "minute": 60.0,
    "hour": 3600.0,
    "day": 86400.0,
    "week": 7 * 86400.0,
    "month": _YEAR / 12,
    "quarter": _YEAR / 4,
    "year": _YEAR,
}
MONTHS = {"month": 1, "quarter": 3, "year": 12}
_ABBREVIATIONS = {
    "ms": "millisecond",
    "s": "second",
    "sec": "second",
    "min": "minute",
    "h": "hour",
    "hr": "hour",
    "d": "day",
    "yr": "year",
}
# The period of a rate, as in "USD/month", "USD per person year" or "USD * year**-1".
_PER_PERIOD = re.compile(r"(?:/|\bper )[\s(]*(?:\w+[\s*-]+)?(month|quarter|year|yr)s?\b")
_INVERSE_PERIOD = re.compile(r"\b(month|quarter|year|yr)s?\s*(?:\*\*|\^)?\s*\(?-1\b")
_OFFSET = re.compile(r"(?:UTC|GMT)? ?([+-])(\d\d?)(?::?(00|15|30|45))?")
_LARGEST_OFFSET_HOURS = 14
_NUMBER_AND_UNIT = re.compile(r"\s*(\d+\.?\d*(?:e-?\d+)?|\.\d+)\s*([A-Za-z]*)\s*")


def time_unit(name: str | None) -> str | None:
    """Return the standard name of a unit of time, or None if `name` is not such a unit."""
    word = (name or "").strip().lower()
    for spelling in (word, word.removesuffix("s")):
        unit = _ABBREVIATIONS.get(spelling, spelling)
        if unit in SECONDS:
            return unit
    return None


def zone(name: str) -> tzinfo:
    """Return the time zone with an IANA name, such as Europe/Paris, or an offset, as in -05:00."""
    match = _OFFSET.fullmatch(name)
    if match and int(match[2]) <= _LARGEST_OFFSET_HOURS:
        ahead = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return timezone(-ahead if match[1] == "-" else ahead)
    try:
        return zoneinfo.ZoneInfo(name)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        raise invalid(
            f'there is no time zone "{name}"',
            "use a name such as Europe/Paris or UTC, or a fixed offset such as -05:00",
        ) from None


def calendar_period(unit: str | None) -> int:
    """Return the months in the period of a rate such as USD/quarter, or 0 for any other unit."""
    match = _PER_PERIOD.search(unit or "") or _INVERSE_PERIOD.search(unit or "")
    if match is None:
        return 0
    return MONTHS[time_unit(match[1]) or ""]


def seconds(text: str) -> float:
    """Return the seconds in a length of time such as 90, 90s, 10m or 1.5 hours."""
    if match := _NUMBER_AND_UNIT.fullmatch(text):
        number, suffix = float(match[1]), match[2]
        unit = time_unit({"": "s", "m": "min"}.get(suffix, suffix))
        if unit and 0 < number < math.inf:
            return number * SECONDS[unit]
    raise invalid(f'"{text}" is not a length of time', "write it as 90s, 10m or 2h")
