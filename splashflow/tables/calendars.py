"""The calendars of climate models, in which a year has 365 days, or twelve months of 30.

A time in a calendar is a number of its own seconds since 1970. A month is numbered from January
1970 in every calendar.

A column holds ordinary dates. A date with no leap days is held as it is. 30 February cannot be, so
a 360-day date is held as the moment that lies as far through the ordinary month.
"""

import numpy as np
from numpy.typing import NDArray

from splashflow.spec import duration
from splashflow.tables.columns import DATETIME, Column

Floats = NDArray[np.float64]
Months = NDArray[np.int64]

DAY = 86400
_MONTH_DAYS = {"noleap": [31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31], "360_day": [30] * 12}
_DAYS_BEFORE_MONTH = {name: np.cumsum([0, *days]) for name, days in _MONTH_DAYS.items()}
_MILLISECOND_DIGITS = 3


def mean_month(calendar: str) -> float:
    """Return the average length of a month, in seconds."""
    if calendar == "standard":
        return duration.SECONDS["month"]
    return sum(_MONTH_DAYS[calendar]) * DAY / 12


def month_start(months: Months, calendar: str) -> Floats:
    """Return the time at which each month begins."""
    if calendar == "standard":
        return to_seconds(months.astype("M8[M]"))
    days_before = _DAYS_BEFORE_MONTH[calendar]
    days = months // 12 * days_before[-1] + days_before[months % 12]
    return np.asarray(days * DAY, dtype=np.float64)


def month_of(times: Floats, calendar: str) -> Months:
    """Return the month that holds each time."""
    if calendar == "standard":
        return to_dates(times).astype("M8[M]").astype(np.int64)
    days_before = _DAYS_BEFORE_MONTH[calendar]
    years, days = np.divmod(times // DAY, days_before[-1])
    return np.asarray(years * 12 + np.searchsorted(days_before, days, "right") - 1, dtype=np.int64)


def stretch(times: Floats, source: str, target: str) -> Floats:
    """Move times to another calendar, where each lies as far through the same month."""
    if source == target:
        return times
    months = month_of(times, source)
    start, end = month_start(months, source), month_start(months + 1, source)
    new_start, new_end = month_start(months, target), month_start(months + 1, target)
    return new_start + (times - start) * (new_end - new_start) / (end - start)


def to_seconds(dates: Column, calendar: str = "standard") -> Floats:
    """Convert a column's dates to times in a calendar."""
    microseconds: Months = dates.astype(DATETIME).astype(np.int64)
    times = microseconds / 1e6
    if calendar == "360_day":
        return np.round(stretch(times, "standard", calendar), _MILLISECOND_DIGITS)
    return _same_day(times, "standard", calendar)


def to_dates(times: Floats, calendar: str = "standard") -> Column:
    """Convert times in a calendar to the dates that a column holds."""
    move = stretch if calendar == "360_day" else _same_day
    return np.round(move(times, calendar, "standard") * 1e6).astype(np.int64).astype(DATETIME)


def _same_day(times: Floats, source: str, target: str) -> Floats:
    """Move times to the same day of the same month in another calendar."""
    if source == target:
        return times
    months = month_of(times, source)
    return times + (month_start(months, target) - month_start(months, source))
