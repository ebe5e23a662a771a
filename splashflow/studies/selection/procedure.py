"""Select the condition with the best mean, by the KN procedure or by Rinott's."""

import math
from dataclasses import replace
from typing import Any

from splashflow.errors import invalid
from splashflow.experiment.replicator import Incomplete, Replicator
from splashflow.experiment.request import Request, require_int
from splashflow.report import caveats
from splashflow.report.layout import plural
from splashflow.report.study import Report
from splashflow.spec import eml
from splashflow.spec.workflow import Workflow
from splashflow.stats import first_stage as first_stages
from splashflow.stats.first_stage import CheckedSelection, Contest, Doubts
from splashflow.stats.rare import executions_to_see
from splashflow.stats.selection import PROCEDURES
from splashflow.store import provenance
from splashflow.studies import unseen
from splashflow.studies.selection.observations import Observer, equal_clusters
from splashflow.studies.selection.report import Question, on_ending_below_floor, report
from splashflow.studies.selection.reward import RewardFunction, make_reward

_FIRST_STAGE = 20
_MOST_CONDITIONS = 2000


class SelectBest:
    """The procedure behind `splashflow select`."""

    def __init__(
        self,
        request: Request,
        delta: float,
        minimize: bool,
        method: str,
        first_stage: int | None,
        reward: RewardFunction | str | None,
    ) -> None:
        first_stage = first_stage or request.overrides.replications or _FIRST_STAGE
        self._first_stage = require_int(first_stage, "the first stage", least=2)
        if method not in PROCEDURES:
            raise invalid(f'there is no method "{method}"', f"use {' or '.join(PROCEDURES)}")
        _check_delta(delta)
        self._delta, self._minimize, self._method = delta, minimize, method
        revise = _with_independent_seeds if method == "rinott" else None
        self.project = request.load(revise, replications=self._first_stage)
        self.folder = request.folder(self.project, "select")
        self._check_conditions()
        self._has_reward = bool(reward)
        self._reward = make_reward(self.project, reward, minimize)

    def run(self, replicator: Replicator) -> Report:
        plan = self.project.plan
        experiment = plan.experiment
        observer = Observer(replicator, equal_clusters(replicator), self._reward)
        try:
            checked = self._select(observer)
        except Incomplete:
            observer.conclude()
            raise
        findings = observer.conclude()
        manifest = findings.manifest
        judged = "reward" if self._has_reward else experiment.response or ""
        question = Question(
            self._method,
            judged,
            None if self._has_reward else manifest.responses[judged],
            self._delta,
            self._minimize,
            self._first_stage,
        )
        answer = report(checked, question, manifest, observer.cluster_size)
        if self._is_random():
            fewest, floor = min(checked.selection.counts), self._floor()
            if fewest < floor:
                answer.qualify(on_ending_below_floor(fewest, floor, experiment.goal.rarest_event))
            answer.notes += caveats.on_uncertain_inputs(findings)
            answer.notes.append(unseen.in_clusters(fewest, findings))
        else:
            answer.notes += unseen.in_each_condition(findings)
        stages = (dict.fromkeys(observer.counts, checked.first_stage), observer.counts)
        for number, stage in enumerate(stages, 1):
            stage_eml = provenance.experiment_eml(plan, self.folder, observer.blocks(stage))
            answer.files[f"stage-{number}.eml"] = stage_eml
        return answer

    def _select(self, observer: Observer) -> CheckedSelection:
        """Run the procedure, with a first stage that keeps to the floor on executions."""
        experiment = self.project.plan.experiment
        floor = self._floor()
        systems, stage = len(experiment.conditions), self._first_stage
        contest = Contest(self._method, systems, self._delta, experiment.confidence, stage, floor)
        if not self._is_random():
            selection = first_stages.run_procedure(observer, contest, stage)
            return CheckedSelection(selection, stage, Doubts())
        least = stage
        if experiment.goal.rarest is not None:
            least = floor
        elif experiment.auto and observer.cluster_size > 1:
            # Planned caching may not hide an event that plain replication would have shown.
            least = first_stages.length_up_to_floor(observer.as_if_uncached, contest)
        contest = replace(contest, first_stage=max(stage, least))
        return first_stages.select_checked(observer, contest)

    def _floor(self) -> int:
        """Return how many observations it takes to see the rarest event that matters."""
        experiment = self.project.plan.experiment
        floor = executions_to_see(experiment.goal.rarest_event, experiment.confidence)
        return math.ceil(floor / (experiment.scramble_points or 1))  # a scramble holds many runs

    def _is_random(self) -> bool:
        """Whether what is judged may depend on a stochastic actor."""
        plan = self.project.plan
        if self._has_reward:
            return bool(plan.experiment.fractions)
        return plan.graph.is_random(plan.experiment.response or "")

    def _check_conditions(self) -> None:
        experiment = self.project.plan.experiment
        count = len(experiment.conditions)
        if not 2 <= count <= _MOST_CONDITIONS or experiment.confidence <= 1 / count:
            raise invalid(
                f"cannot select from {plural(count, 'condition')} at this confidence",
                f"give from 2 to {_MOST_CONDITIONS} conditions, and a confidence above that of a guess",
                self.project.eml.at,
            )


def _check_delta(delta: Any) -> None:
    if not (isinstance(delta, int | float) and 0 < delta < math.inf):
        remedy = "give the smallest difference that matters, above zero"
        raise invalid(f"delta cannot be {delta!r}", remedy)


def _with_independent_seeds(workflow: Workflow, old: eml.Eml) -> eml.Eml:
    """Rinott's guarantee does not cover common random numbers."""
    return old.model_copy(update={"seeds": eml.Seeds(mode="independent")})
