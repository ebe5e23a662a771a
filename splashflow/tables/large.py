"""Read a large CSV file in blocks of whole lines, through DuckDB or pyarrow.

A file's size must never change its meaning. So they read only a file that is plainly regular, in
every line and every cell. Any other is left to `formats.csv`, which is slower, and says what is wrong.
"""

import codecs
import re
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO, NamedTuple

from splashflow.errors import InputError
from splashflow.spec.sadl import Attribute, Layout
from splashflow.tables import blocks, grid, headers, large_arrow, missing, spellings, sql, totals
from splashflow.tables.formats import csv
from splashflow.tables.numbers import decimal_cells, detect_decimal, shows_decimal_point
from splashflow.tables.pieces import Piece, coded, in_threads, joined, row_count
from splashflow.tables.table import Table

LEAST_BYTES = 4 << 20
"""Below this, starting DuckDB takes longer than reading the file without it."""
_SAMPLE_BYTES = 1 << 18
_BLOCK_BYTES = 1 << 23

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


class Irregular(Exception):
    """A file must be read by `formats.csv`. Whatever has come of its pieces so far is void."""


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


def is_large(path: Path) -> bool:
    return path.is_file() and path.stat().st_size >= LEAST_BYTES


def read(path: Path, layout: Layout) -> Table | None:
    """Read a large file into memory. Return None if `formats.csv` must read it instead."""
    try:
        return joined(list(read_pieces(path, layout))) if is_large(path) else None
    except Irregular:
        return None


def read_pieces(path: Path, layout: Layout) -> Iterator[Piece]:
    """Yield the declared fields of a file, in one or more pieces. Raises `Irregular`, even at the end."""
    dialect = _detect_dialect(path, layout) if is_simple(layout) else None
    if dialect is None or dialect.delimiter == " " or not dialect.delimiter.isascii():
        raise Irregular
    header_line, names = dialect.header
    tries_arrow = dialect.decimal == "." and dialect.is_settled and large_arrow.suits(layout)

    def parse(block: bytes) -> tuple[Piece, list[str]]:
        _require_regular_lines(block, dialect)
        piece = None
        if tries_arrow:
            piece = large_arrow.parse(block, layout, dialect.delimiter, dialect.columns, len(names))
        return piece or _parse(head, block, layout, dialect), _last_rows(block, dialect.delimiter)

    last_lines: list[str] = []
    count = 0
    with path.open("rb") as file:
        if file.read(len(codecs.BOM_UTF8)) != codecs.BOM_UTF8:
            file.seek(0)
        head = b"".join(file.readline() for _ in range(header_line))
        _require_regular_lines(head, dialect)
        for piece, lines in in_threads(parse, _blocks(file)):
            last_lines = [*last_lines, *lines][-totals.LAST_ROWS :]
            count += row_count(piece)
            if row_count(piece):
                yield piece
    cells = re.split(f'[{re.escape(dialect.delimiter)}"\n]', "\n".join(last_lines))
    if not count or any(map(grid.TOTAL.fullmatch, cells)):
        raise Irregular


def _parse(head: bytes, block: bytes, layout: Layout, dialect: _Dialect) -> Piece:
    """Parse a block with DuckDB. `head` is the file's lines up to its header."""
    import duckdb

    if block.startswith(codecs.BOM_UTF8):
        raise Irregular
    with tempfile.NamedTemporaryFile(prefix="splashflow-") as file, sql.cursor() as connection:
        file.writelines([head, block])
        file.flush()
        try:
            table = sql.fetch(connection.sql(_query(Path(file.name), layout, dialect)))
        except duckdb.Error:
            raise Irregular from None
    return {name: coded(column) for name, column in table.items()}


def _query(path: Path, layout: Layout, dialect: _Dialect) -> str:
    """Return a query that gives a file's declared fields, and fails on any unusual cell."""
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


def _require_regular_lines(block: bytes, dialect: _Dialect) -> None:
    """Raise `Irregular` unless each line is one row, which all the readers split alike."""
    has_lone_return = b"\r" in block and block.count(b"\r") != block.count(b"\r\n")
    text = "" if block.isascii() else block.decode(errors="replace")
    if has_lone_return or b"\0" in block or spellings.plain_form(text) != text:
        raise Irregular
    if b'"' in block:
        delimiter = re.escape(dialect.delimiter.encode())
        quoted = rb'(?<![^%b\n])"(?:[^"\r\n]|"")*+"(?![^%b\r\n])' % (delimiter, delimiter)
        # In a single column, "" is a row and an empty line is none.
        if len(dialect.header[1]) == 1 or not re.fullmatch(
            rb'(?:[^"]*+%b)*+[^"]*+' % quoted, block
        ):
            raise Irregular


def _blocks(file: IO[bytes]) -> Iterator[bytes]:
    """Yield the rest of a file in blocks of whole lines."""
    while True:
        start = file.tell()
        file.seek(start + _BLOCK_BYTES)
        size = _BLOCK_BYTES + len(file.readline())
        file.seek(start)
        if not (block := file.read(size)):
            return
        yield block


def _last_rows(block: bytes, delimiter: str) -> list[str]:
    """Return as many of the last lines that are not blank as may be totals."""
    rows: list[str] = []
    end = len(block)
    while end > 0 and len(rows) < totals.LAST_ROWS:
        start = block.rfind(b"\n", 0, end) + 1
        line = block[start:end].decode(errors="replace")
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
