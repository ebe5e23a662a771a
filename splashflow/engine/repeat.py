"""Repeat one failed execution by hand: python -m splashflow.engine.repeat FOLDER.

It runs in this process, so a debugger or a full traceback shows what happened. Stored failures name
this module, so it keeps its name.
"""

import os
import pickle
import sys
from pathlib import Path
from typing import Any

from splashflow.engine.batch import RunFailed
from splashflow.engine.execution import Executor
from splashflow.engine.failures import SAVED_CALL
from splashflow.engine.processes import LocalLauncher
from splashflow.engine.runners import Workspace
from splashflow.errors import InputError
from splashflow.plan.actions import HASH_SEED
from splashflow.store.folder import WORKERS

_MOVED = {
    "splashflow.mapping.inlets:Inlet": "splashflow.mapping.input_steps:InputStep",
    "splashflow.mapping.inlets": "splashflow.mapping.input_steps",
    "splashflow.mapping.mending": "splashflow.mapping.gaps",
    "splashflow.mapping.units": "splashflow.tables.units",
    "splashflow.tables.conditions": "splashflow.tables.predicates",
    "splashflow.tables.stencil": "splashflow.tables.templates",
}
"""The present names of the modules, and of the classes as module:name, that older failures hold."""


class _Unpickler(pickle.Unpickler):
    """Loads a saved call whose classes may since have been moved or renamed."""

    def find_class(self, module: str, name: str) -> Any:
        if renamed := _MOVED.get(f"{module}:{name}"):
            module, name = renamed.split(":")
        return super().find_class(_MOVED.get(module, module), name)


def main(folder: Path) -> None:
    """Run the execution that is saved in a run folder, and print its outputs or its error."""
    with (folder / SAVED_CALL).open("rb") as file:
        relative_root, search_path, batch, action = _Unpickler(file).load()
    sys.path[:] = search_path
    root = (folder / relative_root).resolve()
    (root / WORKERS).mkdir(parents=True, exist_ok=True)  # A run on Dask makes none here.
    executor = Executor(Workspace(root, LocalLauncher()))
    executor.actions[batch.stream.node] = action
    assignment = executor.assignment(batch)
    [instance] = batch.instances
    try:
        execute = executor.runner(action).prepare(assignment)
        print(execute(instance, assignment.inputs(instance)))
    except (RunFailed, InputError) as error:
        if error.__cause__:
            raise error.__cause__ from None
        sys.exit(str(error))


if __name__ == "__main__":
    if not HASH_SEED.items() <= os.environ.items():  # it takes effect only as Python starts
        os.execve(sys.executable, sys.orig_argv, os.environ | HASH_SEED)
    main(Path(sys.argv[1]).resolve())
