"""Guess at the fields of a file that names its values: JSON, YAML, TOML, XML or Parquet."""

import contextlib
import re
from collections.abc import Iterator, Sequence
from typing import Any

from splashflow.errors import InputError
from splashflow.spec.sadl import Attribute, Data, Format, Layout
from splashflow.tables import files
from splashflow.tables.formats import json, toml, xml, yaml
from splashflow.tables.inference.guess import Guess, text_fields
from splashflow.tables.inference.words import NUMBER, describes_the_run, identifier, listed

_SUFFIXES = {".yaml": "yaml", ".yml": "yaml", ".toml": "toml"}
_LOADERS = {"json": json.load, "yaml": yaml.load, "toml": toml.load}

Keys = tuple[str, ...]
"""The keys that lead to a value in nested objects."""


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
    """Yield a guess at the longest list of records, and one at the values outside such lists.

    The list comes first if there is no result outside it, or if it is longer than they are many.
    """
    if _is_records(document):
        yield _guess_record(document, form)
        return
    lists = {keys: value for keys, value in _members(document) if _is_records(value)}
    outside = _guess_record([document], form)
    if not lists:
        yield outside
        return
    keys = max(lists, key=lambda keys: len(lists[keys]))
    path = "$" + "".join(f"[{key!r}]" for key in keys) + "[*]"
    inside = _guess_record(lists[keys], form.model_copy(update={"path": path}))
    results = [
        keys[-1]
        for keys, value in _leaves(document)
        if re.fullmatch(NUMBER, str(value)) and not describes_the_run(keys[-1])
    ]
    outside.doubts.append(f"the lists {listed([keys[-1] for keys in lists])}: they are left out")
    if left_out := results + [other[-1] for other in lists if other != keys]:
        inside.doubts.append(f"what lies outside {keys[-1]}: {listed(left_out)} left out")
    is_long = len(lists[keys]) > max(len(results), 2)
    yield from (inside, outside) if is_long or not results else (outside, inside)


def _guess_record(records: list[Any], form: Format) -> Guess:
    """Guess at the fields of like records. One that some records lack is missing there."""
    leaves = [dict(_leaves(record)) for record in records]
    every_key = list(dict.fromkeys(keys for record in leaves for keys in record))
    lengths = {keys: len(value) for keys, value in leaves[0].items() if isinstance(value, list)}
    longest = max(lengths.values(), default=0)
    shorter = [keys for keys, length in lengths.items() if length != longest]
    kept = [keys for keys in every_key if keys not in shorter]
    guess = _guess_paths(form, [keys[-1] for keys in kept], [_json_path(keys) for keys in kept])
    for index, keys in enumerate(kept[: len(guess.fields)]):
        if any(keys not in record for record in leaves):
            guess.fields[index] = guess.fields[index].model_copy(update={"default": ""})
    if shorter:
        guess.doubts.append(
            f"the shorter lists {listed([k[-1] for k in shorter])}: they are left out"
        )
    return guess


def _json_path(keys: Keys) -> str:
    if all(key.isidentifier() for key in keys):
        return ".".join(keys)
    return "".join(f"[{key!r}]" for key in keys)


def _is_records(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and isinstance(value[0], dict)


def _members(value: Any, keys: Keys = ()) -> Iterator[tuple[Keys, Any]]:
    """Yield the values in nested objects, with their keys."""
    if not isinstance(value, dict):
        return
    for key, inner in value.items():
        if isinstance(inner, dict):
            yield from _members(inner, (*keys, key))
        else:
            yield (*keys, key), inner


def _leaves(value: Any) -> list[tuple[Keys, Any]]:
    """Return the values in nested objects that are not lists of records."""
    return [(keys, inner) for keys, inner in _members(value) if not _is_records(inner)]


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
    return _guess_paths(form, names, paths)


def _guess_paths(form: Format, names: Sequence[str], paths: Sequence[str]) -> Guess:
    """Return a guess with a text field for each path. Where names clash, the paths give the names."""
    fields = []
    for name, path in zip(names, paths, strict=True):
        unique_name = name if names.count(name) == 1 else identifier(path)
        stated_path = None if path == unique_name else path
        fields.append(Attribute(name=unique_name, datatype="string", path=stated_path))
    return Guess.of_first(form, fields)
