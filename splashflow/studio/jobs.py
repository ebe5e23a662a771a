"""The processes that the studio starts.

A run is a splashflow command in a process of its own. Its progress is read from its results folder.
"""

import contextlib
import os
import re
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
from splashflow.report.progress import INTERVAL_VARIABLE
from splashflow.studio.remedies import plain

_MOST_LOG_BYTES = 20_000
_MOST_OUTPUT_BYTES = 10_000_000
_SECONDS_TO_END = 15
_SECONDS_BETWEEN_PROGRESS_LINES = "0.4"
_PROGRESS_LINE = re.compile(r"^(?P<done>[\d,]+)/(?P<total>[\d,]+) runs.*\n", re.MULTILINE)


@dataclass
class _Job:
    """One splashflow command, running or ended."""

    process: subprocess.Popen[bytes]
    log: IO[bytes]
    """Its standard error."""
    output: IO[bytes]
    """Its standard output."""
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
            # These live as long as the job is known.
            log, output = tempfile.TemporaryFile(), tempfile.TemporaryFile()  # noqa: SIM115
            # -P, so that a project's own select.py or random.py does not stand in for Python's.
            process = subprocess.Popen(
                [sys.executable, "-P", "-m", "splashflow", *arguments],
                stdin=subprocess.DEVNULL,
                stdout=output if "--json" in arguments else subprocess.DEVNULL,
                env=os.environ | {INTERVAL_VARIABLE: _SECONDS_BETWEEN_PROGRESS_LINES},
                stderr=log,
                start_new_session=True,
            )
            self._jobs[key] = _Job(process, log, output)

    def state(self, key: str) -> dict[str, Any] | None:
        """Return how a job stands, as `Job` in frontend/src/server.ts."""
        if (job := self._jobs.get(key)) is None:
            return None
        status = job.process.poll()
        log = _tail(job.log, _MOST_LOG_BYTES)
        progress = None
        if lines := list(_PROGRESS_LINE.finditer(log)):
            done, total = (int(lines[-1][part].replace(",", "")) for part in ("done", "total"))
            progress = {"done": done, "total": total, "text": lines[-1][0].strip()}
        return {
            "status": status,
            "stopped": job.stopped,
            "log": plain(_PROGRESS_LINE.sub("", log)),
            "progress": progress,
        }

    def output(self, key: str) -> str | None:
        """Return the JSON that a job has printed, or None unless it has succeeded."""
        job = self._jobs.get(key)
        return _tail(job.output, _MOST_OUTPUT_BYTES) if job and job.process.poll() == 0 else None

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


def _tail(file: IO[bytes], most_bytes: int) -> str:
    """Return the end of a file that another process may be writing."""
    size = os.fstat(file.fileno()).st_size
    start = max(size - most_bytes, 0)
    text = os.pread(file.fileno(), size - start, start).decode(errors="replace")
    return text.partition("\n")[2] if start else text
