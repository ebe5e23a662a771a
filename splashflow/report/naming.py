"""Conditions and units, as a reader who has not seen the files would name them."""

import re

from splashflow.store.manifest import Level, Manifest
from splashflow.tables.cells import format_value

_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def typeset(text: str) -> str:
    """m**3 as m³, and degC as °C."""
    text = re.sub(r"(?<=[\w)]) ?\*\* ?(-?\d+)(?!\.?\d)", lambda n: n[1].translate(_RAISED), text)
    return re.sub(
        r"\b(delta_)?deg([CF])\b", lambda found: f"{'Δ' * bool(found[1])}°{found[2]}", text
    )


def level_text(level: Level, digits: int = 12) -> str:
    if isinstance(level, bool | str):
        return format_value(level)
    grouping = "" if 1800 < level < 2300 and level % 500 else ","  # it may be a year
    return (
        f"{level:{grouping}.{digits}g}"
        if level % 1 or abs(level) > 1e15
        else f"{int(level):{grouping}}"
    )


def _digits(levels: set[Level]) -> int:
    """Enough to tell them apart."""
    enough = (n for n in range(5, 17) if len({level_text(one, n) for one in levels}) == len(levels))
    return next(enough, 17)


class Naming:
    def __init__(self, manifest: Manifest) -> None:
        self._levels, self.units = manifest.conditions, manifest.units
        first = next(iter(self._levels.values()))
        self.varied = [n for n in first if any(c[n] != first[n] for c in self._levels.values())]
        self._digits = {name: _digits({c[name] for c in self._levels.values()}) for name in first}
        self.held = [self.setting(n, level) for n, level in first.items() if n not in self.varied]

    def level(self, factor: str, level: Level) -> str:
        return level_text(level, self._digits[factor])

    def setting(self, factor: str, level: Level) -> str:
        return f"{factor} = {self.level(factor, level)} {self.units.get(factor) or ''}".rstrip()

    def condition(self, no: int, most_factors: int = 3) -> str:
        if not 0 < len(self.varied) <= most_factors:
            return f"condition {no}"
        return ", ".join(self.setting(name, self._levels[no][name]) for name in self.varied)
