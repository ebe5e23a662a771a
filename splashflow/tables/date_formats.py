"""Parse a date in a declared `date_format`, without the guesses that `strptime` makes.

Left to itself, it picks a century, takes 1900 for an absent year, ignores a week number that has no
weekday, and carries day 366 into the next year.
"""

import re
from datetime import datetime

from splashflow.errors import invalid

_DIRECTIVE = re.compile(r"%(.)")
_TOUCHING_NUMBERS = re.compile(r"(?:%[YymdjHMSGVWUuw]){2,}")
_WIDTHS = {"Y": 4, "G": 4, "j": 3, "u": 1, "w": 1}
_FIRST_WEEKDAYS = {"V": "1", "W": "1", "U": "7"}
"""The weekday, as %u has it, on which each kind of numbered week begins."""
# The directives that show each part of a date, from the finest.
_RESOLUTIONS = {"time": "HIMSfcXTRs", "day": "dejuwaAxDF", "week": "VWU", "month": "mbB"}


def directives(date_format: str) -> set[str]:
    """Return the letters that follow each % in a format."""
    return set(_DIRECTIVE.findall(date_format.replace("%-", "%")))


def resolution(date_format: str) -> str:
    """Return the finest thing that a format shows: "time", "day", "week", "month" or "year"."""
    letters = directives(date_format)
    return next((name for name, shown in _RESOLUTIONS.items() if letters & set(shown)), "year")


def width(date_format: str) -> int | None:
    """Return the digits in a format that has only numbers that touch, such as %H%M."""
    if not re.fullmatch(r"(?:%[YymdjHMSGVWUuw])+", date_format):
        return None
    return sum(_WIDTHS.get(letter, 2) for letter in _DIRECTIVE.findall(date_format))


def lacks_year(date_format: str) -> bool:
    """Return whether a format shows a part of the year, and not which year."""
    letters = directives(date_format)
    return bool(letters & set("mbBdjWU")) and not letters & set("YyGcx")


def has_week_alone(date_format: str) -> bool:
    """Return whether a format numbers the week, and gives no day."""
    letters = directives(date_format)
    return bool(letters & _FIRST_WEEKDAYS.keys()) and not letters & set(_RESOLUTIONS["day"])


def check_readable(date_format: str, first_year: int | None) -> None:
    """Refuse a format in which a date cannot be read without a guess."""
    letters = directives(date_format)
    if "V" in letters and "G" not in letters:
        message = f'"{date_format}" has an ISO week, whose year differs around New Year'
        raise invalid(message, "write the year as %G")
    if first_year is not None:
        return
    if letters & set("yx"):
        raise invalid(
            f'"{date_format}" has a year of two digits, which leaves the century open',
            'write it with %y, and give the attribute the earliest year that it may mean, as in first_year="1950"',
        )
    if lacks_year(date_format):
        raise invalid(
            f'"{date_format}" has no year',
            'give the attribute the year of the first row, as in first_year="2021"',
        )


def parse(text: str, date_format: str, first_year: int | None) -> datetime:
    """Parse a date. Raises ValueError unless writing it back would give the same numbers."""
    letters = directives(date_format)
    full_text, full_format = text, date_format
    if has_week_alone(date_format):
        full_text += f"|{_FIRST_WEEKDAYS[min(letters & _FIRST_WEEKDAYS.keys())]}"
        full_format += "|%u"
    if first_year and "y" in letters:
        digits = _two_digit_year(text, date_format)
        year = first_year + (digits - first_year) % 100
        full_text += f"|{year:04}"
        full_format = full_format.replace("%y", f"{digits:02}") + "|%Y"
    elif first_year and lacks_year(date_format):
        full_text += f"|{first_year:04}"
        full_format += "|%Y"
    moment = datetime.strptime(full_text, full_format)
    # 130 in %H%M would be read as 13:00.
    for touching in _TOUCHING_NUMBERS.findall(date_format):
        if moment.strftime(touching) not in text.replace(" ", "0"):
            raise ValueError(text)
    may_overflow = letters & set("jVWU")
    if may_overflow and _nonzero_digits(moment.strftime(date_format)) != _nonzero_digits(text):
        raise ValueError(text)
    return moment


def _two_digit_year(text: str, date_format: str) -> int:
    """Return the number that stands for %y. The day is set aside, as 366 would move the year."""
    if "%j" in date_format and "366" in text:
        try:
            return datetime.strptime(text, date_format.replace("%j", "366")).year % 100
        except ValueError:
            pass  # The 366 is not the day.
    return datetime.strptime(text, date_format).year % 100


def _nonzero_digits(text: str) -> str:
    return re.sub(r"[^1-9]", "", text)
