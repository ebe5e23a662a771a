"""Load users' Python functions, and turn what they raise into failures."""

import contextlib
import functools
import importlib
import pickle
import sys
import traceback
import types
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from splashflow.engine.batch import RunFailed
from splashflow.plan.actions import Function
from splashflow.plan.imports import is_library
from splashflow.spec.digests import digest_of

_ENGINE_FILES = (str(Path(__file__).parent), contextlib.__file__)
"""The files whose frames are left out of the traceback that a user sees."""
_MOST_FRAMES = 8


class TimedOut(BaseException):
    """A function ran out of time. It is no Exception, so the function's handlers let it through."""


_CAUGHT = (Exception, SystemExit, KeyboardInterrupt, TimedOut)


class _ModuleSwitcher:
    """Keeps apart the modules of different folders: each may have a `helpers` of its own."""

    def __init__(self) -> None:
        self.folder: Path | None = None
        self._set_aside: dict[Path | None, dict[str, types.ModuleType]] = {}

    def switch_to(self, folder: Path | None) -> None:
        """Make `folder` the one that user modules are imported from, with those it had loaded."""
        if folder == self.folder:
            return
        user_modules = {
            name: module
            for name, module in sys.modules.items()
            if name != "__main__" and has_user_file(module)
        }
        self._set_aside[self.folder] = user_modules
        for name in user_modules:
            del sys.modules[name]
        if self.folder:
            sys.path.remove(str(self.folder))
        if folder:
            sys.path.insert(0, str(folder))
        sys.modules.update(self._set_aside.get(folder, {}))
        self.folder = folder


def has_user_file(module: object) -> bool:
    """Return whether a module was loaded from the user's files, and not from a library's."""
    attributes = getattr(module, "__dict__", {})
    path = attributes.get("__file__")
    if not path:  # a namespace package has only folders
        path = next(iter(attributes.get("__path__") or ()), None)
    return isinstance(path, str) and _is_user_path(path)


@functools.cache
def _is_user_path(path: str) -> bool:
    return not is_library(Path(path))


_modules = _ModuleSwitcher()


@contextlib.contextmanager
def out_of_sight() -> Iterator[None]:
    """Hide the user's folder and modules, which could stand in for ones that the engine imports."""
    folder = _modules.folder
    _modules.switch_to(None)
    try:
        yield
    finally:
        _modules.switch_to(folder)


def load(function: Function) -> Callable[..., Any]:
    """Load a function in a worker, which imports each file only once."""
    _modules.switch_to(function.folder)
    with guarded():
        loaded: Callable[..., Any] = _load(function)
    return loaded


def load_in_this_process(function: Function) -> Any:
    """Load a function in the user's own process, whose modules must stay as they are.

    A file is read afresh each time.
    """
    sys.path.insert(0, str(function.folder))
    try:
        if function.file:
            return getattr(_import_file(function.file), function.name)
        return getattr(importlib.import_module(function.module or ""), function.name)
    finally:
        sys.path.remove(str(function.folder))


@functools.cache
def _load(function: Function) -> Any:
    if function.pickled:
        return pickle.loads(function.pickled)
    if function.file:
        return getattr(_import_file_once(function.file), function.name)
    return getattr(importlib.import_module(function.module or ""), function.name)


def _import_file(file: Path) -> types.ModuleType:
    """Import a file from its source, and never from bytecode, which can outlive a quick edit."""
    module = types.ModuleType(f"{file.stem}_{digest_of(file)[:8]}")
    module.__file__ = str(file)
    sys.modules[module.__name__] = module
    exec(compile(file.read_bytes(), file, "exec"), vars(module))
    return module


_import_file_once = functools.cache(_import_file)


def call(function: Callable[..., Any], arguments: Mapping[str, Any]) -> Any:
    """Call a user's function with keyword arguments. Whatever it raises becomes `RunFailed`."""
    try:
        return function(**arguments)
    except _CAUGHT as error:
        raise _as_failure(error) from error


@contextlib.contextmanager
def guarded(interruptible: bool = False) -> Iterator[None]:
    """Turn whatever the user's code raises into `RunFailed`, except Ctrl-C if `interruptible`."""
    try:
        yield
    except _CAUGHT as error:
        if interruptible and isinstance(error, KeyboardInterrupt):
            raise
        raise _as_failure(error) from error


def _as_failure(error: BaseException) -> RunFailed:
    """Return the failure for an exception, with the user's part of its traceback."""
    frames = traceback.extract_tb(error.__traceback__)
    user_frames = [frame for frame in frames if not frame.filename.startswith(_ENGINE_FILES)]
    reason = str(error) if isinstance(error, TimedOut) else f"{type(error).__name__}: {error}"
    if isinstance(error, FileNotFoundError) and not Path(str(error.filename)).is_absolute():
        reason += "\n  a function runs in an empty folder: make the file a parameter"
    output = "".join(traceback.format_list(user_frames[-_MOST_FRAMES:])).rstrip()
    return RunFailed(reason, output)
