"""The steps that `run` and every study go through: take options, dry-run or run, and publish."""

import contextlib
import functools
import inspect
import sys
import typing
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

from splashflow.api.builder import Workflow
from splashflow.api.result import Result
from splashflow.api.study import Study
from splashflow.errors import RunError, shown
from splashflow.experiment import replicator
from splashflow.experiment.replicator import Incomplete, Replicator
from splashflow.experiment.request import Request
from splashflow.options.run import PathLike
from splashflow.plan.loading import Project
from splashflow.report.progress import showing_progress
from splashflow.report.study import Report
from splashflow.store.folder import Folder
from splashflow.store.manifest import Manifest
from splashflow.studies import Procedure

P = ParamSpec("P")
R = TypeVar("R")


def takes_options(group: type) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Make a function's `**options` behave like the keywords of a class in `options/run.py`.

    `help` and a notebook's completion then list them, and any other keyword is a TypeError.
    """
    annotations = typing.get_type_hints(group)

    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        written = inspect.signature(function)
        *parameters, _ = written.parameters.values()
        for name, annotation in annotations.items():
            default = False if annotation is bool else None
            kind = inspect.Parameter.KEYWORD_ONLY
            parameters.append(inspect.Parameter(name, kind, default=default, annotation=annotation))
        signature = written.replace(parameters=parameters)

        @functools.wraps(function)
        def checked(*args: P.args, **kwargs: P.kwargs) -> R:
            signature.bind(*args, **kwargs)
            return function(*args, **kwargs)

        checked.__signature__ = signature  # type: ignore[attr-defined]
        return checked

    return decorate


def make_request(
    workflow: PathLike | Workflow, options: Mapping[str, Any], *, for_study: bool = False
) -> Request:
    source = workflow._spec() if isinstance(workflow, Workflow) else Path(workflow)
    return Request(source, options, for_study=for_study)


def run_procedure(request: Request, procedure: Procedure) -> Study:
    """Run a study, or only forecast it in a dry run, and write its report into its folder."""
    if request.options.get("dry_run"):
        return Study(None, dry_run(request, procedure.project, procedure.folder))
    with replicating(request, procedure.project, procedure.folder) as runner:
        try:
            report = procedure.run(runner)
        except Incomplete as error:
            raise result_of(runner)._error(str(error)) from None
        runner.folder.publish(report.saved_files())
        return Study(report, result_of(runner))


def save_report(report: Report, root: Path) -> Study:
    """Write the report of a study that ran no model."""
    folder = Folder(root)
    with folder.locked():
        try:
            folder.publish(report.saved_files())
        except OSError as error:
            raise RunError(f"cannot write to {shown(root)}: {error}") from error
    return Study(report, None, root)


def dry_run(
    request: Request, project: Project, root: Path, repeat: Manifest | None = None
) -> Result:
    """Return what a run would do. `repeat` is a saved plan that it would follow."""
    from splashflow.experiment import forecast

    folder, rerun = Folder(root), request.computing_for(project).actors_to_rerun
    findings, forecasts = forecast.dry_run(project, folder, request.workers, repeat, rerun)
    _show_warnings(request, project)
    return Result(findings, folder, "planned", forecasts=forecasts, warnings=project.warnings)


@contextlib.contextmanager
def replicating(request: Request, project: Project, root: Path) -> Iterator[Replicator]:
    """Start the workers for the folder `root`, with progress shown if the caller wants it."""
    _show_warnings(request, project)
    say = functools.partial(_say, request)
    computing = request.computing_for(project)
    quiet = contextlib.nullcontext(lambda progress: None)
    with (
        showing_progress() if request.options.get("progress") else quiet as watch,
        replicator.replicating(project, Folder(root), computing, watch, say) as runner,
    ):
        yield runner


def result_of(runner: Replicator) -> Result:
    """Return the Result of the replications that have been run."""
    findings = runner.findings or runner.summarise()
    return Result(
        findings,
        runner.folder,
        "failed" if findings.missing else "finished",
        activity=runner.activity,
        warnings=runner.project.warnings,
    )


def _show_warnings(request: Request, project: Project) -> None:
    for warning in project.warnings:
        _say(request, f"warning: {warning}")


def _say(request: Request, line: str) -> None:
    if request.options.get("progress"):
        print(line, file=sys.stderr)
