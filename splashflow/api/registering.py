"""Register an actor, a workflow or an experiment's outputs."""

from pathlib import Path

from splashflow.api import reporting
from splashflow.api.running import status
from splashflow.errors import invalid, shown
from splashflow.repository.entries import Entry, Shelves
from splashflow.sharing.registering import Described, Outputs, Registration, add_entry


def register(shelves: Shelves, path: Path, asked: Registration) -> tuple[Entry, bool]:
    """The entry, and whether it is new. It appears whole or not at all."""
    try:
        return add_entry(shelves, path, _source(path), asked)
    except OSError as error:
        message = f"cannot add to {shown(shelves.root)}: {error.strerror}: {error.filename}"
        raise invalid(message, "check the folder's permissions and free space") from None


def _source(path: Path) -> Described | Outputs:
    if not path.is_dir():
        return Described(path)
    result = status(path)
    return Outputs(path, result._findings, result._state, reporting.pages)
