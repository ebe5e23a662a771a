"""Unit conversions, worked out once by pint as a scale and an offset."""

import ast
import functools
import math
import operator
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from splashflow.errors import InputError, invalid, located
from splashflow.spec.rules import Unit
from splashflow.tables.table import Column

_KINDS = ("USD", "EUR", "GBP", "person")
_AMBIGUOUS = {
    **dict.fromkeys(("ton", "ounce", "oz", "hundredweight", "cwt"), "kg"),
    **dict.fromkeys(
        ("gallon", "gal", "pint", "quart", "barrel", "bbl", "bushel", "fluid_ounce", "floz"),
        "liter",
    ),
    **dict.fromkeys(("month", "quarter", "year", "yr"), "day"),
    **dict.fromkeys(("calorie", "cal"), "J"),
    **dict.fromkeys(("horsepower", "hp"), "W"),
}
AMBIGUOUS = (
    "if you mean another, name it exactly, as in tonne or imperial_gallon, or define it with <unit>"
)
_OPERATORS = {ast.Mult: operator.mul, ast.Div: operator.truediv}


class Conversion(NamedTuple):
    scale: float = 1.0
    offset: float = 0.0

    def __call__(self, values: Column) -> Column:
        return values if self == SAME else values * self.scale + self.offset

    def __str__(self) -> str:
        return f"x {self.scale:.10g}" + (f" {self.offset:+.10g}" if self.offset else "")


SAME = Conversion()


@dataclass(frozen=True)
class UnitSystem:
    """Pint's units, with the user's own."""

    own: tuple[tuple[str, str | None], ...] = ()

    @classmethod
    def of(cls, *groups: Iterable[Unit]) -> "UnitSystem":
        own: dict[str, str | None] = {}
        for unit in (unit for group in groups for unit in group):
            if not unit.name.isidentifier():
                raise invalid(f'a unit cannot be named "{unit.name}"', "use letters and _", unit.at)
            if own.setdefault(unit.name, unit.definition) != unit.definition:
                raise invalid(f'"{unit.name}" is defined in two ways', "keep one", unit.at)
        system = cls(tuple(own.items()))
        for unit in (unit for group in groups for unit in group):
            with located(unit.at):
                system._quantity(1, unit.name)
        return system

    def conversion(
        self, source: str, target: str, *, difference: bool = False, seconds: int = 0
    ) -> Conversion:
        """From `source`, times second to the power `seconds`, to `target`.

        A `difference` takes no offset: a rise of 5 degC is a rise of 9 degF.
        """
        if source == target and not seconds:
            return SAME
        import pint

        origin, goal = self._quantity(0.0, source), self._quantity(0.0, target)
        if len({"radian" in str(end.to_base_units().units) for end in (origin, goal)}) > 1:
            message = f"{source} cannot be converted to {target}: only one of them holds an angle"
            raise invalid(message, "write a frequency of rotation as turn/second")
        try:
            step = (self._quantity(1.0, source) - origin) * self._quantity(1, "second") ** int(
                seconds
            )
            scale = (step / (self._quantity(1.0, target) - goal)).to("").magnitude
            if difference or seconds:
                return Conversion(_tidy(scale))
            offset, ten = (self._quantity(x, source).to(goal.units).magnitude for x in (0.0, 10.0))
        except pint.PintError:
            times = {0: "", 1: " times a time", -1: " over a time"}[seconds]
            kinds = f"{source} is {origin.dimensionality}, and {target} is {goal.dimensionality}"
            if origin.dimensionality == goal.dimensionality and not seconds:
                kinds = "one is a temperature, and the other a difference of two"
            raise invalid(
                f"{source}{times} cannot be converted to {target}: {kinds}",
                "correct one of the units, or its measurement_method",
            ) from None
        if not math.isclose(ten, offset + 10 * scale, rel_tol=1e-9, abs_tol=1e-9 * abs(offset)):
            raise invalid(f"{source} to {target} is not linear", "convert it with an expression")
        return Conversion(_tidy(scale), _tidy(offset))

    def converts(self, source: str, target: str) -> bool:
        """Directly, or as a rate and its amount."""
        for seconds in (0, 1, -1):
            try:
                return bool(self.conversion(source, target, seconds=seconds))
            except InputError:
                continue
        return False

    def is_known(self, unit: str) -> bool:
        try:
            self._quantity(1, unit)
        except InputError:
            return False
        return True

    def has_offset(self, unit: str | None) -> bool:
        return (
            self.converts(unit, "kelvin")
            and bool(self._quantity(0, unit).to_base_units().magnitude)
            if unit
            else False
        )

    def ambiguities(self, source: str, target: str, on_calendar: bool = False) -> list[str]:
        """What was taken for the names that mean different things to different people."""
        words = [{_stem(word) for word in re.findall(r"\w+", unit)} for unit in (source, target)]
        names = sorted((words[0] ^ words[1]) & _AMBIGUOUS.keys() - dict(self.own).keys())
        return [
            f"1 {name} is taken as {self.conversion(name, _AMBIGUOUS[name]).scale:.7g} {_AMBIGUOUS[name]}"
            for name in names
            if not (on_calendar and _AMBIGUOUS[name] == "day")
        ]

    def check_expression(
        self, expression: str, fields: Mapping[str, str | None], unit: str
    ) -> None:
        """As far as it is plain arithmetic. A number in it may be a constant of any unit."""
        try:
            tree = ast.parse(expression.strip().replace('"', "").lower(), mode="eval")
        except (SyntaxError, ValueError):
            return
        found = self._unit_of(tree.body, {name.lower(): own for name, own in fields.items()})
        if found is not None and (
            self.conversion(str(found), unit, difference=True) != SAME
            or self.has_offset(str(found)) != self.has_offset(unit)
        ):
            own = _plain(found)
            raise invalid(f'"{expression}" is in {own}, not {unit}', f'give it unit="{own}"')

    def _unit_of(self, node: ast.expr, fields: Mapping[str, str | None]) -> Any:
        if isinstance(node, ast.Name | ast.Attribute):
            unit = fields.get(ast.unparse(node))
            return self._quantity(1, unit).units if unit else None
        if not isinstance(node, ast.BinOp):
            return None
        left, right = self._unit_of(node.left, fields), self._unit_of(node.right, fields)
        if left is None or right is None:
            return None
        if isinstance(node.op, ast.Add | ast.Sub):
            if str(left) != str(right) and f"delta_{left}" != str(right):
                raise invalid(
                    f'"{ast.unparse(node)}" combines {_plain(left)} with {_plain(right)}',
                    "convert one first",
                )
            is_difference = isinstance(node.op, ast.Sub) and self.has_offset(str(right))
            return self._quantity(1, f"delta_{left}").units if is_difference else left
        combine = _OPERATORS.get(type(node.op))
        return combine and combine(left, right)

    def _quantity(self, number: float, unit: str) -> Any:
        try:
            registry = _registry(self.own)
            quantity = registry.Quantity(number, registry.parse_units(unit))
            quantity.to_base_units()
        except Exception:  # pint's parser lets out whatever Python's tokenizer raises
            raise invalid(
                f'"{unit}" is not a known unit',
                'use pint\'s names, such as m**3, mm/hour or degC, or define it with <unit name="..."/>',
            ) from None
        return quantity


def _stem(word: str) -> str:
    """Without a plural or a prefix, where that leaves an ambiguous name."""
    word = word.removesuffix("s")
    bare = re.sub("^(kilo|mega|giga|milli|k|M|G|m)", "", word)
    return bare if bare in _AMBIGUOUS else word


def _plain(unit: object) -> str:
    return str(unit).replace("own_", "")


def _tidy(number: float) -> float:
    """Without pint's rounding noise, as in 999.9999999999999 litres to the cubic metre."""
    short = float(f"{number:.10g}")
    return short if math.isclose(short, number, rel_tol=1e-13) else float(number)


@functools.cache
def _registry(own: tuple[tuple[str, str | None], ...]) -> Any:
    import pint

    # A user's name may be one of pint's, such as ton, so it is replaced before pint sees it.
    own = tuple({"quarter": "year / 4", **dict(own)}.items())
    names = {name: f"own_{name}" for name, _ in own}
    names = {f"{name}s": new for name, new in names.items()} | names

    def renamed(text: str) -> str:
        return re.sub(r"\w+", lambda word: names.get(word[0], word[0]), text)

    registry: Any = pint.UnitRegistry(on_redefinition="ignore")
    for name in _KINDS:
        registry.define(f"{name} = [{name}]")
    for name, definition in own:
        value = (
            re.sub(r"(?<=[\d.])\s+(?=\w)", " * ", renamed(definition))
            if definition
            else f"[{name}]"
        )
        registry.define(f"{names[name]} = {value}")
    registry.preprocessors.append(renamed)
    return registry
