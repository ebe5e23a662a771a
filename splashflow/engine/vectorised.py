"""A Python function that takes a whole batch of replications in one call."""

import contextlib
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from splashflow.engine import functions, staging
from splashflow.engine.batch import RunFailed
from splashflow.engine.staging import Input
from splashflow.errors import InputError, invalid
from splashflow.plan.actions import Call
from splashflow.plan.streams import GLOBAL_SEED, Stream
from splashflow.spec.sadl import Port
from splashflow.store.folder import run_folder
from splashflow.store.records import Output
from splashflow.tables.predicates import check_constraints
from splashflow.tables.series import check_series
from splashflow.tables.table import Table, conform

Outputs = dict[str, Output]


class Vectorised:
    """Performs one instance at a time like any other, from a call that was made for all."""

    def __init__(
        self,
        runner: functions.FunctionRunner,
        model: Call,
        function: Callable[..., Any],
        stream: Stream,
        instances: range,
        inputs: Callable[[int], Mapping[str, Input]],
    ) -> None:
        self._runner, self._model, self._function = runner, model, function
        self._stream, self._instances, self._inputs = stream, instances, inputs
        self._ready: dict[int, Outputs] | None = None
        self._depends_on_batch = False

    def __call__(self, instance: int, _: Mapping[str, Input]) -> Outputs:
        if self._ready is None:
            self._ready = {}
            # If the batch fails, its instances go one by one, and only the guilty ones fail.
            with contextlib.suppress(InputError, RunFailed):
                self._ready = self._checked_batch()
        if self._depends_on_batch:
            raise RunFailed(
                "a replication's result depends on which others are in its batch\n"
                "  draw each row from its own seed alone, as with splashflow.uniforms(seed, count)"
            )
        return self._ready.pop(instance, None) or self._each(self._call([instance]), 1)[0]

    def _checked_batch(self) -> dict[int, Outputs]:
        """It is run whole and in parts. A lone instance is doubled for that."""
        instances = list(self._instances) * (2 if len(self._instances) == 1 else 1)
        together, middle = self._call(instances), len(instances) // 2
        parts = (instances[:middle], instances[middle:-1], instances[-1:])
        apart = [self._call(part) for part in parts if part]
        self._depends_on_batch = not all(
            _same(whole[name], np.concatenate([part[port][name] for part in apart]))
            for port, whole in together.items()
            for name in whole
        )
        return dict(zip(instances, self._each(together, len(instances)), strict=True))

    def _each(self, tables: Mapping[str, Table], count: int) -> list[Outputs]:
        own = {
            port.name: _unstacked(tables[port.name], port, count) for port in self._model.outputs
        }
        return [{port: Output(rows[i]) for port, rows in own.items()} for i in range(count)]

    def _call(self, instances: list[int]) -> dict[str, Table]:
        """Each output, with the replications one after another."""
        stream, model = self._stream, self._model
        arguments = {name: v for named in stream.values.values() for name, v in named.items()}
        given = [self._inputs(instance) for instance in instances] if stream.feeds else []
        for port in (port for port in model.inputs if port.name in stream.feeds):
            arguments = self._stacked(port, instances, given) | arguments
        for place, seeds in stream.seeds.items():
            if place != GLOBAL_SEED:
                arguments[place[1]] = np.array(list(map(seeds, instances)))
        returned = self._runner.call(
            model,
            self._function,
            arguments,
            stream.seeds[GLOBAL_SEED](instances[0]) if GLOBAL_SEED in stream.seeds else None,
            lambda: run_folder(stream.node, stream.key, instances[0]),
            runs=len(instances),
        )
        return {
            port.name: _checked(functions.columns_of(returned, port, model), port, len(instances))
            for port in model.outputs
        }

    def _stacked(
        self, port: Port, instances: list[int], given: list[Mapping[str, Input]]
    ) -> dict[str, Any]:
        if port.data_type != "dataset":
            rows = [
                staging.with_upstream(self._model, self._stream.values_for(i), inputs)[port.name]
                for i, inputs in zip(instances, given, strict=True)
            ]
            return {name: np.array([row[name] for row in rows]) for name in rows[0]}
        each = [self._runner.dataset(port, inputs[port.name]) for inputs in given]
        if port.scalar:
            return {port.name: np.array(each)}
        try:
            return {port.name: {name: np.stack([one[name] for one in each]) for name in each[0]}}
        except (KeyError, ValueError):
            raise RunFailed("the inputs differ in shape") from None


def _checked(columns: Mapping[str, Any], port: Port, count: int) -> Table:
    with functions.in_output(port):
        try:
            arrays = {name: np.asarray(column) for name, column in columns.items()}
        except ValueError:
            raise invalid("its rows differ in length", "return rectangular arrays") from None
        for name, array in arrays.items():
            if array.ndim not in (1, 2) or len(array) != count:
                raise invalid(
                    f'"{name}" has the shape {array.shape}, for {count} replications',
                    "return one value, or one row of values, for each seed",
                )
        whole = conform({name: array.ravel() for name, array in arrays.items()}, port)
        check_constraints(whole, port)
    return whole


def _unstacked(whole: Table, port: Port, count: int) -> list[Table]:
    with functions.in_output(port):
        parts = (column.reshape(count, len(column) // count) for column in whole.values())
        tables = [dict(zip(whole, own, strict=True)) for own in zip(*parts, strict=True)]
        for table in tables if port.time else ():
            check_series(table, port, whole=False)
    return tables


def _same(one: Any, other: Any) -> bool:
    """Linear algebra may round differently for another shape."""
    if one.shape != other.shape:
        return False
    if one.dtype.kind == other.dtype.kind == "f":
        scale = np.abs(one[np.isfinite(one)]).max(initial=0)
        return np.allclose(one, other, rtol=1e-9, atol=1e-12 * scale, equal_nan=True)
    return bool(one.tolist() == other.tolist())
