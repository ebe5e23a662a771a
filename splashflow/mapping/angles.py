"""Directions and other values that go round, for which 350 and 10 are close."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from splashflow.spec.sadl import Attribute
from splashflow.tables.table import Column

_CANCELLED = 1e-9
"""A mean of unit vectors that is shorter than this has no direction."""
_DIGITS = 10
"""Angles are rounded to this many decimals, so that north is 0 and not 359.99999999999994."""


class Circle(NamedTuple):
    """The range of an angle: from `lowest`, up to a whole `cycle` more."""

    cycle: float
    lowest: float = 0.0

    @classmethod
    def of(cls, field: Attribute) -> "Circle | None":
        """Return a field's range, or None if it is no angle. A counter's cycle is its rollover."""
        if field.cycle is None or field.measurement_method == "cumulative":
            return None
        return cls(field.cycle, field.min or 0.0)

    def converted(self, scale: float, offset: float) -> "Circle":
        """Return the range in another unit."""
        return Circle(self.cycle * scale, self.lowest * scale + offset)

    def wrap(self, angles: Column) -> Column:
        """Return the angles within the range."""
        return self.lowest + np.round(np.round(angles - self.lowest, _DIGITS) % self.cycle, _DIGITS)

    def unwrap(self, angles: Column) -> Column:
        """Return each row of angles with whole cycles added, so that each step is the short way."""
        unwrapped = angles.astype(float)
        for series in unwrapped:
            known = ~np.isnan(series)
            series[known] = np.unwrap(series[known], period=self.cycle)
        return unwrapped


def mean_direction(angles: Column, circle: Circle, mean: Callable[[Column], Column]) -> Column:
    """Return the direction of the `mean` of unit vectors. It is missing where they cancel out."""
    radians = angles * (math.tau / circle.cycle)
    x, y = mean(np.cos(radians)), mean(np.sin(radians))
    direction = circle.wrap(np.arctan2(y, x) * (circle.cycle / math.tau))
    return np.where(np.hypot(x, y) < _CANCELLED, np.nan, direction)


def mean_direction_sql(angle: str, circle: Circle, mean: Callable[[str], str]) -> str:
    """Return SQL for `mean_direction`. `mean` gives the SQL for the mean of a term."""
    radians = f"{angle} * 2 * pi() / {circle.cycle!r}"
    x, y = mean(f"cos({radians})"), mean(f"sin({radians})")
    turned = (
        f"round(atan2({y}, {x}) * {circle.cycle!r} / (2 * pi()) - ({circle.lowest!r}), {_DIGITS})"
    )
    wrapped = f"{circle.lowest!r} + fmod({turned}, {circle.cycle!r})"
    return f"CASE WHEN sqrt(pow({x}, 2) + pow({y}, 2)) >= {_CANCELLED} THEN {wrapped} END"
