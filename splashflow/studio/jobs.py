"""The processes that the studio starts.

A run is a splashflow command in a process of its own. Its progress is read from its results folder.
"""

import contextlib
import os
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import IO, Any

from splashflow.engine.processes import LocalLauncher
from splashflow.errors import invalid

_MOST_LOG_BYTES = 20_000
_SECONDS_TO_END = 15


@dataclass
class _Job:
    """One splashflow command, running or ended."""

    process: subprocess.Popen[bytes]
    log: IO[bytes]
    """Its standard error."""
    stopped: bool = False
    """Whether the user has asked it to stop."""


class Jobs:
    """The commands that this studio has started, each under a key, and the wizard's trial runs."""

    def __init__(self) -> None:
        self._jobs: dict[str, _Job] = {}
        self._trials: set[LocalLauncher] = set()
        self._lock = threading.Lock()

    def start(self, key: str, arguments: Sequence[str]) -> None:
        """Start a splashflow command, unless one is still running under this key."""
        with self._lock:
            earlier = self._jobs.get(key)
            if earlier and earlier.process.poll() is None:
                raise invalid("this is already running", "wait for it, or stop it")
            log = tempfile.TemporaryFile()  # noqa: SIM115 - it lives as long as the job is known
            # -P, so that a project's own select.py or random.py does not stand in for Python's.
            process = subprocess.Popen(
                [sys.executable, "-P", "-m", "splashflow", *arguments],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=log,
                start_new_session=True,
            )
            self._jobs[key] = _Job(process, log)

    def state(self, key: str) -> dict[str, Any] | None:
        """Return a job's exit status, which is None while it runs, and the end of its log."""
        if (job := self._jobs.get(key)) is None:
            return None
        status = job.process.poll()
        size = os.fstat(job.log.fileno()).st_size
        tail = os.pread(job.log.fileno(), _MOST_LOG_BYTES, max(size - _MOST_LOG_BYTES, 0))
        return {"status": status, "stopped": job.stopped, "log": tail.decode(errors="replace")}

    def stop(self, key: str) -> None:
        """Ask a job to stop. Only one that this studio has started can be stopped."""
        if (job := self._jobs.get(key)) is None:
            raise invalid("this run was not started here", "stop it where it was started")
        if not job.stopped and job.process.poll() is None:
            job.stopped = True
            job.process.send_signal(signal.SIGTERM)

    @contextlib.contextmanager
    def trial(self) -> Iterator[LocalLauncher]:
        """Yield a launcher for one trial run, which `stop_trials` can end."""
        launcher = LocalLauncher()
        self._trials.add(launcher)
        try:
            yield launcher
        finally:
            self._trials.discard(launcher)

    def stop_trials(self) -> None:
        for launcher in list(self._trials):
            launcher.stop()

    def stop_all(self) -> None:
        """Stop every trial and job, and kill any job that does not end in time."""
        self.stop_trials()
        for key in list(self._jobs):
            self.stop(key)
        for job in list(self._jobs.values()):
            try:
                job.process.wait(_SECONDS_TO_END)
            except subprocess.TimeoutExpired:
                job.process.kill()
