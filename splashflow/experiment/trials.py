"""Runs conditions that arise during a study, in rounds, each chosen from the results so far.

    # In the study's constructor. `space.py` has these two.
    self.project = load_with_factors(request, factors, distributions)
    self.space = Space(self.project)

    # In its `run`.
    trials = Trials(replicator, question=["optimize", self.space.identity, minimize], expected=800)
    for _ in range(25):
        cube = trials.generator().random((8, len(self.space)))
        for trial in trials.run(self.space.points(cube), replications=4):
            trial.point                           # use this, and not what you proposed
            trial.observations.responses["cost"]  # NaN for a failed run; also .ok and .clusters
            trials.tables(trial, "pond", "report")
    findings = trials.conclude()

`run` gives a round's points the same seeds, and the next round new ones. With `start=0` every round
has the same seeds, and with `own_seeds=True` no two points share any. `extend` adds replications.

A study resumes by going through its rounds again, and finds their runs in the ledger. Each round's
points are saved before they run, under a hash of the question and of all earlier results. They are
read back in place of those that are proposed, so that other rounding errors cannot fork the study.
"""

import time
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np

from splashflow.errors import invalid
from splashflow.experiment.replicator import Incomplete, Replicator
from splashflow.experiment.results.findings import Findings
from splashflow.experiment.results.outputs import table_of
from splashflow.experiment.space import Point, held_levels
from splashflow.experiment.trial_progress import TrialProgress
from splashflow.plan.conditions import Condition, Levels
from splashflow.plan.constraints import constraints_on
from splashflow.plan.distributions import written_value
from splashflow.plan.parameters import checked
from splashflow.plan.reuse import Numbering
from splashflow.plan.streams import Block, demand, independent_salt
from splashflow.spec.digests import digest_bytes, digest_of
from splashflow.store.observations import Observations, observe, unobserved
from splashflow.store.rounds import SavedRound, first_saved
from splashflow.tables.table import Table

_SHARE_FOR_SAVING = 0.01
"""plan.json grows with the study, so it is rewritten only as often as this share of the time allows."""


@dataclass(frozen=True, eq=False)
class Trial:
    """One point with its replications. It is a condition of the experiment, unless it was refused."""

    point: dict[str, Any]
    observations: Observations
    block: Block | None
    """None if the point breaks a constraint in SADL. It did not run, and its responses are NaN."""

    @property
    def no(self) -> int | None:
        """Its condition's number in results.csv."""
        return self.block.condition if self.block else None

    @property
    def failed(self) -> int:
        """How many of its replications have no result."""
        return int(np.count_nonzero(~self.observations.ok))


class Trials:
    """The rounds of one study, which become the conditions of its experiment.

    `question` is anything that JSON can hold, and must cover every option that changes which points
    are proposed. `expected` is the number of replications in all, for showing progress.
    """

    def __init__(self, replicator: Replicator, question: object, expected: int = 0) -> None:
        self.fractions: Mapping[str, Fraction] = replicator.project.plan.experiment.fractions
        """The result caching of the rounds from now on."""
        self.rounds = 0
        self.next_start = 0
        """The last replication number that any round has used. Later ones have fresh seeds."""
        self.progress = TrialProgress(expected)
        self._replicator = replicator
        self._plan = replicator.project.plan
        self._held = held_levels(replicator.project)
        self._conditions: dict[int, Condition] = {}
        self._blocks: dict[int, Block] = {}
        self._times_seen: Counter[str] = Counter()
        self._history = digest_of([question, self._plan.experiment.seed])
        self._next_saving = 0.0
        self._plan.salts.clear()

    def generator(self) -> np.random.Generator:
        """Return random numbers for choosing the next round, from the seed and the round's number."""
        seed = self._plan.experiment.seed
        return np.random.default_rng([abs(seed), seed < 0, self.rounds + 1])

    def run(
        self,
        points: Sequence[Point],
        replications: int = 1,
        *,
        start: int | None = None,
        own_seeds: bool = False,
        purpose: str = "search",
    ) -> list[Trial]:
        """Run a round, and return a trial for each point. What a point omits has its default.

        The replications are numbered from `start` + 1, which is by default `next_start`. With
        `own_seeds` each point has the numbers after the last one's, and nothing is cached. Rounds
        that could follow the same history, as under two budgets, need different purposes.

        Raises Incomplete, after concluding, if the engine has given up because of failures.
        """
        levels = self._settled(points, purpose)
        start = self.next_start if start is None else start
        conditions = [
            self._new_condition(point, replications) if is_allowed else None
            for point, is_allowed in zip(levels, self._are_allowed(levels), strict=True)
        ]
        counts = dict.fromkeys(filter(None, conditions), replications)
        if own_seeds:
            uncached = dict.fromkeys(self.fractions, Fraction(1))
            blocks = []
            for index, allowed in enumerate(counts):
                numbering = Numbering(uncached, start + index * replications)
                blocks += self._plan.blocks(numbering, {allowed: replications})
        else:
            blocks = self._plan.blocks(Numbering(self.fractions, start), counts)
        observed = self._execute(blocks, len(blocks) * replications)
        labels, responses = self._plan.graph.parameters.labels, self._plan.graph.responses
        trials = []
        for point_levels, condition in zip(levels, conditions, strict=True):
            point = {labels[parameter]: value for parameter, value in point_levels.items()}
            if condition:
                trials.append(Trial(point, observed[condition.no], self._blocks[condition.no]))
            else:
                trials.append(Trial(point, unobserved(replications, responses), None))
        return trials

    def extend(self, counts: Mapping[Trial, int]) -> list[Trial]:
        """Bring each trial up to so many replications in all, and return them as they then are.

        A trial's replications go on from its last, so trials that shared seeds still do.
        """
        blocks, added = [], 0
        for trial, count in counts.items():
            if trial.no is None:
                continue
            block = self._blocks[trial.no]
            if count > block.count:
                added += count - block.count
                shorter = self._conditions[trial.no]
                longer = self._conditions[trial.no] = replace(shorter, replications=count)
                self._plan.salts[longer] = self._plan.salts.pop(shorter)
                [block] = self._plan.blocks(block.numbering, {longer: count})
            blocks.append(block)
        observed = self._execute(blocks, added)
        return [
            Trial(trial.point, observed[trial.no], self._blocks[trial.no]) if trial.no else trial
            for trial in counts
        ]

    def tables(self, trial: Trial, actor: str, port: str) -> list[Table | None]:
        """Return what a node's output gave in each of a trial's replications, or None if it failed."""
        if trial.block is None:
            return [None] * len(trial.observations.ok)
        feed, replications = trial.block.feeds[actor], trial.block.replications
        root, by_instance = self._replicator.folder.root, {}
        chunks = self._replicator.ledger.chunks(feed.stream, feed.reuse.image(replications))
        for first, records in chunks:
            for instance, record in enumerate(records, first):
                by_instance[instance] = table_of(record, actor, port, root)
        instances = feed.reuse.of_all(replications).tolist()
        return [
            by_instance[instance] if ok else None
            for instance, ok in zip(instances, trial.observations.ok, strict=True)
        ]

    def conclude(self) -> Findings:
        """Write the tables of all the trials, and return their estimates by condition."""
        if not self._blocks:
            message = "every point that was tried breaks a constraint on the parameters"
            raise invalid(message, "narrow the factors' ranges to where the constraints can hold")
        self._update_experiment()
        self._replicator.blocks = list(self._blocks.values())
        return self._replicator.conclude()

    def _settled(self, points: Sequence[Point], purpose: str) -> list[Levels]:
        """Return the points that the folder has for this round. If it has none, save these."""
        graph = self._plan.graph
        folder = graph.workflow.at.folder
        proposed = [self._levels(point) for point in points]
        labels = graph.parameters.labels
        texts = [
            {labels[parameter]: written_value(value, folder) for parameter, value in levels.items()}
            for levels in proposed
        ]
        key = digest_of([self._history, purpose, len(points)])
        saved = first_saved(self._replicator.folder.root, key, SavedRound(purpose, texts))
        for levels, point_texts, saved_texts in zip(proposed, texts, saved.points, strict=True):
            for label, text in saved_texts.items():
                if text != point_texts.get(label):
                    parameter = graph.parameters.find(label)
                    levels[parameter] = parameter.parse(text, folder, graph.digests)
        self._history = digest_of([key, saved.points])
        return proposed

    def _levels(self, point: Point) -> Levels:
        levels = {}
        for label, value in point.items():
            parameter = self._plan.graph.parameters.find(label)
            levels[parameter] = checked(value, parameter.field)
        return levels

    def _are_allowed(self, levels: Sequence[Levels]) -> list[bool]:
        """Return whether each point meets the constraints that SADL puts on the parameters."""
        graph = self._plan.graph
        fixed = self._plan.experiment.defaults | self._held
        varied = set().union(*levels)
        is_allowed = np.ones(len(levels), dtype=bool)
        for constraint in constraints_on(graph, varied):
            if not constraint.involves(graph.uncertain.drawn):
                columns = {p: [point.get(p, fixed.get(p)) for point in levels] for p in varied}
                is_allowed &= constraint.is_met(columns, fixed)
        return list(is_allowed.tolist())

    def _new_condition(self, levels: Levels, replications: int) -> Condition:
        condition = Condition(len(self._conditions) + 1, self._held | levels, replications)
        self._conditions[condition.no] = condition
        is_independent = self._plan.experiment.independent
        salt = independent_salt(condition, self._times_seen) if is_independent else ""
        self._plan.salts[condition] = salt
        return condition

    def _execute(self, blocks: list[Block], added: int) -> dict[int, Observations]:
        """Run blocks that add so many replications, and return their observations by condition."""
        is_first = not self._blocks
        self.rounds += 1
        if not blocks:
            return {}
        self._blocks |= {block.condition: block for block in blocks}
        self.next_start = max(self.next_start, *(block.start + block.count for block in blocks))
        self._save_plan()
        with self._replicator.showing(self.progress.of_round(added)):
            # Later rounds run because their points are new, which needs no explaining.
            self._replicator.execute(demand(blocks), explain=is_first)
        if self._replicator.activity.gave_up:
            self.conclude()
            raise Incomplete("runs have failed, and the study cannot go on")
        ledger, responses = self._replicator.ledger, self._plan.graph.responses
        observed = {b.condition: observe(ledger, [b], responses, responses) for b in blocks}
        self.progress.end_round(added, sum(int(np.sum(~o.ok)) for o in observed.values()))
        streams = [[b.start, *(feed.stream for feed in b.feeds.values())] for b in blocks]
        arrays = [array for o in observed.values() for array in (o.ok, *o.responses.values())]
        results = digest_bytes(b"".join(array.tobytes() for array in arrays))
        self._history = digest_of([self._history, streams, results])
        return observed

    def _save_plan(self) -> None:
        """Bring plan.json up to date for `status`, unless that was done a short while ago."""
        began = time.monotonic()
        if began >= self._next_saving:
            self._update_experiment()
            self._replicator.announce(list(self._blocks.values()))
            self._next_saving = began + (time.monotonic() - began) / _SHARE_FOR_SAVING

    def _update_experiment(self) -> None:
        conditions = tuple(self._conditions.values())
        self._plan.experiment = replace(
            self._plan.experiment, conditions=conditions, unit_points=None, auto=False
        )
