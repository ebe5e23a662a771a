"""Find the columns that may hold a table's dates, and the ways to read them."""

import itertools
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from splashflow.errors import InputError
from splashflow.spec.sadl import Attribute, Layout
from splashflow.tables import dates
from splashflow.tables.inference import date_shapes
from splashflow.tables.inference.guess import Cells, Guess
from splashflow.tables.inference.words import identifier

ASSUMED_YEAR, ASSUMED_LEAP_YEAR = 2001, 2000
_FIRST_OF_CENTURY = 1950

_PART_NAMES = {
    "year": r"year|yr|yy|yyyy|jahr|annee|año|ano",
    "month": r"month|mon|mo|mm|mn?th|monat|mois|mes",
    "day": r"day|dd|dy|da|dom|tag|jour|d[ií]a",
    "day_of_year": r"doy|ddd|j_?day|y_?day|day_?of_?year|julian(_?day)?|jd",
    "week": r"week|wk|iso_?week",
    "hour": r"hour|hr|hh|he|hrmn|hhmm|hour_?(ending|end|of_day)|stunde|hora|heure",
    "minute": r"minute|min|mn|mi",
    "second": r"second|sec|ss",
}
# The spellings of a month that are not numbers, and their formats.
_MONTH_WORDS = {
    "(?i)" + "|".join(name[:3] for name in date_shapes.MONTHS.split()): "%b",
    "(?i)" + "|".join(date_shapes.MONTHS.split()): "%B",
    r"M\d\d": "M%m",
}
_DATE_NAME = re.compile(r"date|datum|fecha|time|stamp|yyyy|period|month|day")
_CLOCK = re.compile(r"\d\d?:\d\d(:\d\d(\.\d{1,6})?)?( ?[AaPp][Mm])?")
_WHOLE_DATE = re.compile(r"(1[6-9]|2[0-3])\d\d(0[1-9]|1[012])[0-3]\d\d*")
_COMPACT_FORMATS = {
    5: ["%y%j"],
    6: ["%Y%m", "%y%m%d"],
    7: ["%Y%j"],
    8: ["%Y%m%d"],
    10: ["%Y%m%d%H"],
    12: ["%Y%m%d%H%M"],
    14: ["%Y%m%d%H%M%S"],
}
# The zone that each abbreviation of standard or summer time stands for.
_ZONES = {
    "UTC|GMT": "UTC",
    "CET|CEST": "Europe/Brussels",
    "EET|EEST": "Europe/Helsinki",
    "WET|WEST": "Europe/Lisbon",
    "GMT|BST": "Europe/London",
    "EST": "-05:00",
    "CST": "-06:00",
    "MST": "-07:00",
    "PST": "-08:00",
    "EST|EDT": "America/New_York",
    "CST|CDT": "America/Chicago",
    "MST|MDT": "America/Denver",
    "PST|PDT": "America/Los_Angeles",
}


class Reading(NamedTuple):
    """One way to read some columns as dates."""

    field: Attribute
    doubts: tuple[str, ...] = ()


def readings(layout: Layout, cells: Cells, guess: Guess) -> Iterator[list[Reading]]:
    """Yield the rival readings of each set of columns that may be dates, the finest set first."""
    parts = _named_parts(cells)
    clock = next((name for name, column in cells.items() if _all_match(_CLOCK, column)), None)
    if clock is None:
        clock = parts.get("hour") or next(
            filter(lambda n: _is_bare_clock(n, cells[n]), cells), None
        )
    dated = {name: _date_formats(name, column) for name, column in cells.items()}
    # Five digits are a year and its day in a crop model's text, but a spreadsheet's count of days.
    unlikely = [[]] if guess.form.type in ("whitespace", "fixed") else [[], _COMPACT_FORMATS[5]]
    dated = {name: formats for name, formats in dated.items() if formats not in unlikely}
    choices: list[tuple[list[str], list[str | None]]] = []
    for name, formats in dated.items():
        has_time = "%M" in formats[0] or "%H" in formats[0] if formats[0] else ":" in cells[name][0]
        if (its_clock := clock or _clock_after(name, cells)) and not has_time:
            choices.append(_with_clock([name], formats, its_clock, parts, cells))
        choices.append(([name], formats))
    if calendar_parts := _calendar_parts(parts, cells):
        names, date_format = calendar_parts
        where = 0 if clock and not any(":" in cells[name][0] for name in dated) else len(choices)
        choices.insert(where, (names, [date_format]))
        if clock and (date_format or "")[-2:] in ("%d", "%j"):
            choices.insert(where, _with_clock(names, [date_format], clock, parts, cells))
    for names, formats in choices:
        yield [_reading(names, date_format, layout, cells, guess) for date_format in formats]


def _is_bare_clock(name: str, column: list[str]) -> bool:
    """Return whether a column named as a time holds times of day such as 0630."""
    is_named = re.fullmatch(r"time(_[a-z]{2,5})?", identifier(name))
    return (
        bool(is_named)
        and _all_match(r"0|([012]?\d)?[0-5]\d", column)
        and any(len(cell) > 2 for cell in column)
    )


def _clock_after(name: str, cells: Cells) -> str | None:
    """Return the unnamed column after some repeating dates, if it holds times of day such as 0630."""
    following = dict(itertools.pairwise(cells)).get(name, "")
    if not following.startswith("column") or len(set(cells[name])) == len(cells[name]):
        return None
    return following if _all_match(r"([01]\d|2[0-4])[0-5]\d", cells[following]) else None


def _all_match(pattern: str | re.Pattern[str], column: list[str]) -> bool:
    return all(re.fullmatch(pattern, cell) for cell in set(column))


def _named_parts(cells: Cells) -> dict[str, str]:
    """Return the column of whole numbers that is named like each part of a date."""
    parts: dict[str, str] = {}
    for name, column in cells.items():
        word = identifier(re.sub(r"[(\[].*", "", name))
        if word == "mm" and "hour" in parts:
            word = "minute"
        part = next((p for p, names in _PART_NAMES.items() if re.fullmatch(names, word)), None)
        if part and _all_match(r"\d{1,4}(\.0+)?", column):
            parts.setdefault(part, name)
        elif _month_format(column):
            parts.setdefault("month", name)
        elif _all_match("Q[1-4]", column):
            parts.setdefault("quarter", name)
    if "day" in parts and "day_of_year" not in parts and max(map(float, cells[parts["day"]])) > 31:
        parts["day_of_year"] = parts.pop("day")
    return parts


def _month_format(column: list[str]) -> str | None:
    """Return the format of a column that spells out months, or None for any other column."""
    fitting = (
        form
        for words, form in _MONTH_WORDS.items()
        if re.fullmatch(words, column[0]) and _all_match(words, column)
    )
    return next(fitting, None)


def _calendar_parts(parts: dict[str, str], cells: Cells) -> tuple[list[str], str | None] | None:
    """Return the columns that give the day or a longer period, and their format."""
    names, formats = [], []
    if "year" in parts:
        years = cells[parts["year"]]
        is_short = _all_match(r"\d\d", years) and identifier(parts["year"]) == "yy"
        if not (is_short or _all_match(r"[12]\d{3}(\.0+)?", years)):
            return None  # the years of a simulation, counted from 1
        names, formats = [parts["year"]], ["%y" if is_short else "%Y"]
    month = (_month_format(cells[parts["month"]]) if "month" in parts else None) or "%m"
    if "month" in parts and "day" in parts:
        rest = {"month": month, "day": "%d"}
    elif names and "day_of_year" in parts:
        rest = {"day_of_year": "%j"}
    elif names and "day" in parts and _is_day_of_year(parts, cells):
        rest = {"day": "%j"}
    elif names and "month" in parts:
        rest = {"month": month}
    elif formats == ["%Y"] and "week" in parts:
        formats, rest = ["%G"], {"week": "%V"}
    elif formats == ["%Y"] and "quarter" in parts:
        return [*names, parts["quarter"]], None
    else:
        return None
    return names + [parts[part] for part in rest], " ".join([*formats, *rest.values()])


def _is_day_of_year(parts: dict[str, str], cells: Cells) -> bool:
    """Return whether the days stand beside the years, with no room for a month."""
    names = list(cells)
    return abs(names.index(parts["year"]) - names.index(parts["day"])) == 1


def _with_clock(
    names: list[str], formats: list[Any], clock: str, parts: dict[str, str], cells: Cells
) -> tuple[list[str], list[str | None]]:
    """Add the columns of the time of day to those of a date."""
    sample = cells[clock][0]
    if ":" in sample:
        clock_names, clock_format = [clock], _clock_format(sample)
    elif any(len(cell.partition(".")[0]) > 2 or float(cell) > 24 for cell in cells[clock]):
        clock_names, clock_format = [clock], "%H%M"
    else:
        # Minutes that never change may be 0 or 60, which both mean the full hour.
        finer = [
            p for p in ("minute", "second") if p in parts and set(cells[parts[p]]) - {"0", "60"}
        ]
        if "second" in finer and "minute" in parts:
            finer = ["minute", "second"]
        clock_names = [clock, *(parts[part] for part in finer)]
        clock_format = " ".join(["%H", "%M", "%S"][: len(clock_names)])
    joined: list[str | None] = [f"{form or '%Y-%m-%d'} {clock_format}" for form in formats]
    if formats == [None] and ":" in sample:
        joined = [None]
    return names + clock_names, joined


def _clock_format(sample: str) -> str:
    clock_format = "%H:%M:%S" if sample.count(":") == 2 else "%H:%M"
    clock_format += ".%f" if "." in sample else ""
    if match := re.search(r"( ?)[AaPp][Mm]$", sample):
        return clock_format.replace("%H", "%I") + f"{match[1]}%p"
    return clock_format


def _date_formats(name: str, column: list[str]) -> list[str | None]:
    """Return the formats that a column's dates may have. None stands for the usual spellings."""
    sample = column[0]
    if sample.isdigit():
        is_named = _DATE_NAME.search(name.lower()) or name == "column1"
        is_named = is_named or (
            len(sample) >= 8 and len(set(column)) > 1 and _all_match(_WHOLE_DATE, column)
        )
        is_recent = len(sample) < 7 or sample[:2] in ("18", "19", "20", "21")
        is_month = re.fullmatch(r"(19|20)\d\d(0[1-9]|1[012])", sample)
        is_long_or_named = len(sample) >= 8 or is_month or re.search("date|datum|yy", name.lower())
        fits = is_named and is_recent and is_long_or_named
        if len(sample) == 8 and is_named and not _all_match(_WHOLE_DATE, column):
            return ["%y%m%d%H"]
        return [*_COMPACT_FORMATS.get(len(sample), [])] if fits else []
    if match := re.fullmatch(r"\d{8}([:T _])\d{4}(\d\d)?", sample):
        return [f"%Y%m%d{match[1]}%H%M{'%S' if match[2] else ''}"]
    short = r"\d\d?([/.-])\d\d?(?:\1(\d{4}|\d\d))?(?:\s+(\d\d?:\S+(?: [AP]M)?))?(?: - .*)?"
    if (match := re.fullmatch(short, sample)) and (match[2] or match[1] == "/"):
        mark, year, clock = match.groups()
        ending = {4: f"{mark}%Y", 2: f"{mark}%y", 0: ""}[len(year or "")]
        ending += f" {_clock_format(clock)}" if clock else ""
        day_first, month_first = f"%d{mark}%m{ending}", f"%m{mark}%d{ending}"
        if mark == "." or re.search(r"(?i)dd.mm", name):
            return [day_first]
        return [month_first] if re.search(r"(?i)mm.dd", name) else [month_first, day_first]
    if re.fullmatch(r"\d{4}M\d\d", sample):
        return ["%YM%m"]
    if _has_usual_spelling(sample):
        return [None]
    if formats := date_shapes.formats(sample):
        stated = [f for f in formats if re.search(r"(?i)dd.mm", name) and f.startswith("%d")]
        return [*(stated or formats)]
    return [None] if re.search(r"\d{4}(?:[-/ ]|\.\d+\.|-?Q)|[A-Za-z,][ -]\d{4}", sample) else []


def _has_usual_spelling(sample: str) -> bool:
    try:
        dates.parse_date(sample, None, day_first=True)
    except InputError:
        return False
    return True


def _reading(
    names: list[str], date_format: str | None, layout: Layout, cells: Cells, guess: Guess
) -> Reading:
    """Return the field that reads these columns in a format, with a century, a year and a zone."""
    changes: dict[str, Any] = {"datatype": "datetime", "date_format": date_format}
    doubts = []
    if date_format and "%y" in date_format:
        changes["first_year"] = _FIRST_OF_CENTURY
        doubts.append(
            f"the century: years of two digits were taken to be from {_FIRST_OF_CENTURY} on"
        )
    elif date_format and not re.search("%[YG]", date_format):
        rows = map(" ".join, zip(*(cells[name] for name in names), strict=True))
        has_leap_day = any(re.match(r"0?2\D29\b|29\D0?2\b", row) for row in rows)
        changes["first_year"] = ASSUMED_LEAP_YEAR if has_leap_day else ASSUMED_YEAR
        doubts.append(f"the year: the file has none, so first_year is {changes['first_year']}")
    if (date_format or "").startswith("%Y %j") and max(map(float, cells[names[1]])) <= 31:
        doubts.append(f"the dates: {names[1]} was taken for the day of the year")
    if date_format == "%G %V":
        doubts.append("the weeks: they were taken to be ISO weeks, which run from Monday")
    changes["timezone"], zone_doubts = _zone(names, cells, guess)
    if len(names) == 1:
        plain = {"unit": None, "missing_value": None, "flags": ()}
        field = layout.fields[names[0]].model_copy(update=changes | plain)
    else:
        taken = {identifier(name) for name in cells}
        name = next(n for n in ("time", "datetime", "stamp", "row_time") if n not in taken)
        field = Attribute(name=name, parts=tuple(names)).model_copy(update=changes)
    return Reading(field, (*doubts, *zone_doubts))


def is_zone_name(name: str) -> bool:
    return bool(re.fullmatch(r"tz(_cd)?|time_?zone", identifier(name)))


def _zone(names: list[str], cells: Cells, guess: Guess) -> tuple[str | None, list[str]]:
    """Return the time zone that the stamps, their heading, another column or the preamble gives."""
    offsets = (re.search(r":\d\d(?:\.\d+)? ?([+-]\d\d:?\d\d)$", cell) for cell in cells[names[-1]])
    distinct = {match[1] for match in offsets if match}
    if distinct:
        return distinct.pop() if len(distinct) == 1 else "UTC", []
    if match := re.search(r"(?:UTC|GMT) ?([+-])(\d\d?)(?::?(\d\d))?(?!\d)", " ".join(names)):
        return f"{match[1]}{match[2]:0>2}:{match[3] or '00'}", []
    labelled = " ".join([*names, cells[names[-1]][0]])
    labels = set(re.findall(r"(?<![A-Za-z])[A-Z]{3,4}(?![A-Za-z+-])", labelled))
    for name, column in cells.items():
        if is_zone_name(name):
            labels = set(column)
    labels &= {label for known in _ZONES for label in known.split("|")}
    for known, zone in _ZONES.items():
        if labels and labels <= set(known.split("|")):
            doubt = f"the time zone: {'/'.join(sorted(labels))} was taken to mean {zone}"
            return zone, [] if zone == "UTC" else [doubt]
    if labels:
        return None, [
            f"the time zones {', '.join(sorted(labels))}: the times are read without them"
        ]
    is_mentioned = re.search(r"(?i)time.?zone|\b(UTC?|GMT|LST)\b", guess.preamble)
    if guess.timezone is None and is_mentioned:
        return None, ["the time zone: the text above the table names one, and none is declared"]
    return guess.timezone, []
