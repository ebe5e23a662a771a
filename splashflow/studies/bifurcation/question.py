"""The options that only sequential bifurcation has."""

import math
from dataclasses import dataclass
from numbers import Real

from splashflow.errors import invalid

_POWER = 0.95


@dataclass(frozen=True)
class Question:
    """Those options, as the caller gave them."""

    delta: float | None = None
    negligible: float | None = None
    power: float | None = None
    decreasing: tuple[str, ...] = ()
    interactions: bool = False

    def checked_numbers(self) -> tuple[float, float, float]:
        """Return delta, the negligible effect and the power, with their defaults."""
        delta, negligible, power = self.delta, self.negligible, self.power
        remedy = "give the smallest effect that must be found, which is above zero"
        if delta is None:
            raise invalid("bifurcation needs --delta", remedy)
        if not (_is_number(delta) and 0 < delta < math.inf):
            raise invalid(f"delta cannot be {delta!r}", remedy)
        negligible = delta / 2 if negligible is None else negligible
        if not (_is_number(negligible) and 0 <= negligible < delta):
            remedy = "give the largest effect that is not worth finding, from zero to below delta"
            raise invalid(f"negligible cannot be {negligible!r}", remedy)
        power = _POWER if power is None else power
        if not (_is_number(power) and 0.5 < power < 1):
            raise invalid(f"the power cannot be {power!r}", "give a probability between 0.5 and 1")
        return float(delta), float(negligible), float(power)


def _is_number(value: object) -> bool:
    return isinstance(value, Real)
