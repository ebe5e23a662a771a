"""Models to XML."""

import shlex
from collections.abc import Mapping

from lxml import etree

from splashflow.spec.element import Element, Root, slots
from splashflow.spec.reader import ROOTS, Node
from splashflow.spec.sadl import Format


def to_xml(root: Root, comments: Mapping[int, str] | None = None) -> str:
    """`comments` go before the elements with those ids."""
    tag = next(tag for tag, model in ROOTS.items() if isinstance(root, model))
    node = etree.Element(tag, format_version=str(root.format_version))
    _fill(node, root, comments or {})
    return etree.tostring(node, pretty_print=True, encoding="unicode")


def _fill(node: Node, element: Element, comments: Mapping[int, str]) -> None:
    for slot in slots(type(element)):
        value = getattr(element, slot.field)
        is_format = isinstance(element, Format) and slot.field == "type"  # clearer when it is said
        if not is_format and value == type(element).model_fields[slot.field].default:
            continue
        items = value if slot.many else [value]
        if slot.place == "content":
            node.text = value
        elif slot.place == "attribute":
            node.set(slot.name, shlex.join(map(_text, items)) if slot.many else _text(value))
        else:
            parent = _wrapper(node, slot.within) if slot.within else node
            for item in items:
                if id(item) in comments:
                    parent.append(etree.Comment(f" {comments[id(item)]} "))
                child = etree.SubElement(parent, slot.name)
                if slot.nested:
                    _fill(child, item, comments)
                else:
                    child.text = _text(item)


def _wrapper(node: Node, tag: str) -> Node:
    found = node.find(tag)
    return etree.SubElement(node, tag) if found is None else found


def _text(value: object) -> str:
    if isinstance(value, float):
        return str(value).removesuffix(".0")
    return str(value).lower() if isinstance(value, bool) else str(value)
