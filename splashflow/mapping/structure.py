"""Compile joins, filters, groups, pivots and expressions to one query for DuckDB.

The SQL and the checks written here become part of a `Query`, which is hashed into stream keys.
Changing one character of them, even a space or an alias, reruns stored results.
"""

import dataclasses
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from splashflow.errors import InputError, Location, Problems, invalid, located
from splashflow.mapping import corrections
from splashflow.mapping.angles import Circle, mean_direction_sql
from splashflow.mapping.computed_stamps import with_stated_tick
from splashflow.mapping.joining import ROW, Check, FromClause, SqlField, join_inputs
from splashflow.mapping.matching import unmatched_error
from splashflow.spec.rules import FieldRule, Rules
from splashflow.spec.sadl import Attribute, Layout, Time
from splashflow.tables import sql, sql_text
from splashflow.tables.cells import format_column, format_value, parse_column, parse_value
from splashflow.tables.predicates import sample_row
from splashflow.tables.table import Table, rows
from splashflow.tables.units import UnitSystem

# These phrases are hashed into stream keys: changing one reruns stored results.
_UNDECIDED = "rows have missing values that the filter cannot decide"
_UNDECIDED_REMEDY = "say what to do with them, as in: x > 0 AND x IS NOT NULL"
_UNUSED_LEVELS = "rows have a {key} that is no field of the target"
_ABSENT_LEVELS = "fields are no {key} of any row"
_ABSENT_LEVELS_REMEDY = "check their names"
_REPEATED_LEVEL = 'several rows have {key} = {level} for one place: give "{field}" an aggregate'
_RAGGED = "times have fewer rows to group than others"
_RAGGED_REMEDY = 'if entities do come and go, add ragged="true" to <group>'


@dataclass(frozen=True)
class Query:
    """A SELECT on a mapping's inputs, with its checks. Its repr is hashed into stream keys."""

    text: str
    checks: tuple[Check, ...] = ()
    numbered: bool = True
    """Whether each input gets the column ROW. It does not for SQL that the user wrote."""
    # The rest adapt the text just before it runs. They are not hashed, and not shown.
    rewrites: tuple[tuple[str, str], ...] = dataclasses.field(default=(), repr=False)
    """Pieces of the user's SQL, each with the piece in which a comparison with NaN is false."""
    aliases: tuple[tuple[str, str], ...] = dataclasses.field(default=(), repr=False)
    """Names that differ from another only in case, each with the name that DuckDB sees."""
    names: tuple[str, ...] = dataclasses.field(default=(), repr=False)
    """All the names of inputs and of fields."""

    def corrections(self) -> list[str]:
        """Return the corrections that may change what this query gives."""
        changed = [corrections.NOT_A_NUMBER] if self.rewrites else []
        if self._adapted(self.text) != replace(self, aliases=())._adapted(self.text):
            changed.append(corrections.CASE)
        return changed

    def _adapted(self, text: str) -> str:
        for written, rewritten in self.rewrites:
            text = text.replace(written, rewritten)
        return sql_text.with_aliases(text, dict(self.aliases), self.names)

    def __call__(
        self, tables: Mapping[str, Table], notes: Counter[str], dry_run: bool = False
    ) -> Table:
        """Run the checks and the query. A dry run skips the checks, and returns empty columns."""
        import duckdb

        aliases = dict(self.aliases)
        with sql.sandbox().cursor() as connection:
            try:
                for name, table in tables.items():
                    numbers = {ROW: np.arange(rows(table))} if self.numbered else {}
                    columns = {aliases.get(key, key): column for key, column in table.items()}
                    connection.register(aliases.get(name, name), sql.for_duckdb(columns) | numbers)
                statements = connection.extract_statements(self.text)
                if [statement.type for statement in statements] != [duckdb.StatementType.SELECT]:
                    raise invalid("the SQL must be a single SELECT", "remove the rest")
                relation = connection.sql(self._adapted(self.text))
                if dry_run:
                    sql.check_repeatable(self.text, [f for table in tables.values() for f in table])
                    relation = relation.limit(0)
                else:
                    for check in self.checks:
                        _run_check(connection.sql(self._adapted(check.query)), check, notes)
                spellings = {alias: name for name, alias in self.aliases}
                return {
                    spellings.get(key, key): column for key, column in sql.fetch(relation).items()
                }
            except duckdb.Error as error:
                raise invalid(sql.first_line(error), f"in the query:\n{self.text}") from None


def _run_check(relation: Any, check: Check, notes: Counter[str]) -> None:
    """Raise an error for the rows that a check selects, or count them if it has no remedy."""
    if count := relation.count("*").fetchall()[0][0]:
        if check.remedy:
            first_row = relation.order("ALL").limit(1).fetchall()[0]
            example = ", ".join(map(format_value, first_row))
            raise invalid(f"{check.what}: {count:,}, the first at ({example})", check.remedy)
        notes[check.what] += count


def compile_query(
    inputs: Mapping[str, Layout],
    target: Layout,
    target_name: str,
    rules: Rules,
    units: UnitSystem,
    problems: Problems,
) -> tuple[Query, Layout] | None:
    """Return the query and the layout of its result, or None after adding errors to `problems`.

    The result has the target's fields, still in their sources' units and on their clock.
    """
    errors_before = len(problems.errors)
    if rules.sql:
        query, result = Query(rules.sql.text, numbered=False), target
    else:
        compiler = _Compiler(join_inputs(inputs, rules, units), target, target_name, rules, units)
        for wanted in target.attributes:
            with problems.catching(compiler.rule(wanted).at):
                compiler.add(wanted)
        if len(problems.errors) > errors_before:
            return None
        query, result = compiler.query(), compiler.layout()
    query = _as_meant(query, inputs, target, rules)
    samples = {name: sample_row(layout) for name, layout in inputs.items()}
    columns = query(samples, Counter(), dry_run=True)
    if absent := [field for field in target.fields if field not in columns]:
        raise invalid(f'the SQL gives no "{absent[0]}"', f"it gives: {', '.join(columns)}")
    return query, result


def _as_meant(query: Query, inputs: Mapping[str, Layout], target: Layout, rules: Rules) -> Query:
    """Return the query with what adapts it to DuckDB: see `sql_text`."""
    if rules.sql:
        pieces = {query.text: sql_text.query_false_for_nan(query.text)}
    else:
        texts = [rule.text for rule in rules.filters if rule.input is None]
        texts += [rule.expression for rule in rules.field_rules if rule.expression]
        longest_first = sorted(texts, key=len, reverse=True)  # One may hold another.
        pieces = {
            f"({text})": f"({sql_text.condition_false_for_nan(text)})" for text in longest_first
        }
    groups = [list(layout.fields) for layout in (*inputs.values(), target)]
    if rules.unpivot:
        groups.append([rules.unpivot.key, rules.unpivot.value])
    return replace(
        query,
        rewrites=tuple((old, new) for old, new in pieces.items() if old != new),
        aliases=tuple(sql_text.aliases(*groups).items()),
        names=(*inputs, *(name for group in groups for name in group)),
    )


def _level_sql(key: SqlField) -> str:
    """Return SQL for a pivot's key as text, to compare with field names. 2020.0 becomes 2020."""
    text = f"{key.sql}::VARCHAR"
    return f"regexp_replace({text}, '\\.0$', '')" if key.attribute.datatype == "double" else text


class _Compiler:
    """Builds the SELECT over a FROM clause. Call `add` for each target field, then `query`."""

    def __init__(
        self, clause: FromClause, target: Layout, target_name: str, rules: Rules, units: UnitSystem
    ) -> None:
        self.clause = clause
        self.target = target
        self.target_name = target_name
        self.rules = rules
        self.units = units
        self.columns: dict[str, SqlField] = {}
        """What is selected for each target field."""
        self.group_keys: list[str] = []
        """The SQL of the columns that are neither aggregates nor constants."""
        self.pivot_levels: list[str] = []
        """The values of the pivot's key that become fields, as SQL literals."""
        self.grouped_fields: set[str] = set()
        """The target fields that <group> groups by, with the time and its keys."""
        for rule in rules.field_rules:
            if (rule.tick or rule.stamp) and not (target.time and target.time.field == rule.name):
                remedy = "move them to the rule for the target's time"
                raise invalid(f'"{rule.name}" has no tick or stamp', remedy, rule.at)
            if rule.name not in target.fields:
                raise invalid(
                    f'{target_name} has no field "{rule.name}"',
                    f"it has: {', '.join(target.fields)}",
                    rule.at,
                )
        if rules.group:
            self.grouped_fields.update(rules.group.by)
            if target.time:
                self.grouped_fields.update([target.time.field, *target.time.by])
        if unknown := self.grouped_fields - target.fields.keys():
            message = f'{target_name} has no field "{min(unknown)}" to group by'
            raise invalid(message, "name the target's fields")

    def rule(self, wanted: Attribute) -> FieldRule:
        """Return the rule for a target field, or an empty rule if it has none."""
        for rule in self.rules.field_rules:
            if rule.name == wanted.name:
                return rule
        return FieldRule(at=self.rules.at, name=wanted.name)

    def add(self, wanted: Attribute) -> None:
        """Add the column for one target field."""
        rule = self.rule(wanted)
        if sum(part is not None for part in (rule.source, rule.expression, rule.constant)) > 1:
            raise invalid(
                f'"{wanted.name}" has more than one of from, expression and constant', "keep one"
            )
        source_name = rule.source or wanted.name
        is_plain = rule.expression is None and rule.constant is None and not self._is_time(wanted)
        if self.rules.pivot and is_plain and source_name not in self.clause.fields:
            column = self._pivoted(source_name, rule)
        elif rule.aggregate == "count" and is_plain and rule.source is None:
            column = SqlField("count(*)", wanted)
        elif rule.constant is not None:
            column = self._value(wanted, rule)
        elif rule.aggregate or (self.rules.group and wanted.name not in self.grouped_fields):
            column = self._aggregated(self._value(wanted, rule), wanted, rule)
        else:
            column = self._value(wanted, rule)
            self.group_keys.append(column.sql)
        self.columns[wanted.name] = column

    def _is_time(self, wanted: Attribute) -> bool:
        return bool(self.clause.time and self.target.time and wanted.name == self.target.time.field)

    def _value(self, wanted: Attribute, rule: FieldRule) -> SqlField:
        """Return a field's value before any aggregate: a constant, an expression or an input's."""
        result = wanted.model_copy(
            update={"unit": rule.unit or wanted.unit, "min": None, "max": None}
        )
        if rule.unit and result.numeric:
            result = result.model_copy(update={"datatype": "double"})
        if rule.constant is not None:
            constant = format_value(parse_value(rule.constant, result))
            return SqlField(f"{sql.text(constant)}::{sql.TYPES[result.datatype]}", result)
        if rule.expression is not None:
            return SqlField(f"({rule.expression})", self._describe_expression(result, rule))
        if self.clause.time and self._is_time(wanted) and rule.source is None:
            return self.clause.find(self.clause.time.field)
        if rule.source is None and wanted.name not in self.clause.fields:
            offered = {
                name: fields[0].attribute
                for name, fields in self.clause.fields.items()
                if "." in name
            }
            unused = [
                name for name, field in offered.items() if field.name not in self.target.fields
            ]
            raise unmatched_error(
                wanted, self.target_name, "the source", offered, unused, self.units
            )
        value = self.clause.find(rule.source or wanted.name)
        unpivot = self.rules.unpivot
        is_unpivoted_key = unpivot is not None and value.attribute.name == unpivot.key
        if is_unpivoted_key and wanted.datatype != "string":
            return self._parsed_key(value, result)
        return value

    def _parsed_key(self, key: SqlField, result: Attribute) -> SqlField:
        """Return the key of an unpivot as numbers or dates, for fields with names such as 2001."""
        cases = []
        for name in self.clause.unpivoted:
            with located(Location(), f'"{result.name}" is made of the names of fields:'):
                value = parse_column([name], result)[0]
            literal = sql.text(format_column(value)[0])
            cases.append(f"WHEN {sql.text(name)} THEN {literal}::{sql.TYPES[result.datatype]}")
        return SqlField(f"CASE {key.sql} {' '.join(cases)} END", result)

    def _describe_expression(self, result: Attribute, rule: FieldRule) -> Attribute:
        """Check the unit of a rule's expression, and return `result` with what it measures."""
        expression = rule.expression or ""
        words = set(re.findall(r"[\w.]+", expression.replace('"', "")))
        # A word may spell a name in another case, unless it is the exact name of another field.
        loose_words = {word.lower() for word in words - self.clause.fields.keys()}
        used = {
            name: fields[0].attribute
            for name, fields in self.clause.fields.items()
            if name in words or name.lower() in loose_words
        }
        units = {name: field.unit for name, field in used.items()}
        units_text = ", ".join(f"{name} is in {unit}" for name, unit in units.items() if unit)
        if result.unit and units_text and rule.unit is None:
            raise invalid(
                f'"{expression}" does not say its unit, and {units_text}',
                'add unit="..." to its <field>',
            )
        if rule.unit:
            self.units.check_expression(expression, units, rule.unit)
        method = self._measurement_method(result, rule, used)
        return result.model_copy(update={"measurement_method": method})

    def _measurement_method(
        self, result: Attribute, rule: FieldRule, used: Mapping[str, Attribute]
    ) -> str:
        """Return what an expression measures: what its rule says, or what its fields imply."""
        if rule.measurement_method:
            return rule.measurement_method
        # An instant in an expression may be a mere factor, such as a price.
        kinds = {field.measurement_method for field in used.values()} - {"instant"}
        if not kinds:
            kinds = {"instant"}
        is_series = self.clause.time and self.target.time and result.numeric and used
        if not is_series or kinds == {result.measurement_method}:
            return result.measurement_method
        # A product of rates is still a rate, which the target may want as an amount.
        if kinds == {"average"} and rule.unit and not self._same_dimension(rule.unit, result.name):
            return "average"
        raise invalid(
            f'"{rule.expression}" is made of {" and ".join(sorted(kinds))} fields, '
            f'and "{result.name}" is {result.measurement_method}',
            'say what the expression gives, with measurement_method="..." on its <field>',
        )

    def _same_dimension(self, unit: str, name: str) -> bool:
        """Return whether `unit` converts to the unit of the target field `name`."""
        try:
            self.units.conversion(unit, self.target.fields[name].unit or unit)
        except InputError:
            return False
        return True

    def _aggregated(
        self, value: SqlField, wanted: Attribute, rule: FieldRule, row_filter: str = ""
    ) -> SqlField:
        """Return the aggregate of a value over each group. `row_filter` is an SQL FILTER clause.

        SQL would pass over a missing value. Here it makes the result missing.
        """
        adds_up = value.attribute.spatial == "total" or wanted.spatial == "total"
        aggregate = rule.aggregate or ("sum" if adds_up else None)
        if aggregate is None:
            remedy = f'add <field name="{wanted.name}" aggregate="sum"/> or another, or group by it'
            raise invalid(f'nothing says how to combine the rows of "{wanted.name}"', remedy)
        if not (self.rules.group or self.rules.pivot):
            raise invalid("aggregate is for a group", 'add <group by="..."/>')
        if aggregate == "count":
            return SqlField(f"count({value.sql}){row_filter}", wanted)
        if aggregate == "sum" and self.units.has_offset(value.attribute.unit):
            raise invalid(f"temperatures in {value.attribute.unit} have no sum", "take their mean")
        if rule.weight and aggregate != "mean":
            raise invalid("only a mean has a weight", 'set aggregate="mean"')
        weight = self.clause.find(rule.weight).sql if rule.weight else None

        def combined(part: str) -> str:
            if weight:
                return f"sum({part} * {weight}){row_filter} / sum({weight}){row_filter}"
            return f"{'avg' if aggregate == 'mean' else aggregate}({part}){row_filter}"

        term = f"{value.sql} * {weight}" if weight else value.sql
        circle = Circle.of(value.attribute)
        if circle is None and wanted.unit == value.attribute.unit:
            circle = Circle.of(wanted)
        if circle and aggregate != "mean":
            raise invalid(f'"{wanted.name}" goes round, so it has no {aggregate}', "take its mean")
        result = mean_direction_sql(value.sql, circle, combined) if circle else combined(value.sql)
        widens = value.attribute.numeric and aggregate in ("sum", "mean")
        return SqlField(
            f"CASE WHEN count({term}){row_filter} = count(*){row_filter} THEN {result} END",
            value.attribute.model_copy(update={"datatype": "double"} if widens else {}),
        )

    def _pivoted(self, level: str, rule: FieldRule) -> SqlField:
        """Return the column that takes the pivot's value from the rows whose key is `level`."""
        pivot = self.rules.pivot
        assert pivot is not None
        key, value = self.clause.find(pivot.key), self.clause.find(pivot.value)
        self.pivot_levels.append(sql.text(level))
        row_filter = f" FILTER (WHERE {_level_sql(key)} = {sql.text(level)})"
        if rule.aggregate:
            return self._aggregated(value, self.target.fields[rule.name], rule, row_filter)
        message = sql.text(_REPEATED_LEVEL.format(key=pivot.key, level=level, field=rule.name))
        return SqlField(
            f"CASE WHEN count(*){row_filter} > 1 THEN error({message}) "
            f"ELSE max({value.sql}){row_filter} END",
            value.attribute,
        )

    def query(self) -> Query:
        """Return the query for the fields that were added."""
        checks = list(self.clause.checks)
        from_where = f"FROM {self.clause.sql}"
        filters = [f"({rule.text})" for rule in self.rules.filters if rule.input is None]
        if filters:
            predicate = " AND ".join(filters)
            from_where += f"\nWHERE {predicate}"
            checks.append(self._filter_check(predicate))
        checks += self._pivot_checks(from_where)
        checks += self._group_checks()
        columns = ",\n  ".join(
            f"{column.sql} AS {sql.name(name)}" for name, column in self.columns.items()
        )
        return Query(f"SELECT\n  {columns}\n{from_where}\n{self._group_and_order()}", tuple(checks))

    def _group_and_order(self) -> str:
        if not (self.rules.group or self.rules.pivot):
            return f"ORDER BY {', '.join(self.clause.order)}"
        if not self.group_keys:
            return "GROUP BY ()"
        keys = ", ".join(self.group_keys)
        return f"GROUP BY {keys}\nORDER BY {keys}"

    def _filter_check(self, predicate: str) -> Check:
        """Return the check for rows whose predicate is NULL, which SQL would drop silently."""
        row_numbers = ", ".join(f"{row} + 1" for row in self.clause.order)
        query = f"SELECT {row_numbers} FROM {self.clause.sql} WHERE ({predicate}) IS NULL"
        return Check(query, _UNDECIDED, _UNDECIDED_REMEDY)

    def _pivot_checks(self, from_where: str) -> list[Check]:
        """Return the checks for levels that no field takes, and for fields that no row has."""
        pivot = self.rules.pivot
        if not (pivot and self.pivot_levels):
            return []
        key = _level_sql(self.clause.find(pivot.key))
        levels = ", ".join(self.pivot_levels)
        unused = f"SELECT * FROM (SELECT {key} AS level {from_where}) WHERE level NOT IN ({levels})"
        absent = f"SELECT * FROM (SELECT unnest([{levels}]) EXCEPT SELECT {key} {from_where})"
        return [
            Check(unused, _UNUSED_LEVELS.format(key=pivot.key)),
            Check(absent, _ABSENT_LEVELS.format(key=pivot.key), _ABSENT_LEVELS_REMEDY),
        ]

    def _group_checks(self) -> list[Check]:
        """Return the check that every entity has every time, if the group merges entities.

        A sum over entities would dip wherever one of them has no row.
        """
        group, time = self.rules.group, self.clause.time
        if not (group and time and self.target.time) or group.ragged:
            return []
        merges_entities = self.rules.union or set(time.by) - self.grouped_fields
        if not merges_entities:
            return []
        stamp = self.clause.find(time.field).sql
        query = (
            f"SELECT {stamp} FROM {self.clause.sql} GROUP BY {stamp} "
            "QUALIFY count(*) < max(count(*)) OVER ()"
        )
        return [Check(query, _RAGGED, _RAGGED_REMEDY)]

    def layout(self) -> Layout:
        """Return the layout of the query's result."""
        cleared = {"min": None, "max": None, "missing_value": None}
        fields = tuple(
            column.attribute.model_copy(update={"name": name, **cleared})
            for name, column in self.columns.items()
        )
        result = Layout(at=self.rules.at, attributes=fields, time=self._result_time())
        if result.time is None:
            return result
        rule = self.rule(self.target.fields[result.time.field])
        if (rule.tick or rule.stamp) and not self.computes_stamps():
            remedy = "remove them: the source's <time> says that already"
            raise invalid("tick and stamp are for stamps that the mapper computes", remedy, rule.at)
        return with_stated_tick(result, rule)

    def computes_stamps(self) -> bool:
        """Return whether the target's stamps are made here, and are not those of an input's clock."""
        wanted = self.target.time
        if wanted is None:
            return False
        rule = self.rule(self.target.fields[wanted.field])
        return self.clause.time is None or rule.expression is not None

    def _result_time(self) -> Time | None:
        """Return the inputs' clock under the target's names, or the target's for computed stamps."""
        given, wanted = self.clause.time, self.target.time
        if given is None or wanted is None or self.computes_stamps():
            return wanted
        return given.model_copy(update={"field": wanted.field, "by": wanted.by})
