"""Prepare each input for the query: filter it, fill its gaps, and put it on a common clock."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace

from splashflow.errors import Problems, invalid, suggest
from splashflow.mapping import corrections
from splashflow.mapping.mapper import End, Mapper, plan_mapper
from splashflow.spec.rules import POLICIES, FieldRule, Rules
from splashflow.spec.sadl import Layout, Time
from splashflow.tables.predicates import check_predicate, select_rows
from splashflow.tables.series import Clock
from splashflow.tables.table import Table, conform
from splashflow.tables.units import UnitSystem

_TIME_SETTINGS = (
    "method",
    "window",
    "centred",
    "boundary",
    "boundary_start",
    "boundary_end",
    "missing",
    "max_gap",
)
"""The attributes of a FieldRule that concern time alignment."""


@dataclass(frozen=True)
class InputStep:
    """What happens to one input of a mapping before the query reads it."""

    layout: Layout
    condition: str
    """An SQL predicate that the rows must meet, or "" to keep them all."""
    aligner: Mapper | None
    """Puts a series on the clock that the inputs have in common."""

    def __call__(self, table: Table, notes: Counter[str]) -> Table:
        table = conform(table, self.layout)
        if self.condition:
            table = select_rows(table, self.condition)
        if self.aligner:
            table = self.aligner(table, notes)
        return table

    @property
    def result_layout(self) -> Layout:
        """The layout of the table that the query gets."""
        return self.aligner.target if self.aligner else self.layout

    def steps(self) -> list[str]:
        """Return what is done to the input, in words for the user."""
        steps = []
        if self.condition:
            steps.append(f"rows where {self.condition}")
        if self.aligner:
            steps += self.aligner.steps()
        return steps

    def corrections(self) -> list[str]:
        """Return the corrections that may change what this step gives."""
        of_aligner = self.aligner.corrections() if self.aligner else []
        return self.sql_corrections() + of_aligner

    def sql_corrections(self) -> list[str]:
        """Return the corrections to the condition alone."""
        return corrections.of_sql(self.condition, self.layout.fields)

    def uncorrected(self) -> "InputStep":
        """Return the step that reads dates as it did before they named periods."""
        return replace(self, aligner=self.aligner.uncorrected()) if self.aligner else self

    def meaning(self) -> list[object]:
        """Return what is hashed into the stream key."""
        return [self.condition, self.aligner.meaning() if self.aligner else None]


def clocks_differ(sources: Mapping[str, End], rules: Rules) -> bool:
    """Return whether the inputs must be resampled before the query. For <sql> they never are."""
    clocks = {
        replace(Clock.of(end.layout), field="") for end in sources.values() if end.layout.time
    }
    # Equal clocks still differ if the dates of one input's totals name periods, and another's not.
    readings = {
        Clock.of(end.layout).names_periods
        for end in sources.values()
        if end.layout.time and any(field.covers_tick for field in end.layout.attributes)
    }
    return (len(clocks) > 1 or len(readings) > 1) and not rules.sql


def plan_input_steps(
    sources: Mapping[str, End], target: Layout, rules: Rules, units: UnitSystem, problems: Problems
) -> dict[str, InputStep]:
    """Return the step for each input, by the input's name."""
    for rule in rules.filters:
        if rule.input is not None and rule.input not in sources:
            remedy = suggest(rule.input, sources)
            raise invalid(f'there is no input "{rule.input}"', remedy, rule.at)
    resampling = clocks_differ(sources, rules)
    reference = _clock_reference(sources, target, rules, resampling)
    steps = {}
    for name, end in sources.items():
        predicate = " AND ".join(f"({rule.text})" for rule in rules.filters if rule.input == name)
        if predicate:
            check_predicate(predicate, end.layout)
        aligner = None
        time = end.layout.time
        if reference and time:
            has_policy = rules.gaps or time.gaps or rules.duplicates or time.duplicates
            changes_values = resampling or bool(has_policy)
            layout = _aligned_layout(end.layout, reference, target, rules, changes_values)
            step_rules = (
                _resampling_rules(name, layout, rules) if resampling else _gap_rules(time, rules)
            )
            aligned = End(f"{name} on one clock", layout)
            aligner = plan_mapper(end, aligned, step_rules, units, problems)
        steps[name] = InputStep(end.layout, predicate, aligner)
    return steps


def source_names(name: str, rules: Rules) -> set[str]:
    """Return the names of the input fields that the target field `name` may be made of."""
    rule = next((rule for rule in rules.field_rules if rule.name == name), None)
    if rule and rule.expression:
        return set(re.findall(r"\w+", rule.expression))
    source = rule.source if rule and rule.source else name
    return {source.rpartition(".")[2]}


def time_rules(rules: Rules, by_field: Mapping[str, FieldRule]) -> Rules:
    """Return the policies of `rules`, with the time settings of the rule given for each field."""
    fields = (
        FieldRule(at=rule.at, name=name, **rule.model_dump(include={*_TIME_SETTINGS, "constant"}))
        for name, rule in by_field.items()
    )
    return Rules(at=rules.at, field_rules=tuple(fields), **rules.model_dump(include=set(POLICIES)))


def _clock_reference(
    sources: Mapping[str, End], target: Layout, rules: Rules, resampling: bool
) -> Layout | None:
    """Return the layout whose clock every input series is put on, or None if they need none."""
    series = [end.layout for end in sources.values() if end.layout.time]
    has_entities = any(layout.time and layout.time.by for layout in series)
    merges_entities = rules.group and target.time and has_entities
    if rules.sql or not (len(series) > 1 or merges_entities):
        return None
    if resampling and target.time:
        return target
    # Only a series with totals or averages says how they are stamped.
    clock = Clock.of(series[0])
    for layout in series:
        if any(field.covers_tick for field in layout.attributes):
            differs = not resampling and Clock.of(layout).names_periods != clock.names_periods
            return _stamped_like(series[0], layout) if differs else series[0]
    return series[0]


def _stamped_like(layout: Layout, other: Layout) -> Layout:
    """Return the layout with the other's way of stamping, under its own name for the time."""
    assert layout.time is not None and other.time is not None
    stamps = other.fields[other.time.field].model_copy(update={"name": layout.time.field})
    time = layout.time.model_copy(update={"stamp": other.time.stamp})
    return Layout(attributes=(stamps,), time=time)


def _aligned_layout(
    layout: Layout, reference: Layout, target: Layout, rules: Rules, changes_values: bool
) -> Layout:
    """Return an input's layout with the clock of `reference`, and only the fields that are used.

    If alignment changes the values, integers become doubles.
    """
    assert layout.time is not None and reference.time is not None
    # A field may be named inside any SQL text, so all that the rules say is searched.
    rules_text = f"{Rules.model_validate(rules.stated()).meaning()} {list(target.fields)}"
    by = layout.time.by
    kept = []
    for field in layout.attributes:
        if field.name == layout.time.field:
            continue
        is_key = field.name in by
        is_used = re.search(rf"(?<!\w){re.escape(field.name)}(?!\w)", rules_text, re.IGNORECASE)
        if is_key or is_used:
            widens = changes_values and field.numeric and not is_key
            changes: dict[str, object] = {"datatype": "double"} if widens else {}
            if widens and field.measurement_method == "cumulative":
                changes |= {"resets": None, "cycle": None}  # Alignment gives the running total.
            kept.append(field.model_copy(update=changes))
    time = reference.time.model_copy(update={"by": by, "gaps": None, "duplicates": None})
    return Layout(attributes=(reference.fields[time.field], *kept), time=time)


def _gap_rules(time: Time, rules: Rules) -> Rules:
    """Return the rules for an input that keeps its clock: those for gaps and duplicates."""
    gaps = rules.gaps or time.gaps
    missing = rules.missing if gaps else None
    max_gap = rules.max_gap if gaps else None
    return Rules(
        at=rules.at, gaps=gaps, duplicates=rules.duplicates, missing=missing, max_gap=max_gap
    )


def _resampling_rules(name: str, layout: Layout, rules: Rules) -> Rules:
    """Return the rules that put the input `name` on the common clock.

    A target field's time settings apply to the input fields that it is made of.
    """
    by_field: dict[str, FieldRule] = {}
    for rule in rules.field_rules:
        has_time_settings = any(getattr(rule, setting) for setting in _TIME_SETTINGS)
        names_other_input = "." in (rule.source or "").removeprefix(f"{name}.")
        if not has_time_settings or names_other_input:
            continue
        for field in source_names(rule.name, rules) & layout.fields.keys():
            if by_field.setdefault(field, rule) is not rule:
                message = f'two rules say how to align "{field}"'
                raise invalid(message, "align it in a mapper of its own", rule.at)
    return time_rules(rules, by_field)
