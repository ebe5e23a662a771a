"""Users' Python functions, loaded and called in a worker."""

import contextlib
import faulthandler
import functools
import importlib
import os
import pickle
import random
import signal
import sys
import tempfile
import traceback
import types
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from splashflow.engine import staging
from splashflow.engine.batch import RunFailed
from splashflow.engine.processes import GRACE_SECONDS
from splashflow.engine.staging import Input
from splashflow.errors import InputError, invalid, suggest
from splashflow.plan.actions import Call, FileValue, Function, Values
from splashflow.plan.digests import digest_of
from splashflow.plan.imports import is_library
from splashflow.plan.streams import GLOBAL_SEED
from splashflow.spec.sadl import Port
from splashflow.store.records import Output
from splashflow.tables.series import check_series
from splashflow.tables.table import Table, conform, rows


class _TimedOut(BaseException):
    """Not an Exception, so that a function's own handlers let it through."""


class _Projects:
    """Keeps apart the modules of different folders: each may have a `helpers` of its own."""

    def __init__(self) -> None:
        self._folder: Path | None = None
        self._shelved: dict[Path | None, dict[str, types.ModuleType]] = {}

    def enter(self, folder: Path | None) -> None:
        if folder == self._folder:
            return
        own = {name: module for name, module in sys.modules.items() if _is_own(name, module)}
        self._shelved[self._folder] = own
        for name in own:
            del sys.modules[name]
        if self._folder:
            sys.path.remove(str(self._folder))
        if folder:
            sys.path.insert(0, str(folder))
        sys.modules.update(self._shelved.get(folder, {}))
        self._folder = folder


def _is_own(name: str, module: object) -> bool:
    attributes = getattr(module, "__dict__", {})
    place = attributes.get("__file__") or next(iter(attributes.get("__path__") or ()), None)
    return name != "__main__" and isinstance(place, str) and _is_own_place(place)


@functools.cache
def _is_own_place(place: str) -> bool:
    return not is_library(Path(place))


_projects = _Projects()


def load(function: Function) -> Callable[..., Any]:
    _projects.enter(function.folder)
    with user_code():
        loaded: Callable[..., Any] = _load(function)
    return loaded


@functools.cache
def _load(function: Function) -> Any:
    if function.pickled:
        return pickle.loads(function.pickled)
    if function.file:
        return getattr(_file_module(function.file), function.name)
    return getattr(importlib.import_module(function.module or ""), function.name)


@functools.cache
def _file_module(file: Path) -> types.ModuleType:
    """From the source, and never from bytecode, which can outlive a quick edit."""
    module = types.ModuleType(f"{file.stem}_{digest_of(file)[:8]}")
    module.__file__ = str(file)
    sys.modules[module.__name__] = module
    exec(compile(file.read_bytes(), file, "exec"), vars(module))
    return module


@contextlib.contextmanager
def user_code() -> Iterator[None]:
    """Whatever the user's code raises is the failure of one run."""
    try:
        yield
    except (Exception, SystemExit, KeyboardInterrupt, _TimedOut) as error:
        frames = traceback.extract_tb(error.__traceback__)
        own = [frame for frame in frames if frame.filename not in (__file__, contextlib.__file__)]
        reason = str(error) if isinstance(error, _TimedOut) else f"{type(error).__name__}: {error}"
        raise RunFailed(reason, "".join(traceback.format_list(own[-8:])).rstrip()) from error


def call(
    model: Call,
    function: Callable[..., Any],
    values: Values,
    inputs: Mapping[str, Input],
    root: Path,
) -> dict[str, Output]:
    values = dict(staging.with_upstream(model, values, inputs))
    if own := values.pop(GLOBAL_SEED[0], None):
        random.seed(own[GLOBAL_SEED[1]])
        np.random.seed(own[GLOBAL_SEED[1]])
    arguments = {name: value for named in values.values() for name, value in named.items()}
    with contextlib.ExitStack() as stack:
        if model.env:
            stack.enter_context(environment(model.environment(arguments)))
        for name, value in arguments.items():
            if isinstance(value, FileValue):
                arguments[name] = str(_scratch(stack) / str(value))
                staging.copy(value.path, Path(arguments[name]))
        for port in model.inputs:
            if port.data_type == "dataset":
                arguments[port.name] = dataset(port, inputs[port.name], stack, root)
        with user_code():
            returned = _within(model.timeout, function, arguments)
    return {port.name: Output(_table(returned, port, model)) for port in model.outputs}


def _scratch(stack: contextlib.ExitStack) -> Path:
    return Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="splashflow-")))


def dataset(port: Port, given: Input, stack: contextlib.ExitStack, root: Path) -> Any:
    if given.edge.form == "bytes":
        path = _scratch(stack) / Path(given.output.file or "").name
        staging.stage_file(given.output, path, root)
        return str(path)
    table = staging.table_for(port, given)
    if not port.scalar:
        return table
    if rows(table) != 1 or (len(table) > 1 and port.name not in table):
        raise invalid(
            f'"{port.name}" takes one number, and got {rows(table)} rows of {", ".join(table)}',
            "remove its annotation to get the whole table",
        )
    return table.get(port.name, next(iter(table.values())))[0].item()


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
        raise _TimedOut(f"timed out after {timeout:g} s")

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
    try:
        table = conform(value if isinstance(value, Mapping) else dict(value.items()), port)
        check_series(table, port)
    except InputError as error:
        raise RunFailed(f'in the output "{port.name}": {error}') from None
    return table


def _names_port(returned: Mapping[str, Any], port: Port) -> bool:
    """As opposed to being the table itself, with a field that is named like the port."""
    if port.name not in returned:
        return False
    inner = returned[port.name]
    is_table = isinstance(inner, Mapping) or hasattr(inner, "columns")
    return (
        is_table or len(returned) == 1 or (len(port.fields) == 1 and port.name not in port.fields)
    )
