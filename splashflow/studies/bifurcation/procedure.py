"""Screen many factors by sequential bifurcation, and then confirm the survivors on fresh seeds."""

import math
from collections import Counter
from dataclasses import replace
from typing import Any

from splashflow.errors import invalid
from splashflow.experiment.redesign import Redesign
from splashflow.experiment.replicator import Incomplete, Replicator
from splashflow.experiment.request import Request
from splashflow.experiment.trials import Trials
from splashflow.options.studies import folder_suffix
from splashflow.plan.parameters import value_identity
from splashflow.plan.responses import require_mean
from splashflow.report import caveats
from splashflow.report.study import Report
from splashflow.stats import bifurcation
from splashflow.stats.bifurcation import GroupTest, Thresholds
from splashflow.stats.rare import executions_to_see
from splashflow.studies import unseen
from splashflow.studies.bifurcation import report
from splashflow.studies.bifurcation.confirmation import confirm
from splashflow.studies.bifurcation.levels import Levels, factors_of
from splashflow.studies.bifurcation.outcome import Factorial, Outcome
from splashflow.studies.bifurcation.question import Question
from splashflow.studies.selection.observations import equal_clusters

_FIRST_STAGE = 10


class Bifurcation:
    """The procedure behind `splashflow sensitivity --method bifurcation`."""

    def __init__(self, request: Request, asked: Redesign, question: Question) -> None:
        if asked.points or asked.resolution:
            message = "bifurcation chooses its own conditions, so it has no points or resolution"
            raise invalid(message, "remove them")
        delta, negligible, power = question.checked_numbers()
        first_stage = request.overrides.replications or _FIRST_STAGE
        # These two points check the factors, and give a dry run the size of the first test.
        design = replace(asked, design_type="latin-hypercube", points=2)
        self.project = request.load(design, replications=first_stage)
        self.folder = request.folder(self.project, folder_suffix("sensitivity", "bifurcation"))
        graph, experiment = self.project.plan.graph, self.project.plan.experiment
        self._response = experiment.response or ""
        require_mean(self._response, graph.responses[self._response], "sensitivity")
        self._interactions = question.interactions
        self._factors = factors_of(self.project, question.decreasing, question.interactions)
        self._is_random = graph.is_random(self._response)
        first_stage = self._safe_first_stage(first_stage)
        self._thresholds = Thresholds(
            len(self._factors), negligible, delta, experiment.confidence, power, first_stage
        )

    def _safe_first_stage(self, asked: int) -> int:
        """Return 1 if nothing is random, and otherwise enough to see an event of `--rarest`."""
        experiment = self.project.plan.experiment
        if not self._is_random:
            return 1
        if asked < 3:
            raise invalid("so few replications cannot measure the noise", "give -n 10, or more")
        if experiment.goal.rarest is None:
            return asked
        floor = executions_to_see(experiment.goal.rarest, experiment.confidence)
        return max(asked, math.ceil(floor / (experiment.scramble_points or 1)))

    def run(self, replicator: Replicator) -> Report:
        numbering = equal_clusters(replicator)
        replicator.planning = None  # A pilot has only chosen the fractions.
        trials = Trials(replicator, self._identity())
        trials.fractions = numbering.fractions if self._is_random else trials.fractions
        levels = self._levels(trials, numbering.start)

        def on_test(test: GroupTest) -> None:
            if test.group.size == len(self._factors):
                self._forecast(test, levels, trials, replicator)

        screening = bifurcation.screen(levels, self._thresholds, on_test)
        fresh = self._levels(trials, trials.next_start)
        trials.progress.expected = 0
        allows_for_skew = self.project.plan.experiment.interval == "skew"
        survivors = confirm(screening, fresh, self._factors, self._thresholds, allows_for_skew)
        findings = trials.conclude()
        if all(test.verdict == "untested" for test in screening.leaves) and not self._has_run(
            levels
        ):
            raise Incomplete("too many runs have failed for any factor to be tested")
        outcome = Outcome(
            self._response,
            findings.manifest.responses[self._response],
            self._factors,
            self._thresholds,
            self._interactions,
            screening,
            survivors,
            levels.replications,
            fresh.replications,
            self._factorial(levels),
            _failures(levels, fresh),
            sorted({abs(key) for key, trial in levels.runs.items() if trial.block is None}),
        )
        answer = report.report(outcome)
        if inner := [factor.name for factor in self._factors if factor.has_inner_levels]:
            answer.notes.append(report.on_inner_levels(inner))
        answer.notes += caveats.on_uncertain_inputs(findings)
        if self._is_random:
            answer.notes.append(unseen.in_clusters(self._thresholds.first_stage, findings))
        return answer

    def _has_run(self, levels: Levels) -> bool:
        return any(trial.observations.ok.any() for trial in levels.runs.values())

    def _identity(self) -> list[Any]:
        """Return all that decides which conditions the levels are."""
        levels = [
            [factor.name, *(value_identity(v) for v in (factor.off, factor.on))]
            + ([value_identity(factor.middle)] if self._interactions else [])
            for factor in self._factors
        ]
        return ["bifurcation", levels]

    def _levels(self, trials: Trials, start: int) -> Levels:
        return Levels(trials, self._factors, self._response, self._interactions, start)

    def _forecast(
        self, first: GroupTest, levels: Levels, trials: Trials, replicator: Replicator
    ) -> None:
        """Size the progress bar by the first test, and say at once if a factorial looks cheaper."""
        if not first.is_split:
            return
        observations = bifurcation.forecast_observations(first, self._thresholds)
        trials.progress.expected = observations * levels.runs_for_each_observation
        factorial = self._factorial(levels)
        if factorial.is_cheaper_than(trials.progress.expected / 2):
            replicator.say(
                f"This may take up to {trials.progress.expected:,} runs, and a factorial needs about "
                f"{factorial.runs:,}: {report.factorial_options(factorial)}"
            )

    def _factorial(self, levels: Levels) -> Factorial:
        """Return the factorial that would be as sure, and as safe against interactions."""
        resolution = 4 if self._interactions else 3
        points, observations = bifurcation.factorial_size(
            levels.variance, self._thresholds, resolution
        )
        return Factorial(resolution, points, observations * levels.cluster_size, self._is_random)


def _failures(*all_levels: Levels) -> dict[int, int]:
    failures: Counter[int] = Counter()
    for levels in all_levels:
        for key, trial in levels.runs.items():
            if trial.block and trial.failed:
                failures[abs(key)] += trial.failed
    return dict(sorted(failures.items()))
