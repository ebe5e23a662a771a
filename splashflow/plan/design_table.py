"""Reads a user's table design, which has a row for each condition and a column for each factor."""

import contextlib
from pathlib import Path

from splashflow.errors import InputError, Location, Problems, invalid, located
from splashflow.plan.parameters import Parameter, Parameters
from splashflow.spec import eml
from splashflow.spec.sadl import Attribute, Data, Format, Layout
from splashflow.tables import files
from splashflow.tables.cells import format_column
from splashflow.tables.grid import loose_name
from splashflow.tables.table import Table, is_missing, rows

# The headings that are not factors, each with the field of `eml.Condition` that it sets.
_CONDITION_COLUMNS = {
    "no": "no",
    "condition": "no",
    "replication": "replication",
    "replications": "replication",
}


def table_conditions(design: eml.Design, parameters: Parameters) -> list[eml.Condition]:
    """Return a condition for each row of the design's file."""
    if design.uri is None:
        raise invalid("a table design needs its file", 'add uri="..."')
    path = design.resolve(design.uri)
    file_type = "xlsx" if path.suffix.lower() == ".xlsx" else "csv"
    options = design.model_dump(include={"decimal", "encoding", "sheet"})
    data = Data(format=Format(type=file_type, **options))
    meanings = _read_header(path, data, parameters)
    fields = tuple(_field(name, meaning) for name, meaning in meanings.items())
    table = files.read_table(path, Layout(data=data, attributes=fields)).table
    at = Location(path)
    _check_filled(table, at)
    conditions = []
    for row in zip(*map(format_column, table.values()), strict=True):
        cells = dict(zip(meanings.values(), row, strict=True))
        levels = []
        settings = {"replication": design.replications}
        for meaning, text in cells.items():
            if isinstance(meaning, Parameter):
                levels.append(eml.Level(at=at, name=parameters.labels[meaning], value=f'"{text}"'))
            else:
                settings[meaning] = int(text)
        conditions.append(eml.Condition(at=at, levels=tuple(levels), **settings))
    return conditions


def _read_header(path: Path, data: Data, parameters: Parameters) -> dict[str, Parameter | str]:
    """Return what each column sets: a parameter, or a field of the condition."""
    fields = tuple(Attribute(name=label) for label in parameters.labels.values())
    layout = Layout(data=data, attributes=fields)
    problems = Problems()
    files.check_format(layout, problems, reading=True)
    problems.raise_any()
    line, headings = files.header_of(
        path, layout, lambda row: any(_parameter_named(cell, parameters) for cell in row)
    )
    meanings: dict[str, Parameter | str] = {}
    with located(Location(path, line)):
        for name in filter(None, map(str.strip, headings)):
            meaning = _parameter_named(name, parameters) or _CONDITION_COLUMNS.get(name.lower())
            # For an unknown heading, `find` raises the error that suggests a name.
            meanings[name] = meaning or parameters.find(name)
    return meanings


def _check_filled(table: Table, at: Location) -> None:
    if not rows(table):
        raise invalid("this design has no rows", "give it one for each condition", at)
    for name, column in table.items():
        absent = is_missing(column)
        if absent.any():
            raise invalid(f'row {absent.argmax() + 1} has no "{name}"', "give it a value", at)


def _parameter_named(name: str, parameters: Parameters) -> Parameter | None:
    """Return the one parameter that a heading names, exactly or loosely, or else None."""
    with contextlib.suppress(InputError):
        return parameters.find(name.strip())
    alike = [p for p, label in parameters.labels.items() if loose_name(label) == loose_name(name)]
    return alike[0] if len(alike) == 1 else None


def _field(name: str, meaning: Parameter | str) -> Attribute:
    """Return the description by which a column is read."""
    if isinstance(meaning, str):
        return Attribute(name=name, datatype="integer", min=1)
    return Attribute(name=name, **meaning.field.model_dump(include={"datatype", "date_format"}))
