"""XML to models. A bad part is reported and left out, so that the rest can still be checked."""

import re
import shlex
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeVar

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
Node = etree._Element

_DECLARATION = re.compile(r"\A\s*<\?xml[^>]*\?>")
_XSI = "{http://www.w3.org/2001/XMLSchema-instance}"


def parse_xml(path: Path) -> Node:
    if path.is_file() and path.stat().st_size > MOST_BYTES:
        message = f"this file is larger than the limit of {MOST_BYTES >> 20} MiB"
        raise invalid(message, 'list many conditions in a <design type="table">', Location(path))
    raw = read_bytes(path)
    with located(Location(path)):
        return parse_bytes(raw)


def declared_encoding(raw: bytes) -> str | None:
    """A declaration of UTF is often left as it was when an editor saves in another encoding."""
    declared = re.match(rb"\s*<\?xml[^>]*encoding=[\"']([\w.-]+)", raw)
    return declared[1].decode() if declared and declared[1][:3].lower() != b"utf" else None


def parse_bytes(raw: bytes) -> Node:
    text, _ = decode(raw, declared_encoding(raw))
    text = _DECLARATION.sub(lambda found: "\n" * found[0].count("\n"), text)
    if re.match(r"(?s)(?:\s|<!--.*?-->|<\?.*?\?>)*+<!DOCTYPE[^>\[]*\[.*?<!ENTITY", text):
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
    """Read a file whose root must be a `model`. Raises when it is no such file at all."""
    root = parse_xml(path)
    at = Location(path, root.sourceline)  # type: ignore[arg-type]
    found = ROOTS.get(_tag(root))
    if found is None or not issubclass(found, model):
        wanted = " or ".join(f"<{tag}>" for tag, kind in ROOTS.items() if issubclass(kind, model))
        raise invalid(f"this file holds <{_tag(root)}>", f"name a file that holds {wanted}", at)
    version = root.get("format_version", "1").strip()
    if version not in map(str, range(1, FORMAT_VERSION + 1)):
        raise invalid(
            f'format_version is "{version}", and this splashflow reads up to {FORMAT_VERSION}',
            "upgrade splashflow, or correct the version",
            at,
        )
    return _Reader(path, problems).element(root, found)


class _Reader:
    def __init__(self, path: Path, problems: Problems) -> None:
        self.path = path
        self.problems = problems

    def at(self, node: Node) -> Location:
        return Location(self.path, node.sourceline)  # type: ignore[arg-type]

    def element(self, node: Node, model: type[E]) -> E | None:
        values = self.attributes(node, model) | self.children(node, model)
        content = next((slot for slot in slots(model) if slot.place == "content"), None)
        if content:
            values[content.field] = _text(node)
        else:
            self.refuse_text(node)
        absent = [slot for slot in slots(model) if slot.required and slot.field not in values]
        for slot in absent:
            if slot.name not in node.attrib:
                message = f"<{_tag(node)}> has no {slot.name}"
                self.problems.error(self.at(node), message, f'add {slot.name}="..."')
        return None if absent else self.validated(node, model, values)

    def validated(self, node: Node, model: type[E], values: dict[str, Any]) -> E:
        try:
            return model(at=self.at(node), **values)
        except ValidationError as error:
            names = {slot.field: slot.name for slot in slots(model)}
            faults = {str(fault["loc"][0]): fault for fault in error.errors()}
        for field, fault in faults.items():
            message = f'{names[field]} cannot be "{fault["input"]}"'
            self.problems.error(self.at(node), message, fault["msg"].replace("Input", "it"))
        return model(at=self.at(node), **{k: v for k, v in values.items() if k not in faults})

    def attributes(self, node: Node, model: type[Element]) -> dict[str, Any]:
        known = {slot.name: slot for slot in slots(model) if slot.place == "attribute"}
        values = {}
        for name, text in self.known_attributes(node, list(known)):
            slot = known[name]
            with self.problems.catching(self.at(node)):
                words = split_words(text) if slot.many else [text]
                items = tuple(_value(word, slot) for word in words)
                values[slot.field] = items if slot.many else items[0]
        return values

    def known_attributes(self, node: Node, known: list[str]) -> Iterator[tuple[str, str]]:
        for key, text in node.items():
            name = str(key)
            if name in known:
                yield name, str(text)
            elif not name.startswith(_XSI):
                message = f'<{_tag(node)}> has no attribute "{name}"'
                self.problems.error(self.at(node), message, suggest(name, known))

    def children(self, node: Node, model: type[Element]) -> dict[str, Any]:
        found: dict[Slot, list[Any]] = defaultdict(list)
        for child, slot in self.placed(node, [s for s in slots(model) if s.place == "child"]):
            if found[slot] and not slot.many:
                message = f"<{_tag(node)}> has a second <{slot.name}>"
                self.problems.error(self.at(child), message, "keep only one")
                continue
            with self.problems.catching(self.at(child)):
                value = self.element(child, slot.type) if slot.nested else self.leaf(child, slot)
                if value is not None:
                    found[slot].append(value)
        return {
            s.field: tuple(items) if s.many else items[0] for s, items in found.items() if items
        }

    def placed(
        self, node: Node, allowed: list[Slot], within: str | None = None
    ) -> Iterator[tuple[Node, Slot]]:
        here = {slot.name: slot for slot in allowed if slot.within == within}
        wrapped = {} if within else {slot.name: slot.within for slot in allowed if slot.within}
        for child in node:
            tag = _tag(child)
            if tag in here:
                yield child, here[tag]
            elif tag in wrapped.values():
                list(self.known_attributes(child, []))
                self.refuse_text(child)
                yield from self.placed(child, allowed, tag)
            else:
                remedy = suggest(tag, [*here, *wrapped.values()])
                if tag in wrapped:
                    remedy = f"put it inside <{wrapped[tag]}>"
                self.problems.error(self.at(child), f"<{_tag(node)}> cannot hold <{tag}>", remedy)

    def leaf(self, node: Node, slot: Slot) -> object:
        if not slot.prose:
            list(self.known_attributes(node, []))
            list(self.placed(node, []))
        return _value(_text(node), slot)

    def refuse_text(self, node: Node) -> None:
        stray = "".join([node.text or "", *(child.tail or "" for child in node)]).strip()
        if stray:
            message = f'<{_tag(node)}> holds stray text: "{stray[:40]}"'
            self.problems.error(self.at(node), message, "remove it, or make it a <!-- comment -->")


def _tag(node: Node) -> str:
    return etree.QName(node).localname if isinstance(node.tag, str) else "entity"


def _text(node: Node) -> str:
    return "".join(map(str, node.itertext())).strip()


def _value(text: str, slot: Slot) -> object:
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
    for choice in choices:
        if loose(choice) == loose(text):
            return choice
    # The nearest spelling may be the opposite meaning, as for "non-deterministic".
    raise invalid(f'{name} cannot be "{text}"', f"use one of: {', '.join(choices)}")


def split_words(text: str) -> list[str]:
    try:
        return shlex.split(text)
    except ValueError as error:
        raise invalid(f"cannot split {text!r} into words: {error}", "balance the quotes") from None
