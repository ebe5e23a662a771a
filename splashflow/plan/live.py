"""Functions handed over in memory: their identity, and their trip to the workers.

The project's own code travels by value, so that a worker runs exactly what the caller holds, in
a notebook or in a script with no main guard. Its identity is its code and all that it refers to.
"""

import contextlib
import dis
import functools
import io
import random
import sys
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

from splashflow.errors import invalid
from splashflow.plan import imports
from splashflow.spec.digests import digest_bytes, digest_of, digest_path

_GENERATORS = (random.Random, np.random.RandomState, np.random.Generator, np.random.BitGenerator)
_CACHED = type(functools.cache(id))
_INCIDENTAL = {
    *("__builtins__", "__cached__", "__dict__", "__doc__", "__file__", "__firstlineno__"),
    *("__loader__", "__module__", "__path__", "__slotnames__", "__spec__", "__warningregistry__"),
    *("__weakref__", "_abc_impl"),
}


def pack(function: Any) -> tuple[str, bytes]:
    """A function's identity, and its pickle."""
    walk = _Walk()
    already = cloudpickle.list_registry_pickle_by_value()
    added = []
    try:
        identity = walk.identify(function)
        added = [sys.modules[name] for name in walk.modules - already if name in sys.modules]
        for module in added:
            cloudpickle.register_pickle_by_value(module)
        file = io.BytesIO()
        _Pickler(file).dump(function)
    except Exception as error:
        raise invalid(
            f"the function cannot be sent to a worker process: {error}",
            "open files, locks and connections inside the function, not outside it",
        ) from error
    finally:
        for module in added:
            cloudpickle.unregister_pickle_by_value(module)
    return identity, file.getvalue()


def generators_of(function: Any) -> list[Any]:
    """The random generators, made outside a function, that it can reach."""
    walk = _Walk(lenient=True)
    walk.identify(function)
    return walk.generators


def global_generators() -> tuple[object, object]:
    """The generators behind random.random() and numpy.random.rand()."""
    return random.random.__self__, np.random.rand.__self__  # type: ignore[attr-defined]


def _global_generator(index: int) -> object:
    return global_generators()[index]


def _cached(function: Any, parameters: dict[str, Any]) -> object:
    return functools.lru_cache(**parameters)(function)


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, value: Any) -> Any:
        # A copy of a generator would give the same numbers in every worker.
        for index, generator in enumerate(global_generators()):
            if value is generator:
                return _global_generator, (index,)
        if isinstance(value, _CACHED) and _is_own(value.__module__):
            return _cached, (value.__wrapped__, value.cache_parameters())
        return super().reducer_override(value)


def _is_own(module: str | None) -> bool:
    if module == "__main__" or module not in sys.modules:
        return True
    file = getattr(sys.modules[module], "__file__", None)
    return file is not None and file.endswith(".py") and not imports.is_library(Path(file))


class _Walk:
    def __init__(self, lenient: bool = False) -> None:
        """A `lenient` walk passes over what cannot be pickled."""
        self._passed_over = (Exception,) if lenient else ()
        self.modules: set[str] = set()
        self.generators: list[Any] = []
        self._seen: dict[int, tuple[object, str]] = {}

    def identify(self, value: Any) -> str:
        if value is None or type(value) in (bool, int, float, complex, str, bytes):
            return repr(value)
        if id(value) not in self._seen:
            self._seen[id(value)] = (value, "itself")  # holding the value keeps its id its own
            with contextlib.suppress(*self._passed_over):
                parts = [*map(self.identify, self._parts(value))]
                self._seen[id(value)] = (value, digest_of(parts))
        return self._seen[id(value)][1]

    def _parts(self, value: Any) -> Any:
        kind = type(value)
        if kind in (tuple, list):
            return [kind.__name__, *value]
        if kind in (set, frozenset):
            return ["set", *sorted(map(self.identify, value))]
        if kind is dict:
            return ["dict", *value.items()]
        if kind is np.ndarray and not value.dtype.hasobject:
            return [str(value.dtype), value.shape, digest_bytes(value.tobytes())]
        if isinstance(value, types.CodeType):
            steps = [(step.opname, step.argval) for step in dis.get_instructions(value)]
            return [value.co_varnames, value.co_argcount, value.co_exceptiontable, *steps]
        if isinstance(value, types.FunctionType):
            return self._function(value)
        if isinstance(value, (type, types.ModuleType)):
            return self._namespace(value)
        if isinstance(value, _GENERATORS):
            if not any(value is known for known in global_generators()):
                self.generators.append(value)
            return [kind.__name__]
        if isinstance(value, _CACHED):
            return [value.__wrapped__]
        reducer = cloudpickle.Pickler.dispatch_table.get(kind)
        reduced = reducer(value) if reducer else value.__reduce_ex__(4)
        if isinstance(reduced, str):
            return [reduced]
        return [list(part) if isinstance(part, Iterator) else part for part in reduced]

    def _function(self, function: types.FunctionType) -> list[Any]:
        cells = [_contents(cell) for cell in function.__closure__ or ()]
        module = function.__globals__.get("__name__")
        if not _is_own(module):
            return [module, function.__qualname__, *cells]
        self.modules.add(function.__module__)
        steps = list(_steps(function.__code__))
        used = sorted(
            {step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
        )
        scope = function.__globals__
        names = [step.argval for step in steps if step.opname == "IMPORT_NAME" and step.argval]
        members = [step.argval for step in steps if step.opname == "IMPORT_FROM"] or ["*"]
        late = "\n".join(f"from {name} import {member}" for name in names for member in members)
        files = imports.imported_by_text(late, imports.search_path()) if late else {}
        return [
            function.__code__,
            (function.__defaults__, function.__kwdefaults__, vars(function), cells),
            [(name, scope[name]) for name in used if name in scope and name != "__file__"],
            {label: digest_path(path) for label, path in files.items()},
        ]

    def _namespace(self, value: type | types.ModuleType) -> list[Any]:
        module = value.__module__ if isinstance(value, type) else value.__name__
        if not _is_own(module):
            return [module, getattr(value, "__qualname__", "")]
        self.modules.add(module)
        members = [item for item in vars(value).items() if item[0] not in _INCIDENTAL]
        return [value.__name__, getattr(value, "__bases__", ()), *members]


def _contents(cell: types.CellType) -> Any:
    try:
        return cell.cell_contents
    except ValueError:
        return None


def _steps(code: types.CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _steps(constant)
