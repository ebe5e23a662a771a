"""Move tables in and out of DuckDB, and quote names and text for SQL."""

import functools
import json
import re
from collections.abc import Collection
from typing import Any

import numpy as np

from splashflow.errors import invalid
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
# DuckDB's types, by what they are fetched as. Its widest integers do not fit in an int64.
_INTEGER_TYPES = ("tinyint", "smallint", "integer", "bigint", "utinyint", "usmallint", "uinteger")
_DOUBLE_TYPES = ("float", "double", "decimal", "ubigint", "hugeint")
_NAT_AS_INTEGER = np.iinfo(np.int64).min

_RANDOM_FUNCTIONS = {"random", "setseed", "uuid", "uuidv4", "uuidv7", "gen_random_uuid"}
_CLOCK_WORDS = {"current_date", "current_time", "current_timestamp", "localtime", "localtimestamp"}
"""These need no brackets, so they are parsed as the names of columns."""
_CLOCK_FUNCTIONS = {
    *_CLOCK_WORDS,
    "ago",
    "current_localtime",
    "current_localtimestamp",
    "get_current_time",
    "get_current_timestamp",
    "now",
    "today",
    "transaction_timestamp",
}
_ZONED = re.compile(
    r"to_timestamp\s*\(|timestamptz|(with|at) time zone|timezone\s*\(|strptime\s*\([^)]*%z", re.I
)


def connect(**config: Any) -> Any:
    """Open a DuckDB database in memory that installs no extensions and prints no progress.

    Its clock is UTC, whatever the machine's time zone and locale.
    """
    import duckdb

    connection = duckdb.connect(config={"autoinstall_known_extensions": False, **config})
    connection.execute("SET enable_progress_bar = false")
    connection.execute("SET GLOBAL TimeZone = 'UTC'; SET GLOBAL Calendar = 'gregorian'")
    return connection


@functools.cache
def sandbox() -> Any:
    """Return the shared connection for users' SQL.

    It can reach no file. It has one thread, so that it always adds numbers in the same order.
    """
    return connect(enable_external_access=False, threads=1)


def cursor() -> Any:
    """Return a connection for our own SQL, which does its work in the thread that uses it."""
    return _single_threaded().cursor()


@functools.cache
def _single_threaded() -> Any:
    return connect(threads=1)


def check_repeatable(query: str, fields: Collection[str]) -> None:
    """Refuse a SELECT that draws random numbers or reads the clock. `fields` are its inputs'."""
    bare_words = _CLOCK_WORDS - {field.lower() for field in fields}

    def check(node: dict[str, Any]) -> None:
        function = node.get("function_name", "").lower()
        column = ".".join(node.get("column_names", ())).lower()
        if function in _RANDOM_FUNCTIONS:
            raise invalid(
                f"{function}() is not drawn from the experiment's seed, so results would not repeat",
                "draw the numbers in a stochastic actor, and link its output",
            )
        if "sample_size" in node and node["seed"] < 0:
            raise invalid(
                "the sample has no seed, so results would not repeat",
                "give it one, as in USING SAMPLE 10% (bernoulli, 1)",
            )
        is_age_today = function == "age" and len(node["arguments"]) == 1
        if function in _CLOCK_FUNCTIONS or column in bare_words or is_age_today:
            raise invalid(
                f"{function or column} reads the clock, so results would not repeat",
                "write the date out, as in TIMESTAMP '2024-01-31'",
            )

    # A query that cannot be parsed gives a tree with only the error, which its caller reports.
    with sandbox().cursor() as connection:
        [(tree,)] = connection.execute(f"SELECT json_serialize_sql({text(query)})").fetchall()
    json.loads(tree, object_hook=check)


def uses_time_zone(query: str) -> bool:
    """Return whether some SQL makes times with a zone, whose hours depend on the connection's."""
    return bool(_ZONED.search(query))


def name(identifier: str) -> str:
    """Quote an identifier."""
    return '"{}"'.format(identifier.replace('"', '""'))


def text(value: str) -> str:
    """Quote a string literal."""
    return "'{}'".format(value.replace("'", "''"))


def for_duckdb(table: Table) -> Table:
    """Return the table with text as Python objects. DuckDB takes numpy's strings for an enum."""
    return {
        key: column.astype(object) if column.dtype.kind == "U" else column
        for key, column in table.items()
    }


def fetch(relation: Any) -> Table:
    """Run a DuckDB relation, and return its result as a table."""
    kinds = {key: kind.id for key, kind in zip(relation.columns, relation.types, strict=True)}
    casts = ", ".join(f"{_cast(name(key), kind)} AS {name(key)}" for key, kind in kinds.items())
    arrays = relation.project(casts).fetchnumpy()
    return {key: _column(array, kinds[key]) for key, array in arrays.items()}


def _is_dated(kind: str) -> bool:
    return kind == "date" or kind.startswith("timestamp")


def _cast(column: str, kind: str) -> str:
    """Return SQL that converts a column of DuckDB's type `kind` to one that a table can hold."""
    if _is_dated(kind):
        return f"epoch_us({column})"
    if kind in _INTEGER_TYPES:
        return f"{column}::BIGINT"
    if kind in _DOUBLE_TYPES:
        return f"{column}::DOUBLE"
    if kind == "boolean":
        return f"{column}::BOOLEAN"
    return f"{column}::VARCHAR"


def _column(fetched: Any, kind: str) -> Column:
    """Convert a fetched array to a column. NULL becomes NaT, empty text or NaN."""
    values: Any = np.ma.asarray(fetched)
    column: Column = np.asarray(values.data)
    if _is_dated(kind):
        column = values.filled(_NAT_AS_INTEGER).astype(DATETIME)
    elif column.dtype.kind == "O":
        column = values.filled("").astype(str)
    elif np.ma.is_masked(values):
        column = values.astype(float).filled(np.nan)
    return column


def first_line(error: Exception) -> str:
    """Return the part of a DuckDB error that is worth showing to a user."""
    return str(error).splitlines()[0].removeprefix("Invalid Input Error: ")
