"""Work out the formats that a date may have from how one sample of it is spelt."""

import re

MONTHS = "january february march april may june july august september october november december"
_WEEKDAYS = "monday tuesday wednesday thursday friday saturday sunday"
_NAMES = {
    **dict.fromkeys(MONTHS.split(), "%B"),
    **dict.fromkeys(_WEEKDAYS.split(), "%A"),
    **{name[:3]: "%b" for name in MONTHS.split()},
    **{name[:3]: "%a" for name in _WEEKDAYS.split()},
}
_CLOCK = re.compile(r"(?<!\d)\d\d?:\d\d(:\d\d(\.\d{1,6})?)?(?!:?\d)( ?[AaPp][Mm]\b)?")
_PIECES = re.compile(r"%.|\d+|[A-Za-z]+|.")
_LITERAL = re.compile(r"[-/.,:_ ]|[THhZ]|at|UTC|GMT|[CEMPW]E?S?D?T")
_MOST_CHARACTERS = 40


def formats(sample: str) -> list[str]:
    """Return the formats that fit a date with a year, the likeliest first. Other text has none."""
    if len(sample) > _MOST_CHARACTERS or "%" in sample:
        return []
    pieces = _PIECES.findall(_CLOCK.sub(_clock_format, sample, count=1))
    pieces = [_NAMES.get(piece.lower(), piece) for piece in pieces]
    numbers = [piece for piece in pieces if piece.isdigit()]
    if not all(piece.isdigit() or piece[0] == "%" or _LITERAL.fullmatch(piece) for piece in pieces):
        return []
    shape = "".join("{}" if piece.isdigit() else piece for piece in pieces)
    if shape in ("{}.{}", "-{}.{}") or shape.count("%b") + shape.count("%B") > 1:
        return []  # a number, or a range of months
    orders = _orders(
        numbers, names_month="%b" in pieces or "%B" in pieces, has_clock="%M" in pieces
    )
    return [shape.format(*order.split()) for order in orders]


def _clock_format(match: re.Match[str]) -> str:
    seconds, fraction, am_or_pm = match.groups()
    clock = "%H:%M" + (":%S" if seconds else "") + (".%f" if fraction else "")
    return clock.replace("%H", "%I") + am_or_pm[:-2] + "%p" if am_or_pm else clock


def _orders(numbers: list[str], names_month: bool, has_clock: bool) -> list[str]:
    """Return what each number outside the time of day may be."""
    # Y stands for a year, D for a whole date, and n for a number of one or two digits.
    kinds = {r"[12]\d{3}": "Y", r"(19|20)\d{6}": "D", r"\d\d?": "n"}
    key = "".join(
        next((kind for pattern, kind in kinds.items() if re.fullmatch(pattern, number)), "?")
        for number in numbers
    )
    if names_month:
        return {
            "Y": ["%Y"],
            "nY": ["%d %Y"],
            "Yn": ["%Y %d"],
            "nn": ["%d %y"],
            "n": [] if has_clock else ["%y"],
        }.get(key, [])
    if has_clock:
        return {"D": ["%Y%m%d"], "Ynn": ["%Y %m %d"], "nnY": ["%m %d %Y", "%d %m %Y"]}.get(key, [])
    return {
        "nY": ["%m %Y"],
        "nnY": ["%d %m %Y", "%m %d %Y"],
        "Ynn": ["%Y %m %d"],
        "Ynnn": ["%Y %m %d %H"],
        "Ynnnn": ["%Y %m %d %H %M"],
        "Ynnnnn": ["%Y %m %d %H %M %S"],
        "Dn": ["%Y%m%d %H"],
        "nnYn": ["%m %d %Y %H", "%d %m %Y %H"],
    }.get(key, [])
