"""The Dask back end: the coordinator's side. `dask_worker` is the other.

The pool takes more batches than the Dask cluster can run, and holds them until there is room. For
each core that they want, the scheduler is given a placeholder, which is a task that no worker can
take. An adaptive Dask cluster counts those as waiting work, and grows.
"""

import contextlib
import logging
import math
import queue
import time
import uuid
from collections import Counter, deque
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import dask.config
import distributed
from distributed.utils import silence_logging_cmgr

from splashflow.engine import dask_cores, dask_worker
from splashflow.engine.backends import Computing
from splashflow.engine.batch import BATCH_SECONDS, Batch, Lost, Outcome
from splashflow.engine.dask_messages import BatchRequest, Lacking
from splashflow.engine.dask_transfer import Transfer
from splashflow.engine.pool import usable_cores
from splashflow.errors import RunError, invalid
from splashflow.plan.actions import Action

_LOOPBACK = "127.0.0.1"
_SECONDS_BETWEEN_COUNTS = 0.5
_SECONDS_TO_CONNECT = 10
_BACKLOG = 500
"""How many cores' worth of batches may wait for a Dask cluster that might grow."""
_SHORT_BATCH_SECONDS = 5
"""While batches are shorter than this, each thread is sent its next before it has finished."""
_NO_WORKER_HAS = {"splashflow-placeholder": 1}


def start(root: Path, actions: Mapping[str, Action], computing: Computing) -> "DaskPool":
    """Start the Dask back end, on the user's client or scheduler, or else on a local Dask cluster."""
    cleanup = contextlib.ExitStack()
    client = computing.scheduler
    if not isinstance(client, distributed.Client):
        cleanup.enter_context(silence_logging_cmgr(logging.CRITICAL))
        address = computing.scheduler
        if not address:
            address = cleanup.enter_context(_local_cluster(computing.workers or usable_cores()))
        try:
            client = distributed.Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)  # type: ignore[no-untyped-call]
        except (OSError, ValueError, TypeError):
            cleanup.close()
            raise invalid(
                f"cannot reach the scheduler {address}",
                "start it, or correct its address, as in tcp://head:8786",
            ) from None
        cleanup.callback(client.close)
    return DaskPool(root, actions, client, computing, cleanup)


def _local_cluster(workers: int) -> Any:
    """Start a Dask cluster in this process.

    Threads are enough, since each hands its batches to a process, and they need no main guard.
    """
    with dask.config.set({"distributed.worker.profile.enabled": False}):
        return distributed.LocalCluster(  # type: ignore[no-untyped-call]
            n_workers=1,
            threads_per_worker=workers,
            processes=False,
            protocol="tcp",
            host=_LOOPBACK,  # with no host, Dask probes an outside address to find its own
            dashboard_address=f"{_LOOPBACK}:0",
            scheduler_kwargs={"dashboard": False},
            memory_limit=0,
            silence_logs=logging.CRITICAL,
        )


class _Task(NamedTuple):
    """A batch that is with Dask."""

    batch: Batch
    request: BatchRequest
    reserved: Counter[str]
    """The threads that are set aside for it, by Dask worker. With none, Dask chooses its place."""


class DaskPool:
    """A `Backend` that runs each batch as a Dask task. `cleanup` closes what was started for it."""

    def __init__(
        self,
        root: Path,
        actions: Mapping[str, Action],
        client: Any,
        computing: Computing,
        cleanup: contextlib.ExitStack,
    ) -> None:
        self._client = client
        self._may_grow = computing.scheduler is not None
        self._max_workers = computing.workers if self._may_grow else None
        self._cleanup = cleanup
        self._cores = {node: action.cores_needed for node, action in actions.items()}
        self._chooses_places = any(cores > 1 for cores in self._cores.values())
        self._transfer = Transfer(root, actions)
        cleanup.callback(self._transfer.close)
        self._held: deque[Batch] = deque()
        self._tasks: dict[Any, _Task] = {}
        """By their futures."""
        self._finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._placeholders: list[Any] = []
        self._begun: set[str] = set()
        """The nodes that have had a batch."""
        self._proven: set[str] = set()
        """The nodes that have had a success."""
        self._threads: dict[str, int] = {}
        """The threads of each Dask worker, by its address."""
        self._counted_at = -math.inf
        self._batches_are_short = False
        self._count_threads()

    @property
    def size(self) -> int:
        """The Dask cluster's threads, which come and go. It is 1 while there are none."""
        threads = sum(self._threads.values())
        return max(min(threads, self._max_workers or threads), 1)

    @property
    def backlog(self) -> int:
        if self._max_workers:
            return self._max_workers - self.size
        return self.size + _BACKLOG if self._may_grow else self.size

    def submit(self, batch: Batch) -> None:
        if batch.stream.node in self._begun:
            self._held.append(batch)
        else:  # A broken model should show at once.
            self._begun.add(batch.stream.node)
            self._held.appendleft(batch)

    def collect(self, timeout: float) -> list[tuple[Batch, Outcome | Lost]]:
        self._check_connection()
        is_time_to_count = time.monotonic() - self._counted_at > _SECONDS_BETWEEN_COUNTS
        if is_time_to_count:
            self._count_threads()
        self._send_held()
        if is_time_to_count and self._may_grow:
            self._show_demand()
        futures = []
        with contextlib.suppress(queue.Empty):
            futures.append(self._finished.get(timeout=timeout))
            while True:
                futures.append(self._finished.get_nowait())
        ended = self._take_in([future for future in futures if future in self._tasks])
        ended += self._hand_back_unproven(ended)
        self._send_held()  # The workers need not wait while these outcomes are recorded.
        if not self._held:
            self._placeholders.clear()
        return ended

    def stop(self) -> list[tuple[Batch, Outcome]]:
        futures = [*self._tasks, *self._placeholders]
        self._tasks, self._placeholders, self._held = {}, [], deque()
        with self._cleanup, contextlib.suppress(Exception):
            if self._client.status == "running":
                self._client.cancel(futures)
                self._client.run(dask_worker.end_session, self._transfer.session, on_error="ignore")
        return []

    def _count_threads(self) -> None:
        """Count the Dask workers' threads, and take back what was meant for any that have gone."""
        with contextlib.suppress(OSError):
            self._threads = self._client.nthreads()
            self._counted_at = time.monotonic()
        for future, task in list(self._tasks.items()):
            if task.reserved and _place(task) not in self._threads and not future.done():
                future.cancel()
                self._held.appendleft(self._tasks.pop(future).batch)

    def _send_held(self) -> None:
        """Send the held batches for which there is room, in their order."""
        if not self._chooses_places:
            room = self.size * (2 if self._batches_are_short else 1) - len(self._tasks)
            batches = [self._held.popleft() for _ in range(min(room, len(self._held)))]
            self._send([_Task(b, self._transfer.request(b), Counter()) for b in batches])
            return
        taken: Counter[str] = Counter()
        for task in self._tasks.values():
            taken.update(task.reserved)
        while self._held:
            cores = self._cores[self._held[0].stream.node]
            if not (reserved := dask_cores.reserve(cores, self._threads, taken)):
                return
            taken.update(reserved)
            batch = self._held.popleft()
            self._send([_Task(batch, self._transfer.request(batch), reserved)])

    def _send(self, tasks: Sequence[_Task]) -> None:
        """Give Dask some tasks in one message. One that has a place must come alone."""
        if not tasks:
            return
        place = {}
        if tasks[0].reserved:  # Dask may move it only if that worker dies.
            place = {"workers": [_place(tasks[0])], "allow_other_workers": True}
        futures = self._map([task.request for task in tasks], **place)
        for future, task in zip(futures, tasks, strict=True):
            self._tasks[future] = task
            future.add_done_callback(self._finished.put)

    def _map(self, requests: Sequence[BatchRequest | None], **options: Any) -> list[Any]:
        # Dask expects tasks whose keys begin alike to take alike, and so prices the placeholders.
        keys = [f"splashflow-{uuid.uuid4().hex}" for _ in requests]
        return list(self._client.map(dask_worker.run_request, requests, key=keys, **options))

    def _show_demand(self) -> None:
        """Keep a placeholder for each core that is wanted, and that no task stands for."""
        wanted = sum(self._cores[batch.stream.node] for batch in self._held)
        if wanted:
            wanted += sum(self._cores[task.batch.stream.node] - 1 for task in self._tasks.values())
        del self._placeholders[wanted:]
        if lacking := wanted - len(self._placeholders):
            self._placeholders += self._map([None] * lacking, resources=_NO_WORKER_HAS)

    def _take_in(self, futures: Sequence[Any]) -> list[tuple[Batch, Outcome | Lost]]:
        """Return the outcomes of finished tasks, and send again those that lacked files."""
        ended: list[tuple[Batch, Outcome | Lost]] = []
        for future, reply in zip(futures, self._replies(futures), strict=True):
            task = self._tasks.pop(future)
            if isinstance(reply, Lacking):
                self._send([task._replace(request=self._transfer.completed(task.request, reply))])
            elif isinstance(reply, Lost):
                ended.append((task.batch, reply))
            else:
                outcome = self._transfer.outcome(reply)
                if isinstance(outcome, Outcome):
                    self._note(task, outcome)
                ended.append((task.batch, outcome))
        return ended

    def _replies(self, futures: Sequence[Any]) -> list[Any]:
        """Fetch the results of finished tasks, all in one message if all is well."""
        with contextlib.suppress(Exception):
            return list(self._client.gather(futures)) if futures else []
        return list(map(self._reply, futures))

    def _reply(self, future: Any) -> Any:
        try:
            return future.result()
        except distributed.KilledWorker:
            return Lost("it was on several of the cluster's workers when they died", "")
        except Exception as error:  # whatever Dask or a worker's installation may raise
            self._check_connection()
            raise RunError(
                f"the cluster failed: {error or type(error).__name__}\n"
                "  its workers need this splashflow and this Python; the same command then resumes"
            ) from error

    def _note(self, task: _Task, outcome: Outcome) -> None:
        """Note how long a batch took, and tell the user if it had too few cores."""
        self._batches_are_short = sum(outcome.seconds) < _SHORT_BATCH_SECONDS
        had, wanted = task.reserved.total(), self._cores[task.batch.stream.node]
        if self._may_grow and 0 < had < wanted:
            note = f"had {had} of its {wanted} cores, because no node of the Dask cluster has more"
            outcome.notes[note] += len(outcome.results)

    def _hand_back_unproven(
        self, ended: Sequence[tuple[Batch, Outcome | Lost]]
    ) -> list[tuple[Batch, Outcome]]:
        """Return as not run the held batches of each node whose first runs failed, or were quick.

        The schedule made them, of one run each, before it knew what the node costs.
        """
        nodes = set()
        for batch, outcome in ended:
            if (node := batch.stream.node) in self._proven:
                continue
            if isinstance(outcome, Outcome) and any(isinstance(r, bytes) for r in outcome.results):
                self._proven.add(node)
                if sum(outcome.seconds) > BATCH_SECONDS * len(outcome.seconds):
                    continue
            nodes.add(node)
        if not nodes:
            return []
        returned = [(batch, Outcome()) for batch in self._held if batch.stream.node in nodes]
        self._held = deque(batch for batch in self._held if batch.stream.node not in nodes)
        return returned

    def _check_connection(self) -> None:
        if self._client.status != "running":
            raise RunError(
                "the Dask scheduler is gone\n  start it again; the same command then resumes"
            )


def _place(task: _Task) -> str:
    """Return the address of the Dask worker that runs a task, among those that it has reserved."""
    return next(iter(task.reserved))
