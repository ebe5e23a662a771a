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
from splashflow.engine.batch import MOST_BATCH_SECONDS, Batch, Outcome, RunFailed
from splashflow.errors import InputError
from splashflow.mapping.reduction import Reducer
from splashflow.plan.actions import Call
from splashflow.plan.runnable import file_values
from splashflow.plan.seeds import GLOBAL_SEED
from splashflow.spec.sadl import Port
from splashflow.store import records
from splashflow.tables.table import Table, conform

_LEAST_BATCH = 32


def suits(model: Call, batch: Batch) -> bool:
    """Return whether a batch is large enough for the short cut, and needs nothing that it omits."""
    if len(batch.instances) < _LEAST_BATCH or len(model.outputs) != 1 or batch.keep == "tables":
        return False
    if model.vectorised or model.timeout or model.env or model.cores:
        return False
    for port in (*model.outputs, *_fed_ports(model, batch)):
        if port.time or port.constraints or port.data_type != "dataset":
            return False
    takes_file = any(supply.edge.form == "bytes" for supply in batch.supplies.values())
    return not takes_file and not file_values(batch.stream.values_for(batch.instances.start))


def run(
    caller: functions.FunctionCaller, model: Call, batch: Batch, reducers: Mapping[str, Reducer]
) -> Outcome | None:
    """Run a batch by the short cut. Return None if it must go the usual way after all."""
    began = time.perf_counter()
    [port] = model.outputs
    try:
        function = caller.load(model.function)
        calls = _arguments_of_calls(model, batch)
        with caller.forbidding_side_effects(model.function):
            returned = _call_each(function, calls)
        table = conform(functions.columns_of(_as_columns(returned), port, model), port)
        responses = {key: reducer.of_each_row(table) for key, reducer in reducers.items()}
    except (InputError, RunFailed):
        return None
    are_finite = all(np.isfinite(values).all() for values in responses.values())
    if not are_finite or not records.are_plain(table):
        return None
    outcome = Outcome(results=list(records.encode_rows(port.name, table)))
    mean_seconds = (time.perf_counter() - began) / len(returned)
    outcome.seconds = [mean_seconds] * len(returned)
    for key, values in responses.items():
        outcome.responses[key] = {
            instance: repr(value).encode()
            for instance, value in zip(batch.instances, values.tolist(), strict=False)
        }
    return outcome


def _fed_ports(model: Call, batch: Batch) -> list[Port]:
    return [port for port in model.inputs if port.name in batch.supplies]


def _arguments_of_calls(model: Call, batch: Batch) -> list[dict[str, Any]]:
    """Return the keyword arguments for each instance."""
    varying: dict[str, list[Any]] = {
        name: seeds.of_all(batch.instances)
        for (port, name), seeds in batch.stream.seeds.items()
        if (port, name) != GLOBAL_SEED
    }
    varying |= batch.stream.drawn_for(batch.instances)
    for port in _fed_ports(model, batch):
        varying[port.name] = _input_arguments(port, batch)
    fixed = functions.as_keywords(batch.stream.values)
    calls = [fixed.copy() for _ in batch.instances]
    for name, column in varying.items():
        for call, value in zip(calls, column, strict=True):
            call[name] = value
    return calls


def _input_arguments(port: Port, batch: Batch) -> list[Any]:
    """Return one input for each instance, as a number or as a table of one row."""
    supply = batch.supplies[port.name]
    upstream = records.decode_rows(supply.records, supply.edge.port)
    if upstream is not None:
        upstream = conform(upstream, port)
    if upstream is None or not records.are_plain(upstream):
        raise RunFailed("the input is more than a row of numbers")
    rows = batch.stream.feeds[port.name].reuse.of_all(batch.instances) - supply.first
    table = {name: column[rows] for name, column in upstream.items()}
    if not port.scalar:
        return [
            {name: column[row : row + 1] for name, column in table.items()}
            for row in range(len(rows))
        ]
    if len(table) != 1 and port.name not in table:
        raise RunFailed("the input is more than one number")
    numbers: list[Any] = table.get(port.name, next(iter(table.values()))).tolist()
    return numbers


def _call_each(function: Callable[..., Any], calls: list[dict[str, Any]]) -> list[Any]:
    """Return the results of as many of the calls as there is time for."""
    returned = []
    deadline = time.perf_counter() + MOST_BATCH_SECONDS
    for arguments in calls:
        value = function(**arguments)
        # A function may fill and return the same dict each time.
        returned.append(value.copy() if type(value) is dict else value)
        if time.perf_counter() > deadline:
            break
    return returned


def _as_columns(returned: list[Any]) -> Table | np.ndarray[Any, Any]:
    """Join the calls' numbers into a column, or their dicts into a table.

    Every call must have given the same fields, of the same types.
    """
    if not functions.is_row_of_numbers(returned[0]) or len(set(map(type, returned))) > 1:
        raise RunFailed("the outputs differ in form")
    if type(returned[0]) is not dict:
        column = np.array(returned)
        if column.dtype != np.array(returned[:1]).dtype or column.dtype.kind not in "bif":
            raise RunFailed("a number is too large")
        return column
    if len(set(map(tuple, returned))) > 1:
        raise RunFailed("the outputs differ in their fields")
    columns = {name: _as_columns([row[name] for row in returned]) for name in returned[0]}
    return {name: np.asarray(column) for name, column in columns.items()}
