"""The Dask back end: the coordinator's side. `dask_worker` is the other.

Batches run in scratch folders on the workers, and their files come back with their outcomes. So only
the coordinator writes results, and a task that Dask runs twice can do no harm.
"""

import contextlib
import logging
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
from splashflow.engine.batch import Batch, Lost, Outcome
from splashflow.engine.dask_worker import Delivery, Order
from splashflow.engine.pool import usable_cores
from splashflow.errors import RunError, invalid
from splashflow.plan.actions import Action
from splashflow.spec.digests import Digests
from splashflow.store import records
from splashflow.store.folder import make_fresh

_LOOPBACK = "127.0.0.1"
_SECONDS_BETWEEN_COUNTS = 2
_SECONDS_TO_CONNECT = 10


def start(root: Path, actions: Mapping[str, Action], computing: Computing) -> "DaskPool":
    owned, client = contextlib.ExitStack(), computing.scheduler
    if not isinstance(client, distributed.Client):
        owned.enter_context(silence_logging_cmgr(logging.CRITICAL))
        address = client or owned.enter_context(_local_cluster(computing.workers or usable_cores()))
        try:
            client = distributed.Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)  # type: ignore[no-untyped-call]
        except (OSError, ValueError, TypeError):
            owned.close()
            raise invalid(
                f"cannot reach the scheduler {address}",
                "start it, or correct its address, as in tcp://head:8786",
            ) from None
        owned.callback(client.close)
    return DaskPool(root, actions, client, computing.workers, owned)


def _local_cluster(workers: int) -> Any:
    """Threads are enough, since each hands its batches to a process, and they need no main guard."""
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
    def __init__(
        self,
        root: Path,
        actions: Mapping[str, Action],
        client: Any,
        most: int | None,
        owned: contextlib.ExitStack,
    ) -> None:
        self._root, self._client, self._most, self._owned = root, client, most, owned
        self._actions = actions
        self._session = uuid.uuid4().hex
        self._digests = Digests()
        self._running: dict[Any, tuple[Batch, Order]] = {}
        self._finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._threads, self._counted = 0, -float("inf")

    @property
    def size(self) -> int:
        """A cluster may grow and shrink. While it is empty, one batch waits for it."""
        if time.monotonic() - self._counted > _SECONDS_BETWEEN_COUNTS or not self._threads:
            self._check_connection()
            with contextlib.suppress(OSError):
                self._threads, self._counted = (
                    sum(self._client.nthreads().values()),
                    time.monotonic(),
                )
        return max(min(self._threads, self._most or self._threads), 1)

    def submit(self, batch: Batch) -> None:
        inputs = {
            name: self._root / name
            for supply in batch.supplies.values()
            for record in supply.records
            for name in records.files(
                record, supply.edge.port, with_file=supply.edge.form != "table"
            )
        }
        order = Order(
            self._session,
            dask_worker.versions(),
            pickle.dumps(({name: self._actions[name] for name in batch.nodes}, batch)),
            shipping.pack(inputs) if inputs else b"",
            {path: self._digests(path) for path in shipping.own_files(batch.stream.files)},
        )
        self._send(batch, order)

    def _send(self, batch: Batch, order: Order) -> None:
        self._check_connection()
        future = self._client.submit(dask_worker.fulfil, order, pure=False)
        self._running[future] = (batch, order)
        future.add_done_callback(self._finished.put)

    def collect(self, timeout: float) -> list[tuple[Batch, Outcome | Lost]]:
        try:
            future = self._finished.get(timeout=timeout)
        except queue.Empty:
            self._check_connection()
            return []
        batch, order = self._running.pop(future)
        try:
            delivery: Delivery | None = future.result()
        except distributed.KilledWorker:
            return [(batch, Lost("it was on several of the cluster's workers when they died", ""))]
        except Exception as error:  # whatever Dask or a worker's installation may raise
            raise RunError(
                f"the cluster failed: {error or type(error).__name__}\n"
                "  its workers need this splashflow and this Python; the same command then resumes"
            ) from error
        if delivery is None:
            self._send(
                batch,
                replace(
                    order, files=shipping.pack(shipping.by_mirrored_name(order.digests, Path()))
                ),
            )
            return []
        return [(batch, self._received(delivery))]

    def _received(self, delivery: Delivery) -> Outcome | Lost:
        for place in delivery.folders:
            make_fresh(self._root / place)
        if delivery.files:
            shipping.unpack(delivery.files, self._root)
        outcome = delivery.outcome
        if isinstance(outcome, Outcome):
            outcome.results = [
                replace(
                    one,
                    command=dask_worker.command_at_home(
                        one.command, delivery, self._root / one.folder
                    ),
                )
                if isinstance(one, records.Failure)
                else one
                for one in outcome.results
            ]
        return outcome

    def _check_connection(self) -> None:
        if self._client.status != "running":
            raise RunError(
                "the Dask scheduler is gone\n  start it again; the same command then resumes"
            )

    def stop(self) -> list[tuple[Batch, Outcome]]:
        running, self._running = list(self._running), {}
        with self._owned, contextlib.suppress(Exception):
            if self._client.status == "running":
                self._client.cancel(running)
                self._client.run(dask_worker.end_session, self._session, on_error="ignore")
        return []
