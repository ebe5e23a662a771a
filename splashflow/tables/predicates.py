"""Conditions on a table's rows, written in SQL and evaluated by DuckDB.

The data goes in as arrays, and never into the text of a query.
"""

import numpy as np

from splashflow.errors import invalid
from splashflow.spec.sadl import Layout
from splashflow.tables import sql
from splashflow.tables.columns import DTYPES
from splashflow.tables.series import check_series
from splashflow.tables.table import Table, rows


def check_table(table: Table, layout: Layout, *, whole: bool = False) -> None:
    """Refuse a table whose stamps or constraints are not as declared."""
    check_series(table, layout, whole=whole)
    check_constraints(table, layout)


def check_constraints(table: Table, layout: Layout) -> None:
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
        raise invalid(f'"{where}" cannot decide rows with missing values', remedy)
    return {name: column[keep.data] for name, column in table.items()}


def check_condition(condition: str, layout: Layout) -> None:
    """Before there is any data."""
    if layout.attributes:
        _evaluate(sample_row(layout), condition)


def sample_row(layout: Layout) -> Table:
    return {f.name: np.ones(1, dtype=int).astype(DTYPES[f.datatype]) for f in layout.attributes}


def _evaluate(table: Table, condition: str) -> "np.ma.MaskedArray[tuple[int], np.dtype[np.bool_]]":
    import duckdb

    connection = sql.sandbox()
    connection.register("rows", sql.for_duckdb(table))
    try:
        chosen = connection.table("rows").select(duckdb.SQLExpression(condition).alias("chosen"))
        if [str(kind) for kind in chosen.types] != ["BOOLEAN"]:
            raise invalid(f'"{condition}" is not a condition', "compare, as in day > 10")
        return np.ma.asarray(chosen.fetchnumpy()["chosen"])
    except duckdb.Error as error:
        raise invalid(
            f'"{condition}" cannot be used: {sql.first_line(error)}',
            f"write an SQL condition on {', '.join(table)}, with text in single quotes",
        ) from None
