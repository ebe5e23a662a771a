"""Where executions run, and what is kept of them."""

import importlib
import importlib.util
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from splashflow.engine.batch import KEEP, Backend
from splashflow.errors import invalid
from splashflow.plan.actions import Action

_MODULES = {"local": "pool", "dask": "dask_pool"}


@dataclass(frozen=True)
class Computing:
    backend: str = "local"
    workers: int | None = None
    """With none, all that there are."""
    scheduler: Any = None
    """A Dask scheduler's address, or a Client."""
    keep: str = "all"

    def __post_init__(self) -> None:
        if self.backend not in _MODULES:
            raise invalid(f'there is no back end "{self.backend}"', f"use {' or '.join(_MODULES)}")
        if self.keep not in KEEP:
            raise invalid(f'keep cannot be "{self.keep}"', f"use one of: {', '.join(KEEP)}")
        if self.scheduler is not None and self.backend != "dask":
            raise invalid("a scheduler is for Dask", "leave out the scheduler, or the back end")
        if self.backend == "dask" and importlib.util.find_spec("distributed") is None:
            raise invalid("this back end needs Dask", "run: pip install distributed")

    def start(self, root: Path, actions: Mapping[str, Action]) -> Backend:
        module = importlib.import_module(f"splashflow.engine.{_MODULES[self.backend]}")
        backend: Backend = module.start(root, actions, self)
        return backend
