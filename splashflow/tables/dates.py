"""Parse dates as people spell them. The order of day and month is never guessed."""

import re
from collections.abc import Sequence
from datetime import datetime

from splashflow.errors import invalid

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
_QUARTER = re.compile(r"(\d{4})[ -]?Q([1-4])", re.IGNORECASE)
_UNAMBIGUOUS_FORMATS = (
    "%Y-%m-%d",
    "%Y/%m/%d",
    "%Y.%m.%d",
    "%Y-%m",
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
_REMEDY = 'write it as 2021-03-04T15:30, or give the attribute a date_format such as "%d/%m/%y"'


def day_comes_first(cells: Sequence[str]) -> bool | None:
    """Return whether 03/04/2021 is the third of April, or None if no date in the column tells."""
    for cell in cells:
        if match := _DAY_AND_MONTH.match(cell):
            if match["mark"] == "." or int(match["first"]) > 12:
                return True
            if int(match["second"]) > 12:
                return False
    return None


def parse_date(text: str, date_format: str | None, day_first: bool | None) -> datetime:
    """Parse a date in the given format, or with none, in any usual spelling."""
    try:
        if date_format is None:
            return _parse_any_spelling(text, day_first)
        return datetime.strptime(text, date_format)
    except (ValueError, re.error):
        shape = f" of the form {date_format}" if date_format else ""
        raise invalid(f'"{text}" is not a date{shape}', _REMEDY) from None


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
    if len(text) == len("YYYYMMDD") and text.isdigit():
        return datetime.strptime(text, "%Y%m%d")
    for date_format in _UNAMBIGUOUS_FORMATS:
        try:
            return datetime.strptime(text, date_format)
        except ValueError:
            continue
    raise ValueError(text)
