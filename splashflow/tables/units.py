"""Unit conversions, worked out once by pint as a scale and an offset."""

import ast
import contextlib
import functools
import math
import operator
import re
from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from splashflow.errors import InputError, invalid, located
from splashflow.spec.rules import Unit
from splashflow.tables import unit_spellings
from splashflow.tables.table import Column

_EXTRA_DIMENSIONS = ("USD", "EUR", "GBP", "person", *unit_spellings.SUBSTANCES)
"""Units that pint lacks, each of which is a dimension by itself."""
_USER_PREFIX = "own_"
"""Marks the user's units inside pint, where their names might clash with pint's."""
_AMBIGUOUS_UNITS = {
    **dict.fromkeys(("ton", "ounce", "oz", "hundredweight", "cwt"), "kg"),
    **dict.fromkeys(
        ("gallon", "gal", "pint", "quart", "barrel", "bbl", "bushel", "fluid_ounce", "floz"),
        "liter",
    ),
    **dict.fromkeys(("month", "quarter", "year", "yr"), "day"),
    **dict.fromkeys(("calorie", "cal"), "J"),
    **dict.fromkeys(("horsepower", "hp"), "W"),
    # An m or an M may stand for metric, a thousand or a million.
    **dict.fromkeys(("mt", "MT", "Mt"), "kg"),
    **dict.fromkeys(("Mm3", "mcm", "MCM", "Mcf", "mcf", "MCF", "Mbbl", "mbbl"), "m**3"),
    **dict.fromkeys(("MBtu", "mBtu", "MBTU", "mBTU"), "Btu"),
    "mWh": "Wh",
    # These are also written for millimetres and for nautical miles.
    **dict.fromkeys(("Mm", "nm"), "m"),
    "gr": "g",
    **dict.fromkeys(("bu", "pt", "qt"), "liter"),
    **dict.fromkeys(("gpm", "GPM", "gpd", "GPD", "mgd", "MGD"), "liter/day"),
    "mpg": "km/liter",
    **dict.fromkeys(("kB", "MB", "GB", "TB"), "byte"),
}
"""Names that mean different things to different people, with the unit to show their size in."""
AMBIGUOUS_REMEDY = (
    "if you mean another, name it exactly, as in tonne or imperial_gallon, or define it with <unit>"
)
_OPERATORS = {ast.Mult: operator.mul, ast.Div: operator.truediv}


class Conversion(NamedTuple):
    """A linear change of unit: multiply by the scale, then add the offset."""

    scale: float = 1.0
    offset: float = 0.0

    def __call__(self, values: Column) -> Column:
        return values if self == SAME else values * self.scale + self.offset

    def __str__(self) -> str:
        if self.offset:
            return f"x {self.scale:.10g} {self.offset:+.10g}"
        return f"x {self.scale:.10g}"


SAME = Conversion()


@dataclass(frozen=True)
class UnitSystem:
    """Pint's units, together with those that the user defines."""

    definitions: tuple[tuple[str, str | None], ...] = ()
    """The name and definition of each of the user's units. None defines a new dimension."""

    @classmethod
    def of(cls, *groups: Iterable[Unit]) -> "UnitSystem":
        """Return the system with the units of all the groups, after checking each definition."""
        units = [unit for group in groups for unit in group]
        definitions: dict[str, str | None] = {}
        for unit in units:
            if not unit.name.isidentifier():
                raise invalid(f'a unit cannot be named "{unit.name}"', "use letters and _", unit.at)
            if definitions.setdefault(unit.name, unit.definition) != unit.definition:
                raise invalid(f'"{unit.name}" is defined in two ways', "keep one", unit.at)
        system = cls(tuple(definitions.items()))
        for unit in units:
            with located(unit.at):
                system._quantity(1, unit.name)
        return system

    def conversion(
        self, source: str, target: str, *, difference: bool = False, time_power: int = 0
    ) -> Conversion:
        """Return the conversion from `source`, times second ** `time_power`, to `target`.

        A `time_power` of 1 turns a rate into an amount, and -1 an amount into a rate.
        A `difference` takes no offset: a rise of 5 degC is a rise of 9 degF.
        """
        if source == target and not time_power:
            return SAME
        try:
            return self._conversion(source, target, difference, time_power)
        except InputError:
            rivals = [
                unit_spellings.rival(unit, dict(self.definitions)) for unit in (source, target)
            ]
            for given, wanted in ((rivals[0], target), (source, rivals[1]), (rivals[0], rivals[1])):
                with contextlib.suppress(InputError):
                    return self._conversion(given, wanted, difference, time_power)
            raise

    def _conversion(
        self, source: str, target: str, difference: bool, time_power: int
    ) -> Conversion:
        import pint

        source_zero, target_zero = self._quantity(0.0, source), self._quantity(0.0, target)
        # To pint an angle has no dimension, so it would take 1 Hz for 1 radian a second.
        if _has_angle(source_zero) != _has_angle(target_zero):
            message = f"{source} cannot be converted to {target}: only one of them holds an angle"
            raise invalid(message, "write a frequency of rotation as turn/second")
        try:
            time_factor = self._quantity(1, "second") ** time_power
            source_step = (self._quantity(1.0, source) - source_zero) * time_factor
            target_step = self._quantity(1.0, target) - target_zero
            scale = (source_step / target_step).to("").magnitude
            if difference or time_power:
                return Conversion(_without_noise(scale))
            offset = source_zero.to(target_zero.units).magnitude
            at_ten = self._quantity(10.0, source).to(target_zero.units).magnitude
        except pint.PintError:
            with_time = {0: "", 1: " times a time", -1: " over a time"}[time_power]
            given, wanted = source_zero.dimensionality, target_zero.dimensionality
            reason = f"{source} is {given}, and {target} is {wanted}"
            if given == wanted and not time_power:
                reason = "one is a temperature, and the other a difference of two"
            raise invalid(
                f"{source}{with_time} cannot be converted to {target}: {reason}",
                "correct one of the units, or its measurement_method",
            ) from None
        # A third point shows up a logarithmic unit, such as the decibel.
        if not math.isclose(at_ten, offset + 10 * scale, rel_tol=1e-9, abs_tol=1e-9 * abs(offset)):
            raise invalid(f"{source} to {target} is not linear", "convert it with an expression")
        return Conversion(_without_noise(scale), _without_noise(offset))

    def converts(self, source: str, target: str) -> bool:
        """Return whether two units convert, either directly or as a rate and its amount."""
        for time_power in (0, 1, -1):
            try:
                self.conversion(source, target, time_power=time_power)
            except InputError:
                continue
            return True
        return False

    def is_known(self, unit: str) -> bool:
        try:
            self._quantity(1, unit)
        except InputError:
            return False
        return True

    def has_offset(self, unit: str | None) -> bool:
        """Return whether a unit is a temperature whose zero is not absolute zero, such as degC."""
        if not unit:
            return False
        with contextlib.suppress(InputError):
            return bool(self.conversion(unit, "kelvin").offset)
        return False

    def ambiguities(self, source: str, target: str, on_calendar: bool = False) -> list[str]:
        """Return a sentence on the size taken for each ambiguous name that a conversion depends on.

        If the conversion is `on_calendar`, months and years have their true lengths.
        """
        # A name that both units have cancels out.
        defined = dict(self.definitions)
        names = (_stems(source, defined) ^ _stems(target, defined)) - defined.keys()
        sentences = []
        for name in sorted(names & _AMBIGUOUS_UNITS.keys()):
            exact_unit = _AMBIGUOUS_UNITS[name]
            if not (on_calendar and exact_unit == "day"):
                size = self.conversion(name, exact_unit).scale
                sentences.append(f"1 {name} is taken as {size:.7g} {exact_unit}")
        return sentences

    def check_expression(
        self, expression: str, fields: Mapping[str, str | None], unit: str
    ) -> None:
        """Refuse an expression whose result is not in `unit`, given the units of its fields.

        Only plain arithmetic on fields is checked. A number may be a constant of any unit.
        """
        try:
            tree = ast.parse(expression.strip().replace('"', ""), mode="eval")
        except (SyntaxError, ValueError):
            return
        field_units = {name.lower(): field_unit for name, field_unit in fields.items()}
        actual = self._unit_of(tree.body, field_units | dict(fields))
        if actual is None:
            return
        same_scale = self.conversion(str(actual), unit, difference=True) == SAME
        if not same_scale or self.has_offset(str(actual)) != self.has_offset(unit):
            text = _unit_text(actual)
            raise invalid(f'"{expression}" is in {text}, not {unit}', f'give it unit="{text}"')

    def _unit_of(self, node: ast.expr, fields: Mapping[str, str | None]) -> Any:
        """Return the pint unit of an expression, or None if it cannot be told."""
        if isinstance(node, ast.Name | ast.Attribute):
            name = ast.unparse(node)
            unit = fields.get(name, fields.get(name.lower()))
            return self._quantity(1, unit).units if unit else None
        if not isinstance(node, ast.BinOp):
            return None
        left, right = self._unit_of(node.left, fields), self._unit_of(node.right, fields)
        if left is None or right is None:
            return None
        if isinstance(node.op, ast.Add | ast.Sub):
            if str(left) != str(right) and f"delta_{left}" != str(right):
                raise invalid(
                    f'"{ast.unparse(node)}" combines {_unit_text(left)} with {_unit_text(right)}',
                    "convert one first",
                )
            is_difference = isinstance(node.op, ast.Sub) and self.has_offset(str(right))
            return self._quantity(1, f"delta_{left}").units if is_difference else left
        combine = _OPERATORS.get(type(node.op))
        return combine(left, right) if combine else None

    def _quantity(self, number: float, unit: str) -> Any:
        """Return a pint quantity, or raise an InputError if the unit is not known."""
        try:
            registry = _registry(self.definitions)
            text = unit_spellings.for_pint(unit, dict(self.definitions))
            quantity = registry.Quantity(number, registry.parse_units(text))
            quantity.to_base_units()
        except Exception:  # pint's parser lets out whatever Python's tokenizer raises
            raise invalid(
                f'"{unit}" is not a known unit',
                'use pint\'s names, such as m3/s, mm/hour or degC, or define it with <unit name="..."/>',
            ) from None
        return quantity


def _has_angle(quantity: Any) -> bool:
    return "radian" in str(quantity.to_base_units().units)


def _stems(unit: str, defined: Container[str]) -> set[str]:
    return {_stem(word) for word in unit_spellings.names(unit, defined)}


def _stem(word: str) -> str:
    """Strip a word's exponent and plural ending, and its prefix if that leaves an ambiguous name."""
    if word in _AMBIGUOUS_UNITS:
        return word
    word = word.rstrip("23").removesuffix("s")
    bare = re.sub("^(kilo|mega|giga|milli|k|MM|M|G|m)", "", word)
    return bare if bare in _AMBIGUOUS_UNITS else word


def _unit_text(unit: object) -> str:
    """Return a pint unit as the user would write it."""
    return str(unit).replace(_USER_PREFIX, "")


def _without_noise(number: float) -> float:
    """Remove pint's rounding noise, as in 999.9999999999999 litres to the cubic metre."""
    short = float(f"{number:.10g}")
    return short if math.isclose(short, number, rel_tol=1e-13) else float(number)


@functools.cache
def _registry(definitions: tuple[tuple[str, str | None], ...]) -> Any:
    """Return a pint registry that also knows the user's units."""
    import pint

    # A user's name may be one of pint's, such as ton, so it is replaced before pint sees it.
    user_units = {"quarter": "year / 4", **dict(definitions)}
    singulars = {name: _USER_PREFIX + name for name in user_units}
    plurals = {f"{name}s": _USER_PREFIX + name for name in user_units}
    names = plurals | singulars

    def renamed(text: str) -> str:
        return re.sub(r"\w+", lambda word: names.get(word[0], word[0]), text)

    registry: Any = pint.UnitRegistry(on_redefinition="ignore")
    for name in _EXTRA_DIMENSIONS:
        registry.define(f"{name} = [{name}]")
    for name, number in unit_spellings.NUMBERS.items():
        registry.define(f"{name} = {number}")
    for name, definition in user_units.items():
        value = f"[{name}]"  # A new dimension.
        if definition:
            # "1.1 USD" is written "1.1 * USD" in a definition for pint.
            definition = unit_spellings.for_pint(definition, names, has_numbers=True)
            value = re.sub(r"(?<=[\d.])\s+(?=[\w(])", " * ", renamed(definition))
        registry.define(f"{names[name]} = {value}")
    registry.preprocessors.append(renamed)
    return registry
