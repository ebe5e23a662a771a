"""Models' processes. Each command leads a process group, which ends with it."""

import contextlib
import fcntl
import os
import signal
import struct
import subprocess
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import IO

from splashflow.engine.batch import Stopped

GRACE_SECONDS = 3.0
MOST_LOG_BYTES = 256 << 20
_TAIL_BYTES, _TAIL_LINES = 4000, 15


def end_group(group: int, reap: Callable[[], object] = lambda: None) -> None:
    """SIGTERM, and then SIGKILL for whatever has not gone within the grace period."""
    with contextlib.suppress(ProcessLookupError, PermissionError):
        os.killpg(group, signal.SIGTERM)
        if not _wait_for_group(group, GRACE_SECONDS, reap):
            os.killpg(group, signal.SIGKILL)


def _wait_for_group(group: int, seconds: float, reap: Callable[[], object] = lambda: None) -> bool:
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        time.sleep(0.005)
        reap()
        try:
            os.killpg(group, 0)
        except (ProcessLookupError, PermissionError):
            return True
    return False


class Board:
    """A file that shows which process group a worker is running, so that others can end it.

    The worker and its models hold the file's lock. While it is held, the group is still theirs.
    """

    _GROUP = struct.Struct("q")

    def __init__(self, descriptor: int) -> None:
        self.descriptor = descriptor

    def show(self, group: int) -> None:
        os.pwrite(self.descriptor, self._GROUP.pack(group), 0)

    def end_group(self) -> None:
        shown = os.pread(self.descriptor, self._GROUP.size, 0)
        if group := shown and self._GROUP.unpack(shown)[0]:
            end_group(group)


def end_survivors(folder: Path) -> None:
    """End the models that a killed run has left, which might write into the new run's folders."""
    for path in folder.glob("*"):
        if path.is_dir():
            with contextlib.suppress(OSError):  # a function's scratch folder, kept unless empty
                path.rmdir()
            continue
        with path.open("rb") as file:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                Board(file.fileno()).end_group()
        path.unlink()


class Launcher:
    """Runs one command at a time, and may be stopped from another thread."""

    def __init__(self, board: Board | None = None) -> None:
        self.stopping = threading.Event()
        self._announce = board.show if board else lambda group: None
        self._shared = (board.descriptor,) if board else ()
        self.logs: list[IO[bytes]] = []
        self._lock = threading.Lock()
        self._process: subprocess.Popen[bytes] | None = None

    def run(
        self,
        words: Sequence[str],
        folder: Path,
        env: Mapping[str, str],
        streams: tuple[IO[bytes] | int, IO[bytes], IO[bytes]],
        timeout: float | None,
        linger: float = 0,
    ) -> int | None:
        """The exit status, or None after a time-out. What it leaves running may `linger`."""
        with self._lock:
            self._refuse_if_stopping()
            process = self._process = subprocess.Popen(
                words,
                cwd=folder,
                env={**os.environ, **env} if env else None,
                stdin=streams[0],
                stdout=streams[1],
                stderr=streams[2],
                pass_fds=self._shared,
                start_new_session=True,
            )
            self._announce(process.pid)
        try:
            status = process.wait(timeout)
            _wait_for_group(process.pid, linger)
        except subprocess.TimeoutExpired:
            status = None
        finally:
            self._end()
            process.wait()
        self._refuse_if_stopping()
        return status

    def police(self) -> None:
        """End a model that floods its logs."""
        if any(os.fstat(log.fileno()).st_size > MOST_LOG_BYTES for log in self.logs):
            self._end()

    def stop(self) -> None:
        self.stopping.set()
        self._end()

    def _end(self) -> None:
        with self._lock:
            if self._process:
                end_group(self._process.pid, self._process.poll)
                self._process = None
                self._announce(0)

    def _refuse_if_stopping(self) -> None:
        if self.stopping.is_set():
            raise Stopped


def ending(status: int) -> str:
    if status >= 0:
        return f"exit status {status}"
    with contextlib.suppress(ValueError):
        return f"killed by {signal.Signals(-status).name}"
    return f"killed by signal {-status}"


def tail(descriptor: int) -> str:
    size = os.fstat(descriptor).st_size
    text = os.pread(descriptor, _TAIL_BYTES, max(size - _TAIL_BYTES, 0)).decode(errors="replace")
    return "\n".join(text.rstrip().splitlines()[-_TAIL_LINES:])
