"""Plan and run a whole mapping: a step for each input, then one query, then a mapper."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from splashflow.errors import InputError, Location, Problems, invalid, located
from splashflow.mapping import corrections
from splashflow.mapping.input_steps import (
    InputStep,
    clocks_differ,
    plan_input_steps,
    source_names,
    time_rules,
)
from splashflow.mapping.mapper import End, Mapper, complete_ends, plan_mapper
from splashflow.mapping.slicing import Slicing
from splashflow.spec.reader import read
from splashflow.spec.rules import POLICIES, Rules, Taml, Unit
from splashflow.spec.sadl import Actor, Layout, Space
from splashflow.tables.pieces import LargeTable, are_equal
from splashflow.tables.series import Clock
from splashflow.tables.table import Table, rows
from splashflow.tables.units import UnitSystem

if TYPE_CHECKING:
    from splashflow.mapping.computed_stamps import ComputedStamps
    from splashflow.mapping.structure import Query


@dataclass(frozen=True)
class Pipeline:
    """Converts the input tables of a link or a mapper actor into one output table.

    A mapping that restructures nothing has no input steps and no query, only the mapper.
    """

    inlets: Mapping[str, InputStep]
    """The step for each input, by the input's name. Stored pickles fix this attribute's name."""
    query: "Query | None"
    mapper: Mapper
    """Converts the query's result, or else the only input, to the target's layout."""
    computed_stamps: "ComputedStamps | None" = None
    """Replaces the mapper if the query computes stamps that are finer than the target's."""
    source_slicing: Slicing | None = None
    """Turns the input's named slices of time into the series that the mapper takes."""
    target_slicing: Slicing | None = None
    """Turns the series that the mapper gives into the target's named slices."""

    @property
    def can_stream(self) -> bool:
        """Whether it can convert a table a few series at a time."""
        steps = (self.query, self.source_slicing, self.target_slicing, self.mapper.regridding)
        return not any(steps)

    def __call__(self, tables: Mapping[str, Table], notes: Counter[str]) -> Table:
        """Convert the inputs, counting in `notes` whatever was filled in or left out."""
        if large := [table for table in tables.values() if isinstance(table, LargeTable)]:
            if self.can_stream:
                from splashflow.mapping import streaming

                return streaming.convert(self.mapper, large[0].pieces(), notes)
            tables = {name: dict(table) for name, table in tables.items()}
        if self.query is None:
            [table] = tables.values()
            if self.source_slicing:
                table = self.source_slicing.to_series(table)
            table = self.mapper(table, notes)
            return self.target_slicing.from_series(table) if self.target_slicing else table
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
        if self.computed_stamps:
            return self.computed_stamps.mapper_for(table, self.mapper, notes)(table, notes)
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
        aligners = [step.aligner for step in self.inlets.values() if step.aligner]
        alignments = [aligner.alignment for aligner in aligners if aligner.alignment]
        if any(alignment.target.names_periods for alignment in alignments):
            clock = clock.reading(positions)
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
        if self.source_slicing:
            steps.append(f"slices: spread over each {self.source_slicing.slices.unit}")
        steps += self.mapper.steps()
        if self.target_slicing:
            steps.append(f"slices: gathered from each {self.target_slicing.slices.unit}")
        return steps

    def corrections(self, tables: Mapping[str, Table] | None = None) -> list[str]:
        """Return the corrections that may change what this mapping gives.

        If its input `tables` are known, one that leaves their result as it was is left out.
        """
        changed = self.mapper.corrections()
        for step in self.inlets.values():
            changed += step.corrections()
        if self.query:
            changed += self.query.corrections()
        if tables is not None and changed and self._is_unchanged_for(tables):
            in_steps = [name for step in self.inlets.values() for name in step.sql_corrections()]
            undone = {corrections.PERIODS, corrections.NOT_A_NUMBER} - set(in_steps)
            changed = [name for name in changed if name not in undone]
        return list(dict.fromkeys(changed))

    def _is_unchanged_for(self, tables: Mapping[str, Table]) -> bool:
        """Return whether the result is the same with the earlier reading of dates, and of 0/0."""
        uncorrected = replace(
            self,
            inlets={name: step.uncorrected() for name, step in self.inlets.items()},
            query=replace(self.query, rewrites=()) if self.query else None,
            mapper=self.mapper.uncorrected(),
        )
        try:
            now, before = self(tables, Counter()), uncorrected(tables, Counter())
        except InputError:
            return False
        return are_equal(now, before)

    def meaning(self) -> list[Any]:
        """Return what is hashed into the stream key. The query is hashed by its repr."""
        if self.query is None:
            slicings = (self.source_slicing, self.target_slicing)
            return [self.mapper.meaning(), *(end.layout.meaning() for end in slicings if end)]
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
            pipeline = _plan_without_query(source, target, rules, system, problems)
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


def _plan_without_query(
    source: End, target: End, rules: Rules, units: UnitSystem, problems: Problems
) -> Pipeline | None:
    source, target = complete_ends(source, target, rules)
    given, wanted = Slicing.between(source.layout, target.layout)
    if given:
        source = replace(source, layout=given.series(is_target=False))
    if wanted:
        if rules.origin or rules.end:
            raise invalid(
                "the target's slices say where it starts and ends", "remove origin and end"
            )
        target = replace(target, layout=wanted.series(is_target=True))
    mapper = plan_mapper(source, target, rules, units, problems)
    if mapper is None:
        return None
    return Pipeline({}, None, mapper, source_slicing=given, target_slicing=wanted)


def _plan_with_query(
    sources: Mapping[str, End], target: End, rules: Rules, units: UnitSystem, problems: Problems
) -> Pipeline | None:
    """Plan a mapping that has several inputs, or that restructures its only one."""
    from splashflow.mapping.computed_stamps import ComputedStamps
    from splashflow.mapping.structure import compile_query

    for end in (*sources.values(), target):
        if not end.layout.attributes:
            raise invalid(f"{end.name} does not declare its fields", "declare them")
    ends = [end.layout for end in (*sources.values(), target)]
    if any(layout.slices for layout in ends) and any(layout.time for layout in ends):
        remedy = (
            "convert between slices and series on a link of its own, before or after this mapper"
        )
        raise invalid("a mapper that restructures cannot also convert slices of time", remedy)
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
    # The compiler gives the target's own <time> to computed stamps whose tick is not stated.
    has_unknown_tick = (
        not rules.sql and result.time is not None and result.time is target.layout.time
    )
    computed = ComputedStamps(result, target, remaining, units) if has_unknown_tick else None
    return Pipeline(input_steps, query, mapper, computed)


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
