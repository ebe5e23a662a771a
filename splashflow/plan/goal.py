"""The goal that ends an experiment whose number of replications is not fixed."""

import math
from dataclasses import dataclass
from typing import Any

from splashflow.errors import invalid
from splashflow.spec import duration

DEFAULT_RAREST = 0.02
_LEAST_RAREST = 1e-6
"""A rarer event would take more executions than an experiment may have."""


@dataclass(frozen=True)
class Goal:
    """A precision to reach, a time budget, or both. An empty goal means fixed replications."""

    precision: float | None = None
    """The interval's half-width, as a share of the mean."""
    abs_precision: float | None = None
    """The half-width in the response's unit. Meeting either precision is enough."""
    budget: float | None = None
    """Seconds on the wall clock, over all invocations."""
    cap: int | None = None
    """The most replications of a condition."""
    rarest: float | None = None
    """The probability of the rarest event that must be seen, if the user named one."""

    @property
    def rarest_event(self) -> float:
        return self.rarest or DEFAULT_RAREST

    @property
    def seeks_precision(self) -> bool:
        return self.precision is not None or self.abs_precision is not None

    @property
    def is_open(self) -> bool:
        """Whether the number of replications is decided while the experiment runs."""
        return self.seeks_precision or self.budget is not None

    def half_width(self, mean: float) -> float:
        """Return the widest half-width that meets the goal, for an estimate of this mean."""
        return max((self.precision or 0) * abs(mean), self.abs_precision or 0)


def parse_goal(precision: Any, abs_precision: Any, budget: Any, cap: int | None) -> Goal:
    """Check the user's values and return their goal. A cap alone gives the empty goal."""
    relative = _positive(precision, "precision", may_be_percentage=True)
    if relative is not None and relative >= 1:
        raise invalid(
            f"a precision of {precision} is a half-width of {relative:.0%} of the mean",
            "write 2% as 0.02, or use --abs-precision for a half-width in the response's unit",
        )
    seconds = None if budget is None else duration.seconds(str(budget))
    goal = Goal(relative, _positive(abs_precision, "absolute precision"), seconds, cap)
    return goal if goal.is_open else Goal()


def parse_rarest(value: Any) -> float | None:
    """Parse the probability of the rarest event, or pass None on."""
    rarest = _positive(value, "rarest event's probability", may_be_percentage=True)
    if rarest is not None and not _LEAST_RAREST <= rarest < 1:
        raise invalid(
            f'the rarest event\'s probability cannot be "{value}"',
            f"give one below 1 and from {_LEAST_RAREST:g}, such as 0.001 for one run in a thousand",
        )
    return rarest


def _positive(value: Any, name: str, may_be_percentage: bool = False) -> float | None:
    """Parse a number above zero, or pass None on."""
    if value is None:
        return None
    text = str(value).strip()
    is_percentage = may_be_percentage and text.endswith("%")
    try:
        number = float(text[:-1]) / 100 if is_percentage else float(text)
    except ValueError:
        number = math.nan
    if not 0 < number < math.inf:
        raise invalid(f'the {name} cannot be "{value}"', "give a number above zero")
    return number
