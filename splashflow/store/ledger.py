"""The ledger: a SQLite file that records every finished execution.

Only the coordinator writes it.
"""

import json
import sqlite3
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import astuple
from pathlib import Path

from splashflow.errors import Location, invalid
from splashflow.plan.ranges import Ranges
from splashflow.store import connections
from splashflow.store.dependencies import Dependencies
from splashflow.store.records import Failure
from splashflow.store.usage import BatchUsage, RecordedUsage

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
# The first ledgers lack these, and a program that does not know them can do without.
_LATER_TABLES = """
BEGIN;
CREATE TABLE IF NOT EXISTS dependencies (stream INTEGER PRIMARY KEY, digest TEXT);
CREATE TABLE IF NOT EXISTS dependency_lists (digest TEXT PRIMARY KEY, content TEXT);
CREATE TABLE IF NOT EXISTS reruns (node TEXT PRIMARY KEY, count INTEGER);
CREATE TABLE IF NOT EXISTS usage (
    stream INTEGER, invocation REAL, worker TEXT, began REAL, ended REAL, peak_bytes INTEGER
);
COMMIT;
"""


class Ledger:
    """A connection to an experiment's ledger. Its methods name a stream by its key.

    A row of `executions` holds a range of one stream's instances, with one record to a line. What
    is added counts only after `commit`.
    """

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
        """Add a stream unless it is known. This must come before its executions and failures."""
        if key not in self._ids:
            row = (key, node, json.dumps(recipe))
            cursor = self._db.execute("INSERT INTO streams VALUES (NULL, ?, ?, ?)", row)
            self._ids[key] = cursor.lastrowid or 0

    def add(self, key: str, first: int, records: Sequence[bytes], seconds: float) -> None:
        """Record consecutive executions from instance `first`, and clear their earlier failures."""
        span = (self._ids[key], first, first + len(records) - 1)
        row = (*span, seconds, b"\n".join(records))
        self._db.execute("INSERT INTO executions VALUES (?, ?, ?, ?, ?)", row)
        self._db.execute("DELETE FROM failures WHERE stream = ? AND instance BETWEEN ? AND ?", span)

    def add_failure(self, key: str, failure: Failure) -> None:
        row = (self._ids[key], *astuple(failure))
        self._db.execute("INSERT OR REPLACE INTO failures VALUES (?, ?, ?, ?, ?, ?, ?)", row)

    def add_usage(self, key: str, invocation: float, usage: BatchUsage) -> None:
        row = (self._ids[key], invocation, *usage)
        self._db.execute("INSERT INTO usage VALUES (?, ?, ?, ?, ?, ?)", row)

    def usage(self) -> list[RecordedUsage]:
        """Return the usage of every batch, in the order in which they ended."""
        if not self._has_table("usage"):
            return []
        query = """SELECT key, invocation, worker, began, ended, peak_bytes
                   FROM usage JOIN streams ON stream = id ORDER BY usage.rowid"""
        rows = self._db.execute(query)
        return [
            RecordedUsage(key, invocation, BatchUsage(*rest)) for key, invocation, *rest in rows
        ]

    def done(self, key: str) -> Ranges:
        """Return the instances of a stream that have finished."""
        query = "SELECT first, last FROM executions WHERE stream = ? ORDER BY last"
        return Ranges(range(first, last + 1) for first, last in self._rows(query, key))

    def cost(self, key: str) -> tuple[int, float]:
        """Return how many of a stream's executions have finished, and their total seconds."""
        query = "SELECT total(last - first + 1), total(seconds) FROM executions WHERE stream = ?"
        count, seconds = next(self._rows(query, key))
        return int(count), seconds

    def chunks(self, key: str, span: range) -> Iterator[tuple[int, list[bytes]]]:
        """Yield the records within `span` in consecutive groups, each with its first instance."""
        query = "SELECT first, rowid FROM executions WHERE stream = ? AND last >= ? ORDER BY last"
        for first, row in self._rows(query, key, span.start):
            if first >= span.stop:
                return
            cursor = self._db.execute("SELECT records FROM executions WHERE rowid = ?", (row,))
            records = cursor.fetchone()[0].split(b"\n")
            start = max(first, span.start)
            yield start, records[start - first : span.stop - first]

    def records(self, key: str, span: range) -> list[bytes]:
        """Return the records of the finished instances within `span`, in order."""
        return [record for _, records in self.chunks(key, span) for record in records]

    def failures(self, key: str) -> list[Failure]:
        query = "SELECT * FROM failures WHERE stream = ? ORDER BY instance"
        return [Failure(*row[1:]) for row in self._rows(query, key)]

    def recipes(self, node: str) -> list[dict[str, str]]:
        """Return the recipes that a node has been run with, latest first."""
        query = """SELECT recipe FROM streams WHERE node = ?
                   AND EXISTS (SELECT 1 FROM executions WHERE stream = id) ORDER BY id DESC"""
        return [json.loads(recipe) for (recipe,) in self._db.execute(query, (node,))]

    def streams(self) -> dict[str, str]:
        """Return the node of each stream, by the stream's key."""
        return dict(self._db.execute("SELECT key, node FROM streams"))

    def totals(self) -> dict[str, tuple[int, int]]:
        """Return how many executions of each node have finished and failed, over all its streams."""
        query = """SELECT node,
            sum((SELECT coalesce(sum(last - first + 1), 0) FROM executions WHERE stream = id)),
            sum((SELECT count(*) FROM failures WHERE stream = id))
            FROM streams GROUP BY node"""
        return {node: (done, failed) for node, done, failed in self._db.execute(query)}

    def dependencies(self) -> dict[str, Dependencies]:
        """Return what was learnt of each stream's dependencies, by the stream's key."""
        if not self._has_table("dependencies"):
            return {}
        query = """SELECT digest, content FROM dependency_lists
                   WHERE digest IN (SELECT digest FROM dependencies)"""
        lists = {digest: Dependencies.parse(text) for digest, text in self._db.execute(query)}
        rows = self._db.execute("SELECT key, digest FROM dependencies JOIN streams ON stream = id")
        return {key: lists[digest] for key, digest in rows if digest in lists}

    def set_dependencies(self, key: str, dependencies: Dependencies) -> None:
        row = (dependencies.digest, dependencies.text)
        self._db.execute("INSERT OR IGNORE INTO dependency_lists VALUES (?, ?)", row)
        link = (self._ids[key], dependencies.digest)
        self._db.execute("INSERT OR REPLACE INTO dependencies VALUES (?, ?)", link)

    def drop_unused_dependencies(self) -> None:
        self._db.execute(
            "DELETE FROM dependency_lists WHERE digest NOT IN (SELECT digest FROM dependencies)"
        )

    def reruns(self) -> dict[str, int]:
        """Return how often each node has been told to run afresh."""
        return dict(self._db.execute("SELECT * FROM reruns")) if self._has_table("reruns") else {}

    def set_reruns(self, counts: Mapping[str, int]) -> None:
        self._db.executemany("INSERT OR REPLACE INTO reruns VALUES (?, ?)", counts.items())

    def forget(self, keys: Iterable[str]) -> None:
        """Delete these streams' executions and failures, commit, and shrink the file."""
        ids = [(self._ids[key],) for key in keys]
        for table in ("executions", "failures", "dependencies", "usage"):
            self._db.executemany(f"DELETE FROM {table} WHERE stream = ?", ids)
        self.drop_unused_dependencies()
        self._db.commit()
        self._db.execute("VACUUM")

    def _has_table(self, name: str) -> bool:
        query = "SELECT 1 FROM sqlite_master WHERE name = ?"
        return self._db.execute(query, (name,)).fetchone() is not None

    def _rows(self, query: str, key: str, *more: int) -> sqlite3.Cursor:
        """Run a query whose first parameter is a stream's id. An unknown stream matches no row."""
        return self._db.execute(query, (self._ids.get(key), *more))


def _open(path: Path, write: bool) -> sqlite3.Connection:
    if write:
        return connections.open_to_write(path)
    return connections.open_to_read(path) if path.exists() else sqlite3.connect(":memory:")


def _connect(path: Path, write: bool) -> sqlite3.Connection:
    """Open a ledger and check its version. One that does not exist yet is read as empty."""
    try:
        db = _open(path, write)
        [(version,)] = db.execute("PRAGMA user_version")
    except sqlite3.OperationalError:
        raise  # This kind of DatabaseError, such as a locked file, is not damage.
    except sqlite3.DatabaseError:
        remedy = "restore it from a backup, or run afresh in another folder with --out"
        raise invalid("this ledger is damaged", remedy, Location(path)) from None
    if version > VERSION:
        message = f"this ledger has version {version}, and this splashflow reads up to {VERSION}"
        raise invalid(message, "upgrade splashflow", Location(path))
    if write:
        connections.choose_journal(db, path)
    elif version == 0:
        # The file has no tables yet, and a reader must not create them.
        db.close()
        db = sqlite3.connect(":memory:")
    if version == 0:
        db.executescript(_SCHEMA)
    if write:
        db.executescript(_LATER_TABLES)
    return db
