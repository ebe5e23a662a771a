"""XML data. An XPath on the format picks the rows, and one on a field its value."""

import re
from typing import Any

from lxml import etree

from splashflow.errors import Location, invalid, located
from splashflow.spec.reader import XmlNode, parse_bytes
from splashflow.spec.sadl import Attribute, Format, Layout
from splashflow.tables import grid
from splashflow.tables.table import Parsed, Table

_NAME = r"[^\W\d][\w.-]*"


def check(layout: Layout, reading: bool) -> None:
    if not layout.attributes:
        raise invalid("an XML file needs its fields declared", "add <attributes>")
    elements: list[Format | Attribute] = [layout.format, *layout.attributes]
    for element in elements:
        with located(element.at):
            if not reading:
                _steps(element.path or getattr(element, "name", "row"))
            elif element.path is not None:
                try:
                    etree.XPath(element.path)
                except etree.XPathError:
                    remedy = "write one such as //run[@kind='a']/mean"
                    raise invalid(f'"{element.path}" is not an XPath', remedy) from None


def load(raw: bytes) -> XmlNode:
    """Parse a document, and drop its default namespace, which an XPath could not name."""
    root = parse_bytes(raw)
    for node in root.iter("*"):
        if node.prefix is None:
            node.tag = etree.QName(node).localname
    return root


def read(raw: bytes, layout: Layout) -> Parsed:
    cells: dict[str, list[str]] = {name: [] for name in layout.fields}
    lines = []
    for record in _records(load(raw), layout):
        with located(Location(line=record.sourceline)):
            values = {field.name: _values(record, field) for field in layout.attributes}
            lengths = {len(column) for column in values.values()}
            if len(lengths) > 1:
                remedy = "give <format> the path of the rows, and each field its path from there"
                raise invalid("the fields occur different numbers of times", remedy)
        for name, column in values.items():
            cells[name] += column
        lines += [record.sourceline] * lengths.pop()
    return Parsed(grid.from_cells(cells, layout, lines).table)


def _records(root: XmlNode, layout: Layout) -> list[Any]:
    """Return the elements that hold the rows: those at the format's path, if it has one."""
    path = layout.format.path
    if path is not None:
        records = _find(root, path)
    elif any(field.path for field in layout.attributes):
        records = [root]
    else:
        records = [
            node
            for node in root.iter("*")
            if any(_find_by_name(node, name) for name in layout.fields)
        ]
    if not all(map(etree.iselement, records)) or not (records or layout.format.may_be_empty):
        message = f'no element is at "{path}"' if path else "no element holds these fields"
        raise invalid(message, 'give <format> the path of the rows, or set may_be_empty="true"')
    return records


def _find(node: XmlNode, path: str) -> list[Any]:
    namespaces = {prefix: uri for prefix, uri in node.nsmap.items() if prefix}
    try:
        result = node.xpath(path, namespaces=namespaces)
    except etree.XPathError as error:
        raise invalid(f'the XPath "{path}" cannot be used: {error}', "correct it") from None
    return result if isinstance(result, list) else [result]


def _find_by_name(record: XmlNode, name: str) -> list[Any]:
    """Return a record's childless elements of that name, or else its attribute's value."""
    children = [child for child in record.iterchildren("*") if child.tag == name and not len(child)]
    return children or [value for key, value in record.items() if key == name]


def _values(record: XmlNode, field: Attribute) -> list[str]:
    """Return the text of each occurrence of a field in a record, or else its default."""
    matches = _find_by_name(record, field.name) if field.path is None else _find(record, field.path)
    if matches:
        return [_text(match) for match in matches]
    if field.default is None:
        raise grid.no_value(field)
    return [field.default]


def _text(match: Any) -> str:
    if etree.iselement(match):
        return "".join(map(str, match.itertext()))
    return str(match)


def write(table: Table, layout: Layout) -> bytes:
    """Write an element for each row. With a path of one name, the root is the only row."""
    *outer, row_tag = _steps(layout.format.path or "/table/row")
    paths = {field.name: _steps(field.path or field.name) for field in layout.attributes}
    records = []
    for row in zip(*grid.to_cells(table, layout).values(), strict=True):
        record = etree.Element(row_tag)
        for steps, cell in zip(paths.values(), row, strict=True):
            _set_value(record, steps, cell)
        records.append(record)
    if not outer and len(records) > 1:
        raise invalid(
            f"<{row_tag}> can hold only one row", "give a longer path, such as /table/row"
        )
    if outer:
        root = etree.Element(outer[0])
        _descend(root, outer[1:]).extend(records)
    else:
        root = records[0] if records else etree.Element(row_tag)
    return etree.tostring(root, pretty_print=True, xml_declaration=True, encoding="UTF-8")


def _set_value(record: XmlNode, steps: list[str], cell: str) -> None:
    """Put a cell in the element or the @attribute at the end of a path."""
    try:
        if steps[-1].startswith("@"):
            _descend(record, steps[:-1]).set(steps[-1].removeprefix("@"), cell)
        else:
            _descend(record, steps).text = cell
    except ValueError:
        raise invalid(f"{cell!r} cannot be written in XML", "use another format") from None


def _steps(path: str) -> list[str]:
    """Split a path that is to be written into its names."""
    if not re.fullmatch(rf"/?({_NAME}/)*@?{_NAME}", path):
        raise invalid(f'"{path}" cannot be written', "use plain names, as in /a/b, or a template")
    return path.strip("/").split("/")


def _descend(node: XmlNode, tags: list[str]) -> XmlNode:
    """Return the element that the tags lead to, and create those on the way that are absent."""
    for tag in tags:
        child = node.find(tag)
        node = etree.SubElement(node, tag) if child is None else child
    return node
