"""Plan and run a whole mapping: a step for each input, then one query, then a mapper."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from splashflow.errors import Location, Problems, invalid, located
from splashflow.mapping.input_steps import (
    InputStep,
    clocks_differ,
    plan_input_steps,
    source_names,
    time_rules,
)
from splashflow.mapping.mapper import End, Mapper, complete_ends, plan_mapper
from splashflow.mapping.structure import Query, compile_query
from splashflow.mapping.units import UnitSystem
from splashflow.spec.reader import read
from splashflow.spec.rules import POLICIES, Rules, Taml, Unit
from splashflow.spec.sadl import Actor, Layout, Space
from splashflow.tables.series import Clock
from splashflow.tables.table import Table, rows


@dataclass(frozen=True)
class Pipeline:
    """Converts the input tables of a link or a mapper actor into one output table.

    A mapping that restructures nothing has no input steps and no query, only the mapper.
    """

    inlets: Mapping[str, InputStep]
    """The step for each input, by the input's name. Stored pickles fix this attribute's name."""
    query: Query | None
    mapper: Mapper
    """Converts the query's result, or else the only input, to the target's layout."""

    def __call__(self, tables: Mapping[str, Table], notes: Counter[str]) -> Table:
        """Convert the inputs, counting in `notes` whatever was filled in or left out."""
        if self.query is None:
            [table] = tables.values()
            return self.mapper(table, notes)
        prepared = {}
        for name, input_step in self.inlets.items():
            context = f"in {name}:" if len(self.inlets) > 1 else ""
            with located(Location(), context):
                prepared[name] = input_step(tables[name], notes)
        table = self.query(self._drop_outer_instants(prepared), notes)
        for name, column in table.items():
            if column.dtype.kind != "f":
                continue
            if count := int(np.sum(~np.isfinite(column))):
                notes[f'values of "{name}" from the query are missing or infinite'] += count
        return self.mapper(table, notes)

    def _drop_outer_instants(self, tables: dict[str, Table]) -> dict[str, Table]:
        """Drop the one row of each series of instants that no tick of another input can match.

        Instants have one stamp more than the ticks between them. In a join with totals or
        averages that row is no loss, so it must not count as unmatched.
        """
        series = {name: step.aligner.target for name, step in self.inlets.items() if step.aligner}
        covering = [
            name
            for name, layout in series.items()
            if any(field.covers_tick for field in layout.attributes)
        ]
        if not covering or not rows(tables[covering[0]]):
            return tables
        clock = Clock.of(series[covering[0]])
        if clock.tick is None:
            return tables
        positions = clock.positions(tables[covering[0]][clock.field])
        if clock.stamps_end:
            outer_edge = clock.grid(positions.min(), np.array([-1]))
        else:
            outer_edge = clock.grid(positions.max(), np.array([1]))
        outer_stamp = clock.stamps(outer_edge)
        for name in series.keys() - set(covering):
            kept = tables[name][clock.field] != outer_stamp
            tables[name] = {field: column[kept] for field, column in tables[name].items()}
        return tables

    def steps(self, sql_by_line: bool = True) -> list[str]:
        """Return what the mapping does, in words and SQL. With no steps, it changes no value.

        The texts are shown to the user and written to outline.json, but are not hashed.
        """
        steps = []
        for name, input_step in self.inlets.items():
            steps += [f"in {name}, {step}" for step in input_step.steps()]
        if self.query:
            steps += self.query.text.split("\n") if sql_by_line else [self.query.text]
        return steps + self.mapper.steps()

    def meaning(self) -> list[Any]:
        """Return what is hashed into the stream key. The query is hashed by its repr."""
        if self.query is None:
            return [self.mapper.meaning()]
        input_steps = {name: step.meaning() for name, step in self.inlets.items()}
        return [self.mapper.meaning(), input_steps, self.query]


def plan_pipeline(
    sources: Mapping[str, End],
    target: End,
    rules: Rules,
    problems: Problems,
    units: Sequence[Unit] = (),
) -> Pipeline | None:
    """Return the mapping from `sources` to `target`, or None after adding errors to `problems`.

    `sources` is keyed by the names that the rules use for the inputs. `units` are the user's
    definitions from outside the rules and the two ends.
    """
    errors_before = len(problems.errors)
    context = f"cannot link {' and '.join(end.name for end in sources.values())} to {target.name}"
    pipeline = None
    with problems.catching(rules.at, context):
        rules = _with_taml(rules, problems)
        units_of_ends = [end.layout.units for end in (*sources.values(), target)]
        system = UnitSystem.of(units, rules.units, *units_of_ends)
        if rules.restructures or len(sources) > 1:
            pipeline = _plan_with_query(sources, target, rules, system, problems)
        else:
            [source] = sources.values()
            source, target = complete_ends(source, target, rules)
            mapper = plan_mapper(source, target, rules, system, problems)
            pipeline = Pipeline({}, None, mapper) if mapper else None
    return pipeline if len(problems.errors) == errors_before else None


def _with_taml(rules: Rules, problems: Problems) -> Rules:
    """Merge in the TAML file that the rules name, if any. The rules override the file."""
    saved = read(rules.resolve(rules.taml), Taml, problems) if rules.taml else None
    if saved is None:
        return rules
    fields = {rule.name: rule for rule in saved.field_rules}
    for rule in rules.field_rules:
        stated = {name: value for name, value in rule if value not in (None, False)}
        fields[rule.name] = fields.get(rule.name, rule).model_copy(update=stated)
    policies = {name: getattr(rules, name) or getattr(saved, name) for name in POLICIES}
    return rules.model_copy(update={**policies, "field_rules": tuple(fields.values())})


def _plan_with_query(
    sources: Mapping[str, End], target: End, rules: Rules, units: UnitSystem, problems: Problems
) -> Pipeline | None:
    """Plan a mapping that has several inputs, or that restructures its only one."""
    for end in (*sources.values(), target):
        if not end.layout.attributes:
            raise invalid(f"{end.name} does not declare its fields", "declare them")
    errors_before = len(problems.errors)
    resampled = clocks_differ(sources, rules)
    input_steps = plan_input_steps(sources, target.layout, rules, units, problems)
    if resampled:
        _warn_of_resampled_expressions(rules, problems)
    _warn_of_time_zones(sources, rules, problems)
    if len(problems.errors) > errors_before:
        return None

    layouts = {name: step.result_layout for name, step in input_steps.items()}
    compiled = compile_query(layouts, target.layout, target.name, rules, units, problems)
    if compiled is None:
        return None
    query, result = compiled
    if not rules.sql:
        result = result.model_copy(update={"space": _result_space(sources, target.layout, rules)})

    by_field = {rule.name: rule for rule in rules.field_rules}
    # If the input steps resample, they have applied the time rules already.
    remaining = Rules(at=rules.at) if resampled else time_rules(rules, by_field)
    remaining = remaining.model_copy(update={"regions": rules.regions})
    mapper = plan_mapper(End("the query", result), target, remaining, units, problems)
    if mapper is None:
        return None
    if resampled:
        _check_partial_tick(mapper, rules)
    return Pipeline(input_steps, query, mapper)


def _check_partial_tick(mapper: Mapper, rules: Rules) -> None:
    """Refuse to change a measurement method after the input steps have kept a partial tick.

    The mapper would take that tick for a full one.
    """
    time = mapper.target.time
    partial = rules.partial or (time.partial if time else None)
    if partial != "keep":
        return
    for field in mapper.fields:
        if field.given != field.wanted:
            raise invalid(
                f'"{field.name}" would change from {field.given} to {field.wanted} over a partial tick',
                'use partial="drop", or convert that input on its own link first',
            )


def _warn_of_resampled_expressions(rules: Rules, problems: Problems) -> None:
    for rule in rules.field_rules:
        if rule.expression:
            problems.warn(
                rule.at,
                f'"{rule.expression}" is computed after its inputs are put on one clock',
                "to compute it at a finer tick, give this output that tick, and let its link coarsen it",
            )


def _warn_of_time_zones(sources: Mapping[str, End], rules: Rules, problems: Problems) -> None:
    """Warn of each field with a time zone that the user's SQL names, since SQL sees it in UTC."""
    texts = [rule.text for rule in rules.filters]
    texts += [rule.expression for rule in rules.field_rules if rule.expression]
    if rules.sql:
        texts.append(rules.sql.text)
    words = re.findall(r"\w+", " ".join(texts))
    for end in sources.values():
        for field in end.layout.attributes:
            if field.timezone and field.name in words:
                message = f'in SQL, "{field.name}" is in UTC'
                problems.warn(rules.at, message, "write hours and dates in UTC there")


def _result_space(sources: Mapping[str, End], target: Layout, rules: Rules) -> Space | None:
    """Return the regions of the query's result: the inputs', if the target's are made from them."""
    spaces = [end.layout.space for end in sources.values() if end.layout.space]
    region_sets = {
        (space.name, space.resolve(space.geometry) if space.geometry else None) for space in spaces
    }
    if len(region_sets) > 1:
        remedy = "describe them all in the same regions, and their links will convert them"
        raise invalid("the inputs are in different regions", remedy)
    if not spaces or not target.space:
        return None
    space = spaces[0]
    if space.field not in source_names(target.space.field, rules):
        return None
    # The query renames the field, but the GeoJSON property keeps its name.
    renamed = {"field": target.space.field, "property": space.property or space.field}
    return space.model_copy(update=renamed)


def rules_for(mapper: Actor, output: Layout) -> Rules:
    """Return a mapper actor's rules for one output, without those for other outputs' fields."""
    elsewhere = {name for port in mapper.outputs for name in port.fields} - set(output.fields)
    kept = tuple(rule for rule in mapper.field_rules if rule.name not in elsewhere)
    return mapper.model_copy(update={"field_rules": kept})
