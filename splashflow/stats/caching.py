"""Choose the reuse factors that give the least variance for the computing time.

Haas, "Improving the Efficiency of Stochastic Composite Simulation Models via Result Caching",
solves two models in series. This extends it to any DAG. See docs/methods.md.

An actor's reuse factor is the number of replications that each of its executions serves, and its
fraction is the inverse of that. The aim is to minimise cost times variance, which is

    sum(cost / reuse) * sum(variance * reuse)

over the stochastic actors, where each actor's factor is a whole multiple of the next actor's.
"""

import graphlib
import itertools
import math
import operator
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

LARGEST_REUSE = 100_000
_MOST_ACTORS_TO_TRY_EVERY_ORDER = 5
_LEAST_IMPROVEMENT = 1e-12


@dataclass(frozen=True)
class ReusePlan:
    """A reuse factor for each stochastic actor, and the gain that they are predicted to bring."""

    reuse: dict[str, int]
    """How many replications each execution serves. Each factor is a multiple of the next."""
    gain: float
    """Plain replication's variance for the same computing time, over this plan's."""

    @property
    def fractions(self) -> dict[str, Fraction]:
        """Each actor's executions per replication."""
        return _fractions(self.reuse)


def plan_reuse(
    costs: Mapping[str, float],
    variances: Mapping[str, float],
    parents: Mapping[str, Collection[str]] | None = None,
    largest: int = LARGEST_REUSE,
) -> ReusePlan:
    """Return the best whole, nested reuse factors, none above `largest`.

    `costs` has every actor's mean cost. `variances` has the variance that each stochastic actor
    adds to the response, and an actor that is not in it is deterministic. `parents` gives the DAG,
    which is otherwise a chain in the order of `costs`.
    """
    if parents is None:
        parents = {later: [earlier] for earlier, later in itertools.pairwise(costs)}
    named = {*variances, *parents, *itertools.chain(*parents.values())}
    if not variances or not named <= set(costs):
        raise ValueError("every actor needs a cost, and at least one needs a variance")
    if largest < 1 or not all(0 <= x < math.inf for x in (*costs.values(), *variances.values())):
        raise ValueError("costs and variances must be finite and not negative, and largest from 1")
    shape = CachingGraph({name: parents.get(name, ()) for name in costs}, stochastic=variances)
    return shape.best(costs, variances, largest)


class CachingGraph:
    """A DAG, reduced to what caching needs: which stochastic actors each node depends on."""

    def __init__(self, parents: Mapping[str, Collection[str]], stochastic: Collection[str]) -> None:
        self.sources: dict[str, frozenset[str]] = {}
        """For each node, the stochastic actors among itself and its ancestors."""
        for node in graphlib.TopologicalSorter(parents).static_order():
            sources = {node} if node in stochastic else set()
            for parent in parents[node]:
                sources |= self.sources[parent]
            self.sources[node] = frozenset(sources)
        self.actors = [node for node in self.sources if node in stochastic]
        """The stochastic actors, in topological order."""
        self.ancestors = {actor: self.sources[actor] - {actor} for actor in self.actors}
        """For each stochastic actor, the stochastic actors upstream of it."""

    def charged(self, costs: Mapping[str, float], order: Sequence[str]) -> dict[str, float]:
        """Return each stochastic actor's cost, with that of the nodes that run as often as it does.

        A deterministic node is charged to whichever of its sources comes last in `order`.
        """
        position = {actor: index for index, actor in enumerate(order)}
        charged = dict.fromkeys(order, 0.0)
        for node, cost in costs.items():
            if self.sources[node]:
                last_source = max(self.sources[node], key=position.__getitem__)
                charged[last_source] += cost
        return charged

    def unit_cost(self, costs: Mapping[str, float], fractions: Mapping[str, Fraction]) -> float:
        """Return the cost of one replication under these fractions."""
        charged = self.charged(costs, list(fractions))
        return sum(cost * float(fractions[actor]) for actor, cost in charged.items())

    def gain(
        self,
        costs: Mapping[str, float],
        variances: Mapping[str, float],
        fractions: Mapping[str, Fraction],
    ) -> float:
        """Return cost times variance for plain replication, over the same for these fractions."""
        no_reuse = dict.fromkeys(fractions, Fraction(1))
        plain = self.unit_cost(costs, no_reuse) * sum(variances.values())
        cached = self.unit_cost(costs, fractions) * inflated_variance(variances, fractions)
        return plain / cached if cached else 1.0

    def best(
        self, costs: Mapping[str, float], variances: Mapping[str, float], largest: int
    ) -> ReusePlan:
        """Return the plan with the highest gain, over the orders in which the actors can nest."""
        plans = []
        for order in self._orders(costs, variances):
            charged = self.charged(costs, order)
            factors = _best_factors(
                [charged[actor] for actor in order], [variances[actor] for actor in order], largest
            )
            reuse = dict(zip(order, factors, strict=True))
            plans.append(ReusePlan(reuse, self.gain(costs, variances, _fractions(reuse))))
        return max(plans, key=lambda plan: plan.gain)

    def _orders(
        self, costs: Mapping[str, float], variances: Mapping[str, float]
    ) -> Iterator[Sequence[str]]:
        """Yield every topological order of a few actors, or one good order of many."""
        if len(self.actors) > _MOST_ACTORS_TO_TRY_EVERY_ORDER:
            yield self._greedy_order(costs, variances)
            return
        for order in itertools.permutations(self.actors):
            if all(self.ancestors[actor] <= set(order[:i]) for i, actor in enumerate(order)):
                yield order

    def _greedy_order(
        self, costs: Mapping[str, float], variances: Mapping[str, float]
    ) -> list[str]:
        """Keep taking the actor that, with its unplaced ancestors, costs most for its variance."""
        charged = self.charged(costs, self.actors)

        def cost_per_variance(group: frozenset[str]) -> float:
            cost = sum(charged[actor] for actor in group)
            return _ratio(cost, sum(variances[actor] for actor in group))

        order: list[str] = []
        while len(order) < len(self.actors):
            unplaced = [actor for actor in self.actors if actor not in order]
            groups = [self.sources[actor].difference(order) for actor in unplaced]
            dearest = max(groups, key=cost_per_variance)
            order += [actor for actor in unplaced if actor in dearest]
        return order


def inflated_variance(variances: Mapping[str, float], fractions: Mapping[str, Fraction]) -> float:
    """Return n times the variance of the mean of n replications, under these fractions."""
    return sum(variances[actor] / float(fraction) for actor, fraction in fractions.items())


def _fractions(reuse: Mapping[str, int]) -> dict[str, Fraction]:
    return {actor: Fraction(1, factor) for actor, factor in reuse.items()}


def _ratio(numerator: float, denominator: float) -> float:
    """Divide, taking x / 0 as infinite and 0 / 0 as zero."""
    if denominator:
        return numerator / denominator
    return math.inf if numerator else 0.0


class _Pool(NamedTuple):
    """Neighbouring actors that share a reuse factor, with their summed cost and variance."""

    cost: float
    variance: float
    actors: int

    @property
    def cost_per_variance(self) -> float:
        return _ratio(self.cost, self.variance)


def _best_factors(costs: list[float], variances: list[float], largest: int) -> list[int]:
    """Return the best reuse factors for actors in a fixed order, from upstream to downstream.

    The ideal factor grows with cost per variance, but may not exceed the factor upstream of it.
    Neighbours that would break that rule are pooled.
    """
    pools: list[_Pool] = []
    for cost, variance in zip(costs, variances, strict=True):
        pool = _Pool(cost, variance, 1)
        while pools and pools[-1].cost_per_variance <= pool.cost_per_variance:
            upstream = pools.pop()
            pool = _Pool(
                upstream.cost + pool.cost,
                upstream.variance + pool.variance,
                upstream.actors + pool.actors,
            )
        pools.append(pool)
    pools.reverse()
    search = _LocalSearch([pool.cost for pool in pools], [pool.variance for pool in pools], largest)
    factors = []
    for factor, pool in zip(search.best(), pools, strict=True):
        factors += [factor] * pool.actors
    factors.reverse()
    return factors


@dataclass(frozen=True)
class _LocalSearch:
    """A search for whole, nested reuse factors. Its lists run from downstream to upstream.

    It varies the steps: step i is factor i over factor i - 1, and the first step is always 1.
    Any whole steps therefore give nested factors.
    """

    costs: list[float]
    variances: list[float]
    largest: int

    def best(self) -> list[int]:
        """Return the factors at which no neighbouring choice of steps is better."""
        steps = self._rounded_ideal()
        while True:
            neighbour = min(self._neighbours(steps), key=self._objective, default=steps)
            if self._objective(neighbour) >= self._objective(steps) * (1 - _LEAST_IMPROVEMENT):
                return self._factors(steps)
            steps = neighbour

    def _rounded_ideal(self) -> list[int]:
        """Return the steps nearest to factors in proportion to sqrt(cost / variance)."""
        downstream = _ratio(self.costs[0], self.variances[0])
        steps = [1]
        for cost, variance in zip(self.costs[1:], self.variances[1:], strict=True):
            ideal_factor = min(math.sqrt(_ratio(_ratio(cost, variance), downstream)), self.largest)
            previous_factor = math.prod(steps)
            step = min(round(ideal_factor / previous_factor), self.largest // previous_factor)
            steps.append(max(step, 1))
        return steps

    def _neighbours(self, steps: list[int]) -> Iterator[list[int]]:
        """Yield the steps with one of them at its best, perhaps after the next has moved by 1."""
        for index in range(1, len(steps)):
            yield from self._with_best_step(steps, index)
            for other, change in itertools.product((index - 1, index + 1), (-1, 1)):
                if 0 < other < len(steps) and steps[other] + change >= 1:
                    moved = _replaced(steps, other, steps[other] + change)
                    yield from self._with_best_step(moved, index)

    def _with_best_step(self, steps: list[int], index: int) -> Iterator[list[int]]:
        """Yield the steps with the one at `index` set to its ideal, rounded down and up.

        With the other steps fixed, this is the paper's problem of two models.
        """
        factors = self._factors(_replaced(steps, index, 1))
        costs = [cost / reuse for cost, reuse in zip(self.costs, factors, strict=True)]
        variances = [part * reuse for part, reuse in zip(self.variances, factors, strict=True)]
        upstream = _ratio(sum(costs[index:]), sum(variances[index:]))
        downstream = _ratio(sum(costs[:index]), sum(variances[:index]))
        largest_step = self.largest // factors[-1]
        if largest_step:
            ideal = max(min(math.sqrt(_ratio(upstream, downstream)), largest_step), 1)
            for step in {math.floor(ideal), math.ceil(ideal)}:
                yield _replaced(steps, index, step)

    def _factors(self, steps: list[int]) -> list[int]:
        return list(itertools.accumulate(steps, operator.mul))

    def _objective(self, steps: list[int]) -> float:
        """Return cost times variance."""
        factors = self._factors(steps)
        cost = sum(part / reuse for part, reuse in zip(self.costs, factors, strict=True))
        variance = sum(part * reuse for part, reuse in zip(self.variances, factors, strict=True))
        return cost * variance


def _replaced(steps: list[int], index: int, step: int) -> list[int]:
    return [*steps[:index], step, *steps[index + 1 :]]
