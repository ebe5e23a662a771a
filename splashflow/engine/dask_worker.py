"""What a Dask worker does with a batch: hand it to a worker process of ours, in a scratch folder."""

import asyncio
import pickle
import shlex
import shutil
import sys
import tempfile
import threading
from collections import defaultdict
from dataclasses import dataclass, field, replace
from pathlib import Path

import distributed

from splashflow._version import __version__
from splashflow.engine import shipping
from splashflow.engine.batch import Batch, Lost, Outcome
from splashflow.engine.execution import repeat_command
from splashflow.engine.pool import LocalPool
from splashflow.errors import InputError
from splashflow.plan.actions import Action
from splashflow.spec.digests import OWN_FOLDER, Digests
from splashflow.store.folder import run_folder
from splashflow.store.records import ARRAYS

_IDLE_SECONDS = 60
_SECONDS_BETWEEN_LOOKS = 0.2


@dataclass(frozen=True)
class Order:
    session: str
    versions: str
    work: bytes
    """The actions and the batch, which are unpickled only once the versions agree."""
    inputs: bytes
    digests: dict[Path, str]
    """Of the actor's own files."""
    files: bytes | None = None
    """Those files, once a worker has asked for them."""


@dataclass(frozen=True)
class Delivery:
    outcome: Outcome | Lost
    folders: list[str]
    files: bytes
    mirror: str


def versions() -> str:
    return f"splashflow {__version__} on Python {sys.version_info.major}.{sys.version_info.minor}"


def command_at_home(command: str, delivery: Delivery, folder: Path) -> str:
    """The line that repeats a failed run, for the coordinator's machine."""
    if not command.startswith("cd "):
        return repeat_command(folder)
    return f"cd {shlex.quote(str(folder))} && {command.partition(' && ')[2].replace(delivery.mirror, '')}"


class _Bench:
    """One worker process and its scratch folder, which last for as long as batches keep coming."""

    def __init__(self) -> None:
        self.scratch = Path(
            tempfile.mkdtemp(prefix="splashflow-", dir=distributed.get_worker().local_directory)
        )
        self.root, self.mirror = self.scratch / "results", self.scratch / "files"
        (self.root / OWN_FOLDER).mkdir(parents=True)
        self.actions: dict[str, Action] = {}
        self.pool = LocalPool(self.root, self.actions, 1)
        self.timer: threading.Timer | None = None
        self._digests = Digests()
        self._shipped: dict[Path, str] = {}
        self._placed: dict[tuple[str, bool], Action] = {}

    def _has(self, path: Path, digest: str) -> bool:
        try:
            return self._digests(path) == digest
        except InputError:
            return False

    def run(self, order: Order, session: "_Session") -> Delivery | None:
        """None asks for the actor's files. Where they are already in place, they are used there."""
        in_place = all(self._has(*file) for file in order.digests.items())
        if not in_place and not order.digests.items() <= self._shipped.items():
            if order.files is None:
                return None
            shipping.unpack(order.files, self.mirror)
            self._shipped |= order.digests
        actions, batch = pickle.loads(order.work)
        for name, action in actions.items():
            placed = action if in_place else shipping.moved_action(action, self.mirror)
            self.actions[name] = self._placed.setdefault((name, in_place), placed)
        if order.inputs:
            shipping.unpack(order.inputs, self.root)
        given = set((self.root / ARRAYS).glob("*/*"))
        self.pool.submit(
            batch
            if in_place
            else replace(batch, stream=shipping.moved_stream(batch.stream, self.mirror))
        )
        while not (done := self.pool.collect(_SECONDS_BETWEEN_LOOKS)):
            if session.ended or _is_cancelled():
                raise InterruptedError("the run was stopped")
        return self._delivery(batch, done[0][1], given)

    def _delivery(self, batch: Batch, outcome: Outcome | Lost, given: set[Path]) -> Delivery:
        folders = []
        if (self.root / "runs").exists():
            places = (run_folder(batch.stream.node, batch.stream.key, i) for i in batch.instances)
            folders = [place for place in places if (self.root / place).exists()]
        made = [
            str(path.relative_to(self.root))
            for path in set((self.root / ARRAYS).glob("*/*")) - given
        ]
        files = (
            shipping.pack({name: self.root / name for name in (*folders, *made)})
            if folders or made
            else b""
        )
        for used in ("runs", ARRAYS):
            shutil.rmtree(self.root / used, ignore_errors=True)
        return Delivery(outcome, folders, files, str(self.mirror))

    def close(self) -> None:
        self.pool.stop()
        shutil.rmtree(self.scratch, ignore_errors=True)


@dataclass
class _Session:
    idle: list[_Bench] = field(default_factory=list)
    busy: int = 0
    ended: bool = False


_sessions: dict[str, _Session] = defaultdict(_Session)
_changed = threading.Condition()


def fulfil(order: Order) -> Delivery | None:
    if order.versions != versions():
        raise RuntimeError(f"a worker has {versions()}, and the run has {order.versions}")
    with _changed:
        session = _sessions[order.session]
        bench = session.idle.pop() if session.idle else _Bench()
        session.busy += 1
        if bench.timer:
            bench.timer.cancel()
    is_sound = False
    try:
        delivery = bench.run(order, session)
        is_sound = True
        return delivery
    finally:
        _put_back(bench, session, is_sound)


def _put_back(bench: _Bench, session: _Session, is_sound: bool) -> None:
    """A coordinator that was killed says no goodbye, so an idle bench closes by itself."""
    if not is_sound or session.ended:
        bench.close()
    with _changed:
        if is_sound and not session.ended:
            session.idle.append(bench)
            bench.timer = threading.Timer(_IDLE_SECONDS, _retire, (bench, session))
            bench.timer.daemon = True
            bench.timer.start()
        session.busy -= 1
        _changed.notify_all()


def _retire(bench: _Bench, session: _Session) -> None:
    with _changed:
        if bench not in session.idle:
            return
        session.idle.remove(bench)
    if bench.timer:
        bench.timer.cancel()
    bench.close()


def _is_cancelled() -> bool:
    worker = distributed.get_worker()
    task = worker.state.tasks.get(worker.get_current_task())
    return task is None or task.state == "cancelled"


async def end_session(name: str) -> None:
    """It returns once the session's models have ended."""

    def end() -> None:
        with _changed:
            session = _sessions[name]
            session.ended = True
            _changed.wait_for(lambda: not session.busy, 10)
        for bench in list(session.idle):
            _retire(bench, session)

    await asyncio.to_thread(end)
