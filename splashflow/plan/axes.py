"""Scales a factor's values to the range from 0 to 1, and parses a factor's distribution."""

import math
import re
from dataclasses import dataclass
from typing import Any

from splashflow.errors import invalid
from splashflow.plan.designs import Domain
from splashflow.plan.experiment import value_identity

_FORMS = "uniform(low, high), normal(mean, sd), lognormal(mu, sigma), exponential(mean) or triangular(low, mode, high)"
_LARGEST_MU = 700  # exp(mu) overflows a little above this.


@dataclass(frozen=True)
class Axis:
    """The range or the levels of one factor. The field names are stored in database.json."""

    name: str
    low: float = 0
    high: float = 0
    levels: tuple[str, ...] = ()
    """The levels of a factor that is not numeric."""
    distribution: str | None = None
    """The factor's distribution as the user wrote it, such as `normal(0, 1)`."""

    @classmethod
    def over(cls, name: str, domain: Domain) -> "Axis":
        """Return the axis that spans a factor's domain."""
        if domain.parameter.field.numeric:
            return cls(name, *domain.ends)
        return cls(name, levels=tuple(map(value_identity, domain.levels)))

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
            return float(distribution(self.distribution).cdf(value))
        width = (self.high - self.low) or 1
        return float((value - self.low) / width)


def distribution(text: str) -> Any:
    """Return the scipy distribution that a text such as `uniform(0, 1)` describes."""
    from scipy import stats

    call = re.fullmatch(r"\s*(\w+)\((.*)\)\s*", text)
    try:
        parts = [call[1].lower(), *map(float, call[2].split(","))] if call else []
    except ValueError:
        parts = []
    match parts:
        case ["uniform", float(low), float(high)] if low < high:
            return stats.uniform(low, high - low)
        case ["normal", float(mean), float(sd)] if sd > 0:
            return stats.norm(mean, sd)
        case ["lognormal", float(mu), float(sigma)] if sigma > 0 and abs(mu) < _LARGEST_MU:
            return stats.lognorm(sigma, scale=math.exp(mu))
        case ["exponential", float(mean)] if mean > 0:
            return stats.expon(scale=mean)
        case ["triangular", float(low), float(mode), float(high)] if (
            low <= mode <= high and low < high
        ):
            return stats.triang((mode - low) / (high - low), low, high - low)
    raise invalid(f'"{text}" is no distribution', f"write {_FORMS}")
