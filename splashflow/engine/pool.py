"""The local back end: worker processes on this machine.

Workers are new interpreters, and not multiprocessing's children, so they work from a notebook or a
script with no main guard. The command line may fork them instead, as `forking.py` explains.
"""

import contextlib
import json
import math
import os
import pickle
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping
from multiprocessing.connection import Connection, wait
from pathlib import Path

from splashflow.engine import forking
from splashflow.engine.backends import Computing
from splashflow.engine.batch import Batch, Lost, Outcome
from splashflow.engine.descendants import MARK
from splashflow.engine.processes import (
    GRACE_SECONDS,
    GroupFile,
    Started,
    describe_exit,
    end_group,
    end_marked,
    end_survivors,
    tail,
)
from splashflow.plan.actions import HASH_SEED, Action, thread_limits
from splashflow.store.folder import WORKERS
from splashflow.store.locks import try_lock

# Collecting garbage among the imports' objects would take a tenth of a worker's start.
_WORKER_CODE = (
    "import gc, json, sys; gc.disable(); sys.path[:], *arguments = json.loads(sys.argv.pop()); "
    "from splashflow.engine.worker import main; gc.freeze(); gc.enable(); main(*arguments)"
)
_SECONDS_TO_EXIT = 0.2
_SECONDS_TO_STOP = GRACE_SECONDS + 2

Descriptors = tuple[int, int, int]
"""A worker's channel, lifeline and group file."""


def usable_cores() -> int:
    """Return the number of cores that this process may use, within its container's quota."""
    affinity = getattr(os, "sched_getaffinity", None)
    cores = len(affinity(0)) if affinity else os.cpu_count() or 1
    with contextlib.suppress(OSError, ValueError):
        quota, period = map(int, Path("/sys/fs/cgroup/cpu.max").read_text().split())
        cores = min(cores, math.ceil(quota / period))
    return cores


def start(root: Path, actions: Mapping[str, Action], computing: Computing) -> "LocalPool":
    """Start the local back end."""
    return LocalPool(root, actions, computing.workers or usable_cores())


def _spawn(root: Path, descriptors: Descriptors, log: int, env: Mapping[str, str]) -> Started:
    paths = [str(Path(entry).resolve()) for entry in sys.path]
    return subprocess.Popen(
        [sys.executable, "-P", "-c", _WORKER_CODE, json.dumps([paths, str(root), *descriptors])],
        stdin=subprocess.DEVNULL,
        stdout=log,
        stderr=log,
        pass_fds=descriptors,
        env=env,
        # Ctrl-C reaches the coordinator alone, which then stops everything in order.
        start_new_session=True,
    )


def _fork(root: Path, descriptors: Descriptors, log: int, env: Mapping[str, str]) -> Started:
    from splashflow.engine.worker import main

    try:
        return forking.Forked(lambda: main(str(root), *descriptors), log, descriptors, env)
    except OSError:  # The system may refuse the memory for a copy of a large process.
        return _spawn(root, descriptors, log, env)


class _Worker:
    """The coordinator's handle on one worker process."""

    def __init__(self, root: Path, lifeline: int, may_fork: bool) -> None:
        self.batch: Batch | None = None
        """The batch that it is running, if any."""
        self.known_actions: dict[str, Action] = {}
        """The actions that it has been sent."""
        self.log = tempfile.TemporaryFile("a+b")  # noqa: SIM115
        descriptor, name = tempfile.mkstemp(f"@{socket.gethostname()}", dir=root / WORKERS)
        self._group_path = Path(name)
        """Its name is also the mark of all the worker's descendants."""
        self.group_file = GroupFile(descriptor)
        try_lock(descriptor, exclusive=True)
        our_end, worker_end = socket.socketpair()
        with worker_end:
            descriptors = (worker_end.fileno(), lifeline, self.group_file.descriptor)
            env = {**thread_limits(1), **os.environ, **HASH_SEED, MARK: self._group_path.name}
            start = _fork if may_fork and forking.is_safe() else _spawn
            self.process = start(root, descriptors, self.log.fileno(), env)
        our_end.setblocking(True)
        self.connection = Connection(our_end.detach())

    def receive(self) -> Outcome | None:
        """Return the outcome that the worker has sent, or None if it has died."""
        try:
            outcome: Outcome = self.connection.recv()
        except (EOFError, OSError):
            return None
        return outcome

    def end(self) -> Lost:
        """End the worker and whatever it has left running, and return how it died."""
        self.connection.close()
        with contextlib.suppress(subprocess.TimeoutExpired):
            self.process.wait(_SECONDS_TO_EXIT)
        end_group(self.process.pid, self.process.poll)
        self.group_file.end_group()
        if self.process.wait() != 0 or self.batch:
            end_marked(self._group_path.name)
        os.close(self.group_file.descriptor)
        self._group_path.unlink(missing_ok=True)
        with self.log:
            output = tail(self.log.fileno())
        timed_out = "Timeout (" in output  # as faulthandler puts it
        cause = "timed out" if timed_out else describe_exit(self.process.wait())
        return Lost(f"its worker process died: {cause}", output)


class LocalPool:
    """A `Backend` of worker processes, each of which is started when there is first work for it.

    If it `is_alone` in the result folder, any other models there are a killed run's, and it ends them.
    """

    def __init__(
        self, root: Path, actions: Mapping[str, Action], size: int, *, is_alone: bool = True
    ) -> None:
        self._is_alone = is_alone
        self.size = size
        self.backlog = 0
        self._root = root
        self._actions = actions
        self._workers: list[_Worker] = []
        self._lifeline: tuple[int, int] | None = None
        """The two ends of a pipe that all workers watch. They stop when it closes."""
        (root / WORKERS).mkdir(exist_ok=True)
        if is_alone:
            end_survivors(root / WORKERS)

    def submit(self, batch: Batch) -> None:
        worker = next((worker for worker in self._workers if worker.batch is None), None)
        if worker is None:
            self._lifeline = self._lifeline or os.pipe()
            may_fork = not any(action.loads_user_code for action in self._actions.values())
            worker = _Worker(self._root, self._lifeline[0], may_fork)
            self._workers.append(worker)
        new_actions = {
            node: self._actions[node]
            for node in batch.nodes
            if worker.known_actions.get(node) is not self._actions[node]
        }
        worker.known_actions.update(new_actions)
        worker.batch = batch
        with contextlib.suppress(ConnectionError):  # `collect` then finds it dead
            worker.connection.send((pickle.dumps(new_actions) if new_actions else None, batch))

    def collect(self, timeout: float) -> list[tuple[Batch, Outcome | Lost]]:
        busy = [worker for worker in self._workers if worker.batch]
        ready = wait([worker.connection for worker in busy], timeout)
        collected: list[tuple[Batch, Outcome | Lost]] = []
        for worker in busy:
            # A dead worker's connection stays open while a process that it forked is alive.
            if worker.batch and (worker.connection in ready or worker.process.poll() is not None):
                batch, worker.batch = worker.batch, None
                outcome = worker.receive() if worker.connection.poll() else None
                if outcome is None:
                    self._workers.remove(worker)
                collected.append((batch, outcome or worker.end()))
        return collected

    def stop(self) -> list[tuple[Batch, Outcome]]:
        for descriptor in self._lifeline or ():
            os.close(descriptor)
        workers, self._workers, self._lifeline = self._workers, [], None
        deadline = time.monotonic() + _SECONDS_TO_STOP
        for worker in workers:
            if worker.batch is None:
                worker.connection.close()
        finished = []
        for worker in workers:
            if worker.batch and worker.connection.poll(max(deadline - time.monotonic(), 0)):
                outcome = worker.receive()
                if outcome is not None:
                    finished.append((worker.batch, outcome))
            worker.end()
        if self._is_alone:
            end_survivors(self._root / WORKERS)
        return finished
