"""Write a large table to a CSV file, a piece at a time, through DuckDB."""

import functools
import tempfile
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from splashflow.spec.sadl import Attribute, Layout
from splashflow.tables import missing, sql
from splashflow.tables.formats import csv
from splashflow.tables.pieces import Coded, LargeTable, Piece, in_threads, row_count

_DATE_FORMATS = {"D": "%Y-%m-%d", "s": "%Y-%m-%dT%H:%M:%S", "us": "%Y-%m-%dT%H:%M:%S.%f"}
"""The ISO format to each of numpy's units of time, coarsest first."""


def write(table: LargeTable, layout: Layout, path: Path) -> int:
    """Write a table whose layout `large.is_simple`, and return its number of rows."""
    dates = [field.name for field in layout.attributes if field.datatype == "datetime"]
    formats = {name: _coarsest_date_format(table, name) for name in dates}
    render = functools.partial(_render, layout=layout, date_formats=formats)
    count = 0
    with path.open("wb") as file:
        file.write(csv.write({name: np.empty(0) for name in layout.fields}, layout))
        for rows, content in in_threads(render, table.pieces(layout.fields)):
            file.write(content)
            count += rows
    return count


def _coarsest_date_format(table: LargeTable, name: str) -> str:
    """Return the ISO format, to the day, second or microsecond, that loses nothing of a column."""
    units = list(_DATE_FORMATS)
    for piece in table.tables([name]):
        dates = piece[name][~np.isnat(piece[name])]
        while (dates.astype(f"datetime64[{units[0]}]") != dates).any():
            del units[0]
    return _DATE_FORMATS[units[0]]


def _render(piece: Piece, layout: Layout, date_formats: Mapping[str, str]) -> tuple[int, bytes]:
    """Return a piece's number of rows, and its lines."""
    import duckdb

    columns, cells, parameters = {}, [], []
    for index, field in enumerate(layout.attributes):
        column, cell = piece[field.name], f"c{index}"
        columns[cell] = column.codes if isinstance(column, Coded) else column
        if isinstance(column, Coded):
            # A list of the texts is much quicker to hand over than a Python object for each row.
            parameters.append(column.texts.tolist())
            cell = f"${len(parameters)}[{cell} + 1]"
        cells.append(_cell_sql(cell, field, layout, date_formats))
    delimiter = sql.text(csv.declared_delimiter(layout.format) or ",")
    options = f"FORMAT csv, DELIMITER {delimiter}, HEADER false, COMPRESSION none"
    with tempfile.TemporaryDirectory(prefix="splashflow-") as folder, sql.cursor() as connection:
        lines = Path(folder, "lines")
        connection.register("piece", columns)
        query = f"COPY (SELECT {', '.join(cells)} FROM piece) TO {sql.text(str(lines))} ({options})"
        try:
            connection.execute(query, parameters)
        except duckdb.Error as error:
            raise OSError(0, sql.first_line(error)) from None
        return row_count(piece), lines.read_bytes()


def _cell_sql(value: str, field: Attribute, layout: Layout, date_formats: Mapping[str, str]) -> str:
    cell = f"{value}::{sql.TYPES[field.datatype]}"
    if field.datatype == "datetime":
        cell = f"strftime({cell}, '{date_formats[field.name]}')"
    elif field.datatype == "double" and layout.format.decimal == ",":
        cell = f"replace({cell}::VARCHAR, '.', ',')"
    elif sql.TYPES[field.datatype] == "VARCHAR":
        cell = f"nullif({cell}, '')"  # or it would be written as ""
    if field.missing_value:
        return f"coalesce({cell}::VARCHAR, {sql.text(missing.written_code(field))})"
    # In a single column, a missing value is written as "", since an empty line is no row.
    return cell if len(layout.attributes) > 1 else f"coalesce({cell}::VARCHAR, '')"
