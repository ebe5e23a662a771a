"""Start and end models' processes. Each command leads a process group, which ends with it."""

import contextlib
import os
import signal
import socket
import struct
import subprocess
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import IO, Protocol

from splashflow.engine.batch import Stopped
from splashflow.store.locks import try_lock

GRACE_SECONDS = 3.0
"""How long a process has to end after SIGTERM, before it is killed."""
MOST_LOG_BYTES = 256 << 20
_TAIL_BYTES = 4000
_TAIL_LINES = 15
_SECONDS_BETWEEN_POLLS = 0.005

Pipes = tuple[IO[bytes] | int, IO[bytes], IO[bytes]]
"""A command's standard input, output and error."""


class CommandLauncher(Protocol):
    """A way to run a model's command, on this machine or on another."""

    def run(
        self,
        words: Sequence[str],
        folder: Path,
        env: Mapping[str, str],
        pipes: Pipes,
        timeout: float | None,
        linger: float = 0,
    ) -> int | None:
        """Run a command on the files in `folder`. Return its exit status, or None if it timed out.

        `env` is added to the environment. Processes that the command leaves running are ended after
        `linger` seconds. `Stopped` is raised if the worker is told to stop meanwhile.
        """


def end_group(group: int, reap: Callable[[], object] = lambda: None) -> None:
    """End a process group with SIGTERM, and with SIGKILL if it outlasts the grace period.

    `reap` collects the leader's exit status, without which a child of ours never quite goes.
    """
    with contextlib.suppress(ProcessLookupError, PermissionError):
        os.killpg(group, signal.SIGTERM)
        if not _wait_for_group(group, GRACE_SECONDS, reap):
            os.killpg(group, signal.SIGKILL)


def _wait_for_group(group: int, seconds: float, reap: Callable[[], object] = lambda: None) -> bool:
    """Wait for a process group to end, and return whether it did so in time."""
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        time.sleep(_SECONDS_BETWEEN_POLLS)
        reap()
        try:
            os.killpg(group, 0)
        except (ProcessLookupError, PermissionError):
            return True
    return False


class GroupFile:
    """A file that shows which process group a worker is running, so that others can end it.

    The worker and its models hold the file's lock. While it is held, the group is still theirs.
    """

    _GROUP = struct.Struct("q")

    def __init__(self, descriptor: int) -> None:
        self.descriptor = descriptor

    def write(self, group: int) -> None:
        """Record the group that is running now, or 0 for none."""
        os.pwrite(self.descriptor, self._GROUP.pack(group), 0)

    def end_group(self) -> None:
        """End the recorded group, if there is one."""
        content = os.pread(self.descriptor, self._GROUP.size, 0)
        if not content:
            return
        [group] = self._GROUP.unpack(content)
        if group:
            end_group(group)


def end_survivors(folder: Path) -> None:
    """End the models that a killed run has left, which might write into the new run's folders."""
    for path in folder.glob("*"):
        if path.is_dir():
            with contextlib.suppress(OSError):  # a function's scratch folder, kept unless empty
                path.rmdir()
            continue
        if path.name.startswith(".nfs"):  # what NFS leaves of a deleted file that is still open
            continue
        # On a shared disk, the number may be that of a group on another host.
        is_from_here = path.name.partition("@")[2] in ("", socket.gethostname())
        with path.open("rb") as file:
            if is_from_here and try_lock(file.fileno(), exclusive=False) is False:
                GroupFile(file.fileno()).end_group()
        path.unlink()


class LocalLauncher:
    """The `CommandLauncher` for this machine.

    It runs one command at a time, and may be stopped from another thread.
    """

    def __init__(self, group_file: GroupFile | None = None) -> None:
        self.stopping = threading.Event()
        self.logs: list[IO[bytes]] = []
        """The files whose size `enforce_log_limit` watches."""
        self._group_file = group_file
        self._lock = threading.Lock()
        self._process: subprocess.Popen[bytes] | None = None

    def run(
        self,
        words: Sequence[str],
        folder: Path,
        env: Mapping[str, str],
        pipes: Pipes,
        timeout: float | None,
        linger: float = 0,
    ) -> int | None:
        """Run a command in a process group of its own. See `CommandLauncher.run`."""
        stdin, stdout, stderr = pipes
        inherited = [self._group_file.descriptor] if self._group_file else []
        with self._lock:
            self._refuse_if_stopping()
            process = self._process = subprocess.Popen(
                words,
                cwd=folder,
                env={**os.environ, **env} if env else None,
                stdin=stdin,
                stdout=stdout,
                stderr=stderr,
                pass_fds=inherited,
                start_new_session=True,
            )
            self._record_group(process.pid)
        try:
            status = process.wait(timeout)
            _wait_for_group(process.pid, linger)
        except subprocess.TimeoutExpired:
            status = None
        finally:
            self._end_command()
            process.wait()
        self._refuse_if_stopping()
        return status

    def enforce_log_limit(self) -> None:
        """End the running command if it has printed too much."""
        if any(os.fstat(log.fileno()).st_size > MOST_LOG_BYTES for log in self.logs):
            self._end_command()

    def stop(self) -> None:
        """End the running command, and refuse any more."""
        self.stopping.set()
        self._end_command()

    def _end_command(self) -> None:
        with self._lock:
            if self._process:
                end_group(self._process.pid, self._process.poll)
                self._process = None
                self._record_group(0)

    def _record_group(self, group: int) -> None:
        if self._group_file:
            self._group_file.write(group)

    def _refuse_if_stopping(self) -> None:
        if self.stopping.is_set():
            raise Stopped


def describe_exit(status: int) -> str:
    """Return in words how a process ended, given its return code."""
    if status >= 0:
        return f"exit status {status}"
    with contextlib.suppress(ValueError):
        return f"killed by {signal.Signals(-status).name}"
    return f"killed by signal {-status}"


def tail(descriptor: int) -> str:
    """Return the last few lines of an open file."""
    size = os.fstat(descriptor).st_size
    text = os.pread(descriptor, _TAIL_BYTES, max(size - _TAIL_BYTES, 0)).decode(errors="replace")
    return "\n".join(text.rstrip().splitlines()[-_TAIL_LINES:])
