"""Read and write large CSV files through DuckDB.

A file's size must never change its meaning. So DuckDB reads only a file that is plainly regular, in
every line and every cell. Any other is left to `formats.csv`, which is slower, and says what is wrong.
"""

import codecs
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from splashflow.errors import InputError
from splashflow.spec.sadl import Attribute, Layout
from splashflow.tables import blocks, grid, headers, missing, spellings, sql, totals
from splashflow.tables.formats import csv
from splashflow.tables.numbers import decimal_cells, detect_decimal, shows_decimal_point
from splashflow.tables.table import Table

LEAST_BYTES = 4 << 20
"""Below this, starting DuckDB takes longer than reading the file without it."""
_SAMPLE_BYTES = 1 << 18
_PIECE_BYTES = 1 << 22
_MICROSECONDS_IN_SECOND = 10**6
_MICROSECONDS_IN_DAY = 86400 * _MICROSECONDS_IN_SECOND

# What DuckDB's side knows of a description. Anything that is added later is left to `formats.csv`.
_KNOWN_OF_FORMAT = {"delimiter", "decimal", "encoding", "header", "may_be_empty"}
_KNOWN_OF_FIELD = {
    *("name", "datatype", "missing_value", "min", "max", "unit", "measurement_method"),
    *("alignment", "spatial", "cycle", "resets"),
}
# DuckDB would also take 21-03-04, 24:00 and "infinity", and would drop a time zone.
_DATE = r"[1-9]\d{3}-\d\d-\d\d([T ]([01]\d|2[0-3]):[0-5]\d(:[0-5]\d(\.\d{1,6})?)?)?"
_BLANKS = "".join(character for character in map(chr, range(0x3001)) if character.isspace())
"""All that Python strips from text."""


class _Dialect(NamedTuple):
    """How a CSV file is written, as far as its beginning shows."""

    delimiter: str
    header: grid.Row
    columns: dict[str, int]
    decimal: str
    is_settled: bool
    """Whether that mark is certain. If not, a late 1.500 may be a thousand and a half."""


def is_simple(layout: Layout) -> bool:
    """Return whether DuckDB reads and writes such a table just as `formats.csv` does."""
    form = layout.format
    if not layout.attributes or not form.meaning().keys() <= _KNOWN_OF_FORMAT:
        return False
    if (form.encoding or "utf-8").lower() != "utf-8":
        return False
    # DuckDB takes r and R for one name, and has a rowid of its own.
    if grid.differ_only_in_case([*layout.fields, "rowid"]):
        return False
    return all(
        field.meaning().keys() <= _KNOWN_OF_FIELD and field.datatype != "boolean"
        for field in layout.attributes
    )


def scan(path: Path, layout: Layout) -> str | None:
    """Return a query that gives the file's declared fields, and fails on any unusual cell.

    Return None if the layout or the file's lines show that `formats.csv` must read it.
    """
    if not is_simple(layout):
        return None
    dialect = _detect_dialect(path, layout)
    if dialect is None or not _has_regular_lines(path, dialect):
        return None
    header_line, names = dialect.header
    selected = []
    for field in layout.attributes:
        cell = f"c{dialect.columns[field.name]}"
        selected.append(f"{_parsing_sql(cell, field, dialect)} AS {sql.name(field.name)}")
    # Every cell comes as text, so that NA is missing in a number's column and a word in a word's.
    columns = {f"c{index}": "VARCHAR" for index in range(len(names))}
    options = (
        f"columns = {columns}, delim = {sql.text(dialect.delimiter)}, "
        f"skip = {header_line}, header = false, compression = none, "
        """auto_detect = false, quote = '"', escape = '"', hive_partitioning = false"""
    )
    # DuckDB takes the name for a glob, so its wildcards are escaped.
    file_name = sql.text(re.sub(r"[*?\[]", r"[\g<0>]", str(path.resolve())))
    source = f"read_csv({file_name}, {options})"
    return f"SELECT {', '.join(selected)} FROM {source} WHERE {_row_sql(dialect, layout)}"


def _detect_dialect(path: Path, layout: Layout) -> _Dialect | None:
    """Return the dialect of the file's beginning, or None if that is faulty or irregular."""
    with path.open("rb") as file:
        sample = file.read(_SAMPLE_BYTES).rpartition(b"\n")[0] + b"\n"
    try:
        text = sample.decode("utf-8-sig")
        if csv.read(sample, layout).notes:
            return None
        delimiter, header = csv.find_header(text, layout)
        header_line, names = header
        [columns] = headers.column_groups(header, layout)
        body = [row for line, row in csv.rows_of(text, delimiter) if line > header_line]
        if not body or any(len(row) != len(names) for row in body):
            return None
        numeric = [
            decimal_cells([row[columns[field.name]] for row in body], field)
            for field in layout.attributes
            if field.numeric
        ]
        decimal = layout.format.decimal or detect_decimal(numeric, delimiter)
    except (InputError, UnicodeError):
        return None
    # A row further on could still turn out to be the header, or show another delimiter.
    if headers.is_comment(names) or (not header_line and headers.is_comment(body[0])):
        return None
    is_evident = decimal == "," or delimiter != ";" or shows_decimal_point(numeric)
    return _Dialect(delimiter, header, columns, decimal, is_evident or bool(layout.format.decimal))


def _has_regular_lines(path: Path, dialect: _Dialect) -> bool:
    """Return whether each line is one row, which both readers split alike, and none is a total."""
    delimiter = re.escape(dialect.delimiter.encode())
    quoted = rb'(?<![^%b\n])"(?:[^"\r\n]|"")*+"(?![^%b\r\n])' % (delimiter, delimiter)
    well_quoted = re.compile(rb'(?:[^"]*+%b)*+[^"]*+' % quoted)
    if dialect.delimiter == " " or not dialect.delimiter.isascii():
        return False
    last_lines: list[str] = []
    for piece in _pieces(path):
        has_lone_return = b"\r" in piece and piece.count(b"\r") != piece.count(b"\r\n")
        if has_lone_return or b"\0" in piece:
            return False
        text = "" if piece.isascii() else piece.decode(errors="replace")
        if spellings.plain_form(text) != text:
            return False
        # In a single column, "" is a row and an empty line is none.
        if b'"' in piece and (len(dialect.header[1]) == 1 or not well_quoted.fullmatch(piece)):
            return False
        last_lines = [*last_lines, *_last_rows(piece, dialect.delimiter)][-totals.LAST_ROWS :]
    cells = re.split(f'[{re.escape(dialect.delimiter)}"\n]', "\n".join(last_lines))
    return not any(map(grid.TOTAL.fullmatch, cells))


def _pieces(path: Path) -> Iterator[bytes]:
    """Yield a file in pieces of whole lines, without its byte order mark."""
    with path.open("rb") as file:
        if file.read(len(codecs.BOM_UTF8)) != codecs.BOM_UTF8:
            file.seek(0)
        while piece := file.read(_PIECE_BYTES):
            yield piece + file.readline()


def _last_rows(piece: bytes, delimiter: str) -> list[str]:
    """Return as many of the last lines that are not blank as may be totals."""
    rows: list[str] = []
    end = len(piece)
    while end > 0 and len(rows) < totals.LAST_ROWS:
        start = piece.rfind(b"\n", 0, end) + 1
        line = piece[start:end].decode(errors="replace")
        if line.strip(f'{_BLANKS}{delimiter}"'):
            rows.insert(0, line)
        end = start - 1
    return rows


def _row_sql(dialect: _Dialect, layout: Layout) -> str:
    """Return SQL that leaves out a blank row, and fails on what may be a comment or a header."""
    header_line, names = dialect.header
    cells = [f"c{index}" for index in range(len(names))]
    unusual = "starts_with(ltrim(c0), '#')"
    if header_line and blocks.telling_field(layout) is None:
        index, name = next((index, name) for index, name in enumerate(names) if name)
        unusual += f" OR ltrim(c{index}) = {sql.text(name)}"
        usual = "false"
    else:
        usual = "c0 >= '0' AND c0 < '~'"
    has_text = f"trim(concat({', '.join(cells)}), {sql.text(_BLANKS)}) != ''"
    return f"CASE WHEN {usual} THEN true WHEN {unusual} THEN error('unusual') ELSE {has_text} END"


def _parsing_sql(cell: str, field: Attribute, dialect: _Dialect) -> str:
    """Return SQL that converts the text column `cell` to the field's values, or else fails."""
    stripped = f"trim({cell}, {sql.text(_BLANKS)})"
    if sql.TYPES[field.datatype] == "VARCHAR":
        is_bare = f"{cell} >= '!' AND {cell} < '~' AND {cell}[-1] BETWEEN '!' AND '~'"
        return f"CASE WHEN {is_bare} THEN {cell} ELSE coalesce({stripped}, '') END"
    codes = missing.codes(field)
    if field.numeric:
        value = _number_sql(cell, field, dialect)
        # A code such as -9.999 has a say in which decimal mark the file has.
        rivals = {".", ","} - {dialect.decimal if dialect.is_settled else ""}
        codes = tuple(c for c in codes if not (re.search(r"\d", c) and rivals & set(c)))
    else:
        is_date = f"regexp_full_match({cell}, {sql.text(_DATE)})"
        if codes:
            is_date += f" AND NOT {_is_among(cell, codes)}"
        value = f"CASE WHEN {is_date} THEN TRY_CAST({cell} AS TIMESTAMP) END"
    is_missing = f"{cell} IS NULL OR {_is_among(f'lower({stripped})', sorted(missing.MARKERS))}"
    if codes:
        is_missing += f" OR {_is_among(stripped, codes)}"
    return f"coalesce({value}, CASE WHEN {is_missing} THEN NULL ELSE error('unusual') END)"


def _is_among(expression: str, texts: Sequence[str]) -> str:
    return f"{expression} IN ({', '.join(map(sql.text, texts))})"


def _number_sql(cell: str, field: Attribute, dialect: _Dialect) -> str:
    """Return SQL that gives the number in the text column `cell`, or NULL if there is none."""
    text = f"replace({cell}, ',', '.')" if dialect.decimal == "," else cell
    number = f"TRY_CAST({text} AS DOUBLE)"
    if field.datatype == "integer":
        # DuckDB would round 2.5, and a double has only so many digits.
        acceptable = f"regexp_full_match({text}, ' *-?\\d{{1,15}}(\\.0{{0,2}})? *')"
    else:
        # DuckDB would read 1_000, +-1 and nan(1).
        acceptable = f"NOT contains({cell}, '_') AND NOT contains({cell}, '+-')"
        acceptable += f" AND NOT isnan({number})"
    if dialect.decimal == "," or not dialect.is_settled:
        acceptable += f" AND NOT contains({cell}, '.')"
    if dialect.decimal == ",":
        for code in missing.codes(field):
            acceptable += f" AND trim({cell}) != {sql.text(code)}"
    return f"CASE WHEN {acceptable} THEN {number} END"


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
            return sql.fetch(connection.sql(query))
    except duckdb.Error:
        return None


def write(connection: Any, table: str, layout: Layout, path: Path) -> None:
    """Copy one of DuckDB's tables to a CSV file."""
    cells = []
    for field in layout.attributes:
        cell = column = sql.name(field.name)
        if field.datatype == "datetime":
            cell = f"strftime({column}, '{_coarsest_date_format(connection, table, column)}')"
        elif field.datatype == "double" and layout.format.decimal == ",":
            cell = f"replace({column}::VARCHAR, '.', ',')"
        elif sql.TYPES[field.datatype] == "VARCHAR" and len(layout.attributes) > 1:
            cell = f"nullif({column}, '')"  # or it would be written as ""
        if field.missing_value and headers.is_typed(field):
            cell = f"coalesce({cell}::VARCHAR, {sql.text(missing.written_code(field))})"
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
