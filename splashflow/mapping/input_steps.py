"""What happens to each input before the query: it is filtered, mended and put on one clock."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace

from splashflow.errors import Problems, invalid, suggest
from splashflow.mapping.mapper import End, Mapper, plan_mapper
from splashflow.mapping.units import UnitSystem
from splashflow.spec.rules import POLICIES, FieldRule, Rules
from splashflow.spec.sadl import Layout
from splashflow.tables.predicates import check_condition, select_rows
from splashflow.tables.series import Clock
from splashflow.tables.table import Table, conform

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
class InputStep:
    layout: Layout
    condition: str
    aligner: Mapper | None

    def __call__(self, table: Table, notes: Counter[str]) -> Table:
        table = conform(table, self.layout)
        table = select_rows(table, self.condition) if self.condition else table
        return self.aligner(table, notes) if self.aligner else table


def clocks_differ(sources: Mapping[str, End], rules: Rules) -> bool:
    clocks = {
        replace(Clock.of(end.layout), field="") for end in sources.values() if end.layout.time
    }
    return len(clocks) > 1 and not rules.sql


def plan_inlets(
    sources: Mapping[str, End], target: Layout, rules: Rules, units: UnitSystem, problems: Problems
) -> dict[str, InputStep]:
    for one in rules.filters:
        if one.input is not None and one.input not in sources:
            raise invalid(f'there is no input "{one.input}"', suggest(one.input, sources), one.at)
    series = [end.layout for end in sources.values() if end.layout.time]
    differ, onto = clocks_differ(sources, rules), None
    merges_entities = (
        rules.group and target.time and any(one.time and one.time.by for one in series)
    )
    if (len(series) > 1 or merges_entities) and not rules.sql:
        onto = target if differ and target.time else series[0]
    inlets = {}
    for name, end in sources.items():
        condition = " AND ".join(f"({one.text})" for one in rules.filters if one.input == name)
        if condition:
            check_condition(condition, end.layout)
        aligner = None
        if onto and (time := end.layout.time):
            gaps = rules.gaps or time.gaps
            aligning = bool(differ or gaps or rules.duplicates or time.duplicates)
            wanted = End(
                f"{name} on one clock", _on_clock(end.layout, onto, target, rules, aligning)
            )
            mending = Rules(
                at=rules.at, gaps=gaps, duplicates=rules.duplicates, missing=gaps and rules.missing
            )
            own = _input_rules(name, wanted.layout, rules) if differ else mending
            aligner = plan_mapper(end, wanted, own, units, problems)
        inlets[name] = InputStep(end.layout, condition, aligner)
    return inlets


def source_names(name: str, rules: Rules) -> set[str]:
    """The input fields that a target field may be made of."""
    rule = next((rule for rule in rules.field_rules if rule.name == name), None)
    return (
        set(re.findall(r"\w+", rule.expression))
        if rule and rule.expression
        else {((rule and rule.source) or name).rpartition(".")[2]}
    )


def time_rules(rules: Rules, by_field: Mapping[str, FieldRule]) -> Rules:
    fields = (
        FieldRule(at=rule.at, name=name, **rule.model_dump(include={*_TIME_PARTS, "constant"}))
        for name, rule in by_field.items()
    )
    return Rules(at=rules.at, field_rules=tuple(fields), **rules.model_dump(include=set(POLICIES)))


def _on_clock(layout: Layout, onto: Layout, target: Layout, rules: Rules, aligning: bool) -> Layout:
    """A series with only the fields that are used, and the stamps of `onto`."""
    assert layout.time is not None and onto.time is not None
    mentioned = f"{Rules.model_validate(rules.stated()).meaning()} {list(target.fields)}"
    by = layout.time.by
    kept = [
        field.model_copy(
            update={"datatype": "double"}
            if aligning and field.numeric and field.name not in by
            else {}
        )
        for field in layout.attributes
        if field.name != layout.time.field
        if field.name in by
        or re.search(rf"(?<!\w){re.escape(field.name)}(?!\w)", mentioned, re.IGNORECASE)
    ]
    time = onto.time.model_copy(update={"by": by, "gaps": None, "duplicates": None})
    return Layout(attributes=(onto.fields[time.field], *kept), time=time)


def _input_rules(name: str, layout: Layout, rules: Rules) -> Rules:
    """A target field's time rules are for the input fields that it is made of."""
    by_field: dict[str, FieldRule] = {}
    for rule in (
        rule for rule in rules.field_rules if any(getattr(rule, part) for part in _TIME_PARTS)
    ):
        for field in source_names(rule.name, rules) & layout.fields.keys():
            if (
                "." not in (rule.source or "").removeprefix(f"{name}.")
                and by_field.setdefault(field, rule) is not rule
            ):
                raise invalid(
                    f'two rules say how to align "{field}"',
                    "align it in a mapper of its own",
                    rule.at,
                )
    return time_rules(rules, by_field)
