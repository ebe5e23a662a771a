"""Search for the best setting of some factors, and then measure it on fresh seeds."""

from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np
import threadpoolctl

from splashflow.errors import invalid
from splashflow.experiment.redesign import Factors
from splashflow.experiment.replicator import Incomplete, Replicator
from splashflow.experiment.request import Request, require_int
from splashflow.experiment.results.differences import differences
from splashflow.experiment.results.findings import Findings
from splashflow.experiment.space import Space, load_with_factors
from splashflow.experiment.trials import Trial, Trials
from splashflow.plan.conditions import MOST_REPLICATIONS
from splashflow.plan.parameters import value_identity
from splashflow.plan.sampler import SCRAMBLE
from splashflow.report.study import Report
from splashflow.stats.interval import Estimate, is_zero_or_one
from splashflow.stats.optimisation.problem import Batch, Criterion
from splashflow.stats.optimisation.search import BATCH, FRONT, Search, Task, search
from splashflow.stats.sampling import Floats
from splashflow.stats.statistic import is_defined
from splashflow.studies.optimize import question, sizes
from splashflow.studies.optimize.caching import planned_fractions
from splashflow.studies.optimize.outcome import Outcome, Setting
from splashflow.studies.optimize.question import Goal
from splashflow.studies.optimize.report import report

_LEAST_SOBOL_REPLICATIONS = 32
_NO_DEFAULT = "a factor has no default. Name its value with --present NAME=VALUE"


@dataclass(frozen=True)
class Options:
    """The study's own options, as `api.studies.optimize` takes them."""

    response: str | Sequence[str] | None
    minimize: bool
    maximize: str | None
    factors: Factors
    distributions: Mapping[str, str] | None
    constraints: str | Sequence[str]
    present: Mapping[str, Any] | Sequence[str]
    runs: int


class Optimize:
    """The procedure behind `splashflow optimize`."""

    def __init__(self, request: Request, options: Options) -> None:
        self._runs = require_int(options.runs, "runs", least=BATCH)
        if self._runs > MOST_REPLICATIONS:
            raise invalid(f"runs cannot be {self._runs:,}", f"the limit is {MOST_REPLICATIONS:,}")
        self._confirming = request.overrides.replications
        self._has_own_scrambles = request.overrides.scramble_points is not None
        self._load(request, options)
        self.folder = request.folder(self.project, "optimize")
        graph = self.project.plan.graph
        self._space = Space(self.project)
        self._objectives = question.read_objectives(
            options.response, options.minimize, options.maximize, self.project
        )
        self._constraints = question.read_constraints(options.constraints, graph)
        self._goals = [*self._objectives, *self._constraints]
        self._random = [goal.response for goal in self._goals if graph.is_random(goal.response)]
        self._present = question.present_setting(options.present, self.project, self._space)
        self._least = sizes.least_replications(self._goals, graph)
        if self._runs < BATCH * self._least:
            raise invalid(
                f"these statistics need {self._least} replications of each point, so {self._runs} "
                f"runs do not cover one batch of {BATCH}",
                f"give --runs {12 * BATCH * self._least}, or at least {BATCH * self._least}",
            )
        self._searched: list[Trial] = []

    def _load(self, request: Request, options: Options) -> None:
        """Plan one batch with the whole budget, so that a dry run shows about the right counts."""
        replications = self._runs // BATCH
        asked = (request, options.factors, options.distributions)
        self.project = load_with_factors(*asked, BATCH, replications=replications)
        if self.project.plan.experiment.scramble_points:
            # The size of a scramble follows from the replications, and must suit the confirmation.
            replications = self._confirming or max(self._runs // 10, _LEAST_SOBOL_REPLICATIONS)
            self.project = load_with_factors(*asked, BATCH, replications=replications)
        elif not self.project.plan.experiment.fractions:
            self.project = load_with_factors(*asked, min(self._runs, 200), replications=1)

    def run(self, replicator: Replicator) -> Report:
        return report(self.find(replicator))

    def find(self, replicator: Replicator) -> Outcome:
        """Search and confirm, and write the experiment's tables."""
        plan = self.project.plan
        present = self._present and list(map(value_identity, self._present.values()))
        asked = ["optimize", self._space.identity, list(map(astuple, self._goals)), present]
        if self._random and plan.experiment.is_adaptive:
            fractions = planned_fractions(replicator, self._random[0], asked)
            plan.experiment = replace(plan.experiment, fractions=fractions)
        fractions, confirming, expected = plan.experiment.fractions, 1, self._runs
        if self._random:
            confirming = self._confirming or sizes.confirming_replications(
                self._goals, plan.graph, plan.experiment, self._runs
            )
            settings = (FRONT if len(self._objectives) == 2 else 1) + bool(self._present)
            expected += settings * confirming
        trials = Trials(replicator, asked, expected)
        # The matrices are small, and further threads would only take cores from the models.
        with threadpoolctl.threadpool_limits(1):
            found = search(self._task(trials), self._runs)
        if not len(found.answer):
            trials.conclude()
            raise Incomplete(self._why_no_answer())
        trials.fractions = fractions
        answers, at_present = self._confirm(trials, found, confirming)
        return self._outcome(found, answers, at_present, trials.conclude())

    def _task(self, trials: Trials) -> Task:
        plan = self.project.plan
        given = self._space.cube([self._present]) if self._present else np.empty((0, 0))
        return Task(
            self._space,
            [Criterion(g.sign, g.limit, g.response in self._random) for g in self._goals],
            lambda cube, replications: self._run_batch(trials, cube, replications),
            trials.generator,
            given[~np.isnan(given).any(axis=1)].reshape(-1, len(self._space)),
            self._least,
            shares_seeds=not plan.experiment.independent,
        )

    def _run_batch(self, trials: Trials, cube: Floats, replications: int) -> Batch:
        if SCRAMBLE in trials.fractions and not self._has_own_scrambles:
            # The largest scramble that a point fills. It must not depend on the budget.
            size = 1 << (replications.bit_length() - 1)
            trials.fractions = {**trials.fractions, SCRAMBLE: Fraction(1, size)}
        points = self._space.points(cube)
        ran = trials.run(points, replications)
        self._searched += ran
        cube = cube.copy()
        for row, (point, trial) in enumerate(zip(points, ran, strict=True)):
            if trial.point != point:  # the saved point stands
                cube[row] = self._space.cube([trial.point])[0]
        values = np.array([self._values(trial) for trial in ran])
        observed = [trial.observations for trial in ran]
        return Batch(
            cube,
            values,
            np.array([self._bests(trial, row) for trial, row in zip(ran, values, strict=True)]),
            replications=np.array([o.ok.sum() for o in observed], dtype=float),
            clusters=np.array([self._independent_runs(trial) for trial in ran], dtype=float),
            is_share=np.array([self._is_share(goal, ran) for goal in self._goals]),
            runs=len(ran) * replications,
        )

    def _independent_runs(self, trial: Trial) -> int:
        observed = trial.observations
        if self.project.plan.experiment.scramble_points:
            return int(observed.ok.sum())
        return len(set(observed.clusters[observed.ok].tolist()))

    def _values(self, trial: Trial) -> list[float]:
        """Return each goal's statistic at a point. All are NaN if it lacks one, or mostly failed."""
        observed, plan = trial.observations, self.project.plan
        nothing = [np.nan] * len(self._goals)
        if 2 * trial.failed > len(observed.ok):
            return nothing
        values = []
        for goal in self._goals:
            statistic = plan.graph.responses[goal.response].statistic
            sample, confidence = observed.sample(goal.response), plan.experiment.confidence
            if goal.response not in self._random:
                value = statistic.exact(sample, observed.clusters, confidence).mean
            else:
                # Only the estimate is wanted, and one cluster would give a standard deviation none.
                unclustered = np.arange(len(sample))
                value = statistic.estimate(sample, unclustered, confidence, skew=False).mean
            if value is None:
                return nothing
            values.append(value)
        return values

    def _bests(self, trial: Trial, values: Floats) -> Floats:
        """Return a point's values, with each mean replaced by its best replication."""
        bests, definitions = values.copy(), self.project.plan.graph.responses
        for column, goal in enumerate(self._goals):
            if definitions[goal.response].statistic.kind == "mean" and not np.isnan(bests[column]):
                sample = trial.observations.responses[goal.response]
                bests[column] = goal.sign * np.nanmin(goal.sign * sample)
        return bests

    def _is_share(self, goal: Goal, ran: Sequence[Trial]) -> bool:
        """Whether a goal is on a probability, or on a mean of what has only been 0 or 1."""
        definition = self.project.plan.graph.responses[goal.response]
        if goal.response not in self._random or not (goal.limit is None or 0 < goal.limit < 1):
            return False
        if definition.statistic.kind != "mean" or definition.unit:
            return definition.statistic.kind == "probability"
        values = np.concatenate([trial.observations.responses[goal.response] for trial in ran])
        return is_zero_or_one(values[is_defined(values)])

    def _why_no_answer(self) -> str:
        if any(trial.failed for trial in self._searched):
            return "runs have failed, and no point of the first design has a result"
        return "the responses are undefined at every point of the first design"

    def _confirm(
        self, trials: Trials, found: Search, replications: int
    ) -> tuple[list[Trial], Trial | None]:
        """Return the trials that measure the answer's points, and the present setting."""
        present = [self._present] if self._present else []
        if self._random:
            points = [*self._space.points(found.answer), *present]
            trials.progress.expected = found.spent + len(points) * replications
            ran = trials.run(points, replications, purpose="confirm")
        else:
            rows = [np.all(found.history.cube == point, axis=1).argmax() for point in found.answer]
            ran = [self._searched[row] for row in rows]
            for point in present:
                same = [trial for trial in self._searched if trial.point == point]
                ran += same[:1] or trials.run([point], purpose="present")
        return ran[: len(found.answer)], ran[-1] if present else None

    def _outcome(
        self, found: Search, answers: list[Trial], present: Trial | None, findings: Findings
    ) -> Outcome:
        why_no_present = ""
        if present is None:
            why_no_present = _NO_DEFAULT
        elif present.no is None:
            present, why_no_present = None, "it breaks a constraint on the parameters"
        elif not present.observations.ok.any():
            present, why_no_present = None, "all of its runs failed"
        answers = [trial for trial in answers if trial.observations.ok.any()]
        if not answers:
            raise Incomplete("every run that was to confirm the best setting has failed")
        numbers = {trial.no for trial in [*answers, present] if trial}
        conditions = {c.no: c for c in findings.conditions if c.no in numbers}
        confirmation = replace(findings, conditions=list(conditions.values()))
        changes = differences(confirmation, present.no) if present and present.no else {}

        def setting(trial: Trial) -> Setting:
            assert trial.no is not None
            estimates = dict(conditions[trial.no].estimates)
            paired = dict(changes.get(trial.no, {}))
            for name, estimate in estimates.items():
                if not findings.is_random(name):
                    estimates[name] = _exact(estimate.mean)
                    if present and present.no:
                        # These need no pairing, and may have different replication numbers.
                        paired[name] = _less(estimate, conditions[present.no].estimates[name])
            return Setting(trial.no, trial.point, estimates, paired)

        return Outcome(
            self._objectives,
            self._constraints,
            self._space,
            found,
            self._searched,
            list(map(setting, answers)),
            replace(setting(present), changes={}) if present else None,
            why_no_present,
            findings,
            confirmation,
        )


def _exact(value: float | None) -> Estimate:
    return Estimate(value, low=value, high=value)


def _less(first: Estimate, second: Estimate) -> Estimate:
    return _exact(None if first.mean is None or second.mean is None else first.mean - second.mean)
