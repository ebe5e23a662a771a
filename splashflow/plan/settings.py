"""An experiment's settings. Each comes from the caller if it is given there, and else from EML."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from splashflow.errors import NOWHERE, Location, Problems, invalid, suggest
from splashflow.plan.goal import Goal, parse_goal, parse_rarest
from splashflow.plan.graph import Graph
from splashflow.plan.reuse import nested_fractions, parse_fraction
from splashflow.spec import eml as xml
from splashflow.tables.cells import format_value

_SOBOL_WITH_CACHING = "Sobol sampling runs every actor at each point, so it cannot reuse results"


@dataclass(frozen=True)
class Overrides:
    """The settings that the command line, or a Python caller, gives.

    A field with the name of an option in `options/run.py` is filled from that option.
    """

    replications: int | None = None
    seed: int | None = None
    first_seeds: Mapping[str, int | str] = field(default_factory=dict)
    settings: Mapping[str, str] = field(default_factory=dict)
    """The values of `--set`, as text."""
    fractions: Mapping[str, str | float | Fraction] = field(default_factory=dict)
    uncertain: Mapping[str, str] = field(default_factory=dict)
    correlations: Mapping[Any, Any] = field(default_factory=dict)
    sampling: str | None = None
    scramble_points: int | None = None
    confidence: float | None = None
    caching: str | None = None
    interval: str | None = None
    rarest: float | str | None = None
    response: str | Sequence[str] | None = None
    precision: float | str | None = None
    abs_precision: float | str | None = None
    budget: float | str | None = None
    study: bool = False
    """Whether this is for a study, which decides how much to run and needs a response."""
    needs_response: bool = True
    """False for a study that looks at outputs, and so needs none."""


def first(*choices: Any) -> Any:
    """Return the first choice that is not None."""
    return next(choice for choice in choices if choice is not None)


def as_text(value: Any) -> str:
    """Return a Python value as it would be written in EML."""
    if isinstance(value, os.PathLike):
        return str(Path(value).resolve())
    return format_value(value.item() if isinstance(value, np.generic) else value)


def check_overrides(given: Overrides, problems: Problems) -> None:
    """Report the caller's settings that are wrong whatever the workflow is."""
    if given.caching not in (None, "off", "auto"):
        problems.error(NOWHERE, f'caching cannot be "{given.caching}"', "use off or auto")
    with problems.catching(NOWHERE):
        check_interval(given.interval)
    confidence = given.confidence
    if confidence is not None and not (isinstance(confidence, float) and 0 < confidence < 1):
        message = f"confidence cannot be {confidence}"
        problems.error(NOWHERE, message, "give it between 0 and 1, such as 0.95")


def check_interval(interval: str | None) -> None:
    if interval not in (None, "skew", "t"):
        raise invalid(f'there is no interval "{interval}"', "use skew or t")


def given_fractions(
    graph: Graph, eml: xml.Eml, given: Overrides, problems: Problems
) -> tuple[dict[str, Fraction], dict[str, Fraction]]:
    """Return the fractions of the actors that the user names, and those of all stochastic actors."""
    stated: dict[str, tuple[Any, Location]] = {}
    if eml.caching and given.caching != "off":
        stated = {listed.actor: (listed.value, listed.at) for listed in eml.caching.fractions}
    stated |= {actor: (value, NOWHERE) for actor, value in given.fractions.items()}
    if graph.uncertain.is_sobol and stated:
        _, at = next(iter(stated.values()))
        problems.error(at, _SOBOL_WITH_CACHING, "remove the fractions, or use --sampling random")
    wanted = {}
    for actor, (value, at) in stated.items():
        with problems.catching(at):
            fraction = parse_fraction(value)
            _check_stochastic(actor, graph)
            if actor in graph.nodes:
                wanted[actor] = fraction
    fractions = nested_fractions(wanted, graph.stochastic)
    for actor, fraction in fractions.items():
        if fraction < wanted.get(actor, 1):
            problems.warn(
                stated[actor][1] if actor in stated else NOWHERE,
                f"the fraction of {actor} is lowered to {float(fraction):g}",
                "an actor cannot usefully run more often than those that it feeds",
            )
    return {actor: fractions[actor] for actor in wanted}, fractions


def _check_stochastic(actor: str, graph: Graph) -> None:
    if actor not in graph.actors:
        raise invalid(f'there is no actor "{actor}"', suggest(actor, graph.actors))
    if loop := graph.wiring.loops.of_actor.get(actor):
        remedy = f"give the fraction to {loop}, or to an actor before it"
        raise invalid(f"{actor} is in a loop, whose actors all run together", remedy)
    if graph.actors[actor] is False:
        remedy = "remove its fraction: it already runs once for each distinct input"
        raise invalid(f"{actor} is deterministic", remedy)


def given_goal(
    graph: Graph, eml: xml.Eml, given: Overrides, problems: Problems
) -> tuple[Goal, bool, tuple[str, ...]]:
    """Return the goal, whether fractions are planned, and the responses that both are for."""
    caching, stopping = eml.caching or xml.Caching(), eml.stopping or xml.Stopping()
    goal = _goal(stopping, given, problems)
    with problems.catching(NOWHERE):
        goal = replace(goal, rarest=parse_rarest(given.rarest) or stopping.rarest)
    responses = _responses(graph, eml, given, problems)
    mode = given.caching or caching.mode
    is_for_response = goal.seeks_precision or mode == "auto" or given.study
    if not responses and is_for_response and given.needs_response:
        message = "this needs a response, and the workflow has none"
        problems.error(graph.workflow.at, message, "add a <response>")
    if graph.uncertain.is_sobol:
        if mode == "auto":
            at = NOWHERE if given.caching else caching.at
            problems.error(at, _SOBOL_WITH_CACHING, "give --caching off, or --sampling random")
        return goal, False, responses
    if mode is None:
        return goal, goal.is_open and bool(responses), responses
    return goal, mode == "auto", responses


def _responses(graph: Graph, eml: xml.Eml, given: Overrides, problems: Problems) -> tuple[str, ...]:
    """Return the responses that the caller names, or else EML, or else the workflow's first."""
    known = [response.name for response in graph.workflow.responses]
    named: dict[str, Location] = {}
    if given.response and isinstance(given.response, str):
        named[given.response] = NOWHERE
    elif given.response:
        named = dict.fromkeys(given.response, NOWHERE)
    else:
        if eml.caching and eml.caching.response:
            named[eml.caching.response] = eml.caching.at
        if eml.stopping and not given.study:
            named |= dict.fromkeys(eml.stopping.responses, eml.stopping.at)
    for name, at in named.items():
        if name not in known:
            problems.error(at, f'there is no response "{name}"', suggest(str(name), known))
    if given.study and len(named) > 1:
        problems.error(NOWHERE, "a study is of one response", "name only one")
    return tuple(named or known[:1])


def _goal(stopping: xml.Stopping, given: Overrides, problems: Problems) -> Goal:
    """Any goal from the caller replaces the whole of <stopping>."""
    asked = (given.precision, given.abs_precision, given.budget)
    if asked != (None, None, None):
        with problems.catching(NOWHERE):
            return parse_goal(*asked, given.replications)
    elif not given.study:
        with problems.catching(stopping.at):
            cap = given.replications or stopping.cap
            return parse_goal(stopping.precision, stopping.abs_precision, stopping.budget, cap)
    return Goal()
