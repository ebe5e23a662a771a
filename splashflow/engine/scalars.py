"""A short cut for cheap functions from numbers to numbers, which gives the same records.

Seeding the global generators and inspecting the folder cost far more than such a call. So once a
function has been seen to use neither, they are checked once for a batch, as are its outputs. At any
surprise the batch is dropped, and the function goes the usual way from then on.
"""

import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from splashflow.engine import functions
from splashflow.engine.batch import BATCH_SECONDS, Batch, Outcome, RunFailed
from splashflow.errors import InputError
from splashflow.mapping.reduction import Reducer
from splashflow.plan.actions import Call, FileValue
from splashflow.plan.streams import GLOBAL_SEED
from splashflow.store import records
from splashflow.tables.table import Table, conform

_LEAST_BATCH = 32


def suits(model: Call, batch: Batch) -> bool:
    ports = [*model.outputs, *(port for port in model.inputs if port.name in batch.supplies)]
    values = [value for named in batch.stream.values.values() for value in named.values()]
    return (
        len(batch.instances) >= _LEAST_BATCH
        and len(model.outputs) == 1
        and batch.keep != "tables"
        and not (model.vectorised or model.timeout or model.env or model.cores)
        and not any(port.time or port.constraints or port.data_type != "dataset" for port in ports)
        and not any(supply.edge.form == "bytes" for supply in batch.supplies.values())
        and not any(isinstance(value, FileValue) for value in values)
    )


def run(
    runner: functions.FunctionRunner, model: Call, batch: Batch, reducers: Mapping[str, Reducer]
) -> Outcome | None:
    """None if the batch must go the usual way."""
    began, [port] = time.perf_counter(), model.outputs
    try:
        function, calls = runner.load(model.function), _arguments(model, batch)
        with runner.expecting_no_traces():
            returned = _call_each(function, calls)
        table = conform(functions.columns_of(_transposed(returned), port, model), port)
        responses = {key: reducer.of_each_row(table) for key, reducer in reducers.items()}
    except (InputError, RunFailed):
        return None
    if not all(np.isfinite(values).all() for values in responses.values()) or not records.are_plain(
        table
    ):
        return None
    return Outcome(
        list(records.encode_rows(port.name, table)),
        [(time.perf_counter() - began) / len(returned)] * len(returned),
        {
            key: {
                i: repr(value).encode()
                for i, value in zip(batch.instances, values.tolist(), strict=False)
            }
            for key, values in responses.items()
        },
    )


def _arguments(model: Call, batch: Batch) -> list[dict[str, Any]]:
    stream = batch.stream
    varying: dict[str, list[Any]] = {
        place[1]: seeds.of_all(batch.instances)
        for place, seeds in stream.seeds.items()
        if place != GLOBAL_SEED
    }
    for port in (port for port in model.inputs if port.name in batch.supplies):
        supply = batch.supplies[port.name]
        given = records.decode_rows(supply.records, supply.edge.port)
        if given is None or not records.are_plain(table := conform(given, port)):
            raise RunFailed("the input is more than a row of numbers")
        rows = stream.feeds[port.name].reuse.of_all(batch.instances) - supply.first
        table = {name: column[rows] for name, column in table.items()}
        if not port.scalar:
            varying[port.name] = [
                {n: c[i : i + 1] for n, c in table.items()} for i in range(len(rows))
            ]
        elif len(table) == 1 or port.name in table:
            varying[port.name] = table.get(port.name, next(iter(table.values()))).tolist()
        else:
            raise RunFailed("the input is more than one number")
    fixed = {name: value for named in stream.values.values() for name, value in named.items()}
    calls = [fixed.copy() for _ in batch.instances]
    for name, column in varying.items():
        for call, value in zip(calls, column, strict=True):
            call[name] = value
    return calls


def _call_each(function: Callable[..., Any], calls: list[dict[str, Any]]) -> list[Any]:
    returned, deadline = [], time.perf_counter() + 3 * BATCH_SECONDS
    for arguments in calls:
        value = function(**arguments)
        returned.append(value.copy() if type(value) is dict else value)
        if time.perf_counter() > deadline:
            break
    return returned


def _transposed(returned: list[Any]) -> Table | np.ndarray[Any, Any]:
    """Every call must have given the same fields, of the same types."""
    if not functions.is_row_of_numbers(returned[0]) or len(set(map(type, returned))) > 1:
        raise RunFailed("the outputs differ in form")
    if type(returned[0]) is not dict:
        column = np.array(returned)
        if column.dtype != np.array(returned[:1]).dtype or column.dtype.kind not in "bif":
            raise RunFailed("a number is too large")
        return column
    if len(set(map(tuple, returned))) > 1:
        raise RunFailed("the outputs differ in their fields")
    columns = {name: _transposed([row[name] for row in returned]) for name in returned[0]}
    return {name: np.asarray(column) for name, column in columns.items()}
