"""Run a vectorised Python function, which takes a whole batch of replications in one call."""

import contextlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from splashflow.engine import functions, staging
from splashflow.engine.batch import RunFailed
from splashflow.engine.staging import Input, InputReader
from splashflow.errors import InputError, invalid
from splashflow.plan.seeds import GLOBAL_SEED
from splashflow.spec.sadl import Port
from splashflow.store.records import Output
from splashflow.tables.predicates import check_constraints
from splashflow.tables.series import check_series
from splashflow.tables.table import Table, conform

Outputs = dict[str, Output]

_RELATIVE_TOLERANCE = 1e-9
_TOLERANCE_OF_SCALE = 1e-12


class Vectorised:
    """Gives the outputs of one instance at a time, from a call that was made for the whole batch."""

    def __init__(self, caller: functions.ModelCaller, inputs: InputReader) -> None:
        self._caller = caller
        self._model = caller.model
        self._batch = caller.batch
        self._inputs = inputs
        self._computed: dict[int, Outputs] | None = None
        """The outputs that are yet to be asked for, or None before the batch has been tried."""
        self._depends_on_batch = False

    def __call__(self, instance: int, inputs: Mapping[str, Input]) -> Outputs:
        if self._batch.stream.drawn:
            # The function takes each parameter as one number. An array might be broadcast wrongly.
            return self._compute_alone(instance)
        if self._computed is None:
            self._computed = {}
            # If the batch fails, its instances go one by one, so that only the faulty ones fail.
            with contextlib.suppress(InputError, RunFailed):
                self._computed = self._compute_batch()
        if self._depends_on_batch:
            raise RunFailed(
                "a replication's result depends on which others are in its batch\n"
                "  draw each row from its own seed alone, as with splashflow.uniforms(seed, count)"
            )
        if outputs := self._computed.pop(instance, None):
            return outputs
        return self._compute_alone(instance)

    def _compute_alone(self, instance: int) -> Outputs:
        [outputs] = self._split(self._call([instance]), 1)
        return outputs

    def _compute_batch(self) -> dict[int, Outputs]:
        """Return each instance's outputs, and find out if they depend on the rest of the batch.

        For that the batch is run both whole and in parts. A lone instance is doubled.
        """
        instances = list(self._batch.instances)
        if len(instances) == 1:
            instances.append(instances[0])
        together = self._call(instances)
        middle = len(instances) // 2
        parts = (instances[:middle], instances[middle:-1], instances[-1:])
        apart = [self._call(part) for part in parts if part]
        self._depends_on_batch = not all(
            _agree(column, np.concatenate([part[port][name] for part in apart]))
            for port, table in together.items()
            for name, column in table.items()
        )
        return dict(zip(instances, self._split(together, len(instances)), strict=True))

    def _split(self, stacked: Mapping[str, Table], count: int) -> list[Outputs]:
        """Split the outputs of a call into those of each of its `count` instances."""
        by_port = {
            port.name: _unstacked(stacked[port.name], port, count) for port in self._model.outputs
        }
        return [
            {port: Output(tables[index]) for port, tables in by_port.items()}
            for index in range(count)
        ]

    def _call(self, instances: list[int]) -> dict[str, Table]:
        """Call the function once. Return each output, with the instances' rows one after another."""
        model, global_seeds = self._model, self._batch.stream.seeds.get(GLOBAL_SEED)
        returned = self._caller.generators.repeatably(
            lambda: self._caller.call(
                self._caller.function,
                self._arguments(instances),
                global_seeds(instances[0]) if global_seeds else None,
                instances[0],
                runs=len(instances),
            )
        )
        return {
            port.name: _stacked(functions.columns_of(returned, port, model), port, len(instances))
            for port in model.outputs
        }

    def _arguments(self, instances: list[int]) -> dict[str, Any]:
        """Return the keyword arguments of one call for these instances."""
        stream = self._batch.stream
        arguments = functions.as_keywords(stream.values)
        arguments |= {name: drawn for name, [drawn] in stream.drawn_for(instances).items()}
        inputs = [self._inputs(instance) for instance in instances] if stream.feeds else []
        for port in self._model.inputs:
            if port.name in stream.feeds:
                arguments = self._stacked_input(port, instances, inputs) | arguments
        for (seed_port, name), seeds in stream.seeds.items():
            if (seed_port, name) != GLOBAL_SEED:
                arguments[name] = np.array(list(map(seeds, instances)))
        return arguments

    def _stacked_input(
        self, port: Port, instances: list[int], inputs: list[dict[str, Input]]
    ) -> dict[str, Any]:
        """Return the arguments for a linked port, as arrays whose first axis is the instance."""
        if port.data_type != "dataset":
            rows = []
            for instance, given in zip(instances, inputs, strict=True):
                values = self._batch.stream.values_for(instance)
                rows.append(staging.with_upstream(self._model, values, given)[port.name])
            return {name: np.array([row[name] for row in rows]) for name in rows[0]}
        datasets = [self._caller.scratch.argument_for(port, given[port.name]) for given in inputs]
        if port.scalar:
            return {port.name: np.array(datasets)}
        try:
            columns = {name: np.stack([table[name] for table in datasets]) for name in datasets[0]}
        except (KeyError, ValueError):
            raise RunFailed("the inputs differ in shape") from None
        return {port.name: columns}


def _stacked(columns: Mapping[str, Any], port: Port, count: int) -> Table:
    """Check an output for `count` instances, and return it as one table of all their rows."""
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
        stacked = conform({name: array.ravel() for name, array in arrays.items()}, port)
        check_constraints(stacked, port)
    return stacked


def _unstacked(stacked: Table, port: Port, count: int) -> list[Table]:
    """Split a table into `count` tables of equal length, and check each one's time axis."""
    with functions.in_output(port):
        matrices = [column.reshape(count, len(column) // count) for column in stacked.values()]
        tables = [
            dict(zip(stacked, columns, strict=True)) for columns in zip(*matrices, strict=True)
        ]
        if port.time:
            for table in tables:
                check_series(table, port, complete=False)
    return tables


def _agree(first: Any, second: Any) -> bool:
    """Return whether two columns are equal, but for rounding, which may vary with arrays' shapes."""
    if first.shape != second.shape:
        return False
    if first.dtype.kind == second.dtype.kind == "f":
        scale = np.abs(first[np.isfinite(first)]).max(initial=0)
        tolerance = _TOLERANCE_OF_SCALE * scale
        return np.allclose(first, second, rtol=_RELATIVE_TOLERANCE, atol=tolerance, equal_nan=True)
    return bool(first.tolist() == second.tolist())
