"""Independent observations of each condition, for the studies that need them.

Under result caching an observation is the mean of one cluster, and all clusters are of one size.
"""

import math
import time
from collections.abc import Callable, Mapping
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from splashflow.errors import RunError
from splashflow.experiment.adaptive.planner import MOST_REPLICATIONS
from splashflow.experiment.adaptive.priors import Memory
from splashflow.experiment.estimate import Rounds
from splashflow.experiment.replicator import Replicator
from splashflow.plan.reuse import Round
from splashflow.plan.streams import Block, demand
from splashflow.store.observations import observe

Floats = NDArray[np.float64]
Reward = Callable[[int, Mapping[str, Floats]], Floats]
"""From a condition's number and its responses, a value for each replication."""

INCOMPLETE = "a run has failed, and an answer that left it out could be wrong"
_QUICK_SECONDS = 0.2


class Incomplete(RunError):
    """A run failed, and going on without it would spoil the guarantee."""


def fixed_round(replicator: Replicator, workers: int) -> Round:
    """Whole, nested reuse factors: the planner's after a pilot, or the nearest to the user's."""
    project = replicator.project
    experiment = project.plan.experiment
    round_ = Round(experiment.fractions)
    if experiment.is_adaptive:
        memory = Memory(project, replicator.folder.root)
        round_ = Rounds(
            project, replicator.ledger, memory, replicator.saved, workers, piloting=True
        ).settle(replicator)
    whole, below = {}, 1
    for actor, fraction in reversed(list(round_.fractions.items())):
        below *= max(round(1 / fraction / below), 1)
        whole[actor] = Fraction(1, below)
        if whole[actor] != fraction:
            replicator.activity.remarks.append(
                f"the fraction of {actor} is taken as 1/{below}, to make clusters equal"
            )
    return Round(dict(reversed(whole.items())), round_.start)


class Observer:
    def __init__(self, replicator: Replicator, round_: Round, reward: Reward, workers: int) -> None:
        self.replicator, self.round, self.reward = replicator, round_, reward
        self.conditions = replicator.project.plan.experiment.conditions
        self.size = int(1 / next(iter(round_.fractions.values()), Fraction(1)))
        self.stages: list[dict[int, int]] = []
        """How many observations of each condition had been asked for, at first and by now."""
        self._earlier = list(replicator.blocks)
        self._workers = workers
        self._values: dict[int, Floats] = dict.fromkeys(range(len(self.conditions)), np.empty(0))
        self._ahead = 1

    def __call__(self, counts: Mapping[int, int]) -> dict[int, Floats]:
        """The first so many observations of the conditions with these indices."""
        is_step = bool(self.stages) and all(n == self.stages[-1][i] + 1 for i, n in counts.items())
        self.stages[1:] = [self.stages[-1] | dict(counts)] if self.stages else []
        self.stages = self.stages or [dict(counts)]
        if short := {i: n for i, n in counts.items() if n > len(self._values[i])}:
            # Single steps look ahead, to fill the workers. What is not asked for is never used.
            ahead = max(self._ahead, math.ceil(self._workers / len(short) / self.size)) - 1
            self._fetch({i: n + ahead * is_step for i, n in short.items()}, is_step)
        found = {i: self._values[i][:n] for i, n in counts.items()}
        if any(np.isnan(found[i][-1 if is_step else 0 :]).any() for i in counts):
            raise Incomplete(INCOMPLETE)
        return found

    def blocks(self, counts: Mapping[int, int] | None = None) -> list[Block]:
        """For what has been asked for."""
        sizes = {self.conditions[i]: n * self.size for i, n in (counts or self.stages[-1]).items()}
        return self.replicator.project.plan.blocks(self.round, sizes)

    def unvarying(self, count: int) -> list[int]:
        """The conditions whose first so many observations are all the same."""
        return [c.no for i, c in enumerate(self.conditions) if not np.ptp(self._values[i][:count])]

    def conclude(self) -> None:
        self.replicator.blocks = self._earlier + self.blocks()

    def _fetch(self, counts: Mapping[int, int], is_step: bool) -> None:
        if (most := max(counts.values()) * self.size) > MOST_REPLICATIONS:
            self.stages.pop()
            raise RunError(
                f"this would take {most:,} replications of one condition\n  ask for less: a larger delta, say"
            )
        blocks, began = self.blocks(counts), time.monotonic()
        if not is_step:
            self.replicator.announce(self._earlier + self.blocks())
        self.replicator.execute(demand(blocks))
        quick = time.monotonic() - began < _QUICK_SECONDS
        self._ahead = (
            min(2 * self._ahead, max(counts.values()) // 4 + 1) if quick and is_step else 1
        )
        names = [
            response.name for response in self.replicator.project.plan.graph.workflow.responses
        ]
        for index, block in zip(counts, blocks, strict=True):
            seen, known = (
                observe(self.replicator.ledger, [block], names),
                len(self._values[index]) * self.size,
            )
            ok, values = seen.ok[known:], np.full(block.count - known, np.nan)
            values[ok] = self.reward(
                block.condition, {n: v[known:][ok] for n, v in seen.responses.items()}
            )
            self._values[index] = np.concatenate(
                [self._values[index], values.reshape(-1, self.size).mean(axis=1)]
            )
