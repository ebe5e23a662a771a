"""Generate XSDs for editors from the models. `make schemas` writes them to sadl_schemas/."""

import sys
from pathlib import Path

from lxml import etree

from splashflow.spec.element import Element, Slot, slots
from splashflow.spec.reader import ROOTS, XmlNode

FILES = {"actor": "sadl.xsd", "workflow": "workflow.xsd", "eml": "eml.xsd", "taml": "taml.xsd"}

_XS = "http://www.w3.org/2001/XMLSchema"
_TYPES = {str: "xs:string", int: "xs:integer", float: "xs:double"}
_FACETS = {"gt": "minExclusive", "ge": "minInclusive", "lt": "maxExclusive", "le": "maxInclusive"}


def schema(tag: str) -> str:
    """Return the XSD for files whose root element has this tag."""
    root = etree.Element(f"{{{_XS}}}schema", nsmap={"xs": _XS})
    root.append(etree.Comment(" Made by `make schemas` from splashflow/spec. Do not edit. "))
    _add(root, "element", name=tag, type=ROOTS[tag].__name__)
    pending: list[type[Element]] = [ROOTS[tag]]
    for model in pending:  # the list grows as nested models are met
        _add_complex_type(root, model)
        nested = dict.fromkeys(slot.type for slot in slots(model) if slot.nested)
        pending += [kind for kind in nested if kind not in pending]
    return etree.tostring(root, pretty_print=True, encoding="unicode")


def _add(parent: XmlNode, tag: str, **attributes: str) -> XmlNode:
    return etree.SubElement(parent, f"{{{_XS}}}{tag}", attributes)


def _add_complex_type(root: XmlNode, model: type[Element]) -> None:
    node = _add(root, "complexType", name=model.__name__)
    _add(_add(node, "annotation"), "documentation").text = model.__doc__
    if any(slot.place == "content" for slot in slots(model)):
        node = _add(_add(node, "simpleContent"), "extension", base="xs:string")
    else:
        _add_children(node, [slot for slot in slots(model) if slot.place == "child"])
    for slot in slots(model):
        if slot.place == "attribute":
            use = {"use": "required"} if slot.required else {}
            _add_simple_type(_add(node, "attribute", name=slot.name, **use), slot)


def _add_children(node: XmlNode, children: list[Slot], within: str | None = None) -> None:
    """Declare the child elements of a model, or those `within` one of its wrappers."""
    # Children come in any order, and XSD 1.0 cannot then also limit how often each appears.
    if not children:
        _add(_add(node, "sequence"), "sequence", minOccurs="0")
        return
    choice = _add(node, "choice", minOccurs="0", maxOccurs="unbounded")
    for slot in children:
        if slot.within != within:
            continue
        element = _add(choice, "element", name=slot.name)
        if slot.nested:
            element.set("type", slot.type.__name__)
        elif not slot.prose:
            _add_simple_type(element, slot)
    for wrapper in dict.fromkeys(slot.within for slot in children):
        if wrapper and not within:
            inner = _add(_add(choice, "element", name=wrapper), "complexType")
            _add_children(inner, [slot for slot in children if slot.within == wrapper], wrapper)


def _add_simple_type(node: XmlNode, slot: Slot) -> None:
    """Give an attribute, or an element that holds only text, the slot's type and bounds."""
    facets = {
        facet: str(getattr(constraint, bound))
        for constraint in slot.constraints
        for bound, facet in _FACETS.items()
        if hasattr(constraint, bound)
    }
    if slot.choices or slot.type is bool:
        _add_enumeration(node, slot.choices or ("true", "false", "1", "0"))
    elif slot.many and slot.place == "attribute":
        _add(_add(node, "simpleType"), "list", itemType=_TYPES[slot.type])
    elif facets:
        restriction = _add(_add(node, "simpleType"), "restriction", base=_TYPES[slot.type])
        for facet, value in facets.items():
            _add(restriction, facet, value=value)
    else:
        node.set("type", _TYPES[slot.type])


def _add_enumeration(node: XmlNode, choices: tuple[str, ...]) -> None:
    """Declare the plain spellings, which an editor offers, and a pattern for the loose ones."""
    union = _add(_add(node, "simpleType"), "union")
    plain = _add(_add(union, "simpleType"), "restriction", base="xs:token")
    for choice in choices:
        _add(plain, "enumeration", value=choice)
    spellings = "|".join("".join(map(_loose_pattern, choice)) for choice in choices)
    loose = _add(_add(union, "simpleType"), "restriction", base="xs:token")
    _add(loose, "pattern", value=spellings)


def _loose_pattern(letter: str) -> str:
    """Return a pattern for a character in either case, or for any separator of words."""
    if letter in "-_":
        return r"[ _\-]+"
    return f"[{letter.upper()}{letter}]" if letter.isalpha() else f"[{letter}]"


if __name__ == "__main__":
    for root_tag, file_name in FILES.items():
        Path(sys.argv[1], file_name).write_text(schema(root_tag), encoding="utf-8")
