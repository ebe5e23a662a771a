"""Expressions over responses: their values, their units, and what is refused."""

import numpy as np
import pytest
from support import refused

from splashflow.plan.expressions import check_expression, evaluate
from splashflow.tables.units import UnitSystem

UNITS = {
    "depth": "m",
    "rim": "mm",
    "hours": "hour",
    "flow": "m**3/second",
    "warm": "degC",
    "cold": "degF",
    "count": None,
    "net gain": "USD",
}
VALUES = {"depth": 2, "rim": 500, "hours": 4, "flow": 3, "warm": 30, "cold": 50, "count": 8}


def worked_out(expression, unit=None):
    term = check_expression(expression, UNITS, unit, UnitSystem())
    responses = {name: np.array([VALUES.get(name, 6.0)], dtype=float) for name in UNITS}
    return pytest.approx(evaluate(term.text, responses)[0]), term.unit


@pytest.mark.parametrize(
    ("expression", "unit", "expected"),
    [
        ("depth + rim", None, (2.5, "m")),
        ("rim - depth", "cm", (-150, "cm")),
        ("rim / depth", None, (0.25, None)),
        ("rim / depth", "percent", (25, "percent")),
        ("depth / hours", None, (0.5, "m/hour")),
        ("flow * hours", "m**3", (43_200, "m**3")),
        ("max(depth, rim, 1)", None, (2, "m")),
        ("rim > depth", None, (0, None)),
        ("depth >= 2", None, (1, None)),
        ("sqrt(depth**2 + rim**2)", None, (17**0.5 / 2, "m")),
        ("warm - cold", None, (20, "delta_degC")),
        ("3 * depth + 40 * hours", "EUR", (166, "EUR")),
        ("2 * depth + rim", None, (4.5, "m")),
        ("-'net gain' / count", None, (-0.75, "USD")),
        ("log(count) / log(2)", None, (3, None)),
    ],
)
def test_values_and_units(expression, unit, expected):
    assert worked_out(expression, unit) == expected


@pytest.mark.parametrize(
    ("expression", "unit", "message"),
    [
        ("depth + hours", None, "combines m with hour"),
        ("depth + count", None, "combines m with no unit"),
        ("depth / hours", "kg", "is in m/hour, and not in kg"),
        ("100 * rim / depth", "percent", "not clear whether a number"),
        ("2 * warm", None, "where degC has its zero"),
        ("exp(depth)", None, "a quantity in m"),
        ("depht + 1", None, 'did you mean "depth"'),
        ("1 + 2", None, "names no response"),
        ("depth +", None, "cannot read"),
        ("depth ^ 2", None, "cannot read"),
        ("1 < depth < 3", None, "cannot read"),
        ("depth.real", None, "cannot read"),
        ("sum(depth)", None, "cannot read"),
    ],
)
def test_what_is_refused(expression, unit, message):
    with refused(message):
        worked_out(expression, unit)


def test_an_undefined_operand_makes_even_a_comparison_undefined():
    term = check_expression("max(depth, 1) > 0", UNITS, None, UnitSystem())
    values = evaluate(term.text, {"depth": np.array([np.nan, 3])})
    np.testing.assert_array_equal(values, [np.nan, 1])
