"""Guess at the fields of a file that names its values: JSON, YAML, TOML, XML or Parquet."""

import contextlib
import functools
import operator
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

from splashflow.errors import InputError
from splashflow.spec.sadl import Attribute, Data, Format, Layout
from splashflow.tables import files
from splashflow.tables.formats import json, toml, xml, yaml
from splashflow.tables.inference.guess import Guess, text_fields
from splashflow.tables.inference.words import NUMBER, describes_the_run, identifier, kind_of, listed

_SUFFIXES = {".yaml": "yaml", ".yml": "yaml", ".toml": "toml"}
_MOST_WRAPPERS = 2
_ROWS_OF_A_SERIES = 20
"""A longer list is the table, however many single results stand beside it."""
_LOADERS = {"json": json.load, "yaml": yaml.load, "toml": toml.load}

Keys = tuple[str, ...]
"""The keys that lead to a value in nested objects."""
Place = tuple[str | int, ...]
"""The keys and indices that lead to a value."""


def format_of(text: str, suffix: str) -> str | None:
    """Return the format that a text seems to have. YAML and TOML are known by their suffixes."""
    if suffix in _SUFFIXES:
        return _SUFFIXES[suffix]
    return {"{": "json", "[": "json", "<": "xml"}.get(text.lstrip()[:1])


def guesses(raw: bytes, kind: str) -> list[Guess]:
    """Return the guesses at a file of this format, which are none if it has another."""
    with contextlib.suppress(InputError, RecursionError):
        if kind == "parquet":
            form = Format(type="parquet")
            return [
                Guess(form, text_fields(files.parse(raw, Layout(data=Data(format=form))).table))
            ]
        if kind == "xml":
            return [_guess_xml(raw)]
        return list(_guess_objects(_LOADERS[kind](raw), Format.model_validate({"type": kind})))
    return []


def _guess_objects(document: Any, form: Format) -> Iterator[Guess]:
    """Yield a guess at the longest list of rows, at any depth, and one at the values outside such lists.

    The list comes first if there is no result outside it, or if it is longer than they are many.
    """
    lists = dict(_lists_of_rows(document, ()))
    keys = max(lists, key=lambda keys: len(lists[keys]), default=())
    if not isinstance(document, dict):
        if keys:
            yield _guess_rows(document, keys, lists[keys], form)
        if () in lists:
            yield _guess_rows(document, (), document, form)
        return
    outside = _guess_record([document], form)
    if not lists:
        yield outside
        return
    inside = _guess_rows(document, keys, lists[keys], form)
    results = [
        keys[-1]
        for keys, value in _leaves(document)
        if re.fullmatch(NUMBER, str(value)) and not describes_the_run(keys[-1])
    ]
    others = [_name(other) for other in lists if other != keys[: len(other)]]
    outside.doubts.append(f"the lists {listed([*map(_name, lists)])}: they are left out")
    if left_out := list(dict.fromkeys(results + others)):
        inside.doubts.append(f"what lies outside {_name(keys)}: {listed(left_out)} left out")
    is_long = len(lists[keys]) > max(min(len(results), _ROWS_OF_A_SERIES), 2)
    yield from (inside, outside) if is_long or not results else (outside, inside)


def _name(place: Place) -> str:
    return next((key for key in reversed(place) if isinstance(key, str)), "the list")


def _lists_of_rows(value: Any, place: Place) -> Iterator[tuple[Place, Any]]:
    """Yield each list of records or of rows, and each object of rows by date, with its place."""
    if _is_table(value):
        yield place, value
    # A long list is the table itself. A short one may only wrap it.
    if isinstance(value, list) and len(value) <= _MOST_WRAPPERS:
        for index, inner in enumerate(value):
            yield from _lists_of_rows(inner, (*place, index))
    elif isinstance(value, dict) and not _is_by_date(value):
        for key, inner in value.items():
            yield from _lists_of_rows(inner, (*place, key))


def _guess_rows(document: Any, place: Place, rows: Any, form: Format) -> Guess:
    """Guess at the fields of the rows that lie at a place in a document."""
    path = "$" + "".join(f"[{key!r}]" for key in place)
    parent = functools.reduce(operator.getitem, place[:-1], document)
    if isinstance(rows, dict):
        first = next(iter(rows.values()))
        if isinstance(first, dict):
            paths = {keys[-1]: f"{path}.*{_bracketed(keys)}" for keys, _ in _leaves(first)}
        else:  # Its neighbours with the same dates are further columns.
            above = path.rpartition("[")[0]
            alike = [k for k, v in parent.items() if _is_by_date(v) and list(v) == list(rows)]
            paths = {key: f"{above}[{key!r}].*" for key in alike} or {"value": f"{path}.*"}
        return _guess_paths(form, ["date", *paths], [f"{path}.~", *paths.values()])
    form = form.model_copy(update={"path": f"{path}[*]"}) if place else form
    if _is_records(rows):
        return _guess_record(rows, form)
    names = _names_beside(parent, len(rows[0])) if place else None
    numbered = [f"column{number}" for number in range(1, len(rows[0]) + 1)]
    doubts = [] if names else ["the fields' names: the rows have none, so they are numbered"]
    # The reader opens a list that the path finds, so the path stops above the rows.
    form = form.model_copy(update={"path": path}) if place else form
    return Guess(form, text_fields(names or numbered), doubts)


def _names_beside(parent: Any, count: int) -> list[str] | None:
    """Return the names of the columns, from a list of so many that stands beside their rows."""
    for key, value in parent.items() if isinstance(parent, dict) else ():
        if isinstance(value, list) and re.search("(?i)col|field|name|head|label", str(key)):
            names = [item.get("name") if isinstance(item, dict) else item for item in value]
            if all(isinstance(name, str) for name in names) and len(set(names)) == count:
                return [str(name) for name in names]
    return None


def _guess_record(records: list[Any], form: Format) -> Guess:
    """Guess at the fields of like records. One that some records lack is missing there."""
    leaves = [dict(_leaves(record)) for record in records]
    every_key = list(dict.fromkeys(keys for record in leaves for keys in record))
    lengths = {keys: len(value) for keys, value in leaves[0].items() if isinstance(value, list)}
    # A record's list of remarks must not repeat its row.
    remarks = [
        keys
        for keys in lengths
        if len(records) > 1 and not all(map(_is_value, leaves[0][keys] or [""]))
    ]
    longest = max((lengths[keys] for keys in lengths if keys not in remarks), default=0)
    shorter = [keys for keys, length in lengths.items() if length != longest or keys in remarks]
    kept = [keys for keys in every_key if keys not in shorter]
    guess = _guess_paths(form, [keys[-1] for keys in kept], [_json_path(keys) for keys in kept])
    for index, keys in enumerate(kept[: len(guess.fields)]):
        if any(keys not in record for record in leaves):
            guess.fields[index] = guess.fields[index].model_copy(update={"default": ""})
    if shorter:
        guess.doubts.append(f"the lists {listed([k[-1] for k in shorter])}: they are left out")
    return guess


def _is_value(item: Any) -> bool:
    return item is None or kind_of(str(item)) == "value"


def _json_path(keys: Keys) -> str:
    if all(key.isidentifier() for key in keys):
        return ".".join(keys)
    return _bracketed(keys)


def _bracketed(keys: Keys) -> str:
    return "".join(f"[{key!r}]" for key in keys)


def _is_table(value: Any) -> bool:
    return _is_records(value) or _is_rows(value) or _is_by_date(value)


def _is_records(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and isinstance(value[0], dict)


def _is_rows(value: Any) -> bool:
    """Return whether a value is a list of lists of single values, all of one length."""
    if not (isinstance(value, list) and len(value) > 1 and isinstance(value[0], list)):
        return False
    are_alike = all(isinstance(row, list) and len(row) == len(value[0]) > 1 for row in value)
    return are_alike and not any(isinstance(item, list | dict) for item in value[0])


def _is_by_date(value: Any) -> bool:
    is_several = isinstance(value, dict) and len(value) > 1
    return is_several and all(re.fullmatch(r"[12]\d{3}[\d:T -]*", str(key)) for key in value)


def _members(value: Any, keys: Keys = ()) -> Iterator[tuple[Keys, Any]]:
    """Yield the values in nested objects, with their keys."""
    if not isinstance(value, dict):
        return
    for key, inner in value.items():
        if isinstance(inner, dict) and not _is_by_date(inner):
            yield from _members(inner, (*keys, key))
        else:
            yield (*keys, key), inner


def _leaves(value: Any) -> list[tuple[Keys, Any]]:
    """Return the values in nested objects that are not lists of records."""
    return [(keys, inner) for keys, inner in _members(value) if not _is_table(inner)]


def _guess_xml(raw: bytes) -> Guess:
    """Take the element that is most repeated within one parent for a row, or else the root."""
    root = xml.load(raw)
    tree = root.getroottree()
    row, most = root, 1
    for parent in root.iter("*"):
        for tag, count in Counter(child.tag for child in parent.iterchildren("*")).items():
            if count > most:
                row, most = next(parent.iterchildren(tag)), count
    names, paths = [], []
    for node in row.iter("*"):
        inner = tree.getpath(node).removeprefix(tree.getpath(row)).strip("/")
        if not len(node) and (node.text or "").strip():
            names.append(str(node.tag).rpartition("}")[2])
            paths.append(inner or ".")
        for key in map(str, node.attrib):
            if "{" not in key:  # it is in no namespace
                names.append(key)
                paths.append(f"{inner}/@{key}".lstrip("/"))
    # The rows may lie in groups, such as time steps, that have values of their own.
    for level, group in enumerate(row.iterancestors(), 1):
        if tree.getpath(group).endswith("]"):
            keys = [str(key) for key in group.attrib if "{" not in str(key)]
            names += keys
            paths += [f"{'../' * level}@{key}" for key in keys]
    # Every parent's rows count, and not only those of the parent that has most.
    form = Format(type="xml", path=re.sub(r"\[\d+\]", "", tree.getpath(row)))
    return _guess_paths(form, names, paths)


def _guess_paths(form: Format, names: Sequence[str], paths: Sequence[str]) -> Guess:
    """Return a guess with a text field for each path. Where names clash, the paths give the names."""
    fields = []
    for name, path in zip(names, paths, strict=True):
        unique_name = name if names.count(name) == 1 else identifier(path)
        stated_path = None if path == unique_name else path
        fields.append(Attribute(name=unique_name, datatype="string", path=stated_path))
    return Guess.of_first(form, fields)
