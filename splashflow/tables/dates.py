"""Dates as people spell them. Day and month are never guessed."""

import re
from collections.abc import Sequence
from datetime import datetime

from splashflow.errors import invalid

ISO = r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?)?"

_CLOCK = re.compile(
    r"(?:[T ]|,? +)(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,](\d+))?)? ?([ap]m)?"
    r" ?(Z|UTC|[+-]\d\d:?\d{0,2})?$",
    re.IGNORECASE,
)
_DAY_AND_MONTH = re.compile(r"(\d{1,2})([/.-]) ?(\d{1,2})\2 ?(\d{4})")
_QUARTER = re.compile(r"(\d{4})[ -]?Q([1-4])", re.IGNORECASE)
_UNAMBIGUOUS = (
    *("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%Y-%m", "%Y"),
    *("%d %b %Y", "%d-%b-%Y", "%d %B %Y", "%b %d, %Y", "%B %d, %Y", "%b %d %Y", "%b %Y", "%B %Y"),
)
_REMEDY = 'write it as 2021-03-04T15:30, or give the attribute a date_format such as "%d/%m/%y"'


def day_comes_first(cells: Sequence[str]) -> bool | None:
    """Whether 03/04/2021 is the third of April, if some date in the column settles it."""
    for cell in cells:
        if found := _DAY_AND_MONTH.match(cell):
            if found[2] == "." or int(found[1]) > 12:
                return True
            if int(found[3]) > 12:
                return False
    return None


def parse_date(text: str, date_format: str | None, day_first: bool | None) -> datetime:
    try:
        if date_format is None:
            return _spelled(text, day_first)
        moment = datetime.strptime(text, date_format)
    except (ValueError, re.error):
        shape = f" of the form {date_format}" if date_format else ""
        raise invalid(f'"{text}" is not a date{shape}', _REMEDY) from None
    return moment


def _spelled(text: str, day_first: bool | None) -> datetime:
    clock = _CLOCK.search(text)
    if clock is None:
        return _day(text, day_first)
    hour, minute, second = (int(part or 0) for part in clock.group(1, 2, 3))
    if clock[5]:
        hour = hour % 12 + 12 * (clock[5].lower() == "pm")
    offset = (clock[6] or "").upper().replace("UTC", "Z")
    zone = datetime.fromisoformat(f"2000-01-01T00:00{offset}").tzinfo
    micro = int((clock[4] or "").ljust(6, "0")[:6])
    day = _day(text[: clock.start()], day_first)
    return day.replace(hour=hour, minute=minute, second=second, microsecond=micro, tzinfo=zone)


def _day(text: str, day_first: bool | None) -> datetime:
    if found := _DAY_AND_MONTH.fullmatch(text):
        first, second = int(found[1]), int(found[3])
        if day_first is None and first != second:
            raise invalid(
                f'"{text}" may have the day or the month first',
                'say which, with date_format="%d/%m/%Y" or "%m/%d/%Y" on the attribute',
            )
        return datetime(int(found[4]), *((second, first) if day_first else (first, second)))
    if found := _QUARTER.fullmatch(text):
        return datetime(int(found[1]), 3 * int(found[2]) - 2, 1)
    for form in ("%Y%m%d",) if len(text) == 8 and text.isdigit() else _UNAMBIGUOUS:
        try:
            return datetime.strptime(text, form)
        except ValueError:
            continue
    raise ValueError
