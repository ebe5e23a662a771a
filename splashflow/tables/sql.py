"""Tables in and out of DuckDB."""

import functools
from typing import Any

import numpy as np

from splashflow.tables.columns import DATETIME, Column
from splashflow.tables.table import Table

TYPES = {
    "double": "DOUBLE",
    "integer": "BIGINT",
    "boolean": "BOOLEAN",
    "datetime": "TIMESTAMP",
    "string": "VARCHAR",
    "file": "VARCHAR",
}
_WHOLE = ("tinyint", "smallint", "integer", "bigint", "utinyint", "usmallint", "uinteger")
_REAL = ("float", "double", "decimal", "ubigint", "hugeint")


def connect(**config: Any) -> Any:
    import duckdb

    connection = duckdb.connect(config={"autoinstall_known_extensions": False, **config})
    connection.execute("SET enable_progress_bar = false")
    return connection


@functools.cache
def sandbox() -> Any:
    """For users' SQL: it reaches no file, and on one thread it adds numbers in one order."""
    return connect(enable_external_access=False, threads=1)


def name(identifier: str) -> str:
    return '"{}"'.format(identifier.replace('"', '""'))


def text(value: str) -> str:
    return "'{}'".format(value.replace("'", "''"))


def for_duckdb(table: Table) -> Table:
    """It would take numpy's own strings for an enumeration."""
    return {key: c.astype(object) if c.dtype.kind == "U" else c for key, c in table.items()}


def fetch(relation: Any) -> Table:
    kinds = {key: kind.id for key, kind in zip(relation.columns, relation.types, strict=True)}
    casts = ", ".join(f"{_cast(name(key), kind)} AS {name(key)}" for key, kind in kinds.items())
    return {key: _column(c, kinds[key]) for key, c in relation.project(casts).fetchnumpy().items()}


def _is_dated(kind: str) -> bool:
    return kind == "date" or kind.startswith("timestamp")


def _cast(column: str, kind: str) -> str:
    if _is_dated(kind):
        return f"epoch_us({column})"
    others = "BOOLEAN" if kind == "boolean" else "VARCHAR"
    return f"{column}::{'BIGINT' if kind in _WHOLE else 'DOUBLE' if kind in _REAL else others}"


def _column(fetched: Any, kind: str) -> Column:
    values: Any = np.ma.asarray(fetched)
    column: Column = np.asarray(values.data)
    if _is_dated(kind):
        column = values.filled(np.iinfo(np.int64).min).astype(DATETIME)  # which is NaT
    elif column.dtype.kind == "O":
        column = values.filled("").astype(str)
    elif np.ma.is_masked(values):
        column = values.astype(float).filled(np.nan)
    return column


def first_line(error: Exception) -> str:
    return str(error).splitlines()[0].removeprefix("Invalid Input Error: ")
