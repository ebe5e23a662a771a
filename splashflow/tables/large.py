"""Read and write large CSV files through DuckDB.

The dialect is detected just as for a small file. Anything unusual is left to `formats.csv`, which
is slower but can say what is wrong and where.
"""

import re
from pathlib import Path
from typing import Any, NamedTuple

from splashflow.errors import InputError
from splashflow.spec.sadl import Attribute, Layout
from splashflow.tables import grid, sql
from splashflow.tables.cells import MISSING_MARKERS
from splashflow.tables.columns import EXACT_INTEGER_LIMIT
from splashflow.tables.dates import ISO
from splashflow.tables.formats import csv
from splashflow.tables.numbers import detect_decimal
from splashflow.tables.table import Table

LEAST_BYTES = 4 << 20
"""Below this, starting DuckDB takes longer than reading the file without it."""
_SAMPLE_BYTES = 1 << 18
_TAIL_BYTES = 4096
_MICROSECONDS_IN_SECOND = 10**6
_MICROSECONDS_IN_DAY = 86400 * _MICROSECONDS_IN_SECOND


class _Dialect(NamedTuple):
    """How a CSV file is written, as far as its beginning shows."""

    delimiter: str
    header: grid.Row
    decimal: str
    date_format: str


def is_simple(layout: Layout) -> bool:
    """Return whether DuckDB reads and writes such a table just as `formats.csv` does."""
    form = layout.format
    if form.type != "csv" or not layout.attributes:
        return False
    if form.after or form.until or form.skip or form.match or form.ignore:
        return False
    if (form.encoding or "utf-8").lower() != "utf-8":
        return False
    return not any(
        field.date_format or field.timezone or field.format or field.datatype == "boolean"
        for field in layout.attributes
    )


def scan(path: Path, layout: Layout) -> str | None:
    """Return a query that gives the file's declared fields, and fails on anything unusual.

    Return None if the layout or the file's beginning shows that `formats.csv` must read it.
    """
    if not is_simple(layout):
        return None
    dialect = _detect_dialect(path, layout)
    if dialect is None:
        return None
    header_line, names = dialect.header
    selected = []
    for field in layout.attributes:
        cell = f"c{grid.column_index(field.name, dialect.header)}"
        selected.append(f"{_parsing_sql(cell, field, dialect)} AS {sql.name(field.name)}")
    # Every cell comes as text, so that NA is missing in a number's column and a word in a word's.
    columns = {f"c{index}": "VARCHAR" for index in range(len(names))}
    options = (
        f"columns = {columns}, delim = {sql.text(dialect.delimiter)}, "
        f"skip = {header_line}, header = false, "
        """auto_detect = false, quote = '"', escape = '"', hive_partitioning = false"""
    )
    # DuckDB takes the name for a glob, so its wildcards are escaped.
    file_name = sql.text(re.sub(r"[*?\[]", r"[\g<0>]", str(path.resolve())))
    not_blank = f"coalesce({', '.join(columns)}) IS NOT NULL"
    return f"SELECT {', '.join(selected)} FROM read_csv({file_name}, {options}) WHERE {not_blank}"


def _detect_dialect(path: Path, layout: Layout) -> _Dialect | None:
    """Return the dialect of the file's beginning, or None if that is faulty or irregular."""
    with path.open("rb") as file:
        sample = file.read(_SAMPLE_BYTES).rpartition(b"\n")[0] + b"\n"
    try:
        text = sample.decode("utf-8-sig")
        csv.read(sample, layout)  # only to see that it can be read
        delimiter, header = csv.find_header(
            text, layout, lambda cells: grid.is_header(cells, layout)
        )
        header_line, names = header
        body = [row for line, row in csv.rows_of(text, delimiter) if line > header_line]
        cells = {
            name: [row[grid.column_index(name, header)] for row in body] for name in layout.fields
        }
        numeric = [cells[field.name] for field in layout.attributes if field.numeric]
        decimal = layout.format.decimal or detect_decimal(numeric, delimiter)
    except (InputError, UnicodeError):
        return None
    if not body or any(len(row) != len(names) for row in body):
        return None
    dates = [cells[field.name] for field in layout.attributes if field.datatype == "datetime"]
    date_formats = {_iso_format(cell) for column in dates for cell in column if cell}
    if None in date_formats or len(date_formats) > 1:
        return None
    return _Dialect(delimiter, header, decimal, next(iter(date_formats), None) or "%Y-%m-%d")


def _parsing_sql(cell: str, field: Attribute, dialect: _Dialect) -> str:
    """Return SQL that converts the text column `cell` to the field's values, or else fails."""
    if sql.TYPES[field.datatype] == "VARCHAR":
        # Text that sorts before "!" begins with a blank.
        padded = f"{cell} < '!' OR suffix({cell}, ' ') OR suffix({cell}, '\t')"
        return f"CASE WHEN {padded} THEN trim({cell}, ' \t') ELSE coalesce({cell}, '') END"
    if field.numeric:
        value = _number_sql(cell, field, dialect.decimal)
    else:
        value = f"try_strptime({cell}, '{dialect.date_format}')"
    markers = [*sorted(MISSING_MARKERS), (field.missing_value or "").lower()]
    not_missing = f"lower(trim({cell})) NOT IN ({', '.join(map(sql.text, markers))})"
    refusal = f"error({sql.text(f'in {field.name}, cannot read: ')} || {cell})"
    return f"coalesce({value}, CASE WHEN {not_missing} THEN {refusal} END)"


def _number_sql(cell: str, field: Attribute, decimal: str) -> str:
    """Return SQL that gives the number in the text column `cell`, or NULL if there is none."""
    # With a decimal comma, a point is turned into something that no number holds.
    text = cell if decimal == "." else f"translate({cell}, ',.', '.?')"
    # DuckDB would round 2.5 to an integer, so integers are read as doubles and checked afterwards.
    number = f"TRY_CAST({text} AS DOUBLE)"
    acceptable = f"NOT contains({cell}, '_')"  # DuckDB would read 1_000
    if field.datatype == "integer":
        acceptable += f" AND abs({number}) < {EXACT_INTEGER_LIMIT}"
    return f"CASE WHEN {acceptable} THEN {number} END"


def line_of(path: Path, cell: str) -> int | None:
    """Return the first line that holds a cell, for the error about a cell that cannot be read."""
    pattern = re.compile(rb'(^|[,;\t|"])' + re.escape(cell.encode()) + rb'([,;\t|"\r]|$)')
    with path.open("rb") as file:
        return next((number for number, line in enumerate(file, 1) if pattern.search(line)), None)


def _iso_format(cell: str) -> str | None:
    """Return the exact format of an ISO date, or None for any other text.

    Every date must then have that format, so that DuckDB cannot quietly drop a time zone.
    """
    if not re.fullmatch(ISO, cell):
        return None
    separator, time = cell[10:11], cell[11:]
    time_formats = {0: "", len("hh:mm"): "%H:%M", len("hh:mm:ss"): "%H:%M:%S"}
    return f"%Y-%m-%d{separator}{time_formats.get(len(time), '%H:%M:%S.%f')}"


def read(path: Path, layout: Layout) -> Table | None:
    """Read a large file with DuckDB. Return None if `formats.csv` must read it instead."""
    if not path.is_file() or path.stat().st_size < LEAST_BYTES:
        return None
    query = scan(path, layout)
    if query is None:
        return None
    import duckdb

    try:
        with sql.connect() as connection:
            table = sql.fetch(connection.sql(query))
    except duckdb.Error:
        return None
    return None if ends_in_total(path) else table


def ends_in_total(path: Path) -> bool:
    """Return whether the last line has a cell such as "Total", and so may be a row of sums."""
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - _TAIL_BYTES, 0))
        last = file.read().decode(errors="replace").strip().rpartition("\n")[2]
    return any(map(grid.TOTAL.fullmatch, re.split(r'[,;\t|"]', last)))


def write(connection: Any, table: str, layout: Layout, path: Path) -> None:
    """Copy one of DuckDB's tables to a CSV file."""
    cells = []
    for field in layout.attributes:
        cell = column = sql.name(field.name)
        if field.datatype == "datetime":
            cell = f"strftime({column}, '{_coarsest_date_format(connection, table, column)}')"
        elif field.datatype == "double" and layout.format.decimal == ",":
            cell = f"replace({column}::VARCHAR, '.', ',')"
        if field.missing_value:
            cell = f"coalesce({cell}::VARCHAR, {sql.text(field.missing_value)})"
        cells.append(f"{cell} AS {column}")
    delimiter = sql.text(csv.declared_delimiter(layout.format) or ",")
    has_header = layout.format.header is not False
    options = f"FORMAT csv, DELIMITER {delimiter}, HEADER {has_header}, COMPRESSION none"
    connection.execute(
        f"COPY (SELECT {', '.join(cells)} FROM {table}) TO {sql.text(str(path))} ({options})"
    )


def _coarsest_date_format(connection: Any, table: str, column: str) -> str:
    """Return the ISO format, to the day, second or microsecond, that loses nothing of a column."""
    query = (
        f"SELECT bool_or(epoch_us({column}) % {_MICROSECONDS_IN_DAY} != 0), "
        f"bool_or(epoch_us({column}) % {_MICROSECONDS_IN_SECOND} != 0) FROM {table}"
    )
    has_times, has_fractions = connection.execute(query).fetchall()[0]
    if has_fractions:
        return "%Y-%m-%dT%H:%M:%S.%f"
    return "%Y-%m-%dT%H:%M:%S" if has_times else "%Y-%m-%d"
