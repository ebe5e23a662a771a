"""How a model's fields lie in XML. The reader, the writer and the XSDs all follow from this."""

import functools
import re
import types
import typing
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, SkipValidation

from splashflow.errors import NOWHERE, Location

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Child:
    """The field is a child element, or several, perhaps `within` a plain wrapper element."""

    tag: str
    within: str | None = None


@dataclass(frozen=True)
class Named:
    """The field is an XML attribute with another name."""

    name: str


CONTENT = "content"  # the field is the element's own text
INTERNAL = "internal"  # the field is filled by the program, and is never in XML
NOTE = "note"  # the field does not bear on results, so changing it reruns nothing

Note = Annotated[str | None, NOTE]
Prose = Annotated[str | None, NOTE, Child("description")]


class Element(BaseModel):
    # Workers only unpickle these, and need not pay for building validators.
    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True, allow_inf_nan=False)

    at: Annotated[SkipValidation[Location], INTERNAL, NOTE] = NOWHERE

    def meaning(self) -> dict[str, Any]:
        """What bears on results. Defaults are left out, so new fields change no stored identity."""
        fields = type(self).model_fields
        return {
            name: _meaning(value)
            for name, info in fields.items()
            if NOTE not in info.metadata and (value := getattr(self, name)) != info.default
        }

    def resolve(self, path: str) -> Path:
        """A path written in this element, which is relative to the element's file."""
        return resolve(path, self.at.folder)


class Root(Element):
    format_version: Annotated[int, NOTE] = FORMAT_VERSION


def resolve(path: str, folder: Path) -> Path:
    return joined(path, folder).resolve()


def joined(path: str, folder: Path) -> Path:
    """With no link followed."""
    relative = re.sub(r"^(METADATA_DIR|EXEC_DIR)(/|$)", "./", path.strip())
    return folder / Path(relative).expanduser()


def _meaning(value: object) -> object:
    if isinstance(value, Element):
        return value.meaning()
    return [_meaning(item) for item in value] if isinstance(value, tuple) else value


@dataclass(frozen=True, eq=False)
class Slot:
    """One field of a model, as XML sees it."""

    field: str
    name: str
    place: Literal["attribute", "child", "content"]
    type: Any
    many: bool
    required: bool
    within: str | None
    constraints: tuple[object, ...]

    @property
    def choices(self) -> tuple[str, ...]:
        return typing.get_args(self.type) if typing.get_origin(self.type) is Literal else ()

    @property
    def prose(self) -> bool:
        """Free text, which may hold any markup."""
        return self.place == "child" and self.name in ("description", "history")

    @property
    def nested(self) -> bool:
        return isinstance(self.type, type) and issubclass(self.type, Element)


@functools.cache
def slots(model: type[Element]) -> tuple[Slot, ...]:
    found = []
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
        found.append(Slot(field, name, place, kind, many, info.is_required(), within, marks))
    return tuple(found)


def _unwrap(annotation: Any) -> tuple[Any, bool]:
    origin = typing.get_origin(annotation)
    if origin in (typing.Union, types.UnionType):
        return _unwrap(typing.get_args(annotation)[0])
    return (typing.get_args(annotation)[0], True) if origin is tuple else (annotation, False)


def loose(name: str) -> str:
    """A name with its letter case ignored, and space, - and _ counted as the same."""
    return re.sub(r"[\s_-]+", "-", name.strip().casefold())
