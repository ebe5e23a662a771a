"""The values that a factor may take, and which of them lies at each place in the unit interval."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from splashflow.errors import NOWHERE, invalid, located
from splashflow.plan.continuous import Continuous
from splashflow.plan.distributions import Discrete, Distribution
from splashflow.plan.parameters import Parameter, checked
from splashflow.stats.sampling import Floats

_GRID_MARGIN = 1 / 8
"""A distribution may have no ends, so a grid leaves out this share of it on each side.

Morris's four levels are then the middles of its four quarters.
"""


@dataclass(frozen=True)
class Domain:
    """The values that a factor may take.

    Without a distribution, a numeric factor ranges from its lowest level to its highest, and any
    other takes only its levels.
    """

    parameter: Parameter
    levels: Sequence[Any]
    distribution: Distribution | None = None

    @property
    def choices(self) -> Sequence[Any]:
        """The values that a full factorial takes."""
        if isinstance(self.distribution, Discrete):
            return list(dict.fromkeys(self.distribution.values))
        return self.levels or self.ends

    @property
    def ends(self) -> tuple[Any, Any]:
        """The first and last values: of the distribution, the levels, or the field's min and max."""
        field = self.parameter.field
        if isinstance(self.distribution, Continuous):
            low, high = self.at(np.array([0.0, 1.0]), is_grid=True)
            return low, high
        if levels := self.choices if self.distribution else self.levels:
            ordered = sorted(levels) if field.numeric else levels
            return ordered[0], ordered[-1]
        if field.min is None or field.max is None:
            remedy = "list them as <value> in <experiment-factors>, or give it a min and a max"
            raise invalid(f'the factor "{field.name}" has no levels', remedy)
        if field.datatype == "integer":
            return math.ceil(field.min), math.floor(field.max)
        return field.min, field.max

    @property
    def is_logarithmic(self) -> bool:
        field = self.parameter.field
        return field.scale == "log" and field.numeric and self.distribution is None

    def at(self, shares: Floats, is_grid: bool) -> list[Any]:
        """Return the values that lie these shares of the way through the domain, from 0 to 1.

        Whole numbers and levels each take an equal part of the way. `is_grid` says that the design
        has only a few shares, with 0 and 1 among them.
        """
        if self.distribution:
            return self._quantiles(self.distribution, shares, is_grid)
        low, high = self.ends
        datatype = self.parameter.field.datatype
        if self.is_logarithmic:
            return self._on_log_scale(shares)
        if datatype == "double":
            values = np.minimum(low + shares * (high - low), high)
            return list(np.where(shares == 1, high, values).tolist())
        choices = range(low, high + 1) if datatype == "integer" else self.levels
        return [choices[min(int(s * len(choices)), len(choices) - 1)] for s in shares.tolist()]

    def _quantiles(self, distribution: Distribution, shares: Floats, is_grid: bool) -> list[Any]:
        field = self.parameter.field
        if isinstance(distribution, Discrete):
            return (distribution.in_order() if field.numeric else distribution).quantiles(shares)
        if is_grid:
            shares = _GRID_MARGIN + shares * (1 - 2 * _GRID_MARGIN)
        with located(NOWHERE, f"in {distribution.text}, which may need to be truncated:"):
            return [checked(value, field) for value in distribution.quantiles(shares)]

    def _on_log_scale(self, shares: Floats) -> list[Any]:
        field, (low, high) = self.parameter.field, self.ends
        if low <= 0:
            message = f'"{field.name}" has a log scale, so its range cannot start at {low:g}'
            raise invalid(message, "give it a min, or a lowest level, above zero", field.at)
        if field.datatype == "integer":
            # Each whole number takes the part of the way from itself to the next.
            values = np.floor(low * ((high + 1) / low) ** shares)
            return [min(int(value), high) for value in values.tolist()]
        values = np.minimum(low * (high / low) ** shares, high)
        return list(np.where(shares == 1, high, values).tolist())
