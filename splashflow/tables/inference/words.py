"""What a cell or a name looks like: a number, a date, a mark of absence, a unit or a timing."""

import functools
import re
from collections.abc import Collection
from typing import Literal

from splashflow.tables import missing
from splashflow.tables.inference import date_shapes

NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][+-]?\d+)?"
FLAG = r"[*#†]{1,2}|[eE]| [A-Za-z]{1,2}"
"""What may follow a number to say that it is estimated, provisional or the like."""
ANY_NUMBER = r"[+\N{MINUS SIGN}-]?(?:(?=[.,]?\d)[\d.,]*[\d.](?:[eEdD][+-]?\d+|(?<=\.\d{4})[+-]\d{3})?|(?i:inf))"
"""A number with either decimal mark, and perhaps separators of thousands."""

Kind = Literal["value", "missing", "text"]

_MONTH = r"(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-zA-Z]*"
_VALUE = re.compile(
    rf"{ANY_NUMBER}(?:{FLAG}| ?[%€])?|-?[$€£] ?{ANY_NUMBER}"
    # Dates, times and intervals.
    r"|\d{1,8}[-/.:]\d[\d\s/.:+TZ-]*(?:[AP]M|UTC)?(?: ?\([A-Z/]+\))?|\d{4}[ -]?[QWM]\d\d?"
    rf"|(?:\d\d?[ -]?)?{_MONTH}[ -]?\d[\d ,:]*"
)
_ABSENT = re.compile(r"(?i)mm?|-+|\.{1,3}|\*+|[:?]|n/e|none|missing")
_NOT_A_RESULT = re.compile(
    r"(^|_)(seed|elapsed|version|cpu|memory|pid|time_?stamp|wall_?clock|took|secs_per|it_s"
    r"|(run|running|wall|clock|real|user|sys|exec|execution|comput[a-z]*|solve|solver|loop|analysis)_?time"
    r"|dram|rss|program_size|(shared|library|code)[a-z_]*_pages"
    r"|time_(used|taken)|(started|finished|generated|created|run|done|completed)_(at|on|in))(_|$)"
)
_UNIT_ATOM = (
    r"(?:[kMGTmcdhµun]?(?:m|g|s|W|Wh|J|Pa|V|A|L|l|mole?|bar|Hz|N|eV|cal|S)|[pf]s|t|h|hr|d|min|sec|yr|K|ft|in"
    r"|ha|ppm|ppb|rad|rpm|atm|lb|gal|Btu|tonnes?"
    r"|(?:second|minute|hour|day|week|month|year|inch|degree|volt|knot|percent|millimetre|millimeter|metre|meter)s?|feet|cfs|mph|nmi|kt|psi"
    r"|(?i:(?:deg ?|°|o)[CFT]?)|C|F|%|USD|EUR|GBP|\$|€|1)(?:(?:\^|\*\*)?-?\d|[²³])?"
)
_UNIT = re.compile(rf"{_UNIT_ATOM}(?:[/ *.·]{_UNIT_ATOM})*")
# What else stands under a header: a logger's statistics, and the column types of RDB files.
_OTHER_SUBHEADING = re.compile(
    r"(?i)avg|tot|smp|max|std|ts|rn|yyyy|dd|hh|10\^\d.*|mo|dy|mn|hr|utc|psu|degrees?_\w+|celsius|-+|\d+[sdn]|[(\[].*[)\]]"
)


@functools.lru_cache(maxsize=100_000)
def kind_of(cell: str) -> Kind:
    """Return whether a stripped cell is a number or a date, a mark of absence, or other text."""
    if _VALUE.fullmatch(cell) or date_shapes.formats(cell):
        return "value"
    return "missing" if cell.lower() in missing.MARKERS or _ABSENT.fullmatch(cell) else "text"


def is_unit(text: str) -> bool:
    """Return whether text is made of the usual symbols of units."""
    return bool(_UNIT.fullmatch(text))


def temperature_or_bearing(text: str) -> str | None:
    """Return the unit that text such as "oC" or "degT" means. To pint, a lone C is a coulomb."""
    match = re.fullmatch(
        r"(?:(?i:deg(?:rees?)?[ _]?)|°|o(?=[CFT]))((?i:[CFT]|celsius|fahrenheit)?)|([CF])", text
    )
    if match is None:
        return None
    return {"C": "degC", "F": "degF"}.get((match[2] or match[1])[:1].upper(), "degree")


def is_unit_row(cells: Collection[str]) -> bool:
    """Return whether most of a row's cells are units, or the like that stands under a header."""
    filled = [cell for cell in cells if cell]
    fitting = [cell for cell in filled if is_unit(cell) or _OTHER_SUBHEADING.fullmatch(cell)]
    return len(fitting) > len(filled) / 2


def describes_the_run(name: str) -> bool:
    """Return whether a name is that of a timing, a time stamp or the like, and not of a result."""
    return bool(_NOT_A_RESULT.search(identifier(re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name))))


def identifier(text: str) -> str:
    """Turn any text into a name in lower case that starts with a letter."""
    name = re.sub(r"\W+", "_", text.strip()).strip("_").lower()
    return name if name[:1].isalpha() else f"x{name}"


def unique_name(name: str, taken: Collection[str]) -> str:
    """Return the first of name, name_2, name_3 and so on that is not taken."""
    candidate, number = name, 1
    while candidate in taken:
        number += 1
        candidate = f"{name}_{number}"
    return candidate


def listed(names: Collection[str], most: int = 8) -> str:
    """Join the first few names with commas, and say how many more there are."""
    text = ", ".join(list(names)[:most])
    return f"{text} and {len(names) - most} more" if len(names) > most else text
