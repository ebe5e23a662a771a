"""Independent observations of each condition, as the selection procedures need them.

Under result caching an observation is the mean of one cluster, and all clusters are of one size.
"""

import math
import time
from collections.abc import Mapping
from fractions import Fraction

import numpy as np

from splashflow.errors import RunError
from splashflow.experiment.adaptive.planner import MOST_REPLICATIONS
from splashflow.experiment.adaptive.priors import Priors
from splashflow.experiment.adaptive.rounds import Rounds
from splashflow.experiment.replicator import Incomplete, Replicator
from splashflow.experiment.results.findings import Findings
from splashflow.plan.reuse import Numbering
from splashflow.plan.streams import Block, demand
from splashflow.stats.selection import Floats
from splashflow.store.draws import saved_draws
from splashflow.store.observations import observe
from splashflow.studies.selection.reward import Reward

_QUICK_SECONDS = 0.2
"""A step that takes less is mostly overhead, so the next one runs further ahead."""


def equal_clusters(replicator: Replicator) -> Numbering:
    """Return a numbering whose reuse factors are whole and nested, which makes its clusters equal.

    They are the planner's, after a pilot, or else the nearest to the user's fractions.
    """
    project = replicator.project
    numbering = Numbering(project.plan.experiment.fractions)
    if project.plan.experiment.is_adaptive:
        priors = Priors(project, replicator.folder.root)
        rounds = Rounds(
            project,
            replicator.ledger,
            priors,
            replicator.saved,
            replicator.workers,
            pilot_only=True,
        )
        numbering = rounds.run_pilot(replicator)
    fractions = dict(numbering.fractions)
    reuse = 1
    for actor, wanted in reversed(list(numbering.fractions.items())):
        reuse *= max(round(1 / wanted / reuse), 1)
        fractions[actor] = Fraction(1, reuse)
        if fractions[actor] != wanted:
            replicator.activity.remarks.append(
                f"the fraction of {actor} is taken as 1/{reuse}, to make clusters equal"
            )
    return Numbering(fractions, numbering.start)


class Observer:
    """Supplies a selection procedure with observations, and runs them as they are asked for.

    The procedures know a condition by its index, from 0.
    """

    def __init__(self, replicator: Replicator, numbering: Numbering, reward: Reward) -> None:
        self.cluster_size = int(1 / next(iter(numbering.fractions.values()), Fraction(1)))
        self.counts: dict[int, int] = {}
        """How many observations of each condition were last asked for."""
        self._replicator = replicator
        self._numbering = numbering
        self._reward = reward
        self._draws = saved_draws(replicator.project.plan)
        self._conditions = replicator.project.plan.experiment.conditions
        self._pilot_blocks = list(replicator.blocks)
        self._observations = {index: np.empty(0) for index in range(len(self._conditions))}
        self._first_replications = dict(self._observations)
        self._steps_at_once = 1

    def __call__(self, counts: Mapping[int, int]) -> dict[int, Floats]:
        """Return the first so many observations of these conditions."""
        is_step = self._is_step(counts)
        self.counts |= counts
        lacking = {i: count for i, count in counts.items() if count > len(self._observations[i])}
        if lacking and is_step:
            self._run_ahead(lacking)
        elif lacking:
            self._check_size(lacking)
            self._replicator.announce(self._pilot_blocks + self.blocks())
            self._run(lacking)
            self._steps_at_once = 1
        observations = {i: self._observations[i][:count] for i, count in counts.items()}
        for values in observations.values():
            new_values = values[-1:] if is_step else values
            if np.isnan(new_values).any():
                raise Incomplete
        return observations

    def as_if_uncached(self, counts: Mapping[int, int]) -> dict[int, Floats]:
        """Return the first replication of each cluster, which is as good as one without caching."""
        self(counts)
        return {i: self._first_replications[i][:count] for i, count in counts.items()}

    def blocks(self, counts: Mapping[int, int] | None = None) -> list[Block]:
        """Return the blocks for these numbers of observations, or for all that were asked for."""
        replications = {
            self._conditions[index]: count * self.cluster_size
            for index, count in (counts or self.counts).items()
        }
        return self._replicator.project.plan.blocks(self._numbering, replications)

    def conclude(self) -> Findings:
        """Write the tables of the replications that were asked for."""
        self._replicator.blocks = self._pilot_blocks + self.blocks()
        return self._replicator.conclude()

    def _is_step(self, counts: Mapping[int, int]) -> bool:
        """Whether the procedure asks for just one more observation of each condition."""
        return all(count - 1 == self.counts.get(index) for index, count in counts.items())

    def _run_ahead(self, counts: Mapping[int, int]) -> None:
        """Run a step, and enough later ones to fill the workers.

        What the procedure does not go on to ask for is never used, so timing changes no answer.
        """
        to_fill_workers = math.ceil(self._replicator.workers / len(counts) / self.cluster_size)
        ahead = max(self._steps_at_once, to_fill_workers) - 1
        if self._is_done(counts):  # The study is being repeated, so it may need no new run at all.
            while not self._is_done({index: count + ahead for index, count in counts.items()}):
                ahead //= 2
        counts = {index: count + ahead for index, count in counts.items()}
        self._check_size(counts)
        began = time.monotonic()
        self._run(counts)
        if time.monotonic() - began < _QUICK_SECONDS:
            self._steps_at_once = min(2 * self._steps_at_once, max(counts.values()) // 4 + 1)
        else:
            self._steps_at_once = 1

    def _is_done(self, counts: Mapping[int, int]) -> bool:
        needed, ledger = demand(self.blocks(counts)), self._replicator.ledger
        return not any(ranges.without(ledger.done(key)) for key, ranges in needed.items())

    def _check_size(self, counts: Mapping[int, int]) -> None:
        most = max(counts.values()) * self.cluster_size
        if most > MOST_REPLICATIONS:
            raise RunError(
                f"this would take {most:,} replications of one condition\n"
                "  ask for less: a larger delta, say"
            )

    def _run(self, counts: Mapping[int, int]) -> None:
        blocks = self.blocks(counts)
        self._replicator.execute(demand(blocks))
        for index, block in zip(counts, blocks, strict=True):
            known = self._observations[index]
            rewards = self._rewards(block, skip=len(known) * self.cluster_size)
            clusters = rewards.reshape(-1, self.cluster_size)
            self._observations[index] = np.concatenate([known, clusters.mean(axis=1)])
            firsts = self._first_replications[index]
            self._first_replications[index] = np.concatenate([firsts, clusters[:, 0]])

    def _rewards(self, block: Block, skip: int) -> Floats:
        """Return the reward of each replication after the first `skip`, and NaN where it failed."""
        definitions = self._replicator.project.plan.graph.responses
        observed = observe(self._replicator.ledger, [block], definitions, definitions)
        ok = observed.ok[skip:]
        responses = {name: values[skip:][ok] for name, values in observed.responses.items()}
        if self._draws:
            drawn = self._draws.values(block, block.replications[skip:])
            responses |= {label: np.array(values)[ok] for label, values in drawn.items()}
        rewards = np.full(len(ok), np.nan)
        rewards[ok] = self._reward(block.condition, responses)
        return rewards
