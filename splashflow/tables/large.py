"""Large CSV files, through DuckDB. The dialect is detected just as for a small file."""

import re
from pathlib import Path
from typing import Any

from splashflow.errors import InputError
from splashflow.spec.sadl import Attribute, Layout
from splashflow.tables import grid, sql
from splashflow.tables.cells import ABSENT
from splashflow.tables.dates import ISO
from splashflow.tables.formats import csv
from splashflow.tables.numbers import detect_decimal
from splashflow.tables.table import Table

LEAST_BYTES = 4 << 20
"""Below this, starting DuckDB takes longer than reading the file without it."""
_SAMPLE_BYTES = 1 << 18


def is_simple(layout: Layout) -> bool:
    """Whether DuckDB reads and writes such a table just as we do."""
    form = layout.format
    options = form.after or form.until or form.skip or form.match or form.ignore
    special = (
        f.date_format or f.timezone or f.format or f.datatype == "boolean"
        for f in layout.attributes
    )
    utf8 = (form.encoding or "utf-8").lower() == "utf-8"
    return form.type == "csv" and bool(layout.attributes) and utf8 and not (options or any(special))


def scan(path: Path, layout: Layout) -> str | None:
    """A query that gives the declared fields, or fails on anything unusual.

    None if the file's beginning shows that it needs the careful reader.
    """
    if not is_simple(layout):
        return None
    with path.open("rb") as file:
        sample = file.read(_SAMPLE_BYTES).rpartition(b"\n")[0] + b"\n"
    try:
        text = sample.decode("utf-8-sig")
        csv.read(sample, layout)
        delimiter, header = csv.find_header(
            text, layout, lambda cells: grid.is_header(cells, layout)
        )
        body = [row for line, row in csv.rows_of(text, delimiter) if line > header[0]]
        cells = {name: [row[grid.place(name, header)] for row in body] for name in layout.fields}
        numeric = [cells[field.name] for field in layout.attributes if field.numeric]
        decimal = layout.format.decimal or detect_decimal(numeric, delimiter)
    except (InputError, UnicodeError):
        return None
    shapes = {
        _shape(c) for f in layout.attributes if f.datatype == "datetime" for c in cells[f.name] if c
    }
    if (
        not body
        or None in shapes
        or len(shapes) > 1
        or {len(row) for row in body} != {len(header[1])}
    ):
        return None
    shape, width = next(iter(shapes), None) or "%Y-%m-%d", len(header[1])
    cells_of = {field.name: f"c{grid.place(field.name, header)}" for field in layout.attributes}
    selected = (
        f"{_value(cells_of[f.name], f, decimal, shape)} AS {sql.name(f.name)}"
        for f in layout.attributes
    )
    # Every cell comes as text, so that NA is missing in a number's column and a word in a word's.
    columns = {f"c{index}": "VARCHAR" for index in range(width)}
    options = (
        f"columns = {columns}, delim = {sql.text(delimiter)}, skip = {header[0]}, header = false, "
        """auto_detect = false, quote = '"', escape = '"', hive_partitioning = false"""
    )
    file_name = sql.text(re.sub(r"[*?\[]", r"[\g<0>]", str(path.resolve())))
    filled = f"coalesce({', '.join(columns)}) IS NOT NULL"
    return f"SELECT {', '.join(selected)} FROM read_csv({file_name}, {options}) WHERE {filled}"


def _value(cell: str, field: Attribute, decimal: str, shape: str) -> str:
    if sql.TYPES[field.datatype] == "VARCHAR":
        padded = f"{cell} < '!' OR suffix({cell}, ' ') OR suffix({cell}, '\t')"
        return f"CASE WHEN {padded} THEN trim({cell}, ' \t') ELSE coalesce({cell}, '') END"
    # DuckDB would round 2.5 to an integer, so integers are read as doubles and checked afterwards.
    number = cell if decimal == "." else f"translate({cell}, ',.', '.?')"
    value = f"TRY_CAST({number} AS DOUBLE)" if field.numeric else f"try_strptime({cell}, '{shape}')"
    if field.numeric:
        exact = f" AND abs({value}) < {2**53}" * (field.datatype == "integer")
        value = f"CASE WHEN NOT contains({cell}, '_'){exact} THEN {value} END"
    marks = ", ".join(map(sql.text, [*sorted(ABSENT), (field.missing_value or "").lower()]))
    refusal = f"error({sql.text(f'in {field.name}, cannot read: ')} || {cell})"
    return f"coalesce({value}, CASE WHEN lower(trim({cell})) NOT IN ({marks}) THEN {refusal} END)"


def line_of(path: Path, cell: str) -> int | None:
    """Where a cell that could not be read first appears."""
    pattern = re.compile(rb'(^|[,;\t|"])' + re.escape(cell.encode()) + rb'([,;\t|"\r]|$)')
    with path.open("rb") as file:
        return next((number for number, line in enumerate(file, 1) if pattern.search(line)), None)


def _shape(cell: str) -> str | None:
    """The one spelling that is then demanded, lest DuckDB quietly drop a time zone."""
    if not re.fullmatch(ISO, cell):
        return None
    clock = {10: "", 16: "%H:%M", 19: "%H:%M:%S"}.get(len(cell), "%H:%M:%S.%f")
    return f"%Y-%m-%d{cell[10:11]}{clock}"


def read(path: Path, layout: Layout) -> Table | None:
    """None if the careful reader must do it, which can then say what is wrong and where."""
    if not path.is_file() or path.stat().st_size < LEAST_BYTES or not (found := scan(path, layout)):
        return None
    import duckdb

    try:
        with sql.connect() as connection:
            table = sql.fetch(connection.sql(found))
    except duckdb.Error:
        return None
    return None if ends_in_total(path) else table


def ends_in_total(path: Path) -> bool:
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - 4096, 0))
        last = file.read().decode(errors="replace").strip().rpartition("\n")[2]
    return any(map(grid.TOTAL.fullmatch, re.split(r'[,;\t|"]', last)))


def write(connection: Any, table: str, layout: Layout, path: Path) -> None:
    """Copy one of DuckDB's tables to a CSV file."""
    cells = []
    for field in layout.attributes:
        cell = column = sql.name(field.name)
        if field.datatype == "datetime":
            finer = [
                f"bool_or(epoch_us({column}) % {micro} != 0)" for micro in (86400 * 10**6, 10**6)
            ]
            timed, fine = connection.execute(f"SELECT {', '.join(finer)} FROM {table}").fetchall()[
                0
            ]
            cell = f"strftime({column}, '%Y-%m-%d{'T%H:%M:%S' * bool(timed)}{'.%f' * bool(fine)}')"
        elif field.datatype == "double" and layout.format.decimal == ",":
            cell = f"replace({column}::VARCHAR, '.', ',')"
        if field.missing_value:
            cell = f"coalesce({cell}::VARCHAR, {sql.text(field.missing_value)})"
        cells.append(f"{cell} AS {column}")
    delimiter = sql.text(csv.declared_delimiter(layout.format) or ",")
    options = f"FORMAT csv, DELIMITER {delimiter}, HEADER {layout.format.header is not False}, COMPRESSION none"
    connection.execute(
        f"COPY (SELECT {', '.join(cells)} FROM {table}) TO {sql.text(str(path))} ({options})"
    )
