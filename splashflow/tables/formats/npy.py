"""NumPy's .npy files, and for reading also its .npz archives. Pickled objects are never loaded.

A plain array has no names, so its columns are the fields in order, unless paths pick from it.
"""

import contextlib
import io
from collections.abc import Iterator

import numpy as np
from numpy.lib import recfunctions

from splashflow.errors import invalid
from splashflow.spec.sadl import Layout
from splashflow.tables.arrays import cf, reading
from splashflow.tables.arrays.variables import (
    Variable,
    check_paths,
    using_library,
    with_members,
)
from splashflow.tables.columns import EXACT_INTEGER_LIMIT
from splashflow.tables.table import Parsed, Table, rows

PLAIN_ARRAY = ""
"""The name under which a file's only array is kept, if it has no named members."""


def check(layout: Layout, reading: bool) -> None:
    check_paths(layout)
    for field in layout.attributes:
        if field.path and not reading:
            message = f'"{field.path}" cannot be written'
            raise invalid(message, "remove it, and list the fields in the order of the columns")


def read(raw: bytes, layout: Layout) -> Parsed:
    with open_variables(raw) as variables:
        if PLAIN_ARRAY in variables:
            variables = _by_field(variables[PLAIN_ARRAY], layout)
        return Parsed(reading.to_table(variables, layout))


@contextlib.contextmanager
def open_variables(raw: bytes) -> Iterator[dict[str, Variable]]:
    """Yield a file's arrays by their names."""
    remedy = "write it with numpy.save, as an array of numbers and not of objects"
    with using_library("this is not a NumPy file that can be read", remedy):
        file = io.BytesIO(raw)
        content = np.load(file, allow_pickle=False)
        if isinstance(content, np.ndarray):
            if file.read(1):
                raise invalid("the file goes on after its first array", "save one array in it")
            content = {PLAIN_ARRAY: content}
        variables: dict[str, Variable] = {}
        for name, array in content.items():
            variables |= with_members(name, Variable.of(array))
        yield variables


def _by_field(array: Variable, layout: Layout) -> dict[str, Variable]:
    """Return what each field reads of a plain array: all of it if it has a path, or else a column."""
    if any(field.path for field in layout.attributes):
        return {field.name: array for field in layout.attributes if field.path}
    values, count = array.load(), len(layout.attributes)
    if values.ndim < 2:
        values = values.reshape(-1, 1) if count == 1 else values.reshape(1, -1)
    if values.shape[1:] != (count,):
        raise invalid(
            f"the array has the shape {array.shape}, which is not a column for each of {count} fields",
            'declare every column, or give each field a path such as "[:, 0]" or "[time, site]"',
        )
    return {name: Variable.of(values[:, index]) for index, name in enumerate(layout.fields)}


def write(table: Table, layout: Layout) -> bytes:
    """Write numbers as a plain array. With header="true" or other types, the columns have names."""
    columns = {name: _with_marker(table, name, layout) for name in layout.fields}
    array = np.empty(rows(table), [(name, column.dtype) for name, column in columns.items()])
    for name, column in columns.items():
        array[name] = column
    if all(field.numeric for field in layout.attributes) and not layout.format.header:
        array = recfunctions.structured_to_unstructured(array)
        for name, column in columns.items():
            is_widened = column.dtype.kind == "i" and array.dtype.kind == "f"
            if is_widened and (np.abs(column) > EXACT_INTEGER_LIMIT).any():
                message = f'"{name}" has integers that are too large for an array of doubles'
                raise invalid(message, 'set header="true" on <format>, to keep each type')
        if len(columns) == 1 or layout.data_type == "parameters":
            array = array.ravel()
    content = io.BytesIO()
    np.save(content, array, allow_pickle=False)
    return content.getvalue()


def _with_marker(table: Table, name: str, layout: Layout) -> np.ndarray:
    """Return a column with its field's missing_value in place of NaN, if that is a number."""
    column = table[name]
    if column.dtype.kind != "f":
        return column
    return np.where(np.isnan(column), cf.fill_value(layout.fields[name], np.nan), column)
