"""An experiment: its conditions and settings, from the command line, then the EML, then SADL."""

import functools
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

from splashflow.errors import NOWHERE, Location, Problems
from splashflow.plan import designs
from splashflow.plan.actions import FileValue
from splashflow.plan.design_table import table_conditions
from splashflow.plan.goal import Goal
from splashflow.plan.graph import Graph
from splashflow.plan.parameters import Parameter
from splashflow.plan.settings import Overrides, check_overrides, first, given_fractions, given_goal
from splashflow.spec import eml as xml
from splashflow.spec.studies import check_study
from splashflow.tables.cells import format_value

MOST_REPLICATIONS = 100_000_000
DEFAULT_REPLICATIONS = 30

Levels = dict[Parameter, Any]


@dataclass(frozen=True, eq=False)
class Condition:
    no: int
    levels: Levels
    replications: int
    at: Location = NOWHERE


@dataclass(frozen=True)
class Experiment:
    conditions: tuple[Condition, ...]
    defaults: Levels
    seed: int
    independent: bool
    fractions: Mapping[str, Fraction]
    confidence: float
    pinned: Mapping[str, Fraction]
    """The fractions that the user gave."""
    auto: bool
    response: str | None
    """The one that caching and precision are for."""
    goal: Goal
    designed: Mapping[Parameter, list[Any]]
    """The columns of its design, with their levels."""

    @property
    def is_adaptive(self) -> bool:
        """It runs in rounds, each planned from those before."""
        return bool(self.fractions) and (self.auto or self.goal.is_open)

    def values(self, condition: Condition) -> Levels:
        return self.defaults | condition.levels

    def factors(self, condition: Condition) -> Levels:
        """The condition's value of each parameter that any condition sets."""
        values = self.values(condition)
        return {parameter: values[parameter] for parameter in self.varied}

    @functools.cached_property
    def varied(self) -> list[Parameter]:
        return list(dict.fromkeys(p for condition in self.conditions for p in condition.levels))


def plan_experiment(graph: Graph, eml: xml.Eml, given: Overrides, problems: Problems) -> Experiment:
    check_overrides(given, problems)
    if eml.study:
        with problems.catching(eml.study.at):
            check_study(eml.study, [response.name for response in graph.workflow.responses])
    reader = _Conditions(graph, eml, given, problems)
    conditions = sorted(reader.conditions(), key=lambda condition: condition.no)
    defaults = reader.defaults(conditions)
    _check_held(reader.declared, conditions, defaults, eml.at, problems)
    _check_varied(conditions, defaults, problems)
    pinned, fractions = given_fractions(graph, eml, given, problems)
    goal, auto, response = given_goal(graph, eml, given, problems)
    if goal.is_open and not fractions:
        conditions = [replace(condition, replications=1) for condition in conditions]
    return Experiment(
        tuple(conditions),
        defaults,
        seed=first(given.seed, eml.seed, 0),
        independent=eml.seeds is not None and eml.seeds.mode == "independent",
        fractions=fractions,
        pinned=pinned,
        auto=auto,
        response=response,
        goal=goal,
        designed=reader.designed,
        confidence=first(given.confidence, eml.confidence, 0.95),
    )


class _Conditions:
    def __init__(self, graph: Graph, eml: xml.Eml, given: Overrides, problems: Problems) -> None:
        self.graph, self.eml, self.given = graph, eml, given
        self.problems = problems
        # Of a model that could not be read, no parameter is known, so none can be called misspelt.
        self.naming = Problems() if None in graph.actors.values() else problems
        self.pinned: Levels = {}
        self.designed: dict[Parameter, list[Any]] = {}
        for name, text in given.settings.items():
            self.pinned |= self._level(xml.Level(name=name, value=text))

    def conditions(self) -> Iterator[Condition]:
        eml, design = self.eml, self.eml.design
        self.declared = declared = self._declared_levels()
        if design and eml.conditions:
            message = "an experiment has a <design> or listed conditions, not both"
            self.problems.error(design.at, message, "keep one")
        if eml.conditions:
            yield from self._listed(eml.conditions)
            return
        if design and design.type == "table":
            with self.naming.catching(design.at):
                yield from self._listed(table_conditions(design, self.graph.parameters))
            return
        at = design.at if design else eml.at
        with self.problems.catching(at):
            grid = self._grid(declared, design.factors if design else (), at)
            held = {
                p: levels[0] for p, levels in grid.items() if len(set(map(identity, levels))) == 1
            }
            self.designed = {p: levels for p, levels in grid.items() if p not in held}
            if self.problems.errors and not all(grid.values()):
                return
            count = self._replications(design.replications if design else None)
            domains = [designs.Domain(parameter, grid[parameter]) for parameter in self.designed]
            seed = first(self.given.seed, eml.seed, 0)
            for no, row in enumerate(
                designs.rows(design or xml.Design(type="full-factorial"), domains, seed), 1
            ):
                levels = dict.fromkeys(grid) | held | dict(zip(self.designed, row, strict=True))
                yield Condition(no, levels | self.pinned, count, at)

    def defaults(self, conditions: list[Condition]) -> Levels:
        defaults = {}
        for parameter in self.graph.parameters.all:
            at = parameter.field.at
            if parameter.default is not None:
                with self.problems.catching(at):
                    defaults[parameter] = self._parse(parameter, parameter.default, at)
            elif any(parameter not in condition.levels for condition in conditions):
                remedy = 'add default="...", or give it a value in every condition'
                self.problems.error(at, f'"{parameter.field.name}" has no value', remedy)
        return defaults

    def _replications(self, stated: int | None) -> int:
        usual = DEFAULT_REPLICATIONS if any(self.graph.actors.values()) else 1
        count = self.given.replications or stated or usual
        if count > MOST_REPLICATIONS:
            message = f"a condition cannot have {count:,} replications"
            self.problems.error(self.eml.at, message, f"the limit is {MOST_REPLICATIONS:,}")
        return count

    def _listed(self, conditions: Sequence[xml.Condition]) -> Iterator[Condition]:
        numbers = set()
        with self.problems.catching(conditions[0].at):
            designs.check_count(len(conditions))
        for place, listed in enumerate(conditions[: designs.MOST_CONDITIONS], 1):
            no = listed.no or place
            if no in numbers:
                self.problems.error(listed.at, f"there is a second condition {no}", "renumber it")
            numbers.add(no)
            levels: Levels = {}
            for level in listed.levels:
                one = self._level(level)
                if one.keys() & levels.keys():
                    self.problems.error(level.at, f'"{level.name}" is set twice', "keep one")
                levels |= one
            count = self._replications(listed.replication)
            yield Condition(no, levels | self.pinned, count, listed.at)

    def _level(self, level: xml.Level) -> Levels:
        if parameter := self._find(level.at, level.name):
            with self.problems.catching(level.at):
                return {
                    parameter: self._parse(parameter, unquoted(level.value), level.at, level.path)
                }
        return {}

    def _find(self, at: Location, *names: str) -> Parameter | None:
        with self.naming.catching(at):
            return self.graph.parameters.find(*names)
        return None

    def _parse(self, parameter: Parameter, text: str, at: Location, path: str | None = None) -> Any:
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
        factors = [(factor, "", "") for factor in self.eml.factors]
        for model in self.eml.submodels:
            factors += [(factor, model.name, "") for factor in model.factors]
            for source in model.datasources:
                factors += [(factor, model.name, source.name) for factor in source.factors]
        declared: dict[Parameter, list[Any]] = {}
        for factor, *within in factors:
            if parameter := self._find(factor.at, factor.name, *within):
                if parameter in declared:
                    self.problems.error(factor.at, f'"{factor.name}" is listed twice', "keep one")
                declared[parameter] = self._levels(
                    parameter, map(unquoted, factor.values), factor.at
                )
        for factor in self.eml.given_factors:
            if parameter := self._find(factor.at, factor.name):
                declared[parameter] = self._levels(
                    parameter, map(unquoted, factor.values), factor.at
                )
        return declared

    def _levels(self, parameter: Parameter, texts: Iterable[str], at: Location) -> list[Any]:
        levels = []
        for text in texts:
            with self.problems.catching(at):
                levels.append(self._parse(parameter, text, at))
        return levels

    def _grid(
        self, declared: dict[Parameter, list[Any]], names: tuple[str, ...], at: Location
    ) -> dict[Parameter, list[Any]]:
        chosen = [parameter for name in names if (parameter := self._find(at, name))]
        if not names:
            marked = [p for p in self.graph.parameters.all if p.field.experiment_factor]
            chosen = list(declared) or (marked if self.eml.design else [])
        # A factor that is listed with one value, and left out of the design, is held at that value.
        chosen += [parameter for parameter, levels in declared.items() if len(levels) == 1]
        grid = {}
        for parameter in chosen:
            suggested = parameter.field.experiment_default_values
            levels = declared.get(parameter) or self._levels(
                parameter, suggested, parameter.field.at
            )
            grid[parameter] = [self.pinned[parameter]] if parameter in self.pinned else levels
        return grid


def unquoted(text: str) -> str:
    return text[1:-1] if len(text) > 1 and text[0] == text[-1] and text[0] in "\"'" else text


def _check_held(
    declared: Mapping[Parameter, list[Any]],
    conditions: list[Condition],
    defaults: Levels,
    at: Location,
    problems: Problems,
) -> None:
    for parameter, levels in declared.items():
        is_unusual = (
            len(levels) == 1
            and parameter in defaults
            and identity(levels[0]) != identity(defaults[parameter])
        )
        if is_unusual and conditions and not any(parameter in one.levels for one in conditions):
            message = f'no listed condition sets "{parameter.field.name}", so it has its default and not {levels[0]}'
            problems.warn(at, message, "set it in each condition, or use a design")


def _check_varied(conditions: list[Condition], defaults: Levels, problems: Problems) -> None:
    for parameter, default in defaults.items():
        if parameter.field.experiment_factor is False:
            values = {
                identity(condition.levels.get(parameter, default)) for condition in conditions
            }
            if len(values) > 1:
                problems.error(
                    next(c.at for c in conditions if parameter in c.levels),
                    f'"{parameter.field.name}" is varied, but its model says that it is no factor',
                    f'set experiment_factor="true" at {parameter.field.at}',
                )


def identity(value: Any) -> str:
    """A parameter's value, as far as it bears on results."""
    return f"{value} {value.digest}" if isinstance(value, FileValue) else format_value(value)
