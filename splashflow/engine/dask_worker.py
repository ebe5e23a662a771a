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
from splashflow.engine.failures import repeat_command
from splashflow.engine.pool import LocalPool
from splashflow.errors import InputError
from splashflow.plan.actions import Action
from splashflow.spec.digests import RECORDS_FOLDER, Digests
from splashflow.store.records import ARRAYS

_IDLE_SECONDS = 60
_SECONDS_TO_END_SESSION = 10
_SECONDS_BETWEEN_POLLS = 0.2


@dataclass(frozen=True)
class BatchRequest:
    """A batch as it is sent to a Dask worker."""

    session: str
    """Identifies the coordinator's run, as several may share a Dask cluster."""
    versions: str
    work: bytes
    """The actions and the batch, which are unpickled only once the versions agree."""
    inputs: bytes
    """An archive of the files that the batch's input records refer to."""
    digests: dict[Path, str]
    """The hash of each of the actor's files."""
    files: bytes | None = None
    """An archive of those files, once a worker has asked for them."""


@dataclass(frozen=True)
class Reply:
    """What a Dask worker sends back."""

    outcome: Outcome | Lost
    folders: list[str]
    """The run folders that the batch has made."""
    files: bytes
    """An archive of those folders, and of the arrays that the new records refer to."""
    mirror: str
    """The folder in which the worker keeps its copies of actors' files."""


def versions() -> str:
    """Return the versions that the coordinator and its workers must share."""
    return f"splashflow {__version__} on Python {sys.version_info.major}.{sys.version_info.minor}"


def command_for_coordinator(command: str, reply: Reply, folder: Path) -> str:
    """Rewrite the line that repeats a failed run, with the paths of the coordinator's machine."""
    if not command.startswith("cd "):
        return repeat_command(folder)
    _, _, after_cd = command.partition(" && ")
    return f"cd {shlex.quote(str(folder))} && {after_cd.replace(reply.mirror, '')}"


class _Slot:
    """One worker process and its scratch folder, which last for as long as batches keep coming."""

    def __init__(self) -> None:
        self.scratch = Path(
            tempfile.mkdtemp(prefix="splashflow-", dir=distributed.get_worker().local_directory)
        )
        self.root = self.scratch / "results"
        self.mirror = self.scratch / "files"
        (self.root / RECORDS_FOLDER).mkdir(parents=True)
        self.actions: dict[str, Action] = {}
        self.pool = LocalPool(self.root, self.actions, 1)
        self.idle_timer: threading.Timer | None = None
        self._digests = Digests()
        self._mirrored: dict[Path, str] = {}
        """The hash of each file that has a copy in the mirror."""
        self._first_actions: dict[tuple[str, bool], Action] = {}
        """The same object serves each batch of a node, so that the pool sends it only once."""

    def _has_file(self, path: Path, digest: str) -> bool:
        try:
            return self._digests(path) == digest
        except InputError:
            return False

    def run(self, request: BatchRequest, session: "_Session") -> Reply | None:
        """Run a batch, or return None to ask for the actor's files.

        If this machine has the same files at the same paths, they are used in place.
        """
        in_place = all(self._has_file(path, digest) for path, digest in request.digests.items())
        are_mirrored = request.digests.items() <= self._mirrored.items()
        if not in_place and not are_mirrored:
            if request.files is None:
                return None
            shipping.unpack(request.files, self.mirror)
            self._mirrored |= request.digests
        actions, batch = pickle.loads(request.work)
        if not in_place:
            actions = {node: action.moved(self.mirror) for node, action in actions.items()}
            batch = replace(batch, stream=batch.stream.moved(self.mirror))
        for node, action in actions.items():
            self.actions[node] = self._first_actions.setdefault((node, in_place), action)
        if request.inputs:
            shipping.unpack(request.inputs, self.root)
        input_arrays = self._array_files()
        self.pool.submit(batch)
        return self._reply(batch, self._wait_for_outcome(session), input_arrays)

    def _wait_for_outcome(self, session: "_Session") -> Outcome | Lost:
        while True:
            for _, outcome in self.pool.collect(_SECONDS_BETWEEN_POLLS):
                return outcome
            if session.ended or _is_cancelled():
                raise InterruptedError("the run was stopped")

    def _array_files(self) -> set[Path]:
        return set((self.root / ARRAYS).glob("*/*"))

    def _reply(self, batch: Batch, outcome: Outcome | Lost, input_arrays: set[Path]) -> Reply:
        """Pack the files that a batch has made, and clear the scratch folder for the next."""
        folders = []
        if (self.root / "runs").exists():
            possible = map(batch.run_folder, batch.instances)
            folders = [folder for folder in possible if (self.root / folder).exists()]
        arrays = [str(path.relative_to(self.root)) for path in self._array_files() - input_arrays]
        archive = b""
        if folders or arrays:
            archive = shipping.pack({name: self.root / name for name in (*folders, *arrays)})
        for name in ("runs", ARRAYS):
            shutil.rmtree(self.root / name, ignore_errors=True)
        return Reply(outcome, folders, archive, str(self.mirror))

    def close(self) -> None:
        self.pool.stop()
        shutil.rmtree(self.scratch, ignore_errors=True)


@dataclass
class _Session:
    """The slots that one coordinator's run has on this Dask worker."""

    idle: list[_Slot] = field(default_factory=list)
    busy: int = 0
    ended: bool = False


_sessions: dict[str, _Session] = defaultdict(_Session)
_sessions_changed = threading.Condition()


def run_request(request: BatchRequest) -> Reply | None:
    """Run a batch in a free slot. This is the Dask task. None asks for the actor's files."""
    if request.versions != versions():
        raise RuntimeError(f"a worker has {versions()}, and the run has {request.versions}")
    with _sessions_changed:
        session = _sessions[request.session]
        slot = session.idle.pop() if session.idle else _Slot()
        session.busy += 1
        if slot.idle_timer:
            slot.idle_timer.cancel()
    is_reusable = False
    try:
        reply = slot.run(request, session)
        is_reusable = True
        return reply
    finally:
        _put_back(slot, session, is_reusable)


def _put_back(slot: _Slot, session: _Session, is_reusable: bool) -> None:
    """Keep a slot for the next batch, or close it.

    A coordinator that is killed never ends its session, so an idle slot closes after a while.
    """
    if not is_reusable or session.ended:
        slot.close()
    with _sessions_changed:
        if is_reusable and not session.ended:
            session.idle.append(slot)
            slot.idle_timer = threading.Timer(_IDLE_SECONDS, _close_if_idle, (slot, session))
            slot.idle_timer.daemon = True
            slot.idle_timer.start()
        session.busy -= 1
        _sessions_changed.notify_all()


def _close_if_idle(slot: _Slot, session: _Session) -> None:
    with _sessions_changed:
        if slot not in session.idle:
            return
        session.idle.remove(slot)
    if slot.idle_timer:
        slot.idle_timer.cancel()
    slot.close()


def _is_cancelled() -> bool:
    """Return whether Dask has cancelled the task that this thread is running."""
    worker = distributed.get_worker()
    task = worker.state.tasks.get(worker.get_current_task())
    return task is None or task.state == "cancelled"


async def end_session(name: str) -> None:
    """Stop a session's work on this Dask worker, and return once its models have ended."""

    def end() -> None:
        with _sessions_changed:
            session = _sessions[name]
            session.ended = True
            _sessions_changed.wait_for(lambda: not session.busy, _SECONDS_TO_END_SESSION)
        for slot in list(session.idle):
            _close_if_idle(slot, session)

    await asyncio.to_thread(end)
