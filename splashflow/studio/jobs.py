"""Runs, which are the command line's own processes. All else about them is in their folders."""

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

from splashflow.engine.processes import Launcher
from splashflow.errors import invalid

_MOST_SHOWN = 20_000
_SECONDS_TO_END = 15


@dataclass
class _Job:
    process: subprocess.Popen[bytes]
    log: IO[bytes]
    stopped: bool = False


class Jobs:
    def __init__(self) -> None:
        self._jobs: dict[str, _Job] = {}
        self._trials: set[Launcher] = set()
        self._lock = threading.Lock()

    def start(self, key: str, words: Sequence[str]) -> None:
        with self._lock:
            if (earlier := self._jobs.get(key)) and earlier.process.poll() is None:
                raise invalid("this is already running", "wait for it, or stop it")
            log = tempfile.TemporaryFile()  # noqa: SIM115 - it lives as long as the job is known
            # -P, so that a project's own select.py or random.py does not stand in for Python's.
            process = subprocess.Popen(
                [sys.executable, "-P", "-m", "splashflow", *words],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=log,
                start_new_session=True,
            )
            self._jobs[key] = _Job(process, log)

    def state(self, key: str) -> dict[str, Any] | None:
        if (job := self._jobs.get(key)) is None:
            return None
        status, size = job.process.poll(), os.fstat(job.log.fileno()).st_size
        said = os.pread(job.log.fileno(), _MOST_SHOWN, max(size - _MOST_SHOWN, 0))
        return {"status": status, "stopped": job.stopped, "log": said.decode(errors="replace")}

    def stop(self, key: str) -> None:
        """Only what this studio has started."""
        if (job := self._jobs.get(key)) is None:
            raise invalid("this run was not started here", "stop it where it was started")
        if not job.stopped and job.process.poll() is None:
            job.stopped = True
            job.process.send_signal(signal.SIGTERM)

    @contextlib.contextmanager
    def trial(self) -> Iterator[Launcher]:
        self._trials.add(launcher := Launcher())
        try:
            yield launcher
        finally:
            self._trials.discard(launcher)

    def stop_trials(self) -> None:
        for launcher in list(self._trials):
            launcher.stop()

    def stop_all(self) -> None:
        self.stop_trials()
        for key in list(self._jobs):
            self.stop(key)
        for job in list(self._jobs.values()):
            try:
                job.process.wait(_SECONDS_TO_END)
            except subprocess.TimeoutExpired:
                job.process.kill()
