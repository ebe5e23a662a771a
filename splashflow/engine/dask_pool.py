"""The Dask back end: the coordinator's side. `dask_worker` is the other.

Batches run in scratch folders on the workers, and their files come back with their outcomes. So only
the coordinator writes results, and a task that Dask runs twice can do no harm.
"""

import contextlib
import logging
import math
import pickle
import queue
import time
import uuid
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import distributed
from distributed.utils import silence_logging_cmgr

from splashflow.engine import dask_worker, shipping
from splashflow.engine.backends import Computing
from splashflow.engine.batch import BATCH_SECONDS, Batch, Lost, Outcome
from splashflow.engine.dask_worker import BatchRequest, Reply
from splashflow.engine.pool import usable_cores
from splashflow.errors import RunError, invalid
from splashflow.plan.actions import Action
from splashflow.spec.digests import Digests
from splashflow.store import records
from splashflow.store.folder import make_fresh

_LOOPBACK = "127.0.0.1"
_SECONDS_BETWEEN_COUNTS = 2
_SECONDS_TO_CONNECT = 10
_SECONDS_FOR_EACH_WORKER = 5
"""Dask's default for the work that an adaptive Dask cluster wants each worker to have."""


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
    return DaskPool(root, actions, client, computing.workers, cleanup)


def _local_cluster(workers: int) -> Any:
    """Start a Dask cluster in this process.

    Threads are enough, since each hands its batches to a process, and they need no main guard.
    """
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


class DaskPool:
    """A `Backend` that runs each batch as a Dask task. `cleanup` closes what was started for it."""

    def __init__(
        self,
        root: Path,
        actions: Mapping[str, Action],
        client: Any,
        max_workers: int | None,
        cleanup: contextlib.ExitStack,
    ) -> None:
        self._root = root
        self._client = client
        self._max_workers = max_workers
        self._cleanup = cleanup
        self._actions = actions
        self._session = uuid.uuid4().hex
        self._digests = Digests()
        self._running: dict[Any, tuple[Batch, BatchRequest]] = {}
        self._finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._threads = 0
        self._counted_at = -math.inf
        self._batch_seconds: float = _SECONDS_FOR_EACH_WORKER
        """How long the last batch took."""

    @property
    def size(self) -> int:
        """The Dask cluster's threads, which come and go. While it has none, one batch waits."""
        if time.monotonic() - self._counted_at > _SECONDS_BETWEEN_COUNTS or not self._threads:
            self._check_connection()
            with contextlib.suppress(OSError):
                self._threads = sum(self._client.nthreads().values())
                self._counted_at = time.monotonic()
        return max(min(self._threads, self._max_workers or self._threads), 1)

    @property
    def backlog(self) -> int:
        """The batches to keep waiting, so that an adaptive Dask cluster sees the work and grows.

        It asks for a worker for each few seconds of waiting work, so this is twice what keeps its
        present size. Dask would start a waiting batch on any free thread, so there is none if an
        actor needs several.
        """
        adaptive = getattr(self._client.cluster, "_adaptive", None)
        if adaptive is None or any(action.cores_needed > 1 for action in self._actions.values()):
            return 0
        seconds = max(self._batch_seconds, BATCH_SECONDS)
        backlog = self.size * math.ceil(2 * _SECONDS_FOR_EACH_WORKER / seconds)
        return min(backlog, self._max_workers - self.size) if self._max_workers else backlog

    def submit(self, batch: Batch) -> None:
        inputs = {}
        for supply in batch.supplies.values():
            needs_file = supply.edge.form != "table"
            for record in supply.records:
                for name in records.files(record, supply.edge.port, with_file=needs_file):
                    inputs[name] = self._root / name
        request = BatchRequest(
            self._session,
            dask_worker.versions(),
            pickle.dumps(({name: self._actions[name] for name in batch.nodes}, batch)),
            shipping.pack(inputs) if inputs else b"",
            {path: self._digests(path) for path in shipping.files_to_ship(batch.stream.files)},
        )
        self._send(batch, request)

    def _send(self, batch: Batch, request: BatchRequest) -> None:
        self._check_connection()
        future = self._client.submit(dask_worker.run_request, request, pure=False)
        self._running[future] = (batch, request)
        future.add_done_callback(self._finished.put)

    def collect(self, timeout: float) -> list[tuple[Batch, Outcome | Lost]]:
        try:
            future = self._finished.get(timeout=timeout)
        except queue.Empty:
            self._check_connection()
            return []
        batch, request = self._running.pop(future)
        try:
            reply: Reply | None = future.result()
        except distributed.KilledWorker:
            return [(batch, Lost("it was on several of the cluster's workers when they died", ""))]
        except Exception as error:  # whatever Dask or a worker's installation may raise
            raise RunError(
                f"the cluster failed: {error or type(error).__name__}\n"
                "  its workers need this splashflow and this Python; the same command then resumes"
            ) from error
        if reply is None:  # the worker lacks the actor's files
            archive = shipping.pack(shipping.by_mirrored_name(request.digests, Path()))
            self._send(batch, replace(request, files=archive))
            return []
        return [(batch, self._unpack(reply))]

    def _unpack(self, reply: Reply) -> Outcome | Lost:
        """Put a reply's files into the result folder, and return its outcome with our paths."""
        for folder in reply.folders:
            make_fresh(self._root / folder)
        if reply.files:
            shipping.unpack(reply.files, self._root)
        outcome = reply.outcome
        if isinstance(outcome, Outcome):
            self._batch_seconds = sum(outcome.seconds)
            for index, result in enumerate(outcome.results):
                if isinstance(result, records.Failure):
                    run_folder = self._root / result.folder
                    command = dask_worker.command_for_coordinator(result.command, reply, run_folder)
                    outcome.results[index] = replace(result, command=command)
        return outcome

    def _check_connection(self) -> None:
        if self._client.status != "running":
            raise RunError(
                "the Dask scheduler is gone\n  start it again; the same command then resumes"
            )

    def stop(self) -> list[tuple[Batch, Outcome]]:
        running, self._running = list(self._running), {}
        with self._cleanup, contextlib.suppress(Exception):
            if self._client.status == "running":
                self._client.cancel(running)
                self._client.run(dask_worker.end_session, self._session, on_error="ignore")
        return []
