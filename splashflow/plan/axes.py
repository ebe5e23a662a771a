"""A factor, and where its values lie between 0 and 1."""

import math
import re
from dataclasses import dataclass
from typing import Any

from splashflow.errors import invalid
from splashflow.plan.designs import Domain
from splashflow.plan.experiment import identity

_FORMS = "uniform(low, high), normal(mean, sd), lognormal(mu, sigma), exponential(mean) or triangular(low, mode, high)"


@dataclass(frozen=True)
class Axis:
    name: str
    low: float = 0
    high: float = 0
    levels: tuple[str, ...] = ()
    """Of a factor that is no number."""
    distribution: str | None = None

    @classmethod
    def over(cls, name: str, domain: Domain) -> "Axis":
        if domain.parameter.field.numeric:
            return cls(name, *domain.ends)
        return cls(name, levels=tuple(map(identity, domain.levels)))

    def covers(self, value: Any) -> bool:
        return identity(value) in self.levels if self.levels else self.low <= value <= self.high

    def place(self, value: Any) -> float:
        if self.levels:
            return (
                self.levels.index(identity(value)) / (len(self.levels) - 1)
                if self.covers(value)
                else 0.5
            )
        if self.distribution:
            return float(distribution(self.distribution).cdf(value))
        return float((value - self.low) / ((self.high - self.low) or 1))


def distribution(text: str) -> Any:
    from scipy import stats

    found = re.fullmatch(r"\s*(\w+)\((.*)\)\s*", text)
    try:
        parts = [found[1].lower(), *map(float, found[2].split(","))] if found else []
    except ValueError:
        parts = []
    match parts:
        case ["uniform", float(low), float(high)] if low < high:
            return stats.uniform(low, high - low)
        case ["normal", float(mean), float(sd)] if sd > 0:
            return stats.norm(mean, sd)
        case ["lognormal", float(mu), float(sigma)] if sigma > 0 and abs(mu) < 700:
            return stats.lognorm(sigma, scale=math.exp(mu))
        case ["exponential", float(mean)] if mean > 0:
            return stats.expon(scale=mean)
        case ["triangular", float(low), float(mode), float(high)] if (
            low <= mode <= high and low < high
        ):
            return stats.triang((mode - low) / (high - low), low, high - low)
    raise invalid(f'"{text}" is no distribution', f"write {_FORMS}")
