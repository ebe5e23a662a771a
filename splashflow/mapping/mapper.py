"""A mapper, worked out from the descriptions of its two ends before anything runs."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

from splashflow.errors import Location, Problems, invalid, suggest
from splashflow.mapping import alignment, space
from splashflow.mapping.alignment import Alignment
from splashflow.mapping.fields import FieldMap, map_field
from splashflow.mapping.matching import unmatched
from splashflow.mapping.space import Regridding
from splashflow.mapping.units import AMBIGUOUS, UnitSystem
from splashflow.spec.rules import FieldPolicies, FieldRule, Rules
from splashflow.spec.sadl import Attribute, Layout
from splashflow.tables.predicates import check_constraints
from splashflow.tables.series import Clock, check_series
from splashflow.tables.table import Table, conform


@dataclass(frozen=True)
class End:
    """One end of a link, with the name that messages give it."""

    name: str
    layout: Layout


@dataclass(frozen=True)
class Mapper:
    source: Layout
    target: Layout
    fields: tuple[FieldMap, ...]
    alignment: Alignment | None
    regridding: Regridding | None

    def __call__(self, table: Table, notes: Counter[str]) -> Table:
        """Convert a table, counting in `notes` whatever was filled in or left out."""
        table = conform(table, self.source)
        check_constraints(table, self.source)
        if self.alignment:
            columns = alignment.align(table, self.source, self.fields, self.alignment, notes)
        else:
            columns = {field.name: field.convert(table[field.source]) for field in self.fields}
            check_series(columns, self.target, whole=True)
        table = conform(self.regridding(columns) if self.regridding else columns, self.target)
        check_constraints(table, self.target)
        return table

    def steps(self) -> list[str]:
        steps = [step for field in self.fields if (step := field.describe(bool(self.alignment)))]
        before, after = (
            [part.summary] if part else [] for part in (self.alignment, self.regridding)
        )
        return [*before, *steps, *after]

    def meaning(self) -> list[Any]:
        parts = [part and part.meaning() for part in (self.alignment, self.regridding)]
        ends = [_described(end) for end in (self.source, self.target)]
        return [[field.meaning() for field in self.fields], *parts, *ends]


def _described(layout: Layout) -> list[Any]:
    parts = (*filter(None, [layout.time]), *layout.attributes, *layout.constraints)
    return [part.meaning() for part in parts]


def plan_mapper(
    source: End, target: End, rules: Rules, units: UnitSystem, problems: Problems
) -> Mapper | None:
    """The names, units, time and space of one table. None when there are problems."""
    found = len(problems.errors)
    context = f"cannot link {source.name} to {target.name}"
    by_name = {rule.name: rule for rule in rules.field_rules}
    for rule in rules.field_rules:
        with problems.catching(rule.at, context):
            _check_rule(rule, by_name[rule.name], source, target)
    fields = []
    for wanted in target.layout.attributes:
        rule = by_name.get(wanted.name) or FieldRule(at=rules.at, name=wanted.name)
        with problems.catching(rule.at, context):
            if given := _source_field(wanted, rule, (source, target), units):
                fields.append(_field_map(given, wanted, rule, (source, target), rules, units))
                _warn_of_units(given, wanted, (source, target), rule.at, units, problems)
    with problems.catching(rules.at, context):
        aligned = alignment.plan(source.layout, target.layout, fields, rules)
        if len(problems.errors) == found:
            regridding = space.plan(source.layout, target.layout, fields, rules.regions, problems)
            return Mapper(source.layout, target.layout, tuple(fields), aligned, regridding)
    return None


def described_ends(source: End, target: End, rules: Rules) -> tuple[End, End]:
    """An end that declares no fields has those of the other, as the rules name them."""
    given, wanted = source.layout, target.layout
    renames = {rule.name: rule.source or rule.name for rule in rules.field_rules}
    if not given.attributes and not wanted.attributes and renames:
        raise invalid(
            f"neither {source.name} nor {target.name} declares its fields",
            "declare them on one of the two",
            rules.at,
        )
    if not given.attributes:
        source = replace(source, layout=_renamed(wanted, renames))
    elif not wanted.attributes:
        target = replace(target, layout=_renamed(given, {v: k for k, v in renames.items()}))
    return source, target


def _renamed(layout: Layout, names: dict[str, str]) -> Layout:
    fields = [f.model_copy(update={"name": names.get(f.name, f.name)}) for f in layout.attributes]
    time = layout.time and layout.time.model_copy(
        update={
            "field": names.get(layout.time.field, layout.time.field),
            "by": tuple(names.get(key, key) for key in layout.time.by),
        }
    )
    return Layout(at=layout.at, attributes=tuple(fields), time=time)


def _check_rule(rule: FieldRule, last: FieldRule, source: End, target: End) -> None:
    if rule is not last:
        raise invalid(f'there are two rules for "{rule.name}"', "keep one")
    if rule.unit or rule.measurement_method or rule.weight or (rule.centred and not rule.window):
        remedy = "unit and measurement_method are for an expression, weight for a group, and centred for a window"
        raise invalid(f'the rule for "{rule.name}" says something that has no effect', remedy)
    for end, name in ((target, rule.name), (source, rule.source)):
        if name is not None and name not in end.layout.fields:
            raise invalid(f'{end.name} has no field "{name}"', suggest(name, end.layout.fields))


def _source_field(
    wanted: Attribute, rule: FieldRule, ends: tuple[End, End], units: UnitSystem
) -> Attribute | None:
    source, target = ends
    offered, regions = source.layout.fields, (source.layout.space, target.layout.space)
    if regions[0] and regions[1] and wanted.name == regions[1].field:
        return offered[regions[0].field]
    given_time, wanted_time = source.layout.time, target.layout.time
    if given_time and wanted_time and wanted.name == wanted_time.field:
        if rule.source not in (None, given_time.field):
            remedy = f'remove the rule, or make "{rule.source}" the field of the source\'s <time>'
            raise invalid(f'"{wanted.name}" is the time, so it comes from the time', remedy)
        return offered[given_time.field]
    if rule.source is not None or wanted.name in offered:
        return offered.get(rule.source or wanted.name)
    unused = [name for name in offered if name not in target.layout.fields]
    unused = [name for name in unused if not given_time or name != given_time.field]
    raise unmatched(wanted, target.name, source.name, offered, unused, units)


def _field_map(
    given: Attribute,
    wanted: Attribute,
    rule: FieldRule,
    ends: tuple[End, End],
    rules: Rules,
    units: UnitSystem,
) -> FieldMap:
    given_time, wanted_time = (end.layout.time for end in ends)
    if given_time and wanted_time and wanted.name == wanted_time.field:
        return FieldMap(wanted.name, given.name, role="time")
    if given_time and given.name == given_time.field and given.numeric and not given.unit:
        given = given.model_copy(update={"unit": given_time.unit})
    regions = ends[1].layout.space
    if (given_time and wanted_time and wanted.name in wanted_time.by) or (
        regions and wanted.name == regions.field
    ):
        return FieldMap(wanted.name, given.name, role="key")
    if rule.constant is not None:
        plain = map_field(given, wanted, FieldRule(name=rule.name), None, units)
        return replace(plain, role="constant", given="instant", wanted="instant")
    policies = [rule, rules, *([wanted_time] if wanted_time else [])]
    settled = {
        name: next((getattr(p, name) for p in policies if getattr(p, name)), None)
        for name in FieldPolicies.model_fields.keys() - {"at"}
    }
    # One end's own policy gives way only to a rule that is nearer to the field.
    settled |= {
        end: rule.boundary
        for end in ("boundary_start", "boundary_end")
        if rule.boundary and not getattr(rule, end)
    }
    clock = Clock.of(ends[0].layout) if given_time and wanted_time else None
    return map_field(given, wanted, rule.model_copy(update=settled), clock, units)


def _warn_of_units(
    given: Attribute,
    wanted: Attribute,
    ends: tuple[End, End],
    at: Location,
    units: UnitSystem,
    problems: Problems,
) -> None:
    is_time = any(end.layout.time and end.layout.time.field == given.name for end in ends)
    if given.unit and wanted.unit and not is_time:
        dated = all(end.layout.time and Clock.of(end.layout).dated for end in ends)
        on_calendar = dated and given.measurement_method != wanted.measurement_method
        for taken in units.ambiguities(given.unit, wanted.unit, on_calendar):
            problems.warn(at, f'for "{wanted.name}", {taken}', AMBIGUOUS)
    if given.numeric and bool(given.unit) != bool(wanted.unit) and not is_time:
        bare, field = (ends[1], wanted) if given.unit else (ends[0], given)
        problems.warn(
            at,
            f'"{field.name}" of {bare.name} has no unit, and is taken to be in '
            f"{given.unit or wanted.unit}",
            "declare its unit",
        )
