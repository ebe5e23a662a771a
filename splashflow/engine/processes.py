"""Models' processes. Each command leads a process group, which ends with it."""

import contextlib
import os
import signal
import subprocess
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import IO

from splashflow.engine.batch import Stopped

GRACE_SECONDS = 3.0
_TAIL_BYTES, _TAIL_LINES = 4000, 15


def end_group(group: int, reap: Callable[[], object] = lambda: None) -> None:
    """SIGTERM, and then SIGKILL for whatever has not gone within the grace period."""
    deadline = time.monotonic() + GRACE_SECONDS
    with contextlib.suppress(ProcessLookupError, PermissionError):
        os.killpg(group, signal.SIGTERM)
        while time.monotonic() < deadline:
            time.sleep(0.005)
            reap()
            os.killpg(group, 0)
        os.killpg(group, signal.SIGKILL)


class Launcher:
    """Runs one command at a time, and may be stopped from another thread."""

    def __init__(self, announce: Callable[[int], object] = lambda group: None) -> None:
        """`announce` hears of each group, and of 0 after it, so that others can end it."""
        self.stopping = threading.Event()
        self._announce = announce
        self._lock = threading.Lock()
        self._process: subprocess.Popen[bytes] | None = None

    def run(
        self,
        words: Sequence[str],
        folder: Path,
        env: Mapping[str, str],
        streams: tuple[IO[bytes] | int, IO[bytes], IO[bytes]],
        timeout: float | None,
    ) -> int | None:
        """The exit status, or None after a time-out."""
        with self._lock:
            self._refuse_if_stopping()
            process = self._process = subprocess.Popen(
                words,
                cwd=folder,
                env={**os.environ, **env} if env else None,
                stdin=streams[0],
                stdout=streams[1],
                stderr=streams[2],
                start_new_session=True,
            )
            self._announce(process.pid)
        try:
            status = process.wait(timeout)
        except subprocess.TimeoutExpired:
            status = None
        finally:
            self._end()
            process.wait()
        self._refuse_if_stopping()
        return status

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
