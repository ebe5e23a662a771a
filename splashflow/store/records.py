"""Encodes and decodes records, and writes files atomically.

A record is what the ledger keeps of one execution: a line of JSON with an entry for each output
port. An entry holds the parsed table, either as base64 `columns` or, if it is large, as the name of
an `arrays` file. That holds whole columns, or with `pieces`, a `LargeTable`.
"""

import binascii
import io
import json
import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np

from splashflow.errors import InputError, invalid
from splashflow.spec.digests import RECORDS_FOLDER, digest_bytes, digest_file
from splashflow.tables.frames import IndexName
from splashflow.tables.pieces import LargeTable
from splashflow.tables.table import Table

ARRAYS = f"{RECORDS_FOLDER}/tables"
"""The folder of large tables, relative to the experiment's folder."""
_MOST_INLINE_BYTES = 256 * 1024
_PIECES = 1
"""The version of the files of tables that are kept in pieces."""
_READER = 2
"""The version of the code that parses files. Records of the first do not state theirs."""
_quoted = json.encoder.encode_basestring_ascii


class Output(NamedTuple):
    """What an execution produced on one port: a parsed table, a file, or both."""

    table: Table | None
    file: str | None = None
    """The file's path, relative to the experiment's folder."""
    digest: str | None = None
    plain: bool = False
    """Whether the file is as splashflow would write it, so that its bytes can be passed on."""
    notes: Mapping[str, int] | None = None
    """What a mapper or a reader filled in or left out."""


@dataclass(frozen=True)
class Failure:
    """An execution that failed. The fields are in the order of the ledger's columns."""

    actor: str
    instance: int
    reason: str
    output: str
    folder: str
    """The run's folder, relative to the experiment's folder."""
    command: str


def encode(outputs: Mapping[str, Output], root: Path) -> bytes:
    """Return the record of an execution's outputs. Large tables are written below `root`.

    The text is what `json.dumps` would give. It is put together here, since that would search all
    the base64 for characters to escape.
    """
    entries = [f"{_quoted(port)}: {{{_entry(output, root)}}}" for port, output in outputs.items()]
    return f"{{{', '.join(entries)}}}".encode()


def _entry(output: Output, root: Path) -> str:
    """Return the members of one port's entry, as JSON without the braces."""
    table, file, digest, plain, notes = output
    members = []
    if table is not None:
        members.append(_table_members(table, root))
    if file is not None:
        stated = "null" if digest is None else _quoted(digest)
        members.append(f'"file": {_quoted(file)}, "digest": {stated}')
        members.append(f'"plain": {"true" if plain else "false"}, "reader": {_READER}')
    if table and IndexName in map(type, table):
        members.append(_members(index=[name for name in table if isinstance(name, IndexName)]))
    if notes:
        members.append(_members(notes=notes))
    return ", ".join(members)


def _members(**members: Any) -> str:
    return json.dumps(members)[1:-1]


def ports(record: bytes) -> list[str]:
    return list(json.loads(record))


def tables(record: bytes) -> list[str]:
    """Return the ports for which the record holds a table."""
    entries = json.loads(record)
    return [port for port, entry in entries.items() if "columns" in entry or "arrays" in entry]


def fields(record: bytes, port: str) -> list[str]:
    """Return the names of the fields that the record holds for a port."""
    entry = json.loads(record)[port]
    return [name for name, _, _ in entry.get("columns", ())] or list(entry.get("names", ()))


def read_by_first_version(record: bytes) -> list[str]:
    """Return the ports whose tables were parsed from files by the first version of the readers."""
    entries = json.loads(record)
    return [
        port for port in tables(record) if "file" in entries[port] and "reader" not in entries[port]
    ]


def notes(record: bytes) -> dict[str, Mapping[str, int]]:
    """Return what a mapper or a reader filled in or left out, for each port that has such notes."""
    if b'"notes"' not in record:  # This saves parsing most records.
        return {}
    return {port: entry["notes"] for port, entry in json.loads(record).items() if "notes" in entry}


def files(record: bytes, port: str, with_file: bool = False) -> list[str]:
    """Return the files that `decode` reads for a port, and if asked, the output's file too."""
    entry = json.loads(record)[port]
    keys = ("arrays", "file") if with_file else ("arrays",)
    return [entry[key] for key in keys if key in entry]


def decode(record: bytes, port: str, root: Path) -> Output:
    """Return one port's output from a record. `root` is the experiment's folder."""
    return decode_entry(parse(record)[port], root)


def parse(record: bytes) -> dict[str, Any]:
    """Return a record's entry for each port, for a caller that decodes several."""
    parsed: dict[str, Any] = json.loads(record.decode())
    return parsed


def decode_entry(entry: Mapping[str, Any], root: Path) -> Output:
    """Return the output that one of a record's entries holds."""
    table = None
    if "columns" in entry:
        table = {
            name: np.frombuffer(binascii.a2b_base64(content), dtype)
            for name, dtype, content in entry["columns"]
        }
    elif "arrays" in entry:
        import zipfile

        try:
            table = _load_arrays(root / entry["arrays"], entry)
        except (FileNotFoundError, ValueError, EOFError, zipfile.BadZipFile):
            raise lost(root / entry["arrays"]) from None
    if table and "index" in entry:
        table = {IndexName(n) if n in entry["index"] else n: column for n, column in table.items()}
    return Output(table, entry.get("file"), entry.get("digest"), entry.get("plain", False))


def _load_arrays(path: Path, entry: Mapping[str, Any]) -> Table:
    if "pieces" not in entry:
        with np.load(path) as arrays:
            return dict(zip(entry["names"], arrays.values(), strict=True))
    if entry["pieces"] != _PIECES:
        raise invalid(f"{path} was written by a later version", "upgrade splashflow")
    return cast(Table, LargeTable(path, entry["names"]))


def lost(path: Path) -> InputError:
    """Return the error for a stored output that can no longer be used."""
    return invalid(
        f"the kept output {path} has been changed or removed",
        "put it back, or run the experiment afresh in another folder with --out",
    )


def _table_members(table: Table, root: Path) -> str:
    """Return a table's members of an entry. A large table goes to a file named by its hash."""
    if isinstance(table, LargeTable):
        return _members(arrays=_save_pieces(table, root), names=list(table), pieces=_PIECES)
    columns, size = [], 0
    for name, column in table.items():
        size += column.nbytes
        if size > _MOST_INLINE_BYTES:
            return _members(arrays=_save_arrays(table, root), names=list(table))
        content = binascii.b2a_base64(column.tobytes(), newline=False).decode()
        columns.append(f'[{_quoted(name)}, "{column.dtype.str}", "{content}"]')
    return f'"columns": [{", ".join(columns)}]'


def _save_arrays(table: Table, root: Path) -> str:
    """Write a table's columns to a file below `root`, and return its name."""
    content = io.BytesIO()
    np.savez(content, *table.values())
    digest = digest_bytes(content.getvalue())
    name = f"{ARRAYS}/{digest[:2]}/{digest}.npz"
    write_atomically(root / name, content.getvalue(), durable=True)
    return name


def _save_pieces(table: LargeTable, root: Path) -> str:
    """Copy a large table's file to one below `root`, and return its name."""
    with table.opened() as content:
        digest = digest_file(content)
        name = f"{ARRAYS}/{digest[:2]}/{digest}.npz"
        content.seek(0)
        with replacing(root / name) as draft, draft.open("wb") as file:
            shutil.copyfileobj(content, file)
            file.flush()
            os.fsync(file.fileno())
    return name


def write_atomically(path: Path, content: bytes, durable: bool = False) -> None:
    """Write a file atomically. If `durable`, the content reaches the disk before it is named."""
    with replacing(path) as draft, draft.open("wb") as file:
        file.write(content)
        if durable:
            file.flush()
            os.fsync(file.fileno())


def rewrite(path: Path, content: bytes) -> None:
    """Replace the content of a user's file atomically, and keep its permissions."""
    with replacing(path) as draft:
        draft.write_bytes(content)
        draft.chmod(path.stat().st_mode)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path, and move it over `path` if the block succeeds.

    The file is then never seen half written. A device or a pipe is written directly.
    """
    if path.exists() and not path.is_file():
        yield path
        return
    path = path.resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        yield draft
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
