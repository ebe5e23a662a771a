"""Works out an experiment's conditions and settings.

The command line takes precedence over the EML, and the EML over each model's SADL.
"""

import functools
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, Literal

from splashflow.errors import NOWHERE, InputError, Location, Problems, invalid
from splashflow.plan import designs
from splashflow.plan.constraints import constraints_on
from splashflow.plan.design_table import table_conditions
from splashflow.plan.distributions import Distribution, parse_distribution
from splashflow.plan.goal import Goal
from splashflow.plan.graph import Graph
from splashflow.plan.named_seeds import given_seeds, refuse_as_parameter
from splashflow.plan.parameters import Parameter, unquoted, value_identity
from splashflow.plan.sampler import SCRAMBLE
from splashflow.plan.seeds import Seeds
from splashflow.plan.settings import Overrides, check_overrides, first, given_fractions, given_goal
from splashflow.spec import eml as xml
from splashflow.spec.studies import check_study

MOST_REPLICATIONS = 100_000_000
DEFAULT_REPLICATIONS = 30
_DEFAULT_SEED = 0
_DEFAULT_CONFIDENCE = 0.95
_LEAST_SCRAMBLES = 16
_SCRAMBLE_POINTS_FOR_A_GOAL = 16

Levels = dict[Parameter, Any]
"""A value for each of some parameters."""


@dataclass(frozen=True, eq=False)
class Condition:
    """A design point: the parameter values that it sets, and how often to replicate it."""

    no: int
    """The condition's number, as in results.csv."""
    levels: Levels
    replications: int
    at: Location = NOWHERE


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
    reader = _ConditionReader(graph, eml, given, problems)
    conditions = sorted(reader.conditions(), key=lambda condition: condition.no)
    defaults = reader.defaults(conditions)
    _check_held(reader.declared, conditions, defaults, eml.at, problems)
    _check_varied(conditions, defaults, problems)
    _check_not_drawn(graph, reader.declared, conditions, eml.at, problems)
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
        seed=first(given.seed, eml.seed, _DEFAULT_SEED),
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


class _ConditionReader:
    """Builds the conditions from an EML file's list or design."""

    def __init__(self, graph: Graph, eml: xml.Eml, given: Overrides, problems: Problems) -> None:
        self.graph, self.eml, self.given = graph, eml, given
        self.problems = problems
        # If a model could not be read, its parameters are unknown. No name can then be called
        # misspelt, so such errors go to a list that is thrown away.
        self.naming_problems = Problems() if None in graph.actors.values() else problems
        self.overridden: Levels = {}
        """The values from the command line, which hold in every condition."""
        self.declared: dict[Parameter, list[Any]] = {}
        """The levels that the EML lists for each factor. `conditions` fills this in."""
        self.distributions: dict[Parameter, Distribution] = dict(graph.uncertain.spread)
        """The factors that have a distribution in place of levels."""
        self.domains: list[designs.Domain] = []
        """The factors that the design varies. `conditions` fills this in, and the next."""
        self.unit_points: designs.Points | None = None
        for name, text in given.settings.items():
            self.overridden |= self._level(xml.Level(name=name, value=text))

    def conditions(self) -> Iterator[Condition]:
        """Yield the conditions that are listed, read from a table, or generated by a design."""
        eml, design = self.eml, self.eml.design
        self.declared = self._declared_levels()
        if design and eml.conditions:
            message = "an experiment has a <design> or listed conditions, not both"
            self.problems.error(design.at, message, "keep one")
        if eml.conditions:
            yield from self._listed(eml.conditions)
        elif design and design.type == "table":
            with self.naming_problems.catching(design.at):
                yield from self._listed(table_conditions(design, self.graph.parameters))
        else:
            at = design.at if design else eml.at
            with self.problems.catching(at):
                yield from self._generated(design or xml.Design(type="full-factorial"), at)

    def _generated(self, design: xml.Design, at: Location) -> Iterator[Condition]:
        """Yield a condition for each of a design's points. A factor with one level is held."""
        grid = self._factor_levels(design.factors, at)
        held = {
            p: levels[0] for p, levels in grid.items() if len(set(map(value_identity, levels))) == 1
        }
        self.domains = [
            designs.Domain(parameter, levels, self.distributions.get(parameter))
            for parameter, levels in grid.items()
            if parameter not in held
        ]
        if self.problems.errors and not all(grid.values()):
            return
        count = self._replications(design.replications)
        varied = [domain.parameter for domain in self.domains]
        seed = first(self.given.seed, self.eml.seed, _DEFAULT_SEED)
        # Those that involve an uncertain parameter are checked against its draws.
        constraints = [
            constraint
            for constraint in constraints_on(self.graph, varied)
            if not constraint.involves(self.graph.uncertain.drawn)
        ]
        fixed = self._default_values | held | self.overridden
        rows, self.unit_points = designs.generate(design, self.domains, seed, constraints, fixed)
        for no, row in enumerate(rows, 1):
            values = held | dict(zip(varied, row, strict=True))
            levels = {parameter: values[parameter] for parameter in grid}
            yield Condition(no, levels | self.overridden, count, at)

    def defaults(self, conditions: list[Condition]) -> Levels:
        """Return each parameter's default, and report those that are left without a value."""
        for parameter in self.graph.parameters.all:
            if parameter.default is not None or parameter in self.graph.uncertain.drawn:
                continue
            if any(parameter not in condition.levels for condition in conditions):
                field = parameter.field
                remedy = 'add default="...", or give it a value in every condition'
                self.problems.error(field.at, f'"{field.name}" has no value', remedy)
        return self._default_values

    @functools.cached_property
    def _default_values(self) -> Levels:
        """The defaults. An uncertain parameter has none, so that nothing can take it for its value."""
        defaults = {}
        for parameter in self.graph.parameters.all:
            at = parameter.field.at
            if parameter.default is not None and parameter not in self.graph.uncertain.drawn:
                with self.problems.catching(at):
                    defaults[parameter] = self._parse(parameter, parameter.default, at)
        return defaults

    def _replications(self, stated: int | None) -> int:
        """Return a condition's number of replications, given the one that the EML states."""
        is_stochastic = any(self.graph.actors.values())
        usual = DEFAULT_REPLICATIONS if is_stochastic else 1
        count = self.given.replications or stated or usual
        if count > MOST_REPLICATIONS:
            message = f"a condition cannot have {count:,} replications"
            self.problems.error(self.eml.at, message, f"the limit is {MOST_REPLICATIONS:,}")
        return count

    def _listed(self, conditions: Sequence[xml.Condition]) -> Iterator[Condition]:
        """Yield the conditions that the user wrote out, with their values parsed."""
        numbers = set()
        with self.problems.catching(conditions[0].at):
            designs.check_count(len(conditions))
        for position, listed in enumerate(conditions[: designs.MOST_CONDITIONS], 1):
            no = listed.no or position
            if no in numbers:
                self.problems.error(listed.at, f"there is a second condition {no}", "renumber it")
            numbers.add(no)
            levels: Levels = {}
            for level in listed.levels:
                parsed = self._level(level)
                if parsed.keys() & levels.keys():
                    self.problems.error(level.at, f'"{level.name}" is set twice', "keep one")
                levels |= parsed
            count = self._replications(listed.replication)
            yield Condition(no, levels | self.overridden, count, listed.at)

    def _level(self, level: xml.Level) -> Levels:
        """Return one parameter with its parsed value, or nothing after reporting a problem."""
        if parameter := self._find(level.at, level.name):
            with self.problems.catching(level.at):
                value = self._parse(parameter, unquoted(level.value), level.at, level.path)
                return {parameter: value}
        return {}

    def _find(self, at: Location, *names: str) -> Parameter | None:
        with self.naming_problems.catching(at):
            try:
                return self.graph.parameters.find(*names)
            except InputError:
                refuse_as_parameter(self.graph, names[0])
                raise
        return None

    def _parse(self, parameter: Parameter, text: str, at: Location, path: str | None = None) -> Any:
        """Parse a parameter's value, and warn if a string parameter seems to name a file."""
        value = parameter.parse(text, at.folder, self.graph.digests, path)
        if parameter.field.datatype == "string" and os.path.isfile(at.folder / text):  # noqa: PTH113
            self.problems.warn(
                parameter.field.at,
                f'"{text}" is a file, but "{parameter.field.name}" is a string, so the file is '
                "not copied to the model, and a change to it reruns nothing",
                'set datatype="file"',
            )
        return value

    def _declared_levels(self) -> dict[Parameter, list[Any]]:
        """Return the levels that the EML lists for each factor."""
        factors = [(factor, "", "") for factor in self.eml.factors]
        for model in self.eml.submodels:
            factors += [(factor, model.name, "") for factor in model.factors]
            for source in model.datasources:
                factors += [(factor, model.name, source.name) for factor in source.factors]
        declared: dict[Parameter, list[Any]] = {}
        for factor, actor, datasource in factors:
            if parameter := self._find(factor.at, factor.name, actor, datasource):
                if parameter in declared:
                    self.problems.error(factor.at, f'"{factor.name}" is listed twice', "keep one")
                declared[parameter] = self._declare(parameter, factor)
        for factor in self.eml.given_factors:
            if parameter := self._find(factor.at, factor.name):
                declared[parameter] = self._declare(parameter, factor)
        return declared

    def _declare(self, parameter: Parameter, factor: xml.Factor) -> list[Any]:
        """Return a factor's levels, and note its distribution if it has one in their place."""
        with self.problems.catching(factor.at):
            is_uncertain = parameter in self.graph.uncertain.spread
            if factor.values and (factor.distribution or is_uncertain):
                raise invalid(f'"{factor.name}" has both levels and a distribution', "keep one")
            if factor.distribution:
                self.distributions[parameter] = parse_distribution(
                    factor.distribution, parameter, factor.at.folder, self.graph.digests
                )
            elif factor.values:
                self.distributions.pop(parameter, None)
        return self._levels(parameter, map(unquoted, factor.values), factor.at)

    def _levels(self, parameter: Parameter, texts: Iterable[str], at: Location) -> list[Any]:
        """Parse a factor's levels, and report and leave out those that are invalid."""
        levels = []
        for text in texts:
            with self.problems.catching(at):
                levels.append(self._parse(parameter, text, at))
        return levels

    def _factor_levels(self, names: tuple[str, ...], at: Location) -> dict[Parameter, list[Any]]:
        """Return the factors that a design covers, each with its levels.

        These are the factors in `names`, or else those that the EML lists, or else those that
        SADL marks as factors.
        """
        chosen = []
        if names:
            for name in names:
                if parameter := self._find(at, name):
                    chosen.append(parameter)
        elif self.declared:
            chosen = list(self.declared)
        elif self.eml.design:
            uncertain = self.graph.uncertain
            marked = [p for p in self.graph.parameters.all if p.field.experiment_factor]
            chosen = [p for p in marked if p not in uncertain.drawn] + list(uncertain.spread)
        # A factor that is listed with one value, and left out of the design, is held at that value.
        chosen += [parameter for parameter, levels in self.declared.items() if len(levels) == 1]
        grid = {}
        for parameter in chosen:
            field = parameter.field
            levels = self.declared.get(parameter, [])
            if not levels and parameter not in self.distributions:
                levels = self._levels(parameter, field.experiment_default_values, field.at)
            if parameter in self.overridden:
                levels = [self.overridden[parameter]]
            grid[parameter] = levels
        return grid


def _check_held(
    declared: Mapping[Parameter, list[Any]],
    conditions: list[Condition],
    defaults: Levels,
    at: Location,
    problems: Problems,
) -> None:
    """Warn of a factor that is listed with one value, which no condition then uses."""
    for parameter, levels in declared.items():
        differs_from_default = (
            len(levels) == 1
            and parameter in defaults
            and value_identity(levels[0]) != value_identity(defaults[parameter])
        )
        if not (differs_from_default and conditions):
            continue
        if not any(parameter in condition.levels for condition in conditions):
            message = f'no listed condition sets "{parameter.field.name}", so it has its default and not {levels[0]}'
            problems.warn(at, message, "set it in each condition, or use a design")


def _check_not_drawn(
    graph: Graph,
    declared: Mapping[Parameter, list[Any]],
    conditions: list[Condition],
    at: Location,
    problems: Problems,
) -> None:
    """Report each uncertain parameter to which the experiment also gives levels."""
    for parameter in graph.uncertain.drawn:
        setting = next((c for c in conditions if parameter in c.levels), None)
        if setting or parameter in declared:
            problems.error(
                setting.at if setting else at,
                f'"{graph.parameters.labels[parameter]}" is both uncertain and a factor',
                "remove its levels, or its distribution",
            )


def _check_varied(conditions: list[Condition], defaults: Levels, problems: Problems) -> None:
    """Report each parameter that is varied although its model says that it is not a factor."""
    for parameter, default in defaults.items():
        if parameter.field.experiment_factor is False:
            values = {
                value_identity(condition.levels.get(parameter, default)) for condition in conditions
            }
            if len(values) > 1:
                problems.error(
                    next(c.at for c in conditions if parameter in c.levels),
                    f'"{parameter.field.name}" is varied, but its model says that it is no factor',
                    f'set experiment_factor="true" at {parameter.field.at}',
                )
