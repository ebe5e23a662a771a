"""Splashflow: a workflow engine for composite stochastic simulation.

The names in `__all__` are the whole public API. Every submodule is private, and may change.
"""

import importlib
from typing import TYPE_CHECKING

from splashflow._version import __version__
from splashflow.errors import InputError, RunError, SplashflowError

if TYPE_CHECKING:
    from splashflow.api.builder import Field, Workflow
    from splashflow.api.converting import Mapper
    from splashflow.api.designing import design
    from splashflow.api.result import Result
    from splashflow.api.running import run, status
    from splashflow.api.screening import sensitivity
    from splashflow.api.selecting import select
    from splashflow.api.study import Study
    from splashflow.stats.caching import ReusePlan, plan_reuse
    from splashflow.stats.components import variance_components
    from splashflow.stats.interval import Estimate, cluster_interval

__all__ = [
    "Estimate",
    "Field",
    "InputError",
    "Mapper",
    "Result",
    "ReusePlan",
    "RunError",
    "SplashflowError",
    "Study",
    "Workflow",
    "__version__",
    "cluster_interval",
    "design",
    "plan_reuse",
    "run",
    "select",
    "sensitivity",
    "status",
    "variance_components",
]

_HOMES = {
    "Field": "api.builder",
    "Workflow": "api.builder",
    "Mapper": "api.converting",
    "design": "api.designing",
    "select": "api.selecting",
    "sensitivity": "api.screening",
    "Study": "api.study",
    "Result": "api.result",
    "run": "api.running",
    "status": "api.running",
    "ReusePlan": "stats.caching",
    "plan_reuse": "stats.caching",
    "variance_components": "stats.components",
    "Estimate": "stats.interval",
    "cluster_interval": "stats.interval",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'splashflow' has no attribute '{name}'")
    return getattr(importlib.import_module(f"splashflow.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
