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


class Scratch:
    """The empty folder in which functions are called, which is this process's working directory.

    If a call leaves anything there, that becomes its run folder.
    """

    def __init__(self, root: Path) -> None:
        self._root = root
        self._name = tempfile.mkdtemp(dir=root / WORKERS)
        self._path = Path(self._name)
        self._path.chmod(root.stat().st_mode)
        os.chdir(self._name)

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
        if os.listdir(self._name):  # noqa: PTH208 - this is on every call's path
            run_folder = self._root / f"{batch.run_folder(instance)}{suffix}"
            make_fresh(run_folder)
            self._path.replace(run_folder)
            self._path.mkdir()
        os.chdir(self._name)
