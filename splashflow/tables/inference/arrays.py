"""Describe the largest table in a NetCDF, HDF5 or NumPy file, from what its variables say."""

import dataclasses
import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from splashflow.errors import InputError
from splashflow.spec import duration
from splashflow.spec.sadl import Attribute, Data, Format, Layout
from splashflow.tables import files
from splashflow.tables.arrays import cf_times, isolation
from splashflow.tables.arrays.variables import Variable, check_library
from splashflow.tables.formats import hdf5, netcdf, npy
from splashflow.tables.inference import missing_codes, times
from splashflow.tables.inference.guess import Guess
from splashflow.tables.inference.words import (
    identifier,
    listed,
    temperature_or_bearing,
    unique_name,
)
from splashflow.tables.stated_units import is_known_unit
from splashflow.tables.table import Table

_MODULES = {"netcdf": netcdf, "hdf5": hdf5, "npy": npy}
_DATATYPES = {"f": "double", "i": "integer", "u": "integer", "b": "boolean", "M": "datetime"}
_CELL_METHODS = {"mean": "average", "sum": "total"}
_MOST_COLUMNS = 40


@dataclasses.dataclass
class _Description:
    """The fields that a file's variables give."""

    fields: list[Attribute] = dataclasses.field(default_factory=list)
    keys: list[str] = dataclasses.field(default_factory=list)
    """The fields that stand for dimensions along which the values vary."""
    stamp: str | None = None
    doubts: list[str] = dataclasses.field(default_factory=list)


def format_of(raw: bytes) -> str | None:
    """Return the format of a file of arrays, or None for any other file."""
    if raw.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05")):
        return "netcdf"
    if raw.startswith(b"\x89HDF"):
        return "netcdf" if re.search(rb"_NCProperties|_Netcdf4Dimid|_nc3_strict", raw) else "hdf5"
    is_archive = re.match(rb"(?s)PK\x03\x04.{26}[\w./ -]*\.npy", raw)
    return "npy" if raw.startswith(b"\x93NUMPY") or is_archive else None


def infer(path: Path, raw: bytes, kind: str, doubts: list[str]) -> tuple[Layout, Table] | None:
    """Return the file's layout and its table, or None with a doubt that says why not."""
    try:
        if kind == "npy":
            description = _describe(raw, kind)
        else:
            check_library("netCDF4" if kind == "netcdf" else "h5py")
            description = isolation.call(_describe, raw, kind)
        if not description.fields:
            return None
        data = Data(format=Format.model_validate({"type": kind}))
        layout = Layout(data=data, attributes=tuple(description.fields))
        table = files.read_table(path, layout).table
    except InputError as error:
        doubts += [f"its format: {problem.message}; {problem.remedy}" for problem in error.problems]
        return None
    doubts += _doubts_on_codes(layout, table)
    dated = [field.name for field in layout.attributes if field.datatype == "datetime"]
    if dated:
        by = tuple(key for key in description.keys if key != dated[0])
        layout = times.with_axis(layout, table, dated[0], description.stamp, by=by or None)
    else:
        layout = times.with_numeric_time(layout, table, tuple(description.keys))
    doubts += description.doubts + times.doubts_on(layout, table, keys_are_known=True)
    return layout, table


def _doubts_on_codes(layout: Layout, table: Table) -> list[str]:
    """Return a doubt for each number that looks like a missing value, which the file does not mark."""
    guess = Guess(layout.format, [])
    numbers = {field.name: table[field.name] for field in layout.attributes if field.numeric}
    for name, codes in missing_codes.find(numbers, guess).items():
        guess.doubts += [
            f"whether {code} in {name} marks a missing value: the file does not say so"
            for code in codes
        ]
    return guess.doubts


def _describe(raw: bytes, kind: str) -> _Description:
    with _MODULES[kind].open_variables(raw) as every_variable:
        if npy.PLAIN_ARRAY in every_variable:
            return _describe_plain(every_variable[npy.PLAIN_ARRAY])
        variables = {path: v for path, v in every_variable.items() if "@" not in path}
        bounds = {v.text(name) for v in variables.values() for name in ("bounds", "climatology")}
        data = {
            path: variable
            for path, variable in variables.items()
            if _last(path) not in bounds and variable.dimensions != (_last(path),)
        }
        return _describe_variables(data, variables) if data else _Description()


def _last(path: str) -> str:
    return path.rpartition("/")[2]


def _describe_plain(array: Variable) -> _Description:
    """Describe an array with no names: by its columns if it is a narrow matrix, and else by cell."""
    datatype = _datatype(array)
    if len(array.shape) == 2 and array.shape[1] <= _MOST_COLUMNS:
        names = [f"column{number}" for number in range(1, array.shape[1] + 1)]
        fields = [Attribute(name=name, datatype=datatype) for name in names]
        return _Description(fields, doubts=["the fields' names: the array's columns have none"])
    if len(array.shape) < 2:
        return _Description([Attribute(name="value", datatype=datatype)])
    keys = [f"dim_{axis}" for axis in range(len(array.shape))]
    fields = [Attribute(name=key, datatype="integer") for key in keys]
    value = Attribute(name="value", datatype=datatype, path=f"[{', '.join(keys)}]")
    return _Description([*fields, value], keys)


def _describe_variables(data: dict[str, Variable], variables: dict[str, Variable]) -> _Description:
    """Describe the largest variable of data, with its dimensions and those that lie on them."""
    largest = max(data, key=lambda path: (math.prod(data[path].shape), len(data[path].shape)))
    grid, description = data[largest], _Description()
    group = largest.removesuffix(_last(largest))
    used = set()
    for axis, (dimension, size) in enumerate(zip(grid.dimensions, grid.shape, strict=True)):
        path = _coordinate(dimension, size, grid, group, variables)
        if path:
            used.add(path)
            _add_coordinate(description, path, variables)
        elif len(grid.shape) > 1:
            description.fields.append(
                Attribute(name=dimension or f"dim_{axis}", datatype="integer")
            )
        else:
            continue
        if size > 1:
            description.keys.append(description.fields[-1].name)
        if path and dimension is None:
            description.doubts.append(
                f"the axes: {path} was taken for one of {largest}, by its length"
            )
    left_out = []
    for path, variable in data.items():
        if path in used:
            continue
        if _lies_on(variable, grid) and (variable.dimensions != (None,) or path.startswith(group)):
            _add_field(description, path, variable)
        elif "grid_mapping_name" not in variable.attributes:
            left_out.append(path)
    if left_out:
        description.doubts.append(
            f"the variables {listed(left_out)}: they are not on the grid of {largest}, and are left out"
        )
    return description


def _coordinate(
    dimension: str | None, size: int, grid: Variable, group: str, variables: dict[str, Variable]
) -> str | None:
    """Return the variable that has an axis's values: by name, or else the only one of its length."""
    if dimension:
        named = (
            path for path in (group + dimension, dimension, *variables) if _last(path) == dimension
        )
        return next((p for p in named if p in variables and variables[p].shape == (size,)), None)
    fitting = [path for path, variable in variables.items() if variable.shape == (size,)]
    is_clear = len(grid.shape) > 1 and grid.shape.count(size) == 1 and len(fitting) == 1
    return fitting[0] if is_clear else None


def _lies_on(variable: Variable, grid: Variable) -> bool:
    """Return whether a variable is on the whole grid, or is a label or a coordinate on part of it."""
    if (variable.dimensions, variable.shape) == (grid.dimensions, grid.shape):
        return True
    is_inside = None not in variable.dimensions and set(variable.dimensions) <= set(grid.dimensions)
    # Other values would be repeated in many rows, where a sum would count them many times.
    is_label = _datatype(variable) in ("string", "datetime")
    is_position = re.match(r"degrees?_?[NnEe]", variable.text("units") or "")
    return is_inside and bool(variable.shape) and bool(is_label or is_position)


def _add_coordinate(description: _Description, path: str, variables: dict[str, Variable]) -> None:
    """Add a dimension's field. Times that have bounds are stamped with the start of each."""
    _add_field(description, path, variables[path])
    bounds = path.removesuffix(_last(path)) + (variables[path].text("bounds") or "")
    if description.fields[-1].datatype == "datetime" and bounds in variables:
        description.fields[-1] = description.fields[-1].model_copy(
            update={"path": f"{bounds}[:, 0]"}
        )
        description.stamp = "start"


def _add_field(description: _Description, path: str, variable: Variable) -> None:
    name = _last(path)
    taken = [field.name for field in description.fields]
    if name in taken or re.search(r"[\[\]]", name):
        name = unique_name(identifier(path), taken)
    parts: dict[str, Any] = {
        "datatype": _datatype(variable),
        "path": None if name == path else path,
    }
    units = variable.text("units")
    if parts["datatype"] == "datetime":
        parts["calendar"] = cf_times.calendar_of(variable)
    elif units and (elapsed := cf_times.UNITS.fullmatch(units)):
        parts["unit"] = duration.time_unit(elapsed["unit"])
        description.doubts.append(
            f'the dates: "{units}" gives none in its calendar, so {name} is a number'
        )
    elif parts["datatype"] in ("double", "integer"):
        if units in ("C", "F"):
            parts |= {"unit": temperature_or_bearing(units), "file_unit": units}
            description.doubts.append(
                f'the unit of {name}: "{units}" was taken for {parts["unit"]}'
            )
        elif units and units != "1" and is_known_unit(units):
            parts["unit"] = units
        elif units and units != "1" and not units.startswith("degree"):
            description.doubts.append(
                f'the unit of {name}: the file says "{units}", which is not understood'
            )
        if method := re.search(
            r"\btime: (?:\w+: )*(mean|sum)\b", variable.text("cell_methods") or ""
        ):
            parts["measurement_method"] = _CELL_METHODS[method[1]]
    description.fields.append(Attribute(name=name, description=variable.text("long_name"), **parts))


def _datatype(variable: Variable) -> Any:
    if cf_times.has_dates(variable):
        return "datetime"
    if "scale_factor" in variable.attributes or "add_offset" in variable.attributes:
        return "double"
    return _DATATYPES.get(np.dtype(variable.dtype).kind, "string")
