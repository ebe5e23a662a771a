"""Run an experiment, or look at one."""

import contextlib
import functools
from collections.abc import Mapping
from fractions import Fraction
from pathlib import Path
from typing import Any

from splashflow.api.builder import PathLike, Workflow
from splashflow.api.request import Options, Request
from splashflow.api.result import Result
from splashflow.api.study import result_of
from splashflow.errors import NOWHERE, Problem, invalid, shown
from splashflow.experiment import annotating, saved
from splashflow.experiment.estimate import estimate, preview
from splashflow.experiment.forecast import forecast
from splashflow.experiment.replicator import saved_plan
from splashflow.experiment.results.differences import check_baseline
from splashflow.experiment.results.findings import Findings, find
from splashflow.plan.loading import Project
from splashflow.plan.settings import Overrides
from splashflow.store.folder import PLAN, STUDY, Folder
from splashflow.store.ledger import Ledger
from splashflow.store.manifest import Manifest, describe, read_manifest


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
    baseline: int | None = None,
    confidence: float | None = None,
    out: PathLike | None = None,
    workers: int | None = None,
    backend: str | None = None,
    scheduler: Any = None,
    keep: str | None = None,
    dry_run: bool = False,
    progress: bool = False,
) -> Result:
    """Run a workflow, an EML file or a built `Workflow`, as `splashflow run` does.

    Raises InputError for bad input, before anything runs. Raises RunError when the experiment
    cannot go on, or when no replication succeeds. Other failures are counted in `Result.failed`.
    Prints nothing unless `progress` is true.
    """
    options = Options(
        experiment=experiment,
        replications=replications,
        seed=seed,
        set=set,
        fractions=fractions,
        caching=caching,
        confidence=confidence,
        out=out,
        workers=workers,
        backend=backend,
        scheduler=scheduler,
        keep=keep,
        progress=progress,
    )
    goal = {"precision": precision, "abs_precision": abs_precision, "budget": budget}
    request = Request(workflow, options, response=response, **goal)
    repeat = None if plan is None else read_manifest(Path(plan))
    project = _to_repeat(request, repeat) if repeat else request.load()
    if study := project.stated.study:
        message = f"run only estimates the responses, and leaves out the {study.type} study"
        project.warnings.append(Problem(study.at, message, "splashflow study does that"))
    check_baseline(baseline, [condition.no for condition in project.plan.experiment.conditions])
    folder = request.folder(project)
    if dry_run:
        return foresee(project, folder, request.workers, repeat)
    with request.replicating(project, folder) as replicator:
        findings = estimate(replicator, request.workers, request.began, repeat)
    if update_sadl:
        replicator.activity.remarks += annotating.update_sadl(project, folder.root)
    result = result_of(replicator, findings)
    if findings.missing == findings.replications:
        raise result._error("no replication succeeded")
    return result if baseline is None else result.against(baseline)


def _to_repeat(request: Request, repeat: Manifest) -> Project:
    given = request.given
    # The plan settles how much is run, so the command that made it can be given again.
    kept = Overrides(seed=given.seed, settings=given.settings, confidence=given.confidence)
    project = request.load(functools.partial(saved.as_eml, repeat), kept)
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


def foresee(
    project: Project, folder: Folder, workers: int, repeat: Manifest | None = None
) -> Result:
    with contextlib.closing(Ledger(folder.ledger, write=False)) as ledger:
        if repeat:
            blocks, planning = saved.expand(repeat, project.plan), repeat.planning
        else:
            blocks, planning = preview(project, ledger, folder.root, saved_plan(folder), workers)
        findings = find(describe(project, blocks, planning), ledger)
        forecasts = forecast(project.plan, blocks, ledger)
    return Result(findings, folder, "planned", forecasts=forecasts, warnings=project.warnings)


def experiment_folder(directory: PathLike) -> Folder:
    folder = Folder(Path(directory).resolve())
    if not (folder.root / PLAN).exists():
        inside = sorted(shown(plan.parent) for plan in folder.root.glob(f"*/{PLAN}"))
        remedy = f"name one of: {', '.join(inside)}" if inside else "name results/<experiment>"
        raise invalid(f"{shown(folder.root)} is not an experiment's folder", remedy)
    return folder


def status(directory: PathLike) -> Result:
    """The results so far of the experiment in a folder, which may be running or interrupted."""
    folder = experiment_folder(directory)
    if (folder.root / "results.csv").exists() and not folder.ledger.exists():
        message = f"{shown(folder.root)} has no ledger, which is in its hidden folder .splashflow"
        raise invalid(
            message, "copy an experiment's folder whole, or read its summary.csv or report.html"
        )
    running = folder.in_use()
    with contextlib.closing(Ledger(folder.ledger, write=False)) as ledger:
        findings = find(read_manifest(folder.root / PLAN), ledger)
    return Result(findings, folder, "running" if running else _resting_state(findings, folder))


def _resting_state(findings: Findings, folder: Folder) -> str:
    if not any((folder.root / name).exists() for name in ("results.csv", STUDY)):
        return "interrupted"
    return "failed" if findings.missing else "finished"
