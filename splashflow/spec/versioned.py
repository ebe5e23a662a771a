"""Read JSON files that carry the version of their format."""

import json
from pathlib import Path
from typing import TypeVar

from pydantic import TypeAdapter

from splashflow.errors import Location, invalid
from splashflow.spec.decoding import read_bytes

M = TypeVar("M")


def read_versioned(path: Path, model: type[M], newest: int, what: str, remedy: str) -> M:
    """Read a JSON file as a `model`, and refuse a version later than `newest`.

    `what` is what an error calls the file, and `remedy` says what to do if it is damaged.
    """
    raw = read_bytes(path)
    try:
        version = json.loads(raw)["format_version"]
        if version <= newest:
            return TypeAdapter(model).validate_json(raw)
    except (ValueError, KeyError, TypeError):
        raise invalid(
            f"this is not a {what} that splashflow wrote", remedy, Location(path)
        ) from None
    message = f"this {what} has version {version}, and this splashflow reads up to {newest}"
    raise invalid(message, "upgrade splashflow", Location(path))
