"""`dataclass`, without the compiling that makes the standard one slow to import.

The standard decorator writes and compiles up to six methods for each class. For the classes that
every run imports, that took a fifth of the start. This one leaves the fields to the standard
library, and adds ordinary functions that behave as its methods do. `field`, `replace`, `asdict` and
pickles work as usual, and either kind of class can extend the other.
"""

import dataclasses
import functools
from collections.abc import Callable
from dataclasses import MISSING, Field
from typing import Any, NoReturn, TypeVar, dataclass_transform, overload

T = TypeVar("T")


@overload
def dataclass(cls: type[T], /) -> type[T]: ...
@overload
def dataclass(*, frozen: bool = False, eq: bool = True) -> Callable[[type[T]], type[T]]: ...
@dataclass_transform(field_specifiers=(dataclasses.field,))
def dataclass(cls: Any = None, /, *, frozen: bool = False, eq: bool = True) -> Any:
    """Make a class a data class. A class that needs other options takes the standard decorator."""
    if cls is None:
        return functools.partial(dataclass, frozen=frozen, eq=eq)
    # The standard library checks that a class is frozen just if the one that it extends is.
    is_extension = any(map(dataclasses.is_dataclass, cls.__bases__))
    dataclasses.dataclass(cls, init=False, repr=False, eq=False, frozen=frozen and is_extension)
    fields = dataclasses.fields(cls)
    methods: dict[str, Any] = {"__init__": _initialiser(cls, fields), "__repr__": _repr}
    if eq:
        methods |= _comparisons([field.name for field in fields if field.compare], frozen)
    if frozen:
        methods |= {"__setattr__": _refuse_change, "__delattr__": _refuse_change}
    for name, method in methods.items():
        if vars(cls).get(name) is None:
            setattr(cls, name, method)
    cls.__dataclass_params__.frozen = frozen
    return cls


def _initialiser(cls: type, fields: tuple[Field[Any], ...]) -> Callable[..., None]:
    if any(field.kw_only or not field.init for field in fields):
        raise TypeError(f"{cls.__name__} needs the standard dataclass for its fields' options")
    names = [field.name for field in fields]
    has_post_init = hasattr(cls, "__post_init__")

    def __init__(self: Any, /, *args: Any, **keywords: Any) -> None:
        values = self.__dict__
        values.update(zip(names, args, strict=False))
        for field in fields[len(args) :]:
            value = keywords.pop(field.name, field.default)
            if value is MISSING:
                if not callable(field.default_factory):
                    raise TypeError(f"{cls.__name__} needs a value for {field.name}")
                value = field.default_factory()
            values[field.name] = value
        if keywords or len(args) > len(names):
            raise TypeError(f"{cls.__name__} takes each of these once: {', '.join(names)}")
        if has_post_init:
            self.__post_init__()

    return __init__


def _comparisons(names: list[str], frozen: bool) -> dict[str, Any]:
    def compared(self: Any) -> tuple[Any, ...]:
        return tuple([getattr(self, name) for name in names])

    def __eq__(self: Any, other: object) -> Any:
        is_alike = other.__class__ is self.__class__
        return compared(self) == compared(other) if is_alike else NotImplemented

    def __hash__(self: Any) -> int:
        return hash(compared(self))

    return {"__eq__": __eq__, "__hash__": __hash__ if frozen else None}


def _repr(self: Any) -> str:
    """Return the standard text. It is hashed into some stored keys, so it must stay just that."""
    shown = (field.name for field in dataclasses.fields(self) if field.repr)
    values = ", ".join(f"{name}={getattr(self, name)!r}" for name in shown)
    return f"{type(self).__qualname__}({values})"


def _refuse_change(self: Any, name: str, value: Any = None) -> NoReturn:
    raise dataclasses.FrozenInstanceError(f"cannot change the field {name!r}")
