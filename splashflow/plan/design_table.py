"""A user's table of conditions: a row for each, and a column for each factor."""

import contextlib

from splashflow.errors import InputError, Location, Problems, invalid, located
from splashflow.plan.parameters import Parameter, Parameters
from splashflow.spec import eml
from splashflow.spec.sadl import Attribute, Data, Format, Layout
from splashflow.tables import files
from splashflow.tables.cells import format_column
from splashflow.tables.grid import loose_name
from splashflow.tables.table import is_missing, rows

_OWN_COLUMNS = {
    "no": "no",
    "condition": "no",
    "replication": "replication",
    "replications": "replication",
}


def table_conditions(design: eml.Design, parameters: Parameters) -> list[eml.Condition]:
    if design.uri is None:
        raise invalid("a table design needs its file", 'add uri="..."')
    path = design.resolve(design.uri)
    form = design.model_dump(include={"decimal", "encoding", "sheet"})
    data = Data(format=Format(type="xlsx" if path.suffix.lower() == ".xlsx" else "csv", **form))
    layout = Layout(
        data=data, attributes=tuple(Attribute(name=n) for n in parameters.labels.values())
    )
    problems = Problems()
    files.check_format(layout, problems, reading=True)
    problems.raise_any()
    line, cells = files.header_of(path, layout, lambda row: any(_known(c, parameters) for c in row))
    meanings: dict[str, Parameter | str] = {}
    with located(Location(path, line)):
        for name in filter(None, map(str.strip, cells)):
            own = _OWN_COLUMNS.get(name.lower())
            meanings[name] = _known(name, parameters) or own or parameters.find(name)
    fields = tuple(_field(name, meaning) for name, meaning in meanings.items())
    table = files.read_table(path, Layout(data=data, attributes=fields)).table
    at = Location(path)
    if not rows(table):
        raise invalid("this design has no rows", "give it one for each condition", at)
    for name, column in table.items():
        if (absent := is_missing(column)).any():
            raise invalid(f'row {absent.argmax() + 1} has no "{name}"', "give it a value", at)
    conditions = []
    for row in zip(*map(format_column, table.values()), strict=True):
        given = dict(zip(meanings.values(), row, strict=True))
        levels = tuple(
            eml.Level(at=at, name=parameters.labels[meaning], value=f'"{text}"')
            for meaning, text in given.items()
            if isinstance(meaning, Parameter)
        )
        own_parts = {part: int(text) for part, text in given.items() if isinstance(part, str)}
        parts = {"replication": design.replications, **own_parts}
        conditions.append(eml.Condition(at=at, levels=levels, **parts))
    return conditions


def _known(name: str, parameters: Parameters) -> Parameter | None:
    with contextlib.suppress(InputError):
        return parameters.find(name.strip())
    alike = [p for p, label in parameters.labels.items() if loose_name(label) == loose_name(name)]
    return alike[0] if len(alike) == 1 else None


def _field(name: str, meaning: Parameter | str) -> Attribute:
    if isinstance(meaning, str):
        return Attribute(name=name, datatype="integer", min=1)
    return Attribute(name=name, **meaning.field.model_dump(include={"datatype", "date_format"}))
