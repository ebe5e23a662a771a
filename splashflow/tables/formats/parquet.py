"""Parquet, through DuckDB. It takes r and R for one name, so columns go by their positions."""

import contextlib
import io
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from splashflow.errors import invalid
from splashflow.spec.sadl import Layout
from splashflow.tables import grid, sql
from splashflow.tables.table import Parsed, Table


def check(layout: Layout, reading: bool) -> None:
    """Accept any layout."""


@contextlib.contextmanager
def _temporary_file() -> Iterator[tuple[Any, Path]]:
    """Yield a connection and a temporary path, since DuckDB has Parquet only in files."""
    import duckdb

    with tempfile.TemporaryDirectory() as folder, sql.connect(threads=1) as connection:
        try:
            yield connection, Path(folder, "table.parquet")
        except (duckdb.Error, UnicodeError, RuntimeError) as error:
            reason = sql.first_line(error).replace(f"{folder}/", "")
            raise invalid(
                f"this is not Parquet that can be read: {reason}", "write it again"
            ) from None


def read(raw: bytes, layout: Layout) -> Parsed:
    with _temporary_file() as (connection, path):
        path.write_bytes(raw)
        relation = connection.read_parquet(str(path))
        header = (0, _column_names(connection, path))
        if not grid.is_header(header[1], layout):
            raise grid.no_header([header], layout)
        indices = grid.column_indices(list(layout.fields or map(str.strip, header[1])), header)
        picked = (f"{sql.name(relation.columns[index])} AS c{index}" for index in indices.values())
        table = sql.fetch(relation.project(", ".join(picked)))
        is_renamed = any(relation.columns[i] != header[1][i] for i in indices.values())
        return Parsed(dict(zip(indices, table.values(), strict=True)), corrected=is_renamed)


def _column_names(connection: Any, path: Path) -> list[str]:
    """Return the names as the file has them. Its schema lists a tree, parents before children."""
    query = "SELECT name, coalesce(num_children, 0) FROM parquet_schema(?)"
    _, *nodes = connection.execute(query, [str(path)]).fetchall()
    names, nested = [], 0
    for name, children in nodes:
        if nested:
            nested -= 1
        else:
            names.append(name)
        nested += children
    return names


def write(table: Table, layout: Layout) -> bytes:
    columns = {name: table[name] for name in layout.fields or table}
    if grid.differ_only_in_case(columns):
        return _write_with_arrow(columns)
    with _temporary_file() as (connection, path):
        connection.register("data", sql.for_duckdb(columns))
        connection.table("data").write_parquet(str(path))
        return path.read_bytes()


def _write_with_arrow(columns: Table) -> bytes:
    """Write a table of which DuckDB would rename a column."""
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        message = "fields whose names differ only in case need pyarrow to be written as Parquet"
        raise invalid(message, "run: pip install pyarrow") from None
    arrays = {name: pyarrow.array(column, from_pandas=True) for name, column in columns.items()}
    content = io.BytesIO()
    pyarrow.parquet.write_table(pyarrow.table(arrays), content)
    return content.getvalue()
