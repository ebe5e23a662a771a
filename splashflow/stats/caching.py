"""The reuse factors that give the least variance for the computing time.

Haas, "Improving the Efficiency of Stochastic Composite Simulation Models via Result Caching",
solves two models in series. This extends it to any DAG. See docs/methods.md.
"""

import graphlib
import itertools
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

LARGEST_REUSE = 100_000
_MOST_ACTORS_TO_TRY_EVERY_ORDER = 5


@dataclass(frozen=True)
class ReusePlan:
    reuse: dict[str, int]
    """How many replications each execution serves. Each is a multiple of the next."""
    gain: float
    """Plain replication's variance for the same computing time, over this plan's."""

    @property
    def fractions(self) -> dict[str, Fraction]:
        return {actor: Fraction(1, reuse) for actor, reuse in self.reuse.items()}


def plan_reuse(
    costs: Mapping[str, float],
    variances: Mapping[str, float],
    parents: Mapping[str, Collection[str]] | None = None,
    largest: int = LARGEST_REUSE,
) -> ReusePlan:
    """The best whole, nested reuse factors, none above `largest`.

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
    return Shape({name: parents.get(name, ()) for name in costs}, variances).best(
        costs, variances, largest
    )


class Shape:
    """A DAG, as far as caching cares: which stochastic actors each node depends on."""

    def __init__(self, parents: Mapping[str, Collection[str]], stochastic: Collection[str]) -> None:
        self.sources: dict[str, frozenset[str]] = {}
        for node in graphlib.TopologicalSorter(parents).static_order():
            own = frozenset([node] if node in stochastic else [])
            self.sources[node] = own.union(*(self.sources[parent] for parent in parents[node]))
        self.actors = [node for node in self.sources if node in stochastic]
        self.ancestors = {actor: self.sources[actor] - {actor} for actor in self.actors}

    def charged(self, costs: Mapping[str, float], order: Sequence[str]) -> dict[str, float]:
        """Each actor's cost, with that of the nodes whose last stochastic ancestor it is."""
        place = {actor: index for index, actor in enumerate(order)}
        charged = dict.fromkeys(order, 0.0)
        for node, cost in costs.items():
            if self.sources[node]:
                charged[max(self.sources[node], key=place.__getitem__)] += cost
        return charged

    def unit_cost(self, costs: Mapping[str, float], fractions: Mapping[str, Fraction]) -> float:
        """The cost of one replication."""
        return sum(c * float(fractions[a]) for a, c in self.charged(costs, [*fractions]).items())

    def gain(
        self,
        costs: Mapping[str, float],
        variances: Mapping[str, float],
        fractions: Mapping[str, Fraction],
    ) -> float:
        plain = self.unit_cost(costs, dict.fromkeys(fractions, Fraction(1))) * sum(
            variances.values()
        )
        ours = self.unit_cost(costs, fractions) * inflated(variances, fractions)
        return plain / ours if ours else 1.0

    def best(
        self, costs: Mapping[str, float], variances: Mapping[str, float], largest: int
    ) -> ReusePlan:
        plans = []
        for order in self._orders(costs, variances):
            charged = self.charged(costs, order)
            reuse = _chain([charged[a] for a in order], [variances[a] for a in order], largest)
            plan = ReusePlan(dict(zip(order, reuse, strict=True)), 1.0)
            plans.append(ReusePlan(plan.reuse, self.gain(costs, variances, plan.fractions)))
        return max(plans, key=lambda plan: plan.gain)

    def _orders(
        self, costs: Mapping[str, float], variances: Mapping[str, float]
    ) -> Iterator[Sequence[str]]:
        if len(self.actors) <= _MOST_ACTORS_TO_TRY_EVERY_ORDER:
            for order in itertools.permutations(self.actors):
                if all(self.ancestors[a] <= set(order[:i]) for i, a in enumerate(order)):
                    yield order
            return
        # Next comes the actor that, with its ancestors, costs most for the variance that it adds.
        charged = self.charged(costs, self.actors)
        placed: dict[str, None] = {}
        while len(placed) < len(self.actors):
            groups = [self.sources[a] - placed.keys() for a in self.actors if a not in placed]
            group = max(
                groups,
                key=lambda g: _ratio(sum(charged[a] for a in g), sum(variances[a] for a in g)),
            )
            placed |= dict.fromkeys(actor for actor in self.actors if actor in group)
        yield list(placed)


def inflated(variances: Mapping[str, float], fractions: Mapping[str, Fraction]) -> float:
    """n times the variance of the mean of n replications."""
    return sum(variances[actor] / float(fraction) for actor, fraction in fractions.items())


def _ratio(cost: float, variance: float) -> float:
    return cost / variance if variance else math.inf if cost else 0.0


def _chain(costs: list[float], variances: list[float], largest: int) -> list[int]:
    """For actors in a fixed order. Neighbours that would break the order share one factor."""
    pools: list[tuple[float, float, int]] = []
    for pool in zip(costs, variances, itertools.repeat(1)):
        while pools and _ratio(*pools[-1][:2]) <= _ratio(*pool[:2]):
            cost, variance, size = pools.pop()
            pool = (cost + pool[0], variance + pool[1], size + pool[2])
        pools.append(pool)
    pools.reverse()
    search = _Search([pool[0] for pool in pools], [pool[1] for pool in pools], largest)
    factors = zip(search.best(), pools, strict=True)
    return [reuse for reuse, pool in factors for _ in range(pool[2])][::-1]


@dataclass(frozen=True)
class _Search:
    """Over whole steps, from the last actor back: each one's factor is the product up to it."""

    costs: list[float]
    variances: list[float]
    largest: int

    def best(self) -> list[int]:
        count, last = len(self.costs), _ratio(self.costs[0], self.variances[0])
        steps = [1] * count
        for index in range(1, count):
            ideal = math.sqrt(_ratio(_ratio(self.costs[index], self.variances[index]), last))
            below = math.prod(steps)
            steps[index] = max(
                min(round(min(ideal, self.largest) / below), self.largest // below), 1
            )
        while True:
            better = min(self._neighbours(steps), key=self._product, default=steps)
            if self._product(better) >= self._product(steps) * (1 - 1e-12):
                return self._factors(steps)
            steps = better

    def _neighbours(self, steps: list[int]) -> Iterator[list[int]]:
        """One step at its best, perhaps after another has moved by one."""
        for index in range(1, len(steps)):
            yield from self._tuned(steps, index)
            for other, change in itertools.product((index - 1, index + 1), (-1, 1)):
                if 0 < other < len(steps) and steps[other] + change >= 1:
                    moved = [*steps[:other], steps[other] + change, *steps[other + 1 :]]
                    yield from self._tuned(moved, index)

    def _tuned(self, steps: list[int], index: int) -> Iterator[list[int]]:
        """With the others fixed, this is the paper's problem of two models."""
        base = [*steps[:index], 1, *steps[index + 1 :]]
        factors = self._factors(base)
        costs = [cost / reuse for cost, reuse in zip(self.costs, factors, strict=True)]
        variances = [part * reuse for part, reuse in zip(self.variances, factors, strict=True)]
        upstream = _ratio(sum(costs[index:]), sum(variances[index:]))
        ideal = math.sqrt(_ratio(upstream, _ratio(sum(costs[:index]), sum(variances[:index]))))
        if most := self.largest // factors[-1]:
            ideal = max(min(ideal, most), 1)
            for step in {math.floor(ideal), math.ceil(ideal)}:
                yield [*steps[:index], step, *steps[index + 1 :]]

    def _factors(self, steps: list[int]) -> list[int]:
        return list(itertools.accumulate(steps, int.__mul__))

    def _product(self, steps: list[int]) -> float:
        factors = self._factors(steps)
        cost = sum(c / reuse for c, reuse in zip(self.costs, factors, strict=True))
        return cost * sum(s * reuse for s, reuse in zip(self.variances, factors, strict=True))
