"""Plan each round from those before it: broad first, then deep.

1. A probe of plain replications measures the costs, unless they are known.
2. Where reuse could pay, a pilot of a few small clusters measures which actor adds the variance.
3. Each later round adds clusters, and adds replications to the clusters that exist.

Every replication counts in the answer, and since early clusters are grown with the rest, no early
guess is paid for later. All conditions of a round are numbered alike, so their clusters pair up.
The planner is pure: it sees only responses, costs and the time that is left.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction

from splashflow.experiment.adaptive.choice import LEAST_CLUSTERS, Choice, Rules, Situation, Step
from splashflow.experiment.adaptive.clusters import (
    Branching,
    Clusters,
    Counts,
    RoundBuilder,
    effective_clusters,
)
from splashflow.experiment.adaptive.projection import Costs, Need, Shares
from splashflow.experiment.adaptive.running_stats import (
    CLUSTERS_TO_STOP,
    Floats,
    ResponseKind,
    Sample,
)
from splashflow.plan.goal import Goal
from splashflow.plan.reuse import Numbering
from splashflow.stats import components
from splashflow.stats.caching import CachingGraph
from splashflow.stats.components import Stratum
from splashflow.stats.rare import executions_to_see

MOST_REPLICATIONS = 10_000_000
PROBE = 2
"""The replications that it takes to measure the costs."""
_LEAST_TOP_UP = 1.1


@dataclass(frozen=True)
class Proposal:
    """The next round."""

    purpose: str
    parts: list[tuple[Numbering, Counts]]
    """Each part gives its conditions one block."""
    fractions: dict[str, Fraction]
    """Those of its clusters, once it has run."""
    target: dict[str, Fraction]
    """Those that the clusters are growing towards."""
    response: str | None = None
    """The response that needs the most."""
    shares: Shares | None = None
    """Each actor's share of that response's variance, if there is evidence of it."""


@dataclass
class Planner:
    """Decides what to run next, and when each condition has had enough."""

    dag: CachingGraph
    caps: Mapping[int, int | None]
    """The most replications of each condition. Without an open goal, it gets exactly those."""
    responses: Mapping[str, ResponseKind]
    """The responses that the goal is for."""
    goal: Goal = field(default_factory=Goal)
    confidence: float = 0.95
    interval: str = "skew"
    auto: bool = True
    """Whether to plan the reuse. Otherwise only the number of replications is planned."""
    pinned: Mapping[str, Fraction] = field(default_factory=dict)
    workers: int = 1
    last_instance: int = 2**31 - 1
    """The highest instance for which every actor has a seed."""
    prior: Shares | None = None
    """Each actor's share of the variance, as believed beforehand. The first evidence replaces it."""
    probe: int = PROBE
    pilot_only: bool = False
    """For a study that wants only the fractions: grow the pilot's clusters, and add no others."""

    def __post_init__(self) -> None:
        self.samples = {
            no: {
                name: Sample(self.confidence, self.interval, kind)
                for name, kind in self.responses.items()
            }
            for no in self.caps
        }
        self.clusters = Clusters()
        self._rules = Rules(self.dag, self.pinned)

    def observe(self, numbering: Numbering, values: Mapping[int, Mapping[str, Floats]]) -> None:
        """Take in one part of a round: each condition's responses, with NaN for a failed run."""
        counts = {}
        for no, responses in values.items():
            for name, response_values in responses.items():
                self.samples[no][name].add(numbering, response_values)
                counts[no] = len(response_values)
        self.clusters.add(numbering, counts)

    def verdict(self, no: int) -> str | None:
        """Return why a condition gets no more replications, or None if it may."""
        goal, sample = self.goal, self.first_sample(no)
        unmet = [s for s in self.samples[no].values() if not s.is_precise(goal)]
        if goal.seeks_precision and not unmet:
            return "precise"
        if sample.replications >= (self.caps[no] or MOST_REPLICATIONS):
            return "capped"
        has_no_value = not (sample.estimate.n or sample.kind.may_be_undefined)
        if goal.is_open and sample.replications >= LEAST_CLUSTERS and has_no_value:
            return "failing"
        if self.clusters.used >= self.last_instance:
            return "out of seeds"
        if goal.seeks_precision and not self._pursued(no):
            return unmet[0].why_unreachable(goal)
        return None

    def active(self) -> list[int]:
        """Return the conditions that may get more replications."""
        return [no for no in self.samples if self.verdict(no) is None]

    def first_sample(self, no: int) -> Sample:
        """Return one of a condition's samples. All of them have the same replications."""
        return next(iter(self.samples[no].values()))

    def propose(self, costs: Costs | None, affordable: float = math.inf) -> Proposal | None:
        """Return the next round, costing no more than `affordable`, or None if there is none."""
        active = self.active()
        has_started = bool(self.clusters.groups)
        if not active or (has_started and affordable <= 0):
            return None
        if costs is None or (not has_started and self._must_probe(costs, affordable)):
            return self._probe(active)
        situation = self._situation(active, costs, affordable)
        choice = Choice(self._rules, situation, self.workers)
        step = choice.planned_step(not self.pilot_only) if self.auto else choice.plain_step()
        if self.pilot_only and step.purpose != "pilot":
            step = self._pilot_or_last_step(step)
        parts = self._parts(step, whole_clusters=affordable < math.inf)
        if not parts and step.branching != step.target:
            # Too little is left to run for the clusters to reach their best shape.
            step = choice.final_step(step)
            parts = self._parts(step, whole_clusters=affordable < math.inf)
        if not parts:
            return None if has_started else self._probe(active)
        response = self._most_demanding(situation)
        varies = any(self.samples[no][response].estimate.se for no in active)
        has_evidence = situation.has_prior or (varies and self._has_reuse())
        shares = situation.shares[response] if has_evidence else None
        fractions, target = step.branching.fractions, step.target.fractions
        return Proposal(step.purpose, parts, fractions, target, response, shares)

    def _must_probe(self, costs: Costs, affordable: float) -> bool:
        """Whether to begin with plain replications although the costs are known."""
        is_short_of_time = affordable < PROBE * sum(costs.values())
        return self.probe > PROBE or is_short_of_time

    def _pilot_or_last_step(self, step: Step) -> Step:
        """For a study: deepen the pilot's clusters further, or else settle on new, equal ones."""
        if self._has_reuse() and step.branching != step.target:
            return replace(step, purpose="pilot", new_clusters=dict.fromkeys(step.new_clusters, 0))
        one_each = dict.fromkeys(step.new_clusters, 1.0)
        return replace(step, branching=step.target, new_clusters=one_each, deepens=False)

    def _probe(self, active: list[int]) -> Proposal:
        plain = self._rules.plain
        count = max(self.probe, self.workers, 4 * self.clusters.used)
        if self.goal.seeks_precision and self.goal.budget is None and self.probe == PROBE:
            count = max(count, CLUSTERS_TO_STOP)  # no precision is met with fewer
        if self.goal.budget is None:
            count = math.ceil(count / plain.size) * math.floor(plain.size)
        counts = {no: min(count, self._room(no)) for no in active}
        parts = [(Numbering(plain.fractions, self.clusters.used), counts)]
        return Proposal("probe", parts, plain.fractions, plain.fractions)

    def _pursued(self, no: int) -> dict[str, Sample]:
        """Return the samples that are not yet precise, less those that never will be."""
        is_bounded = self.goal.budget is not None or self.goal.cap is not None
        return {
            name: sample
            for name, sample in self.samples[no].items()
            if not sample.is_precise(self.goal)
            and (is_bounded or sample.why_unreachable(self.goal) is None)
        }

    def _situation(self, active: list[int], costs: Costs, affordable: float) -> Situation:
        needs = {no: self._need(no) for no in active}
        floor: dict[int, float] = dict.fromkeys(active, 0)
        # Under a budget the best plan already spends most on the costly actor, so no floor applies.
        if self.goal.budget is None and not self.pilot_only:
            executions = executions_to_see(self.goal.rarest_event, self.confidence)
            for no, need in needs.items():
                floor[no] = need.least_clusters if self.goal.seeks_precision else executions
        pursued = [
            name
            for name in self.responses
            if any(need.variances is None or name in need.variances for need in needs.values())
        ]
        shares = {name: self._shares(name, active) for name in pursued}
        has_prior = self.prior is not None and not self._has_reuse()
        return Situation(costs, shares, needs, affordable, floor, has_prior)

    def _need(self, no: int) -> Need:
        shapes, goal = self.clusters.shapes(no), self.goal
        if not goal.seeks_precision:
            return Need(shapes, self._room(no), None)
        samples = self._pursued(no)
        variances = {name: sample.wanted_variance(goal) for name, sample in samples.items()}
        least = max(self._least_clusters(sample, shapes) for sample in samples.values())
        return Need(shapes, self._room(no), variances, least)

    def _least_clusters(self, sample: Sample, shapes: Mapping[Branching, float]) -> float:
        """Return the effective clusters that a sample's condition should come to have."""
        least, clusters = sample.least_clusters(self.goal), sample.effective_clusters
        if not shapes:
            return least
        if sample.estimate.mean is None:
            return max(least, 2 * effective_clusters(shapes))  # no value is defined so far
        if clusters < least - 1e-6:
            # The floor moves with the estimates, so aim a little beyond it, and not creep up on it.
            whole_floor = executions_to_see(self.goal.rarest_event, self.confidence)
            least = max(least, min(_LEAST_TOP_UP * clusters, whole_floor))
        elif sample.wanted_variance(self.goal) == math.inf:
            least = 2 * clusters  # the values are all equal so far, and only more clusters can tell
        # Failed runs and undefined values leave fewer clusters than the shapes alone would give.
        return least * effective_clusters(shapes) / clusters

    def _shares(self, response: str, conditions: list[int]) -> Shares:
        """Return each actor's share of a response's variance, averaged over these conditions."""
        if self.prior and not self._has_reuse():
            return self.prior
        samples = [self.samples[no][response] for no in conditions]
        varying = [(sample, variance) for sample in samples if (variance := sample.variance)]
        # Under common random numbers, more conditions bring little more evidence.
        evidence = [
            Stratum(stratum.mean_square / variance, stratum.df / len(varying), stratum.weights)
            for sample, variance in varying
            for stratum in sample.strata
        ]
        return components.shares(components.fit(evidence, self.dag.actors))

    def _has_reuse(self) -> bool:
        return any(group.branching.size > 1 for group in self.clusters.groups.values())

    def _most_demanding(self, situation: Situation) -> str:
        """Return the response that is furthest from its precision."""
        wanted = dict.fromkeys(situation.shares, math.inf)
        for need in situation.needs.values():
            for response, share in (need.variances or {}).items():
                wanted[response] = min(wanted[response], share)
        return min(wanted, key=wanted.__getitem__)

    def _parts(self, step: Step, whole_clusters: bool) -> list[tuple[Numbering, Counts]]:
        """Turn a step into numbered replications, within each condition's room."""
        rooms = {no: self._room(no) for no in step.new_clusters}
        new_clusters = dict(step.new_clusters)
        if whole_clusters:
            for no, count in new_clusters.items():
                # A budget buys whole clusters, but a cap may end in the middle of one.
                if count * step.branching.size < rooms[no] - 1e-6:
                    new_clusters[no] = math.floor(count + 1e-9)
        builder = RoundBuilder(self.clusters, rooms, new_clusters, self.last_instance)
        if step.deepens:
            builder.deepen(step.branching, self.pinned)
        builder.broaden(step.branching)
        return builder.parts

    def _room(self, no: int) -> int:
        left = (self.caps[no] or MOST_REPLICATIONS) - self.first_sample(no).replications
        return min(left, self.last_instance - self.clusters.used)
