"""Splashflow: a workflow engine for composite stochastic simulation.

The names in `__all__` are the whole public API. Every submodule is private, and may change.
"""

import importlib
from typing import TYPE_CHECKING

from splashflow import errors
from splashflow._version import __version__
from splashflow.errors import InputError, RunError, SplashflowError

if TYPE_CHECKING:
    from splashflow.api.builder import Field, Workflow
    from splashflow.api.cleaning import clean
    from splashflow.api.converting import Mapper
    from splashflow.api.designing import design
    from splashflow.api.reporting import write_report
    from splashflow.api.repository import Repository
    from splashflow.api.result import Result
    from splashflow.api.running import run, status
    from splashflow.api.studies import (
        build_database,
        calibrate,
        optimize,
        query_database,
        select,
        sensitivity,
        steady,
    )
    from splashflow.api.study import Study
    from splashflow.stats.caching import ReusePlan, plan_reuse
    from splashflow.stats.components import variance_components
    from splashflow.stats.controls import ControlledEstimate, database_controls
    from splashflow.stats.interval import Estimate, cluster_interval
    from splashflow.stats.paths import PathAccumulator, PathEstimate, integrated_paths
    from splashflow.stats.startup import ParallelEstimate, parallel_replications
    from splashflow.stats.uniforms import uniforms

__all__ = [
    "ControlledEstimate",
    "Estimate",
    "Field",
    "InputError",
    "Mapper",
    "ParallelEstimate",
    "PathAccumulator",
    "PathEstimate",
    "Repository",
    "Result",
    "ReusePlan",
    "RunError",
    "SplashflowError",
    "Study",
    "Workflow",
    "__version__",
    "build_database",
    "calibrate",
    "clean",
    "cluster_interval",
    "database_controls",
    "design",
    "integrated_paths",
    "optimize",
    "parallel_replications",
    "plan_reuse",
    "query_database",
    "run",
    "select",
    "sensitivity",
    "status",
    "steady",
    "uniforms",
    "variance_components",
    "write_report",
]

# Each name is imported when it is first used, so that importing splashflow is quick.
_MODULES = {
    "Field": "api.builder",
    "Workflow": "api.builder",
    "clean": "api.cleaning",
    "Mapper": "api.converting",
    "design": "api.designing",
    "select": "api.studies",
    "sensitivity": "api.studies",
    "optimize": "api.studies",
    "Study": "api.study",
    "Result": "api.result",
    "write_report": "api.reporting",
    "Repository": "api.repository",
    "run": "api.running",
    "status": "api.running",
    "ReusePlan": "stats.caching",
    "plan_reuse": "stats.caching",
    "variance_components": "stats.components",
    "Estimate": "stats.interval",
    "cluster_interval": "stats.interval",
    "calibrate": "api.studies",
    "steady": "api.studies",
    "build_database": "api.studies",
    "query_database": "api.studies",
    "PathAccumulator": "stats.paths",
    "PathEstimate": "stats.paths",
    "integrated_paths": "stats.paths",
    "ParallelEstimate": "stats.startup",
    "parallel_replications": "stats.startup",
    "ControlledEstimate": "stats.controls",
    "database_controls": "stats.controls",
    "uniforms": "stats.uniforms",
}


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module 'splashflow' has no attribute '{name}'")
    if _MODULES[name].startswith("api."):
        errors.check_system()
    return getattr(importlib.import_module(f"splashflow.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
