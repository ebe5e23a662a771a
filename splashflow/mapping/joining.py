"""The FROM clause of a mapper's query: its inputs stacked, joined and unpivoted.

The SQL and the checks written here become part of a `Query`, which is hashed into stream keys.
Changing one character of them, even a space or an alias, reruns stored results.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from splashflow.errors import Location, invalid, located, suggest
from splashflow.spec.rules import Join, Rules, Union, Unpivot
from splashflow.spec.sadl import Attribute, Layout, Time
from splashflow.tables.sql import name as quoted
from splashflow.tables.sql import text
from splashflow.tables.units import SAME, UnitSystem

ROW = "__row"
"""The column that numbers each input's rows, so that the result can keep their order."""

# These phrases are hashed into stream keys: changing one reruns stored results.
_NO_MATCH = "rows have no match in {input}"
_UNUSED_ROWS = "rows of {input} match nothing"
_NO_MATCH_REMEDY = 'set unmatched="drop" or "keep" on its <join>'
_SEVERAL_MATCHES = "rows match several in {input}"
_SEVERAL_MATCHES_REMEDY = (
    'give <join input="{input}" on="..."> more keys, or many="true" if that is meant'
)


@dataclass(frozen=True)
class Check:
    """A query that finds rows which should not be there. Its repr is hashed into stream keys."""

    query: str
    what: str
    """What is wrong with those rows, in words for the user."""
    remedy: str = ""
    """With a remedy, such rows are an error. With none, they are only counted."""


@dataclass(frozen=True)
class SqlField:
    """An SQL expression, and the description of the field that it gives."""

    sql: str
    attribute: Attribute


@dataclass
class FromClause:
    """A FROM clause, built up one input at a time, with the fields that it makes available."""

    sql: str
    """The text after the word FROM."""
    time: Time | None
    """The time of the first input that is a series."""
    fields: dict[str, list[SqlField]] = field(default_factory=dict)
    """By input.field, and by the bare name, which several inputs may have."""
    order: list[str] = field(default_factory=list)
    """The columns that sort the rows into the order of the inputs."""
    checks: list[Check] = field(default_factory=list)
    unpivoted: list[str] = field(default_factory=list)
    """The names of the fields that have been turned into rows."""

    def add_field(self, source: str, attribute: Attribute, is_shared_key: bool = False) -> None:
        """Make a field of the input `source` available.

        A shared key equals an earlier input's field of the same name, which keeps the bare name.
        """
        added = _input_field(source, attribute)
        self.fields[f"{source}.{attribute.name}"] = [added]
        if not is_shared_key:
            self.fields.setdefault(attribute.name, []).append(added)

    def find(self, name: str) -> SqlField:
        """Return the field of this name, or raise an InputError if there is not exactly one."""
        matches = self.fields.get(name, [])
        if len(matches) > 1:
            qualified = [
                key for key, fields in self.fields.items() if key != name and fields[0] in matches
            ]
            raise invalid(f'several inputs have "{name}"', f"name one of: {', '.join(qualified)}")
        if not matches:
            raise invalid(f'no input has a field "{name}"', suggest(name, self.fields))
        return matches[0]


def join_inputs(inputs: Mapping[str, Layout], rules: Rules, units: UnitSystem) -> FromClause:
    """Build the FROM clause: the union or else the first input, then the joins, then the unpivot."""
    stacked: tuple[str, ...] = ()
    if rules.union:
        stacked = rules.union.inputs or tuple(inputs)
        for name in stacked:
            _check_input(name, inputs, rules.union.at)
    for join in rules.joins:
        _check_input(join.input, inputs, join.at)
    joins = {join.input: join for join in rules.joins}
    leading = [*stacked, *(name for name in inputs if name not in joins)]
    if not leading or len(joins) < len(rules.joins) or joins.keys() & set(stacked):
        raise invalid("an input is used twice", "leave the first input without a <join>")
    first = leading[0]

    if rules.union:
        with located(rules.union.at):
            clause = _union(rules.union, {name: inputs[name] for name in stacked}, units)
        clause.order.append(f"{quoted(first)}.__input")
    else:
        clause = FromClause(quoted(first), inputs[first].time)
        for attribute in inputs[first].attributes:
            clause.add_field(first, attribute)
    clause.order.append(f"{quoted(first)}.{ROW}")

    without_rule = [name for name in inputs if name not in joins]
    for name in [*joins, *without_rule]:
        if name != first and name not in stacked:
            join = joins.get(name) or Join(at=rules.at, input=name)
            with located(join.at):
                _add_join(clause, join, inputs[name], units)
    if rules.unpivot:
        with located(rules.unpivot.at):
            _add_unpivot(clause, rules.unpivot, units)
    return clause


def _check_input(name: str, inputs: Mapping[str, Layout], at: Location) -> None:
    if name not in inputs:
        raise invalid(f'there is no input "{name}"', suggest(name, inputs), at)


def _input_field(source: str, attribute: Attribute) -> SqlField:
    return SqlField(f"{quoted(source)}.{quoted(attribute.name)}", attribute)


def _in_unit_of(value: SqlField, reference: Attribute, units: UnitSystem) -> str:
    """Return SQL for a field in the unit of another, with which it is stacked or compared."""
    given = value.attribute
    if not _are_comparable(given, reference):
        raise invalid(
            f'{value.sql} is not of a kind with the "{reference.name}" that it is put with',
            "give both the same datatype and measurement_method, and a unit or none",
        )
    if not (given.unit and reference.unit):
        return value.sql
    is_amount = given.measurement_method in ("total", "cumulative")
    convert = units.conversion(given.unit, reference.unit, difference=is_amount)
    if convert == SAME:
        return value.sql
    return f"({value.sql} * {convert.scale!r}::DOUBLE + {convert.offset!r}::DOUBLE)"


def _are_comparable(left: Attribute, right: Attribute) -> bool:
    if left.measurement_method != right.measurement_method or bool(left.unit) != bool(right.unit):
        return False
    if left.numeric or right.numeric:
        return left.numeric and right.numeric
    return left.datatype == right.datatype and (left.timezone is None) == (right.timezone is None)


def _stacked_attribute(fields: Sequence[Attribute]) -> Attribute:
    """Describe a column that stacks these fields: as the first, but a double if numbers differ."""
    is_mixed = len({(field.datatype, field.unit) for field in fields}) > 1
    if is_mixed and fields[0].numeric:
        return fields[0].model_copy(update={"datatype": "double"})
    return fields[0]


def _union(union: Union, inputs: Mapping[str, Layout], units: UnitSystem) -> FromClause:
    """Stack the fields that all the inputs have, under the first input's name and in its units."""
    first, first_layout = next(iter(inputs.items()))
    common = [
        attribute
        for attribute in first_layout.attributes
        if all(attribute.name in layout.fields for layout in inputs.values())
    ]
    selects = []
    for index, (name, layout) in enumerate(inputs.items()):
        columns = []
        for attribute in common:
            value = _input_field(name, layout.fields[attribute.name])
            columns.append(f"{_in_unit_of(value, attribute, units)} AS {quoted(attribute.name)}")
        if union.label:
            columns.append(f"{text(name)} AS {quoted(union.label)}")
        selects.append(
            f"SELECT {', '.join(columns)}, {index} AS __input, {ROW} FROM {quoted(name)}"
        )
    clause = FromClause(f"({' UNION ALL '.join(selects)}) AS {quoted(first)}", first_layout.time)
    for attribute in common:
        namesakes = [layout.fields[attribute.name] for layout in inputs.values()]
        clause.add_field(first, _stacked_attribute(namesakes))
    if union.label:
        clause.add_field(first, Attribute(name=union.label, datatype="string"))
    return clause


def _add_join(clause: FromClause, join: Join, layout: Layout, units: UnitSystem) -> None:
    """Join one more input to the clause."""
    keys = _join_keys(clause, join, layout)
    key_columns, equalities = [], []
    for left_name, right_name in keys.items():
        if right_name not in layout.fields:
            remedy = suggest(right_name, layout.fields)
            raise invalid(f'{join.input} has no field "{right_name}"', remedy)
        left = clause.find(left_name)
        right = _input_field(join.input, layout.fields[right_name])
        equalities.append(f"{left.sql} = {_in_unit_of(right, left.attribute, units)}")
        key_columns.append((left.sql, right.sql))
    on = " AND ".join(equalities) or "true"
    clause.checks += _join_checks(clause, join, layout, on, key_columns)

    keyword = "LEFT JOIN" if join.unmatched == "keep" else "JOIN"
    clause.sql += f"\n{keyword} {quoted(join.input)} ON {on}"
    clause.time = clause.time or layout.time
    clause.order.append(f"{quoted(join.input)}.{ROW}")
    for attribute in layout.attributes:
        is_shared_key = keys.get(attribute.name) == attribute.name
        clause.add_field(join.input, attribute, is_shared_key)


def _join_keys(clause: FromClause, join: Join, layout: Layout) -> dict[str, str]:
    """Return the fields to join on, as a map from the clause's names to the new input's.

    Two series are also joined on time. If no keys are stated, they are joined on the `by` fields
    that they share.
    """
    keys = {}
    for key in join.on:
        left, _, right = key.partition("=")
        keys[left] = right or left
    if clause.time and layout.time:
        if not keys:
            keys = {key: key for key in layout.time.by if key in clause.time.by}
        keys[layout.time.field] = layout.time.field
    common = [name for name in layout.fields if name in clause.fields]
    if common and not (keys or join.many):
        raise invalid(
            f'nothing says how {join.input} is joined, though it too has "{common[0]}"',
            f'add <join input="{join.input}" on="{common[0]}"/>, or many="true" to pair all rows',
        )
    return keys


def _join_checks(
    clause: FromClause, join: Join, layout: Layout, on: str, key_columns: list[tuple[str, str]]
) -> list[Check]:
    """Return the checks for rows with no match or several, given the clause before the join."""
    table = quoted(join.input)
    left_keys = ", ".join(left for left, _ in key_columns) or "1"
    right_keys = ", ".join(right for _, right in key_columns) or "1"
    remedy = _NO_MATCH_REMEDY if join.unmatched == "error" else ""
    checks = [
        Check(
            f"SELECT {left_keys} FROM {clause.sql} ANTI JOIN {table} ON {on}",
            _NO_MATCH.format(input=join.input),
            remedy,
        ),
        Check(
            f"SELECT {right_keys} FROM {table} WHERE NOT EXISTS (SELECT 1 FROM {clause.sql} WHERE {on})",
            _UNUSED_ROWS.format(input=join.input),
            # An input that is no series is a look-up table, which may well have unused rows.
            remedy if layout.time else "",
        ),
    ]
    if not join.many:
        checks.append(
            Check(
                f"SELECT {left_keys} FROM {clause.sql} JOIN {table} ON {on} "
                f"GROUP BY {left_keys}, {', '.join(clause.order)} HAVING count(*) > 1",
                _SEVERAL_MATCHES.format(input=join.input),
                _SEVERAL_MATCHES_REMEDY.format(input=join.input),
            )
        )
    return checks


def _expand_ranges(names: Sequence[str], clause: FromClause) -> list[str]:
    """Replace each first..last among some names by the fields from one to the other."""
    declared = [name for name, fields in clause.fields.items() if fields[0].attribute.name == name]
    expanded = []
    for name in names:
        first, _, last = name.partition("..")
        if name not in declared and first in declared and last in declared:
            expanded += declared[declared.index(first) : declared.index(last) + 1]
        else:
            expanded.append(name)
    return expanded


def _add_unpivot(clause: FromClause, rule: Unpivot, units: UnitSystem) -> None:
    """Turn each row into one row for each of the rule's fields, in the unit of the first."""
    values = [clause.find(name) for name in _expand_ranges(rule.fields, clause)]
    clause.unpivoted = [value.attribute.name for value in values]
    if not values:
        raise invalid("<unpivot> names no fields", "list them")
    rows = []
    for index, value in enumerate(values):
        converted = _in_unit_of(value, values[0].attribute, units)
        rows.append(f"({index}, {text(value.attribute.name)}, {converted})")
    names = f"{ROW}, {quoted(rule.key)}, {quoted(rule.value)}"
    clause.sql += f"\nCROSS JOIN LATERAL (VALUES {', '.join(rows)}) AS unpivoted({names})"
    clause.order.append(f"unpivoted.{ROW}")
    clause.add_field("unpivoted", Attribute(name=rule.key, datatype="string"))
    attribute = _stacked_attribute([value.attribute for value in values])
    clause.add_field("unpivoted", attribute.model_copy(update={"name": rule.value}))
