"""Parquet, through DuckDB."""

import contextlib
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from splashflow.errors import invalid
from splashflow.spec.sadl import Layout
from splashflow.tables import grid
from splashflow.tables.conditions import for_duckdb
from splashflow.tables.table import DATETIME, Parsed, Table

_WHOLE = ("tinyint", "smallint", "integer", "bigint", "utinyint", "usmallint", "uinteger")
_REAL = ("float", "double", "decimal", "ubigint", "hugeint")


def check(layout: Layout, reading: bool) -> None:
    """Any description will do."""


@contextlib.contextmanager
def _scratch() -> Iterator[tuple[Any, Path]]:
    import duckdb

    config: Any = {"threads": 1, "autoinstall_known_extensions": False}
    with tempfile.TemporaryDirectory() as folder, duckdb.connect(config=config) as connection:
        try:
            yield connection, Path(folder, "table.parquet")
        except (duckdb.Error, UnicodeError) as error:
            reason = str(error).splitlines()[0].replace(f"{folder}/", "")
            raise invalid(
                f"this is not Parquet that can be read: {reason}", "write it again"
            ) from None


def read(raw: bytes, layout: Layout) -> Parsed:
    table = {}
    with _scratch() as (connection, path):
        path.write_bytes(raw)
        relation = connection.read_parquet(str(path))
        kinds = dict(zip(relation.columns, relation.types, strict=True))
        if not grid.is_header(list(kinds), layout):
            raise grid.no_header([(0, list(kinds))], layout)
        for name in layout.fields or kinds:
            column = relation.columns[grid.place(name, (0, relation.columns))]
            table[name] = _column(relation, column, kinds[column].id)
    return Parsed(table)


def _column(relation: Any, name: str, kind: str) -> Any:
    quoted = '"{}"'.format(name.replace('"', '""'))
    dated = kind == "date" or kind.startswith("timestamp")
    cast = "BIGINT" if kind in _WHOLE else "DOUBLE" if kind in _REAL else "VARCHAR"
    expression = f"epoch_us({quoted})" if dated else f"{quoted}::{cast}"
    values: Any = np.ma.asarray(relation.project(f"{expression} AS value").fetchnumpy()["value"])
    if dated:
        return values.filled(np.iinfo(np.int64).min).astype(DATETIME)  # which is NaT
    if cast == "VARCHAR":
        texts = values.filled("").astype(str)
        return texts == "true" if kind == "boolean" and not np.ma.is_masked(values) else texts
    return values.astype(float).filled(np.nan) if np.ma.is_masked(values) else values.data


def write(table: Table, layout: Layout) -> bytes:
    with _scratch() as (connection, path):
        connection.register(
            "data", for_duckdb({name: table[name] for name in layout.fields or table})
        )
        connection.table("data").write_parquet(str(path))
        return path.read_bytes()
