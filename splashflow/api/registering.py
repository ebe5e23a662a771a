"""Register an actor, a workflow or an experiment's outputs."""

from pathlib import Path

from splashflow.api import reporting
from splashflow.api.running import status
from splashflow.errors import invalid, shown
from splashflow.repository.entries import Entry, RepositoryFolder
from splashflow.sharing.registering import Registration, add_entry
from splashflow.sharing.sources import ExperimentOutputs, Source, WorkflowFiles


def register(repository: RepositoryFolder, path: Path, options: Registration) -> tuple[Entry, bool]:
    """Copy a SADL file, a workflow or an experiment's folder into a repository.

    Returns the entry, and whether it is new. It appears whole or not at all.
    """
    try:
        return add_entry(repository, path, _source(path), options)
    except OSError as error:
        message = f"cannot add to {shown(repository.root)}: {error.strerror}: {error.filename}"
        raise invalid(message, "check the folder's permissions and free space") from None


def _source(path: Path) -> Source:
    if not path.is_dir():
        return WorkflowFiles(path)
    result = status(path)
    return ExperimentOutputs(path, result._findings, result._state, reporting.pages)
