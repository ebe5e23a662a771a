"""Expressions over responses: their check, their unit, and their value in each replication.

An expression has numbers, responses, + - * / **, comparisons, and the functions below. A response
whose name is not one word is written in quotes. Checking one rewrites it with every name quoted and
every conversion of units written out, and that text is what plan.json keeps and `evaluate` takes.
"""

import ast
import functools
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from splashflow.errors import InputError, invalid, suggest
from splashflow.stats.statistic import Floats
from splashflow.tables.units import SAME, Conversion, UnitSystem

_OPERATORS: dict[type, tuple[str, Any]] = {
    ast.Add: ("+", np.add),
    ast.Sub: ("-", np.subtract),
    ast.Mult: ("*", np.multiply),
    ast.Div: ("/", np.divide),
    ast.Pow: ("**", np.power),
    ast.Lt: ("<", np.less),
    ast.LtE: ("<=", np.less_equal),
    ast.Gt: (">", np.greater),
    ast.GtE: (">=", np.greater_equal),
    ast.Eq: ("==", np.equal),
    ast.NotEq: ("!=", np.not_equal),
}
_FUNCTIONS: dict[str, Any] = {"abs": np.abs, "sqrt": np.sqrt, "log": np.log, "exp": np.exp}
_EXTREMES: dict[str, Any] = {"min": np.minimum, "max": np.maximum}
_SYNTAX = "use responses, numbers, + - * / **, one comparison, abs, sqrt, log, exp, min and max"


@dataclass(frozen=True)
class Term:
    """A checked expression, or a part of one."""

    text: str
    powers: Mapping[str, float] = field(default_factory=dict)
    """Its unit, as the power of each unit that it is made of."""
    is_number: bool = False
    """Whether it holds no response. It then takes the unit of whatever it is added to."""
    has_coefficient: bool = False
    """Whether a number multiplies it. That may be a price or a rate, with a unit of its own."""

    @property
    def unit(self) -> str | None:
        if list(self.powers.values()) == [1]:
            return next(iter(self.powers))
        above, below = _product(self.powers, 1), _product(self.powers, -1)
        if "*" in below.replace("**", ""):
            below = f"({below})"
        return f"{above or 1}/{below}" if below else above or None

    def converted(self, conversion: Conversion, powers: Mapping[str, float]) -> "Term":
        text = self.text
        if conversion != SAME:
            text = f"({text} * {conversion.scale!r} + {conversion.offset!r})"
        return replace(self, text=text, powers=powers)


def check_expression(
    expression: str, units: Mapping[str, str | None], wanted: str | None, system: UnitSystem
) -> Term:
    """Check an expression over responses with these units, and convert it to the unit `wanted`."""
    try:
        tree = ast.parse(expression.strip(), mode="eval")
        term = _Checker(units, system).term(tree.body)
    except (SyntaxError, ValueError, RecursionError, OverflowError):
        raise invalid(f'cannot read the expression "{expression}"', _SYNTAX) from None
    if term.is_number:
        raise invalid(f'the expression "{expression}" names no response', suggest("", units))
    if wanted is None or wanted == term.unit:
        return term
    conversion = _conversion(system, term.unit or "dimensionless", wanted)
    if conversion is None:
        has_units = any(units[name] for name in operands(term.text))
        if has_units and not term.has_coefficient:
            message = f'"{expression}" is in {term.unit or "no unit"}, and not in {wanted}'
            raise invalid(message, "correct the expression or its unit")
    elif conversion != SAME and term.has_coefficient:
        message = f'it is not clear whether a number in "{expression}" already converts to {wanted}'
        raise invalid(message, "leave out that number, or the unit")
    return term.converted(conversion or SAME, {wanted: 1})


def operands(text: str) -> list[str]:
    """Return the responses that a checked expression names."""
    nodes = ast.walk(ast.parse(text, mode="eval"))
    constants = [node.value for node in nodes if isinstance(node, ast.Constant)]
    return list(dict.fromkeys(value for value in constants if isinstance(value, str)))


def evaluate(text: str, responses: Mapping[str, Floats]) -> Floats:
    """Return a checked expression's value in each replication. It is NaN where an operand is."""
    with np.errstate(all="ignore"):
        values = np.array(_value(ast.parse(text, mode="eval").body, responses), dtype=float)
    for name in operands(text):
        values[np.isnan(responses[name])] = np.nan
    return values


def _value(node: ast.expr, responses: Mapping[str, Floats]) -> Any:
    match node:
        case ast.Constant(value=str(name)):
            return responses[name]
        case ast.Constant(value=int(number) | float(number)):
            return float(number)
        case ast.UnaryOp(op=ast.USub()):
            return -_value(node.operand, responses)
        case ast.BinOp():
            _, operation = _OPERATORS[type(node.op)]
            return operation(_value(node.left, responses), _value(node.right, responses))
        case ast.Compare(ops=[operator], comparators=[other]):
            _, compare = _OPERATORS[type(operator)]
            left, right = _value(node.left, responses), _value(other, responses)
            return np.where(np.isnan(left) | np.isnan(right), np.nan, compare(left, right))
        case ast.Call(func=ast.Name(id=function)):
            arguments = [_value(argument, responses) for argument in node.args]
            if function in _EXTREMES:
                return functools.reduce(_EXTREMES[function], arguments)
            return _FUNCTIONS[function](*arguments)
    raise invalid(f'cannot read the expression "{ast.unparse(node)}"', _SYNTAX)


@dataclass(frozen=True)
class _Checker:
    """Works out the unit of each part of an expression, and refuses what makes no sense."""

    units: Mapping[str, str | None]
    system: UnitSystem

    def term(self, node: ast.expr) -> Term:
        match node:
            case ast.Name(id=name) | ast.Constant(value=str(name)):
                return self._response(name)
            case ast.Constant(value=int(number) | float(number)) if np.isfinite(float(number)):
                return Term(repr(float(number)), is_number=True)
            case ast.UnaryOp(op=ast.USub()):
                operand = self.term(node.operand)
                return replace(operand, text=f"(-{operand.text})")
            case ast.BinOp(op=ast.Add() | ast.Sub()):
                return self._sum(node)
            case ast.BinOp(op=ast.Mult() | ast.Div()):
                return self._product(node)
            case ast.BinOp(op=ast.Pow()):
                return self._power(node, self.term(node.left), self.term(node.right))
            case ast.Compare(ops=[operator], comparators=[other]) if type(operator) in _OPERATORS:
                left, right = self._alike(node, [node.left, other])
                text = f"({left.text} {_OPERATORS[type(operator)][0]} {right.text})"
                return Term(text, is_number=left.is_number and right.is_number)
            case ast.Call(func=ast.Name(id=function), args=[_, _, *_], keywords=[]) if (
                function in _EXTREMES
            ):
                terms = self._alike(node, node.args)
                return _combined(f"{function}({', '.join(term.text for term in terms)})", terms)
            case ast.Call(func=ast.Name(id=function), args=[argument], keywords=[]) if (
                function in _FUNCTIONS
            ):
                return self._function(node, function, self.term(argument))
        raise invalid(f'cannot read "{ast.unparse(node)}" in the expression', _SYNTAX)

    def _response(self, name: str) -> Term:
        if name not in self.units:
            raise invalid(f'there is no response "{name}" to use here', suggest(name, self.units))
        unit = self.units[name]
        return Term(repr(name), {unit: 1} if unit else {})

    def _sum(self, node: ast.BinOp) -> Term:
        left, right = self._alike(node, [node.left, node.right])
        term = _combined(
            f"({left.text} {_OPERATORS[type(node.op)][0]} {right.text})", [left, right]
        )
        if not (left.is_number or right.is_number) and self._has_offset(term):
            if isinstance(node.op, ast.Add):
                self._refuse_offset(node, term)
            return replace(term, powers={f"delta_{term.unit}": 1})
        return term

    def _product(self, node: ast.BinOp) -> Term:
        left, right = self.term(node.left), self.term(node.right)
        powers: dict[str, float] = defaultdict(float)
        for term, sign in ((left, 1), (right, 1 if isinstance(node.op, ast.Mult) else -1)):
            self._refuse_offset(node, term)
            for unit, power in term.powers.items():
                powers[unit] += sign * power
        product = Term(
            f"({left.text} {_OPERATORS[type(node.op)][0]} {right.text})",
            {unit: power for unit, power in powers.items() if power},
            left.is_number and right.is_number,
            any(term.is_number or term.has_coefficient for term in (left, right)),
        )
        above, below = _product(product.powers, 1), _product(product.powers, -1)
        if above and below and (conversion := _conversion(self.system, above, below)):
            return product.converted(conversion, {})  # as in m/km, which is a plain number
        return product

    def _power(self, node: ast.expr, base: Term, exponent: Term) -> Term:
        text = f"({base.text} ** {exponent.text})"
        if not (base.powers or exponent.powers):
            return _combined(text, [base, exponent])
        if not exponent.is_number:
            raise invalid(f'"{ast.unparse(node)}" has no unit', "raise a quantity only to a number")
        self._refuse_offset(node, base)
        power = float(_value(ast.parse(exponent.text, mode="eval").body, {}))
        powers = {unit: power * old for unit, old in base.powers.items() if power}
        return replace(base, text=text, powers=powers)

    def _function(self, node: ast.expr, function: str, argument: Term) -> Term:
        text = f"{function}({argument.text})"
        if function == "abs":
            return replace(argument, text=text)
        if function == "sqrt":
            return replace(self._power(node, argument, Term("0.5", is_number=True)), text=text)
        if argument.powers and not argument.has_coefficient:
            message = f'"{ast.unparse(node)}" takes the {function} of a quantity in {argument.unit}'
            raise invalid(
                message, f"divide it by a reference value, such as 1 for 1 {argument.unit}"
            )
        return Term(text, is_number=argument.is_number)

    def _alike(self, node: ast.expr, parts: list[ast.expr]) -> list[Term]:
        """Return terms that are added or compared, all in the unit of the first that has one."""
        terms = [self.term(part) for part in parts]
        first = next((term for term in terms if not term.is_number), terms[0])
        alike = []
        for term in terms:
            if term.is_number or term.powers == first.powers:
                alike.append(replace(term, powers=first.powers))
            elif (
                term.unit and first.unit and (to := _conversion(self.system, term.unit, first.unit))
            ):
                alike.append(term.converted(to, first.powers))
            elif term.has_coefficient or first.has_coefficient:
                alike.append(term)  # the numbers carry the units, as prices do in a total cost
            else:
                raise invalid(
                    f'"{ast.unparse(node)}" combines {first.unit or "no unit"} '
                    f"with {term.unit or 'no unit'}",
                    "correct the expression, or the unit of one of its responses",
                )
        return alike

    def _has_offset(self, term: Term) -> bool:
        unit = term.unit
        return unit is not None and self.system.is_known(unit) and self.system.has_offset(unit)

    def _refuse_offset(self, node: ast.expr, term: Term) -> None:
        if self._has_offset(term):
            message = f'"{ast.unparse(node)}" depends on where {term.unit} has its zero'
            raise invalid(message, 'give that response unit="kelvin"')


def _combined(text: str, terms: list[Term]) -> Term:
    """Return a term that is made of these. It has their unit, if they all have the same."""
    with_units = [term for term in terms if not term.is_number] or terms
    agree = all(term.powers == with_units[0].powers for term in with_units)
    return Term(
        text,
        with_units[0].powers if agree else {},
        all(term.is_number for term in terms),
        any(term.has_coefficient for term in with_units),
    )


def _product(powers: Mapping[str, float], sign: int) -> str:
    """Write the units whose powers have this sign, as they stand above or below the line."""
    factors = []
    for unit, power in powers.items():
        if power * sign > 0:
            name = unit if unit.isidentifier() else f"({unit})"
            factors.append(name if abs(power) == 1 else f"{name}**{abs(power):g}")
    return "*".join(factors)


def _conversion(system: UnitSystem, source: str, target: str) -> Conversion | None:
    try:
        return system.conversion(source, target)
    except InputError:
        return None
