"""Read XML into models.

A bad part is reported and left out, so that the rest can still be checked.
"""

import re
import shlex
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

from lxml import etree
from pydantic import ValidationError

from splashflow.errors import Location, Problems, invalid, located, suggest
from splashflow.spec.decoding import decode, read_bytes
from splashflow.spec.element import FORMAT_VERSION, Element, Root, Slot, loose, slots
from splashflow.spec.eml import Eml
from splashflow.spec.rules import Taml
from splashflow.spec.sadl import Actor
from splashflow.spec.workflow import Workflow

ROOTS: dict[str, type[Root]] = {"actor": Actor, "workflow": Workflow, "eml": Eml, "taml": Taml}

MOST_BYTES = 64 << 20

E = TypeVar("E", bound=Element)
XmlNode = etree._Element

_DECLARATION = re.compile(r"\A\s*<\?xml[^>]*\?>")
# Entities are refused, because they can expand without limit or read other files.
_DECLARES_ENTITY = re.compile(r"(?s)(?:\s|<!--.*?-->|<\?.*?\?>)*+<!DOCTYPE[^>\[]*\[.*?<!ENTITY")
_XSI = "{http://www.w3.org/2001/XMLSchema-instance}"


def parse_xml(path: Path) -> XmlNode:
    """Parse an XML file, and return its root element."""
    if path.is_file() and path.stat().st_size > MOST_BYTES:
        message = f"this file is larger than the limit of {MOST_BYTES >> 20} MiB"
        raise invalid(message, 'list many conditions in a <design type="table">', Location(path))
    raw = read_bytes(path)
    with located(Location(path)):
        return parse_bytes(raw)


def declared_encoding(raw: bytes) -> str | None:
    """Return the encoding that the XML declaration names, unless it is a kind of UTF.

    A declaration of UTF is often left as it was when an editor saves in another encoding.
    """
    declared = re.match(rb"\s*<\?xml[^>]*encoding=[\"']([\w.-]+)", raw)
    if declared is None or declared[1].lower().startswith(b"utf"):
        return None
    return declared[1].decode()


def parse_bytes(raw: bytes) -> XmlNode:
    """Parse XML in any encoding, and return its root element without comments."""
    text, _ = decode(raw, declared_encoding(raw))
    # The declared encoding no longer holds. The line breaks stay, so that lines keep their numbers.
    text = _DECLARATION.sub(lambda match: "\n" * match[0].count("\n"), text)
    if _DECLARES_ENTITY.match(text):
        raise invalid("XML entities are not read", "write the text in place", Location(line=1))
    parser = etree.XMLParser(
        resolve_entities=False, no_network=True, remove_comments=True, remove_pis=True
    )
    try:
        return etree.fromstring(text.encode(errors="replace"), parser)
    except etree.XMLSyntaxError as error:
        at = Location(line=error.lineno or 1)
        if "depth" in str(error.msg):
            raise invalid(
                "elements are nested beyond the limit of 256", "flatten them", at
            ) from None
        remedy = "check quotes and closing tags, and write & as &amp; and < as &lt;"
        raise invalid(f"this is not well-formed XML: {error.msg}", remedy, at) from None


def read(path: Path, model: type[E], problems: Problems) -> E | None:
    """Read a file whose root must be a `model`, and add its faults to `problems`.

    Return None if the root lacks something that it requires. Raises InputError if the file is not
    such a file at all.
    """
    root = parse_xml(path)
    at = Location(path, root.sourceline)  # type: ignore[arg-type]
    root_model = ROOTS.get(_tag(root))
    if root_model is None or not issubclass(root_model, model):
        wanted = " or ".join(f"<{tag}>" for tag, kind in ROOTS.items() if issubclass(kind, model))
        raise invalid(f"this file holds <{_tag(root)}>", f"name a file that holds {wanted}", at)
    version = root.get("format_version", "1").strip()
    if version not in map(str, range(1, FORMAT_VERSION + 1)):
        raise invalid(
            f'format_version is "{version}", and this splashflow reads up to {FORMAT_VERSION}',
            "upgrade splashflow, or correct the version",
            at,
        )
    return _Reader(path, problems).element(root, root_model)


class _Reader:
    """Converts the elements of a file to models, and collects the problems."""

    def __init__(self, path: Path, problems: Problems) -> None:
        self.path = path
        self.problems = problems

    def at(self, node: XmlNode) -> Location:
        return Location(self.path, node.sourceline)  # type: ignore[arg-type]

    def element(self, node: XmlNode, model: type[E]) -> E | None:
        """Return an element as a model, or None if a required field is absent or bad."""
        values = self.attributes(node, model) | self.children(node, model)
        content = next((slot for slot in slots(model) if slot.place == "content"), None)
        if content:
            values[content.field] = _text(node)
        else:
            self.refuse_text(node)
        absent = [slot for slot in slots(model) if slot.required and slot.field not in values]
        for slot in absent:
            if slot.name not in node.attrib:  # a bad value has been reported already
                message = f"<{_tag(node)}> has no {slot.name}"
                self.problems.error(self.at(node), message, f'add {slot.name}="..."')
        return None if absent else self.validated(node, model, values)

    def validated(self, node: XmlNode, model: type[E], values: dict[str, Any]) -> E:
        """Build the model. Values that pydantic refuses are reported and left out."""
        if not any(slot.has_limits for slot in slots(model) if slot.field in values):
            # The values have their types already, and building a validator takes milliseconds.
            return cast(E, model.model_construct(at=self.at(node), **values))
        try:
            return model(at=self.at(node), **values)
        except ValidationError as error:
            names = {slot.field: slot.name for slot in slots(model)}
            faults = {str(fault["loc"][0]): fault for fault in error.errors()}
        for field, fault in faults.items():
            message = f'{names[field]} cannot be "{fault["input"]}"'
            self.problems.error(self.at(node), message, fault["msg"].replace("Input", "it"))
        valid = {field: value for field, value in values.items() if field not in faults}
        return model(at=self.at(node), **valid)

    def attributes(self, node: XmlNode, model: type[Element]) -> dict[str, Any]:
        """Return the values of the fields that are XML attributes."""
        known = {slot.name: slot for slot in slots(model) if slot.place == "attribute"}
        values = {}
        for name, text in self.known_attributes(node, list(known)):
            slot = known[name]
            with self.problems.catching(self.at(node)):
                words = split_words(text) if slot.many else [text]
                items = tuple(_value(word, slot) for word in words)
                values[slot.field] = items if slot.many else items[0]
        return values

    def known_attributes(self, node: XmlNode, known: list[str]) -> Iterator[tuple[str, str]]:
        """Yield the name and text of each known attribute, and report the others."""
        for key, text in node.items():
            name = str(key)
            if name in known:
                yield name, str(text)
            elif not name.startswith(_XSI):
                message = f'<{_tag(node)}> has no attribute "{name}"'
                self.problems.error(self.at(node), message, suggest(name, known))

    def children(self, node: XmlNode, model: type[Element]) -> dict[str, Any]:
        """Return the values of the fields that are child elements."""
        values: dict[Slot, list[Any]] = defaultdict(list)
        allowed = [slot for slot in slots(model) if slot.place == "child"]
        for child, slot in self.known_children(node, allowed):
            if values[slot] and not slot.many:
                message = f"<{_tag(node)}> has a second <{slot.name}>"
                self.problems.error(self.at(child), message, "keep only one")
                continue
            with self.problems.catching(self.at(child)):
                value = self.element(child, slot.type) if slot.nested else self.leaf(child, slot)
                if value is not None:
                    values[slot].append(value)
        return {
            slot.field: tuple(items) if slot.many else items[0]
            for slot, items in values.items()
            if items
        }

    def known_children(
        self, node: XmlNode, allowed: list[Slot], within: str | None = None
    ) -> Iterator[tuple[XmlNode, Slot]]:
        """Yield each allowed child with its slot, also from inside wrappers, and report the others.

        `within` is the tag of `node` if that is itself a wrapper.
        """
        here = {slot.name: slot for slot in allowed if slot.within == within}
        wrapped = {} if within else {slot.name: slot.within for slot in allowed if slot.within}
        for child in node:
            tag = _tag(child)
            if tag in here:
                yield child, here[tag]
            elif tag in wrapped.values():
                self.refuse_attributes(child)
                self.refuse_text(child)
                yield from self.known_children(child, allowed, tag)
            else:
                remedy = suggest(tag, [*here, *wrapped.values()])
                if tag in wrapped:
                    remedy = f"put it inside <{wrapped[tag]}>"
                self.problems.error(self.at(child), f"<{_tag(node)}> cannot hold <{tag}>", remedy)

    def leaf(self, node: XmlNode, slot: Slot) -> object:
        """Return the value of a child element that holds only text."""
        if not slot.prose:
            self.refuse_attributes(node)
            self.refuse_children(node)
        return _value(_text(node), slot)

    def refuse_attributes(self, node: XmlNode) -> None:
        list(self.known_attributes(node, known=[]))  # running the generator reports them all

    def refuse_children(self, node: XmlNode) -> None:
        list(self.known_children(node, allowed=[]))  # running the generator reports them all

    def refuse_text(self, node: XmlNode) -> None:
        stray = "".join([node.text or "", *(child.tail or "" for child in node)]).strip()
        if stray:
            message = f'<{_tag(node)}> holds stray text: "{stray[:40]}"'
            self.problems.error(self.at(node), message, "remove it, or make it a <!-- comment -->")


def _tag(node: XmlNode) -> str:
    return etree.QName(node).localname if isinstance(node.tag, str) else "entity"


def _text(node: XmlNode) -> str:
    return "".join(map(str, node.itertext())).strip()


def _value(text: str, slot: Slot) -> object:
    """Convert text to the slot's type."""
    if slot.type is bool:
        return choose(text, ("true", "false", "1", "0"), slot.name) in ("true", "1")
    if slot.choices:
        return choose(text, slot.choices, slot.name)
    try:
        return slot.type(text)
    except ValueError:
        kind = "a whole number" if slot.type is int else "a number, with a decimal point"
        raise invalid(f'{slot.name} cannot be "{text}"', f"write {kind}") from None


def choose(text: str, choices: tuple[str, ...], name: str) -> str:
    """Return the choice that `text` loosely spells. `name` is what an error calls the value."""
    for choice in choices:
        if loose(choice) == loose(text):
            return choice
    # No spelling is suggested: the nearest may mean the opposite, as for "non-deterministic".
    raise invalid(f'{name} cannot be "{text}"', f"use one of: {', '.join(choices)}")


def split_words(text: str) -> list[str]:
    """Split text into words as a shell would."""
    try:
        return shlex.split(text)
    except ValueError as error:
        raise invalid(f"cannot split {text!r} into words: {error}", "balance the quotes") from None
