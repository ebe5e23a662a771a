"""The cells that stand for a missing number or date."""

import functools
import re

from splashflow.spec.sadl import Attribute

MARKERS = {"", "na", "nan", "-nan", "+nan", "n/a", "#n/a", "null", "-nan(ind)"}
"""The cells, in lower case, that are missing in any field."""

# A lone comma between digits may be a decimal mark, so it separates nothing.
_SEPARATOR = re.compile(r"[,;|]?\s+|(?<=.)[;|](?=.)|(?<=\D),|,(?=\D)")
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")


def codes(field: Attribute) -> tuple[str, ...]:
    """Return each code in a field's `missing_value`, and its whole text, such as "no data"."""
    return () if field.missing_value is None else _codes(field.missing_value)


@functools.lru_cache(maxsize=256)
def _codes(declared: str) -> tuple[str, ...]:
    words = declared.split(",") if declared.count(",") > 1 and " " not in declared else []
    words = words or _SEPARATOR.split(declared)
    return tuple(dict.fromkeys([*filter(None, words), declared]))


def numeric_codes(field: Attribute) -> list[float]:
    """Return the codes that are numbers. They are missing however they are spelled."""
    numbers = []
    for code in codes(field):
        try:
            numbers.append(float(code))
        except ValueError:
            continue
    return numbers


def lists_numbers(field: Attribute) -> bool:
    """Return whether a numeric field has several codes, of which some are numbers."""
    listed = codes(field)
    return field.numeric and len(listed) > 1 and any(map(_NUMBER.fullmatch, listed))


def may_be_two_codes(field: Attribute) -> bool:
    """Return whether a code such as 999,9999 is more like a list than a number."""
    return bool(re.fullmatch(r"-?\d+,\d{2,}", field.missing_value or ""))


def written_code(field: Attribute) -> str:
    """Return the text that is written for a missing value."""
    return codes(field)[0] if lists_numbers(field) else field.missing_value or ""


def is_code(cell: str, field: Attribute) -> bool:
    """Return whether a stripped cell is a missing value of this field."""
    return cell.lower() in MARKERS or cell in codes(field)
