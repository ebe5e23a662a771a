"""YAML 1.2, through ruamel.yaml. Rows and fields are found by JSONPaths, as in JSON."""

import functools
import io
import re
import warnings
from typing import Any

from splashflow.errors import Location, invalid
from splashflow.spec.decoding import decode, encode
from splashflow.spec.sadl import Layout
from splashflow.tables.formats import json
from splashflow.tables.table import Parsed, Table

_MOST_VALUES = 10_000_000
"""Aliases can make a few lines stand for more values than memory holds."""


class _SpelledFloat(float):
    """A number that remembers its spelling, so that a text field gets 3.10 and not 3.1."""

    spelling: str

    def __repr__(self) -> str:
        return self.spelling


def check(layout: Layout, reading: bool) -> None:
    json.check(layout, reading)


def read(raw: bytes, layout: Layout) -> Parsed:
    document = load(raw, layout.format.encoding)
    if document is None and not layout.format.may_be_empty:
        raise invalid("the file is empty", 'set may_be_empty="true" if the table may have no rows')
    return json.from_document([] if document is None else document, layout)


def load(raw: bytes, encoding: str | None = None) -> Any:
    """Parse a YAML document. Several, parted by ---, give a list, and none gives None."""
    from ruamel.yaml import YAML

    text = decode(raw, encoding)[0]
    parser = YAML(typ="safe", pure=True)
    parser.Constructor = _constructor()
    try:
        with warnings.catch_warnings(action="ignore"):
            documents = [item for item in parser.load_all(text) if item is not None]
        documents = _with_text_keys(documents, iter(range(_MOST_VALUES)))
    except Exception as error:  # beside its own errors, it lets out those of int() and date()
        mark = getattr(error, "problem_mark", None)
        raise invalid(
            f"this is not YAML that can be read: {getattr(error, 'problem', None) or error}",
            "check its indentation and quotes, and write plain numbers, not Python's objects",
            Location(line=mark.line + 1 if mark else None),
        ) from None
    return documents if len(documents) > 1 else next(iter(documents), None)


@functools.cache
def _constructor() -> Any:
    """Return a constructor that keeps a scalar's text where the field's type should decide."""
    from ruamel.yaml.constructor import SafeConstructor

    def integer(constructor: Any, node: Any) -> Any:
        # 007 and 0x1 may be codes, and 1:30 a time.
        is_decimal = re.fullmatch(r"[+-]?(0|[1-9][\d_]*)", node.value)
        return constructor.construct_yaml_int(node) if is_decimal else node.value

    def double(constructor: Any, node: Any) -> Any:
        if not re.fullmatch(r"[\d.eE+-]+", node.value):
            return constructor.construct_yaml_float(node)
        number = _SpelledFloat(node.value)
        number.spelling = node.value
        return number

    class Constructor(SafeConstructor):
        """A subclass of our own, so that these rules change nobody else's YAML."""

    Constructor.add_constructor("tag:yaml.org,2002:int", integer)
    Constructor.add_constructor("tag:yaml.org,2002:float", double)
    Constructor.add_constructor("tag:yaml.org,2002:timestamp", lambda _, node: node.value)
    return Constructor


def _with_text_keys(value: Any, allowance: Any) -> Any:
    """Return a copy in which every key is text, as paths need. Each value uses up the allowance."""
    if next(allowance, None) is None:
        raise ValueError("its aliases stand for too many values")
    if isinstance(value, dict):
        return {str(key): _with_text_keys(inner, allowance) for key, inner in value.items()}
    if isinstance(value, list):
        return [_with_text_keys(inner, allowance) for inner in value]
    return value


def write(table: Table, layout: Layout) -> bytes:
    """Write parameters as one mapping, and a dataset as a list of mappings."""
    from ruamel.yaml import YAML

    # By the rules of 1.1, 1e-05 gets a point and "no" gets quotes, so that either version reads them.
    writer = YAML(typ="safe", pure=True)
    writer.version = (1, 1)
    writer.default_flow_style = False
    writer.representer.sort_base_mapping_type_on_output = False
    writer.representer.add_representer(str, _quoted_unless_a_word)
    text = io.StringIO()
    writer.dump(json.to_document(table, layout), text)
    return encode(re.sub(r"\A%YAML 1\.1\n---\s", "", text.getvalue()), layout.format.encoding)


def _quoted_unless_a_word(representer: Any, text: str) -> Any:
    """Represent text. What starts with a digit, such as 08 or 0o7, is a number to some readers."""
    style = None if text[:1].isalpha() else '"'
    return representer.represent_scalar("tag:yaml.org,2002:str", text, style=style)
