"""Write models as XML."""

import shlex
from collections.abc import Mapping

from lxml import etree

from splashflow.spec.element import Element, Root, slots
from splashflow.spec.reader import ROOTS, XmlNode
from splashflow.spec.sadl import Format


def to_xml(root: Root, comments: Mapping[int, str] | None = None) -> str:
    """Return a model as XML, without the fields that have their default values.

    `comments` maps the `id()` of an element to a comment that goes before it.
    """
    tag = next(tag for tag, model in ROOTS.items() if isinstance(root, model))
    node = etree.Element(tag, format_version=str(root.format_version))
    _fill(node, root, comments or {})
    return etree.tostring(node, pretty_print=True, encoding="unicode")


def _fill(node: XmlNode, element: Element, comments: Mapping[int, str]) -> None:
    """Add a model's attributes, text and children to its XML node."""
    for slot in slots(type(element)):
        value = getattr(element, slot.field)
        is_default = value == type(element).model_fields[slot.field].default
        # A <format> is clearer with its type, even if that is the default.
        is_format_type = isinstance(element, Format) and slot.field == "type"
        if is_default and not is_format_type:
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


def _wrapper(node: XmlNode, tag: str) -> XmlNode:
    """Return the wrapper element with this tag, and add it if there is none."""
    wrapper = node.find(tag)
    return etree.SubElement(node, tag) if wrapper is None else wrapper


def _text(value: object) -> str:
    if isinstance(value, float):
        return str(value).removesuffix(".0")
    return str(value).lower() if isinstance(value, bool) else str(value)
