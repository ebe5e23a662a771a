"""NetCDF, through the netCDF4 library. Every version is read, and NetCDF-4 is written."""

import contextlib
import dataclasses
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from splashflow.spec.sadl import Layout
from splashflow.tables.arrays import isolation, reading, writing
from splashflow.tables.arrays.variables import (
    Variable,
    attribute_variables,
    check_library,
    check_paths,
    using_library,
    with_members,
)
from splashflow.tables.table import Parsed, Table

# A variable of bounds takes these from the variable that it bounds.
_INHERITED_BY_BOUNDS = ("units", "calendar")


def check(layout: Layout, reading: bool) -> None:
    check_library("netCDF4")
    check_paths(layout)
    if not reading:
        writing.check_writable(layout)


def read(raw: bytes, layout: Layout) -> Parsed:
    return isolation.call(_read, raw, layout)


def write(table: Table, layout: Layout) -> bytes:
    return isolation.call(_write, table, layout)


def _read(raw: bytes, layout: Layout) -> Parsed:
    with open_variables(raw) as variables:
        return Parsed(reading.to_table(variables, layout))


@contextlib.contextmanager
def open_variables(raw: bytes) -> Iterator[dict[str, Variable]]:
    """Yield a file's variables by their paths. They can be loaded until the block ends."""
    with using_library(
        "this is not NetCDF that can be read", "it may be cut short: write it again"
    ):
        import netCDF4

        # Opened from disk, a classic file that is cut short would give zeros for what it lacks.
        with netCDF4.Dataset("data.nc", memory=raw) as dataset:
            dataset.set_auto_maskandscale(False)
            dataset.set_auto_chartostring(False)
            yield _variables_in(dataset)


def _variables_in(group: Any) -> dict[str, Variable]:
    prefix = group.path.strip("/")
    variables = attribute_variables(prefix, _attributes(group))
    for name, stored in group.variables.items():
        path = f"{prefix}/{name}".lstrip("/")
        variables |= with_members(path, _variable(stored))
        variables |= attribute_variables(path, _attributes(stored))
    for variable in list(variables.values()):
        path = f"{prefix}/{variable.text('bounds')}".lstrip("/")
        if path in variables:
            inherited = {k: v for k, v in variable.attributes.items() if k in _INHERITED_BY_BOUNDS}
            attributes = {**inherited, **variables[path].attributes}
            variables[path] = dataclasses.replace(variables[path], attributes=attributes)
    for inner in group.groups.values():
        variables |= _variables_in(inner)
    return variables


def _attributes(owner: Any) -> dict[str, Any]:
    return {name: owner.getncattr(name) for name in owner.ncattrs()}


def _variable(stored: Any) -> Variable:
    import netCDF4

    attributes, dtype = _attributes(stored), np.dtype(stored.dtype)
    if dtype == "S1" and stored.ndim:  # text, with a last dimension for its characters
        return Variable(
            stored.dimensions[:-1],
            stored.shape[:-1],
            dtype,
            lambda: np.ascontiguousarray(stored[...]).view(f"S{stored.shape[-1]}")[..., 0],
        )
    # What a model never wrote holds the default fill value. A byte has none.
    if dtype.kind in "iuf" and dtype.itemsize > 1:
        attributes.setdefault("_FillValue", dtype.type(netCDF4.default_fillvals[dtype.str[1:]]))
    return Variable(stored.dimensions, stored.shape, dtype, lambda: stored[...], attributes)


def _write(table: Table, layout: Layout) -> bytes:
    with (
        using_library("this cannot be written as NetCDF", "correct the fields' names and paths"),
        tempfile.TemporaryDirectory() as folder,
    ):
        import netCDF4

        path = Path(folder, "data.nc")
        with netCDF4.Dataset(path, "w") as dataset:
            for variable in writing.to_variables(table, layout):
                _add_variable(dataset, variable)
        return path.read_bytes()


def _add_variable(dataset: Any, variable: writing.NewVariable) -> None:
    path, dimensions, values, attributes = variable
    for dimension, size in zip(dimensions, values.shape, strict=True):
        if dimension not in dataset.dimensions:
            dataset.createDimension(dimension, size)
    if values.dtype.kind == "b":  # NetCDF has no booleans
        values = values.astype(np.int8)
    is_text = values.dtype.kind == "U"
    fill_value = attributes.pop("_FillValue", None)
    stored = dataset.createVariable(
        path, str if is_text else values.dtype, dimensions, fill_value=fill_value
    )
    stored.setncatts(attributes)
    if values.size:
        stored[...] = values.astype(object) if is_text else values
