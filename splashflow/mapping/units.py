"""Unit conversions, worked out once by pint as a scale and an offset."""

import functools
import math
from typing import TYPE_CHECKING, Any, NamedTuple

from splashflow.errors import invalid
from splashflow.tables.table import Column

if TYPE_CHECKING:
    import pint


class Conversion(NamedTuple):
    scale: float = 1.0
    offset: float = 0.0

    def __call__(self, values: Column) -> Column:
        return values if self == SAME else values * self.scale + self.offset

    def __str__(self) -> str:
        return f"x {self.scale:.10g}" + (f" {self.offset:+.10g}" if self.offset else "")


SAME = Conversion()


def conversion(
    source: str, target: str, *, difference: bool = False, seconds: int = 0
) -> Conversion:
    """From `source`, times second to the power `seconds`, to `target`.

    A `difference` takes no offset: a rise of 5 degC is a rise of 9 degF.
    """
    if source == target and not seconds:
        return SAME
    import pint

    origin, goal = _quantity(0.0, source), _quantity(0.0, target)
    if len({"radian" in str(end.to_base_units().units) for end in (origin, goal)}) > 1:
        message = f"{source} cannot be converted to {target}: only one of them holds an angle"
        raise invalid(message, "write a frequency of rotation as turn/second")
    try:
        step = (_quantity(1.0, source) - origin) * _registry().second ** seconds
        scale = (step / (_quantity(1.0, target) - goal)).to("").magnitude
        if difference or seconds:
            return Conversion(_tidy(scale))
        offset, ten = (_quantity(x, source).to(goal.units).magnitude for x in (0.0, 10.0))
    except pint.PintError:
        times = {0: "", 1: " times a time", -1: " over a time"}[seconds]
        raise invalid(
            f"{source}{times} cannot be converted to {target}: "
            f"{source} is {origin.dimensionality}, and {target} is {goal.dimensionality}",
            "correct one of the units, or its measurement_method",
        ) from None
    if not math.isclose(ten, offset + 10 * scale, rel_tol=1e-9, abs_tol=1e-9 * abs(offset)):
        raise invalid(f"{source} to {target} is not linear", "convert it with a Python function")
    return Conversion(_tidy(scale), _tidy(offset))


def _tidy(number: float) -> float:
    """Without pint's rounding noise, as in 999.9999999999999 litres to the cubic metre."""
    short = float(f"{number:.10g}")
    return short if math.isclose(short, number, rel_tol=1e-13) else float(number)


def _quantity(number: float, unit: str) -> Any:
    registry = _registry()
    try:
        return registry.Quantity(number, registry.parse_units(unit))
    except Exception:  # pint's parser lets out whatever Python's tokenizer raises
        raise invalid(
            f'"{unit}" is not a known unit',
            "use pint's names, such as m**3, mm/hour or degC, or the very same text on both sides",
        ) from None


@functools.cache
def _registry() -> "pint.UnitRegistry[Any]":
    import pint

    registry: pint.UnitRegistry[Any] = pint.UnitRegistry(on_redefinition="ignore")
    registry.define("quarter = year / 4")
    for currency in ("USD", "EUR", "GBP", "person"):
        registry.define(f"{currency} = [{currency.lower()}]")
    return registry
