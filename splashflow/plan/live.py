"""Hashes and pickles a Python function that was handed over in memory, not named in a file.

The user's code is pickled by value, so that a worker runs exactly what the caller holds, even in a
notebook or in a script with no main guard. A function's identity is the hash of its code and of all
that it refers to.

The identity is part of stream keys. Any change to the parts that `_Hasher` lists, to their nesting
or to their order reruns stored results.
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

GENERATORS = (random.Random, np.random.RandomState, np.random.Generator, np.random.BitGenerator)
_LruCacheWrapper = type(functools.cache(id))
# The members of a class or module that have no bearing on what it computes.
_IGNORED_MEMBERS = {
    "__builtins__",
    "__cached__",
    "__dict__",
    "__doc__",
    "__file__",
    "__firstlineno__",
    "__loader__",
    "__module__",
    "__path__",
    "__slotnames__",
    "__spec__",
    "__warningregistry__",
    "__weakref__",
    "_abc_impl",
}

# These are hashed into stream keys, so changing one reruns stored results.
_BACK_REFERENCE = "itself"
_SET_TAG = "set"
_DICT_TAG = "dict"
_PICKLE_PROTOCOL = 4


def pack(function: Any) -> tuple[str, bytes]:
    """Return a function's identity, and its pickle."""
    hasher = _Hasher()
    registered = cloudpickle.list_registry_pickle_by_value()
    added = []
    try:
        identity = hasher.identify(function)
        added = [sys.modules[name] for name in hasher.modules - registered if name in sys.modules]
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
    """Return the random generators that a function can reach, but that were made outside it."""
    hasher = _Hasher(lenient=True)
    hasher.identify(function)
    return hasher.generators


def classes_of(function: Any) -> list[type]:
    """Return the user's classes that a function can reach."""
    hasher = _Hasher(lenient=True)
    hasher.identify(function)
    return hasher.classes


def unhashed_traits(function: Any, is_seeded: bool) -> list[object]:
    """Return what a function's results owe to its generators, beyond their types in its identity.

    A function that `is_seeded` has them seeded for each call, so only an algorithm other than the
    default matters. Any other function starts from the states that they have now.
    """
    traits: list[object] = []
    for index, generator in enumerate(generators_of(function)):
        bits = getattr(generator, "bit_generator", generator)
        if not is_seeded and not isinstance(generator, random.SystemRandom):
            traits.append(_Hasher().identify(_state(bits)))
        elif isinstance(generator, np.random.Generator) and type(bits) is not np.random.PCG64:
            traits.append([index, type(bits).__name__])
    return traits


def _state(generator: Any) -> Any:
    if isinstance(generator, random.Random):
        return generator.getstate()
    if isinstance(generator, np.random.RandomState):
        return generator.get_state(legacy=False)
    return generator.state


def global_generators() -> tuple[object, object]:
    """Return the generators behind random.random() and numpy.random.rand()."""
    return random.random.__self__, np.random.rand.__self__  # type: ignore[attr-defined]


# Stored pickles call the next two functions by name, so they must not be renamed or moved.
def _global_generator(index: int) -> object:
    return global_generators()[index]


def _cached(function: Any, parameters: dict[str, Any]) -> object:
    return functools.lru_cache(**parameters)(function)


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """A pickler that leaves out the state of global generators and of the user's caches."""

    def reducer_override(self, value: Any) -> Any:
        # A copy of a generator would give the same numbers in every worker.
        for index, generator in enumerate(global_generators()):
            if value is generator:
                return _global_generator, (index,)
        if isinstance(value, _LruCacheWrapper) and is_user_module(value.__module__):
            return _cached, (value.__wrapped__, value.cache_parameters())
        return super().reducer_override(value)


def is_user_module(module: str | None) -> bool:
    """Return whether a module is the user's code, as opposed to an installed library."""
    if module == "__main__" or module not in sys.modules:
        return True
    file = getattr(sys.modules[module], "__file__", None)
    return file is not None and file.endswith(".py") and not imports.is_library(Path(file))


class _Hasher:
    """Hashes a value together with everything that it refers to."""

    def __init__(self, lenient: bool = False) -> None:
        """Start with nothing seen. A `lenient` hasher skips what cannot be pickled."""
        self._ignored_errors = (Exception,) if lenient else ()
        self.modules: set[str] = set()
        """The names of the user's modules that were reached."""
        self.generators: list[Any] = []
        """The random generators that were reached, other than the global ones."""
        self.classes: list[type] = []
        """The user's classes that were reached."""
        # Each value and its hash, by id. Holding the value stops Python from reusing its id.
        self._seen: dict[int, tuple[object, str]] = {}

    def identify(self, value: Any) -> str:
        """Return a simple value's repr, and for any other value the hash of its parts."""
        if value is None or type(value) in (bool, int, float, complex, str, bytes):
            return repr(value)
        if id(value) not in self._seen:
            # A value that refers to itself meets this placeholder, which ends the recursion.
            self._seen[id(value)] = (value, _BACK_REFERENCE)
            with contextlib.suppress(*self._ignored_errors):
                parts = list(map(self.identify, self._parts(value)))
                self._seen[id(value)] = (value, digest_of(parts))
        return self._seen[id(value)][1]

    def _parts(self, value: Any) -> Any:
        """Return the values from which the hash of `value` is made."""
        kind = type(value)
        if kind in (tuple, list):
            return [kind.__name__, *value]
        if kind in (set, frozenset):
            return [_SET_TAG, *sorted(map(self.identify, value))]
        if kind is dict:
            return [_DICT_TAG, *value.items()]
        if kind is np.ndarray and not value.dtype.hasobject:
            return [str(value.dtype), value.shape, digest_bytes(value.tobytes())]
        if isinstance(value, types.CodeType):
            steps = [(step.opname, step.argval) for step in dis.get_instructions(value)]
            return [value.co_varnames, value.co_argcount, value.co_exceptiontable, *steps]
        if isinstance(value, types.FunctionType):
            return self._function_parts(value)
        if isinstance(value, (type, types.ModuleType)):
            return self._namespace_parts(value)
        if isinstance(value, GENERATORS):
            if not any(value is known for known in global_generators()):
                self.generators.append(value)
            return [kind.__name__]
        if isinstance(value, _LruCacheWrapper):
            return [value.__wrapped__]
        # Any other object counts as what pickle would rebuild it from.
        reducer = cloudpickle.Pickler.dispatch_table.get(kind)
        reduced = reducer(value) if reducer else value.__reduce_ex__(_PICKLE_PROTOCOL)
        if isinstance(reduced, str):
            return [reduced]
        return [list(part) if isinstance(part, Iterator) else part for part in reduced]

    def _function_parts(self, function: types.FunctionType) -> list[Any]:
        """Return a function's code, and the values, globals and files that the code uses.

        A library's function counts only by its name and its closure.
        """
        cells = [_cell_contents(cell) for cell in function.__closure__ or ()]
        scope = function.__globals__
        module = scope.get("__name__")
        if not is_user_module(module):
            return [module, function.__qualname__, *cells]
        self.modules.add(function.__module__)
        steps = list(_instructions(function.__code__))
        loaded = {step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
        files = _imported_inside(steps)
        return [
            function.__code__,
            (function.__defaults__, function.__kwdefaults__, vars(function), cells),
            [
                (name, scope[name])
                for name in sorted(loaded)
                if name in scope and name != "__file__"
            ],
            {label: digest_path(path) for label, path in files.items()},
        ]

    def _namespace_parts(self, value: type | types.ModuleType) -> list[Any]:
        """Return the members of a class or module. A library's counts only by its name."""
        module = value.__module__ if isinstance(value, type) else value.__name__
        if not is_user_module(module):
            return [module, getattr(value, "__qualname__", "")]
        self.modules.add(module)
        if isinstance(value, type):
            self.classes.append(value)
        members = [
            (name, member) for name, member in vars(value).items() if name not in _IGNORED_MEMBERS
        ]
        return [value.__name__, getattr(value, "__bases__", ()), *members]


def _imported_inside(steps: list[dis.Instruction]) -> dict[str, Path]:
    """Return the user's files that the import statements in a function's body would load."""
    modules = [step.argval for step in steps if step.opname == "IMPORT_NAME" and step.argval]
    if not modules:
        return {}
    members = [step.argval for step in steps if step.opname == "IMPORT_FROM"] or ["*"]
    # Any member may be a submodule, so each is tried with each module.
    statements = [f"from {module} import {member}" for module in modules for member in members]
    return imports.imported_by_text("\n".join(statements), imports.search_path())


def _cell_contents(cell: types.CellType) -> Any:
    """Return the value of a closure's variable, or None if it has none yet."""
    try:
        return cell.cell_contents
    except ValueError:
        return None


def _instructions(code: types.CodeType) -> Iterator[dis.Instruction]:
    """Yield the bytecode of some code, and of the functions and classes defined in it."""
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _instructions(constant)
