"""A whole mapping: each input filtered and put on one clock, then one query, then the rest."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from splashflow.errors import Location, Problems, invalid, located, suggest
from splashflow.mapping.mapper import End, Mapper, described_ends, plan_mapper
from splashflow.mapping.structure import Query, compile_query
from splashflow.mapping.units import UnitSystem
from splashflow.spec.reader import read
from splashflow.spec.rules import POLICIES, FieldRule, Rules, Taml, Unit
from splashflow.spec.sadl import Actor, Layout, Space
from splashflow.tables.conditions import check_condition, select_rows
from splashflow.tables.series import Clock
from splashflow.tables.table import Table, conform, rows

_TIME_PARTS = (
    "method",
    "window",
    "centred",
    "boundary",
    "boundary_start",
    "boundary_end",
    "missing",
)


@dataclass(frozen=True)
class Inlet:
    """What happens to one input before the query."""

    layout: Layout
    condition: str
    aligner: Mapper | None

    def __call__(self, table: Table, notes: Counter[str]) -> Table:
        table = conform(table, self.layout)
        table = select_rows(table, self.condition) if self.condition else table
        return self.aligner(table, notes) if self.aligner else table


@dataclass(frozen=True)
class Pipeline:
    inlets: Mapping[str, Inlet]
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
        return self.mapper(self.query(self._without_outer_instants(ready), notes), notes)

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

    def steps(self) -> list[str]:
        """What it does, in words and SQL. With nothing to do, a link needs no mapper."""
        steps = []
        for name, inlet in self.inlets.items():
            own = [f"rows where {inlet.condition}"] * bool(inlet.condition)
            own += inlet.aligner.steps() if inlet.aligner else []
            steps += [f"in {name}, {step}" for step in own]
        return steps + (self.query.text.split("\n") if self.query else []) + self.mapper.steps()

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
    for one in rules.filters:
        if one.input is not None and one.input not in sources:
            raise invalid(f'there is no input "{one.input}"', suggest(one.input, sources), one.at)
    series = [end.layout for end in sources.values() if end.layout.time]
    differ = len({replace(Clock.of(layout), field="") for layout in series}) > 1 and not rules.sql
    onto = None
    if len(series) > 1 and not rules.sql:
        onto = target.layout if differ and target.layout.time else series[0]
    found = len(problems.errors)
    inlets = {}
    for name, end in sources.items():
        condition = " AND ".join(f"({one.text})" for one in rules.filters if one.input == name)
        if condition:
            check_condition(condition, end.layout)
        aligner = None
        if onto and end.layout.time:
            wanted = End(
                f"{name} on one clock", _on_clock(end.layout, onto, target.layout, rules, differ)
            )
            own = _input_rules(name, wanted.layout, rules) if differ else Rules(at=rules.at)
            aligner = plan_mapper(end, wanted, own, units, problems)
        inlets[name] = Inlet(end.layout, condition, aligner)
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
        _time_rules(rules, {r.name: r for r in rules.field_rules})
        if not differ
        else Rules(at=rules.at)
    )
    rest = rest.model_copy(update={"regions": rules.regions})
    mapper = plan_mapper(End("the query", result), target, rest, units, problems)
    return Pipeline(inlets, query, mapper) if mapper else None


def _source_names(name: str, rules: Rules) -> set[str]:
    """The input fields that a target field may be made of."""
    rule = next((rule for rule in rules.field_rules if rule.name == name), None)
    return (
        set(re.findall(r"\w+", rule.expression))
        if rule and rule.expression
        else {((rule and rule.source) or name).rpartition(".")[2]}
    )


def _time_rules(rules: Rules, by_field: Mapping[str, FieldRule]) -> Rules:
    fields = (
        FieldRule(at=rule.at, name=name, **rule.model_dump(include=set(_TIME_PARTS)))
        for name, rule in by_field.items()
    )
    return Rules(at=rules.at, field_rules=tuple(fields), **rules.model_dump(include=set(POLICIES)))


def _on_clock(layout: Layout, onto: Layout, target: Layout, rules: Rules, aligning: bool) -> Layout:
    """A series with only the fields that are used, and the stamps of `onto`."""
    assert layout.time is not None and onto.time is not None
    mentioned, by = (
        f"{Rules.model_validate(rules.stated()).meaning()} {list(target.fields)}",
        layout.time.by,
    )
    kept = [
        field.model_copy(
            update={"datatype": "double"}
            if aligning and field.numeric and field.name not in by
            else {}
        )
        for field in layout.attributes
        if field.name != layout.time.field
        if field.name in by or re.search(rf"(?<!\w){re.escape(field.name)}(?!\w)", mentioned)
    ]
    time = onto.time.model_copy(update={"by": by})
    return Layout(attributes=(onto.fields[time.field], *kept), time=time)


def _input_rules(name: str, layout: Layout, rules: Rules) -> Rules:
    """A target field's time rules are for the input fields that it is made of."""
    by_field: dict[str, FieldRule] = {}
    for rule in (
        rule for rule in rules.field_rules if any(getattr(rule, part) for part in _TIME_PARTS)
    ):
        for field in _source_names(rule.name, rules) & layout.fields.keys():
            if (
                "." not in (rule.source or "").removeprefix(f"{name}.")
                and by_field.setdefault(field, rule) is not rule
            ):
                raise invalid(
                    f'two rules say how to align "{field}"',
                    "align it in a mapper of its own",
                    rule.at,
                )
    return _time_rules(rules, by_field)


def _regions(sources: Mapping[str, End], target: Layout, rules: Rules) -> Space | None:
    """The inputs' regions, if the target's are to be made from them."""
    spaces = [end.layout.space for end in sources.values() if end.layout.space]
    if (
        len({(space.name, space.geometry and space.resolve(space.geometry)) for space in spaces})
        > 1
    ):
        remedy = "describe them all in the same regions, and their links will convert them"
        raise invalid("the inputs are in different regions", remedy)
    if not (
        spaces and target.space and spaces[0].field in _source_names(target.space.field, rules)
    ):
        return None
    own = {"field": target.space.field, "property": spaces[0].property or spaces[0].field}
    return spaces[0].model_copy(update=own)


def rules_for(mapper: Actor, output: Layout) -> Rules:
    """With several outputs, a rule is for those that have its field."""
    elsewhere = {name for port in mapper.outputs for name in port.fields} - set(output.fields)
    kept = tuple(rule for rule in mapper.field_rules if rule.name not in elsewhere)
    return mapper.model_copy(update={"field_rules": kept})
