"""Name the columns of a table that has no header: from the text above it, or by their values."""

import itertools
import re
from collections.abc import Iterator, Sequence

_LIST_OF_NAMES = re.compile(
    r"(?i)\W*(?:data\s+)?(?:fields|variables|columns|(?:column|field)[ _]names|labels|format)\b\s*[:=]?(.+)"
)
_NUMBERED_NAME = re.compile(
    r"(?i)[\s#%!*;/]*(?:col(?:umn)?|field|var(?:iable)?|name)?\s*[#(\[]?(\d+)[\s.:=)\]-]+([^\W\d].*)"
)
_QUOTED = re.compile(r'"([^"]+)"')
_YEARS = range(1600, 2201)
_PARTS = {"month": range(1, 13), "day": range(1, 32), "hour": range(25), "minute": range(60)}
_DAYS_OF_YEAR = range(1, 367)
_LAST_COLUMN_FOR_YEARS = 3


def stated(preamble: str, count: int) -> list[str] | None:
    """Return the names that the text above a table gives its `count` columns, if it does."""
    fitting = (names for names in _lists(preamble) if len(set(names)) == len(names) == count)
    return next(fitting, None) if count > 1 else None


def _lists(preamble: str) -> Iterator[list[str]]:
    """Yield what may be lists of names: on a line that says so, all in quotes, or numbered."""
    lines = preamble.split("\n")
    for line in reversed(lines):
        if match := _LIST_OF_NAMES.fullmatch(line):
            names = match[1].strip()
            yield _QUOTED.findall(names)
            yield [name.strip() for name in re.split("[,;]", names) if name.strip()]
            yield names.split()
        elif not re.search(r"[\w,;]", _QUOTED.sub("", line)):
            yield _QUOTED.findall(line)
    names = []
    for match in filter(None, map(_NUMBERED_NAME.fullmatch, lines)):
        number = int(match[1])
        if number == 0:
            first, names = 0, []
        elif number == 1 and (len(names) != 1 or first == 1):
            first, names = 1, []
        elif not names or number != first + len(names):
            continue
        text = re.sub(r"\s+\(", " (", match[2].strip())  # a unit belongs to the name
        names.append(re.split(r"\s{2,}|\t|:\s(?![^(]*\))", text)[0])
        yield list(names)


def by_values(rows: Sequence[list[str]]) -> list[str]:
    """Number the columns, but name those that are plainly a year and the finer parts of a date."""
    columns = list(zip(*rows, strict=False))
    names = [f"column{number}" for number in range(1, max(map(len, rows)) + 1)]
    for start, column in enumerate(columns[:_LAST_COLUMN_FOR_YEARS]):
        if len(rows) > 1 and _are_among(column, _YEARS):
            parts = _date_parts(columns[start:])
            if len(parts) > 1 or _count_by_one(column):
                names[start : start + len(parts)] = parts
            return names
    if _are_rising_years(columns[0]):
        names[0] = "year"
    return names


def _are_rising_years(column: Sequence[str]) -> bool:
    """Return whether a column has years with decimals, each within a year after the one before."""
    if len(column) < 3 or not all(re.fullmatch(r"(1[6-9]|2[01])\d\d\.\d+", c) for c in column):
        return False
    return all(0 < float(b) - float(a) <= 1 for a, b in itertools.pairwise(column))


def _date_parts(columns: Sequence[Sequence[str]]) -> list[str]:
    """Return the parts of a date that start with the years, down to those that tell the rows apart."""
    parts = ["year"]
    for (part, values), column in zip(_PARTS.items(), columns[1:], strict=False):
        if len(set(zip(*columns[: len(parts)], strict=True))) == len(column):
            break
        if part == "month" and not _are_among(column, values):
            is_day = _are_among(column, _DAYS_OF_YEAR) and _count_by_one(column)
            return [*parts, "doy"] if is_day else parts
        if not _are_among(column, values):
            break
        parts.append(part)
    return parts


def _are_among(column: Sequence[str], values: range) -> bool:
    return all(re.fullmatch("[0-9]{1,4}", cell) and int(cell) in values for cell in column)


def _count_by_one(column: Sequence[str]) -> bool:
    """Return whether most of the changes down a column of whole numbers are by one."""
    steps = [abs(int(b) - int(a)) for a, b in itertools.pairwise(column) if a != b]
    return steps.count(1) > len(steps) / 2
