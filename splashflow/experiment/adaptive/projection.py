"""Where an experiment would end if all its clusters were given one shape from now on.

With s the share of the variance that an actor adds, and r the replications that rest on one of its
executions, the mean of N replications has a variance proportional to sum(s * r) / N², where the sum
is over all actors and replications.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from splashflow.experiment.adaptive.clusters import Branching
from splashflow.stats.caching import CachingGraph

Costs = Mapping[str, float]
"""The seconds that each node takes for one plain replication of all the conditions."""
Shares = Mapping[str, float]
"""Each stochastic actor's share of a response's variance."""


@dataclass(frozen=True)
class Need:
    """What one condition has, and what it still needs."""

    shapes: Mapping[Branching, float]
    """How many clusters of each shape it has."""
    room: int
    """The most replications that it may still get."""
    variances: Mapping[str, float] | None
    """For each response, the share of its mean's present variance that meets the precision.

    Without a precision it is None, and the condition takes all that its room and the budget allow.
    """
    least_clusters: float = 0
    """The effective clusters that it must have for the precision to count."""


@dataclass(frozen=True)
class Projection:
    """The rest of an experiment, with clusters of one shape."""

    branching: Branching
    new_clusters: dict[int, float]
    """How many each condition would add, after those that it has are deepened."""
    effective_clusters: dict[int, float]
    cost: float
    """Of what is still to run."""
    variance: float
    """Of the worst mean. With a precision it is a multiple of what that allows, and at least 1."""
    meets_goal: bool


@dataclass(frozen=True)
class _Totals:
    """Sums over one condition's clusters."""

    replications: float
    size_squares: float
    cost: float
    variance_sums: dict[str, float]
    """For each response, the sum of s * r."""


class Projector:
    """Makes projections from one state of an experiment."""

    def __init__(
        self,
        dag: CachingGraph,
        costs: Costs,
        shares: Mapping[str, Shares],
        needs: Mapping[int, Need],
        pinned: Collection[str],
        affordable: float,
    ) -> None:
        self._dag, self._costs, self._shares = dag, costs, shares
        self._needs, self._pinned, self._affordable = needs, pinned, affordable
        self._per_cluster: dict[Branching, _Totals] = {}
        self._now = {no: self._totals(list(need.shapes.items())) for no, need in needs.items()}

    @property
    def spent(self) -> float:
        """The cost of the clusters so far."""
        return max(totals.cost for totals in self._now.values())

    def cluster_cost(self, branching: Branching) -> float:
        return self._cluster(branching).cost

    def project(self, branching: Branching) -> Projection | None:
        """Return the projection, or None if the deepening alone exceeds a cap or the budget."""
        cluster = self._cluster(branching)
        shapes = {shape for need in self._needs.values() for shape in need.shapes}
        grown = {shape: shape.grown_towards(branching, self._pinned) for shape in shapes}
        new_clusters, effective_clusters = {}, {}
        cost, variance, meets_goal = 0.0, 0.0, True
        for no, need in self._needs.items():
            now = self._now[no]
            deep = self._totals([(grown[shape], count) for shape, count in need.shapes.items()])
            room = need.room - (deep.replications - now.replications)
            money = self._affordable - (deep.cost - now.cost)
            if min(room, money) < -1e-9:
                return None
            wanted = self._clusters_wanted(no, deep, cluster)
            count = max(min(wanted, room / cluster.replications, money / cluster.cost), 0)
            total = deep.replications + count * cluster.replications
            squares = deep.size_squares + count * cluster.size_squares
            new_clusters[no] = count
            effective_clusters[no] = total**2 / squares if total else 0.0
            cost = max(cost, deep.cost - now.cost + count * cluster.cost)
            variance = max(variance, self._final_variance(no, deep, cluster, count))
            meets_goal = meets_goal and count >= wanted
        return Projection(branching, new_clusters, effective_clusters, cost, variance, meets_goal)

    def _clusters_wanted(self, no: int, deep: _Totals, cluster: _Totals) -> float:
        """Return how many new clusters meet the precision and the floor."""
        need = self._needs[no]
        if need.variances is None:
            return math.inf
        wanted = []
        for response in need.variances:
            sums = deep.variance_sums[response], cluster.variance_sums[response]
            wanted.append(_clusters_for(self._allowed(no, response), *sums, deep, cluster))
        # The number of effective clusters is N² over the sum of the squared sizes.
        squares = deep.size_squares, cluster.size_squares
        wanted.append(_clusters_for(1 / need.least_clusters, *squares, deep, cluster))
        return math.ceil(max(wanted) - 1e-6) if max(wanted) < math.inf else math.inf

    def _allowed(self, no: int, response: str) -> float:
        """Return the variance of the mean that meets the precision, in the units of the formula."""
        share, now = (self._needs[no].variances or {})[response], self._now[no]
        if share == math.inf:
            return math.inf
        return share * now.variance_sums[response] / now.replications**2

    def _final_variance(self, no: int, deep: _Totals, cluster: _Totals, count: float) -> float:
        total = deep.replications + count * cluster.replications
        if not total:
            return math.inf
        variances = {
            response: (deep.variance_sums[response] + count * part) / total**2
            for response, part in cluster.variance_sums.items()
        }
        wanted = self._needs[no].variances
        if wanted is None:
            return max(variances.values())
        tiny = 1e-100  # a mean of exactly zero allows no variance at all
        return max([1, *(variances[r] / max(self._allowed(no, r), tiny) for r in wanted)])

    def _cluster(self, branching: Branching) -> _Totals:
        if branching not in self._per_cluster:
            size, reuse = branching.size, branching.reuse
            charged = self._dag.charged(self._costs, branching.order)
            self._per_cluster[branching] = _Totals(
                size,
                size**2,
                size * sum(charged[actor] / reuse[actor] for actor in reuse),
                {
                    response: size * sum(shares[actor] * reuse[actor] for actor in reuse)
                    for response, shares in self._shares.items()
                },
            )
        return self._per_cluster[branching]

    def _totals(self, shapes: list[tuple[Branching, float]]) -> _Totals:
        clusters = [(self._cluster(shape), count) for shape, count in shapes]
        return _Totals(
            sum(count * cluster.replications for cluster, count in clusters),
            sum(count * cluster.size_squares for cluster, count in clusters),
            sum(count * cluster.cost for cluster, count in clusters),
            {
                response: sum(count * c.variance_sums[response] for c, count in clusters)
                for response in self._shares
            },
        )


def _clusters_for(limit: float, total: float, each: float, deep: _Totals, new: _Totals) -> float:
    """Return the least x from which (total + x * each) / (N + x * size)² stays within a limit."""
    n, size = deep.replications, new.replications
    if limit == math.inf or (n and total <= limit * n**2):
        return 0
    if limit < 1e-100:
        return math.inf
    a, b, c = limit * size**2, 2 * limit * n * size - each, limit * n**2 - total
    return (-b + math.sqrt(max(b * b - 4 * a * c, 0))) / (2 * a)
