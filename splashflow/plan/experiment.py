"""Works out an experiment's conditions and settings.

The command line takes precedence over the EML, and the EML over each model's SADL.
"""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, Literal

from splashflow.errors import NOWHERE, Problems
from splashflow.plan import designs
from splashflow.plan.conditions import DEFAULT_SEED, ConditionReader, Levels
from splashflow.plan.conditions import Condition as Condition
from splashflow.plan.goal import Goal
from splashflow.plan.graph import Graph
from splashflow.plan.named_seeds import given_seeds
from splashflow.plan.parameters import Parameter
from splashflow.plan.sampler import SCRAMBLE
from splashflow.plan.seeds import Seeds
from splashflow.plan.settings import Overrides, check_overrides, first, given_fractions, given_goal
from splashflow.spec import eml as xml
from splashflow.spec.studies import check_study

_DEFAULT_CONFIDENCE = 0.95
_LEAST_SCRAMBLES = 16
_SCRAMBLE_POINTS_FOR_A_GOAL = 16


@dataclass(frozen=True)
class Experiment:
    """The conditions to run, with the settings that hold for all of them."""

    conditions: tuple[Condition, ...]
    defaults: Levels
    """The value of each parameter in a condition that does not set it."""
    seed: int
    independent: bool
    """Whether each condition has its own random numbers, in place of common ones."""
    fractions: Mapping[str, Fraction]
    """For each stochastic actor, its executions as a share of the replications."""
    confidence: float
    pinned: Mapping[str, Fraction]
    """The fractions that the user gave."""
    auto: bool
    """Whether the fractions that are not pinned are planned automatically."""
    responses: tuple[str, ...]
    """The responses that caching and precision are for."""
    interval: Literal["skew", "t"] | None
    """The kind of interval. None is t, when repeating a plan from before there was a choice."""
    goal: Goal
    given_seeds: Mapping[str, Seeds]
    """The seeds whose first value the user gave, by their names."""
    domains: Sequence[designs.Domain]
    """The factors that the design varies, with the values that they may take."""
    unit_points: designs.Points | None
    """Where the design put each condition in the unit cube, if it works that way."""

    @property
    def designed(self) -> dict[Parameter, list[Any]]:
        """The factors that the design varies, with any levels that are listed for them."""
        return {domain.parameter: list(domain.levels) for domain in self.domains}

    @property
    def scramble_points(self) -> int | None:
        """The replications in each scramble, if uncertain inputs are sampled by Sobol points."""
        return self.fractions[SCRAMBLE].denominator if SCRAMBLE in self.fractions else None

    @property
    def response(self) -> str | None:
        """The first of `responses`, which is a study's only one."""
        return self.responses[0] if self.responses else None

    @property
    def is_adaptive(self) -> bool:
        """Whether the experiment runs in rounds, each planned from those before."""
        return bool(self.fractions) and (self.auto or self.goal.is_open)

    def values(self, condition: Condition) -> Levels:
        """Return the value of every parameter in a condition."""
        return self.defaults | condition.levels

    def factors(self, condition: Condition) -> Levels:
        """Return the condition's value of each parameter that any condition sets."""
        values = self.values(condition)
        return {parameter: values[parameter] for parameter in self.varied}

    @functools.cached_property
    def varied(self) -> list[Parameter]:
        """The parameters that any condition sets."""
        return list(dict.fromkeys(p for condition in self.conditions for p in condition.levels))


def plan_experiment(graph: Graph, eml: xml.Eml, given: Overrides, problems: Problems) -> Experiment:
    """Combine the EML and the overrides into an experiment, adding any faults to `problems`."""
    check_overrides(given, problems)
    if eml.study:
        with problems.catching(eml.study.at):
            check_study(eml.study, [response.name for response in graph.workflow.responses])
    reader = ConditionReader(graph, eml, given, problems)
    conditions = sorted(reader.conditions(), key=lambda condition: condition.no)
    defaults = reader.defaults(conditions)
    reader.check(conditions, defaults)
    pinned, fractions = given_fractions(graph, eml, given, problems)
    goal, auto, responses = given_goal(graph, eml, given, problems)
    if graph.uncertain.is_sobol:
        points = graph.uncertain.scramble_points or _scramble_points(conditions, goal, problems)
        pinned = {SCRAMBLE: Fraction(1, points)}
        fractions |= pinned
    if goal.is_open and not fractions:
        conditions = [replace(condition, replications=1) for condition in conditions]
    return Experiment(
        tuple(conditions),
        defaults,
        seed=first(given.seed, eml.seed, DEFAULT_SEED),
        independent=eml.seeds is not None and eml.seeds.mode == "independent",
        fractions=fractions,
        pinned=pinned,
        auto=auto,
        responses=responses,
        interval=first(given.interval, eml.interval, "skew"),
        goal=goal,
        given_seeds=given_seeds(graph, eml, given.first_seeds, problems),
        domains=reader.domains,
        unit_points=reader.unit_points,
        confidence=first(given.confidence, eml.confidence, _DEFAULT_CONFIDENCE),
    )


def _scramble_points(conditions: list[Condition], goal: Goal, problems: Problems) -> int:
    """Return the largest power of 2 of points that leaves enough scrambles for an interval."""
    fewest = min((condition.replications for condition in conditions), default=0)
    if goal.is_open:
        fewest = _LEAST_SCRAMBLES * _SCRAMBLE_POINTS_FOR_A_GOAL
        fewest = min(fewest, goal.cap or fewest)
    if fewest < 2 * _LEAST_SCRAMBLES:
        problems.warn(
            NOWHERE,
            "so few replications leave one point for each scramble, so Sobol sampling gains nothing",
            f"give -n {2 * _LEAST_SCRAMBLES} or more, or --scramble-points",
        )
        return 1
    return 1 << ((fewest // _LEAST_SCRAMBLES).bit_length() - 1)
