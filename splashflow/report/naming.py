"""Name conditions, levels and units for a reader who has not seen the workflow's files."""

import re

from splashflow.store.manifest import Level, Manifest
from splashflow.tables.cells import format_value

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_WHOLE_POWER = re.compile(r"(?<=[\w)]) ?\*\* ?(-?\d+)(?!\.?\d)")
_LEAST_DIGITS, _MOST_DIGITS = 5, 17


def typeset(text: str) -> str:
    """Write the units in a text with their symbols: m**3 as m³, and degC as °C."""
    text = _WHOLE_POWER.sub(lambda match: match[1].translate(_SUPERSCRIPTS), text)
    text = re.sub(r"\bdeg([CF])\b", r"°\1", text)
    return re.sub(r"\bdelta_deg([CF])\b", r"Δ°\1", text)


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
        self.varied = [
            name for name in first if any(levels[name] != first[name] for levels in conditions)
        ]
        """The factors that differ between conditions."""
        self.held = [self.setting(name, first[name]) for name in first if name not in self.varied]
        """The settings that all conditions have, as text."""

    def level(self, factor: str, level: Level) -> str:
        """Return a level as text, with digits enough to tell it from the factor's others."""
        return level_text(level, self._digits[factor])

    def setting(self, factor: str, level: Level) -> str:
        """Return a factor at a level, such as "depth = 2 m"."""
        return f"{factor} = {self.level(factor, level)} {self.units.get(factor) or ''}".rstrip()

    def condition(self, no: int, most_factors: int = 3) -> str:
        """Name a condition by its varied settings, or by its number if they are too many."""
        if not 0 < len(self.varied) <= most_factors:
            return f"condition {no}"
        return ", ".join(self.setting(name, self._conditions[no][name]) for name in self.varied)
