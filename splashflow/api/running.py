"""Run an experiment, or look at one."""

import contextlib
from pathlib import Path
from typing import Unpack

from splashflow.api import driver
from splashflow.api.builder import Workflow
from splashflow.api.result import Result
from splashflow.errors import Problem, invalid, shown
from splashflow.experiment.estimate import estimate
from splashflow.experiment.results.differences import check_baseline
from splashflow.experiment.results.findings import Findings, load_findings
from splashflow.options.run import PathLike, RunOptions
from splashflow.plan.settings import check_interval
from splashflow.store.folder import PLAN, STUDY, Folder
from splashflow.store.ledger import Ledger
from splashflow.store.manifest import read_manifest


@driver.takes_options(RunOptions)
def run(workflow: PathLike | Workflow, **options: Unpack[RunOptions]) -> Result:
    """Run a workflow, an EML file or a built `Workflow`, as `splashflow run` does.

    Each keyword is the command's option of that name. Prints nothing unless `progress` is true.

    Raises InputError for bad input, before anything runs. Raises RunError when the experiment
    cannot go on, or when no replication succeeds. Other failures are counted in `Result.failed`.
    """
    request = driver.make_request(workflow, options)
    plan_file, baseline = options.get("plan"), options.get("baseline")
    repeat = None if plan_file is None else read_manifest(Path(plan_file))
    if repeat:
        from splashflow.experiment import saved

        project = saved.load_to_repeat(request, repeat)
    else:
        project = request.load()
    if study := project.stated.study:
        message = f"run only estimates the responses, and leaves out the {study.type} study"
        project.warnings.append(Problem(study.at, message, "splashflow study does that"))
    check_baseline(baseline, [condition.no for condition in project.plan.experiment.conditions])
    root = request.folder(project)
    if options.get("dry_run"):
        return driver.dry_run(request, project, root, repeat)
    with driver.replicating(request, project, root) as replicator:
        findings = estimate(replicator, request.began, repeat)
    if options.get("update_sadl"):
        from splashflow.experiment import annotating

        replicator.activity.remarks += annotating.update_sadl(project, root)
    result = driver.result_of(replicator)
    if findings.missing == findings.replications:
        raise result._error("no replication succeeded")
    return result if baseline is None else result.against(baseline)


def status(directory: PathLike, interval: str | None = None) -> Result:
    """Return the results so far of the experiment in a folder. It may be running or interrupted.

    `interval` is "skew" or "t". By default it is the one that the run was given, or else "skew".
    """
    check_interval(interval)
    folder = experiment_folder(directory)
    if (folder.root / "results.csv").exists() and not folder.ledger.exists():
        raise invalid(
            f"{shown(folder.root)} has no ledger, which is in its hidden folder .splashflow",
            "copy an experiment's folder whole, or read its summary.csv or report.html",
        )
    running = folder.in_use()
    manifest = read_manifest(folder.root / PLAN)
    manifest = manifest.model_copy(update={"interval": interval or manifest.interval or "skew"})
    with contextlib.closing(Ledger(folder.ledger, write=False)) as ledger:
        findings = load_findings(manifest, ledger)
    return Result(findings, folder, "running" if running else _stopped_state(findings, folder))


def experiment_folder(directory: PathLike) -> Folder:
    """Return the folder of an experiment. Raises InputError if the directory holds none."""
    folder = Folder(Path(directory).resolve())
    if not (folder.root / PLAN).exists():
        inside = sorted(shown(plan.parent) for plan in folder.root.glob(f"*/{PLAN}"))
        remedy = f"name one of: {', '.join(inside)}" if inside else "name results/<experiment>"
        raise invalid(f"{shown(folder.root)} is not an experiment's folder", remedy)
    return folder


def _stopped_state(findings: Findings, folder: Folder) -> str:
    has_results = any((folder.root / name).exists() for name in ("results.csv", STUDY))
    if not has_results or folder.superseded.exists():
        return "interrupted"
    return "failed" if findings.missing else "finished"
