"""The record of every finished execution. Only the coordinator writes it."""

import json
import os
import sqlite3
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import astuple
from pathlib import Path

from splashflow.errors import Location, invalid
from splashflow.plan.ranges import Ranges
from splashflow.store.records import Failure

VERSION = 1

_SCHEMA = f"""
BEGIN;
CREATE TABLE streams (id INTEGER PRIMARY KEY, key TEXT UNIQUE, node TEXT, recipe TEXT);
CREATE TABLE executions (stream INTEGER, first INTEGER, last INTEGER, seconds REAL, records BLOB);
CREATE UNIQUE INDEX executions_by_range ON executions (stream, last, first, seconds);
CREATE TABLE failures (
    stream INTEGER, actor TEXT, instance INTEGER, reason TEXT, output TEXT, folder TEXT,
    command TEXT, PRIMARY KEY (stream, instance)
);
PRAGMA user_version = {VERSION};
COMMIT;
"""


class Ledger:
    """A row of `executions` holds a range of one stream's instances, with a record to a line."""

    def __init__(self, path: Path, *, write: bool) -> None:
        self._db = _connect(path, write)
        self._ids: dict[str, int] = dict(self._db.execute("SELECT key, id FROM streams"))

    def close(self) -> None:
        self._db.close()

    def commit(self) -> None:
        self._db.commit()

    def rollback(self) -> None:
        self._db.rollback()

    def register(self, key: str, node: str, recipe: Mapping[str, str]) -> None:
        if key not in self._ids:
            row = (key, node, json.dumps(recipe))
            cursor = self._db.execute("INSERT INTO streams VALUES (NULL, ?, ?, ?)", row)
            self._ids[key] = cursor.lastrowid or 0

    def add(self, key: str, first: int, records: Sequence[bytes], seconds: float) -> None:
        span = (self._ids[key], first, first + len(records) - 1)
        row = (*span, seconds, b"\n".join(records))
        self._db.execute("INSERT INTO executions VALUES (?, ?, ?, ?, ?)", row)
        self._db.execute("DELETE FROM failures WHERE stream = ? AND instance BETWEEN ? AND ?", span)

    def add_failure(self, key: str, failure: Failure) -> None:
        row = (self._ids[key], *astuple(failure))
        self._db.execute("INSERT OR REPLACE INTO failures VALUES (?, ?, ?, ?, ?, ?, ?)", row)

    def done(self, key: str) -> Ranges:
        query = "SELECT first, last FROM executions WHERE stream = ? ORDER BY last"
        return Ranges(range(first, last + 1) for first, last in self._rows(query, key))

    def cost(self, key: str) -> tuple[int, float]:
        """How many executions are done, and the seconds that they took."""
        query = "SELECT total(last - first + 1), total(seconds) FROM executions WHERE stream = ?"
        count, seconds = next(self._rows(query, key))
        return int(count), seconds

    def chunks(self, key: str, span: range) -> Iterator[tuple[int, list[bytes]]]:
        """The records within `span`, as runs of neighbours, each with its first instance."""
        query = "SELECT first, rowid FROM executions WHERE stream = ? AND last >= ? ORDER BY last"
        for first, row in self._rows(query, key, span.start):
            if first >= span.stop:
                return
            found = self._db.execute("SELECT records FROM executions WHERE rowid = ?", (row,))
            start = max(first, span.start)
            yield start, found.fetchone()[0].split(b"\n")[start - first : span.stop - first]

    def records(self, key: str, span: range) -> list[bytes]:
        return [record for _, records in self.chunks(key, span) for record in records]

    def failures(self, key: str) -> list[Failure]:
        query = "SELECT * FROM failures WHERE stream = ? ORDER BY instance"
        return [Failure(*row[1:]) for row in self._rows(query, key)]

    def recipes(self, node: str) -> list[dict[str, str]]:
        """The recipes that a node has been run with, latest first."""
        query = """SELECT recipe FROM streams WHERE node = ?
                   AND EXISTS (SELECT 1 FROM executions WHERE stream = id) ORDER BY id DESC"""
        return [json.loads(recipe) for (recipe,) in self._db.execute(query, (node,))]

    def streams(self) -> dict[str, str]:
        """The node of each."""
        return dict(self._db.execute("SELECT key, node FROM streams"))

    def forget(self, keys: Iterable[str]) -> None:
        ids = [(self._ids[key],) for key in keys]
        for table in ("executions", "failures"):
            self._db.executemany(f"DELETE FROM {table} WHERE stream = ?", ids)
        self._db.commit()
        self._db.execute("VACUUM")

    def _rows(self, query: str, key: str, *more: int) -> sqlite3.Cursor:
        return self._db.execute(query, (self._ids.get(key), *more))


def _connect(path: Path, write: bool) -> sqlite3.Connection:
    """To read a ledger that does not exist yet is to read an empty one."""
    frozen = "" if write or os.access(path.parent, os.W_OK) else "?immutable=1"
    db = sqlite3.connect(path.as_uri() + frozen if write or path.exists() else ":memory:", uri=True)
    try:
        [(version,)] = db.execute("PRAGMA user_version")
    except sqlite3.OperationalError:
        raise
    except sqlite3.DatabaseError:
        remedy = "restore it from a backup, or run afresh in another folder with --out"
        raise invalid("this ledger is damaged", remedy, Location(path)) from None
    if version > VERSION:
        message = f"this ledger has version {version}, and this splashflow reads up to {VERSION}"
        raise invalid(message, "upgrade splashflow", Location(path))
    if write:
        # A commit then survives any end of the process, and a power cut loses only the last few.
        db.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL")
    elif version == 0:
        db.close()
        db = sqlite3.connect(":memory:")
    if version == 0:
        db.executescript(_SCHEMA)
    return db
