"""Lay a file's arrays out as a table, with a row for each combination of their dimensions."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from splashflow.errors import Location, invalid, located, suggest
from splashflow.spec.sadl import Attribute, Layout
from splashflow.tables.arrays import cf
from splashflow.tables.arrays.variables import Array, Selection, Variable
from splashflow.tables.table import Table

MOST_ROWS = 100_000_000
"""A compressed file can be small, and yet hold more values than memory does."""


class _Picked(NamedTuple):
    """A field's values, with the name of each of their axes."""

    values: Array
    dimensions: tuple[str | None, ...]


def to_table(variables: Mapping[str, Variable], layout: Layout) -> Table:
    """Return the declared fields. One that names a dimension with no variable counts it from 0."""
    picked, counters = {}, {}
    for field in layout.attributes:
        selection = Selection.of(field, layout)
        if selection.name in variables:
            with located(Location(), f'in the variable "{selection.name}":'):
                picked[field.name] = _pick(variables[selection.name], selection, field, layout)
        else:
            counters[field.name] = selection.name
    picked = _with_named_axes(picked)
    sizes = _sizes(picked)
    for name, path in counters.items():
        dimension = path.rpartition("/")[2]
        if dimension not in sizes:
            known = [name for name in variables if "@" not in name or "@" in path]
            raise invalid(f'there is no variable "{path}"', suggest(path, [*known, *sizes]))
        picked[name] = _Picked(np.arange(sizes[dimension]), (dimension,))
    _check_grid(picked, sizes)
    if 0 in sizes.values() and not layout.format.may_be_empty:
        remedy = 'set may_be_empty="true" if the table may have no rows'
        raise invalid("the variables hold no values", remedy)
    return {name: _as_column(picked[name], sizes) for name in layout.fields}


def _pick(variable: Variable, selection: Selection, field: Attribute, layout: Layout) -> _Picked:
    """Load the part of a variable that a path's subscript picks, and decode it."""
    subscript = selection.subscript or (":",) * len(variable.shape)
    if len(subscript) != len(variable.shape):
        raise invalid(
            f'it has {len(variable.shape)} dimensions, but the path "{field.path}" has {len(subscript)}',
            "give a number, a name or a colon for each",
        )
    if math.prod(variable.shape) > MOST_ROWS:
        message = f"it has {math.prod(variable.shape):,} values, which is too many to load"
        raise invalid(message, "cut the file down to the region and the period that you need")
    dimensions = []
    for item, dimension, size in zip(subscript, variable.dimensions, variable.shape, strict=True):
        if isinstance(item, int):
            if not -size <= item < size:
                message = f"it has no index {item} on an axis of length {size}"
                raise invalid(message, "count from 0, or from -1 at the end")
        elif item == ":":
            dimensions.append(dimension)
        elif dimension in (None, item):
            dimensions.append(item)
        else:
            message = f'its path names the axis "{item}", which the file calls "{dimension}"'
            raise invalid(message, "name the axes in the file's order, or write a colon for each")
    index = tuple(item if isinstance(item, int) else slice(None) for item in subscript)
    values = np.asarray(np.asarray(variable.load())[index])
    return _Picked(cf.decode(values, variable, field, layout), tuple(dimensions))


def _with_named_axes(picked: dict[str, _Picked]) -> dict[str, _Picked]:
    """Name the axes that the file and the paths leave unnamed.

    They are dim_0, dim_1 and so on. A vector lies along the axis that has its field's name, or else
    along the only axis of its length.
    """
    named, vectors = {}, {}
    for name, (values, dimensions) in picked.items():
        if dimensions == (None,):
            vectors[name] = values
        else:
            names = (dimension or f"dim_{axis}" for axis, dimension in enumerate(dimensions))
            named[name] = _Picked(values, tuple(names))
    sizes = _sizes(named)
    for name, values in vectors.items():
        fitting = [dimension for dimension, size in sizes.items() if size == len(values)]
        if name in sizes:
            fitting = [name]
        if len(fitting) > 1:
            raise invalid(
                f'"{name}" has {len(values)} values, so it could lie along {" or ".join(fitting)}',
                f'name its axis in its path, as in path="{name}[{fitting[0]}]"',
            )
        named[name] = _Picked(values, (fitting[0] if fitting else "dim_0",))
    return named


def _sizes(picked: Mapping[str, _Picked]) -> dict[str, int]:
    """Return each dimension's length, in the order of the field that has the most of them."""
    sizes: dict[str, int] = {}
    first_users: dict[str, str] = {}
    for name in sorted(picked, key=lambda name: -picked[name].values.ndim):
        values, dimensions = picked[name]
        if len(set(dimensions)) < len(dimensions):
            message = f'"{name}" has the same dimension twice'
            raise invalid(message, f'pick one index of it, as in path="{name}[:, 0]"')
        for dimension, size in zip(map(str, dimensions), values.shape, strict=True):
            other = first_users.setdefault(dimension, name)
            if sizes.setdefault(dimension, size) != size:
                raise invalid(
                    f'"{name}" has {size} values along {dimension}, and "{other}" has {sizes[dimension]}',
                    "describe them as separate tables, or correct their paths",
                )
    return sizes


def _check_grid(picked: Mapping[str, _Picked], sizes: Mapping[str, int]) -> None:
    """Refuse fields that lie on different grids, or a grid whose rows could not be told apart."""
    varying = [dimension for dimension, size in sizes.items() if size > 1]
    widest = max(picked, key=lambda name: len(set(varying) & set(picked[name].dimensions)))
    for dimension in varying:
        users = [name for name, field in picked.items() if dimension in field.dimensions]
        if widest not in users:
            raise invalid(
                f'"{users[0]}" varies along {dimension} and "{widest}" does not, so they are not one table',
                "describe them as separate tables",
            )
        if len(varying) > 1 and all(picked[name].values.ndim > 1 for name in users):
            raise invalid(
                f'"{widest}" varies along {dimension}, which is not among the fields',
                f'add <attribute name="{dimension}"/>, or pick one index of it with a path such as "{widest}[:, 0]"',
            )


def _as_column(picked: _Picked, sizes: Mapping[str, int]) -> Array:
    """Repeat a field's values along the dimensions that it lacks, and flatten them."""
    values, dimensions = picked
    order = [dimensions.index(dimension) for dimension in sizes if dimension in dimensions]
    shape = [size if dimension in dimensions else 1 for dimension, size in sizes.items()]
    return np.broadcast_to(values.transpose(order).reshape(shape), tuple(sizes.values())).ravel()
