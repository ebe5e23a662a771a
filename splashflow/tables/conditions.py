"""Conditions on a table's rows, written in SQL and evaluated by DuckDB.

The data goes in as arrays, and never into the text of a query.
"""

import functools
from typing import TYPE_CHECKING

import numpy as np

from splashflow.errors import invalid
from splashflow.spec.sadl import Layout
from splashflow.tables.series import check_series
from splashflow.tables.table import DTYPES, Table, rows

if TYPE_CHECKING:
    import duckdb


def check_table(table: Table, layout: Layout) -> None:
    """Refuse a table whose stamps or constraints are not as declared."""
    check_series(table, layout)
    for constraint in layout.constraints if rows(table) else ():
        # As in SQL, a row that a missing value leaves undecided passes.
        if (broken := ~_evaluate(table, constraint.text).filled(True)).any():
            row = int(broken.argmax())
            values = ", ".join(f"{n} = {c[row]}" for n, c in table.items() if n in constraint.text)
            raise invalid(
                f"{f'row {row + 1}' if rows(table) > 1 else 'this'} breaks the constraint "
                f'"{constraint.text}": {values}',
                "correct the values, or the constraint",
            )


def select_rows(table: Table, where: str) -> Table:
    if not rows(table):
        return table
    keep = _evaluate(table, where)
    if np.ma.is_masked(keep):
        remedy = "say what to do with them, as in: x > 0 AND x IS NOT NULL"
        raise invalid(f'where="{where}" cannot decide rows with missing values', remedy)
    return {name: column[keep.data] for name, column in table.items()}


def check_condition(condition: str, layout: Layout) -> None:
    """Before there is any data."""
    if layout.attributes:
        _evaluate(sample_row(layout), condition)


def sample_row(layout: Layout) -> Table:
    return {f.name: np.ones(1, dtype=int).astype(DTYPES[f.datatype]) for f in layout.attributes}


def for_duckdb(table: Table) -> Table:
    """It would take numpy's own strings for an enumeration."""
    return {name: c.astype(object) if c.dtype.kind == "U" else c for name, c in table.items()}


def _evaluate(table: Table, condition: str) -> "np.ma.MaskedArray[tuple[int], np.dtype[np.bool_]]":
    import duckdb

    connection = _connection()
    connection.register("rows", for_duckdb(table))
    try:
        chosen = connection.table("rows").select(duckdb.SQLExpression(condition).alias("chosen"))
        if [str(kind) for kind in chosen.types] != ["BOOLEAN"]:
            raise invalid(f'"{condition}" is not a condition', "compare, as in day > 10")
        return np.ma.asarray(chosen.fetchnumpy()["chosen"])
    except duckdb.Error as error:
        raise invalid(
            f'"{condition}" cannot be used: {str(error).splitlines()[0]}',
            f"write an SQL condition on {', '.join(table)}, with text in single quotes",
        ) from None


@functools.cache
def _connection() -> "duckdb.DuckDBPyConnection":
    import duckdb

    return duckdb.connect(config={"enable_external_access": False, "threads": 1})
