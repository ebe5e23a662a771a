"""Scales a factor's values to the range from 0 to 1."""

import functools
from dataclasses import dataclass
from typing import Any

from splashflow.plan.continuous import Continuous, parse_continuous
from splashflow.plan.designs import Domain
from splashflow.plan.parameters import value_identity


@dataclass(frozen=True)
class Axis:
    """The range or the levels of one factor. The field names are stored in database.json."""

    name: str
    low: float = 0
    high: float = 0
    levels: tuple[str, ...] = ()
    """The levels of a factor that is not numeric."""
    distribution: str | None = None
    """The factor's distribution, such as `normal(0, 1)`."""

    @classmethod
    def over(cls, name: str, domain: Domain) -> "Axis":
        """Return the axis that spans a factor's domain."""
        if not domain.parameter.field.numeric:
            return cls(name, levels=tuple(map(value_identity, domain.choices)))
        low, high = domain.ends
        if isinstance(domain.distribution, Continuous):
            return cls(name, low, high, distribution=domain.distribution.text)
        if domain.is_logarithmic and low < high:
            return cls(name, low, high, distribution=f"loguniform({low}, {high})")
        return cls(name, low, high)

    def covers(self, value: Any) -> bool:
        """Return whether a value is one of the levels, or lies within the range."""
        if self.levels:
            return value_identity(value) in self.levels
        return bool(self.low <= value <= self.high)

    def place(self, value: Any) -> float:
        """Return a value's position, with 0 at the low end of the axis and 1 at the high end.

        With a distribution, that is its cumulative probability. An unknown level is put midway.
        """
        if self.levels:
            if not self.covers(value):
                return 0.5
            return self.levels.index(value_identity(value)) / (len(self.levels) - 1)
        if self.distribution:
            return self._parsed.share_below(value)
        width = (self.high - self.low) or 1
        return float((value - self.low) / width)

    @functools.cached_property
    def _parsed(self) -> Continuous:
        return parse_continuous(self.distribution or "")
