"""A whole mapping: each input filtered and put on one clock, then one query, then the rest."""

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
    plan_inlets,
    source_names,
    time_rules,
)
from splashflow.mapping.mapper import End, Mapper, described_ends, plan_mapper
from splashflow.mapping.structure import Query, compile_query
from splashflow.mapping.units import UnitSystem
from splashflow.spec.reader import read
from splashflow.spec.rules import POLICIES, Rules, Taml, Unit
from splashflow.spec.sadl import Actor, Layout, Space
from splashflow.tables.series import Clock
from splashflow.tables.table import Table, rows


@dataclass(frozen=True)
class Pipeline:
    inlets: Mapping[str, InputStep]
    query: Query | None
    mapper: Mapper

    def __call__(self, tables: Mapping[str, Table], notes: Counter[str]) -> Table:
        """Convert, counting in `notes` whatever was filled in or left out."""
        if self.query is None:
            [table] = tables.values()
            return self.mapper(table, notes)
        ready = {}
        for name, inlet in self.inlets.items():
            with located(Location(), f"in {name}:" * (len(self.inlets) > 1)):
                ready[name] = inlet(tables[name], notes)
        table = self.query(self._without_outer_instants(ready), notes)
        for name in (name for name, column in table.items() if column.dtype.kind == "f"):
            if count := int(np.sum(~np.isfinite(table[name]))):
                notes[f'values of "{name}" from the query are missing or infinite'] += count
        return self.mapper(table, notes)

    def _without_outer_instants(self, tables: dict[str, Table]) -> dict[str, Table]:
        """Instants have one stamp more than the ticks between them, which is no loss in a join."""
        series = {
            name: inlet.aligner.target for name, inlet in self.inlets.items() if inlet.aligner
        }
        ticked = [
            n for n, layout in series.items() if any(f.covers_tick for f in layout.attributes)
        ]
        if (
            not ticked
            or not rows(tables[ticked[0]])
            or (clock := Clock.of(series[ticked[0]])).tick is None
        ):
            return tables
        positions = clock.positions(tables[ticked[0]][clock.field])
        last, step = (positions.min(), -1) if clock.stamps_end else (positions.max(), 1)
        outer = clock.stamps(clock.grid(last, np.array([step])))
        for name in series.keys() - set(ticked):
            inner = tables[name][clock.field] != outer
            tables[name] = {field: column[inner] for field, column in tables[name].items()}
        return tables

    def steps(self, sql_by_line: bool = True) -> list[str]:
        """What it does, in words and SQL. With nothing to do, a link needs no mapper."""
        steps = []
        for name, inlet in self.inlets.items():
            own = [f"rows where {inlet.condition}"] * bool(inlet.condition)
            own += inlet.aligner.steps() if inlet.aligner else []
            steps += [f"in {name}, {step}" for step in own]
        if self.query:
            steps += self.query.text.split("\n") if sql_by_line else [self.query.text]
        return steps + self.mapper.steps()

    def meaning(self) -> list[Any]:
        inlets = {
            name: [inlet.condition, inlet.aligner and inlet.aligner.meaning()]
            for name, inlet in self.inlets.items()
        }
        return [self.mapper.meaning(), *([inlets, self.query] if self.query else [])]


def plan_pipeline(
    sources: Mapping[str, End],
    target: End,
    rules: Rules,
    problems: Problems,
    units: Sequence[Unit] = (),
) -> Pipeline | None:
    """`sources` are by the names that the rules know them by. None when there are problems."""
    found = len(problems.errors)
    context = f"cannot link {' and '.join(end.name for end in sources.values())} to {target.name}"
    pipeline = None
    with problems.catching(rules.at, context):
        rules = _with_taml(rules, problems)
        system = UnitSystem.of(
            units, rules.units, *(end.layout.units for end in (*sources.values(), target))
        )
        if rules.restructures or len(sources) > 1:
            pipeline = _restructuring(sources, target, rules, system, problems)
        else:
            [source] = sources.values()
            mapper = plan_mapper(*described_ends(source, target, rules), rules, system, problems)
            pipeline = Pipeline({}, None, mapper) if mapper else None
    return pipeline if len(problems.errors) == found else None


def _with_taml(rules: Rules, problems: Problems) -> Rules:
    """What is said here overrides what the file says."""
    saved = read(rules.resolve(rules.taml), Taml, problems) if rules.taml else None
    if saved is None:
        return rules
    fields = {rule.name: rule for rule in saved.field_rules}
    for rule in rules.field_rules:
        stated = {name: value for name, value in rule if value not in (None, False)}
        fields[rule.name] = fields.get(rule.name, rule).model_copy(update=stated)
    policies = {name: getattr(rules, name) or getattr(saved, name) for name in POLICIES}
    return rules.model_copy(update={**policies, "field_rules": tuple(fields.values())})


def _restructuring(
    sources: Mapping[str, End], target: End, rules: Rules, units: UnitSystem, problems: Problems
) -> Pipeline | None:
    for end in (*sources.values(), target):
        if not end.layout.attributes:
            raise invalid(f"{end.name} does not declare its fields", "declare them")
    found, differ = len(problems.errors), clocks_differ(sources, rules)
    inlets = plan_inlets(sources, target.layout, rules, units, problems)
    _warn(sources, rules, differ, problems)
    layouts = {
        n: inlet.aligner.target if inlet.aligner else inlet.layout for n, inlet in inlets.items()
    }
    sound = len(problems.errors) == found
    compiled = sound and compile_query(layouts, target.layout, target.name, rules, units, problems)
    if not compiled:
        return None
    query, result = compiled
    if not rules.sql:
        result = result.model_copy(update={"space": _regions(sources, target.layout, rules)})
    rest = (
        time_rules(rules, {r.name: r for r in rules.field_rules})
        if not differ
        else Rules(at=rules.at)
    )
    rest = rest.model_copy(update={"regions": rules.regions})
    mapper = plan_mapper(End("the query", result), target, rest, units, problems)
    partial = rules.partial or (target.layout.time and target.layout.time.partial)
    for field in mapper.fields if mapper and differ and partial == "keep" else ():
        if field.given != field.wanted:
            raise invalid(
                f'"{field.name}" would change from {field.given} to {field.wanted} over a partial tick',
                'use partial="drop", or convert that input on its own link first',
            )
    return Pipeline(inlets, query, mapper) if mapper else None


def _warn(sources: Mapping[str, End], rules: Rules, differ: bool, problems: Problems) -> None:
    computed = [rule for rule in rules.field_rules if rule.expression]
    for rule in computed if differ else ():
        problems.warn(
            rule.at,
            f'"{rule.expression}" is computed after its inputs are put on one clock',
            "to compute it at a finer tick, give this output that tick, and let its link coarsen it",
        )
    texts = [one.text for one in (*rules.filters, rules.sql) if one]
    words = re.findall(r"\w+", " ".join([*texts, *(r.expression or "" for r in computed)]))
    for field in (field for end in sources.values() for field in end.layout.attributes):
        if field.timezone and field.name in words:
            problems.warn(
                rules.at, f'in SQL, "{field.name}" is in UTC', "write hours and dates in UTC there"
            )


def _regions(sources: Mapping[str, End], target: Layout, rules: Rules) -> Space | None:
    """The inputs' regions, if the target's are to be made from them."""
    spaces = [end.layout.space for end in sources.values() if end.layout.space]
    if (
        len({(space.name, space.geometry and space.resolve(space.geometry)) for space in spaces})
        > 1
    ):
        remedy = "describe them all in the same regions, and their links will convert them"
        raise invalid("the inputs are in different regions", remedy)
    if not (spaces and target.space and spaces[0].field in source_names(target.space.field, rules)):
        return None
    own = {"field": target.space.field, "property": spaces[0].property or spaces[0].field}
    return spaces[0].model_copy(update=own)


def rules_for(mapper: Actor, output: Layout) -> Rules:
    """With several outputs, a rule is for those that have its field."""
    elsewhere = {name for port in mapper.outputs for name in port.fields} - set(output.fields)
    kept = tuple(rule for rule in mapper.field_rules if rule.name not in elsewhere)
    return mapper.model_copy(update={"field_rules": kept})
