"""Read numbers as programs and spreadsheets write them, and fit them into a width."""

import math
import re
from collections.abc import Sequence

from splashflow.errors import Location, invalid
from splashflow.spec.sadl import Attribute, Format
from splashflow.tables import missing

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
# The signs that stand for a unit beside a number.
_UNIT_SIGNS = {"percent": "%", "USD": "$", "dollar": "$", "EUR": "€", "euro": "€", "GBP": "£"}
_LEAST_FITTED_DIGITS = 3
# The minus sign, and the full-width signs and digits of East Asian keyboards.
_TO_ASCII = {0x2212: "-"} | {ord(plain) + 0xFEE0: plain for plain in "+-.0123456789"}


def normalise(text: str, decimal: str = ".") -> str:
    """Return the number in `text` as Python would spell it."""
    number = text if text.isascii() else text.translate(_TO_ASCII)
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
    raise invalid(f'"{text}" is not a number', _remedy_for(text))


def _remedy_for(text: str) -> str:
    if re.fullmatch(r"[-+\d.,\s]+%", text):
        return 'give the attribute unit="percent"'
    if re.fullmatch(r"-?[$€£][-\d.,\s]+|[-\d.,\s]+[$€£]", text):
        return 'give the attribute its currency, as in unit="USD"'
    if re.fullmatch(r"\([\d.,]+\)|[\d.,]+-", text):
        return "if it is negative, save it with a minus sign in front"
    if re.fullmatch(r"[\[({].*\d[\s,;]+[-+.\d].*[\])}]", text):
        return 'for a row for each item, give the attribute separator="space" or separator=","'
    remedy = 'correct it, or declare it with missing_value="..." if it marks a missing value'
    if flagged := re.fullmatch(r"([<>~]?)\s*[-+]?[\d.,]*\d\s*([^\d\s.,+-]{0,3})", text):
        flags = " ".join(filter(None, flagged.groups())).replace("<", "&lt;")
        if flags:
            remedy += f'\nif it has a flag that may be dropped, give the attribute flags="{flags}"'
    return remedy


def check_flags(field: Attribute) -> None:
    """Refuse a flag that could be part of a number."""
    for flag in field.flags:
        if not flag or re.search(r"[\d.,-]", flag) or not field.numeric:
            remedy = "give a number's attribute the letters or signs that may stand beside it"
            raise invalid(f'"{flag}" cannot be a flag of "{field.name}"', remedy, field.at)


def without_marks(cells: Sequence[str], field: Attribute) -> Sequence[str]:
    """Return a numeric field's cells without its flags, and without its unit, as in 12.5%."""
    if field.flags:
        flag = "|".join(map(re.escape, sorted(field.flags, key=len, reverse=True)))
        flags = re.compile(rf"^(?:{flag}|\s)++|(?:{flag}|\s)++$")
        cells = [_without_flags(cell, flags, field) for cell in cells]
    unit = field.unit or ""
    sign = _UNIT_SIGNS.get(unit) or _UNIT_SIGNS.get(unit.partition("/")[0], unit.partition("/")[0])
    signs = [unit] if unit and not unit[0].isdigit() else []
    if sign in _UNIT_SIGNS.values():
        signs.append(sign)
    text = "".join(cells) if signs else ""
    if not any(sign in text for sign in signs):
        return cells
    after = rf"(?<=[\d.])\s*(?:{'|'.join(map(re.escape, signs))})\s*$"
    before = rf"|{re.escape(sign)} ?(?=-?[\d.])(?<![\d.].)" if sign in ("$", "€", "£") else ""
    pattern = re.compile(after + before)
    return [pattern.sub("", cell, count=1) for cell in cells]


def _without_flags(cell: str, flags: re.Pattern[str], field: Attribute) -> str:
    """Drop a cell's flags, unless that leaves neither a number nor a declared missing value."""
    if missing.is_code(cell.strip(), field):
        return cell
    rest = flags.sub("", cell)
    return rest if re.search(r"\d", rest) or rest in missing.codes(field) else cell


def decimal_cells(cells: Sequence[str], field: Attribute) -> Sequence[str]:
    """Return the cells that can show a field's decimal mark. A missing "n.a." shows nothing."""
    words = {code for code in missing.codes(field) if not re.search(r"\d", code)}
    cells = without_marks(cells, field)
    return [cell for cell in cells if cell.strip() not in words] if words else cells


def decimal_of(cells: Sequence[str], field: Attribute, form: Format) -> str:
    """Return the decimal mark for a single field: as declared, or else as its cells show."""
    if form.decimal:
        return form.decimal
    return detect_decimal([decimal_cells(cells, field)], "") if field.numeric else "."


def detect_decimal(
    columns: Sequence[Sequence[str]], delimiter: str, lines: Sequence[int] = ()
) -> str:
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
    rows = (
        row for column in columns for row, cell in enumerate(column) if cell.strip() == ambiguous[0]
    )
    raise invalid(
        f'"{ambiguous[0]}" may have a decimal mark or a thousands separator',
        'say which, with decimal="." or decimal="," on <format>',
        Location(line=lines[next(rows)] if lines else None),
    )


def shows_decimal_point(columns: Sequence[Sequence[str]]) -> bool:
    """Return whether some cell has a point that cannot separate thousands."""
    points = (cell.strip() for column in columns for cell in column if "." in cell)
    return not all(map(_AMBIGUOUS.fullmatch, points))


def _may_be_thousands(column: Sequence[str]) -> bool:
    """Return whether a column mixes numbers with and without a point, such as 987 and 1.234."""
    return any("." in cell for cell in column) and any(cell.strip().isdigit() for cell in column)


def fitted(value: float, width: int) -> str:
    """Return a number with as many digits as fit in a width. Refuse to keep fewer than three.

    A shortened number always has a point, as Fortran would otherwise put one where its format says.
    """
    if len(repr(value)) <= width:
        return repr(value)
    if math.isfinite(value):
        # Of texts that are as close as each other, the first is taken, which is the shortest.
        texts = [f"{value:#.{digits}f}" for digits in range(min(width, 20))]
        for digits in range(min(width, 17)):
            mantissa, _, exponent = f"{value:#.{digits}e}".partition("e")
            texts.append(f"{mantissa}e{int(exponent)}")
        fitting = [text for text in texts if len(text) <= width]
        best = min(fitting, key=lambda text: abs(float(text) - value), default="nan")
        coarsest = float(f"{value:.{_LEAST_FITTED_DIGITS}g}")
        if abs(float(best) - value) <= abs(coarsest - value) and math.isfinite(float(best)):
            return best
    remedy = 'widen it, or say how to round it, with a format such as ".1f"'
    raise invalid(f"{value} overflows its {width} columns", remedy)
