"""Check and select a table's rows with SQL predicates, which DuckDB evaluates.

The data goes in as arrays, and never into the text of a query.
"""

import functools
from typing import Any

import numpy as np

from splashflow.errors import invalid
from splashflow.spec.sadl import Layout
from splashflow.tables import sql, sql_text
from splashflow.tables.columns import DTYPES
from splashflow.tables.series import check_series
from splashflow.tables.table import Table, rows

_MOST_REMEMBERED_ROWS = 10_000


def check_table(table: Table, layout: Layout, *, complete: bool = False) -> None:
    """Refuse a table whose time stamps or constraints are not as declared.

    With `complete`, a series must also have no undeclared gaps or repeated stamps.
    """
    if layout.time is not None:
        _check_time_axis(table, layout, complete)
    if layout.constraints:
        check_constraints(table, layout)


def _check_time_axis(table: Table, layout: Layout, complete: bool) -> None:
    """Check a series, unless its stamps have passed already, as a model's usually have."""
    assert layout.time is not None
    if not 0 < rows(table) <= _MOST_REMEMBERED_ROWS:
        check_series(table, layout, complete=complete)
        return
    names = (layout.time.field, *layout.time.by)
    axis = tuple((name, table[name].dtype, table[name].tobytes()) for name in names)
    _check_time_axis_once(axis, layout, complete)


@functools.lru_cache(maxsize=64)
def _check_time_axis_once(
    axis: tuple[tuple[str, np.dtype[Any], bytes], ...], layout: Layout, complete: bool
) -> None:
    columns = {name: np.frombuffer(content, dtype) for name, dtype, content in axis}
    check_series(columns, layout, complete=complete)


def check_constraints(table: Table, layout: Layout) -> None:
    """Refuse the first row that breaks one of the layout's constraints."""
    if not rows(table):
        return
    for constraint in layout.constraints:
        # As in SQL, a row that a missing value leaves undecided passes.
        broken = ~_evaluate(table, constraint.text).filled(True)
        if broken.any():
            row = int(broken.argmax())
            subject = f"row {row + 1}" if rows(table) > 1 else "this"
            mentioned = [name for name in table if name in constraint.text]
            values = ", ".join(f"{name} = {table[name][row]}" for name in mentioned)
            raise invalid(
                f'{subject} breaks the constraint "{constraint.text}": {values}',
                "correct the values, or the constraint",
            )


def select_rows(table: Table, where: str) -> Table:
    """Return the rows that meet a predicate. Refuse if a missing value leaves one undecided."""
    if not rows(table):
        return table
    keep = _evaluate(table, where, sql_text.condition_false_for_nan(where))
    if np.ma.is_masked(keep):
        remedy = "say what to do with them, as in: x > 0 AND x IS NOT NULL"
        raise invalid(f'"{where}" cannot decide rows with missing values', remedy)
    return {name: column[keep.data] for name, column in table.items()}


def check_predicate(predicate: str, layout: Layout) -> None:
    """Refuse a predicate that cannot choose the layout's rows repeatably. It needs no data."""
    sql.check_repeatable(f"SELECT {predicate}", layout.fields)
    check_constraint(predicate, layout)


def check_constraint(predicate: str, layout: Layout) -> None:
    """Refuse a predicate that cannot be used on the layout's fields. It needs no data."""
    if layout.attributes:
        _evaluate(sample_row(layout), predicate)


def sample_row(layout: Layout) -> Table:
    """Return a one-row table of the declared types, on which SQL can be tried."""
    return {f.name: np.ones(1, dtype=int).astype(DTYPES[f.datatype]) for f in layout.attributes}


def _evaluate(
    table: Table, predicate: str, rewritten: str = ""
) -> "np.ma.MaskedArray[tuple[int], np.dtype[np.bool_]]":
    """Return the predicate's value for each row, masked where it is NULL.

    If it has been `rewritten`, that is what runs, while errors show what the user wrote.
    """
    import duckdb

    connection = sql.sandbox()
    renamed = sql_text.aliases(table)
    expression = sql_text.with_aliases(rewritten or predicate, renamed, table)
    columns = {renamed.get(name, name): column for name, column in table.items()}
    connection.register("rows", sql.for_duckdb(columns))
    try:
        chosen = connection.table("rows").select(duckdb.SQLExpression(expression).alias("chosen"))
        if [str(kind) for kind in chosen.types] != ["BOOLEAN"]:
            raise invalid(f'"{predicate}" is not a condition', "compare, as in day > 10")
        return np.ma.asarray(chosen.fetchnumpy()["chosen"])
    except duckdb.Error as error:
        raise invalid(
            f'"{predicate}" cannot be used: {sql.first_line(error)}',
            f"write an SQL condition on {', '.join(table)}, with text in single quotes",
        ) from None
