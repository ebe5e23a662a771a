"""Estimate a steady-state mean, from runs of a workflow or from a table of runs already made."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from splashflow.errors import Location, invalid, located
from splashflow.experiment.replicator import Incomplete, Replicator
from splashflow.experiment.request import Request, require_int
from splashflow.plan.goal import Goal, parse_goal
from splashflow.plan.loading import safe_name
from splashflow.plan.reuse import Numbering
from splashflow.plan.settings import first
from splashflow.plan.streams import Plan
from splashflow.report.study import Report, described
from splashflow.spec.eml import Eml
from splashflow.spec.workflow import Workflow
from splashflow.stats.startup import INTERVALS
from splashflow.studies.steady_state.analysis import Analysis, Settings, analyse
from splashflow.studies.steady_state.report import report
from splashflow.studies.steady_state.series import find_series, table_runs

_USUAL_RUNS = {"paths": 2, "parallel": 200}
_MOST_RUNS = 100_000


def make_settings(
    method: str,
    warmup: int,
    order: int | None,
    batches: int | None,
    plain: bool,
    checkpoints: Sequence[int],
    interval: str | None,
    options: Mapping[str, Any],
) -> Settings:
    """Check a caller's settings, and fill in the defaults. Those of the other method are refused."""
    if method not in _USUAL_RUNS or interval not in (None, *INTERVALS):
        remedy = f"use paths, or parallel with {', '.join(INTERVALS)}"
        raise invalid("there is no such method or interval", remedy)
    if method == "paths":
        _refuse(
            "--method parallel",
            checkpoints=checkpoints or None,
            interval=interval,
            precision=options.get("precision"),
            abs_precision=options.get("abs_precision"),
        )
    else:
        _refuse("--method paths", order=order, batches=batches, plain=plain or None)
    confidence = first(options.get("confidence"), 0.95)
    if not 0 < confidence < 1:
        raise invalid(f"confidence cannot be {confidence}", "give it between 0 and 1, such as 0.95")
    return Settings(
        method,
        confidence,
        require_int(first(warmup, 0), "the warm-up", least=0),
        None if order is None else require_int(order, "the order", least=0),
        require_int(first(batches, 1), "batches", least=1),
        plain,
        tuple(require_int(time, "a checkpoint", least=1) for time in checkpoints),
        interval or "skew",
    )


def analyse_table(
    path: Path,
    columns: Sequence[str],
    by: str | None,
    decimal: str | None,
    settings: Settings,
    options: Mapping[str, Any],
) -> tuple[Report, Path]:
    """Analyse the runs in a table's file. Return the report, and the folder that it belongs in."""
    for name in ("response", "precision", "abs_precision"):
        _refuse("a workflow", **{name: options.get(name)})
    for name in ("experiment", "replications", "set", "dry_run"):
        _refuse("a workflow", **{name: options.get(name) or None})
    field, runs = table_runs(path, columns, by, decimal)
    with located(Location(path)):
        answer = report({"": analyse(runs, settings)}, field, None, settings)
    out = Path(options.get("out") or "results").resolve()
    return answer, out / f"{safe_name(path.stem)}-steady"


class SteadyState:
    """The procedure behind `splashflow steady` on a workflow."""

    def __init__(
        self, request: Request, columns: Sequence[str], by: str | None, settings: Settings
    ) -> None:
        given = request.overrides
        _refuse("a table", by=by, a_second_column=columns[1:] or None)
        _refuse("studies that can share runs", fractions=given.fractions or None)
        self._goal = parse_goal(
            given.precision, given.abs_precision, None, given.replications or _MOST_RUNS
        )
        usual = _USUAL_RUNS[settings.method]
        count = given.replications or usual
        if self._goal.is_open:
            count = min(count, usual)
        if count > 2 and settings.method == "paths":
            message = f"integrated paths take one run or two, not {count}"
            raise invalid(message, "use --method parallel")
        # Runs must be independent, so nothing is cached. The stopping rule is this study's own.
        self.project = request.load(
            _without_stopping, replications=count, caching="off", precision=None, abs_precision=None
        )
        self.folder = request.folder(self.project, "steady")
        experiment = self.project.plan.experiment
        _check_uncertain(self.project.plan, settings.method)
        self._settings = replace(settings, confidence=experiment.confidence)
        column = columns[0] if columns else None
        self._series = find_series(self.project.plan.graph, experiment.response, column)

    def run(self, replicator: Replicator) -> Report:
        analyses = self._run_until_precise(replicator)
        manifest = replicator.conclude().manifest
        named = {}
        for no, analysis in analyses.items():
            named[described(no, manifest) if len(analyses) > 1 else ""] = analysis
        series = self._series
        field = series.field or f"{series.node}.{series.port}"
        answer = report(named, field, series.unit, self._settings)
        answer.caveat = (
            "The estimates for each condition are the responses of whole runs, start-up included. "
            "They are no steady-state means."
        )
        return answer

    def _run_until_precise(self, replicator: Replicator) -> dict[int, Analysis]:
        """Add runs until each condition meets the goal, and return the analysis of each."""
        plan = self.project.plan
        counts = {condition: condition.replications for condition in plan.experiment.conditions}
        analyses: dict[int, Analysis] = {}
        growing = list(counts)
        while growing:
            blocks = plan.blocks(Numbering(plan.experiment.fractions), counts)
            if not replicator.grow(blocks):
                replicator.conclude()
                raise Incomplete
            for condition, block in zip(counts, blocks, strict=True):
                if condition in growing:
                    runs = self._series.runs(replicator.ledger, block, replicator.folder.root)
                    analyses[condition.no] = analyse(runs, self._settings)
                    counts[condition] = _runs_needed(analyses[condition.no], self._goal)
            growing = [c for c, count in counts.items() if analyses[c.no].runs < count]
        return analyses


def _runs_needed(analysis: Analysis, goal: Goal) -> int:
    """Return a little more than the half-width suggests, and at most twice the runs so far."""
    estimate, runs = analysis.estimate, analysis.runs
    half_width = max(estimate.high - estimate.mean, estimate.mean - estimate.low)
    target = goal.half_width(estimate.mean)
    if not goal.is_open or half_width <= target:
        return runs
    if runs >= (goal.cap or 0):
        analysis.warnings.append(f"the precision was not reached within {runs:,} runs")
    growth = min(1.1 * (half_width / target) ** 2, 2) if target else 2
    return min(math.ceil(runs * growth), goal.cap or runs)


def _check_uncertain(plan: Plan, method: str) -> None:
    """Refuse the ways in which an interval would leave out the uncertainty of the inputs."""
    if plan.graph.uncertain.drawn and method == "paths":
        raise invalid(
            "one or two long runs see only one or two draws of the uncertain inputs",
            "use --method parallel, or hold those parameters with --set",
        )
    if plan.experiment.scramble_points:
        raise invalid("a steady-state analysis needs independent runs", "use --sampling random")


def _without_stopping(workflow: Workflow, old: Eml) -> Eml:
    return old.model_copy(update={"stopping": None})


def _refuse(purpose: str, **options: Any) -> None:
    """Raise InputError for the first of these options that is not None."""
    for name, value in options.items():
        if value is not None:
            message = f"{name.replace('_', ' ')} has no effect here"
            raise invalid(message, f"remove it: it is for {purpose}")
