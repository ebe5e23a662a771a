"""Read fields and their types from a user's XSD."""

from pathlib import Path

from splashflow.errors import Location, invalid
from splashflow.spec.reader import XmlNode, parse_xml
from splashflow.spec.sadl import Attribute, Datatype

_XS = "{http://www.w3.org/2001/XMLSchema}"
_XSD_TYPES: dict[Datatype, str] = {
    "double": "double float decimal",
    "integer": "integer int long short byte nonNegativeInteger positiveInteger negativeInteger "
    "nonPositiveInteger unsignedLong unsignedInt unsignedShort unsignedByte gYear",
    "boolean": "boolean",
    "datetime": "dateTime date",
    "string": "string normalizedString token Name NCName NMTOKEN ID anyURI language",
}
_DATATYPES = {name: datatype for datatype, names in _XSD_TYPES.items() for name in names.split()}


def schema_fields(path: Path) -> list[Attribute]:
    """Return a field for each element or attribute of a simple type, in document order."""
    root = parse_xml(path)
    named_types = {node.get("name"): node for node in root.findall(f"{_XS}simpleType")}
    fields = []
    for node in root.iter(f"{_XS}element", f"{_XS}attribute"):
        type_name = _without_prefix(node.get("type"))
        simple_type = named_types.get(type_name) if type_name else node.find(f"{_XS}simpleType")
        restriction = None if simple_type is None else simple_type.find(f"{_XS}restriction")
        base = type_name if restriction is None else _without_prefix(restriction.get("base"))
        name = node.get("name")
        if name and base in _DATATYPES:
            at = Location(path, node.sourceline)  # type: ignore[arg-type]
            bounds = _bounds(restriction, at) if _DATATYPES[base] in ("double", "integer") else {}
            field = Attribute(at=at, name=name, datatype=_DATATYPES[base])
            fields.append(field.model_copy(update=bounds))
    if not fields:
        raise invalid("this XSD has no element of a simple type", "declare them", Location(path, 1))
    return fields


def _without_prefix(name: str | None) -> str:
    return (name or "").rpartition(":")[2]


def _bounds(restriction: XmlNode | None, at: Location) -> dict[str, float]:
    """Return the inclusive min and max that a restriction states."""
    if restriction is None:
        return {}
    bounds = {}
    for end in ("min", "max"):
        facet = restriction.find(f"{_XS}{end}Inclusive")
        if facet is not None:
            try:
                bounds[end] = float(facet.get("value", ""))
            except ValueError:
                raise invalid(f"{end}Inclusive is not a number", "write a number", at) from None
    return bounds
