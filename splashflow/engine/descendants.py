"""Finds the processes that a model has started, even those that have left its process group.

GNU `timeout` and `setsid` both leave it. On Linux a worker adopts the orphans of its command, so it can
tell at no cost that there are none. Everything that a worker starts also carries its mark in the
environment, which serves on other systems and once the worker is dead.
"""

import contextlib
import ctypes
import os
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from psutil import Process

MARK = "SPLASHFLOW_WORKER"
"""The environment variable that names the worker from which a process descends."""
GRACE_SECONDS = 3.0
"""How long a process has to end after SIGTERM, before it is killed."""
IDLE_PROGRAMS = ("sleep", "tail", "Xvfb")
"""Programs that scripts often leave behind, and that do not go on to write a result."""
ADOPTS_ORPHANS = sys.platform == "linux"

_SECONDS_BETWEEN_POLLS = 0.01
_PR_SET_CHILD_SUBREAPER = 36
_LIBC = ctypes.CDLL(None) if ADOPTS_ORPHANS else None
_WITHOUT_REAPING = os.WEXITED | os.WNOHANG | os.WNOWAIT if ADOPTS_ORPHANS else 0


class Leftover(NamedTuple):
    """A process that was still running after its command had ended."""

    name: str
    writing: tuple[str, ...] = ()
    """The files in the run's folder that it had open for writing."""


class Orphans:
    """Makes this process the parent of a command's orphans while it runs, where the system can."""

    def __init__(self) -> None:
        self._earlier: set[int] = set()
        """The children that it had before the command."""
        self._adopted: set[int] = set()
        """The orphans of earlier commands that were left running."""

    def begin(self) -> None:
        if _LIBC:
            self._earlier = _children()
            _LIBC.prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)

    def end(self) -> None:
        if _LIBC:
            _LIBC.prctl(_PR_SET_CHILD_SUBREAPER, 0, 0, 0, 0)
            self._adopted.update(process.pid for process in self.find())

    def end_if_none(self) -> bool:
        """Stop adopting if this process has no child at all, and so no descendant. Return whether."""
        if not _LIBC or _has_children():
            return False
        _LIBC.prctl(_PR_SET_CHILD_SUBREAPER, 0, 0, 0, 0)
        return True

    def find(self) -> list["Process"]:
        """Return the children that are new since `begin`."""
        new = _children() - self._earlier if _LIBC else set()
        if not new:
            return []
        import psutil

        processes = []
        for pid in new:
            with contextlib.suppress(psutil.Error):
                processes.append(psutil.Process(pid))
        return processes

    def reap(self, spared: int | None = None) -> None:
        """Collect the orphans that have ended, or a script that waits for one would do so for ever.

        `spared` is a child whose exit status someone else is waiting for.
        """
        with contextlib.suppress(ChildProcessError):
            while _LIBC and (ended := os.waitid(os.P_ALL, 0, _WITHOUT_REAPING)):
                pid = ended.si_pid
                if pid == spared or (pid in self._earlier and pid not in self._adopted):
                    return
                os.waitpid(pid, os.WNOHANG)


def _has_children() -> bool:
    try:
        os.waitid(os.P_ALL, 0, _WITHOUT_REAPING)
    except ChildProcessError:
        return False
    return True


def _children() -> set[int]:
    """Return the numbers of this process's children."""
    if not _has_children():
        return set()  # as is usual, and then no process need be looked at
    # psutil reads of every process on the machine, which takes longer than a short model.
    with contextlib.suppress(OSError):  # a thread has ended, or the kernel keeps no such lists
        threads = Path("/proc/self/task").iterdir()
        return {int(pid) for path in threads for pid in (path / "children").read_bytes().split()}
    import psutil

    return {child.pid for child in psutil.Process().children()}


def in_session(session: int) -> list["Process"]:
    """Return the processes of a session, in whichever of its groups they are."""
    return _matching(lambda process: os.getsid(process.pid) == session)


def marked(mark: str, since: float = 0) -> list["Process"]:
    """Return the other processes that descend from the worker with this mark."""

    def has_mark(process: "Process") -> bool:
        return bool(process.environ().get(MARK) == mark and process.create_time() >= since)

    return _matching(has_mark)


def writer_of(files: list[Path]) -> str | None:
    """Return the name of a process on this machine that has one of these files open for writing."""
    paths = {str(file.resolve()) for file in files}

    def is_writer(process: "Process") -> bool:
        return any(file.path in paths and _is_for_writing(file) for file in process.open_files())

    import psutil

    for process in _matching(is_writer):
        with contextlib.suppress(psutil.Error):
            return str(process.name())
    return None


def _is_for_writing(file: object) -> bool:
    return getattr(file, "mode", "w") != "r"  # only Linux tells


def _matching(test: Callable[["Process"], bool]) -> list["Process"]:
    import psutil

    matches = []
    for pid in set(psutil.pids()) - {os.getpid()}:
        with contextlib.suppress(psutil.Error, OSError):
            if test(process := psutil.Process(pid)):
                matches.append(process)
    return matches


def with_descendants(processes: list["Process"]) -> list["Process"]:
    """Return those of these processes and of their descendants that are alive."""
    if not processes:
        return []
    import psutil

    family: dict[Process, None] = {}
    for process in processes:
        if process not in family:
            with contextlib.suppress(psutil.Error):
                family |= dict.fromkeys([process, *process.children(recursive=True)])
    return list(filter(_is_alive, family))


def _number_of_ancestors(process: "Process") -> int:
    import psutil

    try:
        return len(process.parents())
    except psutil.Error:
        return 0


def _is_alive(process: "Process") -> bool:
    import psutil

    try:
        return bool(process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
    except psutil.Error:
        return False


def as_leftover(process: "Process", folder: Path, session: int) -> Leftover | None:
    """Describe a process. Return None for a daemon, which has left the run's session and folder."""
    import psutil

    folder = folder.resolve()
    try:
        writing = tuple(
            os.path.relpath(file.path, folder)
            for file in process.open_files()
            if Path(file.path).is_relative_to(folder) and _is_for_writing(file)
        )
        is_in_folder = Path(process.cwd()).is_relative_to(folder)
        if writing or is_in_folder or os.getsid(process.pid) == session:
            return Leftover(process.name(), writing)
    except (psutil.Error, OSError):
        pass  # it has ended, or is another user's
    return None


def end_all(find: Callable[[], list["Process"]]) -> None:
    """End processes with SIGTERM, and with SIGKILL those that outlast the grace period.

    `find` is asked again at the end, since a process may start another as it is told to stop.
    """
    processes = with_descendants(find())
    if not processes:
        return
    import psutil

    # A script that saw its child end first would go on to its next command.
    for process in sorted(processes, key=_number_of_ancestors):
        with contextlib.suppress(psutil.Error):
            process.terminate()
    deadline = time.monotonic() + GRACE_SECONDS
    while any(map(_is_alive, processes)) and time.monotonic() < deadline:
        time.sleep(_SECONDS_BETWEEN_POLLS)
    for process in with_descendants([*processes, *find()]):
        with contextlib.suppress(psutil.Error):
            process.kill()
