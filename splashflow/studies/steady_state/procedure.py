"""Steady-state analysis."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

from splashflow.api.builder import PathLike, Workflow
from splashflow.api.request import Options, Request, whole
from splashflow.api.running import foresee
from splashflow.api.study import Study, publish, result_of, save
from splashflow.errors import Location, invalid, located
from splashflow.experiment.replicator import Replicator
from splashflow.experiment.results.findings import Findings
from splashflow.plan.goal import Goal, parse_goal
from splashflow.plan.loading import safe_name
from splashflow.plan.reuse import Round
from splashflow.plan.settings import first
from splashflow.report.study import described
from splashflow.stats.startup import INTERVALS
from splashflow.store.folder import Folder
from splashflow.studies.selection.observations import INCOMPLETE
from splashflow.studies.steady_state.analysis import Analysis, Settings, analyse
from splashflow.studies.steady_state.report import report
from splashflow.studies.steady_state.series import Series, find_series, table_runs

_RUNS = {"paths": 2, "parallel": 200}
_MOST_RUNS = 100_000


def steady(
    source: PathLike | Workflow,
    column: str | Sequence[str] | None = None,
    *,
    method: str = "paths",
    response: str | None = None,
    by: str | None = None,
    warmup: int = 0,
    order: int | None = None,
    batches: int | None = None,
    plain: bool = False,
    checkpoints: Sequence[int] = (),
    interval: str | None = None,
    precision: float | str | None = None,
    abs_precision: float | None = None,
    **options: Unpack[Options],
) -> Study:
    """Estimate a long-run mean from a workflow or a table's file, as `splashflow steady` does."""
    if method not in _RUNS or interval not in (None, *INTERVALS):
        raise invalid(
            "there is no such method or interval",
            f"use paths, or parallel with {', '.join(INTERVALS)}",
        )
    if method == "paths":
        _refuse("--method parallel", checkpoints=checkpoints or None, interval=interval)
        _refuse("--method parallel", precision=precision, abs_precision=abs_precision)
    else:
        _refuse("--method paths", order=order, batches=batches, plain=plain or None)
    settings = Settings(
        method,
        first(options.get("confidence"), 0.95),
        whole(warmup, "the warm-up", least=0) or 0,
        whole(order, "the order", least=0),
        whole(batches, "batches", least=1) or 1,
        plain,
        tuple(whole(one, "a checkpoint", least=1) or 0 for one in checkpoints),
        interval or "jackknife",
    )
    if not 0 < settings.confidence < 1:
        raise invalid(
            f"confidence cannot be {settings.confidence}", "give it between 0 and 1, such as 0.95"
        )
    columns = [column] if isinstance(column, str) else list(column or ())
    if isinstance(source, Workflow) or Path(source).suffix.lower() in (".xml", ".eml"):
        _refuse("a table", by=by, a_second_column=columns[1:] or None)
        _refuse("studies that can share runs", fractions=options.get("fractions") or None)
        goal = parse_goal(precision, abs_precision, None, options.get("replications") or _MOST_RUNS)
        request = Request(source, options, response=response)
        return _of_workflow(request, next(iter(columns), None), settings, goal)
    own = {
        name: options.get(name) or None for name in ("experiment", "replications", "set", "dry_run")
    }
    _refuse(
        "a workflow", response=response, precision=precision, abs_precision=abs_precision, **own
    )
    path = Path(source).resolve()
    name, runs = table_runs(path, columns, by)
    with located(Location(path)):
        made = report({"": analyse(runs, settings)}, name, None, settings)
    return save(
        Folder(Path(options.get("out") or "results").resolve() / f"{safe_name(path.stem)}-steady"),
        made,
    )


def _refuse(purpose: str, **given: Any) -> None:
    if name := next((name for name, value in given.items() if value is not None), None):
        raise invalid(
            f"{name.replace('_', ' ')} has no effect here", f"remove it: it is for {purpose}"
        )


def _of_workflow(request: Request, column: str | None, settings: Settings, goal: Goal) -> Study:
    """Runs must be independent, so nothing is cached."""
    count = request.given.replications or _RUNS[settings.method]
    count = min(count, _RUNS[settings.method]) if goal.is_open else count
    if count > 2 and settings.method == "paths":
        raise invalid(f"integrated paths take one run or two, not {count}", "use --method parallel")
    project = request.load(
        lambda _, old: old.model_copy(update={"stopping": None}),
        replace(request.given, replications=count, caching="off"),
    )
    experiment = project.plan.experiment
    settings = replace(settings, confidence=experiment.confidence)
    series = find_series(project.plan.graph, experiment.response, column)
    folder = request.folder(project, "steady")
    if request.dry_run:
        return Study(None, foresee(project, folder, request.workers))
    with request.replicating(project, folder) as replicator:
        found = _until_precise(replicator, series, settings, goal)
        findings = replicator.conclude()
        named = {_condition(findings, no): analysis for no, analysis in found.items()}
        name = series.field or f"{series.node}.{series.port}"
        return publish(replicator, findings, report(named, name, series.unit, settings))


def _condition(findings: Findings, no: int) -> str:
    return described(no, findings.manifest) * (len(findings.conditions) > 1)


def _until_precise(
    replicator: Replicator, series: Series, settings: Settings, goal: Goal
) -> dict[int, Analysis]:
    plan = replicator.project.plan
    counts = {condition: condition.replications for condition in plan.experiment.conditions}
    found: dict[int, Analysis] = {}
    while due := [
        c for c, count in counts.items() if c.no not in found or found[c.no].runs < count
    ]:
        blocks = plan.blocks(Round(plan.experiment.fractions), counts)
        if not replicator.grow(blocks):
            raise result_of(replicator, replicator.conclude())._error(INCOMPLETE)
        for condition, block in zip(counts, blocks, strict=True):
            if condition in due:
                runs = series.runs(replicator.ledger, block, replicator.folder.root)
                found[condition.no] = analyse(runs, settings)
                counts[condition] = _runs_needed(found[condition.no], goal)
    return found


def _runs_needed(analysis: Analysis, goal: Goal) -> int:
    """A little more than the half-width suggests, and at most twice as many as so far."""
    one, runs = analysis.estimate, analysis.runs
    half, target = one.high - one.mean, goal.half_width(one.mean)
    if not goal.is_open or half <= target:
        return runs
    if runs >= (goal.cap or 0):
        analysis.warnings.append(f"the precision was not reached within {runs:,} runs")
    return min(
        math.ceil(runs * min(1.1 * (half / target) ** 2, 2)) if target else 2 * runs,
        goal.cap or runs,
    )
