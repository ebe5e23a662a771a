"""The base of every model, and the marks that say how a model's fields lie in XML.

A field is an XML attribute of the same name, unless its annotation has a mark, as in
`Annotated[Time, Child("time")]`. The reader, the writer and the XSDs all follow from `slots`.
"""

import functools
import re
import types
import typing
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, GetCoreSchemaHandler, SkipValidation
from pydantic_core import CoreSchema, core_schema

from splashflow.errors import NOWHERE, Location

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Child:
    """Marks a field as a child element, or several, perhaps `within` a plain wrapper element."""

    tag: str
    within: str | None = None


@dataclass(frozen=True)
class Named:
    """Marks a field as an XML attribute that has another name."""

    name: str


CONTENT = "content"  # the field is the element's own text
INTERNAL = "internal"  # the field is filled by the program, and is never in XML
NOTE = "note"  # the field does not bear on results, so changing it reruns nothing

Note = Annotated[str | None, NOTE]
"""Optional text that is left out of `Element.meaning`."""
Prose = Annotated[str | None, NOTE, Child("description")]
"""A <description> child element."""


class Element(BaseModel):
    """An XML element as a frozen model. `at` is the file and line that it was read from."""

    # Workers only unpickle these, and need not pay for building validators.
    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True, allow_inf_nan=False)

    at: Annotated[SkipValidation[Location], INTERNAL, NOTE] = NOWHERE

    @classmethod
    def __get_pydantic_core_schema__(cls, source: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
        """Take a child as it is: it was checked when it was made.

        A validator is then built only for the kinds of element that a project has.
        """
        is_child = handler.field_name is not None
        return core_schema.is_instance_schema(cls) if is_child else handler(source)

    def __setstate__(self, state: dict[Any, Any]) -> None:
        """Unpickle, with defaults for the fields that were added since a failure was stored."""
        fields = type(self).model_fields
        defaults = {name: info.default for name, info in fields.items() if not info.is_required()}
        super().__setstate__(state | {"__dict__": defaults | state["__dict__"]})

    def meaning(self) -> dict[str, Any]:
        """Return the fields that bear on results, which are hashed into stream keys.

        Defaults are left out, so that adding a field changes no stored key.
        """
        meaning = {}
        for name, info in type(self).model_fields.items():
            value = getattr(self, name)
            if NOTE not in info.metadata and value != info.default:
                meaning[name] = _meaning(value)
        return meaning

    def resolve(self, path: str) -> Path:
        """Return the absolute form of a path that is relative to this element's file."""
        return resolve(path, self.at.folder)


class Root(Element):
    """An element that can be the root of a file."""

    format_version: Annotated[int, NOTE] = FORMAT_VERSION


def resolve(path: str, folder: Path) -> Path:
    """Return the absolute form of a path written in a file in `folder`, with links followed."""
    return joined(path, folder).resolve()


def joined(path: str, folder: Path) -> Path:
    """Join a path to `folder` without following links. METADATA_DIR and EXEC_DIR mean `folder`."""
    relative = re.sub(r"^(METADATA_DIR|EXEC_DIR)(/|$)", "./", path.strip())
    return folder / Path(relative).expanduser()


def _meaning(value: object) -> object:
    if isinstance(value, Element):
        return value.meaning()
    return [_meaning(item) for item in value] if isinstance(value, tuple) else value


@dataclass(frozen=True, eq=False)
class Slot:
    """How one field of a model appears in XML."""

    field: str
    """The name in Python."""
    name: str
    """The name of the XML attribute or child element."""
    place: Literal["attribute", "child", "content"]
    type: Any
    """The type of a single value."""
    many: bool
    """Whether the field is a tuple: repeated children, or an attribute that lists words."""
    required: bool
    within: str | None
    """The wrapper element around such children, such as <attributes>."""
    constraints: tuple[object, ...]
    """The annotation's marks, among which are pydantic's bounds."""

    @property
    def choices(self) -> tuple[str, ...]:
        """The allowed values of a Literal, or none for any other type."""
        return typing.get_args(self.type) if typing.get_origin(self.type) is Literal else ()

    @property
    def has_limits(self) -> bool:
        """Whether pydantic may refuse a value of the right type, as it does an infinite number."""
        is_ours = (isinstance(mark, Child | Named | str) for mark in self.constraints)
        return not (self.type in (str, bool, int) or self.nested or self.choices) or not all(
            is_ours
        )

    @property
    def prose(self) -> bool:
        """Whether the field is free text, which may hold any markup."""
        return self.place == "child" and self.name in ("description", "history")

    @property
    def nested(self) -> bool:
        """Whether the field's values are models themselves."""
        return isinstance(self.type, type) and issubclass(self.type, Element)


@functools.cache
def slots(model: type[Element]) -> tuple[Slot, ...]:
    """Return a slot for each of a model's fields that can appear in XML."""
    model_slots = []
    for field, info in model.model_fields.items():
        if INTERNAL in info.metadata:
            continue
        kind, many = _unwrap(info.annotation)
        name, within = field, None
        place: Literal["attribute", "child", "content"] = "attribute"
        for mark in info.metadata:
            if isinstance(mark, Child):
                name, place, within = mark.tag, "child", mark.within
            elif isinstance(mark, Named):
                name = mark.name
            elif mark == CONTENT:
                place = "content"
        marks = tuple(info.metadata)
        model_slots.append(Slot(field, name, place, kind, many, info.is_required(), within, marks))
    return tuple(model_slots)


def _unwrap(annotation: Any) -> tuple[Any, bool]:
    """Return the type inside `X | None` or `tuple[X, ...]`, and whether it was a tuple."""
    origin = typing.get_origin(annotation)
    if origin in (typing.Union, types.UnionType):
        return _unwrap(typing.get_args(annotation)[0])
    return (typing.get_args(annotation)[0], True) if origin is tuple else (annotation, False)


def loose(name: str) -> str:
    """Return a name in the form for comparing: lower case, with - for any space, - or _."""
    return re.sub(r"[\s_-]+", "-", name.strip().casefold())
