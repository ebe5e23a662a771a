"""Guess the description of a sample file. A guess stands only if the file can be read by it."""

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
from splashflow.tables.formats import csv, json, whitespace, xml
from splashflow.tables.numbers import detect_decimal
from splashflow.tables.series import check_series
from splashflow.tables.table import Table

NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][+-]?\d+)?"

_VALUE = r"[+-]?[\d.][\d.,]*(?:[eEdD]?[+-]\d+|[eEdD]\d+)?(?<![.,])"
_LABELLED = re.compile(
    rf"([^\W\d][^:=,;\d]*?(?:\d+[^:=,;\d\s]*)?)[ .]*?(?:[:=]|\.\.+)\s*({_VALUE})(?![\w:/-]|[.,]\d)"
)
_NO_RESULT = re.compile(
    r"(^|_)(seed|elapsed|version|cpu|memory|(run|wall)_?time|time_(used|taken))(_|$)"
)
_TIME_NAMES = {"t", "time", "tick", "step", "period"}
_MOST_FIELDS = 40

Guess = tuple[Format, Sequence[Attribute]]


def infer(path: Path) -> tuple[Layout, Table] | None:
    """None for a file that is no table and no report."""
    raw = read_bytes(path)
    for guesser in _guessers(raw):
        with contextlib.suppress(InputError):
            if (guess := guesser(raw)) and guess[1]:
                return _typed(path, *guess)
    return None


def _guessers(raw: bytes) -> list[Callable[[bytes], Guess | None]]:
    if raw.startswith((b"PAR1", b"PK")):
        return [_binary]
    try:
        text = decode(raw)[0].lstrip()
    except InputError:
        return [_report]
    if "\0" in text:
        return []
    return [
        *[_json] * text.startswith(("{", "[")),
        *[_xml] * text.startswith("<"),
        _csv,
        _columns,
        _report,
    ]


def _fields(names: Sequence[str], **parts: Sequence[str | None]) -> list[Attribute]:
    return [
        Attribute(name=name, datatype="string").model_copy(
            update={k: v[i] for k, v in parts.items()}
        )
        for i, name in enumerate(names)
    ][: _MOST_FIELDS if parts else None]


def _binary(raw: bytes) -> Guess:
    form = Format(type="parquet" if raw.startswith(b"PAR1") else "xlsx")
    return form, _fields(list(files.parse(raw, Layout(data=Data(format=form))).table))


def _is_number(cell: str) -> bool:
    return bool(re.fullmatch(NUMBER, cell.strip().replace(",", ".")))


def _is_header(cells: Sequence[str]) -> bool:
    named = [cell for cell in cells if cell.strip()]
    return not any(map(_is_number, named)) and len(set(named)) == len(named)


def _csv(raw: bytes) -> Guess | None:
    text = decode(raw)[0]
    last = text.strip().rpartition("\n")[2]
    delimiter = next((d for d in "\t;|," if d in last), None)
    if delimiter is None and (
        len(last.split()) != 1 or len(text.split()) != len(text.strip().split("\n"))
    ):
        return None
    rows = [cells for _, cells in csv.rows_of(text, delimiter or ",")]
    body = [cells for cells in rows if len(cells) == len(rows[-1])]
    if len(body) < len(rows) / 2 or not any(_is_number(cell) for cell in rows[-1]):
        return None
    form = Format(delimiter={",": None, "\t": "tab"}.get(delimiter or ",", delimiter))
    if delimiter == ";" and re.search(r"\d,\d", text):
        form = form.model_copy(update={"decimal": ","})
    if _is_header(body[0]):
        return form, _fields([cell.strip() for cell in body[0] if cell.strip()])
    if any(re.search(r"[:=]\s*\S*\d$", cell) and not re.search(r"\d:\d", cell) for cell in body[0]):
        return None  # a report's line, such as "cost = 1,234"
    return form.model_copy(update={"header": False}), _numbered(len(body[0]))


def _columns(raw: bytes) -> Guess | None:
    numbered = lines.matching(lines.split(raw, Format()), Format())
    rows = [whitespace.cells_of(line.lstrip(" \t#%")) for _, line in numbered]
    if not rows or not any(map(_is_number, rows[-1])):
        return None
    if (
        len(rows) > 1
        and rows[1][0] == "1"
        and _is_header(rows[0])
        and {len(row) for row in rows[1:]} == {len(rows[0]) + 1}
    ):
        return Format(type="whitespace", header=True), _fields(rows[0])  # with R's row names
    body = [cells for cells in rows if len(cells) == len(rows[-1])]
    if (
        len(body) > 1
        and _is_header(body[0])
        and all(any(map(_is_number, row)) for row in body[1:2])
    ):
        return Format(type="whitespace", header=True), _fields(body[0])
    if all(_is_number(cell) for cells in body for cell in cells):
        return Format(type="whitespace", header=False), _numbered(len(body[0]))
    return None


def _numbered(count: int) -> list[Attribute]:
    return _fields([f"column{number}" for number in range(1, count + 1)])


def _json(raw: bytes) -> Guess:
    document, place = json.load(raw), None
    lists = (
        [key for key, v in document.items() if _is_records(v)] if isinstance(document, dict) else []
    )
    others = _leaves(document) if lists else ()
    if lists and not any(_is_number(str(v)) and not _NO_RESULT.search(k[-1]) for k, v in others):
        document, place = document[lists[0]], f"$[{lists[0]!r}][*]"
    leaves = [keys for keys, _ in _leaves(document[0] if _is_records(document) else document)]
    paths = [
        ".".join(keys) if all(map(str.isidentifier, keys)) else "".join(f"[{k!r}]" for k in keys)
        for keys in leaves
    ]
    return Format(type="json", path=place), _named_paths([keys[-1] for keys in leaves], paths)


def _is_records(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and isinstance(value[0], dict)


def _leaves(value: Any, keys: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], Any]]:
    for key, inner in value.items() if isinstance(value, dict) else ():
        if isinstance(inner, dict):
            yield from _leaves(inner, (*keys, key))
        elif inner is not None and not _is_records(inner):
            yield (*keys, key), inner


def _xml(raw: bytes) -> Guess:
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
        for key in (key for key in map(str, node.attrib) if "{" not in key):
            names.append(key)
            paths.append(f"{inner}/@{key}".lstrip("/"))
    return Format(type="xml", path=tree.getpath(row).removesuffix("[1]")), _named_paths(
        names, paths
    )


def _named_paths(names: Sequence[str], paths: Sequence[str]) -> list[Attribute]:
    unique = [
        name if names.count(name) == 1 else identifier(path)
        for name, path in zip(names, paths, strict=True)
    ]
    return _fields(
        unique,
        path=[None if path == name else path for name, path in zip(unique, paths, strict=True)],
    )


def _report(raw: bytes) -> Guess:
    """Each number that follows a label, as in "Total cost = 12.5", or the one that R prints."""
    text = "\n".join(line for _, line in lines.split(raw, Format()))
    patterns = (
        {"value": r"^\[1\] +(\S+) *$"} if re.search(rf"(?m)^\[1\] +{NUMBER} *$", text) else {}
    )
    for line in text.split("\n"):
        for found in _LABELLED.finditer(line):
            lead = line[found.start() : found.start(2)].strip()
            pieces = [
                r"\.+" if set(p) == {"."} else re.escape(p)
                for p in re.split(r"\s+|(\.\.+)", lead)
                if p
            ]
            # "cost" must not also find "fixed cost".
            anchor = r"^\W*" if not re.search(r"\w", line[: found.start()]) else r"[\d:,;)]\s*"
            pattern = anchor + r"\s*".join(pieces) + r"\s*([^\s;]*[^\s;,.])"
            name = identifier(found[1])
            if re.search(pattern, line) and not _NO_RESULT.search(name):
                patterns.setdefault(name, pattern)
    repeats = [len(re.findall(pattern, text, re.MULTILINE)) > 1 for pattern in patterns.values()]
    occurrences = ["last" if repeated else None for repeated in repeats]
    return Format(type="text"), _fields(
        list(patterns), pattern=list(patterns.values()), occurrence=occurrences
    )


def identifier(text: str) -> str:
    name = re.sub(r"\W+", "_", text.strip()).strip("_").lower()
    return name if name[:1].isalpha() else f"x{name}"


def _typed(path: Path, form: Format, fields: Sequence[Attribute]) -> tuple[Layout, Table]:
    last = decode_report(read_bytes(path), None).strip().rpartition("\n")[2]
    if form.type == "csv" and (total := grid.TOTAL.fullmatch(re.split(r"[,;\t|]", last)[0])):
        form = form.model_copy(update={"ignore": f"^{total[0]}"})
    layout = Layout(data=Data(format=form), attributes=tuple(fields))
    texts = files.read_table(path, layout).table
    typed = (_with_type(field, texts[field.name].tolist(), form) for field in fields)
    kept = tuple(field for field in typed if field.numeric or form.type != "text")
    if not any(field.numeric for field in kept):
        raise InputError
    layout = layout.model_copy(update={"attributes": kept})
    table = files.read_table(path, layout).table
    return layout.model_copy(update={"time": _time(layout, table)}), table


def _with_type(field: Attribute, cells: list[str], form: Format) -> Attribute:
    """A few whole numbers may well be 2.5 in the next run, unless they count up."""
    numbers = [int(cell) for cell in cells if re.fullmatch(r"[+-]?\d{1,18}", cell)]
    counts_up = len(numbers) > 1 and numbers[1] > numbers[0] and len(set(np.diff(numbers))) == 1
    whole = len(numbers) == len(cells) and (
        len(set(numbers)) >= 10 or (counts_up and numbers[1] - numbers[0] == 1)
    )
    is_code = any(re.fullmatch(r"0\d+", cell) for cell in cells)
    for datatype in () if is_code else (*["integer"] * whole, "double", "datetime", "boolean"):
        with contextlib.suppress(InputError):
            typed = field.model_copy(update={"datatype": datatype})
            parse_column(
                cells,
                typed,
                form.decimal or (detect_decimal([cells], "") if typed.numeric else "."),
            )
            return typed
    return field


def _time(layout: Layout, table: Table) -> Time | None:
    keys = [(field.name,) for field in layout.attributes if field.datatype in ("string", "integer")]
    for field in layout.attributes:
        words = re.findall(r"[a-z]+", field.name.lower())
        unit = next(
            filter(None, (duration.time_unit(w) for w in words if len(w) > 1 or len(words) > 1)),
            None,
        )
        named = (
            field.numeric and (unit if len(words) == 1 else None)
        ) or not _TIME_NAMES.isdisjoint(words)
        stamps = np.unique(table[field.name])
        if len(stamps) < 2 or not (field.datatype == "datetime" or (named and field.numeric)):
            continue
        unit, value = _tick(stamps, unit)
        for observations in ("regular", "irregular"):
            for by in ((), *(key for key in keys if key != (field.name,))):
                tick = {"unit": unit, "value": value if observations == "regular" else 1}
                time = Time(field=field.name, by=by).model_copy(
                    update={"observations": observations, **tick}
                )
                with contextlib.suppress(InputError):
                    check_series(table, layout.model_copy(update={"time": time}), whole=True)
                    return time
    return None


def _tick(stamps: Any, unit: str | None) -> tuple[str | None, float]:
    step = np.diff(stamps).min()
    if stamps.dtype.kind != "M":
        return unit, float(f"{step:.10g}")
    seconds = float(step / np.timedelta64(1, "s"))
    for name in ("year", "quarter", "month"):
        if 0.9 < seconds / duration.SECONDS[name] < 1.1:
            return name, 1
    name = next(
        (n for n in ("day", "hour", "minute") if seconds % duration.SECONDS[n] == 0), "second"
    )
    return name, seconds / duration.SECONDS[name]
