"""Run an experiment, or look at one."""

import contextlib
import operator
import os
import sys
from collections.abc import Mapping
from fractions import Fraction
from pathlib import Path
from typing import Any

from splashflow.api.builder import Workflow, as_text
from splashflow.api.result import Result
from splashflow.engine.pool import usable_cores
from splashflow.errors import RunError, invalid, shown
from splashflow.plan.experiment import Overrides
from splashflow.plan.loading import Project, load
from splashflow.report.progress import showing_progress
from splashflow.store.folder import PLAN, Folder
from splashflow.store.ledger import Ledger
from splashflow.store.manifest import describe, read_manifest
from splashflow.studies.findings import Findings, find
from splashflow.studies.forecast import forecast
from splashflow.studies.replicator import replicating

PathLike = str | os.PathLike[str]


def run(
    workflow: PathLike | Workflow,
    *,
    experiment: PathLike | None = None,
    replications: int | None = None,
    seed: int | None = None,
    set: Mapping[str, Any] | None = None,
    fractions: Mapping[str, float | str | Fraction] | None = None,
    caching: str | None = None,
    confidence: float | None = None,
    out: PathLike | None = None,
    workers: int | None = None,
    dry_run: bool = False,
    progress: bool = False,
) -> Result:
    """Run a workflow, an EML file or a built `Workflow`, as `splashflow run` does.

    Raises InputError for bad input, before anything runs. Raises RunError when the experiment
    cannot go on, or when no replication succeeds. Other failures are counted in `Result.failed`.
    Prints nothing unless `progress` is true.
    """
    given = Overrides(
        replications=_whole(replications, "replications", least=1),
        seed=_whole(seed, "seed"),
        settings={name: as_text(value) for name, value in _mapping(set, "set").items()},
        fractions=_mapping(fractions, "fractions"),
        confidence=confidence,
        caching=caching,
    )
    cores = _whole(workers, "workers", least=1) or usable_cores()
    source = workflow._spec() if isinstance(workflow, Workflow) else Path(workflow)
    project = load(source, None if experiment is None else Path(experiment), given)
    folder = Folder(Path(out or project.out or "results").resolve() / project.name)
    for warning in project.warnings if progress else ():
        print(f"warning: {warning}", file=sys.stderr)
    if dry_run:
        return _dry_run(project, folder)
    display = showing_progress() if progress else contextlib.nullcontext(lambda now: None)
    with display as watch, replicating(project, folder, cores, watch) as replicator:
        replicator.add(project.blocks)
        findings = replicator.conclude()
    state = "failed" if findings.missing else "finished"
    result = Result(
        findings, folder, state, activity=replicator.activity, warnings=project.warnings
    )
    if findings.missing == findings.replications:
        raise RunError("\n".join(["no replication succeeded", *result._messages()]), result)
    return result


def _mapping(given: Any, name: str) -> Mapping[str, Any]:
    if given is not None and not isinstance(given, Mapping):
        raise invalid(f"{name} cannot be {given!r}", "give a dict of names and values")
    return given or {}


def _whole(number: Any, name: str, least: int | None = None) -> int | None:
    with contextlib.suppress(TypeError):
        if number is None or least is None or operator.index(number) >= least:
            return None if number is None else operator.index(number)
    bound = "" if least is None else f" from {least}"
    raise invalid(f"{name} cannot be {number!r}", f"give a whole number{bound}")


def _dry_run(project: Project, folder: Folder) -> Result:
    with contextlib.closing(Ledger(folder.ledger, write=False)) as ledger:
        findings = find(describe(project, project.blocks), ledger)
        forecasts = forecast(project.plan, project.blocks, ledger)
    return Result(findings, folder, "planned", forecasts=forecasts, warnings=project.warnings)


def status(directory: PathLike) -> Result:
    """The results so far of the experiment in a folder, which may be running or interrupted."""
    folder = Folder(Path(directory).resolve())
    if not (folder.root / PLAN).exists():
        inside = sorted(shown(plan.parent) for plan in folder.root.glob(f"*/{PLAN}"))
        remedy = f"name one of: {', '.join(inside)}" if inside else "name results/<experiment>"
        raise invalid(f"{shown(folder.root)} is not an experiment's folder", remedy)
    running = folder.in_use()
    with contextlib.closing(Ledger(folder.ledger, write=False)) as ledger:
        findings = find(read_manifest(folder.root / PLAN), ledger)
    return Result(findings, folder, "running" if running else _resting_state(findings, folder))


def _resting_state(findings: Findings, folder: Folder) -> str:
    if not (folder.root / "results.csv").exists():
        return "interrupted"
    return "failed" if findings.missing else "finished"
