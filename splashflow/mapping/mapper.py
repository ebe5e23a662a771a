"""A mapper, worked out from the descriptions of its two ends before anything runs."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

from splashflow.errors import Location, Problems, invalid, suggest
from splashflow.mapping import alignment
from splashflow.mapping.alignment import Alignment
from splashflow.mapping.fields import FieldMap, map_field
from splashflow.spec.sadl import Attribute, FieldRule, Layout, Rules
from splashflow.tables.conditions import check_table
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

    def __call__(self, table: Table, notes: Counter[str]) -> Table:
        """Convert a table, counting in `notes` whatever was filled in or left out."""
        table = conform(table, self.source)
        if self.alignment:
            check_series(table, self.source)
            columns = alignment.align(table, self.source, self.fields, self.alignment, notes)
        else:
            columns = {field.name: field.convert(table[field.source]) for field in self.fields}
        table = conform(columns, self.target)
        check_table(table, self.target)
        return table

    def steps(self) -> list[str]:
        """What it does, in words. With nothing to do, a link needs no mapper."""
        steps = [step for field in self.fields if (step := field.describe(bool(self.alignment)))]
        return [self.alignment.summary, *steps] if self.alignment else steps

    def meaning(self) -> list[Any]:
        fields = [field.meaning() for field in self.fields]
        policies = self.alignment and [self.alignment.origin, self.alignment.partial]
        return [fields, policies, *(_described(end) for end in (self.source, self.target))]


def _described(layout: Layout) -> list[Any]:
    parts = (*filter(None, [layout.time]), *layout.attributes, *layout.constraints)
    return [part.meaning() for part in parts]


def plan_mapper(source: End, target: End, rules: Rules, problems: Problems) -> Mapper | None:
    """The mapper from one description to another, or None when there are problems."""
    found = len(problems.errors)
    context = f"cannot link {source.name} to {target.name}"
    source, target = _described_ends(source, target, rules)
    by_name = {rule.name: rule for rule in rules.field_rules}
    for rule in rules.field_rules:
        with problems.catching(rule.at, context):
            _check_rule(rule, by_name[rule.name], source, target)
    fields = []
    for wanted in target.layout.attributes:
        rule = by_name.get(wanted.name) or FieldRule(at=rules.at, name=wanted.name)
        with problems.catching(rule.at, context):
            if given := _source_field(wanted, rule, source, target):
                fields.append(_field_map(given, wanted, rule, (source, target), rules))
                _warn_of_one_unit(given, wanted, (source, target), rule.at, problems)
    with problems.catching(rules.at, context):
        aligned = alignment.plan(source.layout, target.layout, fields, rules)
        if len(problems.errors) == found:
            return Mapper(source.layout, target.layout, tuple(fields), aligned)
    return None


def _described_ends(source: End, target: End, rules: Rules) -> tuple[End, End]:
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
    for end, name in ((target, rule.name), (source, rule.source)):
        if name is not None and name not in end.layout.fields:
            raise invalid(f'{end.name} has no field "{name}"', suggest(name, end.layout.fields))


def _source_field(wanted: Attribute, rule: FieldRule, source: End, target: End) -> Attribute | None:
    offered = source.layout.fields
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
    guess = unused[0] if len(unused) == 1 else "..."
    raise invalid(
        f"{target.name} needs {_titled(wanted, quoted=True)}; "
        f"{source.name} has: {', '.join(map(_titled, offered.values()))}",
        f'add <field name="{wanted.name}" from="{guess}"/> to the link',
    )


def _titled(field: Attribute, quoted: bool = False) -> str:
    name = f'"{field.name}"' if quoted else field.name
    return f"{name} ({field.unit})" if field.unit else name


def _field_map(
    given: Attribute, wanted: Attribute, rule: FieldRule, ends: tuple[End, End], rules: Rules
) -> FieldMap:
    given_time, wanted_time = (end.layout.time for end in ends)
    if given_time and wanted_time and wanted.name == wanted_time.field:
        return FieldMap(wanted.name, given.name, role="time")
    if given_time and given.name == given_time.field and given.numeric and not given.unit:
        given = given.model_copy(update={"unit": given_time.unit})
    if given_time and wanted_time and wanted.name in wanted_time.by:
        return FieldMap(wanted.name, given.name, role="key")
    timed = bool(given_time and wanted_time and Clock.of(ends[0].layout).timed)
    policies = [rule, rules, *([wanted_time] if wanted_time else [])]
    settled = {
        name: next((getattr(p, name) for p in policies if getattr(p, name)), None)
        for name in ("boundary", "missing")
    }
    series = bool(given_time and wanted_time)
    return map_field(given, wanted, rule.model_copy(update=settled), series=series, timed=timed)


def _warn_of_one_unit(
    given: Attribute, wanted: Attribute, ends: tuple[End, End], at: Location, problems: Problems
) -> None:
    is_time = any(end.layout.time and end.layout.time.field == given.name for end in ends)
    if given.numeric and bool(given.unit) != bool(wanted.unit) and not is_time:
        bare, field = (ends[1], wanted) if given.unit else (ends[0], given)
        problems.warn(
            at,
            f'"{field.name}" of {bare.name} has no unit, and is taken to be in '
            f"{given.unit or wanted.unit}",
            "declare its unit",
        )
