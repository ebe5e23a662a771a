"""Give fields of text their types, their units and their codes for missing values."""

import contextlib
import re
from typing import Any

import numpy as np

from splashflow.errors import InputError
from splashflow.spec.sadl import Attribute
from splashflow.tables import missing
from splashflow.tables.cells import parse_column
from splashflow.tables.columns import Column
from splashflow.tables.inference import missing_codes
from splashflow.tables.inference.guess import Cells, Guess
from splashflow.tables.inference.words import (
    ANY_NUMBER,
    FLAG,
    is_unit,
    kind_of,
    listed,
    temperature_or_bearing,
)
from splashflow.tables.numbers import decimal_of
from splashflow.tables.stated_units import is_known_unit

_LEAST_DISTINCT_INTEGERS = 10
_MOST_WORDS_FOR_MISSING = 3
_UNIT_SIGNS = {"%": "percent", "$": "USD", "€": "EUR", "£": "GBP"}
_FLAGGED = re.compile(rf"{ANY_NUMBER}({FLAG})")
_UNIT_IN_NAME = re.compile(r"[(\[]([^()\[\]]+)[)\]]")


def typed_fields(guess: Guess, cells: Cells) -> tuple[Attribute, ...]:
    """Return a guess's fields with their types, and add to its doubts.

    Raises InputError if none holds a number.
    """
    fields, numbers = {}, {}
    for field in guess.fields:
        fields[field.name], column = _with_type(field, cells[field.name], guess)
        if fields[field.name].numeric:
            numbers[field.name] = column
    is_table = guess.form.type != "text"
    spoilt = [name for name, field in fields.items() if is_table and _is_spoilt(field, cells[name])]
    if not spoilt and not any(np.isfinite(column).any() for column in numbers.values()):
        raise InputError
    codes = missing_codes.find(numbers, guess) if is_table else {}
    for name in numbers:
        changes = {"unit": fields[name].unit or _unit(name, guess)}
        words = (fields[name].missing_value or "").split()
        if marks := [*codes.get(name, ()), *words]:
            changes["missing_value"] = " ".join(marks)
        fields[name] = fields[name].model_copy(update=changes)
    guess.doubts += _doubts(list(fields.values()), guess)
    if spoilt:
        guess.doubts.append(
            f"the type of {listed(spoilt)}: some cells are not numbers, so it is text"
        )
    return tuple(field for field in fields.values() if field.numeric or is_table)


def _with_type(field: Attribute, cells: list[str], guess: Guess) -> tuple[Attribute, Column]:
    """Return the field with the first type that fits its cells, and their values."""
    if not any(re.fullmatch(r"0\d+", cell) for cell in cells):  # a code like 007 stays text
        for changes in _possible_types(cells, guess):
            typed = field.model_copy(update=changes)
            with contextlib.suppress(InputError):
                return typed, parse_column(cells, typed, decimal_of(cells, typed, guess.form))[0]
    return field, np.array(cells)


def _possible_types(cells: list[str], guess: Guess) -> list[dict[str, Any]]:
    types: list[dict[str, Any]] = [{"datatype": name} for name in ("double", "datetime", "boolean")]
    if _are_surely_integers(cells):
        types.insert(0, {"datatype": "integer"})
    if guess.form.type == "text":
        return types
    distinct = [cell for cell in dict.fromkeys(cells) if cell.lower() not in missing.MARKERS]
    words = [cell for cell in distinct if kind_of(cell) != "value"]
    values = [cell for cell in cells if kind_of(cell) == "value"]
    unknown = [cell for cell in cells if kind_of(cell) == "text"]
    are_few = len(unknown) < len(values) or (len(words) == 1 and bool(values))
    are_marks = len(words) <= _MOST_WORDS_FOR_MISSING and are_few
    is_all_absent = re.fullmatch(r"MM|-+|\*+|n/e", " ".join(words)) and not values
    if (are_marks or is_all_absent) and all(re.fullmatch(r"[^\d\s'\"\\]+", word) for word in words):
        flags = sorted(
            {match[1].strip() for cell in distinct if (match := _FLAGGED.fullmatch(cell))}
        )
        signed = (unit for sign, unit in _UNIT_SIGNS.items() if all(sign in c for c in values))
        unit = next(signed, None) if values else None
        marks = {"missing_value": " ".join(words) or None, "flags": tuple(flags), "unit": unit}
        types.append({"datatype": "double", **marks})
    return types


def _are_surely_integers(cells: list[str]) -> bool:
    """Return whether the cells are whole numbers that are varied, or that count up by one.

    A few other whole numbers prove little: they may well be 2.5 in the next run.
    """
    if not all(re.fullmatch(r"[+-]?\d{1,18}", cell) for cell in cells):
        return False
    numbers = [int(cell) for cell in cells]
    counts_up = set(np.diff(numbers)) == {1}
    return counts_up or len(set(numbers)) >= _LEAST_DISTINCT_INTEGERS


def _unit(name: str, guess: Guess) -> str | None:
    """Return the unit that a row of units gives a field, or that its name has in brackets."""
    stated = guess.units.get(name, "").strip("()[] ")
    # A name that is all in brackets, such as [A], is a concentration's.
    for text in [stated] if stated else _UNIT_IN_NAME.findall(name, 1):
        if unit := temperature_or_bearing(text):
            return unit
        # In x(t), v(in) and I(V1) it is an argument, and [L] may be any length.
        is_argument = (
            not stated
            and re.fullmatch(r"\w|in|min|[A-Za-z]+1", text)
            and re.search(rf"\S\({text}", name)
        )
        if is_unit(text) and not is_argument and text not in ("1", "L") and is_known_unit(text):
            return text
    return None


def _doubts(fields: list[Attribute], guess: Guess) -> list[str]:
    doubts = []
    names_by_code: dict[str, list[str]] = {}
    for field in fields:
        if field.missing_value and field.name not in guess.missing_codes:
            names_by_code.setdefault(field.missing_value, []).append(field.name)
    for code, names in names_by_code.items():
        doubts.append(f'missing values: "{code}" was taken to mark them in {listed(names)}')
    units = [f"{field.name}: {field.unit}" for field in fields if field.unit]
    if units and not guess.missing_codes:
        doubts.append(f"the units that were read from the headings: {listed(units, 4)}")
    if flagged := [field.name for field in fields if field.flags]:
        doubts.append(f"the flags beside the numbers of {listed(flagged)}: they are dropped")
    return doubts


def _is_spoilt(field: Attribute, cells: list[str]) -> bool:
    """Return whether a field is text although half its cells are numbers, and not codes like 007."""
    if field.datatype != "string":
        return False
    numbers = [cell for cell in cells if re.fullmatch(rf"[<>$]? ?{ANY_NUMBER}", cell)]
    is_code = any(re.fullmatch(r"0\d+", cell) for cell in numbers)
    return len(numbers) >= len(cells) / 2 and not is_code
