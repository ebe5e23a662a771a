"""Start a worker as a copy of the coordinator, which has already imported what it needs.

This saves most of a short experiment's time. It is done only where the copy is as good as a new
interpreter: in the command line's own process, while that has a single thread, and for a workflow
that runs none of the user's Python inside its workers.
"""

import contextlib
import gc
import os
import signal
import subprocess
import sys
import time
import traceback
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import NoReturn

from splashflow.options import process

_STDERR = 2
_SECONDS_BETWEEN_POLLS = 0.001


def is_safe() -> bool:
    """Return whether this process is ours, and has no thread that could hold a lock."""
    threads = Path("/proc/self/task")
    return process.is_command_line() and threads.is_dir() and len(list(threads.iterdir())) == 1


class Forked:
    """A copy of this process that runs `main`, in a session of its own. It is used like a `Popen`.

    Its output goes to the file descriptor `log`. Of our other descriptors it has only those `kept`.
    """

    def __init__(
        self, main: Callable[[], None], log: int, kept: Collection[int], env: Mapping[str, str]
    ) -> None:
        self._status: int | None = None
        # Until the copy has dropped our handlers, a signal would send it into the coordinator's code.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, signal.valid_signals())
        try:
            self.pid = os.fork()
            if self.pid == 0:
                _run_copy(main, log, kept, env, mask)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)

    def poll(self) -> int | None:
        """Return its exit status, or None while it runs."""
        return self._collect(os.WNOHANG)

    def wait(self, timeout: float | None = None) -> int:
        """Return its exit status once it has ended, or raise `subprocess.TimeoutExpired`."""
        began = time.monotonic()
        while (status := self._collect(0 if timeout is None else os.WNOHANG)) is None:
            if timeout is not None and time.monotonic() - began > timeout:
                raise subprocess.TimeoutExpired("worker", timeout)
            time.sleep(_SECONDS_BETWEEN_POLLS)
        return status

    def _collect(self, options: int) -> int | None:
        if self._status is None:
            try:
                pid, status = os.waitpid(self.pid, options)
            except ChildProcessError:  # whoever started us ignores SIGCHLD, so no status is kept
                pid, status = self.pid, 0
            if pid:
                self._status = os.waitstatus_to_exitcode(status)
        return self._status


def _run_copy(
    main: Callable[[], None],
    log: int,
    kept: Collection[int],
    env: Mapping[str, str],
    mask: Collection[int],
) -> NoReturn:
    """Make this copy like a process that has just started, and run `main`."""
    status = 1
    try:
        # The coordinator's objects must never be cleared up here: they would close its files.
        gc.freeze()
        os.setsid()
        # `killall -9 splashflow` must spare a worker, which then ends its model.
        with contextlib.suppress(OSError):
            Path("/proc/self/comm").write_text(Path(sys.executable).name)
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            if callable(signal.getsignal(number)):
                signal.signal(number, signal.SIG_DFL)
        _replace_descriptors(log, kept)
        sys.stdout = sys.stderr = open(_STDERR, "w", buffering=1, closefd=False)  # noqa: SIM115
        os.environ.update(env)
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        main()
        status = 0
    except BaseException:
        os.write(_STDERR, traceback.format_exc().encode(errors="replace"))
    finally:
        os._exit(status)


def _replace_descriptors(log: int, kept: Collection[int]) -> None:
    """Read from nothing and write to the log. Close the rest, among them the folder's lock."""
    for source, target in ((log, 1), (log, _STDERR), (os.open(os.devnull, os.O_RDONLY), 0)):
        os.dup2(source, target)
    for entry in list(Path("/proc/self/fd").iterdir()):
        descriptor = int(entry.name)
        if descriptor > _STDERR and descriptor not in kept:
            os.closerange(descriptor, descriptor + 1)  # The listing's own is closed already.
