"""Ways to give hundreds of factors at once: patterns of names, and levels relative to the defaults."""

import re

from splashflow.errors import invalid
from splashflow.plan.graph import Graph
from splashflow.plan.parameters import Parameter
from splashflow.spec.element import loose
from splashflow.tables.cells import parse_value

_RELATIVE_LEVEL = re.compile(r"\s*([+-](?:\d+\.?\d*|\.\d+)) ?%\s*")
_WILDCARDS = {"*": ".*", "?": "."}
"""Brackets are none, since they are part of names such as gain[1]."""


def is_pattern(name: str, graph: Graph) -> bool:
    """Whether a name has a * or a ?, and is not simply that of a parameter."""
    has_wildcard = any(wildcard in name for wildcard in _WILDCARDS)
    return has_wildcard and all(name != p.field.name for p in graph.parameters.all)


def fits(pattern: str, parameter: Parameter) -> bool:
    """Whether a pattern matches a parameter's name, with or without its actor's in front."""
    expression = "".join(_WILDCARDS.get(sign) or re.escape(sign) for sign in pattern)
    names = (parameter.field.name, f"{parameter.owner}.{parameter.field.name}")
    return any(re.fullmatch(expression, name) for name in names)


def matching(graph: Graph, pattern: str, actor: str = "", datasource: str = "") -> list[Parameter]:
    """Return the parameters that match a pattern and may be factors, as the models list them."""
    matches = [
        parameter
        for parameter in graph.parameters.all
        if fits(pattern, parameter)
        and (not actor or loose(actor) in parameter.actors)
        and (not datasource or loose(datasource) in parameter.datasources)
        and parameter.field.experiment_factor is not False
        and parameter not in graph.uncertain.drawn
    ]
    if not matches:
        raise invalid(f'no factor matches "{pattern}"', "splashflow design lists the parameters")
    return matches


def absolute_level(text: str, parameter: Parameter) -> str:
    """Return the value for a level such as -10% or +10% of the default. Any other is left as it is."""
    field, match = parameter.field, _RELATIVE_LEVEL.fullmatch(text)
    if match is None or not field.numeric:
        return text
    remedy = f"give it levels of its own, as in --factor {field.name}=0,1"
    if parameter.default is None:
        raise invalid(f'"{field.name}" has no default to take {text} of', remedy)
    default, percent = parse_value(parameter.default, field), float(match[1])
    level = float(f"{default * (1 + percent / 100):.15g}")
    if field.datatype == "integer":
        level = round(level)
    if percent and level == default:
        raise invalid(f'{text} does not change "{field.name}" from {parameter.default}', remedy)
    return str(level)
