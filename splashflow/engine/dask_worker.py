"""The Dask back end's tasks. Each takes a free `Slot` of its session, and runs its batch there."""

import asyncio
import functools
import threading
import time
from collections import defaultdict
from dataclasses import dataclass, field

import distributed
from distributed.core import Status

from splashflow.engine.dask_messages import BatchRequest, Lacking, Reply, versions
from splashflow.engine.dask_slot import Slot

_IDLE_SECONDS = 60
_SECONDS_TO_END_SESSION = 10
_ENDING = (Status.closing, Status.closed, Status.failed)


@dataclass
class _Session:
    """The slots that one coordinator's run has on this Dask worker."""

    idle: dict[Slot, float] = field(default_factory=dict)
    """Each with the time at which its last batch ended."""
    has_timer: bool = False
    """Whether its idle slots will be looked at, since a coordinator that is killed never closes them."""
    busy: int = 0
    ended: bool = False


_sessions: dict[str, _Session] = defaultdict(_Session)
_sessions_changed = threading.Condition()


def run_request(request: BatchRequest) -> Reply | Lacking:
    """Run a batch in a free slot. This is the Dask task."""
    if request.versions != versions():
        raise RuntimeError(f"a worker has {versions()}, and the run has {request.versions}")
    with _sessions_changed:
        session = _sessions[request.session]
        _check_wanted(session)
        slot = session.idle.popitem()[0] if session.idle else None
        session.busy += 1
    is_reusable = False
    try:
        check = functools.partial(_check_wanted, session)
        slot = slot or Slot(distributed.get_worker().local_directory, check)
        reply = slot.run(request)
        is_reusable = True
        return reply
    finally:
        _put_back(slot, session, is_reusable)


def _check_wanted(session: _Session) -> None:
    """Raise an exception if the task that this thread is running should stop."""
    if session.ended:
        raise InterruptedError("the run was stopped")
    try:
        worker = distributed.get_worker()
    except ValueError:  # it has closed
        raise distributed.Reschedule from None
    task = worker.state.tasks.get(worker.get_current_task())
    if task is None or task.state == "cancelled" or worker.status in _ENDING:
        raise distributed.Reschedule  # If the task is still wanted, it runs elsewhere.


def _put_back(slot: Slot | None, session: _Session, is_reusable: bool) -> None:
    """Keep a slot for the next batch, or close it."""
    with _sessions_changed:
        if slot and is_reusable and not session.ended:
            session.idle[slot], slot = time.monotonic(), None
            _set_timer(session)
    if slot:
        slot.close()
    with _sessions_changed:
        session.busy -= 1
        _sessions_changed.notify_all()


def _set_timer(session: _Session) -> None:
    if session.idle and not session.has_timer:
        session.has_timer = True
        timer = threading.Timer(_IDLE_SECONDS, _close_long_idle, [session])
        timer.daemon = True
        timer.start()


def _close_long_idle(session: _Session) -> None:
    with _sessions_changed:
        long_ago = time.monotonic() - _IDLE_SECONDS
        slots = [slot for slot, since in session.idle.items() if since <= long_ago]
        for slot in slots:
            del session.idle[slot]
        session.has_timer = False
        _set_timer(session)
    for slot in slots:
        slot.close()


async def end_session(name: str) -> None:
    """Stop a session's work on this Dask worker, and return once its models have ended."""

    def wait_until_idle() -> list[Slot]:
        with _sessions_changed:
            session.ended = True
            _sessions_changed.wait_for(lambda: not session.busy, _SECONDS_TO_END_SESSION)
            slots, session.idle = list(session.idle), {}
        return slots

    with _sessions_changed:
        session = _sessions[name]
    slots = await asyncio.to_thread(wait_until_idle)
    await asyncio.gather(*(asyncio.to_thread(slot.close) for slot in slots))
