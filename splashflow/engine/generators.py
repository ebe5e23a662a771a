"""Seed the random generators that outlive a call of a user's function.

Left alone, such a generator would give every worker the same numbers, and a run's result would depend
on the runs before it. There are three kinds:

- the *global* ones, of `random` and `numpy.random`;
- *early* ones, which exist once the function is loaded, and are told apart by their order;
- *late* ones, which a call has made and left behind, and are told apart by where they are kept.

Stored results depend on how each kind is seeded. docs/python.md states it.
"""

import copy
import functools
import hashlib
import pickle
import random
from collections.abc import Callable, Set
from typing import Any, TypeVar

import numpy as np

from splashflow.engine import user_code
from splashflow.engine.batch import RunFailed
from splashflow.engine.kept_state import KeptState
from splashflow.plan import live
from splashflow.plan.actions import Function

T = TypeVar("T")

_FIXED_SEED = 0
"""For an import, and for the late generators of a function that has no seed."""
_MOST_REPEATS = 3
_NO_PLACES: Set[str] = frozenset()

_loaded: dict[Function, "Generators"] = {}
# Functions may share a module, so what it began with is noted before any of them has run.
_first_states: dict[int, Any] = {}
"""The state in which each early generator was found, by its id."""
_globals_after_import: dict[object, list[Any]] = {}
"""The states of the global generators once each file, module or pickle had been loaded."""


def load(function: Function) -> tuple[Callable[..., Any], "Generators"]:
    """Load a function in a worker, and return it with its generators."""
    if function in _loaded:
        return user_code.load(function), _loaded[function]
    # What a module draws as it is imported is then the same in every worker.
    _seed_globals(_FIXED_SEED)
    loaded = user_code.load(function)
    source = function.pickled or (function.folder, function.file, function.module)
    global_states = list(map(_state, live.global_generators()))
    _loaded[function] = Generators(loaded, _globals_after_import.setdefault(source, global_states))
    return loaded, _loaded[function]


class Generators:
    """The generators that one function can reach."""

    def __init__(self, function: Callable[..., Any], global_states: list[Any]) -> None:
        self._global_states = global_states
        left_by_others = {id(late) for other in _loaded.values() for late in other._late.values()}
        self._early = [g for g in live.generators_of(function) if id(g) not in left_by_others]
        for generator in self._early:
            _first_states.setdefault(id(generator), _state(generator))
        self._kept = KeptState(function)
        self._late: dict[str, Any] = {}
        """Each late generator, by the place where it is kept."""
        self._remade: set[str] = set()
        """The places where every call puts a new generator, which is the function's to seed."""
        self._settles = True
        """False once repeating a call has been seen to leave ever more generators."""
        self._spawned: list[tuple[str, np.random.SeedSequence, int]] = []
        """Each kept seed sequence, with its place and the children that it had when found."""
        self._look()

    def seed(self, seed: int | None) -> None:
        """Set the generators for one call. With no seed, they start every call alike."""
        if seed is None:
            for generator, state in zip(live.global_generators(), self._global_states, strict=True):
                _restore(generator, state)
            for generator in self._early:
                _restore(generator, _first_states[id(generator)])
        else:
            _seed_globals(seed)
            if not self._early and not self._late:
                return
            for index, generator in enumerate(self._early, 1):
                _seed(generator, seed, index)
        for place, generator in self._late.items():
            if place not in self._remade:
                _seed(generator, seed or _FIXED_SEED, _number_of(place))

    def repeatably(self, call: Callable[[], T]) -> T:
        """Return the result of `call`, which seeds the generators and calls the function.

        A call that leaves a new generator has drawn from it unseeded, so it is made again.
        """
        new_before = _NO_PLACES
        for _ in range(_MOST_REPEATS):
            try:
                result = call()
            except RunFailed:
                if not (new := self._new_since(new_before)):
                    raise
            else:
                if not (new := self._new_since(new_before)):
                    return result
            new_before = new
        self._settles = False
        return call()

    def _new_since(self, new_before: Set[str]) -> Set[str]:
        """Return the new places for which a call must be repeated, given those of its last try."""
        for place, sequence, children in self._spawned:
            if sequence.n_children_spawned != children:
                raise RunFailed(
                    f"it spawns from the SeedSequence {place}, so every worker would get the same "
                    "children\n  make the sequence inside the function, from its seed"
                )
        if not self._kept.has_changed():
            return _NO_PLACES
        new = self._look()
        self._remade |= new & new_before
        return new - self._remade if self._settles else set()

    def _look(self) -> set[str]:
        """Find the late generators afresh, and return the places that hold a new one."""
        not_late = {id(_source(g)) for g in (*self._early, *live.global_generators())}
        known = {id(generator) for generator in self._late.values()}
        late, self._spawned = {}, []
        for place, value in self._kept.find((*live.GENERATORS, np.random.SeedSequence)).items():
            if isinstance(value, np.random.SeedSequence):
                self._spawned.append((place, value, value.n_children_spawned))
            elif id(_source(value)) not in not_late and not isinstance(value, random.SystemRandom):
                late[place] = value
        self._late = late
        return {place for place, value in late.items() if id(value) not in known} - self._remade


@functools.lru_cache(maxsize=4096)
def _number_of(place: str) -> int:
    """Return the number that sets a late generator's seed apart: 64 bits of its place's hash."""
    return int.from_bytes(hashlib.sha256(place.encode(errors="replace")).digest()[:8])


def _source(generator: Any) -> Any:
    """Return the object that holds a generator's state."""
    return getattr(generator, "bit_generator", generator)


def _seed_globals(seed: int) -> None:
    random.seed(seed)
    np.random.seed(seed)


def _seed(generator: Any, seed: int, number: int) -> None:
    """Seed one generator. `number` sets it apart from the others of the same call."""
    if isinstance(generator, random.Random):
        generator.seed(seed + (number << 32))
    elif isinstance(generator, np.random.RandomState):
        generator.set_state(np.random.RandomState([seed, number % 2**32]).get_state())
    else:
        # This replaces its seed sequence too, from which `spawn` makes further generators.
        bits = _source(generator)
        bits.__setstate__(type(bits)([seed, number]).__getstate__())


def _state(generator: Any) -> Any:
    """Return a copy of a generator's state, or None for the system's generator, which has none."""
    if isinstance(generator, random.SystemRandom):
        return None
    if isinstance(generator, random.Random):
        return generator.getstate()
    if isinstance(generator, np.random.RandomState):
        return generator.get_state(legacy=False)
    return copy.deepcopy(_source(generator).__getstate__())


def fingerprint(generator: Any) -> str:
    """Return a hash of a generator's state."""
    return hashlib.sha256(pickle.dumps(_state(generator))).hexdigest()


def _restore(generator: Any, state: Any) -> None:
    if state is None:
        return
    if isinstance(generator, random.Random):
        generator.setstate(state)
    elif isinstance(generator, np.random.RandomState):
        generator.set_state(state)
    else:
        _source(generator).__setstate__(copy.deepcopy(state))
