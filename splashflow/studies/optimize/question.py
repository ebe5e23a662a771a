"""What an optimisation is asked: its objectives, its constraints, and the setting to compare with."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from splashflow.errors import invalid, suggest
from splashflow.experiment.space import Space
from splashflow.plan.graph import Graph
from splashflow.plan.loading import Project
from splashflow.plan.parameters import unquoted
from splashflow.plan.settings import as_text
from splashflow.spec.studies import named_responses
from splashflow.stats.interval import Estimate

_CONSTRAINT = re.compile(r"(.+?)\s*(<=?|>=?|\sat most\s|\sat least\s)\s*([^<>=]+?)(%?)")
_SYNTAX = 'compare a response with a number, as in "short <= 30" or "served >= 0.9"'


@dataclass(frozen=True)
class Goal:
    """An objective, or with a limit a constraint, on the statistic of one response."""

    response: str
    sign: int
    """1 if a low value is good, and -1 if a high one is."""
    limit: float | None = None

    def __str__(self) -> str:
        if self.limit is None:
            return self.response
        return f"{self.response} {'<=' if self.sign > 0 else '>='} {self.limit:.12g}"

    def verdict(self, estimate: Estimate) -> str:
        """Say whether a constraint is "met", "not met" or "undecided", by a whole interval."""
        if self.limit is None or estimate.low is None or estimate.high is None:
            return "undecided"
        excesses = [self.sign * (end - self.limit) for end in (estimate.low, estimate.high)]
        if max(excesses) <= 0:
            return "met"
        return "not met" if min(excesses) > 0 else "undecided"


def read_objectives(
    response: str | Sequence[str] | None, minimize: bool, maximize: str | None, project: Project
) -> list[Goal]:
    """Return the objectives that are named, or else the experiment's first response."""
    known = project.plan.graph.responses
    names = named_responses(response, known) if isinstance(response, str) else list(response or ())
    if not names and (minimize or not maximize):
        names = [project.plan.experiment.response or ""]
    if maximize and maximize not in names:
        names.append(maximize)
    for name in names:
        if name not in known:
            raise invalid(f'there is no response "{name}"', suggest(str(name), known))
    if len(names) > 2:
        remedy = "keep two, and give the others limits with --constraint"
        raise invalid(f"an optimisation has one or two objectives, and not {len(names)}", remedy)
    if len(set(names)) < len(names):
        raise invalid(f'"{names[0]}" is named twice as an objective', "name it once")
    return [Goal(name, 1 if minimize and name != maximize else -1) for name in names]


def read_constraints(texts: str | Sequence[str], graph: Graph) -> list[Goal]:
    """Parse constraints such as "risk <= 5%". One text may hold several, with ; between them."""
    texts = [texts] if isinstance(texts, str) else texts
    parts = [part.strip() for text in texts for part in str(text).split(";")]
    constraints = list(dict.fromkeys(_constraint(part, graph) for part in parts if part))
    for upper in constraints:
        for lower in constraints:
            is_pair = upper.response == lower.response and upper.sign > lower.sign
            if is_pair and (upper.limit or 0) <= (lower.limit or 0):
                raise invalid(f'"{upper}" and "{lower}" leave no room', "move the limits apart")
    return constraints


def _constraint(text: str, graph: Graph) -> Goal:
    match = _CONSTRAINT.fullmatch(text)
    if not match:
        raise invalid(f'cannot read the constraint "{text}"', _SYNTAX)
    name, comparison, number, percent_sign = match.groups()
    name = unquoted(name)
    if name not in graph.responses:
        remedy = suggest(name, graph.responses)
        if set(re.findall(r"[\w.]+", name)) & set(graph.parameters.labels.values()):
            remedy = "narrow the factor's range, or add a <constraint> to its port in SADL"
        elif not name.isidentifier():
            remedy = f"{_SYNTAX}; a <response> may be an expression of others"
        raise invalid(f'the constraint "{text}" is on "{name}", which is no response', remedy)
    try:
        limit = float(number)
    except ValueError:
        limit = math.nan
    if not math.isfinite(limit):
        raise invalid(f'the limit in the constraint "{text}" is not a number', _SYNTAX)
    definition = graph.responses[name]
    if percent_sign and definition.estimate_unit:
        remedy = f"give the limit as a plain number, in {definition.estimate_unit}"
        raise invalid(f'the limit in "{text}" cannot be a percentage', remedy)
    limit = limit / 100 if percent_sign else limit
    if definition.statistic.kind == "probability" and graph.is_random(name) and not 0 < limit < 1:
        remedy = "give a limit above 0 and below 1, such as 0.05 or 5%"
        raise invalid(f'{name} is a probability, so runs cannot decide "{text}"', remedy)
    return Goal(name, 1 if comparison.strip() in ("<", "<=", "at most") else -1, limit)


def present_setting(
    given: Mapping[str, Any] | Sequence[str], project: Project, space: Space
) -> dict[str, Any] | None:
    """Return each factor's given value or else its default, or None if one has neither."""
    graph, defaults = project.plan.graph, project.plan.experiment.defaults
    labels = graph.parameters.labels
    setting = {labels[p]: value for p, value in defaults.items() if labels[p] in space.names}
    for name, value in _by_name(given).items():
        parameter = graph.parameters.find(name)
        if labels[parameter] not in space.names:
            remedy = "use --set to hold another parameter at a value"
            raise invalid(f'the present setting names "{name}", which is not a factor', remedy)
        setting[labels[parameter]] = parameter.parse(as_text(value), Path.cwd(), graph.digests)
    if lacking := [name for name in space.names if name not in setting]:
        if given:
            remedy = f"add --present {lacking[0]}=VALUE"
            raise invalid(f'the present setting lacks "{lacking[0]}", which has no default', remedy)
        return None
    return {name: setting[name] for name in space.names}


def _by_name(given: Mapping[str, Any] | Sequence[str]) -> Mapping[str, Any]:
    """Return values by name. EML gives them as words such as area=300."""
    if isinstance(given, Mapping):
        return given
    values = {}
    for word in given.split() if isinstance(given, str) else given:
        name, equals, values[name] = str(word).partition("=")
        if not equals:
            raise invalid(f'cannot read "{word}" in the present setting', "write NAME=VALUE")
    return values
