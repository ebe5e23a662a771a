"""Read numbers as programs and spreadsheets write them."""

import re
from collections.abc import Sequence

from splashflow.errors import invalid
from splashflow.spec.sadl import Attribute, Format

_PLAIN = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf|infinity)", re.ASCII | re.IGNORECASE)
# Fortran writes 1.5D+03, and leaves out the letter before a long exponent, as in 1.5-120.
_FORTRAN = re.compile(r"([+-]?[\d.]+)[dq]([+-]?\d+)|([+-]?\d*\.\d+)([+-]\d{3})", re.IGNORECASE)
# Spaces and apostrophes that separate thousands.
_SPACES = " '\u00a0\u202f\u2019"
# For each decimal mark, a number with thousands separators.
_GROUPED = {
    decimal: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{marks}{_SPACES}]\d{{3}})+([{decimal}]\d*)?")
    for decimal, marks in ((".", ","), (",", "."))
}
# A number such as 1,234 or 1.234, whose mark could be of either kind.
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def normalise(text: str, decimal: str = ".") -> str:
    """Return the number in `text` as Python would spell it."""
    number = text.replace("\N{MINUS SIGN}", "-")
    if grouped := _GROUPED[decimal].fullmatch(number):
        separator = grouped[1][0]
        number = number.replace(separator, "")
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


def decimal_of(cells: Sequence[str], field: Attribute, form: Format) -> str:
    """Return the decimal mark for a single field: as declared, or else as its cells show."""
    if form.decimal:
        return form.decimal
    return detect_decimal([cells], "") if field.numeric else "."


def detect_decimal(columns: Sequence[Sequence[str]], delimiter: str) -> str:
    """Return the decimal mark of some numeric columns. Refuse if 1,234 could be either number."""
    commas = [cell.strip() for column in columns for cell in column if "," in cell]
    points = [cell.strip() for column in columns for cell in column if "." in cell]
    ambiguous = [cell for cell in points if _AMBIGUOUS.fullmatch(cell)]
    has_decimal_point = len(points) > len(ambiguous)
    if any(not _GROUPED["."].fullmatch(cell) for cell in commas):
        # Some comma cannot be a thousands separator.
        if not ambiguous or any("." in cell for cell in commas):
            return ","
    elif commas:
        if has_decimal_point or not all(map(_AMBIGUOUS.fullmatch, commas)):
            return "."
        ambiguous = commas
    elif delimiter != ";" or has_decimal_point or not any(map(_may_be_thousands, columns)):
        # Only a file with semicolons is suspected of using points to separate thousands.
        return "."
    raise invalid(
        f'"{ambiguous[0]}" may have a decimal mark or a thousands separator',
        'say which, with decimal="." or decimal="," on <format>',
    )


def _may_be_thousands(column: Sequence[str]) -> bool:
    """Return whether a column mixes numbers with and without a point, such as 987 and 1.234."""
    return any("." in cell for cell in column) and any(cell.strip().isdigit() for cell in column)
