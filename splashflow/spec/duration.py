"""Units of time. They are needed on most runs, where loading pint would cost too much."""

import math
import re
import zoneinfo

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
_SHORT = {
    "ms": "millisecond",
    "s": "second",
    "sec": "second",
    "min": "minute",
    "h": "hour",
    "hr": "hour",
    "d": "day",
    "yr": "year",
}


def time_unit(name: str | None) -> str | None:
    """The standard name of a unit of time, or None if `name` is none."""
    word = (name or "").strip().lower()
    for spelling in (word, word.removesuffix("s")):
        if (unit := _SHORT.get(spelling, spelling)) in SECONDS:
            return unit
    return None


def zone(name: str) -> zoneinfo.ZoneInfo:
    try:
        return zoneinfo.ZoneInfo(name)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        raise invalid(
            f'there is no time zone "{name}"', "use a name such as Europe/Paris or UTC"
        ) from None


def calendar_period(unit: str | None) -> int:
    """The months in the period of a rate such as USD/quarter, or 0 if it has no such period."""
    found = re.search(r"(?:/|\bper )[\s(]*(?:\w+[\s*]+)?(month|quarter|year|yr)s?\b", unit or "")
    found = found or re.search(r"\b(month|quarter|year|yr)s?\s*(?:\*\*|\^)\s*\(?-1\b", unit or "")
    return MONTHS[time_unit(found[1]) or ""] if found else 0


def seconds(text: str) -> float:
    """A length of time such as 90, 90s, 10m or 1.5 hours."""
    found = re.fullmatch(r"\s*(\d+\.?\d*(?:e-?\d+)?|\.\d+)\s*([A-Za-z]*)\s*", text)
    unit = found and time_unit({"": "s", "m": "min"}.get(found[2], found[2]))
    if not found or not unit or not 0 < float(found[1]) < math.inf:
        raise invalid(f'"{text}" is not a length of time', "write it as 90s, 10m or 2h")
    return float(found[1]) * SECONDS[unit]
