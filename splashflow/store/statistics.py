"""The catalogue of what earlier runs have measured, shared by the experiments in a results folder.

Several runs may write at once: each writes in one transaction, and SQLite takes them in turn. An
entry is keyed by what it measured, so running the same thing again counts nothing twice.
"""

import contextlib
import json
import sqlite3
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, Literal, NamedTuple

from splashflow.store.connections import LOCK_TIMEOUT_SECONDS, has_locks

VERSION = 1
FILE = "catalogue.sqlite"
_MOST_ENTRIES_READ = 200

Kind = Literal["cost", "shares", "profile"]


class Measurement(NamedTuple):
    """One measurement: a model's cost, a response's variance shares, or an input profile."""

    kind: Kind
    subject: str
    """The content hash of the model or workflow that it is about."""
    source: str
    """What exactly was measured, such as a stream's key."""
    weight: float
    """How much data lies behind it, such as the number of executions."""
    content: Any
    """The measurement, as any JSON value."""


class Catalogue:
    """The SQLite file of measurements in a results folder.

    Statistics only save time, so a catalogue that cannot be used is not an error. The reason is put
    in `trouble` instead.
    """

    def __init__(self, out: Path) -> None:
        self.path = out / FILE
        self.trouble: str | None = None

    def read(self, kind: Kind, subject: str) -> list[Measurement]:
        """Return the newest entries of one kind about a subject, newest first."""
        query = (
            "SELECT source, weight, content FROM entries WHERE kind = ? AND subject = ? "
            "ORDER BY rowid DESC LIMIT ?"
        )
        if self.path.exists():
            with self._noting_errors(), contextlib.closing(self._connect()) as db:
                if _version(db):
                    rows = db.execute(query, (kind, subject, _MOST_ENTRIES_READ))
                    return [
                        Measurement(kind, subject, source, weight, json.loads(content))
                        for source, weight, content in rows
                    ]
        return []

    def write(self, entries: Iterable[Measurement]) -> None:
        """Add entries. An entry replaces one with the same key only if it has more weight."""
        rows = [entry._replace(content=json.dumps(entry.content)) for entry in entries]
        with self._noting_errors(), contextlib.closing(self._connect()) as db:
            db.execute("BEGIN IMMEDIATE")
            if not _version(db):
                db.execute(
                    "CREATE TABLE entries (kind TEXT, subject TEXT, source TEXT, weight REAL, "
                    "content TEXT, UNIQUE (kind, subject, source))"
                )
                db.execute(f"PRAGMA user_version = {VERSION}")
            db.executemany(
                "INSERT INTO entries VALUES (?, ?, ?, ?, ?) ON CONFLICT (kind, subject, source) "
                "DO UPDATE SET weight = excluded.weight, content = excluded.content "
                "WHERE excluded.weight > weight",
                rows,
            )
            db.execute("COMMIT")

    def _connect(self) -> sqlite3.Connection:
        if not has_locks(self.path.parent):
            raise sqlite3.NotSupportedError("its file system has no locks, which sharing it needs")
        return sqlite3.connect(self.path, timeout=LOCK_TIMEOUT_SECONDS, isolation_level=None)

    @contextlib.contextmanager
    def _noting_errors(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            self.trouble = f"the catalogue {self.path} was not used: {error}"


def _version(db: sqlite3.Connection) -> int:
    """Return the catalogue's format version, which is 0 until its table has been created."""
    version: int = db.execute("PRAGMA user_version").fetchone()[0]
    if version > VERSION:
        raise sqlite3.NotSupportedError(f"it has version {version}, from a later splashflow")
    return version
