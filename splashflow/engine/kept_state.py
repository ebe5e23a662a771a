"""Search what a user's function keeps between calls: its modules, closures, caches and objects."""

import collections
import functools
import gc
import itertools
import operator
import sys
import types
from collections.abc import Iterator
from typing import Any

from splashflow.engine.user_code import has_user_file
from splashflow.plan import live

# The search is made again whenever a call changes what is kept, so large data is passed over.
_MOST_ITEMS = 1000
"""In one container."""
_MOST_REFERENCES = 20_000
"""In all. Those nearest to the function come first."""

_CONTAINERS = (dict, list, tuple, set, frozenset, collections.deque)
_PLAIN = frozenset({type(None), bool, int, float, complex, str, bytes, types.CodeType})
_IGNORED_KEYS = ("__builtins__", "__loader__", "__spec__", "__annotations__")
_LruCacheWrapper = type(functools.cache(id))
_is_user_module = functools.cache(live.is_user_module)

Route = tuple[Any, ...]
"""The names, keys and positions that lead from the function to a value."""


class KeptState:
    """The objects that can be reached from a function, without entering a library's code."""

    def __init__(self, function: object) -> None:
        self._function = function
        self._holders: list[object] = []
        """The objects that the last search looked into."""
        self._held: list[object] = []
        """What they referred to then."""
        self._module_count = 0

    def has_changed(self) -> bool:
        """Return whether a search might find more than the last. This takes microseconds."""
        held = gc.get_referents(*self._holders)
        if len(held) != len(self._held) or len(sys.modules) != self._module_count:
            return True
        return any(map(operator.is_not, held, self._held))

    def find(self, kinds: tuple[type, ...]) -> dict[str, Any]:
        """Return the objects of these kinds, each by the shortest route to it, as text."""
        matches = {}
        self._holders = []
        references = 0
        seen = {id(self._function)}
        queue: collections.deque[tuple[Route, Any]] = collections.deque([((), self._function)])
        while queue:
            route, value = queue.popleft()
            if issubclass(type(value), kinds):
                matches["/".join(map(repr, route))] = value
            elif references < _MOST_REFERENCES and (children := _children(value)) is not None:
                self._holders.append(value)
                references += len(children)
                for step, child in children:
                    if type(child) not in _PLAIN and id(child) not in seen:
                        seen.add(id(child))
                        queue.append(((*route, step), child))
        self._held = gc.get_referents(*self._holders)
        self._module_count = len(sys.modules)
        return matches


def _children(value: Any) -> list[tuple[Any, Any]] | None:
    """Return what a value refers to, each with its name, or None if it is not to be entered."""
    kind = type(value)
    if issubclass(kind, types.ModuleType):
        return [("globals", vars(value))] if has_user_file(value) else None
    if issubclass(kind, type):
        return _class_children(value) if _is_user_module(value.__module__) else None
    if kind is types.FunctionType:
        return _function_children(value)
    if issubclass(kind, _CONTAINERS) and len(value) > _MOST_ITEMS:
        return None
    if issubclass(kind, dict):
        items = dict.items(value)
        return [item for item in items if type(item[0]) is not str or item[0] not in _IGNORED_KEYS]
    if issubclass(kind, _CONTAINERS):
        return list(enumerate(value))
    referents = gc.get_referents(value)
    if len(referents) > _MOST_ITEMS:
        return None
    if kind is _LruCacheWrapper and value.cache_parameters()["maxsize"]:
        return _cache_children(value, referents)
    # This runs no __getattr__ of the user's, and still finds a thread's local data.
    try:
        attributes = kind.__getattribute__(value, "__dict__")  # type: ignore[call-arg]
        named = set(map(id, attributes.values()))
    except Exception:  # whatever an object with no attributes, or a proxy, may raise
        return list(enumerate(referents))
    unnamed = [referent for referent in referents if id(referent) not in named]
    return [("attributes", attributes), *enumerate(unnamed)]


def _cache_children(cache: Any, referents: list[Any]) -> list[tuple[Any, Any]]:
    """Return a bounded cache's results by their keys, since their order changes with use."""
    keys = {id(key) for table in referents if type(table) is dict for key in table}
    entries = [(key, result) for key, result in itertools.pairwise(referents) if id(key) in keys]
    return [*entries, ("attributes", vars(cache))]


def _class_children(cls: type) -> list[tuple[Any, Any]]:
    [members] = gc.get_referents(vars(cls))  # the dict behind the read-only view
    return [("attributes", members), ("bases", cls.__bases__)]


def _function_children(function: types.FunctionType) -> list[tuple[Any, Any]]:
    """Return a function's closure, and for one of the user's also its globals and its imports."""
    children: list[tuple[Any, Any]] = list(
        zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
    )
    if _is_user_module(function.__globals__.get("__name__")):
        children += [
            ("globals", function.__globals__),
            ("attributes", vars(function)),
            ("defaults", function.__defaults__),
            ("keyword defaults", function.__kwdefaults__),
        ]
        # A module that is imported inside the function is not among its globals.
        names = _names(function.__code__)
        children += [(f"import {name}", sys.modules[name]) for name in names if name in sys.modules]
    return children


def _names(code: types.CodeType) -> Iterator[str]:
    """Return the global names in some code, and in the functions that it defines."""
    inner = [constant for constant in code.co_consts if isinstance(constant, types.CodeType)]
    return itertools.chain(code.co_names, *map(_names, inner))
