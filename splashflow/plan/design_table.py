"""Reads a user's table design, which has a row for each condition and a column for each factor."""

import contextlib
import re
from pathlib import Path

from splashflow.errors import InputError, Location, Problems, invalid, located
from splashflow.plan.parameters import Parameter, Parameters
from splashflow.spec import eml
from splashflow.spec.sadl import Attribute, Data, Format, Layout
from splashflow.tables import files, remedies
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
# The headings of columns for people to read, in the form that `loose_name` gives.
_REMARKS = re.compile(r"#.*|(remark|note|comment|description|label|scenario|name)s?")
_FORMAT_OPTIONS = {"decimal", "encoding", "sheet", "match", "ignore"}


def table_conditions(design: eml.Design, parameters: Parameters) -> list[eml.Condition]:
    """Return a condition for each row of the design's file."""
    if design.uri is None:
        raise invalid("a table design needs its file", 'add uri="..."')
    path = design.resolve(design.uri)
    with remedies.without_format("<design>", {*_FORMAT_OPTIONS, "remarks"}):
        meanings, table = _read(path, design, parameters)
    at = Location(path)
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


def _read(
    path: Path, design: eml.Design, parameters: Parameters
) -> tuple[dict[str, Parameter | str], Table]:
    """Return what each column sets, a parameter or a field of the condition, and the columns."""
    file_type = "xlsx" if path.suffix.lower() == ".xlsx" else "csv"
    form = Format(type=file_type, **design.model_dump(include=_FORMAT_OPTIONS))
    line, headings = _read_header(path, Data(format=form), parameters)
    with located(Location(path, line)):
        meanings = {
            name: meaning for name in headings if (meaning := _meaning(name, design, parameters))
        }
    # A row that has no remark may well end before that column.
    ends_in_remarks = headings[-1] not in meanings
    data = Data(format=form.model_copy(update={"short_rows": ends_in_remarks}))
    fields = tuple(_field(name, meaning) for name, meaning in meanings.items())
    table = files.read_table(path, Layout(data=data, attributes=fields)).table
    _check_filled(table, Location(path), texts_too=ends_in_remarks)
    return meanings, table


def _read_header(path: Path, data: Data, parameters: Parameters) -> tuple[int, list[str]]:
    """Return the line and the headings of the first row that names a parameter."""
    fields = tuple(Attribute(name=label) for label in parameters.labels.values())
    layout = Layout(data=data, attributes=fields)
    problems = Problems()
    files.check_format(layout, problems, reading=True)
    problems.raise_any()
    line, headings = files.header_of(
        path, layout, lambda row: any(_parameter_named(cell, parameters) for cell in row)
    )
    return line, [heading.strip() for heading in headings if heading.strip()]


def _meaning(heading: str, design: eml.Design, parameters: Parameters) -> Parameter | str | None:
    """Return what a column sets, or None if it holds remarks."""
    if heading in design.remarks:
        return None
    meaning = _parameter_named(heading, parameters) or _CONDITION_COLUMNS.get(heading.lower())
    if meaning or _REMARKS.fullmatch(loose_name(heading)):
        return meaning
    # Any other heading may be a misspelt factor, and `find` raises the error that suggests a name.
    try:
        return parameters.find(heading)
    except InputError as error:
        problem = error.problems[0]
        listed = f"'{heading}'" if " " in heading else heading
        remedy = f'{problem.remedy}\nif the column is no factor, add remarks="{listed}" to <design>'
        raise invalid(problem.message, remedy, problem.at) from None


def _check_filled(table: Table, at: Location, texts_too: bool) -> None:
    if not rows(table):
        raise invalid("this design has no rows", "give it one for each condition", at)
    for name, column in table.items():
        absent = column == "" if texts_too and column.dtype.kind == "U" else is_missing(column)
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
    return Attribute(
        name=name, **meaning.field.model_dump(include={"datatype", "date_format", "first_year"})
    )
