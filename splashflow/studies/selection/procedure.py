"""Select the best condition."""

import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from splashflow.api.builder import PathLike, Workflow
from splashflow.api.request import Options, Request, whole
from splashflow.api.running import foresee
from splashflow.api.study import Study, publish, result_of
from splashflow.engine import user_code
from splashflow.engine.batch import RunFailed
from splashflow.errors import RunError, invalid
from splashflow.plan.functions import find_function
from splashflow.plan.loading import Project
from splashflow.report.layout import plural
from splashflow.spec import eml
from splashflow.stats.selection import PROCEDURES, Floats
from splashflow.store import provenance
from splashflow.store.manifest import level
from splashflow.studies.selection.observations import Incomplete, Observer, Reward, fixed_round
from splashflow.studies.selection.report import Question, report

RewardFunction = Callable[[dict[str, Any]], float]

_FIRST_STAGE = 20
_MOST_SYSTEMS = 2000


def select(
    workflow: PathLike | Workflow,
    response: str | None = None,
    *,
    delta: float,
    minimize: bool = False,
    method: str = "kn",
    first_stage: int | None = None,
    reward: RewardFunction | str | None = None,
    **options: Unpack[Options],
) -> Study:
    """Find the condition with the best mean, as `splashflow select` does.

    `delta` is the smallest difference that matters. `reward` takes one replication's responses and
    parameters as a dict, and gives the number to judge by. Raises RunError if a run fails.
    """
    request = Request(workflow, options, response=response, study=True)
    first = (
        whole(first_stage or request.given.replications or _FIRST_STAGE, "the first stage", least=2)
        or 0
    )
    if method not in PROCEDURES:
        raise invalid(f'there is no method "{method}"', f"use {' or '.join(PROCEDURES)}")
    if not (isinstance(delta, int | float) and 0 < delta < math.inf):
        raise invalid(
            f"delta cannot be {delta!r}", "give the smallest difference that matters, above zero"
        )
    independent = {"seeds": eml.Seeds(mode="independent")} if method == "rinott" else {}
    project = request.load(
        lambda _, old: old.model_copy(update=independent),
        replace(request.given, replications=first),
    )
    experiment = project.plan.experiment
    systems = len(experiment.conditions)
    if not 2 <= systems <= _MOST_SYSTEMS or experiment.confidence <= 1 / systems:
        remedy = (
            f"give from 2 to {_MOST_SYSTEMS} conditions, and a confidence above that of a guess"
        )
        raise invalid(
            f"cannot select from {plural(systems, 'condition')} at this confidence",
            remedy,
            project.eml.at,
        )
    judge = _reward(project, reward, -1 if minimize else 1)
    folder = request.folder(project, "select")
    if request.dry_run:
        return Study(None, foresee(project, folder, request.workers))

    with request.replicating(project, folder) as replicator:
        observer = Observer(
            replicator, fixed_round(replicator, request.workers), judge, request.workers
        )
        try:
            found = PROCEDURES[method](observer, systems, delta, experiment.confidence, first)
        except Incomplete as error:
            observer.conclude()
            raise result_of(replicator, replicator.conclude())._error(str(error)) from None
        observer.conclude()
        findings = replicator.conclude()
        goal = "reward" if reward else experiment.response or ""
        unit = None if reward else findings.manifest.responses[goal]
        unvarying = observer.unvarying(first) if experiment.fractions else []
        made = report(
            found,
            Question(method, goal, unit, delta, minimize, first, unvarying),
            findings.manifest,
            observer.size,
        )
        for number, stage in enumerate(observer.stages, 1):
            made.files[f"stage-{number}.eml"] = provenance.experiment_eml(
                project.plan, folder.root, observer.blocks(stage)
            )
        return publish(replicator, findings, made)


def _reward(project: Project, reward: RewardFunction | str | None, sign: int) -> Reward:
    if reward is None:
        return lambda _, responses: sign * responses[project.plan.experiment.response or ""]
    experiment, labels = project.plan.experiment, project.plan.graph.parameters.labels
    factors = {
        c.no: {labels[p]: level(value) for p, value in experiment.values(c).items()}
        for c in experiment.conditions
    }
    named = find_function(reward, None, Path.cwd()).function if isinstance(reward, str) else None
    load = functools.cache(user_code.load_here)

    def judge(no: int, responses: Mapping[str, Floats]) -> Floats:
        rows = zip(*(values.tolist() for values in responses.values()), strict=True)
        try:
            with user_code.guarded(interruptible=True):
                function: Any = load(named) if named else reward
                values = np.array(
                    [
                        float(function(factors[no] | dict(zip(responses, row, strict=True))))
                        for row in rows
                    ]
                )
        except RunFailed as error:
            raise RunError(
                f"the reward function failed: {error.reason}\n{error.output}"
            ) from error.__cause__
        if not np.isfinite(values).all():
            raise RunError(
                f"the reward is {values[~np.isfinite(values)][0]} in condition {no}\n  make it a finite number"
            )
        return np.asarray(sign * values, dtype=np.float64)

    return judge
