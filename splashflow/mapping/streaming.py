"""A large CSV file through a mapper, a few series at a time, in memory that does not grow with it.

DuckDB reads the file and sorts it by entity, spilling to disk. The same mapper that converts a small
table then gets it in chunks, cut between entities, and DuckDB writes what comes out.
"""

import tempfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from splashflow.errors import Location, invalid
from splashflow.mapping.mapper import Mapper
from splashflow.tables import large, sql
from splashflow.tables.table import Table, rows

CHUNK_ROWS = 250_000
_MOST_ENTITIES = 250_000
_MEMORY = "500MB"


def can_stream(mapper: Mapper, data: Path) -> bool:
    simple = large.is_simple(mapper.target) and mapper.regridding is None
    return simple and large.scan(data, mapper.source) is not None and not large.ends_in_total(data)


def stream(
    mapper: Mapper, data: Path, out: Path, notes: Counter[str], chunk_rows: int = CHUNK_ROWS
) -> int:
    """Returns the number of rows written."""
    import duckdb

    scan = large.scan(data, mapper.source)
    assert scan is not None
    columns = ", ".join(
        f"{sql.name(f.name)} {sql.TYPES[f.datatype]}" for f in mapper.target.attributes
    )
    with (
        tempfile.TemporaryDirectory(prefix=".splashflow-", dir=out.parent) as scratch,
        sql.connect(memory_limit=_MEMORY, temp_directory=scratch) as connection,
    ):
        try:
            connection.execute(f"CREATE TABLE converted ({columns})")
            count = 0
            for chunk in _chunks(connection, scan, mapper, chunk_rows):
                table = mapper(chunk, notes)
                _append(connection, table, mapper.target.time.by if mapper.target.time else ())
                count += rows(table)
            large.write(connection, "converted", mapper.target, out)
        except (duckdb.ConversionException, duckdb.InvalidInputException) as error:
            cell = sql.first_line(error).partition(", cannot read: ")[2]
            at = Location(data, large.line_of(data, cell) if cell else None)
            remedy = "correct it: a file this large must keep to the form of its first rows"
            raise invalid(sql.first_line(error), remedy, at) from None
        except duckdb.Error as error:
            raise OSError(0, sql.first_line(error)) from None
    return count


def _append(connection: Any, table: Table, keys: tuple[str, ...]) -> None:
    """A key is the same all through a series, so its text goes over once, and not for each row."""
    columns, cells, texts = dict(table), {name: sql.name(name) for name in table}, []
    for name in (name for name in keys if table[name].dtype.kind == "U"):
        starts = np.concatenate([[True], table[name][1:] != table[name][:-1]])
        texts.append(table[name][starts].tolist())
        columns[name], cells[name] = np.cumsum(starts), f"${len(texts)}[{cells[name]}]"
    connection.register("chunk", sql.for_duckdb(columns))
    connection.execute(
        f"INSERT INTO converted SELECT {', '.join(cells.values())} FROM chunk", texts
    )


def _chunks(connection: Any, query: str, mapper: Mapper, size: int) -> Iterator[Table]:
    """Each has whole series. Their keys travel as one number, and become text only in a chunk."""
    time = mapper.source.time if mapper.target.time else None
    keys = ", ".join(map(sql.name, time.by)) if time else ""
    connection.execute(f"CREATE TABLE given AS {query}")
    if time is None or not keys:
        total = connection.execute("SELECT count(*) FROM given").fetchall()[0][0]
        size = total if time else size
        for first in range(0, total, size):
            yield sql.fetch(
                connection.sql(
                    f"SELECT * FROM given WHERE rowid BETWEEN {first} AND {first + size - 1}"
                )
            )
        return
    connection.execute(
        f"CREATE TABLE entities AS SELECT {keys}, count(*) AS __rows FROM given GROUP BY ALL ORDER BY {keys}"
    )
    same = " AND ".join(
        f"given.{key} IS NOT DISTINCT FROM entities.{key}" for key in map(sql.name, time.by)
    )
    has_repeats = mapper.alignment and mapper.alignment.duplicates != "error"
    in_file_order = ", given.rowid" * bool(has_repeats or time.duplicates)
    connection.execute(
        f"CREATE TABLE sorted AS SELECT entities.rowid::INTEGER AS __entity, given.* EXCLUDE ({keys}) "
        f"FROM given JOIN entities ON {same} ORDER BY __entity, {sql.name(time.field)}{in_file_order}"
    )
    connection.execute("DROP TABLE given")
    first = row = 0
    while rows(
        entities := sql.fetch(
            connection.sql(
                f"FROM entities WHERE rowid BETWEEN {first} AND {first + _MOST_ENTITIES - 1}"
            )
        )
    ):
        counts = entities.pop("__rows")
        for part in np.split(
            np.arange(len(counts)), np.flatnonzero(np.diff((np.cumsum(counts) - 1) // size)) + 1
        ):
            last = row + int(counts[part].sum())
            chunk = sql.fetch(
                connection.sql(
                    f"SELECT * EXCLUDE (__entity) FROM sorted WHERE rowid BETWEEN {row} AND {last - 1}"
                )
            )
            yield chunk | {
                name: np.repeat(column[part], counts[part]) for name, column in entities.items()
            }
            row = last
        first += len(counts)
