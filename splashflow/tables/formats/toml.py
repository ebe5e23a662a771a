"""TOML. Rows and fields are found by JSONPaths, as in JSON."""

import math
import re
import tomllib
from typing import Any

from splashflow.errors import Location, invalid
from splashflow.spec.decoding import decode, encode
from splashflow.spec.sadl import Layout
from splashflow.tables.formats import json
from splashflow.tables.table import Parsed, Table


def check(layout: Layout, reading: bool) -> None:
    json.check(layout, reading)


def read(raw: bytes, layout: Layout) -> Parsed:
    return json.from_document(load(raw, layout.format.encoding), layout)


def load(raw: bytes, encoding: str | None = None) -> Any:
    """Parse a TOML document."""
    text = decode(raw, encoding)[0]
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        line = re.search(r"at line (\d+)", str(error))
        at = Location(line=int(line[1]) if line else None)
        raise invalid(f"this is not TOML: {error}", "check its quotes and brackets", at) from None


def write(table: Table, layout: Layout) -> bytes:
    """Write parameters as keys, and a dataset as an array of tables at the format's path.

    TOML cannot have an array at the top, so with no path each field is an array of its values.
    """
    import tomlkit

    document = _without_nulls(json.to_document(table, layout))
    if isinstance(document, list):
        document = _as_columns(document) if document else {name: [] for name in layout.fields}
    return encode(tomlkit.dumps(document), layout.format.encoding)


def _without_nulls(value: Any) -> Any:
    """Replace each null, which TOML lacks, with nan."""
    if isinstance(value, dict):
        return {key: _without_nulls(inner) for key, inner in value.items()}
    if isinstance(value, list):
        return [_without_nulls(inner) for inner in value]
    return math.nan if value is None else value


def _as_columns(values: list[Any]) -> Any:
    """Turn a list of like objects into one object of lists."""
    if not isinstance(values[0], dict):
        return values
    return {key: _as_columns([value[key] for value in values]) for key in values[0]}
