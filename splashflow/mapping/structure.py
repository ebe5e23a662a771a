"""Joins, filters, groups, pivots and expressions, compiled to one query for DuckDB."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from splashflow.errors import InputError, Problems, invalid
from splashflow.mapping.joining import ROW, Check, Joined, Offer, join_inputs
from splashflow.mapping.matching import unmatched
from splashflow.mapping.units import UnitSystem
from splashflow.spec.rules import FieldRule, Rules
from splashflow.spec.sadl import Attribute, Layout
from splashflow.tables import sql
from splashflow.tables.cells import format_value, parse_value
from splashflow.tables.predicates import sample_row
from splashflow.tables.table import Table, rows


@dataclass(frozen=True)
class Query:
    text: str
    checks: tuple[Check, ...] = ()
    numbered: bool = True

    def __call__(
        self, tables: Mapping[str, Table], notes: Counter[str], trial: bool = False
    ) -> Table:
        """A `trial` only sees that the query makes sense."""
        import duckdb

        with sql.sandbox().cursor() as connection:
            try:
                for name, table in tables.items():
                    numbers = {ROW: np.arange(rows(table))} if self.numbered else {}
                    connection.register(name, sql.for_duckdb(table) | numbers)
                statements = connection.extract_statements(self.text)
                if [statement.type for statement in statements] != [duckdb.StatementType.SELECT]:
                    raise invalid("the SQL must be a single SELECT", "remove the rest")
                relation = connection.sql(self.text)
                for check in () if trial else self.checks:
                    _run_check(connection.sql(check.query), check, notes)
                return sql.fetch(relation.limit(0) if trial else relation)
            except duckdb.Error as error:
                raise invalid(sql.first_line(error), f"in the query:\n{self.text}") from None


def _run_check(relation: Any, check: Check, notes: Counter[str]) -> None:
    if count := relation.count("*").fetchall()[0][0]:
        if check.remedy:
            example = ", ".join(map(format_value, relation.order("ALL").limit(1).fetchall()[0]))
            raise invalid(f"{check.what}: {count:,}, the first at ({example})", check.remedy)
        notes[check.what] += count


def compile_query(
    inputs: Mapping[str, Layout],
    target: Layout,
    name: str,
    rules: Rules,
    units: UnitSystem,
    problems: Problems,
) -> tuple[Query, Layout] | None:
    """The query, and what it gives: the target's fields, still in their sources' units and clock."""
    found = len(problems.errors)
    if rules.sql:
        query, result = Query(rules.sql.text, numbered=False), target
    else:
        compiler = _Compiler(join_inputs(inputs, rules, units), target, name, rules, units)
        for wanted in target.attributes:
            with problems.catching(compiler.rule(wanted).at):
                compiler.add(wanted)
        if len(problems.errors) > found:
            return None
        query, result = compiler.query(), compiler.layout()
    given = query(
        {key: sample_row(layout) for key, layout in inputs.items()}, Counter(), trial=True
    )
    if absent := [field for field in target.fields if field not in given]:
        raise invalid(f'the SQL gives no "{absent[0]}"', f"it gives: {', '.join(given)}")
    return query, result


def _level(key: Offer) -> str:
    text = f"{key.sql}::VARCHAR"
    return f"regexp_replace({text}, '\\.0$', '')" if key.attribute.datatype == "double" else text


class _Compiler:
    def __init__(
        self, joined: Joined, target: Layout, name: str, rules: Rules, units: UnitSystem
    ) -> None:
        self.joined, self.target, self.name = joined, target, name
        self.rules, self.units = rules, units
        self.cells: dict[str, Offer] = {}
        self.keys: list[str] = []
        self.pivoted: list[str] = []
        for rule in rules.field_rules:
            if rule.name not in target.fields:
                raise invalid(
                    f'{name} has no field "{rule.name}"',
                    f"it has: {', '.join(target.fields)}",
                    rule.at,
                )
        stamped = (target.time.field, *target.time.by) if target.time else ()
        self.grouped = {*stamped, *rules.group.by} if rules.group else set()
        if unknown := self.grouped - target.fields.keys():
            raise invalid(
                f'{name} has no field "{min(unknown)}" to group by', "name the target's fields"
            )

    def rule(self, wanted: Attribute) -> FieldRule:
        own = (rule for rule in self.rules.field_rules if rule.name == wanted.name)
        return next(own, FieldRule(at=self.rules.at, name=wanted.name))

    def add(self, wanted: Attribute) -> None:
        rule, pivot = self.rule(wanted), self.rules.pivot
        if sum(part is not None for part in (rule.source, rule.expression, rule.constant)) > 1:
            raise invalid(
                f'"{wanted.name}" has more than one of from, expression and constant', "keep one"
            )
        is_plain = rule.expression is None and rule.constant is None and not self._is_time(wanted)
        if pivot and is_plain and (rule.source or wanted.name) not in self.joined.offers:
            cell = self._pivoted(rule.source or wanted.name, rule)
        elif rule.aggregate == "count" and is_plain and rule.source is None:
            cell = Offer("count(*)", wanted)
        else:
            cell = self._value(wanted, rule)
            if rule.constant is None and (
                rule.aggregate or (self.rules.group and wanted.name not in self.grouped)
            ):
                cell = self._aggregated(cell, wanted, rule)
            elif rule.constant is None:
                self.keys.append(cell.sql)
        self.cells[wanted.name] = cell

    def _is_time(self, wanted: Attribute) -> bool:
        return bool(self.joined.time and self.target.time and wanted.name == self.target.time.field)

    def _value(self, wanted: Attribute, rule: FieldRule) -> Offer:
        own = wanted.model_copy(update={"unit": rule.unit or wanted.unit, "min": None, "max": None})
        if rule.unit and own.numeric:
            own = own.model_copy(update={"datatype": "double"})
        if rule.constant is not None:
            value = format_value(parse_value(rule.constant, own))
            return Offer(f"{sql.text(value)}::{sql.TYPES[own.datatype]}", own)
        if rule.expression is not None:
            return Offer(f"({rule.expression})", self._computed(own, rule))
        if self.joined.time and self._is_time(wanted) and rule.source is None:
            return self.joined.find(self.joined.time.field)
        if rule.source is None and wanted.name not in self.joined.offers:
            offered = {
                key: offers[0].attribute for key, offers in self.joined.offers.items() if "." in key
            }
            free = [key for key, field in offered.items() if field.name not in self.target.fields]
            raise unmatched(wanted, self.name, "the source", offered, free, self.units)
        return self.joined.find(rule.source or wanted.name)

    def _computed(self, own: Attribute, rule: FieldRule) -> Attribute:
        expression = rule.expression or ""
        words = set(re.findall(r"[\w.]+", expression.replace('"', "").lower()))
        offers = self.joined.offers
        used = {key: found[0].attribute for key, found in offers.items() if key.lower() in words}
        measured = ", ".join(
            f"{key} is in {field.unit}" for key, field in used.items() if field.unit
        )
        if own.unit and measured and rule.unit is None:
            raise invalid(
                f'"{expression}" does not say its unit, and {measured}',
                'add unit="..." to its <field>',
            )
        if rule.unit:
            self.units.check_expression(
                expression, {key: f.unit for key, f in used.items()}, rule.unit
            )
        return own.model_copy(update={"measurement_method": self._kind(own, rule, used)})

    def _kind(self, own: Attribute, rule: FieldRule, used: Mapping[str, Attribute]) -> str:
        """An instant in an expression may be a mere factor, such as a price."""
        kinds = {field.measurement_method for field in used.values()} - {"instant"}
        is_series = self.joined.time and self.target.time and own.numeric and used
        if (
            rule.measurement_method
            or not is_series
            or (kinds or {"instant"}) == {own.measurement_method}
        ):
            return rule.measurement_method or own.measurement_method
        # A product of rates is still a rate, which the target may want as an amount.
        if kinds == {"average"} and rule.unit and not self._same_dimension(rule.unit, own.name):
            return "average"
        raise invalid(
            f'"{rule.expression}" is made of {" and ".join(sorted(kinds)) or "instant"} fields, '
            f'and "{own.name}" is {own.measurement_method}',
            'say what the expression gives, with measurement_method="..." on its <field>',
        )

    def _same_dimension(self, unit: str, name: str) -> bool:
        try:
            return bool(self.units.conversion(unit, self.target.fields[name].unit or unit))
        except InputError:
            return False

    def _aggregated(
        self, cell: Offer, wanted: Attribute, rule: FieldRule, among: str = ""
    ) -> Offer:
        """SQL would pass over a missing value. Here it makes the result missing."""
        adds_up = cell.attribute.spatial == "total" or wanted.spatial == "total"
        how = rule.aggregate or ("sum" if adds_up else None)
        if how is None:
            remedy = f'add <field name="{wanted.name}" aggregate="sum"/> or another, or group by it'
            raise invalid(f'nothing says how to combine the rows of "{wanted.name}"', remedy)
        if not (self.rules.group or self.rules.pivot):
            raise invalid("aggregate is for a group", 'add <group by="..."/>')
        if how == "count":
            return Offer(f"count({cell.sql}){among}", wanted)
        if how == "sum" and self.units.has_offset(cell.attribute.unit):
            raise invalid(f"temperatures in {cell.attribute.unit} have no sum", "take their mean")
        value, known = f"{how.replace('mean', 'avg')}({cell.sql}){among}", cell.sql
        if rule.weight:
            if how != "mean":
                raise invalid("only a mean has a weight", 'set aggregate="mean"')
            weight = self.joined.find(rule.weight).sql
            known = f"{cell.sql} * {weight}"
            value = f"sum({known}){among} / sum({weight}){among}"
        kind = {"datatype": "double"} if cell.attribute.numeric and how in ("sum", "mean") else {}
        return Offer(
            f"CASE WHEN count({known}){among} = count(*){among} THEN {value} END",
            cell.attribute.model_copy(update=kind),
        )

    def _pivoted(self, level: str, rule: FieldRule) -> Offer:
        pivot = self.rules.pivot
        assert pivot is not None
        key, value = self.joined.find(pivot.key), self.joined.find(pivot.value)
        self.pivoted.append(sql.text(level))
        among = f" FILTER (WHERE {_level(key)} = {sql.text(level)})"
        if rule.aggregate:
            return self._aggregated(value, self.target.fields[rule.name], rule, among)
        twice = sql.text(
            f'several rows have {pivot.key} = {level} for one place: give "{rule.name}" an aggregate'
        )
        return Offer(
            f"CASE WHEN count(*){among} > 1 THEN error({twice}) ELSE max({value.sql}){among} END",
            value.attribute,
        )

    def query(self) -> Query:
        joined, checks = self.joined, list(self.joined.checks)
        conditions = " AND ".join(
            f"({one.text})" for one in self.rules.filters if one.input is None
        )
        source = f"FROM {joined.clause}" + f"\nWHERE {conditions}" * bool(conditions)
        if conditions:
            remedy = "say what to do with them, as in: x > 0 AND x IS NOT NULL"
            numbers = ", ".join(f"{row} + 1" for row in joined.order)
            undecided = f"SELECT {numbers} FROM {joined.clause} WHERE ({conditions}) IS NULL"
            checks.append(
                Check(undecided, "rows have missing values that the filter cannot decide", remedy)
            )
        if self.rules.pivot and self.pivoted:
            key, levels = _level(joined.find(self.rules.pivot.key)), ", ".join(self.pivoted)
            spare = f"SELECT * FROM (SELECT {key} AS level {source}) WHERE level NOT IN ({levels})"
            unseen = f"SELECT * FROM (SELECT unnest([{levels}]) EXCEPT SELECT {key} {source})"
            checks.append(
                Check(spare, f"rows have a {self.rules.pivot.key} that is no field of the target")
            )
            checks.append(
                Check(
                    unseen, f"fields are no {self.rules.pivot.key} of any row", "check their names"
                )
            )
        checks += self._membership()
        cells = ",\n  ".join(f"{cell.sql} AS {sql.name(name)}" for name, cell in self.cells.items())
        ending = f"\nORDER BY {', '.join(joined.order)}"
        if self.rules.group or self.rules.pivot:
            keys = ", ".join(self.keys)
            ending = f"\nGROUP BY {keys}\nORDER BY {keys}" if keys else "\nGROUP BY ()"
        return Query(
            f"SELECT\n  {cells}\n{source}{ending}",
            tuple(checks),
        )

    def _membership(self) -> list[Check]:
        """A sum over entities would dip wherever one of them has no row."""
        group, time = self.rules.group, self.joined.time
        merges = time and (self.rules.union or set(time.by) - self.grouped)
        if not (group and time and merges and self.target.time) or group.ragged:
            return []
        stamp = self.joined.find(time.field).sql
        query = (
            f"SELECT {stamp} FROM {self.joined.clause} GROUP BY {stamp} "
            "QUALIFY count(*) < max(count(*)) OVER ()"
        )
        remedy = 'if entities do come and go, add ragged="true" to <group>'
        return [Check(query, "times have fewer rows to group than others", remedy)]

    def layout(self) -> Layout:
        cleared = {"min": None, "max": None, "missing_value": None}
        fields = tuple(
            cell.attribute.model_copy(update={"name": n, **cleared})
            for n, cell in self.cells.items()
        )
        time, wanted = self.joined.time, self.target.time
        if wanted:
            stamps = self.rule(self.target.fields[wanted.field])
            is_sources = time and stamps.expression is None
            time = (
                time.model_copy(update={"field": wanted.field, "by": wanted.by})
                if time and is_sources
                else wanted
            )
        return Layout(at=self.rules.at, attributes=fields, time=time if wanted else None)
