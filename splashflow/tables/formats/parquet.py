"""Parquet, through DuckDB."""

import contextlib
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
        header = (0, relation.columns)
        if not grid.is_header(relation.columns, layout):
            raise grid.no_header([header], layout)
        names = layout.fields or relation.columns
        columns = {name: relation.columns[grid.column_index(name, header)] for name in names}
        renames = (f"{sql.name(column)} AS {sql.name(name)}" for name, column in columns.items())
        return Parsed(sql.fetch(relation.project(", ".join(renames))))


def write(table: Table, layout: Layout) -> bytes:
    with _temporary_file() as (connection, path):
        connection.register(
            "data", sql.for_duckdb({name: table[name] for name in layout.fields or table})
        )
        connection.table("data").write_parquet(str(path))
        return path.read_bytes()
