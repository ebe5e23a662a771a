"""Splashflow: a workflow engine for composite stochastic simulation.

The names in `__all__` are the whole public API. Every submodule is private, and may change.
"""

import importlib
from typing import TYPE_CHECKING

from splashflow._version import __version__
from splashflow.errors import InputError, RunError, SplashflowError

if TYPE_CHECKING:
    from splashflow.api.builder import Field, Workflow
    from splashflow.api.result import Result
    from splashflow.api.running import run, status

__all__ = [
    "Field",
    "InputError",
    "Result",
    "RunError",
    "SplashflowError",
    "Workflow",
    "__version__",
    "run",
    "status",
]

_HOMES = {
    "Field": "api.builder",
    "Workflow": "api.builder",
    "Result": "api.result",
    "run": "api.running",
    "status": "api.running",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'splashflow' has no attribute '{name}'")
    return getattr(importlib.import_module(f"splashflow.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
