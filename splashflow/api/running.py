"""Run an experiment, or look at one."""

import contextlib
import functools
import operator
import os
import sys
import time
from collections.abc import Mapping
from fractions import Fraction
from pathlib import Path
from typing import Any

from splashflow.api import annotating
from splashflow.api.builder import Workflow, as_text
from splashflow.api.result import Result
from splashflow.engine.pool import usable_cores
from splashflow.errors import NOWHERE, Problem, RunError, invalid, shown
from splashflow.plan.loading import Project, load
from splashflow.plan.settings import Overrides
from splashflow.report.progress import showing_progress
from splashflow.spec import workflow as spec
from splashflow.store.folder import PLAN, Folder
from splashflow.store.ledger import Ledger
from splashflow.store.manifest import Manifest, describe, read_manifest
from splashflow.studies import saved
from splashflow.studies.estimate import estimate, preview
from splashflow.studies.findings import Findings, find
from splashflow.studies.forecast import forecast
from splashflow.studies.replicator import replicating, saved_plan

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
    response: str | None = None,
    precision: float | str | None = None,
    abs_precision: float | None = None,
    budget: float | str | None = None,
    plan: PathLike | None = None,
    update_sadl: bool = False,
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
    began = time.monotonic()
    given = Overrides(
        replications=_whole(replications, "replications", least=1),
        seed=_whole(seed, "seed"),
        settings={name: as_text(value) for name, value in _mapping(set, "set").items()},
        fractions=_mapping(fractions, "fractions"),
        confidence=confidence,
        caching=caching,
        response=response,
        precision=precision,
        abs_precision=abs_precision,
        budget=budget,
    )
    cores = _whole(workers, "workers", least=1) or usable_cores()
    source = workflow._spec() if isinstance(workflow, Workflow) else Path(workflow)
    repeat = None if plan is None else read_manifest(Path(plan))
    project = _load(source, None if experiment is None else Path(experiment), given, repeat)
    folder = Folder(project.folder(out))
    for warning in project.warnings if progress else ():
        print(f"warning: {warning}", file=sys.stderr)
    if dry_run:
        return _dry_run(project, folder, cores, repeat)
    display = showing_progress() if progress else contextlib.nullcontext(lambda now: None)
    with display as watch, replicating(project, folder, cores, watch) as replicator:
        findings = estimate(replicator, cores, began, repeat)
    if update_sadl:
        replicator.activity.remarks += annotating.update_sadl(project, folder.root)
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


def _load(
    source: Path | spec.Workflow, experiment: Path | None, given: Overrides, repeat: Manifest | None
) -> Project:
    if repeat is None:
        return load(source, experiment, given)
    # The plan settles how much is run, so the command that made it can be given again.
    kept = Overrides(seed=given.seed, settings=given.settings, confidence=given.confidence)
    project = load(source, experiment, kept, functools.partial(saved.as_eml, repeat))
    changed = saved.changes(repeat, project.plan)
    if given.replications not in (
        None,
        *repeat.replications().values(),
        repeat.planning and repeat.planning.goal.cap,
    ):
        changed.append("the number of replications")
    # Another Python may well give the same numbers, and is all that a colleague may have.
    if not all(part.endswith(": Python") for part in changed):
        raise invalid(
            f"the plan cannot be repeated, because of changes to {'; '.join(changed[:10])}",
            "go back to the files and options that it was made with, or run without --plan",
        )
    if changed:
        made = f"the plan was made with Python {repeat.versions['python']}, so results may differ"
        project.warnings.append(Problem(NOWHERE, made))
    return project


def _dry_run(project: Project, folder: Folder, workers: int, repeat: Manifest | None) -> Result:
    with contextlib.closing(Ledger(folder.ledger, write=False)) as ledger:
        if repeat:
            blocks, planning = saved.expand(repeat, project.plan), repeat.planning
        else:
            blocks, planning = preview(project, ledger, folder.root, saved_plan(folder), workers)
        findings = find(describe(project, blocks, planning), ledger)
        forecasts = forecast(project.plan, blocks, ledger)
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
