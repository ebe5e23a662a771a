"""Read the observations, and pair each of their fields with an output of the workflow."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from splashflow.errors import Location, Problems, invalid, located, suggest
from splashflow.mapping.mapper import End
from splashflow.plan.graph import Graph
from splashflow.plan.runnable import as_table
from splashflow.plan.wiring import Endpoint
from splashflow.spec.actors import load_layout
from splashflow.spec.eml import Compare
from splashflow.spec.sadl import Actor, Attribute, Data, Datatype, Format, Layout, Port
from splashflow.stats.sampling import Floats
from splashflow.studies.calibrate.matching import Matcher, Wanted
from splashflow.tables import files
from splashflow.tables.series import check_stamps
from splashflow.tables.table import Table, conform, is_missing, rows

_DATATYPES: dict[str, Datatype] = {"U": "string", "M": "datetime", "b": "boolean"}


@dataclass(frozen=True)
class ObservedSeries:
    """The values that one field has, ordered by entity and then by time."""

    name: str
    """The field's name. If two datasets have such a field, it starts with the dataset's."""
    dataset: str
    field: Attribute
    table: Table
    """The rows that have a value, with all their fields."""
    entities: tuple[str, ...]
    """The fields that tell its entities apart."""
    axis: Attribute | None
    """The time, or else the number, by which the rows of an entity are ordered."""
    missing: int
    """How many rows have no value."""

    @property
    def values(self) -> Floats:
        return self.table[self.field.name].astype(float)

    @property
    def entity_names(self) -> list[str]:
        """Each row's entity, in words."""
        columns = [self.table[name].tolist() for name in self.entities]
        return [", ".join(map(str, row)) for row in zip(*columns, strict=True)] or (
            [""] * rows(self.table)
        )


@dataclass(frozen=True)
class Comparison:
    """Some observed series, and the way from a run's output to a prediction for each value."""

    source: Endpoint
    series: list[ObservedSeries]
    matcher: Matcher
    element: Compare


def plan_comparison(
    element: Compare, graph: Graph, sd_fields: Sequence[str], problems: Problems
) -> Comparison:
    """Read one dataset, and plan its comparison. `sd_fields` hold noise, and are not compared."""
    source = graph.wiring.source(element.against)
    assert source is not None
    given = as_table(source.layout) if isinstance(source.layout, Port) else source.layout
    if files.is_opaque(given) or given.data_type != "dataset":
        raise invalid(f"{source} is not a table", "declare its format and its attributes")
    name, layout, table = _read(element, graph, given, problems)
    if not rows(table):
        raise invalid(f"{name} has no rows", "give it some observations")
    check_stamps(table, layout)
    # What the caller says of fields is for whichever datasets have them.
    rules = tuple(r for r in element.field_rules if r.at.path or r.name in layout.fields)
    by = tuple(key for key in element.by if element.at.path or key in layout.fields)
    element = element.model_copy(update={"field_rules": rules, "by": by})
    entities, axis = _keys(element, layout, given, table)
    fields = _compared_fields(element, layout, given, [*entities, axis, *sd_fields])
    for field in layout.attributes:
        if field.name not in (*entities, axis, *sd_fields, *fields):
            message = f'"{field.name}" of {name} is not compared, since {source} has no such field'
            problems.warn(element.at, message, f"to compare it, {_renaming(element, field.name)}")
    if not fields:
        known = ", ".join(given.fields)
        message = f"{name} has no field to compare with {source}, which has: {known}"
        raise invalid(message, _renaming(element, "OBSERVED"))
    table = _sorted(table, entities, axis)
    series = [_series(name, layout, table, field, entities, axis) for field in fields]
    units = graph.wiring.units(element, source.actor)
    wanted = Wanted(End(name, layout), table, fields, entities, axis)
    matcher = Matcher(End(str(source), given), wanted, element, units, problems)
    return Comparison(source, series, matcher, element)


def _renaming(element: Compare, name: str) -> str:
    if element.at.path:
        return f'put <field name="{name}" from="OUTPUT"/> in a <compare>'
    return f"give --field {name}=OUTPUT"


def _read(
    element: Compare, graph: Graph, given: Layout, problems: Problems
) -> tuple[str, Layout, Table]:
    """Return the name, description and table of a data actor, a CSV file or a table in memory."""
    if element.table is not None:
        return element.observed, *_described_as(given, _columns(element.table))
    actor = graph.wiring.actors.get(element.observed)
    path = element.resolve(element.observed)
    if actor is None and path.suffix.lower() == ".csv":
        return path.stem, *_described_as(given, _plain_csv(path, given))
    if actor is None:
        actor = load_layout(path, problems)
        problems.raise_any()
    assert actor is not None
    return actor.name, actor, _table_of(actor, problems)


def _table_of(actor: Actor, problems: Problems) -> Table:
    data = actor.data
    if actor.actor_type != "data" or data is None or not data.location or files.is_opaque(actor):
        remedy = "give a data actor with <data><location>, and with its attributes"
        raise invalid(f'"{actor.name}" is not a table of observations', remedy, actor.at)
    files.check_format(actor, problems, reading=True)
    problems.raise_any()
    path = data.resolve(data.location)
    with located(data.at):
        parsed = files.read_table(path, actor)
    for note in parsed.notes:
        problems.warn(Location(path), note)
    return parsed.table


def _plain_csv(path: Path, given: Layout) -> Table:
    """Read a CSV file that has no description. An empty cell is a missing value."""
    form = Data(format=Format(type="csv"))
    columns = files.read_table(path, Layout(data=form)).table
    attributes = tuple(
        _attribute(name, given, column.dtype.kind) for name, column in columns.items()
    )
    return files.read_table(path, Layout(data=form, attributes=attributes)).table


def _columns(table: Any) -> Table:
    if not hasattr(table, "keys"):
        raise invalid(
            f"observed cannot be {table!r}", "give a file, a dict of columns or a DataFrame"
        )
    names = list(table.keys())
    return conform({name: np.asarray(table[name]) for name in names}, Layout())


def _attribute(name: str, given: Layout, kind: str) -> Attribute:
    """Describe an observed field as the output's field of that name is, but with no limits."""
    datatype = _DATATYPES.get(kind, "double")
    field = given.fields.get(name)
    if field is None:
        return Attribute.model_construct(name=name, datatype=datatype, missing_value="")
    shared = ("unit", "measurement_method", "calendar", "timezone", "cycle", "spatial")
    return Attribute.model_construct(
        name=name,
        datatype="double" if field.numeric else field.datatype,
        missing_value="" if field.numeric else None,
        **{part: getattr(field, part) for part in shared},
    )


def _described_as(given: Layout, table: Table) -> tuple[Layout, Table]:
    """Describe a table that has no SADL, as having the output's units and clock."""
    attributes = tuple(_attribute(name, given, column.dtype.kind) for name, column in table.items())
    time = given.time if given.time and given.time.field in table else None
    if time and not set(time.by) <= set(table):
        raise invalid(f"the observations need the fields {', '.join(time.by)}", "add them")
    layout = Layout(attributes=attributes, time=time)
    return layout, conform(table, layout)


def _keys(
    element: Compare, layout: Layout, given: Layout, table: Table
) -> tuple[tuple[str, ...], str | None]:
    """Return the fields that name a row's entity, and the one that orders an entity's rows."""
    for name in element.by:
        if name not in layout.fields:
            raise invalid(f'the observations have no field "{name}"', suggest(name, layout.fields))
    named = [part.field for part in (layout.space, layout.slices) if part]
    if layout.time:
        return tuple(dict.fromkeys([*layout.time.by, *named])), layout.time.field
    keys = [*named, *(layout.slices.by if layout.slices else ()), *element.by]
    of_output = (given.time.field, *given.time.by) if given.time else ()
    for field in layout.attributes:
        is_shared = not given.attributes or _source_name(element, field.name) in given.fields
        if field.name in of_output or (is_shared and not field.numeric):
            keys.append(field.name)
    keys = list(dict.fromkeys(keys))
    axis = next((key for key in reversed(keys) if table[key].dtype.kind in "fM"), None)
    if axis is None:
        axis = next((key for key in reversed(keys) if table[key].dtype.kind == "i"), None)
    return tuple(key for key in keys if key != axis), axis


def _source_name(element: Compare, name: str) -> str:
    return next((rule.source or name for rule in element.field_rules if rule.name == name), name)


def _compared_fields(
    element: Compare, layout: Layout, given: Layout, others: Sequence[str | None]
) -> list[str]:
    """Return the numeric fields that the output has, or that a rule makes."""
    for rule in element.field_rules:
        if rule.name not in layout.fields:
            message = f'the observations have no field "{rule.name}"'
            raise invalid(message, suggest(rule.name, layout.fields), rule.at)
    ruled = {rule.name for rule in element.field_rules}
    has_all = (
        not given.attributes or element.sql or element.pivot or element.unpivot or element.taml
    )
    return [
        field.name
        for field in layout.attributes
        if field.numeric
        and field.name not in others
        and (has_all or field.name in ruled or field.name in given.fields)
    ]


def _sorted(table: Table, entities: Sequence[str], axis: str | None) -> Table:
    keys = [*entities, *([axis] if axis else [])]
    for key in keys:
        if (absent := is_missing(table[key])).any():
            raise invalid(f'row {absent.argmax() + 1} has no "{key}"', "give it one, or remove it")
    if not keys:
        return table
    order = np.lexsort([table[key] for key in reversed(keys)])
    return {name: column[order] for name, column in table.items()}


def _series(
    dataset: str,
    layout: Layout,
    table: Table,
    name: str,
    entities: tuple[str, ...],
    axis: str | None,
) -> ObservedSeries:
    values = table[name].astype(float)
    if np.isinf(values).any():
        raise invalid(f'"{name}" of {dataset} has an infinite value', "leave it missing")
    known = ~np.isnan(values)
    if not known.any():
        raise invalid(f'"{name}" of {dataset} has no value in any row', "remove that attribute")
    along = layout.fields[axis] if axis else None
    if along and along.numeric and layout.time and not along.unit:
        along = along.model_copy(update={"unit": layout.time.unit})
    kept = {field: column[known] for field, column in table.items()}
    missing = int(np.sum(~known))
    return ObservedSeries(name, dataset, layout.fields[name], kept, entities, along, missing)
