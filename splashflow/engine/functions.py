"""Call a user's Python function with its seeds, environment, folder and time limit."""

import contextlib
import faulthandler
import functools
import os
import signal
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeGuard

from splashflow.engine import generators, objects, staging, user_code
from splashflow.engine.batch import Batch, RunFailed
from splashflow.engine.processes import GRACE_SECONDS
from splashflow.engine.scratch import Scratch
from splashflow.engine.staging import Input
from splashflow.errors import InputError, invalid, suggest
from splashflow.plan.actions import Call, FileValue, Function, Values
from splashflow.plan.seeds import GLOBAL_SEED
from splashflow.spec.sadl import Port
from splashflow.store.records import Output
from splashflow.tables.frames import frame_columns
from splashflow.tables.predicates import check_table
from splashflow.tables.table import Table, conform

Arguments = dict[str, Any]

_, _GLOBAL_SEED_NAME = GLOBAL_SEED
_callables: dict[Function, Callable[..., Any]] = {}
"""What is called for each function that this process has loaded."""


def load(function: Function) -> tuple[Callable[..., Any], generators.Generators]:
    """Import a function, and return it with the generators that must be seeded for each call."""
    loaded, kept = generators.load(function)
    if function not in _callables:
        _callables[function] = objects.as_function(loaded)
    return _callables[function], kept


class ModelCaller:
    """Calls a model's function for the instances of one batch.

    Every call is seeded, checked and cleared up after, however cheap the function is. So what is the
    same for all the calls is worked out here, once.
    """

    def __init__(self, model: Call, batch: Batch, scratch: Scratch) -> None:
        self.model = model
        self.batch = batch
        self.scratch = scratch
        with environment(model.fixed_environment()):
            self.function, self.generators = load(model.function)
        if isinstance(self.function, objects.SteppedClass):
            self.function.for_model(model)
        self._datasets = [port for port in model.inputs if port.data_type == "dataset"]
        self._has_fed_parameters = any(
            port.data_type != "dataset" and port.name in batch.supplies for port in model.inputs
        )
        self._has_settings = bool(model.env or model.cores or model.timeout is not None)

    def run(self, instance: int, inputs: Mapping[str, Input]) -> dict[str, Output]:
        """Run one execution, and return its checked outputs."""
        model, function = self.model, self.function
        if self._has_fed_parameters:
            planned = self.batch.stream.values_for(instance)
            arguments = as_keywords(staging.with_upstream(model, planned, inputs))
        else:
            arguments = self._planned_arguments[instance].copy()
        seed = arguments.pop(_GLOBAL_SEED_NAME, None)
        returned = self.generators.repeatably(
            lambda: self.call(function, arguments.copy(), seed, instance, inputs)
        )
        outputs = {}
        for port in model.outputs:
            outputs[port.name] = Output(_output_table(returned, port, model))
        is_unchecked = isinstance(function, objects.ObjectModel) and not function.is_checked
        if is_unchecked and seed is not None:
            self._check_seeding(arguments, seed, instance, inputs)
        return outputs

    @functools.cached_property
    def _planned_arguments(self) -> dict[int, Arguments]:
        """The parameters and seeds of each instance, as keyword arguments."""
        rows: dict[int, Arguments] = {instance: {} for instance in self.batch.instances}
        for (_, name), column in self.batch.stream.columns_for(self.batch.instances).items():
            for arguments, value in zip(rows.values(), column, strict=True):
                arguments[name] = value
        return rows

    def _check_seeding(
        self, arguments: Arguments, seed: int, instance: int, inputs: Mapping[str, Input]
    ) -> None:
        """Raise `RunFailed` unless the object that has just run drew its numbers from its seeds."""
        assert isinstance(self.function, objects.ObjectModel)
        ports = self.model.inputs
        seed_names = [f.name for port in ports for f in port.attributes if f.random_seed]

        def call(probe: Callable[..., Any], with_other_seeds: bool) -> None:
            shift = 1 if with_other_seeds else 0
            seeds = {name: abs(int(arguments[name]) - shift) for name in seed_names}
            self.call(
                probe, arguments | seeds, abs(seed - shift), instance, inputs, suffix=".check"
            )

        self.function.check_seeding(call)

    def call(
        self,
        function: Callable[..., Any],
        arguments: Arguments,
        seed: int | None,
        instance: int,
        inputs: Mapping[str, Input] | None = None,
        runs: int = 1,
        suffix: str = "",
    ) -> Any:
        """Call the model's function, or a stand-in for it, and return what it returns.

        The datasets among `inputs` are added to `arguments`. `seed` is for the global generators.
        `runs` is the number of executions that the call stands for, each with its own time limit.
        Files that it leaves go to the run folder of `instance`, with `suffix` added to its name.
        """
        self.generators.seed(seed)
        variables = self.model.environment(arguments) if self._has_settings else {}
        try:
            for name, value in arguments.items():
                if isinstance(value, FileValue):
                    arguments[name] = self.scratch.copy_of(value)
            if inputs:
                for port in self._datasets:
                    arguments[port.name] = self.scratch.argument_for(port, inputs[port.name])
            if self._has_settings:
                return self._call_with_settings(function, arguments, variables, runs)
            return user_code.call(function, arguments)
        finally:
            self.scratch.clear(self.batch, instance, suffix)

    def _call_with_settings(
        self,
        function: Callable[..., Any],
        arguments: Arguments,
        variables: Mapping[str, str],
        runs: int,
    ) -> Any:
        """Call a function with the model's environment variables, cores and time limit."""
        cores, timeout = self.model.cores, self.model.timeout
        threads = _limit_threads(cores) if cores else contextlib.nullcontext()
        with environment(variables), threads, user_code.guarded():
            return _call_with_timeout(
                function, arguments, None if timeout is None else timeout * runs
            )


def as_keywords(values: Values) -> Arguments:
    """Return the parameters of all ports together, as keyword arguments."""
    arguments: Arguments = {}
    for parameters in values.values():
        arguments.update(parameters)
    return arguments


def _limit_threads(cores: int) -> Any:
    """Limit the threads of the loaded libraries, which no longer look at the environment."""
    import threadpoolctl

    return threadpoolctl.threadpool_limits(cores)


@contextlib.contextmanager
def environment(variables: Mapping[str, str]) -> Iterator[None]:
    """Set environment variables, and restore them afterwards."""
    before = {name: os.environ.get(name) for name in variables}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


def _call_with_timeout(
    function: Callable[..., Any], arguments: dict[str, Any], timeout: float | None
) -> Any:
    if timeout is None:
        return function(**arguments)

    def on_alarm(*_: object) -> None:
        raise user_code.TimedOut(f"timed out after {timeout:g} s")

    signal.signal(signal.SIGALRM, on_alarm)
    # Compiled code never sees the signal. For that, a second timer ends the whole worker.
    faulthandler.dump_traceback_later(timeout + GRACE_SECONDS, exit=True)
    signal.setitimer(signal.ITIMER_REAL, timeout)
    try:
        return function(**arguments)
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        faulthandler.cancel_dump_traceback_later()


def _output_table(returned: Any, port: Port, model: Call) -> Table:
    columns = columns_of(returned, port, model)
    try:
        table = conform(columns, port)
        check_table(table, port)
    except InputError as error:
        raise _output_failure(port, error) from None
    return table


@contextlib.contextmanager
def in_output(port: Port) -> Iterator[None]:
    """Turn an error in an output's data into a failure that names the output."""
    try:
        yield
    except InputError as error:
        raise _output_failure(port, error) from None


def _output_failure(port: Port, error: InputError) -> RunFailed:
    return RunFailed(f'in the output "{port.name}": {error}')


def columns_of(returned: Any, port: Port, model: Call) -> Mapping[str, Any]:
    """Return one output's columns, from all that a function returned.

    That is a dict with each output, though the only output of a model may also be returned bare.
    """
    is_mapping = _is_mapping(returned)
    if len(model.outputs) == 1 and not (is_mapping and _is_keyed_by_port(returned, port)):
        value = returned
    elif is_mapping and port.name in returned:
        value = returned[port.name]
    else:
        remedy = suggest(port.name, returned) if is_mapping else "return a dict with each output"
        raise invalid(f'the function did not return "{port.name}"', remedy)
    if value is None:
        raise invalid(f'the function returned nothing for "{port.name}"', "return its value")
    if _is_mapping(value):
        return value
    if hasattr(value, "columns"):  # a data frame
        return frame_columns(value)
    field = port.attributes[0].name if len(port.attributes) == 1 else port.name
    return {field: value}


def _is_mapping(value: Any) -> TypeGuard[Mapping[str, Any]]:
    # The usual values are told by their types, which is far quicker than asking `Mapping`.
    return type(value) is dict or (not isinstance(value, float) and isinstance(value, Mapping))


def _is_keyed_by_port(returned: Mapping[str, Any], port: Port) -> bool:
    """Return whether a dict holds the output under the port's name.

    It may instead be the table itself, with a field that is named like the port.
    """
    if port.name not in returned:
        return False
    inner = returned[port.name]
    is_table = isinstance(inner, Mapping) or hasattr(inner, "columns")
    cannot_be_field = len(port.fields) == 1 and port.name not in port.fields
    return is_table or len(returned) == 1 or cannot_be_field
