"""Call a model that is a class or a callable object as if it were a function with no state."""

import functools
import inspect
import io
import pickle
import types
from collections.abc import Callable
from typing import Any

import cloudpickle
import numpy as np

from splashflow.engine import generators, stepping, user_code
from splashflow.engine.batch import RunFailed
from splashflow.errors import InputError
from splashflow.plan import classes, live
from splashflow.plan.actions import Call

_DATA_TYPES = (type(None), int, float, str, list, dict, set, np.ndarray)
"""The class attributes of these types are state. Others are methods and the like."""
_SHARED_TYPES = (type, types.ModuleType, *live.GENERATORS)
_SEEDING = "take a seed, and pass it on, as in super().__init__(seed=seed) or default_rng(seed)"


def as_function(loaded: Callable[..., Any]) -> Callable[..., Any]:
    """Return what a worker calls for the thing that it has loaded."""
    is_function = inspect.isfunction(inspect.unwrap(loaded)) and not inspect.ismethod(loaded)
    with user_code.guarded():
        if classes.is_model_class(loaded):
            return SteppedClass(loaded)
        if is_function or inspect.isbuiltin(loaded) or inspect.isclass(loaded):
            return loaded
        return CallableObject(loaded)


class Snapshot:
    """A value as it is now, of which any number of copies can be made.

    The copies share its classes, modules and random generators. The generators are seeded for each
    call, which a copy of one would miss.
    """

    def __init__(self, value: Any) -> None:
        self._shared: list[Any] = []
        file = io.BytesIO()
        pickler = cloudpickle.Pickler(file)
        pickler.persistent_id = self._share
        try:
            pickler.dump(value)
        except (TypeError, pickle.PicklingError) as error:
            raise pickle.PicklingError(
                f"each run needs a copy of the object, and it has none: {error}\n"
                "  name a function that makes the object and calls it"
            ) from None
        self._pickled = file.getvalue()

    def _share(self, value: Any) -> int | None:
        # A closure is copied, as it may refer to the object.
        is_plain_function = isinstance(value, types.FunctionType) and not value.__closure__
        is_cached_function = hasattr(type(value), "cache_info")
        if is_plain_function or is_cached_function or isinstance(value, _SHARED_TYPES):
            self._shared.append(value)
            return len(self._shared) - 1
        return None

    def copy(self) -> Any:
        unpickler = pickle.Unpickler(io.BytesIO(self._pickled))
        unpickler.persistent_load = self._shared.__getitem__  # type: ignore[method-assign]
        return unpickler.load()


class ObjectModel:
    """A model that works on a new object in each call, and leaves its classes as they were."""

    def __init__(self, loaded: Any) -> None:
        self.is_checked = False
        """Whether its generators have been seen to follow the seed."""
        self._states: list[str] = []
        """The states of the generators that the last object made for itself."""
        self._lasting = [*live.generators_of(loaded), *live.global_generators()]
        self._class_state = Snapshot(
            [
                (cls, name, value)
                for cls in live.classes_of(loaded)
                for name, value in vars(cls).items()
                if isinstance(value, _DATA_TYPES)
                and not name.endswith("_")  # as those of Python and of enumerations do
                and not isinstance(value, cls)
            ]
        )

    def __call__(self, /, *args: Any, **kwargs: Any) -> Any:
        return self._restoring_classes(self._run, *args, **kwargs)

    def _run(self, /, *args: Any, **kwargs: Any) -> Any:
        """Make an object, run it, and return its outputs."""
        raise NotImplementedError

    def _make_generators(self, /, **kwargs: Any) -> Any:
        """Do as much of a run as it takes to note the states of its generators."""
        return self._run(**kwargs)

    def check_seeding(self, call: Callable[[Callable[..., Any], bool], object]) -> None:
        """Raise `RunFailed` unless the generators of the run that has just ended follow its seed.

        `call` calls a function as that run was called, or if told so with another seed.
        """
        if first := self._states:
            probe = functools.partial(self._restoring_classes, self._make_generators)
            call(probe, False)
            if self._states != first:
                raise RunFailed(f"it makes a random generator with no seed\n  {_SEEDING}")
            call(probe, True)
            if self._states == first:
                raise RunFailed(f"it draws the same numbers whatever its seed is\n  {_SEEDING}")
        self.is_checked = True

    def _note_generators(self, instance: Any) -> None:
        if not self.is_checked:
            self._states = [
                generators.fingerprint(value)
                for value in getattr(instance, "__dict__", {}).values()
                if isinstance(value, live.GENERATORS)
                and not any(value is lasting for lasting in self._lasting)
            ]

    def _restoring_classes(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Any:
        try:
            return function(*args, **kwargs)
        finally:
            for cls, name, value in self._class_state.copy():
                # A generator that a call has left in a class is seeded from then on.
                if not isinstance(vars(cls).get(name), live.GENERATORS):
                    setattr(cls, name, value)


class CallableObject(ObjectModel):
    """An instance, a bound method or a partial function. Each call gets a copy of it."""

    def __init__(self, loaded: Any) -> None:
        super().__init__(loaded)
        self._snapshot = Snapshot(loaded)

    def _run(self, /, *args: Any, **kwargs: Any) -> Any:
        copy = self._snapshot.copy()
        returned = copy(*args, **kwargs)
        self._note_generators(getattr(copy, "__self__", copy))
        return returned


class SteppedClass(ObjectModel):
    """A class with Mesa's conventions. Each call makes an instance, and steps it."""

    def __init__(self, cls: Any) -> None:
        super().__init__(cls)
        self._class = cls
        self._outputs: list[str] = []

    def for_model(self, model: Call) -> None:
        """Check that the class suits a model, whose outputs the following calls then give."""
        parameters = [name for port in model.inputs for name in port.fields]
        try:
            classes.check(self._class.__name__, hasattr(self._class, "step"), parameters)
        except InputError as error:
            raise RunFailed(str(error)) from None
        self._outputs = [port.name for port in model.outputs]

    def _run(self, /, *args: Any, **kwargs: Any) -> Any:
        return stepping.run(self._make_generators(**kwargs), kwargs[classes.STEPS], self._outputs)

    def _make_generators(self, /, **kwargs: Any) -> Any:
        if classes.STEPS not in inspect.signature(self._class).parameters:
            del kwargs[classes.STEPS]
        instance = self._class(**kwargs)
        self._note_generators(instance)
        return instance
