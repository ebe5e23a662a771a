"""Make the requests that carry batches to Dask workers, and take in their replies."""

import contextlib
import pickle
import shlex
import shutil
import uuid
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from splashflow.engine import shipping
from splashflow.engine.batch import Batch, Lost, Outcome
from splashflow.engine.dask_messages import (
    CLAIMS,
    SESSIONS,
    BatchRequest,
    Lacking,
    Reply,
    versions,
)
from splashflow.engine.failures import repeat_command
from splashflow.engine.processes import end_survivors
from splashflow.plan.actions import Action
from splashflow.spec.digests import Digests
from splashflow.store import records
from splashflow.store.folder import WORKERS, make_fresh


class Transfer:
    """The coordinator's end of one session. No file is sent until a worker says that it lacks one."""

    def __init__(self, root: Path, actions: Mapping[str, Action]) -> None:
        self.session = uuid.uuid4().hex
        self._root = root.absolute()
        self._actions = actions
        self._digests = Digests()
        self._sends_inputs = False
        self._clear()
        for folder in (f"{SESSIONS}/{self.session}", CLAIMS, WORKERS):
            (self._root / folder).mkdir(parents=True, exist_ok=True)

    def request(self, batch: Batch) -> BatchRequest:
        names: list[str] = []
        for supply in batch.supplies.values():
            needs_file = supply.edge.form != "table"
            for record in supply.records:
                names += records.files(record, supply.edge.port, with_file=needs_file)
        request = BatchRequest(
            self.session,
            versions(),
            pickle.dumps(({name: self._actions[name] for name in batch.nodes}, batch)),
            self._root,
            tuple(dict.fromkeys(names)),
            {path: self._digests(path) for path in shipping.files_to_ship(batch.stream.files)},
        )
        return self.completed(request, Lacking(self._sends_inputs and bool(names), files=False))

    def completed(self, request: BatchRequest, lacking: Lacking) -> BatchRequest:
        """Return the request with the files that a worker lacks."""
        if lacking.inputs:
            self._sends_inputs = True
            inputs = {name: self._root / name for name in request.input_names}
            request = replace(request, inputs=shipping.pack(inputs))
        if lacking.files:
            files = shipping.by_mirrored_name(request.digests, Path())
            request = replace(request, files=shipping.pack(files))
        return request

    def outcome(self, reply: Reply) -> Outcome | Lost:
        """Put a reply's files into the result folder, and return its outcome with our paths."""
        for folder in reply.folders:
            make_fresh(self._root / folder)
        if reply.files:
            shipping.unpack(reply.files, self._root)
        outcome = reply.outcome
        if isinstance(outcome, Outcome):
            for index, result in enumerate(outcome.results):
                if isinstance(result, records.Failure):
                    command = _our_command(result.command, reply, self._root / result.folder)
                    outcome.results[index] = replace(result, command=command)
        return outcome

    def close(self) -> None:
        self._clear()
        with contextlib.suppress(OSError):  # The claims of unfinished batches stay.
            (self._root / CLAIMS).rmdir()

    def _clear(self) -> None:
        """Keep the workers of any earlier session from beginning another batch in this folder."""
        shutil.rmtree(self._root / SESSIONS, ignore_errors=True)
        with contextlib.suppress(FileNotFoundError):  # a worker has just removed its own file
            end_survivors(self._root / WORKERS)


def _our_command(command: str, reply: Reply, folder: Path) -> str:
    """Rewrite the line that repeats a failed run, with the paths of the coordinator's machine."""
    if not command.startswith("cd "):
        return repeat_command(folder)
    _, _, after_cd = command.partition(" && ")
    return f"cd {shlex.quote(str(folder))} && {after_cd.replace(reply.mirror, '')}"
