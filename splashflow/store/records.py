"""What is kept of one execution: a line of JSON that holds its outputs, already parsed."""

import base64
import binascii
import io
import json
import os
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from splashflow.errors import InputError, invalid
from splashflow.spec.digests import OWN_FOLDER, digest_bytes
from splashflow.tables.table import Table

ARRAYS = f"{OWN_FOLDER}/tables"
_LARGEST_INLINE = 256 * 1024


class Output(NamedTuple):
    table: Table | None
    file: str | None = None
    """From the experiment's folder."""
    digest: str | None = None
    plain: bool = False
    notes: Mapping[str, int] | None = None
    """What a mapper filled in or left out."""


@dataclass(frozen=True)
class Failure:
    actor: str
    instance: int
    reason: str
    output: str
    folder: str
    """From the experiment's folder."""
    command: str


def encode(outputs: Mapping[str, Output], root: Path) -> bytes:
    record = {}
    for port, output in outputs.items():
        entry: dict[str, Any] = {} if output.table is None else _table_entry(output.table, root)
        if output.file is not None:
            entry |= {"file": output.file, "digest": output.digest, "plain": output.plain}
        record[port] = entry | ({"notes": output.notes} if output.notes else {})
    return json.dumps(record).encode()


def are_plain(table: Table) -> bool:
    """Whether its rows can be handled together, and come out just as they would one by one."""
    return all(
        c.dtype.kind in "bi" or (c.dtype.kind == "f" and not np.isnan(c).any())
        for c in table.values()
    )


def encode_rows(port: str, table: Table) -> list[bytes]:
    """A record for each row of a plain table."""
    entry = {"columns": [(name, column.dtype.str, None) for name, column in table.items()]}
    form = json.dumps({port: entry}).replace("%", "%%").replace('", null]', '", "%s"]').encode()
    cells = (
        [binascii.b2a_base64(cell, newline=False) for cell in c.view(f"V{c.itemsize}").tolist()]
        for c in table.values()
    )
    return [form % row for row in zip(*cells, strict=True)]


def decode_rows(records: Sequence[bytes], port: str) -> Table | None:
    """The records' tables stacked, if each is one row of the same fields."""
    entries = [one[port].get("columns") for one in json.loads(b"[%b]" % b",".join(records))]
    if not all(entries) or len(set(map(len, entries))) > 1:
        return None
    table = {}
    for cells in zip(*entries, strict=True):
        names, dtypes, contents = zip(*cells, strict=True)
        raw = list(map(binascii.a2b_base64, contents))
        if len({*zip(names, dtypes, strict=True)}) > 1 or set(map(len, raw)) != {
            np.dtype(dtypes[0]).itemsize
        }:
            return None
        table[names[0]] = np.frombuffer(b"".join(raw), dtypes[0])
    return table


def ports(record: bytes) -> list[str]:
    return list(json.loads(record))


def tables(record: bytes) -> list[str]:
    """The ports that have one."""
    return [
        port for port, entry in json.loads(record).items() if {"columns", "arrays"} & entry.keys()
    ]


def notes(record: bytes) -> list[Mapping[str, int]]:
    entries = json.loads(record).values() if b'"notes"' in record else ()
    return [entry["notes"] for entry in entries if "notes" in entry]


def files(record: bytes, port: str, with_file: bool = False) -> list[str]:
    """What `decode` reads, and if asked, the output's own file."""
    entry = json.loads(record)[port]
    return [entry[part] for part in ("arrays", *["file"] * with_file) if part in entry]


def decode(record: bytes, port: str, root: Path) -> Output:
    entry = json.loads(record)[port]
    table = None
    if "columns" in entry:
        table = {
            name: np.frombuffer(base64.b64decode(content), dtype)
            for name, dtype, content in entry["columns"]
        }
    elif "arrays" in entry:
        try:
            with np.load(root / entry["arrays"]) as arrays:
                table = dict(zip(entry["names"], arrays.values(), strict=True))
        except (FileNotFoundError, ValueError, EOFError, zipfile.BadZipFile):
            raise lost(root / entry["arrays"]) from None
    return Output(table, entry.get("file"), entry.get("digest"), entry.get("plain", False))


def lost(path: Path) -> InputError:
    return invalid(
        f"the kept output {path} has been changed or removed",
        "put it back, or run the experiment afresh in another folder with --out",
    )


def _table_entry(table: Table, root: Path) -> dict[str, Any]:
    if sum(column.nbytes for column in table.values()) <= _LARGEST_INLINE:
        return {
            "columns": [
                (name, column.dtype.str, base64.b64encode(column.tobytes()).decode())
                for name, column in table.items()
            ]
        }
    content = io.BytesIO()
    np.savez(content, *table.values())
    digest = digest_bytes(content.getvalue())
    name = f"{ARRAYS}/{digest[:2]}/{digest}.npz"
    write_whole(root / name, content.getvalue(), durable=True)
    return {"arrays": name, "names": list(table)}


def write_whole(path: Path, content: bytes, durable: bool = False) -> None:
    with replacing(path) as draft, draft.open("wb") as file:
        file.write(content)
        if durable:
            file.flush()
            os.fsync(file.fileno())


def rewrite(path: Path, content: bytes) -> None:
    """For a user's own file, which keeps its permissions."""
    with replacing(path) as draft:
        draft.write_bytes(content)
        draft.chmod(path.stat().st_mode)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Where to write a file so that it is never seen in part. A device is written directly."""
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
