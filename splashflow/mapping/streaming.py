"""Convert a large CSV file a few series at a time, in memory that does not grow with the file.

DuckDB reads the file and sorts it by entity, spilling to disk. The same mapper that converts a small
table then gets it in chunks, cut between entities, and DuckDB writes what comes out.
"""

import tempfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from splashflow.mapping.mapper import Mapper
from splashflow.spec.sadl import Time
from splashflow.tables import large, sql
from splashflow.tables.table import Table, rows

CHUNK_ROWS = 250_000
_ENTITIES_PER_PAGE = 250_000
"""How many entities' keys are held in memory at a time."""
_DUCKDB_MEMORY = "500MB"


def can_stream(mapper: Mapper) -> bool:
    """Return whether the mapper can work on chunks, and DuckDB can write what it gives."""
    # With a time on one side only, the series are checked whole and the rows keep their order.
    has_time_on_one_side = (mapper.source.time is None) != (mapper.target.time is None)
    return large.is_simple(mapper.target) and mapper.regridding is None and not has_time_on_one_side


def convert_file(
    mapper: Mapper, data: Path, out: Path, notes: Counter[str], chunk_rows: int = CHUNK_ROWS
) -> int | None:
    """Convert the file `data` into the file `out`, and return the number of rows written.

    Return None, with nothing written, if the file is not so regular that DuckDB can read it.
    """
    import duckdb

    scan = large.scan(data, mapper.source)
    if scan is None:
        return None
    columns = ", ".join(
        f"{sql.name(f.name)} {sql.TYPES[f.datatype]}" for f in mapper.target.attributes
    )
    with (
        tempfile.TemporaryDirectory(prefix=".splashflow-", dir=out.parent) as scratch,
        sql.connect(memory_limit=_DUCKDB_MEMORY, temp_directory=scratch) as connection,
    ):
        try:
            connection.execute(f"CREATE TABLE given AS {scan}")
        except (duckdb.IOException, duckdb.OutOfMemoryException) as error:
            raise OSError(0, sql.first_line(error)) from None
        except duckdb.Error:
            return None
        try:
            connection.execute(f"CREATE TABLE converted ({columns})")
            keys = mapper.target.time.by if mapper.target.time else ()
            count = 0
            for chunk in _chunks(connection, mapper, chunk_rows):
                table = mapper(chunk, notes)
                _append(connection, table, keys)
                count += rows(table)
            large.write(connection, "converted", mapper.target, out)
        except duckdb.Error as error:
            raise OSError(0, sql.first_line(error)) from None
    return count


def _append(connection: Any, table: Table, keys: tuple[str, ...]) -> None:
    """Insert a converted chunk into the table `converted`.

    A key is the same all through a series. So its texts go to DuckDB once, as a list parameter,
    and each row carries only an index into that list.
    """
    columns = dict(table)
    expressions = {name: sql.name(name) for name in table}
    parameters = []
    for name in keys:
        if table[name].dtype.kind != "U":
            continue
        starts = np.concatenate([[True], table[name][1:] != table[name][:-1]])
        parameters.append(table[name][starts].tolist())
        columns[name] = np.cumsum(starts)  # DuckDB's lists count from 1.
        expressions[name] = f"${len(parameters)}[{sql.name(name)}]"
    connection.register("chunk", sql.for_duckdb(columns))
    connection.execute(
        f"INSERT INTO converted SELECT {', '.join(expressions.values())} FROM chunk", parameters
    )


def _chunks(connection: Any, mapper: Mapper, size: int) -> Iterator[Table]:
    """Yield the rows of the table `given` in chunks of about `size`, never splitting a series."""
    time = mapper.source.time
    if time and time.by:
        merges_duplicates = mapper.alignment and mapper.alignment.duplicates != "error"
        _sort_by_entity(connection, time, bool(merges_duplicates or time.duplicates))
        yield from _entity_chunks(connection, size)
        return
    row_count = connection.execute("SELECT count(*) FROM given").fetchall()[0][0]
    if time:  # The file is a single series.
        size = row_count
    for start in range(0, row_count, size):
        yield _fetch_rows(connection, "SELECT * FROM given", start, size)


def _sort_by_entity(connection: Any, time: Time, has_duplicates: bool) -> None:
    """Replace the table `given` by two tables, both in the order of the entities' keys.

    `entities` has each entity's keys and number of rows. `sorted` has the rows, with a number in
    place of the keys, so that the keys become text again only in a chunk.
    """
    key_names = [sql.name(key) for key in time.by]
    keys = ", ".join(key_names)
    connection.execute(
        f"CREATE TABLE entities AS SELECT {keys}, count(*) AS __rows FROM given GROUP BY ALL ORDER BY {keys}"
    )
    same_keys = " AND ".join(
        f"given.{key} IS NOT DISTINCT FROM entities.{key}" for key in key_names
    )
    order = f"__entity, {sql.name(time.field)}"
    if has_duplicates:  # "first" and "last" go by the order of the rows in the file.
        order += ", given.rowid"
    connection.execute(
        f"CREATE TABLE sorted AS SELECT entities.rowid::INTEGER AS __entity, given.* EXCLUDE ({keys}) "
        f"FROM given JOIN entities ON {same_keys} ORDER BY {order}"
    )
    connection.execute("DROP TABLE given")


def _entity_chunks(connection: Any, size: int) -> Iterator[Table]:
    """Yield the table `sorted` in chunks of whole entities, each with its keys put back."""
    next_entity = next_row = 0
    while True:
        entities = _fetch_rows(connection, "FROM entities", next_entity, _ENTITIES_PER_PAGE)
        if not rows(entities):
            return
        row_counts = entities.pop("__rows")
        # An entity goes into the chunk in which its last row falls.
        chunk_numbers = (np.cumsum(row_counts) - 1) // size
        cuts = np.flatnonzero(np.diff(chunk_numbers)) + 1
        for members in np.split(np.arange(len(row_counts)), cuts):
            counts = row_counts[members]
            length = int(counts.sum())
            chunk = _fetch_rows(
                connection, "SELECT * EXCLUDE (__entity) FROM sorted", next_row, length
            )
            yield chunk | {
                name: np.repeat(keys[members], counts) for name, keys in entities.items()
            }
            next_row += length
        next_entity += len(row_counts)


def _fetch_rows(connection: Any, select: str, start: int, count: int) -> Table:
    query = f"{select} WHERE rowid BETWEEN {start} AND {start + count - 1}"
    return sql.fetch(connection.sql(query))
