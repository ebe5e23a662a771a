"""Data files, in whichever format their description names.

A format is a module in `formats/`, named as SADL names it, with `check`, `read` and, if it can be
written, `write`.
"""

import importlib
from collections.abc import Callable
from pathlib import Path
from types import ModuleType

from splashflow.errors import Location, Problems, located
from splashflow.spec.decoding import encode, read_bytes
from splashflow.spec.sadl import Layout
from splashflow.tables import large, lines
from splashflow.tables.predicates import check_table
from splashflow.tables.table import Parsed, Table, conform


def is_opaque(layout: Layout) -> bool:
    return layout.format.type == "file"


def is_writable(layout: Layout) -> bool:
    return not is_opaque(layout) and hasattr(_module(layout), "write")


def check_format(layout: Layout, problems: Problems, *, reading: bool) -> None:
    if not is_opaque(layout):
        with problems.catching(layout.format.at if layout.format.at.path else layout.at):
            encode("", layout.format.encoding)
            lines.check_patterns(layout.format)
            _module(layout).check(layout, reading)


def read_table(path: Path, layout: Layout) -> Parsed:
    quickly = large.read(path, layout)
    raw = b"" if quickly else read_bytes(path)
    with located(Location(path)):
        parsed = Parsed(quickly) if quickly else parse(raw, layout)
        table = conform(parsed.table, layout)
        check_table(table, layout)
    return Parsed(table, parsed.plain)


def parse(raw: bytes, layout: Layout) -> Parsed:
    parsed: Parsed = _module(layout).read(raw, layout)
    return parsed


def header_of(
    path: Path, layout: Layout, fits: Callable[[list[str]], bool]
) -> tuple[int, list[str]]:
    """The first row that `fits`, and its line, in a CSV file or a workbook."""
    raw = read_bytes(path)
    with located(Location(path)):
        header: tuple[int, list[str]] = _module(layout).header_cells(raw, layout, fits)
    return header


def render_table(table: Table, layout: Layout) -> bytes:
    content: bytes = _module(layout).write(table, layout)
    return content


def same_form(source: Layout, target: Layout) -> bool:
    """Whether a file that is right for `source` is, byte for byte, right for `target`."""
    return _form(source) == _form(target)


def _form(layout: Layout) -> object:
    form = {
        "delimiter": ",",
        "decimal": ".",
        "encoding": "utf-8",
        "header": True,
    } | layout.format.meaning()
    meaning = ("unit", "spatial", "measurement_method", "alignment", "min", "max")
    fields = [field.meaning() for field in layout.attributes]
    return form, [{k: v for k, v in field.items() if k not in meaning} for field in fields]


def _module(layout: Layout) -> ModuleType:
    return importlib.import_module(f"splashflow.tables.formats.{layout.format.type}")
