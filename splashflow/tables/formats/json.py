"""JSON and JSON Lines. A JSONPath on the format picks the rows, and one on a field its value."""

import functools
import json
import re
from typing import Any

from splashflow.errors import Location, invalid, located
from splashflow.spec.decoding import decode, encode
from splashflow.spec.sadl import Attribute, Format, Layout
from splashflow.tables import grid
from splashflow.tables.columns import is_missing
from splashflow.tables.table import Parsed, Table, rows

# The paths that can be written: plain names, perhaps with [*] at the end.
_WRITABLE_PATH = re.compile(r"\$?((?:\.?\w+)*)(\[\*\])?")
_NOT_BLANK = re.compile(r"\S")


def check(layout: Layout, reading: bool) -> None:
    if not layout.attributes:
        raise invalid(
            f"a {layout.format.type.upper()} file needs its fields declared", "add <attributes>"
        )
    elements: list[Format | Attribute] = [layout.format, *layout.attributes]
    for element in elements:
        with located(element.at):
            if element.path is None:
                continue
            if reading:
                _compiled(element.path)
            else:
                _keys(element.path)


@functools.cache
def _compiled(path: str) -> Any:
    """Compile a JSONPath, whose leading $ may be left out."""
    import jsonpath

    if path.startswith("$"):
        rooted = path
    elif path.startswith("["):
        rooted = f"${path}"
    else:
        rooted = f"$.{path}"
    try:
        return jsonpath.compile(rooted)
    except jsonpath.JSONPathError as error:
        message = f'"{path}" is not a JSONPath: {str(error).splitlines()[0]}'
        raise invalid(message, "write one such as $.results[*].mean") from None


def _keys(path: str) -> list[str]:
    """Return the keys along a path that is to be written."""
    match = _WRITABLE_PATH.fullmatch(path)
    if not match:
        raise invalid(f'"{path}" cannot be written', "use plain names, as in $.a.b, or a template")
    return re.findall(r"\w+", match[1])


def load(raw: bytes, encoding: str | None = None) -> Any:
    """Parse a JSON document. Several in a row, as in JSON Lines, give a list."""
    text = decode(raw, encoding)[0]
    decoder = json.JSONDecoder(object_pairs_hook=_object_with_unique_keys)
    first = _NOT_BLANK.search(text)
    try:
        document, end = decoder.raw_decode(text, first.start() if first else 0)
        documents = [document]
        while following := _NOT_BLANK.search(text, end):
            document, end = decoder.raw_decode(text, following.start())
            documents.append(document)
    except (ValueError, RecursionError) as error:
        at = Location(line=getattr(error, "lineno", None))
        raise invalid(f"this is not JSON: {error}", "check its commas and quotes", at) from None
    return documents[0] if len(documents) == 1 else documents


def _object_with_unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members = dict(pairs)
    if len(members) < len(pairs):
        raise ValueError("an object has one key twice")
    return members


def read(raw: bytes, layout: Layout) -> Parsed:
    return from_document(load(raw, layout.format.encoding), layout)


def from_document(document: Any, layout: Layout) -> Parsed:
    """Return the table in a parsed document, which may also have come from YAML or TOML."""
    cells: dict[str, list[str]] = {name: [] for name in layout.fields}
    has_rivals = len(set(map(grid.loose_name, layout.fields))) < len(layout.fields)
    for record in _records(document, layout):
        record = _with_names(record, layout)
        if has_rivals:
            _refuse_shared_key(record, layout)
        values = {field.name: _values(record, document, field) for field in layout.attributes}
        # A record whose fields hold lists gives several rows, which repeat its single values.
        lengths = {len(value) for value in values.values() if isinstance(value, list)}
        if len(lengths) > 1:
            raise invalid("the fields' lists differ in length", "give each field a path of its own")
        row_count = lengths.pop() if lengths else 1
        for name, value in values.items():
            column = value if isinstance(value, list) else [value] * row_count
            if any(isinstance(item, list | dict) for item in column):
                raise invalid(f'"{name}" is not a single value', "make its path go deeper")
            cells[name] += (grid.as_cell(item, layout) for item in column)
    return Parsed(grid.from_cells(cells, layout).table)


def _records(document: Any, layout: Layout) -> list[Any]:
    """Return the parts of the document that the format's path picks, with lists unpacked."""
    path = layout.format.path
    matches = [document] if path is None else _find(path, document)
    if not matches and not layout.format.may_be_empty:
        raise invalid(f'nothing is at "{path}"', 'correct it, or set may_be_empty="true"')
    all_from_top = all((field.path or "").startswith("$") for field in layout.attributes)
    records = []
    for match in matches:
        if isinstance(match, list) and not all_from_top:
            records.extend(match)
        else:
            records.append(match)
    return records


def _with_names(record: Any, layout: Layout) -> Any:
    """Give the fields' names, in order, to the values of a record that is not an object."""
    if isinstance(record, dict) or all(field.path for field in layout.attributes):
        return record
    items = record if isinstance(record, list) else [record]
    if len(items) != len(layout.attributes):
        message = f"a row has {len(items)} values and no names, for {len(layout.attributes)} fields"
        raise invalid(message, 'give each field a path, such as "[0]"')
    return dict(zip(layout.fields, items, strict=True))


def _refuse_shared_key(record: Any, layout: Layout) -> None:
    """Refuse a record in which one key would serve two fields, such as r and R."""
    if isinstance(record, dict):
        keys = list(map(str, record))
        names = [field.name for field in layout.attributes if field.path is None]
        grid.columns_headed([name for name in names if _find_by_name(record, name)], (0, keys))


def _find(path: str, within: Any) -> list[Any]:
    # The library would take a string for JSON that it has yet to parse.
    return _compiled(path).findall(within) if isinstance(within, list | dict) else []


def _values(record: Any, document: Any, field: Attribute) -> Any:
    """Return a field's value in a record, or a list of its values.

    A path that begins with $ starts from the top of the document.
    """
    if field.path is None:
        matches = _find_by_name(record, field.name)
    else:
        matches = _find(field.path, document if field.path.startswith("$") else record)
    if not matches:
        if field.default is None:
            raise grid.no_value(field)
        return field.default
    if len(matches) > 1:
        return matches
    # What a wildcard finds is a column even when it is one value, and so is never repeated.
    if field.path and not _compiled(field.path).singular_query():
        return matches
    return matches[0]


def _find_by_name(record: dict[str, Any], name: str) -> list[Any]:
    """Return a list of the value with that key, or with the only key like it, or an empty list."""
    if name in record:
        return [record[name]]
    wanted = grid.loose_name(name)
    alike = [value for key, value in record.items() if grid.loose_name(key) == wanted]
    return alike if len(alike) == 1 else []


def write(table: Table, layout: Layout) -> bytes:
    text = json.dumps(to_document(table, layout), indent=1)
    return encode(text + "\n", layout.format.encoding)


def to_document(table: Table, layout: Layout) -> Any:
    """Return parameters as one object, and a dataset as a list of objects."""
    cells = grid.to_cells(table, layout)
    records: list[dict[str, Any]] = [{} for _ in range(rows(table))]
    for field in layout.attributes:
        keys = _keys(field.path or "$") or [field.name]
        values = table[field.name].tolist() if field.datatype == "boolean" else cells[field.name]
        missing = is_missing(table[field.name])
        for record, value, absent in zip(records, values, missing, strict=True):
            parent = record
            for key in keys[:-1]:
                parent = parent.setdefault(key, {})
            parent[keys[-1]] = _json_value(value, field, absent)
    document: Any = records[0] if layout.data_type == "parameters" else records
    for key in reversed(_keys(layout.format.path or "$")):
        document = {key: document}
    return document


def _json_value(value: Any, field: Attribute, absent: bool) -> Any:
    """Convert a cell to a JSON value. A missing one is null, unless it has another marker."""
    if absent and (not value or value.lower() in ("null", "nan")):
        return None
    if not field.numeric:
        return value
    try:
        return int(value) if field.datatype == "integer" else float(value)
    except ValueError:
        return value
