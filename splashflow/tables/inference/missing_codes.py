"""Find the numbers, such as -9999, that stand for missing values."""

import re
from collections.abc import Mapping

import numpy as np

from splashflow.tables.columns import Column
from splashflow.tables.inference.guess import Guess
from splashflow.tables.inference.words import NUMBER

# -99, -999.9, -9900 and their like, the limits of a short integer, and the fill values of models.
_USUAL_CODE = re.compile(
    r"-9\.?9[9.]*0*|-(8888+|7777+|6999)|9\.?9[9.]*|-?(3276[78]|1e\+(20|3\d|300)|9\.9\d*e\+\d\d)|-1"
)
_STATED_CODE = re.compile(rf"(?im)(?:missing|no.?data|fill.?value)\D{{0,80}}?(?<![\w.-])({NUMBER})")
_SMALL_CODE = re.compile(r"-(1|[09.]+)")


def find(numbers: Mapping[str, Column], guess: Guess) -> dict[str, list[str]]:
    """Return the codes in each column of numbers. What may only be one is added to the doubts."""
    stated = {float(code) for code in _STATED_CODE.findall(guess.preamble)}
    suspects = {name: _suspects(column, stated) for name, column in numbers.items()}
    codes: dict[str, list[float]] = {}
    for name, column in numbers.items():
        others = np.setdiff1d(column[np.isfinite(column)], suspects[name])
        codes[name] = []
        for value in suspects[name]:
            is_shared = sum(value in values for values in suspects.values()) > 1
            if value in stated or _is_surely_a_code(value, others, is_shared):
                codes[name].append(value)
    _add_companions(codes, numbers)
    for name, values in suspects.items():
        for value in values:
            if value not in codes[name] and name not in guess.missing_codes:
                guess.doubts.append(
                    f"whether {value:g} in {name} marks a missing value: it is read as a number"
                )
    texts = {name: [f"{value:.15g}" for value in values] for name, values in codes.items()}
    return texts | {name: code.split() for name, code in guess.missing_codes.items()}


def _suspects(column: Column, stated: set[float]) -> list[float]:
    """Return the values that look like codes, and lie well beyond all the others."""
    distinct = np.unique(column[np.isfinite(column)]).tolist()
    extremes = dict.fromkeys(distinct[:3] + distinct[-3:] if len(column) > 1 else ())
    usual = [value for value in extremes if _USUAL_CODE.fullmatch(f"{value:.15g}")]
    others = np.setdiff1d(distinct, usual)
    return [
        value
        for value in usual
        if (value in stated and value != -1)
        or (not 0 < value < 99 and (others / value < (0.5 if abs(value) > 10 else 1e-9)).all())
    ]


def _is_surely_a_code(value: float, others: Column, is_shared: bool) -> bool:
    """Return whether a suspect can hardly be data. -99 may be a longitude, and 999 a count."""
    if value < -900 or value > 9000:
        return True
    is_far = len(others) > 0 and bool((others / value < 0.25).all())
    if value > 0:  # Among measurements with decimals, that is no count.
        return bool((others / value < 0.1).all() and (others % 1).any())
    return value < -9 and (is_far or is_shared)


def _add_companions(codes: dict[str, list[float]], numbers: Mapping[str, Column]) -> None:
    """Take a column's only negative number for a code, if it comes just where another has one."""
    marked = [np.isin(numbers[name], values) for name, values in codes.items() if values]
    for name, column in numbers.items():
        negatives = np.unique(column[column < 0]).tolist()
        if codes[name] or len(negatives) != 1 or not _SMALL_CODE.fullmatch(f"{negatives[0]:g}"):
            continue
        if any(np.array_equal(mask, column < 0) for mask in marked):
            codes[name] = negatives
