"""One execution of a Python function."""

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

from splashflow.engine import staging, user_code
from splashflow.engine.batch import RunFailed
from splashflow.engine.processes import GRACE_SECONDS
from splashflow.engine.staging import Input
from splashflow.errors import InputError, invalid, suggest
from splashflow.plan import live
from splashflow.plan.actions import Call, FileValue, Function, Values
from splashflow.plan.streams import GLOBAL_SEED
from splashflow.spec.sadl import Port
from splashflow.store.folder import WORKERS, make_fresh
from splashflow.store.records import Output
from splashflow.tables.predicates import check_table
from splashflow.tables.table import Table, conform, rows


class FunctionRunner:
    """Calls functions in an empty folder, which becomes the run's own if anything is left in it."""

    def __init__(self, root: Path) -> None:
        self.root = root
        self.is_simple: dict[Function, bool] = {}
        """Whether its first call gave a row of numbers, and left no traces."""
        self._generators: dict[Function, list[Any]] = {}
        self._scratch = Path(tempfile.mkdtemp(dir=root / WORKERS))
        self._scratch.chmod(root.stat().st_mode)
        os.chdir(self._scratch)

    def load(self, function: Function) -> Callable[..., Any]:
        loaded = user_code.load(function)
        if function not in self._generators:
            self._generators[function] = live.generators_of(loaded)
        return loaded

    def run(
        self,
        model: Call,
        function: Callable[..., Any],
        values: Values,
        inputs: Mapping[str, Input],
        place: Callable[[], str],
    ) -> dict[str, Output]:
        values = dict(staging.with_upstream(model, values, inputs))
        seed = values.pop(GLOBAL_SEED[0], {}).get(GLOBAL_SEED[1])
        arguments = {name: value for named in values.values() for name, value in named.items()}
        returned = self.call(model, function, arguments, seed, place, inputs)
        return {port.name: Output(_table(returned, port, model)) for port in model.outputs}

    def call(
        self,
        model: Call,
        function: Callable[..., Any],
        arguments: dict[str, Any],
        seed: int | None,
        place: Callable[[], str],
        inputs: Mapping[str, Input] | None = None,
        runs: int = 1,
    ) -> Any:
        """The datasets among `inputs` are added to the arguments."""
        if seed is not None:
            _seed(seed, self._generators[model.function])
        variables = model.environment(arguments)
        is_first = model.function not in self.is_simple
        before = is_first and self._traces()
        try:
            staging.stage_values(arguments, self._scratch)
            for name, value in arguments.items():
                if isinstance(value, FileValue):
                    arguments[name] = self._scratch / str(value)
            for port in model.inputs:
                if inputs and port.data_type == "dataset":
                    arguments[port.name] = self.dataset(port, inputs[port.name])
            threads = _threads(model.cores) if model.cores else _NOTHING
            with environment(variables) if variables else _NOTHING, threads, user_code.guarded():
                returned = _within(model.timeout and model.timeout * runs, function, arguments)
            if is_first:
                is_clean = before == self._traces() and not self._generators[model.function]
                self.is_simple[model.function] = is_clean and is_row_of_numbers(returned)
            return returned
        finally:
            self.clear(place)

    def _traces(self) -> object:
        """What a function changes by drawing from a global generator, or using its folder."""
        return (
            random.getstate(),
            pickle.dumps(np.random.get_state()),
            Path.cwd(),
            list(self._scratch.iterdir()),
        )

    @contextlib.contextmanager
    def expecting_no_traces(self) -> Iterator[None]:
        before = self._traces()
        try:
            with user_code.guarded():
                yield
                if before != self._traces():
                    raise RunFailed("it left traces")
        except RunFailed:
            shutil.rmtree(self._scratch)
            self._scratch.mkdir()
            os.chdir(self._scratch)
            raise

    def dataset(self, port: Port, given: Input) -> Any:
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
        return table.get(port.name, next(iter(table.values())))[0].item()

    def clear(self, place: Callable[[], str]) -> None:
        if os.listdir(self._scratch):  # noqa: PTH208 - this is on every call's path
            make_fresh(self.root / place())
            self._scratch.replace(self.root / place())
            self._scratch.mkdir()
        os.chdir(self._scratch)


_NOTHING = contextlib.nullcontext()


def is_row_of_numbers(returned: Any) -> bool:
    cells = returned.values() if type(returned) is dict else [returned]
    return bool(cells) and all(
        type(cell) in (float, int, bool, np.float64, np.int64) for cell in cells
    )


def _threads(cores: int) -> Any:
    """For the libraries that are already loaded, and so no longer look at the environment."""
    import threadpoolctl

    return threadpoolctl.threadpool_limits(cores)


def _seed(seed: int, generators: list[Any]) -> None:
    """Left alone, a generator that outlives the call would give every worker the same numbers."""
    random.seed(seed)
    np.random.seed(seed)
    for index, generator in enumerate(generators, 1):
        if isinstance(generator, random.Random):
            generator.seed(seed + (index << 32))
        elif isinstance(generator, np.random.RandomState):
            generator.set_state(np.random.RandomState([seed, index]).get_state())
        else:
            bits = getattr(generator, "bit_generator", generator)
            bits.state = type(bits)([seed, index]).state


@contextlib.contextmanager
def environment(variables: Mapping[str, str]) -> Iterator[None]:
    before = {name: os.environ.get(name) for name in variables}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name, value in before.items():
            os.environ.pop(name, None)
            os.environ.update({} if value is None else {name: value})


def _within(timeout: float | None, function: Callable[..., Any], arguments: dict[str, Any]) -> Any:
    if timeout is None:
        return function(**arguments)

    def ring(*_: object) -> None:
        raise user_code.TimedOut(f"timed out after {timeout:g} s")

    signal.signal(signal.SIGALRM, ring)
    # Compiled code never sees the signal. For that, a second timer ends the whole worker.
    faulthandler.dump_traceback_later(timeout + GRACE_SECONDS, exit=True)
    signal.setitimer(signal.ITIMER_REAL, timeout)
    try:
        return function(**arguments)
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        faulthandler.cancel_dump_traceback_later()


def _table(returned: Any, port: Port, model: Call) -> Table:
    columns = columns_of(returned, port, model)
    with in_output(port):
        table = conform(columns, port)
        check_table(table, port)
    return table


@contextlib.contextmanager
def in_output(port: Port) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise RunFailed(f'in the output "{port.name}": {error}') from None


def columns_of(returned: Any, port: Port, model: Call) -> Mapping[str, Any]:
    """One output. The only output of a model may also be returned bare."""
    is_mapping = isinstance(returned, Mapping)
    if len(model.outputs) == 1 and not (is_mapping and _names_port(returned, port)):
        value = returned
    elif is_mapping and port.name in returned:
        value = returned[port.name]
    else:
        remedy = suggest(port.name, returned) if is_mapping else "return a dict with each output"
        raise invalid(f'the function did not return "{port.name}"', remedy)
    if value is None:
        raise invalid(f'the function returned nothing for "{port.name}"', "return its value")
    if not isinstance(value, Mapping) and not hasattr(value, "columns"):
        value = {port.attributes[0].name if len(port.attributes) == 1 else port.name: value}
    return value if isinstance(value, Mapping) else dict(value.items())


def _names_port(returned: Mapping[str, Any], port: Port) -> bool:
    """As opposed to being the table itself, with a field that is named like the port."""
    if port.name not in returned:
        return False
    inner = returned[port.name]
    is_table = isinstance(inner, Mapping) or hasattr(inner, "columns")
    return (
        is_table or len(returned) == 1 or (len(port.fields) == 1 and port.name not in port.fields)
    )
