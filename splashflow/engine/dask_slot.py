"""Run a Dask task's batch in a worker process of ours, in one of three places.

In place   The Dask worker sees the result folder, and the runs write straight into it.
Aside      It sees that folder, but the batch was begun before and not finished. That attempt may be
           alive yet on a node that is cut off. So the runs are made beside it, and then moved in.
Apart      It cannot see the result folder. The runs are made in its local directory, and sent back.
"""

import os
import pickle
import shutil
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from splashflow.engine import shipping, staging
from splashflow.engine.batch import Batch, Lost, Outcome
from splashflow.engine.dask_messages import CLAIMS, SESSIONS, BatchRequest, Lacking, Reply
from splashflow.engine.pool import LocalPool
from splashflow.errors import InputError
from splashflow.plan.actions import Action
from splashflow.spec.digests import RECORDS_FOLDER, Digests
from splashflow.store.folder import make_fresh
from splashflow.store.records import ARRAYS, Failure

_SECONDS_BETWEEN_POLLS = 0.2
_POLLS_AFTER_A_SIGNAL = 10
_ENDED_FROM_OUTSIDE = ("killed by SIGTERM", "killed by SIGKILL", "exit status 143")


class Slot:
    """One worker process and its scratch folder, which last for as long as batches keep coming.

    `check` is called now and then during a batch. It raises an exception if the batch is to stop,
    and the slot must then be closed.
    """

    def __init__(self, local_directory: str, check: Callable[[], None]) -> None:
        self._check = check
        self._scratch = Path(tempfile.mkdtemp(prefix="splashflow-", dir=local_directory))
        self._mirror = self._scratch / "files"
        self._actions: dict[str, Action] = {}
        self._pools: dict[Path, LocalPool] = {}
        """By the folder in which it runs batches."""
        self._digests = Digests()
        self._mirrored: dict[Path, str] = {}
        """The hash of each file that has a copy in the mirror."""
        self._first_actions: dict[tuple[str, bool], Action] = {}
        """The same object serves each batch of a node, so that the pool sends it only once."""

    def run(self, request: BatchRequest) -> Reply | Lacking:
        """Run a batch, or ask for the files that this machine does not have."""
        is_shared = os.access(request.root / SESSIONS / request.session, os.W_OK)
        has_files = all(self._has_file(path, digest) for path, digest in request.digests.items())
        needs_copies = not has_files and not request.digests.items() <= self._mirrored.items()
        lacking = Lacking(
            inputs=bool(request.input_names) and not is_shared and request.inputs is None,
            files=needs_copies and request.files is None,
        )
        if lacking.inputs or lacking.files:
            return lacking
        if needs_copies and request.files:
            shipping.unpack(request.files, self._mirror)
            self._mirrored |= request.digests
        batch = self._load(request, has_files)
        if not is_shared:
            return self._run_apart(batch, request)
        claim = request.root / CLAIMS / f"{batch.stream.key}-{batch.instances.start}"
        try:
            claim.touch(exist_ok=False)
        except FileExistsError:
            outcome = self._run_aside(batch, request)
        else:
            outcome = self._run_in(request.root, batch)
        claim.unlink(missing_ok=True)
        return Reply(outcome, str(self._mirror))

    def close(self) -> None:
        for pool in self._pools.values():
            pool.stop()
        shutil.rmtree(self._scratch, ignore_errors=True)

    def _has_file(self, path: Path, digest: str) -> bool:
        try:
            return self._digests(path) == digest
        except InputError:
            return False

    def _load(self, request: BatchRequest, has_files: bool) -> Batch:
        """Take in a request's actions and return its batch, both with this machine's paths."""
        work: tuple[dict[str, Action], Batch] = pickle.loads(request.work)
        actions, batch = work
        if not has_files:
            actions = {node: action.moved(self._mirror) for node, action in actions.items()}
            batch = replace(batch, stream=batch.stream.moved(self._mirror))
        for node, action in actions.items():
            self._actions[node] = self._first_actions.setdefault((node, has_files), action)
        return batch

    def _run_in(self, root: Path, batch: Batch) -> Outcome | Lost:
        """Run a batch with `root` as its result folder."""
        if root not in self._pools:
            (root / RECORDS_FOLDER).mkdir(parents=True, exist_ok=True)
            self._pools[root] = LocalPool(root, self._actions, 1, is_alone=False)
        pool = self._pools[root]
        pool.submit(batch)
        while not (ended := pool.collect(_SECONDS_BETWEEN_POLLS)):
            self._check()
        [(_, outcome)] = ended
        # A batch system that cancels a job signals all its processes, in any order. That is no
        # failure of the model's, so the Dask worker is given time to show that it is ending too.
        if _was_ended_from_outside(outcome):
            for _ in range(_POLLS_AFTER_A_SIGNAL):
                time.sleep(_SECONDS_BETWEEN_POLLS)
                self._check()
        return outcome

    def _run_aside(self, batch: Batch, request: BatchRequest) -> Outcome | Lost:
        root = Path(tempfile.mkdtemp(dir=request.root / SESSIONS / request.session))
        for name in request.input_names:
            if (request.root / name).exists():  # or else the run says that it is lost
                staging.copy(request.root / name, root / name)
        outcome = self._run_in(root, batch)
        self._pools.pop(root).stop()
        for folder in _run_folders(root, batch):
            make_fresh(request.root / folder)
            (root / folder).replace(request.root / folder)
        for name in _new_tables(root, request):
            (request.root / name).parent.mkdir(parents=True, exist_ok=True)
            (root / name).replace(request.root / name)
        shutil.rmtree(root, ignore_errors=True)
        return outcome

    def _run_apart(self, batch: Batch, request: BatchRequest) -> Reply:
        root = self._scratch / "results"
        if request.inputs:
            shipping.unpack(request.inputs, root)
        outcome = self._run_in(root, batch)
        folders = _run_folders(root, batch)
        names = (*folders, *_new_tables(root, request))
        archive = shipping.pack({name: root / name for name in names}) if names else b""
        for name in ("runs", ARRAYS):
            shutil.rmtree(root / name, ignore_errors=True)
        return Reply(outcome, str(self._mirror), folders, archive)


def _was_ended_from_outside(outcome: Outcome | Lost) -> bool:
    if isinstance(outcome, Lost):
        return True
    failures = (result for result in outcome.results if isinstance(result, Failure))
    return any(failure.reason.startswith(_ENDED_FROM_OUTSIDE) for failure in failures)


def _run_folders(root: Path, batch: Batch) -> tuple[str, ...]:
    """Return the run folders that a batch has made."""
    if not (root / "runs").exists():
        return ()
    return tuple(name for name in map(batch.run_folder, batch.instances) if (root / name).exists())


def _new_tables(root: Path, request: BatchRequest) -> set[str]:
    """Return the files of the large tables that a batch has made."""
    names = {str(path.relative_to(root)) for path in (root / ARRAYS).glob("*/*")}
    return names.difference(request.input_names)
