"""Infer the layout of a sample file.

Each `_guess_` function proposes a format and fields of text. The first guess by which the file can
be read stands, and its fields then get their types and its time axis.
"""

import contextlib
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from splashflow.errors import InputError
from splashflow.spec import duration
from splashflow.spec.decoding import decode, decode_report, read_bytes
from splashflow.spec.sadl import Attribute, Data, Format, Layout, Time
from splashflow.tables import files, grid, lines
from splashflow.tables.cells import parse_column
from splashflow.tables.columns import Column
from splashflow.tables.formats import csv, json, whitespace, xml
from splashflow.tables.numbers import decimal_of
from splashflow.tables.series import check_series
from splashflow.tables.table import Table

NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][+-]?\d+)?"

_VALUE = r"[+-]?[\d.][\d.,]*(?:[eEdD]?[+-]\d+|[eEdD]\d+)?(?<![.,])"
# A label and its value, as in "Total cost = 12.5" or "Total cost ..... 12.5".
_LABELLED = re.compile(
    rf"([^\W\d][^:=,;\d]*?(?:\d+[^:=,;\d\s]*)?)[ .]*?(?:[:=]|\.\.+)\s*({_VALUE})(?![\w:/-]|[.,]\d)"
)
# Names of values that describe the run, and are not results of the model.
_NOT_A_RESULT = re.compile(
    r"(^|_)(seed|elapsed|version|cpu|memory|(run|wall)_?time|time_(used|taken))(_|$)"
)
_TIME_NAMES = {"t", "time", "tick", "step", "period"}
_MOST_FIELDS = 40
"""The limit on fields that are picked out by a path or a pattern."""
_LEAST_DISTINCT_INTEGERS = 10
_PARQUET_START = b"PAR1"
_ZIP_START = b"PK"  # an xlsx workbook is a zip archive

Guess = tuple[Format, Sequence[Attribute]]


def infer(path: Path) -> tuple[Layout, Table] | None:
    """Return a file's layout and its table, or None if it is neither a table nor a report."""
    raw = read_bytes(path)
    for guesser in _guessers(raw):
        with contextlib.suppress(InputError):
            guess = guesser(raw)
            if guess is None:
                continue
            form, fields = guess
            if fields:
                return _read_by_guess(path, form, fields)
    return None


def _guessers(raw: bytes) -> list[Callable[[bytes], Guess | None]]:
    """Return the guesses that are worth trying on a file, in order."""
    if raw.startswith((_PARQUET_START, _ZIP_START)):
        return [_guess_binary]
    try:
        text = decode(raw)[0].lstrip()
    except InputError:
        return [_guess_report]
    if "\0" in text:
        return []
    guessers: list[Callable[[bytes], Guess | None]] = []
    if text.startswith(("{", "[")):
        guessers.append(_guess_json)
    if text.startswith("<"):
        guessers.append(_guess_xml)
    return [*guessers, _guess_csv, _guess_whitespace, _guess_report]


def _text_fields(names: Sequence[str]) -> list[Attribute]:
    return [Attribute(name=name, datatype="string") for name in names]


def _guess_binary(raw: bytes) -> Guess:
    form = Format(type="parquet" if raw.startswith(_PARQUET_START) else "xlsx")
    table = files.parse(raw, Layout(data=Data(format=form))).table
    return form, _text_fields(list(table))


def _is_number(cell: str) -> bool:
    return bool(re.fullmatch(NUMBER, cell.strip().replace(",", ".")))


def _is_header(cells: Sequence[str]) -> bool:
    """Return whether the cells could be names: all different, and none a number."""
    named = [cell for cell in cells if cell.strip()]
    return not any(map(_is_number, named)) and len(set(named)) == len(named)


def _guess_csv(raw: bytes) -> Guess | None:
    text = decode(raw)[0]
    delimiter = _guess_delimiter(text)
    if delimiter is None:
        return None
    rows = [cells for _, cells in csv.rows_of(text, delimiter)]
    body = [cells for cells in rows if len(cells) == len(rows[-1])]
    if len(body) < len(rows) / 2 or not any(_is_number(cell) for cell in rows[-1]):
        return None
    form = Format(delimiter={",": None, "\t": "tab"}.get(delimiter, delimiter))
    if delimiter == ";" and re.search(r"\d,\d", text):
        form = form.model_copy(update={"decimal": ","})
    if _is_header(body[0]):
        return form, _text_fields([cell.strip() for cell in body[0] if cell.strip()])
    if any(re.search(r"[:=]\s*\S*\d$", cell) and not re.search(r"\d:\d", cell) for cell in body[0]):
        return None  # a report's line, such as "cost = 1,234"
    return form.model_copy(update={"header": False}), _numbered_fields(len(body[0]))


def _guess_delimiter(text: str) -> str | None:
    """Return the delimiter in the last line, or a comma if the text is a single column."""
    last_line = text.strip().rpartition("\n")[2]
    for delimiter in "\t;|,":
        if delimiter in last_line:
            return delimiter
    line_count = len(text.strip().split("\n"))
    if len(last_line.split()) == 1 and len(text.split()) == line_count:
        return ","
    return None


def _guess_whitespace(raw: bytes) -> Guess | None:
    numbered = lines.matching(lines.split(raw, Format()), Format())
    rows = [whitespace.header_names(line) for _, line in numbered]
    if not rows or not any(map(_is_number, rows[-1])):
        return None
    if _has_row_numbers(rows):
        return Format(type="whitespace", header=True), _text_fields(rows[0])
    body = [cells for cells in rows if len(cells) == len(rows[-1])]
    if len(body) > 1 and _is_header(body[0]) and any(map(_is_number, body[1])):
        return Format(type="whitespace", header=True), _text_fields(body[0])
    if all(_is_number(cell) for cells in body for cell in cells):
        return Format(type="whitespace", header=False), _numbered_fields(len(body[0]))
    return None


def _has_row_numbers(rows: list[list[str]]) -> bool:
    """Return whether each row starts with a number that the header leaves out, as R prints it."""
    header, body = rows[0], rows[1:]
    if not body or body[0][0] != "1" or not _is_header(header):
        return False
    return all(len(row) == len(header) + 1 for row in body)


def _numbered_fields(count: int) -> list[Attribute]:
    return _text_fields([f"column{number}" for number in range(1, count + 1)])


def _guess_json(raw: bytes) -> Guess:
    document = json.load(raw)
    rows_key = _key_of_rows(document)
    rows_path = None
    if rows_key is not None:
        document = document[rows_key]
        rows_path = f"$[{rows_key!r}][*]"
    record = document[0] if _is_records(document) else document
    leaves = [keys for keys, _ in _leaves(record)]
    names = [keys[-1] for keys in leaves]
    paths = [_json_path(keys) for keys in leaves]
    return Format(type="json", path=rows_path), _fields_at_paths(names, paths)


def _key_of_rows(document: Any) -> str | None:
    """Return the key of an object's first list of records, unless it has results outside it."""
    if not isinstance(document, dict):
        return None
    for keys, value in _leaves(document):
        if _is_number(str(value)) and not _NOT_A_RESULT.search(keys[-1]):
            return None
    return next((key for key, value in document.items() if _is_records(value)), None)


def _json_path(keys: tuple[str, ...]) -> str:
    if all(key.isidentifier() for key in keys):
        return ".".join(keys)
    return "".join(f"[{key!r}]" for key in keys)


def _is_records(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and isinstance(value[0], dict)


def _leaves(value: Any, keys: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], Any]]:
    """Yield the values in nested objects with their keys, except nulls and lists of records."""
    if not isinstance(value, dict):
        return
    for key, inner in value.items():
        if isinstance(inner, dict):
            yield from _leaves(inner, (*keys, key))
        elif inner is not None and not _is_records(inner):
            yield (*keys, key), inner


def _guess_xml(raw: bytes) -> Guess:
    """Take the first element that is repeated for a row, or else the root."""
    root = xml.load(raw)
    tree = root.getroottree()
    repeated = (node for node in root.iter("*") if tree.getpath(node).endswith("[1]"))
    row = next(repeated, root)
    names, paths = [], []
    for node in row.iter("*"):
        inner = tree.getpath(node).removeprefix(tree.getpath(row)).strip("/")
        if not len(node) and (node.text or "").strip():
            names.append(str(node.tag))
            paths.append(inner or ".")
        for key in map(str, node.attrib):
            if "{" not in key:  # it is in no namespace
                names.append(key)
                paths.append(f"{inner}/@{key}".lstrip("/"))
    form = Format(type="xml", path=tree.getpath(row).removesuffix("[1]"))
    return form, _fields_at_paths(names, paths)


def _fields_at_paths(names: Sequence[str], paths: Sequence[str]) -> list[Attribute]:
    """Return a text field for each path. Where names clash, the paths give the names."""
    fields = []
    for name, path in zip(names, paths, strict=True):
        unique_name = name if names.count(name) == 1 else identifier(path)
        stated_path = None if path == unique_name else path
        fields.append(Attribute(name=unique_name, datatype="string", path=stated_path))
    return fields[:_MOST_FIELDS]


def _guess_report(raw: bytes) -> Guess:
    """Make a field of each number that follows a label, and of a lone number that R prints."""
    text = "\n".join(line for _, line in lines.split(raw, Format()))
    patterns = {}
    if re.search(rf"(?m)^\[1\] +{NUMBER} *$", text):
        patterns["value"] = r"^\[1\] +(\S+) *$"
    for line in text.split("\n"):
        for match in _LABELLED.finditer(line):
            name = identifier(match[1])
            pattern = _label_pattern(line, match)
            if re.search(pattern, line) and not _NOT_A_RESULT.search(name):
                patterns.setdefault(name, pattern)
    fields = []
    for name, pattern in patterns.items():
        is_repeated = len(re.findall(pattern, text, re.MULTILINE)) > 1
        occurrence = "last" if is_repeated else None
        fields.append(
            Attribute(name=name, datatype="string", pattern=pattern, occurrence=occurrence)
        )
    return Format(type="text"), fields[:_MOST_FIELDS]


def _label_pattern(line: str, match: re.Match[str]) -> str:
    """Return a pattern for a match of `_LABELLED` that allows other spacing and other values."""
    label = line[match.start() : match.start(2)].strip()
    words = [word for word in re.split(r"\s+|(\.\.+)", label) if word]
    pieces = [r"\.+" if set(word) == {"."} else re.escape(word) for word in words]
    # The anchor keeps "cost" from also finding "fixed cost".
    follows_text = re.search(r"\w", line[: match.start()])
    anchor = r"[\d:,;)]\s*" if follows_text else r"^\W*"
    return anchor + r"\s*".join(pieces) + r"\s*([^\s;]*[^\s;,.])"


def identifier(text: str) -> str:
    """Turn any text into a name in lower case that starts with a letter."""
    name = re.sub(r"\W+", "_", text.strip()).strip("_").lower()
    return name if name[:1].isalpha() else f"x{name}"


def _read_by_guess(path: Path, form: Format, fields: Sequence[Attribute]) -> tuple[Layout, Table]:
    """Add types and a time axis to a guess, and read the file. Raises InputError if it is wrong."""
    last_line = decode_report(read_bytes(path), None).strip().rpartition("\n")[2]
    total = grid.TOTAL.fullmatch(re.split(r"[,;\t|]", last_line)[0])
    if total and form.type == "csv":
        form = form.model_copy(update={"ignore": f"^{total[0]}"})
    layout = Layout(data=Data(format=form), attributes=tuple(fields))
    texts = files.read_table(path, layout).table
    typed = (_with_type(field, texts[field.name].tolist(), form) for field in fields)
    kept = tuple(field for field in typed if field.numeric or form.type != "text")
    if not any(field.numeric for field in kept):
        raise InputError
    layout = layout.model_copy(update={"attributes": kept})
    table = files.read_table(path, layout).table
    return layout.model_copy(update={"time": _guess_time(layout, table)}), table


def _with_type(field: Attribute, cells: list[str], form: Format) -> Attribute:
    """Return the field with the first datatype that fits its cells. A code like 007 stays text."""
    if any(re.fullmatch(r"0\d+", cell) for cell in cells):
        return field
    datatypes = ["double", "datetime", "boolean"]
    if _are_surely_integers(cells):
        datatypes.insert(0, "integer")
    for datatype in datatypes:
        typed = field.model_copy(update={"datatype": datatype})
        with contextlib.suppress(InputError):
            parse_column(cells, typed, decimal_of(cells, typed, form))
            return typed
    return field


def _are_surely_integers(cells: list[str]) -> bool:
    """Return whether the cells are whole numbers that are varied, or that count up by one.

    A few other whole numbers prove little: they may well be 2.5 in the next run.
    """
    if not all(re.fullmatch(r"[+-]?\d{1,18}", cell) for cell in cells):
        return False
    numbers = [int(cell) for cell in cells]
    counts_up = set(np.diff(numbers)) == {1}
    return counts_up or len(set(numbers)) >= _LEAST_DISTINCT_INTEGERS


def _guess_time(layout: Layout, table: Table) -> Time | None:
    """Return the first time axis that the table fits, or None if it is not a series."""
    for field in layout.attributes:
        words = re.findall(r"[a-z]+", field.name.lower())
        unit = _unit_in_name(words)
        is_named_as_time = (len(words) == 1 and unit is not None) or bool(_TIME_NAMES & set(words))
        may_be_time = field.datatype == "datetime" or (field.numeric and is_named_as_time)
        stamps = np.unique(table[field.name])
        if not may_be_time or len(stamps) < 2:
            continue
        for time in _time_candidates(layout, field, stamps, unit):
            with contextlib.suppress(InputError):
                check_series(table, layout.model_copy(update={"time": time}), complete=True)
                return time
    return None


def _unit_in_name(words: list[str]) -> str | None:
    """Return the first unit of time among a name's words. A lone letter, such as h, is no unit."""
    for word in words:
        unit = duration.time_unit(word)
        if unit and (len(word) > 1 or len(words) > 1):
            return unit
    return None


def _time_candidates(
    layout: Layout, field: Attribute, stamps: Column, unit: str | None
) -> Iterator[Time]:
    """Yield the time axes that a field may give: regular first, and a single series first."""
    unit, value = _guess_tick(stamps, unit)
    groupings: list[tuple[str, ...]] = [()]
    for key in layout.attributes:
        if key.datatype in ("string", "integer") and key.name != field.name:
            groupings.append((key.name,))
    for observations, tick in (("regular", value), ("irregular", 1)):
        for by in groupings:
            update = {"observations": observations, "unit": unit, "value": tick}
            yield Time(field=field.name, by=by).model_copy(update=update)


def _guess_tick(stamps: Column, unit: str | None) -> tuple[str | None, float]:
    """Return the unit and the value of the smallest step between sorted, distinct stamps."""
    step = np.diff(stamps).min()
    if stamps.dtype.kind != "M":
        return unit, float(f"{step:.10g}")
    seconds = float(step / np.timedelta64(1, "s"))
    for name in ("year", "quarter", "month"):
        # These vary in length, so a step within a tenth of the average counts.
        if 0.9 < seconds / duration.SECONDS[name] < 1.1:
            return name, 1
    for name in ("day", "hour", "minute"):
        if seconds % duration.SECONDS[name] == 0:
            return name, seconds / duration.SECONDS[name]
    return "second", seconds
