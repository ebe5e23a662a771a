"""Users' Python functions, loaded in a worker."""

import contextlib
import functools
import importlib
import pickle
import sys
import traceback
import types
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from splashflow.engine.batch import RunFailed
from splashflow.plan.actions import Function
from splashflow.plan.imports import is_library
from splashflow.spec.digests import digest_of

_MACHINERY = (str(Path(__file__).parent), contextlib.__file__)


class TimedOut(BaseException):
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
    with guarded():
        loaded: Callable[..., Any] = _load(function)
    return loaded


def load_here(function: Function) -> Any:
    """In the user's own process, whose modules must stay as they are, and afresh each time."""
    sys.path.insert(0, str(function.folder))
    try:
        module = (
            _file_module.__wrapped__(function.file)
            if function.file
            else importlib.import_module(function.module or "")
        )
        return getattr(module, function.name)
    finally:
        sys.path.remove(str(function.folder))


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
def guarded(interruptible: bool = False) -> Iterator[None]:
    """Whatever the user's code raises is the failure of one run."""
    try:
        yield
    except (Exception, SystemExit, KeyboardInterrupt, TimedOut) as error:
        if interruptible and isinstance(error, KeyboardInterrupt):
            raise
        frames = traceback.extract_tb(error.__traceback__)
        own = [frame for frame in frames if not frame.filename.startswith(_MACHINERY)]
        reason = str(error) if isinstance(error, TimedOut) else f"{type(error).__name__}: {error}"
        if isinstance(error, FileNotFoundError) and not Path(str(error.filename)).is_absolute():
            reason += "\n  a function runs in an empty folder: make the file a parameter"
        raise RunFailed(reason, "".join(traceback.format_list(own[-8:])).rstrip()) from error
