"""What earlier runs have measured, shared by the experiments in one results folder.

Runs may write at once: each writes in one transaction, and SQLite takes them in turn. An entry is
keyed by what it measured, so running the same thing again replaces it and counts nothing twice.
"""

import contextlib
import json
import sqlite3
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, Literal, NamedTuple

VERSION = 1
FILE = "catalogue.sqlite"
_MOST_ENTRIES_READ = 200

Kind = Literal["cost", "shares", "profile"]


class Entry(NamedTuple):
    kind: Kind
    subject: str
    """The content of the model or workflow that it is about."""
    source: str
    """What exactly was measured."""
    weight: float
    content: Any


class Catalogue:
    """Statistics only save time, so a catalogue that cannot be used is noted in `trouble`."""

    def __init__(self, out: Path) -> None:
        self.path = out / FILE
        self.trouble: str | None = None

    def read(self, kind: Kind, subject: str) -> list[Entry]:
        query = "SELECT * FROM entries WHERE kind = ? AND subject = ? ORDER BY rowid DESC LIMIT ?"
        if self.path.exists():
            with self._tolerant(), contextlib.closing(self._connect()) as db:
                if _version(db):
                    rows = db.execute(query, (kind, subject, _MOST_ENTRIES_READ))
                    return [Entry(*row[:4], json.loads(row[4])) for row in rows]  # type: ignore[call-arg]
        return []

    def write(self, entries: Iterable[Entry]) -> None:
        rows = [(*entry[:4], json.dumps(entry.content)) for entry in entries]
        with self._tolerant(), contextlib.closing(self._connect()) as db:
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
        return sqlite3.connect(self.path, timeout=60, isolation_level=None)

    @contextlib.contextmanager
    def _tolerant(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            self.trouble = f"the catalogue {self.path} was not used: {error}"


def _version(db: sqlite3.Connection) -> int:
    version: int = db.execute("PRAGMA user_version").fetchone()[0]
    if version > VERSION:
        raise sqlite3.NotSupportedError(f"it has version {version}, from a later splashflow")
    return version
