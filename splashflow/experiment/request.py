"""A caller's workflow and options, checked and ready to be planned."""

import dataclasses
import operator
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from splashflow.engine.backends import Computing
from splashflow.engine.pool import usable_cores
from splashflow.errors import invalid
from splashflow.options.run import RunOptions, declared
from splashflow.plan.loading import Project, Revision, load
from splashflow.plan.settings import Overrides, as_text
from splashflow.spec.workflow import Workflow


class Request:
    """What a caller has asked for: a workflow, or an EML file that names one, and options of `run`.

    `for_study` says that a study decides how much to run, so that any <stopping> is ignored.
    """

    def __init__(
        self, source: Path | Workflow, options: Mapping[str, Any], *, for_study: bool = False
    ) -> None:
        self.began = time.monotonic()
        """When the clock of a time budget started."""
        self.source = source
        self.options = _checked(options)
        """The options that were given and are not None."""
        settings = {name: as_text(value) for name, value in self.options.get("set", {}).items()}
        self.overrides = Overrides(
            settings=settings, study=for_study, **_fields_of(Overrides, self.options)
        )
        backend = "dask" if "scheduler" in self.options else "local"
        self.computing = Computing(**{"backend": backend, **_fields_of(Computing, self.options)})

    @property
    def workers(self) -> int:
        """How many workers to plan for while no back end has started."""
        return self.computing.workers or usable_cores()

    def load(self, revise: Revision | None = None, **changes: Any) -> Project:
        """Read and plan the experiment. Raises InputError with all of its problems.

        `revise` rewrites the experiment before it is planned, and `changes` replace fields of
        `overrides`.
        """
        eml_file = self.options.get("experiment")
        overrides = dataclasses.replace(self.overrides, **changes)
        return load(self.source, Path(eml_file) if eml_file else None, overrides, revise)

    def computing_for(self, project: Project) -> Computing:
        """Return `computing`, with what the project's EML says where no option was given."""
        stated = project.stated
        return dataclasses.replace(
            self.computing,
            fail_fast=self.computing.fail_fast or stated.fail_fast,
            rerun=self.computing.rerun or (stated.rerun or "").split(),
        )

    def folder(self, project: Project, study: str | None = None) -> Path:
        """Return the folder for the project's results. `study` is added to its name."""
        return project.folder(self.options.get("out"), study)


def require_int(number: Any, name: str, least: int | None = None) -> int:
    """Return the number as an int. Raises InputError unless it is whole and at least `least`."""
    try:
        integer = operator.index(number)
    except TypeError:
        integer = None
    if integer is None or (least is not None and integer < least):
        remedy = "give a whole number" if least is None else f"give a whole number from {least}"
        raise invalid(f"{name} cannot be {number!r}", remedy)
    return integer


def _checked(options: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options that are not None, once their values suit their declarations."""
    given = {name: value for name, value in options.items() if value is not None}
    for name, option in declared(RunOptions).items():
        if name not in given:
            continue
        if option.kind == "integer":
            given[name] = require_int(given[name], name, option.least)
        elif option.kind == "pairs" and not isinstance(given[name], Mapping):
            raise invalid(f"{name} cannot be {given[name]!r}", "give a dict of names and values")
        elif option.choices and given[name] == "":
            del given[name]
    return given


def _fields_of(settings_class: type, options: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options for which a dataclass has a field of the same name."""
    names = {field.name for field in dataclasses.fields(settings_class)}
    return {name: value for name, value in options.items() if name in names}
