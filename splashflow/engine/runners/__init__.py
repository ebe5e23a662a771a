"""Runners: the code that carries out each kind of action in a worker, one module for each kind.

An action class names its module in `Action.runner`. The module has a function `start(workspace)`,
which returns a `Runner`. A worker starts each runner once, when it first needs it.
"""

import functools
import importlib
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Generic, TypeVar

from splashflow.engine import user_code
from splashflow.engine.batch import Batch, RunFailed
from splashflow.engine.processes import LocalLauncher
from splashflow.engine.scratch import Scratch
from splashflow.engine.staging import Input, InputReader
from splashflow.mapping.reduction import Reducer
from splashflow.plan.actions import Action
from splashflow.store.records import Output

ActionT = TypeVar("ActionT", bound=Action)

Execute = Callable[[int, Mapping[str, Input]], dict[str, Output] | float]
"""Runs one instance on its inputs, and returns its outputs by port, or a response's value.

It raises `RunFailed` or `InputError` if that execution fails, and `OSError` if the machine does.
"""


@dataclass
class Workspace:
    """What the runners of one worker share."""

    root: Path
    """The result folder."""
    launcher: LocalLauncher
    take_printed: Callable[[], str] = lambda: ""
    """Returns, and forgets, what this process has printed since it was last asked."""

    @functools.cached_property
    def scratch(self) -> Scratch:
        """The folder in which Python functions run. Creating it changes the working directory."""
        return Scratch(self.root)


@dataclass(frozen=True)
class Assignment(Generic[ActionT]):
    """A batch, with all that a runner needs to carry it out."""

    action: ActionT
    batch: Batch
    inputs: InputReader
    reducers: Mapping[str, Reducer] = field(default_factory=dict)
    """The reducer of each response that is computed with the batch, by its stream's key."""
    notes: Counter[str] = field(default_factory=Counter)
    """Where a runner counts what the user should know of, such as values that were filled in."""


class Runner(ABC, Generic[ActionT]):
    """Carries out one kind of action. Retries, timing, records and responses are done for it."""

    def __init__(self, workspace: Workspace) -> None:
        self.workspace = workspace

    @abstractmethod
    def prepare(self, assignment: Assignment[ActionT]) -> Execute:
        """Return the function that runs each instance of a batch.

        Slow set-up such as an import belongs here, where it is not counted in an execution's cost.
        Raising `RunFailed` fails every instance.
        """

    def failure(self, assignment: Assignment[ActionT], instance: int, reason: str) -> RunFailed:
        """Return the failure of an execution that ended well, but whose outputs are of no use."""
        return RunFailed(reason)


def start(name: str, workspace: Workspace) -> Runner[Any]:
    """Import the module of this package that has this name, and start its runner."""
    with user_code.out_of_sight():
        module = importlib.import_module(f"{__name__}.{name}")
    runner: Runner[Any] = module.start(workspace)
    return runner
