"""Convert one table's names, units, time and space.

A mapper is worked out from the descriptions of its two ends, before anything runs.
"""

from collections import Counter
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from splashflow.errors import Location, Problems, invalid, suggest
from splashflow.mapping import corrections
from splashflow.mapping.fields import FieldMap, check_restarts, map_field
from splashflow.mapping.matching import unmatched_error
from splashflow.mapping.space import Regridding, plan_regridding
from splashflow.spec import duration
from splashflow.spec.rules import FieldPolicies, FieldRule, Rules
from splashflow.spec.sadl import Attribute, Layout, Time
from splashflow.tables.predicates import check_constraints
from splashflow.tables.series import Clock, check_series
from splashflow.tables.table import Table, conform
from splashflow.tables.units import AMBIGUOUS_REMEDY, UnitSystem

if TYPE_CHECKING:
    from splashflow.mapping.alignment import Alignment


@dataclass(frozen=True)
class End:
    """One end of a link, with the name that messages give it."""

    name: str
    layout: Layout


@dataclass(frozen=True)
class Mapper:
    """Converts a table in the source's layout to the target's: time first, then space."""

    source: Layout
    target: Layout
    fields: tuple[FieldMap, ...]
    """One for each field of the target."""
    alignment: "Alignment | None"
    regridding: Regridding | None

    def __call__(self, table: Table, notes: Counter[str]) -> Table:
        """Convert a table, counting in `notes` whatever was filled in or left out."""
        table = conform(table, self.source)
        check_constraints(table, self.source)
        if self.alignment:
            from splashflow.mapping.alignment import align

            columns = align(table, self.source, self.fields, self.alignment, notes)
        else:
            columns = {field.name: field.convert(table[field.source]) for field in self.fields}
            check_series(columns, self.target, complete=True)
        if self.regridding:
            columns = self.regridding(columns)
        table = conform(columns, self.target)
        check_constraints(table, self.target)
        return table

    def steps(self) -> list[str]:
        """Return what the mapper changes, in words for the user."""
        steps = []
        if self.alignment:
            steps += self.alignment.steps(self.fields)
        for field in self.fields:
            if step := field.describe(aligned=self.alignment is not None):
                steps.append(step)
        if self.regridding:
            steps.append(self.regridding.summary)
        return steps

    def corrections(self) -> list[str]:
        """Return the corrections that may change what this mapper gives."""
        changed = self.alignment.corrections(self.fields) if self.alignment else []
        changed += corrections.of_missing_codes([self.target])
        for field in self.fields:
            units = self.source.fields[field.source].unit, self.target.fields[field.name].unit
            changed += corrections.of_units(*units)
        if self.regridding and self.regridding.overlaps.corrected:
            changed.append(corrections.AREAS)
        return changed

    def uncorrected(self) -> "Mapper":
        """Return the mapper that reads dates as it did before they named periods."""
        return replace(self, alignment=self.alignment.uncorrected()) if self.alignment else self

    def meaning(self) -> list[Any]:
        """Return what is hashed into the stream key."""
        return [
            [field.meaning() for field in self.fields],
            self.alignment.meaning() if self.alignment else None,
            self.regridding.meaning() if self.regridding else None,
            _layout_meaning(self.source),
            _layout_meaning(self.target),
        ]


def _layout_meaning(layout: Layout) -> list[Any]:
    parts = (layout.time, *layout.attributes, *layout.constraints)
    return [part.meaning() for part in parts if part is not None]


def plan_mapper(
    source: End, target: End, rules: Rules, units: UnitSystem, problems: Problems
) -> Mapper | None:
    """Return the mapper from `source` to `target`, or None after adding errors to `problems`."""
    errors_before = len(problems.errors)
    context = f"cannot link {source.name} to {target.name}"
    by_name = {rule.name: rule for rule in rules.field_rules}
    for rule in rules.field_rules:
        with problems.catching(rule.at, context):
            _check_rule(rule, by_name[rule.name], source, target)
    fields = []
    for wanted in target.layout.attributes:
        rule = by_name.get(wanted.name) or FieldRule(at=rules.at, name=wanted.name)
        with problems.catching(rule.at, context):
            if given := _source_field(wanted, rule, source, target, units):
                fields.append(_field_map(given, wanted, rule, source, target, rules, units))
                _warn_of_units(given, wanted, source, target, rule.at, units, problems)
    with problems.catching(rules.at, context):
        alignment = None
        if target.layout.time is not None:
            from splashflow.mapping.alignment import plan_alignment

            alignment = plan_alignment(source.layout, target.layout, fields, rules)
        if alignment:
            for wanted in target.layout.attributes:
                check_restarts(wanted)
        _warn_of_lost_stamps(target.layout, problems)
        if len(problems.errors) == errors_before:
            regridding = plan_regridding(
                source.layout, target.layout, fields, rules.regions, problems
            )
            return Mapper(source.layout, target.layout, tuple(fields), alignment, regridding)
    return None


def _warn_of_lost_stamps(target: Layout, problems: Problems) -> None:
    """Warn of a format that writes the stamps of several ticks alike."""
    if target.time is None:
        return
    clock = Clock.of(target)
    if clock.tick and clock.tick < duration.SECONDS.get(clock.shown, 0):
        problems.warn(
            target.fields[clock.field].at,
            f'the format of "{clock.field}" shows only the {clock.shown}, and its tick is shorter',
            "give it a date_format that tells its rows apart",
        )


def complete_ends(source: End, target: End, rules: Rules) -> tuple[End, End]:
    """Give an end that declares no fields those of the other end, renamed as the rules say."""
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
        target_names = {source_name: name for name, source_name in renames.items()}
        target = replace(target, layout=_renamed(given, target_names))
    return source, target


def _renamed(layout: Layout, names: dict[str, str]) -> Layout:
    """Return a layout's fields and time, with each old name in `names` replaced by its new one."""
    fields = [f.model_copy(update={"name": names.get(f.name, f.name)}) for f in layout.attributes]
    time = layout.time
    if time:
        by = tuple(names.get(key, key) for key in time.by)
        time = time.model_copy(update={"field": names.get(time.field, time.field), "by": by})
    return Layout(at=layout.at, attributes=tuple(fields), time=time)


def _check_rule(rule: FieldRule, last: FieldRule, source: End, target: End) -> None:
    """Refuse a field rule that cannot apply. `last` is the last rule for the same field."""
    if rule is not last:
        raise invalid(f'there are two rules for "{rule.name}"', "keep one")
    if rule.unit or rule.measurement_method or rule.weight or (rule.centred and not rule.window):
        remedy = "unit and measurement_method are for an expression, weight for a group, and centred for a window"
        raise invalid(f'the rule for "{rule.name}" says something that has no effect', remedy)
    if rule.tick or rule.stamp:
        remedy = "remove them, and describe the source's clock in its <time>"
        raise invalid("tick and stamp are for stamps that the mapper computes", remedy)
    for end, name in ((target, rule.name), (source, rule.source)):
        if name is not None and name not in end.layout.fields:
            raise invalid(f'{end.name} has no field "{name}"', suggest(name, end.layout.fields))


def _source_field(
    wanted: Attribute, rule: FieldRule, source: End, target: End, units: UnitSystem
) -> Attribute | None:
    """Return the source field that `wanted` is made from.

    The result is None if the rule names an unknown field, which `_check_rule` reports.
    """
    offered = source.layout.fields
    given_space, wanted_space = source.layout.space, target.layout.space
    if given_space and wanted_space and wanted.name == wanted_space.field:
        return offered[given_space.field]
    given_time, wanted_time = source.layout.time, target.layout.time
    if given_time and wanted_time and wanted.name == wanted_time.field:
        if rule.source not in (None, given_time.field):
            remedy = f'remove the rule, or make "{rule.source}" the field of the source\'s <time>'
            raise invalid(f'"{wanted.name}" is the time, so it comes from the time', remedy)
        return offered[given_time.field]
    given_slices, wanted_slices = source.layout.slices, target.layout.slices
    if given_slices and wanted_slices and wanted.name == wanted_slices.field:
        return offered[given_slices.field]
    if rule.source is not None or wanted.name in offered:
        return offered.get(rule.source or wanted.name)
    unused = [name for name in offered if name not in target.layout.fields]
    unused = [name for name in unused if not given_time or name != given_time.field]
    raise unmatched_error(wanted, target.name, source.name, offered, unused, units)


def _field_map(
    given: Attribute,
    wanted: Attribute,
    rule: FieldRule,
    source: End,
    target: End,
    rules: Rules,
    units: UnitSystem,
) -> FieldMap:
    """Return how `given` becomes `wanted`, by the role that the field has in the target."""
    given_time, wanted_time = source.layout.time, target.layout.time
    if given_time and wanted_time and wanted.name == wanted_time.field:
        if not (given.numeric or given.datatype == "datetime"):
            raise invalid(
                f'the time "{wanted.name}" would be made of "{given.name}", which is a {given.datatype}',
                f'declare "{given.name}" as {wanted.datatype}, or convert it with an expression',
            )
        return FieldMap(wanted.name, given.name, role="time")
    if given_time and given.name == given_time.field and given.numeric and not given.unit:
        given = given.model_copy(update={"unit": given_time.unit})
    is_series_key = given_time and wanted_time and wanted.name in wanted_time.by
    is_region = target.layout.space and wanted.name == target.layout.space.field
    if is_series_key or is_region:
        return FieldMap(wanted.name, given.name, role="key")
    if rule.constant is not None:
        plain = map_field(given, wanted, FieldRule(name=rule.name), None, units)
        return replace(plain, role="constant", given="instant", wanted="instant")
    clock = Clock.of(source.layout) if given_time and wanted_time else None
    return map_field(given, wanted, _with_policies(rule, rules, wanted_time), clock, units)


def _with_policies(rule: FieldRule, rules: Rules, target_time: Time | None) -> FieldRule:
    """Fill in the policies that a field's rule lacks: from the link, or else the target's time."""
    levels: list[FieldPolicies] = [rule, rules]
    if target_time:
        levels.append(target_time)
    policies = {}
    for name in FieldPolicies.model_fields.keys() - {"at"}:
        stated = [getattr(level, name) for level in levels if getattr(level, name)]
        policies[name] = stated[0] if stated else None
    # The field's boundary overrides a boundary_start or boundary_end from further away.
    for name in ("boundary_start", "boundary_end"):
        if rule.boundary and not getattr(rule, name):
            policies[name] = rule.boundary
    return rule.model_copy(update=policies)


def _warn_of_units(
    given: Attribute,
    wanted: Attribute,
    source: End,
    target: End,
    at: Location,
    units: UnitSystem,
    problems: Problems,
) -> None:
    """Warn of a unit whose name is ambiguous, and of a unit that only one end declares."""
    layouts = (source.layout, target.layout)
    if any(layout.time and layout.time.field == given.name for layout in layouts):
        return
    if given.unit and wanted.unit:
        dated = all(layout.time and Clock.of(layout).dated for layout in layouts)
        on_calendar = dated and given.measurement_method != wanted.measurement_method
        for assumption in units.ambiguities(given.unit, wanted.unit, on_calendar):
            problems.warn(at, f'for "{wanted.name}", {assumption}', AMBIGUOUS_REMEDY)
    elif given.numeric and (given.unit or wanted.unit):
        end, field = (target, wanted) if given.unit else (source, given)
        problems.warn(
            at,
            f'"{field.name}" of {end.name} has no unit, and is taken to be in '
            f"{given.unit or wanted.unit}",
            "declare its unit",
        )
