"""Make arrays of a table. Its key fields become dimensions, and the other fields lie on their grid."""

from typing import Any, NamedTuple

import numpy as np

from splashflow.errors import invalid, located
from splashflow.spec.sadl import Attribute, Layout
from splashflow.tables.arrays import cf
from splashflow.tables.arrays.variables import Array, Selection
from splashflow.tables.columns import is_missing
from splashflow.tables.table import Table, rows

_ROW_DIMENSION = "row"


class NewVariable(NamedTuple):
    """An array to be written."""

    path: str
    dimensions: tuple[str, ...]
    values: Array
    attributes: dict[str, Any]

    @property
    def is_coordinate(self) -> bool:
        """Whether it holds the values of the dimension that it is named after."""
        return self.dimensions == (self.path.rpartition("/")[2],)


def check_writable(layout: Layout) -> None:
    """Refuse a path that picks a part of a variable, or an axis that is not a field."""
    names = [_variable_name(field, layout) for field in layout.attributes]
    for field in layout.attributes:
        path, subscript = Selection.of(field, layout)
        with located(field.at):
            if "@" in path or not set(subscript or ()) <= set(names):
                raise invalid(
                    f'"{field.path}" cannot be written',
                    'give a variable\'s name, with a field for each axis if you like, as in "flow[time, site]"',
                )


def _variable_name(field: Attribute, layout: Layout) -> str:
    return Selection.of(field, layout).name.rpartition("/")[2]


def _key_fields(layout: Layout) -> dict[str, str]:
    """Return the field behind each dimension: the axes that paths name, or else the declared keys."""
    names = {field.name: _variable_name(field, layout) for field in layout.attributes}
    fields = {variable: name for name, variable in names.items()}
    subscripts = [Selection.of(field, layout).subscript or () for field in layout.attributes]
    axes = [str(axis) for axes in sorted(subscripts, key=len, reverse=True) for axis in axes]
    if axes:
        return {axis: fields[axis] for axis in axes}
    keys = [layout.time.field, *layout.time.by] if layout.time else []
    if layout.space:
        keys.append(layout.space.field)
    keys += [field.name for field in layout.attributes if field.spatial == "key"]
    return {names[key]: key for key in keys}


def to_variables(table: Table, layout: Layout) -> list[NewVariable]:
    """Return a variable for each field. Parameters are scalars, and a table with no keys is vectors."""
    keys = _key_fields(layout)
    indices: dict[str, Array] = {}
    if layout.data_type == "dataset":
        indices = {dimension: _indices(table[name]) for dimension, name in keys.items()}
        indices = indices or {_ROW_DIMENSION: np.arange(rows(table))}
        _refuse_repeats(indices, table, keys)
    variables = []
    for field in layout.attributes:
        path, subscript = Selection.of(field, layout)
        dimensions = tuple(map(str, subscript or indices))
        if field.name in keys.values():
            dimensions = (_variable_name(field, layout),)
        values = _on_grid(table[field.name], {name: indices[name] for name in dimensions}, field)
        variables.append(NewVariable(path, dimensions, *cf.encode(values, field, layout)))
    return variables


def _indices(keys: Array) -> Array:
    """Return each row's index along a dimension. Numbers and dates are sorted, and text is not."""
    _, first_rows, indices = np.unique(keys, return_index=True, return_inverse=True)
    return first_rows.argsort().argsort()[indices] if keys.dtype.kind == "U" else indices


def _refuse_repeats(indices: dict[str, Array], table: Table, keys: dict[str, str]) -> None:
    cells = np.column_stack(list(indices.values()))
    _, first_rows, counts = np.unique(cells, axis=0, return_index=True, return_counts=True)
    if (counts > 1).any():
        row = first_rows[counts.argmax()]
        where = ", ".join(f"{name} = {table[name][row]}" for name in keys.values())
        raise invalid(
            f"several rows have {where}, and an array has one place for them",
            'name every key in the path of a field, as in path="flow[time, site]", or combine the rows',
        )


def _on_grid(column: Array, indices: dict[str, Array], field: Attribute) -> Array:
    """Return a column as an array with these dimensions. A cell with no row is a missing value."""
    if not indices:
        return column.reshape(())
    cells = tuple(indices.values())
    shape = tuple(int(index.max(initial=-1)) + 1 for index in cells)
    array, has_row = np.zeros(shape, column.dtype), np.zeros(shape, bool)
    array[cells], has_row[cells] = column, True
    both_missing = is_missing(array[cells]) & is_missing(column)
    if ((array[cells] != column) & ~both_missing).any():
        message = f'"{field.name}" has several values for one {" and ".join(indices)}'
        raise invalid(message, "name more axes in its path")
    if has_row.all():
        return array
    if not (field.numeric and field.missing_value):
        raise invalid(
            f'"{field.name}" has no row for some combinations of {" and ".join(indices)}',
            "give it a missing_value to fill them with, or name fewer axes in its path",
        )
    return np.where(has_row, array, np.nan)
