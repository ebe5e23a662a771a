"""Parse dates as people spell them. The order of day and month is never guessed."""

import re
from collections.abc import Sequence
from datetime import datetime, time, timedelta

from splashflow.errors import invalid
from splashflow.spec import duration
from splashflow.spec.sadl import Attribute, Time
from splashflow.tables import date_formats

ISO = r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?)?"

# The groups are hour, minute, second, fraction of a second, am or pm, and offset from UTC.
_TIME_OF_DAY = re.compile(
    r"(?:[T ]|,? +)(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,](\d+))?)? ?([ap]m)?"
    r" ?(Z|UTC|[+-]\d\d:?\d{0,2})?$",
    re.IGNORECASE,
)
_DAY_AND_MONTH = re.compile(
    r"(?P<first>\d{1,2})(?P<mark>[/.-]) ?(?P<second>\d{1,2})(?P=mark) ?(?P<year>\d{4})"
)
_ISO_WEEK = re.compile(r"(\d{4})-?W(\d\d)(?:-?([1-7]))?")
_END_OF_DAY = re.compile(r"(?<=[T ])24(?=:00(?::00(?:[.,]0+)?)?(?![:.,\d]))")
_QUARTER = re.compile(r"(\d{4})[ -]?Q([1-4])", re.IGNORECASE)
_UNAMBIGUOUS_FORMATS = (
    "%Y-%m-%d",
    "%Y/%m/%d",
    "%Y.%m.%d",
    "%Y-%m",
    "%YM%m",
    "%Y",
    "%d %b %Y",
    "%d-%b-%Y",
    "%d %B %Y",
    "%b %d, %Y",
    "%B %d, %Y",
    "%b %d %Y",
    "%b %Y",
    "%B %Y",
)
_REMEDY = 'write it as 2021-03-04T15:30, or give the attribute a date_format such as "%d/%m/%Y"'


def day_comes_first(cells: Sequence[str]) -> bool | None:
    """Return whether 03/04/2021 is the third of April, or None if no date in the column tells."""
    for cell in cells:
        if match := _DAY_AND_MONTH.match(cell):
            if match["mark"] == "." or int(match["first"]) > 12:
                return True
            if int(match["second"]) > 12:
                return False
    return None


def names_periods(series: Time, field: Attribute) -> bool:
    """Return whether a series' dates, if they have no time of day, name the periods that hold them."""
    unit = duration.time_unit(series.unit)
    has_date_ticks = unit in duration.MONTHS or (unit in ("day", "week") and series.value % 1 == 0)
    is_dated = field.datatype == "datetime" and series.observations == "regular"
    return is_dated and has_date_ticks and series.stamp is None and shown(field) != "time"


def shown(field: Attribute) -> str:
    """Return the resolution of a field's format for dates, or "" if it has none."""
    date_format = field.format or field.date_format
    if date_format and field.datatype == "datetime":
        return date_formats.resolution(date_format)
    return ""


def parse_date(
    text: str, date_format: str | None, day_first: bool | None, first_year: int | None = None
) -> tuple[datetime, timedelta]:
    """Parse a date in the given format, or with none, in any usual spelling.

    Returns a moment and the time to add to it. That is a day for 24:00, and otherwise nothing. The
    caller adds it, because the next day depends on the calendar.
    """
    try:
        if date_format is None:
            midnight, ends_day = _END_OF_DAY.subn("00", text)
            return _parse_any_spelling(midnight, day_first), timedelta(days=ends_day)
        return _parse_in_format(text, date_format, first_year)
    except (ValueError, re.error):
        shape = f" of the form {date_format}" if date_format else ""
        remedy = "correct it, or the attribute's date_format" if date_format else _REMEDY
        if re.search(r"02.?(29|30)|(29|30).02", text):
            remedy += '; for a model\'s year of 360 days, give the attribute calendar="360_day"'
        raise invalid(f'"{text}" is not a date{shape}', remedy) from None


def _parse_in_format(
    text: str, date_format: str, first_year: int | None
) -> tuple[datetime, timedelta]:
    try:
        return date_formats.parse(text, date_format, first_year), timedelta()
    except ValueError:
        if "%H" not in date_format:
            raise
    midnight = date_formats.parse(text, date_format.replace("%H", "24"), first_year)
    if midnight.time() != time():
        raise ValueError(text)
    return midnight, timedelta(days=1)


def _parse_any_spelling(text: str, day_first: bool | None) -> datetime:
    match = _TIME_OF_DAY.search(text)
    if match is None:
        return _parse_day(text, day_first)
    hour, minute, second = (int(part or 0) for part in match.group(1, 2, 3))
    fraction, am_or_pm, offset = (part or "" for part in match.group(4, 5, 6))
    if am_or_pm:
        hour %= 12
        if am_or_pm.lower() == "pm":
            hour += 12
    offset = offset.upper().replace("UTC", "Z")
    zone = datetime.fromisoformat(f"2000-01-01T00:00{offset}").tzinfo
    micro = int(fraction.ljust(6, "0")[:6])
    day = _parse_day(text[: match.start()], day_first)
    return day.replace(hour=hour, minute=minute, second=second, microsecond=micro, tzinfo=zone)


def _parse_day(text: str, day_first: bool | None) -> datetime:
    """Parse a date that has no time of day. Raises ValueError if no spelling fits."""
    if match := _DAY_AND_MONTH.fullmatch(text):
        first, second = int(match["first"]), int(match["second"])
        if day_first is None and first != second:
            raise invalid(
                f'"{text}" may have the day or the month first',
                'say which, with date_format="%d/%m/%Y" or "%m/%d/%Y" on the attribute',
            )
        if day_first:
            return datetime(int(match["year"]), month=second, day=first)
        return datetime(int(match["year"]), month=first, day=second)
    if match := _QUARTER.fullmatch(text):
        year, quarter = int(match[1]), int(match[2])
        return datetime(year, month=3 * quarter - 2, day=1)
    if match := _ISO_WEEK.fullmatch(text):
        return datetime.fromisocalendar(int(match[1]), int(match[2]), int(match[3] or 1))
    if len(text) == len("YYYYMMDD") and text.isdigit():
        return datetime.strptime(text, "%Y%m%d")
    for date_format in _UNAMBIGUOUS_FORMATS:
        try:
            return datetime.strptime(text, date_format)
        except ValueError:
            continue
    raise ValueError(text)
