"""Record a failed execution, and save what is needed to repeat it."""

import os
import pickle
import shlex
import sys
from dataclasses import replace
from pathlib import Path

from splashflow.engine.batch import Batch, Lost, RunFailed
from splashflow.plan.actions import Action
from splashflow.store.folder import make_fresh
from splashflow.store.records import Failure

SAVED_CALL = "call.pickle"
"""The file in a failed run's folder that `splashflow.engine.repeat` reads."""
WHEREABOUTS = "running.txt"
"""The file in which a loop that has killed a worker before says which actor and period it is at."""


def record_failure(
    root: Path, batch: Batch, instance: int, action: Action, failed: RunFailed
) -> Failure:
    """Return the ledger's entry for a failed execution, with a command that repeats it.

    An execution that has no command line of its own is saved in its run folder for that.
    """
    run_folder = failed.folder or batch.run_folder(instance)
    command = failed.command
    if command is None:
        _save_call(root, root / run_folder, _single(batch, instance), action)
        command = repeat_command(root / run_folder)
    reason, output = _valid_unicode(failed.reason), _valid_unicode(failed.output)
    return Failure(batch.stream.node, instance, reason, output, run_folder, command)


def record_loss(root: Path, batch: Batch, action: Action, lost: Lost) -> Failure:
    """Return the ledger's entry for a batch of one execution, which has killed its worker."""
    reason, instance = lost.reason, batch.instances.start
    whereabouts = root / batch.run_folder(instance) / WHEREABOUTS
    if batch.stream.periods and whereabouts.exists():
        reason = f"{whereabouts.read_text()}: {reason}"
    return record_failure(root, batch, instance, action, RunFailed(reason, lost.output))


def repeat_command(folder: Path) -> str:
    """Return the shell line that repeats the execution that is saved in a run folder."""
    return shlex.join([sys.executable, "-m", "splashflow.engine.repeat", str(folder)])


def _single(batch: Batch, instance: int) -> Batch:
    """Return a batch of just one instance, with only the input records that it needs."""
    supplies = {}
    for port, supply in batch.supplies.items():
        upstream = batch.stream.feeds[port].reuse(instance)
        record = supply.records[upstream - supply.first]
        supplies[port] = replace(supply, first=upstream, records=[record])
    instances = range(instance, instance + 1)
    return replace(batch, instances=instances, supplies=supplies, responses={}, was_lost=False)


def _save_call(root: Path, folder: Path, batch: Batch, action: Action) -> None:
    # Files that this attempt has left are kept. A folder with a saved call is an earlier attempt's.
    if not folder.exists() or (folder / SAVED_CALL).exists():
        make_fresh(folder)
    call = (os.path.relpath(root, folder), sys.path, batch, action)
    (folder / SAVED_CALL).write_bytes(pickle.dumps(call))


def _valid_unicode(text: str) -> str:
    """Replace the lone surrogates that stand for undecodable bytes, which SQLite refuses."""
    return text.encode(errors="replace").decode()
