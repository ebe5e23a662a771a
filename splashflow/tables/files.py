"""Read and write data files, in whichever format their layout names.

Each format is a module in `formats`, whose docstring lists the functions that it needs.
"""

import contextlib
import importlib
from collections.abc import Callable
from pathlib import Path
from types import ModuleType

from splashflow.errors import InputError, Location, Problems, invalid, located
from splashflow.spec.decoding import encode, read_bytes
from splashflow.spec.sadl import Attribute, Layout
from splashflow.tables import date_parts, large, lines, missing, numbers, plain_numbers, spellings
from splashflow.tables.predicates import check_table
from splashflow.tables.table import Parsed, Table, conform

_FORMAT_DEFAULTS = {"delimiter": ",", "decimal": ".", "encoding": "utf-8", "header": True}
# These parts of an attribute say what its values mean, and not how they are written.
_NOT_IN_FILE = (
    "unit",
    "spatial",
    "measurement_method",
    "alignment",
    "cycle",
    "resets",
    "min",
    "max",
)
_GRIDS = ("csv", "whitespace", "xlsx")
_FORMATS_WITH_OPTION = {
    "column": _GRIDS,
    "above": _GRIDS,
    "separator": _GRIDS,
    "unit_rows": _GRIDS,
    "short_rows": _GRIDS,
    "column_groups": _GRIDS,
    "occurrence": (*_GRIDS, "fixed", "rows"),
    "repeat": ("template",),
}


def is_opaque(layout: Layout) -> bool:
    """Return whether the data is a file that is passed on without being parsed."""
    return layout.format.type == "file"


def is_writable(layout: Layout) -> bool:
    """Return whether a table can be written in the layout's format."""
    return not is_opaque(layout) and hasattr(_format_module(layout), "write")


def check_format(layout: Layout, problems: Problems, *, reading: bool) -> None:
    """Report a layout that its format cannot read, or with `reading` false, cannot write."""
    if not is_opaque(layout):
        with problems.catching(layout.format.at if layout.format.at.path else layout.at):
            encode("", layout.format.encoding)  # refuses an unknown encoding
            lines.check_patterns(layout.format)
            for field in layout.attributes:
                _check_options(field, layout)
                if missing.may_be_two_codes(field) and layout.format.decimal != ",":
                    message = f'missing_value="{field.missing_value}" is taken for one number'
                    problems.warn(field.at, message, "put a space between several codes")
            _format_module(layout).check(date_parts.file_layout(layout), reading)
            date_parts.check_dates(layout, reading)


def _check_options(field: Attribute, layout: Layout) -> None:
    """Refuse an option that the format would pass over, and so read something else than is meant."""
    numbers.check_flags(field)
    form = layout.format
    stated = field.meaning().keys() | form.meaning().keys()
    if form.occurrence is None:
        stated.discard("occurrence")  # An attribute has one too.
    for option, types in _FORMATS_WITH_OPTION.items():
        if option in stated and form.type not in types:
            message = f"the {form.type} format has no use for {option}"
            raise invalid(message, f"remove it, or use one of: {', '.join(types)}")


def read_table(path: Path, layout: Layout, *, may_be_large: bool = False) -> Parsed:
    """Read a file, and check its table against the layout.

    With `may_be_large`, the table of a large CSV file is a `pieces.LargeTable`.
    """
    return TableReader(layout, may_be_large=may_be_large).read(path)


class TableReader:
    """Reads any number of files of one layout, and checks their tables against it."""

    def __init__(self, layout: Layout, *, may_be_large: bool = False) -> None:
        self._layout = layout
        self._may_be_large = may_be_large
        self._plain = plain_numbers.PlainNumbers(layout) if plain_numbers.suits(layout) else None

    def read(self, path: Path | str, raw: bytes | None = None) -> Parsed:
        """Return a file's table. `raw` is its content, if the caller has that already."""
        layout = self._layout
        if raw is None and self._may_be_large and large.is_large(Path(path)):
            from splashflow.tables.large_checks import conformed

            with contextlib.suppress(large.Irregular), located(Location(Path(path))):
                return Parsed(conformed(large.read_pieces(Path(path), layout), layout))
            raw = read_bytes(Path(path))
        large_table = large.read(Path(path), layout) if raw is None else None
        if raw is None:
            raw = b"" if large_table else read_bytes(Path(path))
        try:
            parsed = Parsed(large_table) if large_table else self._parse(raw)
            table = conform(parsed.table, layout)
            check_table(table, layout)
        except InputError:
            with located(Location(Path(path))):  # Entering this for every file would be slow.
                raise
        notes = (*parsed.notes, *spellings.notes(table))
        return Parsed(table, parsed.plain, notes, parsed.corrected)

    def _parse(self, raw: bytes) -> Parsed:
        parsed = self._plain.read(raw) if self._plain else None
        return parsed or parse(raw, self._layout)


def parse(raw: bytes, layout: Layout) -> Parsed:
    """Parse a file's bytes, without checking bounds, time stamps or constraints."""
    parsed: Parsed = _format_module(layout).read(raw, date_parts.file_layout(layout))
    return parsed._replace(table=date_parts.join_parts(parsed.table, layout))


def header_of(
    path: Path, layout: Layout, fits: Callable[[list[str]], bool]
) -> tuple[int, list[str]]:
    """Return the line and the cells of the first row that `fits`, in a CSV file or a workbook."""
    raw = read_bytes(path)
    with located(Location(path)):
        header: tuple[int, list[str]] = _format_module(layout).header_cells(raw, layout, fits)
    return header


def render_table(table: Table, layout: Layout) -> bytes:
    """Return the bytes of a file that holds the table in the layout's format."""
    table = date_parts.split_parts(table, layout)
    content: bytes = _format_module(layout).write(table, date_parts.file_layout(layout))
    return content


def same_form(source: Layout, target: Layout) -> bool:
    """Return whether a file that is right for `source` is, byte for byte, right for `target`."""
    return _written_form(source) == _written_form(target)


def _written_form(layout: Layout) -> object:
    """Return the parts of a layout that decide a file's bytes."""
    form = _FORMAT_DEFAULTS | layout.format.meaning()
    fields = [
        {key: value for key, value in field.meaning().items() if key not in _NOT_IN_FILE}
        for field in layout.attributes
    ]
    return form, fields


def _format_module(layout: Layout) -> ModuleType:
    return importlib.import_module(f"splashflow.tables.formats.{layout.format.type}")
