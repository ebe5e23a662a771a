"""HDF5, through h5py. An axis is named by its dimension scale or its label, or else by a path."""

import contextlib
import io
from collections.abc import Iterator
from typing import Any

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

# HDF5 keeps its dimension scales in these attributes.
_INTERNAL_ATTRIBUTES = ("CLASS", "NAME", "DIMENSION_LIST", "DIMENSION_LABELS", "REFERENCE_LIST")
# NetCDF-4 stores a dimension that has no variable as a dataset of zeros, whose NAME starts so.
_BARE_DIMENSION = b"This is a netCDF dimension but not"


def check(layout: Layout, reading: bool) -> None:
    check_library("h5py")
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
    """Yield a file's datasets by their paths. They can be loaded until the block ends."""
    with using_library("this is not HDF5 that can be read", "it may be cut short: write it again"):
        import h5py

        with h5py.File(io.BytesIO(raw), "r") as file:
            variables = attribute_variables("", _attributes(file))

            def add(path: str, item: Any) -> None:
                variables.update(attribute_variables(path, _attributes(item)))
                if isinstance(item, h5py.Dataset) and _holds_values(item):
                    variables.update(with_members(path, _variable(item)))

            file.visititems(add)
            yield variables


def _attributes(item: Any) -> dict[str, Any]:
    return {name: item.attrs[name] for name in item.attrs if name not in _INTERNAL_ATTRIBUTES}


def _holds_values(dataset: Any) -> bool:
    name = dataset.attrs.get("NAME")
    is_bare_dimension = isinstance(name, bytes) and name.startswith(_BARE_DIMENSION)
    return dataset.shape is not None and not is_bare_dimension


def _variable(dataset: Any) -> Variable:
    attributes = _attributes(dataset)
    # HDF5's own fill value is 0 unless it was set, and 0 is a value.
    if dataset.dtype.kind in "iuf" and dataset.fillvalue:
        attributes.setdefault("_FillValue", dataset.fillvalue)
    dimensions = tuple(_axis_name(dataset, axis) for axis in dataset.dims)
    return Variable(dimensions, dataset.shape, dataset.dtype, lambda: _load(dataset), attributes)


def _load(dataset: Any) -> Any:
    if dataset.is_virtual or dataset.external:
        raise OSError(f"{dataset.name} keeps its values in other files")
    if dataset.size and not dataset.id.get_storage_size():
        raise OSError(f"{dataset.name} was created, but never written")
    return dataset[...]


def _axis_name(dataset: Any, axis: Any) -> str | None:
    if dataset.is_scale and dataset.ndim == 1:
        return str(dataset.name).rpartition("/")[2]
    if len(axis):
        return str(axis[0].name).rpartition("/")[2]
    return axis.label or None


def _write(table: Table, layout: Layout) -> bytes:
    content = io.BytesIO()
    with using_library("this cannot be written as HDF5", "correct the fields' names and paths"):
        import h5py

        variables = writing.to_variables(table, layout)
        with h5py.File(content, "w") as file:
            scales = {}
            for variable in sorted(variables, key=lambda variable: not variable.is_coordinate):
                values = variable.values
                if values.dtype.kind == "U":
                    values = values.astype(h5py.string_dtype())
                dataset = file.create_dataset(variable.path, data=values)
                dataset.attrs.update(variable.attributes)
                if variable.is_coordinate:
                    dataset.make_scale(variable.dimensions[0])
                    scales[variable.dimensions[0]] = dataset
                    continue
                for axis, dimension in zip(dataset.dims, variable.dimensions, strict=True):
                    if dimension in scales:
                        axis.attach_scale(scales[dimension])
    return content.getvalue()
