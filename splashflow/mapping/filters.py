"""Row filters, which are SQL conditions that DuckDB evaluates."""

import functools
from typing import TYPE_CHECKING

import numpy as np

from splashflow.errors import invalid
from splashflow.tables.table import Table, rows

if TYPE_CHECKING:
    import duckdb


def select_rows(table: Table, where: str) -> Table:
    import duckdb

    if not rows(table):
        return table
    columns = {name: c.astype(object) if c.dtype.kind == "U" else c for name, c in table.items()}
    connection = _connection()
    connection.register("rows", columns)
    try:
        condition = duckdb.SQLExpression(where)
        chosen = connection.table("rows").select(condition.alias("chosen"))
        if str(chosen.types[0]) != "BOOLEAN":
            raise invalid(f'where="{where}" is not a condition', "compare, as in day > 10")
        keep = chosen.fetchnumpy()["chosen"]
    except duckdb.Error as error:
        raise invalid(
            f'where="{where}" cannot be used: {str(error).splitlines()[0]}',
            f"write an SQL condition on {', '.join(table)}, with text in single quotes",
        ) from None
    if np.ma.is_masked(keep):
        remedy = "say what to do with them, as in: x > 0 AND x IS NOT NULL"
        raise invalid(f'where="{where}" cannot decide rows with missing values', remedy)
    return {name: column[keep] for name, column in table.items()}


@functools.cache
def _connection() -> "duckdb.DuckDBPyConnection":
    import duckdb

    return duckdb.connect(config={"enable_external_access": False, "threads": 1})
