"""The choice of a back end, and the other settings that say how executions are carried out."""

import importlib
import importlib.util
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from splashflow.engine.batch import Backend
from splashflow.errors import invalid
from splashflow.options.run import KEEP
from splashflow.plan.actions import Action

_MODULES = {"local": "pool", "dask": "dask_pool"}
"""The module of each back end. It has a function `start`, and is imported only when it is used."""


@dataclass(frozen=True)
class Computing:
    """Where executions run, and what is kept of them.

    A field with the name of an option in `options/run.py` is filled from that option.
    """

    backend: str = "local"
    workers: int | None = None
    """None means all that the back end has."""
    scheduler: Any = None
    """A Dask scheduler's address, or a Client."""
    keep: str = "all"
    fail_fast: bool = False
    rerun: str | Sequence[str] = ()
    """The actors that are to run afresh."""

    def __post_init__(self) -> None:
        if self.backend not in _MODULES:
            raise invalid(f'there is no back end "{self.backend}"', f"use {' or '.join(_MODULES)}")
        if self.keep not in KEEP:
            raise invalid(f'keep cannot be "{self.keep}"', f"use one of: {', '.join(KEEP)}")
        if self.scheduler is not None and self.backend != "dask":
            raise invalid("a scheduler is for Dask", "leave out the scheduler, or the back end")
        if self.backend == "dask" and importlib.util.find_spec("distributed") is None:
            raise invalid("this back end needs Dask", "run: pip install distributed")

    @property
    def actors_to_rerun(self) -> list[str]:
        return [self.rerun] if isinstance(self.rerun, str) else list(self.rerun)

    def start(self, root: Path, actions: Mapping[str, Action]) -> Backend:
        """Start the back end, to run these actions for the experiment in the folder `root`."""
        module = importlib.import_module(f"splashflow.engine.{_MODULES[self.backend]}")
        backend: Backend = module.start(root, actions, self)
        return backend
