"""Call a user's Python function with its seeds, environment, folder and time limit."""

import contextlib
import faulthandler
import os
import pickle
import random
import shutil
import signal
import tempfile
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from splashflow.engine import generators, objects, staging, user_code
from splashflow.engine.batch import RunFailed
from splashflow.engine.processes import GRACE_SECONDS
from splashflow.engine.staging import Input
from splashflow.errors import InputError, invalid, suggest
from splashflow.plan.actions import Call, FileValue, Function, Values
from splashflow.plan.seeds import GLOBAL_SEED
from splashflow.spec.sadl import Port
from splashflow.store.folder import WORKERS, make_fresh
from splashflow.store.records import Output
from splashflow.tables.frames import frame_columns
from splashflow.tables.predicates import check_table
from splashflow.tables.table import Table, conform, rows

_NUMBER_TYPES = (float, int, bool, np.float64, np.int64)
_NO_CONTEXT = contextlib.nullcontext()


class FunctionCaller:
    """Calls functions in an empty scratch folder, which is this process's working directory.

    If a call leaves anything there, that becomes its run folder. This is rare, so the methods take
    `run_folder` as a function, and the name is only worked out when it is needed.
    """

    def __init__(self, root: Path) -> None:
        self.root = root
        self.is_simple: dict[Function, bool] = {}
        """Whether each function's first call gave a row of numbers, and had no side effects."""
        self.generators: dict[Function, generators.Generators] = {}
        """The random number generators of each loaded function that outlive a call."""
        self._callables: dict[Function, Callable[..., Any]] = {}
        self._scratch = Path(tempfile.mkdtemp(dir=root / WORKERS))
        self._scratch.chmod(root.stat().st_mode)
        os.chdir(self._scratch)

    def load(self, function: Function) -> Callable[..., Any]:
        """Import a function, and find the generators that must be seeded for each call."""
        loaded, self.generators[function] = generators.load(function)
        if function not in self._callables:
            self._callables[function] = objects.as_function(loaded)
        return self._callables[function]

    def run(
        self,
        model: Call,
        function: Callable[..., Any],
        values: Values,
        inputs: Mapping[str, Input],
        run_folder: Callable[[], str],
    ) -> dict[str, Output]:
        """Run one execution of a model, and return its checked outputs."""
        values = dict(staging.with_upstream(model, values, inputs))
        seed_port, seed_name = GLOBAL_SEED
        seed = values.pop(seed_port, {}).get(seed_name)
        kept = self.generators[model.function]
        returned = kept.repeatably(
            lambda: self.call(model, function, as_keywords(values), seed, run_folder, inputs)
        )
        if not kept.only_global:
            self.is_simple[model.function] = False
        outputs = {p.name: Output(_output_table(returned, p, model)) for p in model.outputs}
        if (
            isinstance(function, objects.ObjectModel)
            and not function.is_checked
            and seed is not None
        ):
            self._check_seeding(model, function, values, seed, run_folder, inputs)
        return outputs

    def _check_seeding(
        self,
        model: Call,
        function: objects.ObjectModel,
        values: Values,
        seed: int,
        run_folder: Callable[[], str],
        inputs: Mapping[str, Input],
    ) -> None:
        """Raise `RunFailed` unless the object that has just run drew its numbers from its seeds."""
        seed_names = [f.name for port in model.inputs for f in port.attributes if f.random_seed]

        def call(probe: Callable[..., Any], with_other_seeds: bool) -> None:
            arguments, shift = as_keywords(values), 1 if with_other_seeds else 0
            arguments |= {name: abs(int(arguments[name]) - shift) for name in seed_names}
            self.call(
                model, probe, arguments, abs(seed - shift), lambda: f"{run_folder()}.check", inputs
            )

        try:
            function.check_seeding(call)
        except RunFailed:
            self.is_simple[model.function] = False  # or the short cut would let later runs pass
            raise

    def call(
        self,
        model: Call,
        function: Callable[..., Any],
        arguments: dict[str, Any],
        seed: int | None,
        run_folder: Callable[[], str],
        inputs: Mapping[str, Input] | None = None,
        runs: int = 1,
    ) -> Any:
        """Call a model's function, and return what it returns.

        The datasets among `inputs` are added to `arguments`. `seed` is for the global generators.
        `runs` is the number of executions that the call stands for, each with its own time limit.
        """
        self.generators[model.function].seed(seed)
        variables = model.environment(arguments)
        is_first_call = model.function not in self.is_simple
        state_before = self._global_state() if is_first_call else None
        timeout = None if model.timeout is None else model.timeout * runs
        try:
            self._stage_arguments(model, arguments, inputs)
            threads = _limit_threads(model.cores) if model.cores else _NO_CONTEXT
            variables_set = environment(variables) if variables else _NO_CONTEXT
            with variables_set, threads, user_code.guarded():
                returned = _call_with_timeout(function, arguments, timeout)
            if is_first_call:
                is_pure = state_before == self._global_state()
                self.is_simple[model.function] = is_pure and is_row_of_numbers(returned)
            return returned
        finally:
            self.clear_scratch(run_folder)

    def _stage_arguments(
        self, model: Call, arguments: dict[str, Any], inputs: Mapping[str, Input] | None
    ) -> None:
        """Replace the arguments that name files with the paths of copies, and add the datasets."""
        staging.stage_values(arguments, self._scratch)
        for name, value in arguments.items():
            if isinstance(value, FileValue):
                arguments[name] = self._scratch / str(value)
        if inputs:
            for port in model.inputs:
                if port.data_type == "dataset":
                    arguments[port.name] = self.argument_for(port, inputs[port.name])

    def _global_state(self) -> object:
        """Return what a function changes by drawing from a global generator, or using its folder."""
        return (
            random.getstate(),
            pickle.dumps(np.random.get_state()),
            Path.cwd(),
            list(self._scratch.iterdir()),
        )

    @contextlib.contextmanager
    def forbidding_side_effects(self, function: Function) -> Iterator[None]:
        """Raise `RunFailed` if the calls within fail, use a lasting generator or leave a file."""
        state_before = self._global_state()
        try:
            with user_code.guarded():
                yield
                if self.generators[function].new_places() or state_before != self._global_state():
                    raise RunFailed("it had side effects")
        except RunFailed:
            shutil.rmtree(self._scratch)
            self._scratch.mkdir()
            os.chdir(self._scratch)
            raise

    def argument_for(self, port: Port, given: Input) -> Any:
        """Return an input as a function takes it: the path of a copy, a table, or one number."""
        if given.edge.form == "bytes":
            path = self._scratch / port.name / Path(given.output.file or "").name
            staging.stage_file(given.output, path, self.root)
            return path
        table = staging.table_for(port, given)
        if not port.scalar:
            return table
        if rows(table) != 1 or (len(table) > 1 and port.name not in table):
            raise invalid(
                f'"{port.name}" takes one number, and got {rows(table)} rows of {", ".join(table)}',
                "remove its annotation to get the whole table",
            )
        column = table.get(port.name, next(iter(table.values())))
        return column[0].item()

    def clear_scratch(self, run_folder: Callable[[], str]) -> None:
        """Move whatever a call has left into its run folder, and return to the scratch folder."""
        if os.listdir(self._scratch):  # noqa: PTH208 - this is on every call's path
            make_fresh(self.root / run_folder())
            self._scratch.replace(self.root / run_folder())
            self._scratch.mkdir()
        os.chdir(self._scratch)


def as_keywords(values: Values) -> dict[str, Any]:
    """Return the parameters of all ports together, as keyword arguments."""
    return {name: value for parameters in values.values() for name, value in parameters.items()}


def is_row_of_numbers(returned: Any) -> bool:
    """Return whether a function gave one plain number, or a dict of them."""
    cells = returned.values() if type(returned) is dict else [returned]
    return bool(cells) and all(type(cell) in _NUMBER_TYPES for cell in cells)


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
    with in_output(port):
        table = conform(columns, port)
        check_table(table, port)
    return table


@contextlib.contextmanager
def in_output(port: Port) -> Iterator[None]:
    """Turn an error in an output's data into a failure that names the output."""
    try:
        yield
    except InputError as error:
        raise RunFailed(f'in the output "{port.name}": {error}') from None


def columns_of(returned: Any, port: Port, model: Call) -> Mapping[str, Any]:
    """Return one output's columns, from all that a function returned.

    That is a dict with each output, though the only output of a model may also be returned bare.
    """
    is_mapping = isinstance(returned, Mapping)
    if len(model.outputs) == 1 and not (is_mapping and _is_keyed_by_port(returned, port)):
        value = returned
    elif is_mapping and port.name in returned:
        value = returned[port.name]
    else:
        remedy = suggest(port.name, returned) if is_mapping else "return a dict with each output"
        raise invalid(f'the function did not return "{port.name}"', remedy)
    if value is None:
        raise invalid(f'the function returned nothing for "{port.name}"', "return its value")
    if isinstance(value, Mapping):
        return value
    if hasattr(value, "columns"):  # a data frame
        return frame_columns(value)
    field = port.attributes[0].name if len(port.attributes) == 1 else port.name
    return {field: value}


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
