"""Name conditions, levels and units for a reader who has not seen the workflow's files."""

import functools
import re
from collections import Counter
from itertools import combinations
from typing import TypeGuard

from splashflow.report.layout import listed
from splashflow.store.manifest import Level, Manifest
from splashflow.tables.cells import format_value

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_WHOLE_POWER = re.compile(r"(?<=[\w)]) ?\*\* ?(-?\d+)(?!\.?\d)")
_LEAST_DIGITS, _MOST_DIGITS = 5, 17
_MOST_SHARED = 4
_MOST_NUMBERS = 4


def typeset(text: str) -> str:
    """Write a unit with its symbols: m**3 as m³, and degC as °C. The text must hold no user's value."""
    text = _WHOLE_POWER.sub(lambda match: match[1].translate(_SUPERSCRIPTS), text)
    text = re.sub(r"\bdeg([CF])\b", r"°\1", text)
    return re.sub(r"\bdelta_deg([CF])\b", r"Δ°\1", text)


def typeset_units(sentence: str, manifest: Manifest | None) -> str:
    """Typeset an experiment's units in a sentence, and leave its text values as they were written."""
    if manifest is None:
        return sentence
    units = filter(None, [*manifest.units.values(), *manifest.responses.values()])
    replacements = {unit: typeset(unit) for unit in units if typeset(unit) != unit}
    if not replacements:
        return sentence
    for levels in manifest.conditions.values():
        replacements |= {level: level for level in levels.values() if _looks_like_unit(level)}
    longest_first = sorted(replacements, key=len, reverse=True)
    pattern = rf"(?<!\w)({'|'.join(map(re.escape, longest_first))})(?!\w)"
    return re.sub(pattern, lambda match: replacements[match[1]], sentence)


def _looks_like_unit(level: Level) -> TypeGuard[str]:
    return isinstance(level, str) and typeset(level) != level


def varied_factors(manifest: Manifest) -> list[str]:
    """Return the factors that differ between an experiment's conditions."""
    first, *others = manifest.conditions.values()
    return [name for name in first if any(levels[name] != first[name] for levels in others)]


def level_text(level: Level, digits: int = 12) -> str:
    """Return a factor's level as text, with at most so many digits unless it is whole."""
    if isinstance(level, bool | str):
        return format_value(level)
    may_be_year = 1800 < level < 2300 and level != 2000
    separator = "" if may_be_year else ","
    if level % 1 or abs(level) > 1e15:
        return f"{level:{separator}.{digits}g}"
    return f"{int(level):{separator}}"


def _digits_to_tell_apart(levels: set[Level]) -> int:
    for digits in range(_LEAST_DIGITS, _MOST_DIGITS):
        if len({level_text(level, digits) for level in levels}) == len(levels):
            return digits
    return _MOST_DIGITS


class Naming:
    """Names one experiment's conditions by the factors that vary between them."""

    def __init__(self, manifest: Manifest) -> None:
        self._conditions = manifest.conditions
        self.units = manifest.units
        conditions = list(manifest.conditions.values())
        first = conditions[0]
        self._digits = {
            name: _digits_to_tell_apart({levels[name] for levels in conditions}) for name in first
        }
        self.varied = varied_factors(manifest)
        """The factors that differ between conditions."""
        self.held = [self.setting(name, first[name]) for name in first if name not in self.varied]
        """The settings that all conditions have, as text."""

    def level(self, factor: str, level: Level) -> str:
        """Return a level as text, with digits enough to tell it from the factor's others."""
        return level_text(level, self._digits[factor])

    def setting(self, factor: str, level: Level) -> str:
        """Return a factor at a level, such as "depth = 2 m"."""
        unit = typeset(self.units.get(factor) or "")
        return f"{factor} = {self.level(factor, level)} {unit}".rstrip()

    def condition(self, no: int, most_factors: int = 3) -> str:
        """Name a condition by what sets it apart, or by its number if that takes too many factors.

        Where many factors vary, it names those in which it departs from most other conditions.
        """
        levels = self._conditions[no]
        factors = self.varied
        if len(factors) > most_factors and self._usual_levels:
            factors = [name for name in factors if levels[name] != self._usual_levels[name]]
            if not factors:
                return "the base settings"
        if not 0 < len(factors) <= most_factors:
            return f"condition {no}"
        return ", ".join(self.setting(name, levels[name]) for name in factors)

    def group(self, numbers: list[int]) -> str:
        """Name some conditions by one or two settings that only they share, or else by number."""
        first, *others = (self._conditions[no] for no in numbers)
        shared = [name for name in self.varied if all(o[name] == first[name] for o in others)]
        # Among many shared settings, a search would take long and find coincidences.
        candidates = shared if len(shared) <= _MOST_SHARED else []
        for factors in (*combinations(candidates, 1), *combinations(candidates, 2)):
            matching = sum(
                all(levels[name] == first[name] for name in factors)
                for levels in self._conditions.values()
            )
            if matching == len(numbers):
                return ", ".join(self.setting(name, first[name]) for name in factors)
        if len(numbers) == 1:
            return self.condition(numbers[0], most_factors=2)
        if len(numbers) <= _MOST_NUMBERS:
            return f"conditions {listed([str(no) for no in numbers])}"
        return f"condition {numbers[0]} and {len(others)} more"

    @functools.cached_property
    def _usual_levels(self) -> dict[str, Level]:
        """Each varied factor's level in over half of the conditions. It is empty unless all have one."""
        usual = {}
        for name in self.varied:
            counts = Counter(levels[name] for levels in self._conditions.values())
            [(usual[name], count)] = counts.most_common(1)
            if 2 * count <= len(self._conditions):
                return {}
        return usual
