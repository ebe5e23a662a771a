"""An experiment's settings: the command line's, or else the EML's."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

from splashflow.errors import NOWHERE, Location, Problems, invalid, suggest
from splashflow.plan.goal import Goal, parse_goal
from splashflow.plan.graph import Graph
from splashflow.plan.reuse import nested, parse_fraction
from splashflow.spec import eml as xml


@dataclass(frozen=True)
class Overrides:
    """What the command line, or a Python caller, says."""

    replications: int | None = None
    seed: int | None = None
    settings: Mapping[str, str] = field(default_factory=dict)
    fractions: Mapping[str, str | float | Fraction] = field(default_factory=dict)
    confidence: float | None = None
    caching: str | None = None
    response: str | None = None
    precision: float | str | None = None
    abs_precision: float | str | None = None
    budget: float | str | None = None
    study: bool = False
    """A study decides for itself how much to run, and needs a response."""


def first(*choices: Any) -> Any:
    return next(choice for choice in choices if choice is not None)


def check_overrides(given: Overrides, problems: Problems) -> None:
    if given.caching not in (None, "off", "auto"):
        problems.error(NOWHERE, f'caching cannot be "{given.caching}"', "use off or auto")
    if (level := given.confidence) is not None and not (isinstance(level, float) and 0 < level < 1):
        message = f"confidence cannot be {given.confidence}"
        problems.error(NOWHERE, message, "give it between 0 and 1, such as 0.95")


def given_fractions(
    graph: Graph, eml: xml.Eml, given: Overrides, problems: Problems
) -> tuple[dict[str, Fraction], dict[str, Fraction]]:
    """Those that the user gave, and every stochastic actor's."""
    listed = eml.caching.fractions if eml.caching and given.caching != "off" else ()
    stated: dict[str, tuple[Any, Location]] = {f.actor: (f.value, f.at) for f in listed} | {
        actor: (value, NOWHERE) for actor, value in given.fractions.items()
    }
    fractions = {}
    for actor, (value, at) in stated.items():
        with problems.catching(at):
            fraction = parse_fraction(value)
            if actor not in graph.actors:
                raise invalid(f'there is no actor "{actor}"', suggest(actor, graph.actors))
            if graph.actors[actor] is False:
                remedy = "remove its fraction: it already runs once for each distinct input"
                raise invalid(f"{actor} is deterministic", remedy)
            if actor in graph.nodes:
                fractions[actor] = fraction
    settled = nested(fractions, graph.stochastic)
    for actor, fraction in settled.items():
        if fraction < fractions.get(actor, 1):
            problems.warn(
                stated.get(actor, (None, NOWHERE))[1],
                f"the fraction of {actor} is lowered to {float(fraction):g}",
                "an actor cannot usefully run more often than those that it feeds",
            )
    return {actor: settled[actor] for actor in fractions}, settled


def given_goal(
    graph: Graph, eml: xml.Eml, given: Overrides, problems: Problems
) -> tuple[Goal, bool, str | None]:
    """The goal, whether fractions are planned, and the response that both are for."""
    caching, stopping = eml.caching or xml.Caching(), eml.stopping or xml.Stopping()
    asked = (given.precision, given.abs_precision, given.budget)
    goal = Goal()
    if asked != (None, None, None):
        with problems.catching(NOWHERE):
            goal = parse_goal(*asked, given.replications)
    elif not given.study:
        with problems.catching(stopping.at):
            cap = given.replications or stopping.cap
            goal = parse_goal(stopping.precision, stopping.abs_precision, stopping.budget, cap)
    names = [response.name for response in graph.workflow.responses]
    response = given.response or caching.response or next(iter(names), None)
    mode = given.caching or caching.mode
    if response is not None and response not in names:
        at = NOWHERE if given.response else caching.at
        problems.error(at, f'there is no response "{response}"', suggest(response, names))
    if response is None and (goal.seeks_precision or mode == "auto" or given.study):
        message = "this needs a response, and the workflow has none"
        problems.error(graph.workflow.at, message, "add a <response>")
    return goal, mode == "auto" or (mode is None and goal.is_open and bool(response)), response
