"""XML data. An XPath on the format picks the rows, and one on a field its value."""

import re
from typing import Any

from lxml import etree

from splashflow.errors import Location, invalid, located
from splashflow.spec.reader import Node, parse_bytes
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


def load(raw: bytes) -> Node:
    """Without its default namespace, which XPath could not name."""
    root = parse_bytes(raw)
    for node in root.iter("*"):
        if node.prefix is None:
            node.tag = etree.QName(node).localname
    return root


def read(raw: bytes, layout: Layout) -> Parsed:
    root, path = load(raw), layout.format.path
    if path is not None:
        records = _find(root, path)
    elif any(field.path for field in layout.attributes):
        records = [root]
    else:
        records = [n for n in root.iter("*") if any(_named(n, name) for name in layout.fields)]
    if not all(map(etree.iselement, records)) or not (records or layout.format.may_be_empty):
        message = f'no element is at "{path}"' if path else "no element holds these fields"
        raise invalid(message, 'give <format> the path of the rows, or set may_be_empty="true"')
    cells: dict[str, list[str]] = {name: [] for name in layout.fields}
    lines = []
    for record in records:
        with located(Location(line=record.sourceline)):
            values = {field.name: _values(record, field) for field in layout.attributes}
            if len(lengths := set(map(len, values.values()))) > 1:
                remedy = "give <format> the path of the rows, and each field its path from there"
                raise invalid("the fields occur different numbers of times", remedy)
        for name, column in values.items():
            cells[name] += column
        lines += [record.sourceline] * lengths.pop()
    return Parsed(grid.from_cells(cells, layout, lines).table)


def _find(node: Node, path: str) -> list[Any]:
    try:
        found = node.xpath(path, namespaces={k: v for k, v in node.nsmap.items() if k})
    except etree.XPathError as error:
        raise invalid(f'the XPath "{path}" cannot be used: {error}', "correct it") from None
    return found if isinstance(found, list) else [found]


def _named(record: Node, name: str) -> list[Any]:
    children = [child for child in record.iterchildren("*") if child.tag == name and not len(child)]
    return children or [value for key, value in record.items() if key == name]


def _values(record: Node, field: Attribute) -> list[str]:
    found = _named(record, field.name) if field.path is None else _find(record, field.path)
    if not found and field.default is None:
        message = f'found no "{field.name}"' + f' at "{field.path}"' * bool(field.path)
        raise invalid(message, 'correct its path, or give default="..." if it may be absent')
    texts = (
        "".join(map(str, item.itertext())) if etree.iselement(item) else str(item) for item in found
    )
    return list(texts) or [field.default or ""]


def write(table: Table, layout: Layout) -> bytes:
    """A path of one name, such as /settings, makes the root itself the only row."""
    *outer, row_tag = _steps(layout.format.path or "/table/row")
    paths = {field.name: _steps(field.path or field.name) for field in layout.attributes}
    records = []
    for row in zip(*grid.to_cells(table, layout).values(), strict=True):
        records.append(etree.Element(row_tag))
        for (*inner, last), cell in zip(paths.values(), row, strict=True):
            try:
                if last.startswith("@"):
                    _descend(records[-1], inner).set(last[1:], cell)
                else:
                    _descend(records[-1], [*inner, last]).text = cell
            except ValueError:
                raise invalid(f"{cell!r} cannot be written in XML", "use another format") from None
    if not outer and len(records) > 1:
        raise invalid(
            f"<{row_tag}> can hold only one row", "give a longer path, such as /table/row"
        )
    root = etree.Element(outer[0]) if outer else [*records, etree.Element(row_tag)][0]
    if outer:
        _descend(root, outer[1:]).extend(records)
    return etree.tostring(root, pretty_print=True, xml_declaration=True, encoding="UTF-8")


def _steps(path: str) -> list[str]:
    if not re.fullmatch(rf"/?({_NAME}/)*@?{_NAME}", path):
        raise invalid(f'"{path}" cannot be written', "use plain names, as in /a/b, or a template")
    return path.strip("/").split("/")


def _descend(node: Node, tags: list[str]) -> Node:
    for tag in tags:
        found = node.find(tag)
        node = etree.SubElement(node, tag) if found is None else found
    return node
