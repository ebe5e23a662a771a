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

_SIMPLE = re.compile(r"\$?((?:\.?\w+)*)(\[\*\])?")


def check(layout: Layout, reading: bool) -> None:
    if not layout.attributes:
        raise invalid("a JSON file needs its fields declared", "add <attributes>")
    elements: list[Format | Attribute] = [layout.format, *layout.attributes]
    for element in elements:
        with located(element.at):
            if element.path is not None:
                (_compiled if reading else _keys)(element.path)


@functools.cache
def _compiled(path: str) -> Any:
    import jsonpath

    try:
        return jsonpath.compile(
            path if path.startswith("$") else f"${'.' * (path[:1] != '[')}{path}"
        )
    except jsonpath.JSONPathError as error:
        message = f'"{path}" is not a JSONPath: {str(error).splitlines()[0]}'
        raise invalid(message, "write one such as $.results[*].mean") from None


def _keys(path: str) -> list[str]:
    if not (simple := _SIMPLE.fullmatch(path)):
        raise invalid(f'"{path}" cannot be written', "use plain names, as in $.a.b, or a template")
    return re.findall(r"\w+", simple[1])


def load(raw: bytes, encoding: str | None = None) -> Any:
    """JSON Lines give a list."""
    text, decoder = decode(raw, encoding)[0], json.JSONDecoder(object_pairs_hook=_object)
    documents: list[Any] = []
    place = 0
    try:
        while (more := re.compile(r"\S").search(text, place)) or not documents:
            document, place = decoder.raw_decode(text, more.start() if more else place)
            documents.append(document)
    except (ValueError, RecursionError) as error:
        at = Location(line=getattr(error, "lineno", None))
        raise invalid(f"this is not JSON: {error}", "check its commas and quotes", at) from None
    return documents[0] if len(documents) == 1 else documents


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(whole := dict(pairs)) < len(pairs):
        raise ValueError("an object has one key twice")
    return whole


def read(raw: bytes, layout: Layout) -> Parsed:
    document, path = load(raw, layout.format.encoding), layout.format.path
    found = [document] if path is None else _find(path, document)
    if not found and not layout.format.may_be_empty:
        raise invalid(f'nothing is at "{path}"', 'correct it, or set may_be_empty="true"')
    records = [one for item in found for one in (item if _is_records(item, layout) else [item])]
    cells: dict[str, list[str]] = {name: [] for name in layout.fields}
    for record in records:
        record = _with_names(record, layout)
        values = {field.name: _values(record, document, field) for field in layout.attributes}
        if len(lengths := {len(v) for v in values.values() if isinstance(v, list)}) > 1:
            raise invalid("the fields' lists differ in length", "give each field a path of its own")
        for name, value in values.items():
            column = value if isinstance(value, list) else [value] * next(iter(lengths), 1)
            if any(isinstance(item, list | dict) for item in column):
                raise invalid(f'"{name}" is not a single value', "make its path go deeper")
            cells[name] += (grid.as_cell(item, layout) for item in column)
    return Parsed(grid.from_cells(cells, layout).table)


def _with_names(record: Any, layout: Layout) -> Any:
    """A row that is a list gives the fields by their order."""
    if isinstance(record, dict) or all(field.path for field in layout.attributes):
        return record
    items = record if isinstance(record, list) else [record]
    if len(items) != len(layout.attributes):
        message = f"a row has {len(items)} values and no names, for {len(layout.attributes)} fields"
        raise invalid(message, 'give each field a path, such as "[0]"')
    return dict(zip(layout.fields, items, strict=True))


def _find(path: str, within: Any) -> list[Any]:
    # The library would take a string for JSON that it has yet to parse.
    return _compiled(path).findall(within) if isinstance(within, list | dict) else []


def _is_records(item: Any, layout: Layout) -> bool:
    from_top = all((field.path or "").startswith("$") for field in layout.attributes)
    return isinstance(item, list) and not from_top


def _values(record: Any, document: Any, field: Attribute) -> Any:
    """One value, or a list of them. A path that begins with $ starts from the top of the file."""
    if field.path is not None:
        found = _find(field.path, document if field.path.startswith("$") else record)
    else:
        alike = [
            v for key, v in record.items() if grid.loose_name(key) == grid.loose_name(field.name)
        ]
        found = [record[field.name]] if field.name in record else alike[: len(alike) == 1]
    if not found and field.default is None:
        message = f'found no "{field.name}"' + f' at "{field.path}"' * bool(field.path)
        raise invalid(message, 'correct its path, or give default="..." if it may be absent')
    # What a wildcard finds is a column even when it is one value, and so is never repeated.
    is_column = len(found) > 1 or (
        found and field.path and not _compiled(field.path).singular_query()
    )
    return found if is_column else [*found, field.default][0]


def write(table: Table, layout: Layout) -> bytes:
    """Parameters make one object, and a dataset a list of them."""
    cells = grid.to_cells(table, layout)
    records: list[dict[str, Any]] = [{} for _ in range(rows(table))]
    for field in layout.attributes:
        *outer, key = (field.path and _keys(field.path)) or [field.name]
        values = table[field.name].tolist() if field.datatype == "boolean" else cells[field.name]
        for record, value, absent in zip(
            records, values, is_missing(table[field.name]), strict=True
        ):
            holder = functools.reduce(lambda inner, name: inner.setdefault(name, {}), outer, record)
            holder[key] = _json_value(value, field, absent)
    document: Any = records[0] if layout.data_type == "parameters" else records
    for key in reversed(_keys(layout.format.path or "$")):
        document = {key: document}
    return encode(json.dumps(document, indent=1) + "\n", layout.format.encoding)


def _json_value(value: Any, field: Attribute, absent: bool) -> Any:
    if absent and (not value or value.lower() in ("null", "nan")):
        return None
    if not field.numeric:
        return value
    try:
        return int(value) if field.datatype == "integer" else float(value)
    except ValueError:
        return value
