"""Numbers as programs and spreadsheets write them."""

import re
from collections.abc import Sequence

from splashflow.errors import invalid

_PLAIN = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf|infinity)", re.ASCII | re.IGNORECASE)
_FORTRAN = re.compile(r"([+-]?[\d.]+)[dq]([+-]?\d+)|([+-]?\d*\.\d+)([+-]\d{3})", re.IGNORECASE)
_SPACES = " '\u00a0\u202f\u2019"
_GROUPED = {
    decimal: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{marks}{_SPACES}]\d{{3}})+([{decimal}]\d*)?")
    for decimal, marks in ((".", ","), (",", "."))
}
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def standard(text: str, decimal: str = ".") -> str:
    """`text` as Python would spell the number."""
    number = text.replace("\u2212", "-")
    if grouped := _GROUPED[decimal].fullmatch(number):
        number = number.replace(grouped[1][0], "")
    elif decimal == "," and "." in number:
        remedy = 'use one decimal mark, and declare it with decimal="." or decimal=","'
        raise invalid(f'"{text}" has a point, but the decimal mark is a comma', remedy)
    number = number.replace(decimal, ".")
    if fortran := _FORTRAN.fullmatch(number):
        number = f"{fortran[1] or fortran[3]}e{fortran[2] or fortran[4]}"
    if _PLAIN.fullmatch(number):
        return number
    if text and not text.strip("*"):
        raise invalid(f'"{text}" is a number too wide for its field', "widen the model's format")
    remedy = 'correct it, or declare it with missing_value="..." if it marks a missing value'
    raise invalid(f'"{text}" is not a number', remedy)


def detect_decimal(columns: Sequence[Sequence[str]], delimiter: str) -> str:
    """The decimal mark of some numeric columns. Refuses where 1,234 could be either number."""
    commas = [cell.strip() for column in columns for cell in column if "," in cell]
    points = [[cell.strip() for cell in column if "." in cell] for column in columns]
    unclear = [cell for column in points for cell in column if _EITHER.fullmatch(cell)]
    if any(not _GROUPED["."].fullmatch(cell) for cell in commas):
        if not unclear or any("." in cell for cell in commas):
            return ","
    elif commas:
        if not all(map(_EITHER.fullmatch, commas)) or sum(map(len, points)) > len(unclear):
            return "."
        unclear = commas
    elif delimiter != ";" or not _may_be_thousands(columns, points):
        return "."
    raise invalid(
        f'"{unclear[0]}" may have a decimal mark or a thousands separator',
        'say which, with decimal="." or decimal="," on <format>',
    )


def _may_be_thousands(columns: Sequence[Sequence[str]], points: list[list[str]]) -> bool:
    """Like 987 and 1.234 in one column, with no number anywhere that settles it."""
    pairs = zip(columns, points, strict=True)
    mixed = any(some and any(cell.strip().isdigit() for cell in whole) for whole, some in pairs)
    return mixed and all(_EITHER.fullmatch(cell) for column in points for cell in column)
