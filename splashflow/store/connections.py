"""Open a SQLite file in a way that is safe on the file system that holds it.

A write-ahead log is quickest, and lets readers work beside the writer. But it needs memory that they
all share, so it is used only on a local disk. Elsewhere there is a rollback journal. Where there are
no locks, the one writer takes none, and a reader works on a copy.
"""

import contextlib
import fcntl
import os
import re
import shutil
import sqlite3
import subprocess
import tempfile
from pathlib import Path

from splashflow.errors import Location, invalid
from splashflow.store.locks import NO_LOCKS

LOCK_TIMEOUT_SECONDS = 60
MOUNTS = Path("/proc/self/mounts")
_LOCAL_TYPES = {
    *("bcachefs", "btrfs", "exfat", "ext2", "ext3", "ext4", "f2fs", "ntfs3"),
    *("overlay", "ramfs", "tmpfs", "vfat", "xfs", "zfs"),
}
_JOURNALS = ("-wal", "-journal")
_MOST_COPIES = 20
_PAGE_BYTES = 16384
"""A row of the ledger may hold megabytes, and each page of it costs several system calls."""


def open_to_write(path: Path) -> sqlite3.Connection:
    """Open a database for its only writer, who holds the folder's lock. See `choose_journal`."""
    return _open(path) if has_locks(path.parent) else _open_alone(path)


def choose_journal(db: sqlite3.Connection, path: Path) -> None:
    """Set the writer's journal. With either, a commit survives any end of the process.

    With the log, a power cut loses only the last few.
    """
    mode = "WAL" if is_local(path.parent) and has_locks(path.parent) else "TRUNCATE"
    if db.execute("PRAGMA page_count").fetchone()[0] == 0:
        # An empty file has nothing to roll back to, and a journal would cost three more syncs.
        db.executescript(f"PRAGMA page_size = {_PAGE_BYTES}; PRAGMA journal_mode = MEMORY")
    db.executescript(f"PRAGMA journal_mode = {mode}; PRAGMA synchronous = NORMAL")


def open_to_read(path: Path) -> sqlite3.Connection:
    """Open a database with all that was committed to it, even by a writer that was killed."""
    folder = path.parent
    # The log's writer may be on another host, whose memory we do not share.
    if _has_journal(path, "-wal") and not is_local(folder):
        return _open_copy(path)
    if os.access(folder, os.W_OK) and os.access(path, os.W_OK):
        return _open(path) if has_locks(folder) else _open_copy(path)
    with contextlib.suppress(sqlite3.OperationalError):
        return _tried(_open(path, "mode=ro"))
    # SQLite would have to write in the folder, to make its side files or to recover from them.
    if any(_has_journal(path, suffix) for suffix in _JOURNALS):
        return _open_copy(path)
    return _open(path, "immutable=1")


def has_locks(folder: Path) -> bool:
    """Return whether a folder's file system has the locks that SQLite uses."""
    try:
        with tempfile.TemporaryFile(dir=folder) as probe:
            fcntl.lockf(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno not in NO_LOCKS
    return True


def is_local(folder: Path) -> bool:
    """Return whether a folder is known to be on a disk that no other host has mounted."""
    if not MOUNTS.exists():  # as on macOS, whose df lists nothing for a folder that is not local
        listing = subprocess.run(["/bin/df", "-l", folder], capture_output=True)
        return len(listing.stdout.splitlines()) > 1
    types = {}
    for line in os.fsdecode(MOUNTS.read_bytes()).split("\n")[:-1]:
        _, escaped, kind, *_ = line.split(" ")
        types[re.sub(r"\\([0-7]{3})", lambda octal: chr(int(octal[1], 8)), escaped)] = kind
    real = folder.resolve()
    mounts = (str(above) for above in (real, *real.parents) if str(above) in types)
    return types.get(next(mounts, "")) in _LOCAL_TYPES


def _open(path: Path, parameters: str = "") -> sqlite3.Connection:
    return sqlite3.connect(f"{path.as_uri()}?{parameters}", uri=True, timeout=LOCK_TIMEOUT_SECONDS)


def _open_alone(path: Path) -> sqlite3.Connection:
    """Open a database that no other connection uses, with no locks and no shared memory."""
    db = _open(path, "vfs=unix-none")
    db.execute("PRAGMA locking_mode = EXCLUSIVE")
    return db


def _tried(db: sqlite3.Connection) -> sqlite3.Connection:
    """Return a connection after its first read, which is when SQLite opens the side files."""
    try:
        db.execute("PRAGMA user_version")
    except sqlite3.Error:
        db.close()
        raise
    return db


def _has_journal(path: Path, suffix: str) -> bool:
    try:
        return Path(f"{path}{suffix}").stat().st_size > 0
    except FileNotFoundError:
        return False


def _open_copy(path: Path) -> sqlite3.Connection:
    """Open a private copy of a database and its journal, which is gone once it is closed."""
    for _ in range(_MOST_COPIES):
        with tempfile.TemporaryDirectory() as scratch, contextlib.suppress(FileNotFoundError):
            before = _stamps(path)
            for file in before:
                shutil.copyfile(file, Path(scratch, file.name))
            if _stamps(path) == before:
                db = _open_alone(Path(scratch, path.name))
                db.execute("PRAGMA journal_mode = DELETE")  # this takes in what the journal holds
                return db
    remedy = "its file system cannot share it safely, so try again when the run has ended"
    raise invalid("this file is being written", remedy, Location(path))


def _stamps(path: Path) -> dict[Path, tuple[int, int]]:
    """Return the size and the time of change of a database and of each journal that it has."""
    files = [Path(f"{path}{suffix}") for suffix in _JOURNALS if _has_journal(path, suffix)]
    stats = {file: file.stat() for file in (path, *files)}
    return {file: (stat.st_size, stat.st_mtime_ns) for file, stat in stats.items()}
