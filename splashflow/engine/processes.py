"""Start and end models' processes. Each command leads a session, and what it starts ends with it."""

import contextlib
import os
import select
import signal
import socket
import struct
import subprocess
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import IO, TYPE_CHECKING, Protocol

from splashflow.engine import descendants
from splashflow.engine.batch import Stopped
from splashflow.engine.descendants import GRACE_SECONDS as GRACE_SECONDS
from splashflow.engine.descendants import IDLE_PROGRAMS, MARK, Leftover, Orphans
from splashflow.store.locks import try_lock

if TYPE_CHECKING:
    from psutil import Process

LEAST_LINGER = 1.0
"""How long a command's leftover processes have to end by themselves, as `tee` soon does."""
MOST_LOG_BYTES = 256 << 20
_TAIL_BYTES = 4000
_TAIL_LINES = 15
_SECONDS_BETWEEN_POLLS = 0.005
_MOST_SECONDS_BETWEEN_SEARCHES = 0.5
_MOST_SECONDS_IN_POLL = 86400
"""The system call takes milliseconds in 32 bits."""

Pipes = tuple[IO[bytes] | int, IO[bytes], IO[bytes]]
"""A command's standard input, output and error."""


class Started(Protocol):
    """A command's process, which leads a session of its own. `subprocess.Popen` is one."""

    pid: int

    def poll(self) -> int | None:
        """Return its exit status, or None while it runs. Another thread may be in `wait`."""

    def wait(self, timeout: float | None = None) -> int:
        """Return its exit status once it has ended, or raise `subprocess.TimeoutExpired`."""


Starter = Callable[[Sequence[str], Path, Mapping[str, str], Pipes], Started]
"""Makes the process for a command, given its words, folder, added environment and pipes."""


class CommandLauncher(Protocol):
    """A way to run a model's command, on this machine or on another."""

    ended: list[Leftover]
    """The processes that the last command left running, and that had to be ended."""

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
        if not _group_exists(group):
            return True
    return False


def _wait(process: Started, timeout: float) -> int:
    """Wait for a process to end. `Popen.wait` alone would poll, and be up to 50 ms late."""
    try:
        descriptor = os.pidfd_open(process.pid)
    except (AttributeError, OSError):  # not on Linux, or it has been collected already
        return process.wait(timeout)
    deadline = time.monotonic() + timeout
    try:
        if process.poll() is None:
            ending = select.poll()
            ending.register(descriptor, select.POLLIN)
            ending.poll(1000 * min(timeout, _MOST_SECONDS_IN_POLL))
    finally:
        os.close(descriptor)
    return process.wait(max(deadline - time.monotonic(), _SECONDS_BETWEEN_POLLS))


def _group_exists(group: int) -> bool:
    try:
        os.killpg(group, 0)
    except (ProcessLookupError, PermissionError):
        return False
    return True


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


def end_marked(mark: str | None) -> None:
    """End every other process that descends from the worker with this mark."""
    if mark:
        descendants.end_all(lambda: descendants.marked(mark))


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
            if is_from_here:
                end_marked(path.name)
            if is_from_here and try_lock(file.fileno(), exclusive=False) is False:
                GroupFile(file.fileno()).end_group()
        path.unlink()


class LocalLauncher:
    """The `CommandLauncher` for this machine.

    It runs one command at a time, and may be stopped from another thread. Only a worker has a
    `group_file`, and only a worker adopts its commands' orphans.
    """

    def __init__(self, group_file: GroupFile | None = None) -> None:
        self.stopping = threading.Event()
        self.logs: list[IO[bytes]] = []
        """The files whose size `supervise` watches."""
        self.ended: list[Leftover] = []
        self.inherited = [group_file.descriptor] if group_file else []
        """The file descriptors that every command must hold, besides its pipes."""
        self._group_file = group_file
        self._mark = os.environ.get(MARK) if group_file else None
        self._orphans = Orphans() if group_file else None
        self._lock = threading.Lock()
        self._process: Started | None = None
        self._is_model = False
        self._began = 0.0

    def run(
        self,
        words: Sequence[str],
        folder: Path,
        env: Mapping[str, str],
        pipes: Pipes,
        timeout: float | None,
        linger: float | None = None,
        starter: Starter | None = None,
    ) -> int | None:
        """Run a command in a session of its own. See `CommandLauncher.run`.

        With no `linger`, whatever leaves the session is left alone, as ssh's shared connection is.
        A `starter` makes the process in another way than by executing the command.
        """
        self.ended = []
        process = self._start(
            starter or self._execute, words, folder, env, pipes, linger is not None
        )
        has_ended_by_itself = False
        try:
            status = process.wait() if timeout is None else _wait(process, timeout)
            if linger is not None and not self.stopping.is_set():
                if self._close_if_nothing_is_left(process.pid):
                    return status
                self._end_leftovers(process.pid, folder, max(linger, LEAST_LINGER))
            has_ended_by_itself = not self.stopping.is_set()
        except subprocess.TimeoutExpired:
            status = None
        finally:
            self._end_command(spare_daemons=has_ended_by_itself)
            process.wait()
        self._refuse_if_stopping()
        return status

    @property
    def running_pid(self) -> int | None:
        """The process of the command that is running, if one is."""
        process = self._process
        return process.pid if process else None

    def supervise(self) -> None:
        """End the running command if it has printed too much, and collect its ended orphans."""
        if any(os.fstat(log.fileno()).st_size > MOST_LOG_BYTES for log in self.logs):
            self._end_command()
        with self._lock:
            self._reap()

    def stop(self) -> None:
        """End the running command, and refuse any more."""
        self.stopping.set()
        self._end_command()

    def _execute(
        self, words: Sequence[str], folder: Path, env: Mapping[str, str], pipes: Pipes
    ) -> Started:
        stdin, stdout, stderr = pipes
        return subprocess.Popen(
            words,
            cwd=folder,
            env={**os.environ, **env} if env else None,
            stdin=stdin,
            stdout=stdout,
            stderr=stderr,
            pass_fds=self.inherited,
            start_new_session=True,
        )

    def _start(
        self,
        starter: Starter,
        words: Sequence[str],
        folder: Path,
        env: Mapping[str, str],
        pipes: Pipes,
        is_model: bool,
    ) -> Started:
        with self._lock:
            self._refuse_if_stopping()
            self._is_model, self._began = is_model, time.time()
            if self._orphans and is_model:
                self._orphans.begin()
            self._process = starter(words, folder, env, pipes)
            self._record_group(self._process.pid)
            return self._process

    def _close_if_nothing_is_left(self, session: int) -> bool:
        """Forget a command that has ended, if it is seen at a glance to have left no process."""
        with self._lock:
            if self._orphans is None or _group_exists(session) or not self._orphans.end_if_none():
                return False
            self._process = None
            self._record_group(0)
        self._refuse_if_stopping()
        return True

    def _end_leftovers(self, session: int, folder: Path, linger: float) -> None:
        """Wait for the processes that a command has left, and then end and note any that remain."""
        deadline, pause = time.monotonic() + linger, _SECONDS_BETWEEN_POLLS
        while leftovers := self._leftovers(session, folder):
            are_idle = all(leftover.name in IDLE_PROGRAMS for leftover in leftovers.values())
            if time.monotonic() > deadline or (are_idle and linger == LEAST_LINGER):
                self.ended = list(leftovers.values())
                descendants.end_all(lambda: list(self._leftovers(session, folder)))
                return
            if self.stopping.wait(pause):
                return
            pause = min(2 * pause, _MOST_SECONDS_BETWEEN_SEARCHES)

    def _leftovers(self, session: int, folder: Path) -> dict["Process", Leftover]:
        """Return what is left of a command that has ended, apart from any daemons."""
        processes = self._orphans.find() if self._orphans else []
        if _group_exists(session):
            processes += descendants.in_session(session)
        leftovers = {}
        for process in descendants.with_descendants(processes):
            if leftover := descendants.as_leftover(process, folder, session):
                leftovers[process] = leftover
        return leftovers

    def _family(self, session: int) -> list["Process"]:
        """Return the running command's processes, wherever they have gone."""
        processes = descendants.in_session(session)
        if self._orphans and self._mark and self._is_model:
            processes += self._orphans.find()
            if not descendants.ADOPTS_ORPHANS:
                processes += descendants.marked(self._mark, since=self._began)
        return processes

    def _end_command(self, spare_daemons: bool = False) -> None:
        with self._lock:
            if self._process is None:
                return
            session = self._process.pid
            if not spare_daemons:
                descendants.end_all(lambda: self._family(session))
            end_group(session, self._reap)
            self._reap()
            if self._orphans and self._is_model:
                self._orphans.end()
            self._process = None
            self._record_group(0)

    def _reap(self) -> None:
        if self._process:
            is_running = self._process.poll() is None
            if self._orphans and self._is_model:
                self._orphans.reap(spared=self._process.pid if is_running else None)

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
