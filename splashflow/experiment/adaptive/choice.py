"""Choose the shape that clusters should have, and how far the next round goes towards it.

Clusters can grow and never shrink. So a level branches at most four times as widely as any that
has been seen, and a level of which nothing is known is first tried on a few new clusters.
"""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction

from splashflow.experiment.adaptive.clusters import Branching
from splashflow.experiment.adaptive.least_gain import LEAST_GAIN
from splashflow.experiment.adaptive.projection import Costs, Need, Projection, Projector, Shares
from splashflow.plan.reuse import nested_fractions
from splashflow.stats.caching import LARGEST_REUSE, CachingGraph

LEAST_CLUSTERS = 10
"""Reuse may not leave an interval with fewer clusters than this."""
_LEAST_GAIN_TO_RESHAPE = 1.01
_MOST_GROWTH = 4
_PILOT_CLUSTERS, _MOST_PILOT_CLUSTERS = 8, 100
_PILOT_SHARE = 0.08
"""A long experiment spends this share of its clusters on a second look at a level."""
_PRIOR_COST = 1.04
"""On a prior alone, a cluster may cost this many times a plain one. That is all a wrong one wastes."""
_HOPED_SHARE = 0.03
"""To ask whether reuse could pay, an untried actor is taken to add this part of its present share."""


@dataclass(frozen=True)
class Rules:
    """The limits on the shapes of an experiment's clusters."""

    dag: CachingGraph
    pinned: Mapping[str, Fraction]
    """The fractions that the user gave."""

    @property
    def plain(self) -> Branching:
        """The shape with no reuse but what the user asked for."""
        return self.with_pins(Branching(tuple(self.dag.actors), (1,) * len(self.dag.actors)))

    def with_pins(self, planned: Branching) -> Branching:
        """Return the shape in which the user's fractions stand, and the planned ones give way."""
        if not self.pinned:
            return planned
        ancestors = self.dag.ancestors
        raised = {
            actor: max([fraction, *(self.pinned.get(a, fraction) for a in ancestors[actor])])
            for actor, fraction in planned.fractions.items()
        }
        shape = Branching.of(nested_fractions(raised | dict(self.pinned), ancestors))
        # Only whole numbers of branches can be added to later.
        first_pinned = min(shape.order.index(actor) for actor in self.pinned)
        above = tuple(round(count) for count in shape.counts[:first_pinned])
        return Branching(shape.order, above + shape.counts[first_pinned:])


@dataclass(frozen=True)
class Situation:
    """What the planner knows when it chooses a round."""

    costs: Costs
    shares: Mapping[str, Shares]
    """For each response."""
    needs: Mapping[int, Need]
    """For each condition that is still running."""
    affordable: float
    """The cost that the rest of the budget buys."""
    floor: Mapping[int, float]
    """The effective clusters that each condition must end with, if plain replication gives so many."""
    has_prior: bool


@dataclass(frozen=True)
class Step:
    """One round, in clusters."""

    purpose: str
    branching: Branching
    new_clusters: dict[int, float]
    deepens: bool
    """Whether the clusters that exist are brought to the same shape."""
    target: Branching
    """The shape that later rounds will grow to, if nothing new is learnt."""


class Choice:
    """The choice of one round."""

    def __init__(self, rules: Rules, situation: Situation, workers: int) -> None:
        self._rules, self._situation, self._workers = rules, situation, workers
        self._projector = self._projector_for(situation.shares)
        self._seeks_precision = any(need.variances is not None for need in situation.needs.values())
        self._shapes: dict[Branching, float] = {}
        """The most clusters of each shape that any condition has."""
        for need in situation.needs.values():
            for shape, count in need.shapes.items():
                self._shapes[shape] = max(self._shapes.get(shape, 0), count)
        self._settled = rules.plain
        """The shape that most replications have, unless it is only a pilot's."""
        usual = max(self._shapes, key=lambda shape: shape.size * self._shapes[shape], default=None)
        if usual and usual.size > 2 * rules.plain.size:
            self._settled = usual

    def plain_step(self) -> Step:
        """Return the next round when reuse is not to be planned."""
        return self._step("plain", self._plain_projection(self._projector), self._rules.plain)

    def final_step(self, step: Step) -> Step:
        """Return a round that ends the experiment in a step's shape, without growing further."""
        projection = self._projector.project(step.branching)
        return self._step(step.purpose, projection, step.branching) if projection else step

    def planned_step(self, looks_twice: bool) -> Step:
        """Return the next round. `looks_twice` allows a larger pilot in a long experiment."""
        best = self._best(self._projector, self._situation.shares)
        if self._situation.has_prior and not self._shapes:
            return self._start_from_prior(best)
        branching = self._within_growth(best.branching)
        if pilot := self._pilot(best, branching, looks_twice):
            return pilot
        if looks_twice and (second_look := self._confirm_small_gain(best, branching)):
            return second_look
        return self._step(self._purpose(best), best, branching)

    def _step(self, purpose: str, projection: Projection, branching: Branching) -> Step:
        """Go part of the way: at least double what was spent, and at most quadruple it."""
        doubling = self._projector.spent / self._projector.cluster_cost(branching)
        half_way = max(projection.new_clusters.values()) / 2
        most = max(min(half_way, (_MOST_GROWTH - 1) * doubling), doubling, LEAST_CLUSTERS)
        most = math.ceil(most / self._workers - 1e-9) * self._workers
        new_clusters = {no: min(count, most) for no, count in projection.new_clusters.items()}
        if self._seeks_precision:
            # A condition with few clusters has a poor idea of its need, whatever the others have.
            for no, need in self._situation.needs.items():
                if need.shapes:
                    most = max((_MOST_GROWTH - 1) * sum(need.shapes.values()), LEAST_CLUSTERS)
                    new_clusters[no] = min(new_clusters[no], math.ceil(most))
        if branching != projection.branching:
            # The estimates are still poor, so leave room and money for the deepening to come.
            new_clusters = {no: math.floor(min(n, half_way)) for no, n in new_clusters.items()}
        return Step(purpose, branching, new_clusters, True, projection.branching)

    def _purpose(self, best: Projection) -> str:
        """Return why the round is as it is. "Too few" means that reuse would pay in a longer run."""
        if best.branching.size > 1:
            return "planned"
        if self._seeks_precision and not self._shapes:
            return "probe"
        dag, costs = self._rules.dag, self._situation.costs
        unlimited = [dag.best(costs, s, LARGEST_REUSE) for s in self._hoped_shares(1).values()]
        return "too few" if min(plan.gain for plan in unlimited) >= LEAST_GAIN else "plain"

    def _start_from_prior(self, best: Projection) -> Step:
        """Start as deep as the prior advises, as far as that is cheap."""
        plain = self._plain_projection(self._projector)
        limit = _PRIOR_COST * self._projector.cluster_cost(plain.branching)
        # Under a precision nothing tells yet how long the run is, so no shape can be ruled out.
        largest = LARGEST_REUSE if self._seeks_precision else int(best.branching.size)
        shares = next(iter(self._situation.shares.values()))
        shapes = list(self._ladder(shares, largest))
        for branching in shapes:
            projection = self._projector.project(branching)
            if projection and self._projector.cluster_cost(branching) <= limit:
                count = min(LEAST_CLUSTERS, *best.new_clusters.values())
                counts = dict.fromkeys(best.new_clusters, math.floor(count))
                if self._seeks_precision:
                    counts = {no: math.floor(n) for no, n in projection.new_clusters.items()}
                if min(counts.values()) >= LEAST_CLUSTERS:
                    return Step("planned", branching, dict(counts), False, shapes[0])
        branching = self._within_growth(best.branching)
        return self._step(self._purpose(best), best, branching)

    def _pilot(self, best: Projection, planned: Branching, looks_twice: bool) -> Step | None:
        """Return a round of a few new clusters, if an untried level might be worth branching."""
        wanted = _PILOT_CLUSTERS
        if looks_twice:
            total = max(best.new_clusters.values()) + sum(self._shapes.values())
            wanted = int(min(max(_PILOT_SHARE * total, wanted), _MOST_PILOT_CLUSTERS))
        untried = [a for a in self._rules.dag.actors if self._times_branched(a) < wanted / 2]
        is_first_look = all(shape == self._rules.plain or shape.size == 1 for shape in self._shapes)
        is_blind = is_first_look and not self._situation.has_prior
        if not is_blind:
            untried = [actor for actor in untried if planned.count_of(actor) == 1]
        if not untried or untried == [planned.order[-1]]:
            return None
        shares = self._hoped_shares(wanted / 2)
        projector = self._projector_for(shares)
        hoped = self._best(projector, shares)
        known = self._plain_projection(projector) if is_blind else projector.project(best.branching)
        if known and self._score(projector, hoped) * LEAST_GAIN >= self._score(projector, known):
            return None
        counts = []
        for actor, count in zip(hoped.branching.order, hoped.branching.counts, strict=True):
            counts.append(min(count, 2 if actor in untried else planned.count_of(actor)))
        branching = self._rules.with_pins(Branching(hoped.branching.order, tuple(counts)))
        if all(branching.count_of(actor) == self._rules.plain.count_of(actor) for actor in untried):
            return None
        new_clusters = self._pilot_sizes(hoped, branching, wanted)
        if max(new_clusters.values()) < _PILOT_CLUSTERS / 2:
            return None
        return Step("pilot", branching, new_clusters, False, branching)

    def _confirm_small_gain(self, best: Projection, planned: Branching) -> Step | None:
        """Return a round that doubles the pilot, if the gain that it shows may be only noise."""
        with_reuse = sum(count for shape, count in self._shapes.items() if shape.size > 1)
        if self._rules.pinned or planned.size == 1 or not 0 < with_reuse < _MOST_PILOT_CLUSTERS:
            return None
        dag, costs = self._rules.dag, self._situation.costs
        gain = max(dag.best(costs, s, LARGEST_REUSE).gain for s in self._situation.shares.values())
        # One over the root of the clusters is about two standard errors of a small gain.
        if gain > LEAST_GAIN + 1 / math.sqrt(with_reuse):
            return None
        new_clusters = self._pilot_sizes(best, planned, math.ceil(with_reuse))
        if min(max(new_clusters.values()), max(best.new_clusters.values())) < with_reuse / 2:
            return None
        return Step("pilot", planned, new_clusters, False, planned)

    def _pilot_sizes(
        self, hoped: Projection, branching: Branching, wanted: int
    ) -> dict[int, float]:
        """Return how many clusters each condition adds in a pilot that would like `wanted`."""
        affordable = self._situation.affordable / self._projector.cluster_cost(branching)
        so_far = sum(self._shapes.values())
        wanted = min(wanted, max(math.ceil((_MOST_GROWTH - 1) * so_far), _PILOT_CLUSTERS))
        sizes: dict[int, float] = {}
        for no, need in self._situation.needs.items():
            needed = hoped.new_clusters[no]
            if need.variances is not None:
                needed = max(needed, _PILOT_CLUSTERS)  # deepening alone may be what is hoped for
            sizes[no] = math.floor(min(wanted, needed, need.room / branching.size, affordable / 2))
        return sizes

    def _times_branched(self, actor: str) -> float:
        """Return how many of an actor's executions have more than one branch below them."""
        return sum(
            count * shape.size / shape.reuse[actor]
            for shape, count in self._shapes.items()
            if shape.count_of(actor) > 1
        )

    def _hoped_shares(self, times_to_be_tried: float) -> dict[str, Shares]:
        """Return shares in which each untried actor passes most of its own to the next one."""
        dag, hoped = self._rules.dag, {}
        for response, shares in self._situation.shares.items():
            passed = dict(shares)
            order = dag.best(self._situation.costs, shares, LARGEST_REUSE).reuse
            for actor, following in itertools.pairwise(order):
                if self._times_branched(actor) < times_to_be_tried:
                    passed[following] += (1 - _HOPED_SHARE) * passed[actor]
                    passed[actor] *= _HOPED_SHARE
            hoped[response] = passed
        return dict(hoped)

    def _within_growth(self, target: Branching) -> Branching:
        """Return the shape on the way to `target` that the evidence so far can support."""
        counts = []
        for actor, count in zip(target.order, target.counts, strict=True):
            widest = max((shape.count_of(actor) for shape in self._shapes), default=1)
            counts.append(min(count, math.ceil(_MOST_GROWTH * widest) if widest > 1 else 2))
        return self._rules.with_pins(Branching(target.order, tuple(counts)))

    def _best(self, projector: Projector, shares: Mapping[str, Shares]) -> Projection:
        """Return the projection that meets the goal at least cost, or else is the most efficient."""
        plain = self._plain_projection(projector)
        options = [plain]
        for shape in self._shapes:
            projection = projector.project(shape)
            if projection and self._obeys_pins(shape) and self._leaves_clusters(projection, plain):
                options.append(projection)
        for response_shares in shares.values():
            options += self._descend(projector, response_shares, plain)
        return min(options, key=lambda option: self._rank(projector, option))

    def _descend(
        self, projector: Projector, shares: Shares, plain: Projection
    ) -> Iterator[Projection]:
        """Yield projections with less and less reuse, until they have passed their best."""
        ranks: list[tuple[bool, float]] = []
        for branching in self._ladder(shares, LARGEST_REUSE):
            projection = projector.project(branching)
            if projection and self._leaves_clusters(projection, plain):
                yield projection
                ranks.append(self._rank(projector, projection))
                has_passed = len(ranks) > 2 and min(ranks[-2:]) > min(ranks)
                if has_passed and (projection.meets_goal or not plain.meets_goal):
                    return

    def _ladder(self, shares: Shares, largest: int) -> Iterator[Branching]:
        """Yield the most efficient shape, and then the best ones with smaller and smaller clusters."""
        while largest > 1:
            plan = self._rules.dag.best(self._situation.costs, shares, largest)
            if plan.gain <= 1:
                return
            yield self._rules.with_pins(Branching.of_reuse(plan.reuse))
            largest = max(plan.reuse.values()) * 5 // 6

    def _rank(self, projector: Projector, projection: Projection) -> tuple[bool, float]:
        """Return a key that is least for the best projection, with a handicap on needless change."""
        handicap = 1.0
        if projection.branching != self._settled:
            is_first_reuse = self._settled == self._rules.plain
            handicap = LEAST_GAIN if is_first_reuse else _LEAST_GAIN_TO_RESHAPE
        score = (projector.spent + handicap * projection.cost) * projection.variance
        return not projection.meets_goal, score

    def _score(self, projector: Projector, projection: Projection) -> float:
        return (projector.spent + projection.cost) * projection.variance

    def _leaves_clusters(self, projection: Projection, plain: Projection) -> bool:
        """Whether the floor and the interval get their clusters, as far as plain runs give them."""
        # Under a budget, reuse always costs some of the clusters that plain replication would get.
        allowance = 1 if self._situation.affordable == math.inf else 0.5
        for no, floor in self._situation.floor.items():
            least = min(max(floor, LEAST_CLUSTERS), allowance * plain.effective_clusters[no])
            if projection.effective_clusters[no] < least - 1e-6:
                return False
        return True

    def _obeys_pins(self, shape: Branching) -> bool:
        return all(shape.fractions[actor] == given for actor, given in self._rules.pinned.items())

    def _plain_projection(self, projector: Projector) -> Projection:
        projection = projector.project(self._rules.plain)
        assert projection is not None, "a plain shape deepens nothing"
        return projection

    def _projector_for(self, shares: Mapping[str, Shares]) -> Projector:
        situation, rules = self._situation, self._rules
        return Projector(
            rules.dag, situation.costs, shares, situation.needs, rules.pinned, situation.affordable
        )
