"""The folder in which Python functions are called."""

import os
import tempfile
from pathlib import Path
from typing import Any

from splashflow.engine import staging
from splashflow.engine.batch import Batch
from splashflow.engine.staging import Input
from splashflow.errors import invalid
from splashflow.plan.actions import FileValue
from splashflow.spec.sadl import Port
from splashflow.store.folder import WORKERS, make_fresh
from splashflow.tables.table import rows

_LONG_AGO = (10**18, 10**18)
"""The times of access and change of the empty folder, in nanoseconds: a day in 2001."""


class Scratch:
    """The empty folder in which functions are called, which is this process's working directory.

    If a call leaves anything there, that becomes its run folder.
    """

    def __init__(self, root: Path) -> None:
        self._root = root
        self._name = tempfile.mkdtemp(dir=root / WORKERS)
        self._path = Path(self._name)
        self._path.chmod(root.stat().st_mode)
        self._shows_changes = self._stamps_show_changes()
        self._enter()

    def _stamps_show_changes(self) -> bool:
        """Return whether a new file changes the folder's time stamp, as on a few systems it does not."""
        try:
            os.utime(self._name, ns=_LONG_AGO)
            was_set = self._path.stat().st_mtime_ns == _LONG_AGO[1]
            (self._path / "probe").touch()
            has_changed = self._path.stat().st_mtime_ns != _LONG_AGO[1]
            (self._path / "probe").unlink()
        except PermissionError:
            return False
        return was_set and has_changed

    def _enter(self) -> None:
        """Make the empty folder the working directory, and note its state.

        It is dated long ago, so that any change shows, however coarse the clock.
        """
        os.chdir(self._name)
        self._untouched = None
        if self._shows_changes:
            os.utime(self._name, ns=_LONG_AGO)
            self._untouched = _state_of_working_directory()

    def copy_of(self, value: FileValue) -> Path:
        """Copy the file that a parameter names into the folder, and return the copy's path."""
        path = self._path / str(value)
        staging.copy(value.path, path)
        return path

    def argument_for(self, port: Port, given: Input) -> Any:
        """Return an input as a function takes it: the path of a copy, a table, or one number."""
        if given.edge.form == "bytes":
            path = self._path / port.name / Path(given.output.file or "").name
            staging.stage_file(given.output, path, self._root)
            return path
        table = staging.table_for(port, given)
        if not port.scalar:
            return table
        if rows(table) != 1 or (len(table) > 1 and port.name not in table):
            raise invalid(
                f'"{port.name}" takes one number, and got {rows(table)} rows of {", ".join(table)}',
                "remove its annotation to get the whole table",
            )
        column = table.get(port.name, next(iter(table.values())))
        return column.item()

    def clear(self, batch: Batch, instance: int, suffix: str = "") -> None:
        """Move whatever a call has left into its run folder, and return to the scratch folder."""
        if self._untouched and self._untouched == _state_of_working_directory():
            return  # Listing the folder would take longer than many a function.
        if any(self._path.iterdir()):
            run_folder = self._root / f"{batch.run_folder(instance)}{suffix}"
            make_fresh(run_folder)
            self._path.replace(run_folder)
            self._path.mkdir()
        self._enter()


def _state_of_working_directory() -> tuple[int, int, int] | None:
    try:
        status = os.stat(".")  # noqa: PTH116
    except OSError:
        return None
    return status.st_ino, status.st_mtime_ns, status.st_ctime_ns
