"""Plan each round from those before it: its fractions, and how many replications.

1. A probe of a few plain replications measures costs, unless they are known.
2. A nested pilot, shaped by those costs, measures who adds the variance, unless that is known.
3. Each later round takes the best reuse for all that is known, and at most doubles the total cost.

Rounds share no stochastic execution, and every replication counts in the answer. All conditions
of a round have the same fractions, so that their clusters pair up.
"""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from splashflow.experiment.adaptive.running_stats import Sample
from splashflow.plan.goal import Goal
from splashflow.plan.reuse import Numbering, nested_fractions
from splashflow.stats import components
from splashflow.stats.caching import LARGEST_REUSE, CachingGraph, inflated_variance
from splashflow.stats.components import Stratum

Costs = Mapping[str, float]
"""The seconds that each node takes for one plain replication of all the conditions."""
Fractions = dict[str, Fraction]

LEAST_CLUSTERS = 10
LEAST_GAIN = 1.05
MOST_REPLICATIONS = 10_000_000
_PROBE, _PILOT = 2, 8
_PRIOR_DF = 10
_SHARE_FOR_EXPLORING = 0.1


@dataclass(frozen=True)
class Proposal:
    round: Numbering
    counts: dict[int, int]
    purpose: str
    shares: dict[str, float] | None = None


@dataclass
class Planner:
    shape: CachingGraph
    caps: Mapping[int, int | None]
    """The most replications of each condition. Without an open goal, it gets exactly those."""
    goal: Goal = field(default_factory=Goal)
    confidence: float = 0.95
    auto: bool = True
    pinned: Mapping[str, Fraction] = field(default_factory=dict)
    workers: int = 1
    last_instance: int = 2**31 - 1
    prior: Mapping[str, float] | None = None
    """Each actor's share of the variance, as far as it is known beforehand."""
    probe: int = _PROBE
    looks_twice: bool = True

    def __post_init__(self) -> None:
        self.samples = {no: Sample(self.confidence) for no in self.caps}
        self.rounds: list[tuple[Numbering, int]] = []
        self._start = 0

    def observe(self, round_: Numbering, values: Mapping[int, NDArray[np.float64]]) -> None:
        for no, responses in values.items():
            self.samples[no].add(round_, responses)
        self.rounds.append((round_, max(map(len, values.values()))))
        self._start = round_.start + self.rounds[-1][1]

    def verdict(self, no: int) -> str | None:
        """Why a condition gets no more replications, or None if it may."""
        sample, goal = self.samples[no], self.goal
        if goal.seeks_precision and sample.is_precise(goal):
            return "precise"
        if sample.replications >= (self.caps[no] or MOST_REPLICATIONS):
            return "capped"
        if goal.is_open and sample.replications >= LEAST_CLUSTERS and not sample.estimate.n:
            return "failing"
        if self._start >= self.last_instance:
            return "out of seeds"
        unbounded = goal.seeks_precision and goal.budget is None and goal.cap is None
        return "out of reach" if unbounded and sample.is_out_of_reach(goal) else None

    @property
    def knows_shares(self) -> bool:
        return self.prior is not None or any(_size(r.fractions) > 1 for r, _ in self.rounds)

    def active(self) -> list[int]:
        return [no for no in self.samples if self.verdict(no) is None]

    def propose(self, costs: Costs | None, affordable: float = math.inf) -> Proposal | None:
        """The next round, costing no more than `affordable`. None when the experiment is over."""
        active = self.active()
        if not active or (self.rounds and affordable <= 0):
            return None
        penniless = costs is not None and affordable < _PROBE * sum(costs.values())
        if costs is None or (not self.rounds and (self.probe > _PROBE or penniless)):
            fractions = self.with_pins(dict.fromkeys(self.shape.actors, Fraction(1)))
            count = max(self.probe, self.workers, 4 * self._start)
            counts = {no: min(count, self.room(no)) for no in active}
            return Proposal(Numbering(fractions, self._start), counts, "probe")
        choice = _Choice(self, active, costs, affordable)
        fractions, purpose = choice.fractions()
        size, unit = _size(fractions), self.shape.unit_cost(costs, fractions)
        clusters = max(choice.spent / unit / size, _PILOT if purpose == "pilot" else LEAST_CLUSTERS)
        clusters = math.ceil(clusters / self.workers - 1e-9) * self.workers
        clusters = int(min(clusters, max(affordable / unit / size, 0 if self.rounds else _PROBE)))
        counts = {
            no: min(
                math.ceil(min(choice.wanted(no, fractions) / size, clusters)) * size, self.room(no)
            )
            for no in active
        }
        if not clusters:
            return None
        return Proposal(Numbering(fractions, self._start), counts, purpose, choice.shares)

    def shares(self, conditions: list[int]) -> dict[str, float]:
        """Each actor's share of the variance, averaged over these conditions."""
        samples = [self.samples[no] for no in conditions if self.samples[no].variance]
        if self.prior and not samples:
            return dict(self.prior)
        # Under common random numbers, more conditions bring little more evidence.
        evidence = [
            Stratum(
                stratum.mean_square / sample.variance, stratum.df / len(samples), stratum.weights
            )
            for sample in samples
            for stratum in sample.strata
        ]
        evidence += [Stratum(s, _PRIOR_DF, {a: 1.0}) for a, s in (self.prior or {}).items()]
        return components.shares(components.fit(evidence, self.shape.actors))

    def room(self, no: int) -> int:
        left = (self.caps[no] or MOST_REPLICATIONS) - self.samples[no].replications
        return min(left, self.last_instance - self._start)

    def with_pins(self, planned: Fractions) -> Fractions:
        """The user's fractions stand, and the planned ones give way to them."""
        if not self.pinned:
            return planned
        ancestors = self.shape.ancestors
        raised = {
            actor: max([fraction, *(self.pinned.get(a, fraction) for a in ancestors[actor])])
            for actor, fraction in planned.items()
        }
        return nested_fractions(raised | dict(self.pinned), ancestors)


class _Choice:
    """The choice of one round's fractions."""

    def __init__(
        self, planner: Planner, active: list[int], costs: Costs, affordable: float
    ) -> None:
        self.planner, self.shape = planner, planner.shape
        self.active, self.costs, self.affordable = active, costs, affordable
        self.shares = planner.shares(active)
        self.spent = sum(n * self.shape.unit_cost(costs, r.fractions) for r, n in planner.rounds)
        self.plain = planner.with_pins(dict.fromkeys(self.shape.actors, Fraction(1)))

    def fractions(self) -> tuple[Fractions, str]:
        if not self.planner.auto:
            return self.plain, "plain"
        best = self._best(exploring=False)
        if self.planner.prior is None and self._could_pay():
            # A plain round teaches nothing, so a long experiment looks twice before it settles.
            early = self.spent < _SHARE_FOR_EXPLORING * self._cost_to_go(best)
            unsure = early and best == self.plain and self._clusters() < 10 * LEAST_CLUSTERS
            if (unsure and self.planner.looks_twice) or not self.planner.knows_shares:
                pilot = self._best(exploring=True)
                return pilot, "pilot" if pilot != self.plain else "too few"
        if _size(best) > 1:
            return best, "planned"
        would_pay = self.shape.best(self.costs, self.shares, LARGEST_REUSE).gain >= LEAST_GAIN
        return best, "too few" if would_pay and not self.planner.pinned else "plain"

    def wanted(self, no: int, fractions: Fractions) -> float:
        """The further replications that a condition would take with these fractions."""
        planner = self.planner
        unit = self.shape.unit_cost(self.costs, fractions)
        most = min(planner.room(no), self.affordable / unit)
        if not planner.goal.seeks_precision:
            return most
        inflation = inflated_variance(self.shares, fractions)
        return min(most, planner.samples[no].need(planner.goal, _size(fractions), inflation))

    def _cost_to_go(self, fractions: Fractions) -> float:
        most = max(self.wanted(no, fractions) for no in self.active)
        size = _size(fractions)
        return math.ceil(most / size) * size * self.shape.unit_cost(self.costs, fractions)

    def _clusters(self) -> int:
        return max(self.planner.samples[no].estimate.clusters for no in self.active)

    def _could_pay(self) -> bool:
        """Even if the last actor added all the variance."""
        feeds_none = set(self.shape.actors).difference(*self.shape.ancestors.values())
        for last in feeds_none:
            order = [*(actor for actor in self.shape.actors if actor != last), last]
            charged = self.shape.charged(self.costs, order)
            if sum(charged.values()) > LEAST_GAIN**2 * charged[last]:
                return True
        return False

    def _best(self, exploring: bool) -> Fractions:
        """Large clusters leave few of them, so the best plan may be one with less reuse."""
        options = (option for option in self._ladder(exploring) if self._leaves_clusters(option))
        known = all(self.planner.samples[no].variance for no in self.active)
        if self.planner.goal.seeks_precision and known and not exploring:
            return min(options, key=self._cost_to_go)
        return next(options)

    def _ladder(self, exploring: bool) -> Iterator[Fractions]:
        largest = LARGEST_REUSE
        while largest > 1:
            plan = self.shape.best(self.costs, self.shares, largest)
            reuse = self._separated(plan.reuse, largest) if exploring else plan.reuse
            if not exploring and plan.gain < LEAST_GAIN:
                break
            yield self.planner.with_pins({actor: Fraction(1, r) for actor, r in reuse.items()})
            largest = max(reuse.values()) * 3 // 4
        yield self.plain

    def _leaves_clusters(self, fractions: Fractions) -> bool:
        def clusters(no: int, option: Fractions) -> float:
            sample = self.planner.samples[no]
            return sample.effective_clusters(self.wanted(no, option), _size(option))

        def least(no: int) -> float:
            half = clusters(no, self.plain) / (2 if self.planner.goal.budget else 1)
            return min(LEAST_CLUSTERS, half) - 1e-9

        return fractions == self.plain or all(
            clusters(no, fractions) >= least(no) for no in self.active
        )

    def _separated(self, reuse: dict[str, int], largest: int) -> dict[str, int]:
        """Only actors with different factors can be told apart, so part those where it matters."""
        charged = self.shape.charged(self.costs, list(reuse))
        total, reuse = sum(charged.values()), dict(reuse)
        order, above = list(reuse), list(itertools.accumulate(charged.values()))
        for index in reversed(range(len(order) - 1)):
            doubled = reuse | {actor: 2 * reuse[actor] for actor in order[: index + 1]}
            top = doubled[order[0]]
            cheap = top * sum(charged[actor] / doubled[actor] for actor in order) <= 4 * total
            tied = reuse[order[index]] == reuse[order[index + 1]]
            if tied and cheap and top <= largest and above[index] > 0.09 * total:
                reuse = doubled
        return reuse


def _size(fractions: Mapping[str, Fraction]) -> int:
    """Replications in a cluster."""
    return math.ceil(1 / next(iter(fractions.values())))
