"""A file's variables, and the paths by which fields pick them.

A path is a variable's name, as in `results/flow`, and may end in a subscript with an item for each
axis. A number picks one index, a name names the axis, and a colon keeps it: `flow[time, 0, :]`.
"""

import contextlib
import importlib.util
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from splashflow.errors import InputError, invalid, located
from splashflow.spec.sadl import Attribute, Layout

Array = NDArray[Any]

_PATH = re.compile(r"(?P<name>[^\[\]]*)(?:\[(?P<subscript>[^\[\]]*)\])?")
_SUBSCRIPT_ITEM = re.compile(r":|-?\d{1,18}|[^\W\d][\w./-]*")


@dataclass(frozen=True)
class Variable:
    """An array in a file. Its values are loaded only if a field asks for them."""

    dimensions: tuple[str | None, ...]
    """The name of each axis, or None where the file gives none."""
    shape: tuple[int, ...]
    dtype: Any
    load: Callable[[], Any]
    attributes: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, values: Any) -> "Variable":
        """Return a variable that holds these values, on axes with no names."""
        array = np.asarray(values)
        return cls((None,) * array.ndim, array.shape, array.dtype, lambda: array)

    def text(self, attribute: str) -> str | None:
        """Return an attribute as text, or None if it is absent or blank."""
        items = np.ravel(self.attributes.get(attribute, ""))
        value = items[0] if items.size else ""
        text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
        return text.strip() or None


class Selection(NamedTuple):
    """A field's path, taken apart."""

    name: str
    subscript: tuple[str | int, ...] | None

    @classmethod
    def of(cls, attribute: Attribute, layout: Layout) -> "Selection":
        """Parse a field's path. It starts from the format's `path`, unless it begins with a slash."""
        match = _PATH.fullmatch(attribute.path or "")
        items = None
        if match and match["subscript"] is not None:
            items = [item.strip() for item in match["subscript"].split(",")]
        if not match or not all(map(_SUBSCRIPT_ITEM.fullmatch, items or ())):
            raise invalid(
                f'"{attribute.path}" is not the path of a variable',
                'write one such as "results/flow", "flow[time, site]" or "flow[:, 0]"',
            )
        name = match["name"].strip() or attribute.name
        if not name.startswith("/"):
            name = f"{(layout.format.path or '').strip('/')}/{name}"
        if items is None:
            return cls(name.strip("/"), None)
        subscript = (int(item) if item.lstrip("-").isdigit() else item for item in items)
        return cls(name.strip("/"), tuple(subscript))


def check_library(library: str) -> None:
    """Refuse a format whose library is not installed."""
    if importlib.util.find_spec(library) is None:
        raise invalid(f"this format needs {library}", f"run: pip install {library} cftime")


def check_paths(layout: Layout) -> None:
    """Refuse a layout that has no fields, or a path that cannot be parsed."""
    if not layout.attributes:
        message = f"the {layout.format.type} format needs its fields declared"
        raise invalid(message, "add <attributes>")
    for attribute in layout.attributes:
        with located(attribute.at):
            Selection.of(attribute, layout)


@contextlib.contextmanager
def using_library(message: str, remedy: str) -> Iterator[None]:
    """Turn a library's failure in the block into an InputError."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # on a damaged file they raise errors of almost any class
        reason = getattr(error, "strerror", None) or str(error).partition("\n")[0]
        raise invalid(f"{message}: {reason or type(error).__name__}", remedy) from None


def with_members(name: str, variable: Variable) -> dict[str, Variable]:
    """Return a variable by its name, or for an array of records each member, as in `table/flow`."""
    dtype = variable.dtype
    members = dtype.names
    if not members:
        return {name: variable}

    def member_variable(member: str) -> Variable:
        inner_shape = dtype[member].shape
        dimensions = variable.dimensions + (None,) * len(inner_shape)
        shape = variable.shape + inner_shape
        return Variable(dimensions, shape, dtype[member].base, lambda: variable.load()[member])

    return {f"{name}/{member}".lstrip("/"): member_variable(member) for member in members}


def attribute_variables(owner: str, attributes: Mapping[str, Any]) -> dict[str, Variable]:
    """Return the attributes of a group or a variable as variables, named as in `results/@seed`."""
    variables = {}
    for name, value in attributes.items():
        array = np.asarray(value)
        single = array.reshape(()) if array.size == 1 else array
        variables[f"{owner}/@{name}".lstrip("/")] = Variable.of(single)
    return variables
