"""The lock that gives a results folder to one run, on any file system.

It is an flock where there are such locks, and then dies with its process. Some cluster file systems
have none. There, each run leaves a claim: an empty file that names its host and process.
"""

import contextlib
import errno
import fcntl
import os
import secrets
import socket
import time
from collections.abc import Iterator
from pathlib import Path

from splashflow.errors import InputError, invalid, shown

NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP)
"""The errors by which a file system says that it has no locks."""
_PAUSES = (0, 0.1, 0.1)
"""`is_held` takes the lock for an instant, so a run tries for it a few times."""
_ELSEWHERE = "wait for it or stop it, or choose another folder with --out"


def try_lock(descriptor: int, *, exclusive: bool) -> bool | None:
    """Take an flock without waiting. Return whether it was free, or None if there are no locks.

    On NFS, an exclusive lock needs a file that is open for writing, and a shared one for reading.
    """
    try:
        fcntl.flock(descriptor, (fcntl.LOCK_EX if exclusive else fcntl.LOCK_SH) | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):  # SMB gives the second
        return False
    except OSError as error:
        if error.errno not in NO_LOCKS:
            raise
        return None
    return True


@contextlib.contextmanager
def holding(lock: Path, root: Path) -> Iterator[None]:
    """Hold the lock file of the folder `root`. Raises InputError if another run has it."""
    try:
        lock.parent.mkdir(parents=True, exist_ok=True)
        file = lock.open("a+b", buffering=0)
    except OSError as error:
        if error.errno not in (errno.EACCES, errno.EPERM, errno.EROFS, errno.ENOTDIR, errno.EEXIST):
            raise
        message = f"cannot write results to {shown(root)}: {error.strerror}"
        raise invalid(message, "choose another folder with --out") from None
    with file:
        for pause in _PAUSES:
            time.sleep(pause)
            was_free = try_lock(file.fileno(), exclusive=True)
            if was_free is not False:
                break
        else:
            raise _in_use(root, lock.read_text().strip(), _ELSEWHERE)
        with contextlib.nullcontext() if was_free else _claiming(lock, root):
            file.truncate(0)
            file.write(f"{os.getpid()} on {socket.gethostname()}\n".encode())
            yield


def is_held(lock: Path) -> bool:
    """Return whether a run holds the lock now."""
    if not lock.exists():
        return False
    with lock.open("rb") as file:
        was_free = try_lock(file.fileno(), exclusive=False)
    return any(map(_may_be_alive, _claims(lock))) if was_free is None else not was_free


@contextlib.contextmanager
def _claiming(lock: Path, root: Path) -> Iterator[None]:
    """Hold a claim. Each run makes its own before it looks for others, so two cannot both go on."""
    name = f"{lock.name}@{socket.gethostname()}@{os.getpid()}@{secrets.token_hex(4)}"
    ours = lock.with_name(name)
    ours.touch()
    try:
        for claim in set(_claims(lock)) - {ours}:
            if _may_be_alive(claim):
                host, process = _claimant(claim)
                remedy = f"{_ELSEWHERE}\nif it has ended, delete {shown(claim)}"
                raise _in_use(root, f"{process} on {host}", remedy)
            claim.unlink(missing_ok=True)
        yield
    finally:
        ours.unlink(missing_ok=True)


def _claims(lock: Path) -> list[Path]:
    return list(lock.parent.glob(f"{lock.name}@*@*@*"))


def _claimant(claim: Path) -> tuple[str, int]:
    _, host, process, _ = claim.name.split("@")
    return host, int(process)


def _may_be_alive(claim: Path) -> bool:
    """Return False only if a claim's process is known to have ended, which needs its own host."""
    host, process = _claimant(claim)
    if host != socket.gethostname():
        return True
    try:
        os.kill(process, 0)
    except ProcessLookupError:
        return False
    except PermissionError:  # it is another user's
        return True
    return True


def _in_use(root: Path, holder: str, remedy: str) -> InputError:
    return invalid(f"{shown(root)} is in use by another run (process {holder})", remedy)
