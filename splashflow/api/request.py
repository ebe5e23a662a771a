"""The options that every way of running models has in common."""

import contextlib
import operator
import sys
import time
from collections.abc import Iterator, Mapping
from fractions import Fraction
from pathlib import Path
from typing import Any, TypedDict

from splashflow.api.builder import PathLike, Workflow, as_text
from splashflow.engine.backends import Computing
from splashflow.engine.pool import usable_cores
from splashflow.errors import invalid
from splashflow.experiment.replicator import Replicator, replicating
from splashflow.plan.loading import Project, Revision, load
from splashflow.plan.settings import Overrides
from splashflow.report.progress import showing_progress
from splashflow.store.folder import Folder


class Options(TypedDict, total=False):
    """As for `run`."""

    experiment: PathLike | None
    replications: int | None
    seed: int | None
    set: Mapping[str, Any] | None
    fractions: Mapping[str, float | str | Fraction] | None
    caching: str | None
    confidence: float | None
    out: PathLike | None
    workers: int | None
    backend: str | None
    scheduler: Any
    keep: str | None
    progress: bool
    dry_run: bool


class Request:
    def __init__(self, workflow: PathLike | Workflow, options: Options, **more: Any) -> None:
        """`more` are further Overrides."""
        self.began = time.monotonic()
        if unknown := options.keys() - Options.__annotations__.keys():
            raise TypeError(f"unexpected keyword argument '{min(unknown)}'")
        self.given = Overrides(
            replications=whole(options.get("replications"), "replications", least=1),
            seed=whole(options.get("seed"), "seed"),
            settings={name: as_text(v) for name, v in _mapping(options.get("set"), "set").items()},
            fractions=_mapping(options.get("fractions"), "fractions"),
            confidence=options.get("confidence"),
            caching=options.get("caching"),
            **more,
        )
        workers, scheduler = (
            whole(options.get("workers"), "workers", least=1),
            options.get("scheduler"),
        )
        backend = options.get("backend") or ("local" if scheduler is None else "dask")
        self._computing = Computing(backend, workers, scheduler, options.get("keep") or "all")
        self.workers = workers or usable_cores()
        self.dry_run = options.get("dry_run", False)
        self._source = workflow._spec() if isinstance(workflow, Workflow) else Path(workflow)
        self._options = options

    def load(self, revise: Revision | None = None, given: Overrides | None = None) -> Project:
        experiment = self._options.get("experiment")
        return load(
            self._source, Path(experiment) if experiment else None, given or self.given, revise
        )

    def folder(self, project: Project, study: str | None = None) -> Folder:
        """This is the last step before anything runs, so the project's warnings are shown here."""
        for warning in project.warnings if self._options.get("progress") else ():
            print(f"warning: {warning}", file=sys.stderr)
        return Folder(project.folder(self._options.get("out"), study))

    @contextlib.contextmanager
    def replicating(self, project: Project, folder: Folder) -> Iterator[Replicator]:
        quiet = contextlib.nullcontext(lambda now: None)
        with (
            showing_progress() if self._options.get("progress") else quiet as watch,
            replicating(project, folder, self._computing, watch) as replicator,
        ):
            self.workers = replicator.workers
            yield replicator


def _mapping(given: Any, name: str) -> Mapping[str, Any]:
    if given is not None and not isinstance(given, Mapping):
        raise invalid(f"{name} cannot be {given!r}", "give a dict of names and values")
    return given or {}


def whole(number: Any, name: str, least: int | None = None) -> int | None:
    with contextlib.suppress(TypeError):
        if number is None or least is None or operator.index(number) >= least:
            return None if number is None else operator.index(number)
    bound = "" if least is None else f" from {least}"
    raise invalid(f"{name} cannot be {number!r}", f"give a whole number{bound}")
