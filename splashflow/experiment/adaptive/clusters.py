"""The clusters of an experiment that runs in rounds, and how they are broadened and deepened.

A cluster is a tree. Its root is one execution of the first stochastic actor, each execution has
some executions of the next actor below it, and the leaves are replications. To *broaden* is to add
clusters. To *deepen* is to add branches to the clusters that exist, which reuses their executions.

Say that 8 clusters have 2 replications each, and are deepened to 5:

    numbering              upstream instances   downstream instances
    start 0,  fraction 1/2       1 to 8               1 to 16
    start 16, fraction 1/3       1 to 8              17 to 40      (origins: upstream at 0)

All of this follows from the blocks, so a saved plan is all that is needed to go on.
"""

import functools
import itertools
import math
import operator
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction

from splashflow.plan.reuse import Numbering

Counts = dict[int, int]
"""A number of replications for each condition."""


@dataclass(frozen=True)
class Branching:
    """The shape of a cluster."""

    order: tuple[str, ...]
    """The stochastic actors, from the root down."""
    counts: tuple[int | Fraction, ...]
    """For each actor, the next actor's executions below each of its own.

    For the last actor they are replications. Only a user's fractions make a count that is not whole.
    """

    @classmethod
    def of(cls, fractions: Mapping[str, Fraction]) -> "Branching":
        """Return the shape that has these fractions, which must be in rising order."""
        pairs = itertools.pairwise([*fractions.values(), Fraction(1)])
        ratios = [later / earlier for earlier, later in pairs]
        return cls(tuple(fractions), tuple(int(r) if r.denominator == 1 else r for r in ratios))

    @classmethod
    def of_reuse(cls, reuse: Mapping[str, int]) -> "Branching":
        """Return the shape that has these reuse factors, each a multiple of the next."""
        pairs = itertools.pairwise([*reuse.values(), 1])
        return cls(tuple(reuse), tuple(earlier // later for earlier, later in pairs))

    @property
    def fractions(self) -> dict[str, Fraction]:
        return {
            actor: 1 / Fraction(math.prod(self.counts[level:]))
            for level, actor in enumerate(self.order)
        }

    @functools.cached_property
    def reuse(self) -> dict[str, float]:
        """How many replications rest on one execution of each actor."""
        return {
            actor: float(math.prod(self.counts[level:])) for level, actor in enumerate(self.order)
        }

    @property
    def size(self) -> float:
        """The replications in a cluster."""
        return self.reuse[self.order[0]]

    def count_of(self, actor: str) -> int | Fraction:
        return self.counts[self.order.index(actor)]

    def grown_towards(self, target: "Branching", pinned: Collection[str]) -> "Branching":
        """Return the shape nearest to `target` that this one can reach by adding branches.

        A level that already has too many branches is made up for by fewer below it. Nothing grows
        below an actor whose fraction the user gave, since that would change the fraction.
        """
        if self.order != target.order and self.size > 1:
            return self
        order = target.order
        last = min((order.index(actor) for actor in pinned), default=len(order) - 1)
        counts = list(self.counts)
        if not all(isinstance(count, int) for count in counts[:last]):
            return self
        wanted = list(itertools.accumulate(target.counts, operator.mul))
        for level in range(last):
            counts[level] = max(counts[level], round(wanted[level] / math.prod(counts[:level])))
        return Branching(order, tuple(counts))


@dataclass
class ClusterGroup:
    """Clusters that were started in one round, and so always have one shape."""

    layers: list[Numbering]
    """The first started the clusters, and each later one deepened them."""
    branching: Branching
    clusters: dict[int, float] = field(default_factory=dict)
    """How many of them each condition has. The last may be only part of one."""
    starts: dict[int, set[int]] = field(default_factory=dict)
    """The layers that each condition has, by their starts."""

    def add(self, numbering: Numbering, counts: Mapping[int, int]) -> None:
        """Record that these conditions have so many replications of a layer."""
        if all(layer.start != numbering.start for layer in self.layers):
            self.layers = [*self._in_order(tuple(numbering.fractions)), numbering]
            self.branching = _total_branching(self.layers)
        for no, count in counts.items():
            if numbering.start == self.layers[0].start:
                self.clusters[no] = count * float(numbering.first_fraction)
            self.starts.setdefault(no, set()).add(numbering.start)

    def deepening(self, grown: Branching) -> Iterator[tuple[Branching, dict[str, int]]]:
        """Yield the layers that would give the group this shape: each one's shape and origins."""
        layers = self._in_order(grown.order)
        for level, (now, wanted) in enumerate(
            zip(self.branching.counts, grown.counts, strict=True)
        ):
            if wanted == now:
                continue
            reused = grown.order[: level + 1]
            # The executions of this level lie in several layers, and each part needs a new one.
            parts = {layer.origin(reused[-1]): layer for layer in layers}
            for layer in parts.values():
                above = Branching.of(layer.fractions).counts[:level]
                counts = (*above, wanted - now, *grown.counts[level + 1 :])
                yield Branching(grown.order, counts), {a: layer.origin(a) for a in reused}

    def _in_order(self, order: tuple[str, ...]) -> list[Numbering]:
        """Return the layers with the actors in this order, which only plain clusters can change."""
        if order == self.branching.order:
            return self.layers
        [layer] = self.layers
        return [Numbering(dict.fromkeys(order, Fraction(1)), layer.start)]


def _total_branching(layers: Sequence[Numbering]) -> Branching:
    """Add up the branches that the layers give to the first execution at each level."""
    first = layers[0]
    order = tuple(first.fractions)
    counts = list(Branching.of(first.fractions).counts)
    for layer in layers[1:]:
        level = len(layer.origins) - 1
        if layer.origin(order[level]) == first.start:
            counts[level] += Branching.of(layer.fractions).counts[level]
    return Branching(order, tuple(counts))


class Clusters:
    """All the clusters of an experiment. Instance numbers up to `used` are taken."""

    def __init__(self) -> None:
        self.groups: dict[int, ClusterGroup] = {}
        """By the start of their first layer."""
        self.used = 0

    def add(self, numbering: Numbering, counts: Mapping[int, int]) -> None:
        """Record that these conditions have so many replications with this numbering."""
        if numbering.first_origin not in self.groups:
            group = ClusterGroup([numbering], Branching.of(numbering.fractions))
            self.groups[numbering.first_origin] = group
        self.groups[numbering.first_origin].add(numbering, counts)
        self.used = max(self.used, numbering.start + max(counts.values()))

    def shapes(self, condition: int) -> dict[Branching, float]:
        """Return how many clusters of each shape a condition has."""
        shapes: dict[Branching, float] = {}
        for group in self.groups.values():
            if condition in group.clusters:
                shapes[group.branching] = shapes.get(group.branching, 0) + group.clusters[condition]
        return shapes


class RoundBuilder:
    """Numbers the replications of one round, as `parts`.

    `rooms` are the most replications that each condition may get, and `new_clusters` is how many
    clusters it should gain. No instance number goes beyond `last_instance`.
    """

    def __init__(
        self,
        clusters: Clusters,
        rooms: Mapping[int, int],
        new_clusters: Mapping[int, float],
        last_instance: int,
    ) -> None:
        self.parts: list[tuple[Numbering, Counts]] = []
        self._groups = list(clusters.groups.values())
        self._used = clusters.used
        self._rooms = dict(rooms)
        self._new_clusters = dict(new_clusters)
        self._last_instance = last_instance

    def deepen(self, target: Branching, pinned: Collection[str]) -> None:
        """Grow the clusters that exist towards a shape."""
        for group in self._groups:
            grown = group.branching.grown_towards(target, pinned)
            clusters = {no: count for no, count in group.clusters.items() if no in self._rooms}
            if grown == target:
                clusters |= self._join(group)
            # A condition that had stopped, and now goes on, lacks the layers since then.
            for layer in group.layers:
                lacking = [no for no in clusters if layer.start not in group.starts.get(no, ())]
                self._add(layer, {no: clusters[no] for no in lacking})
            for branching, origins in group.deepening(grown):
                self._add(Numbering(branching.fractions, self._used, origins), clusters)

    def broaden(self, branching: Branching) -> None:
        """Start new clusters of a shape."""
        self._add(Numbering(branching.fractions, self._used), self._new_clusters)

    def _join(self, group: ClusterGroup) -> dict[int, float]:
        """Give the conditions that lack a group their new clusters from it.

        They then pair with the conditions that have it, and share any upstream executions.
        """
        joined: dict[int, float] = {}
        for no, wanted in self._new_clusters.items():
            count = math.floor(min(wanted, max(group.clusters.values())))
            if count and no not in group.clusters:
                joined[no] = count
                self._new_clusters[no] -= count
        return joined

    def _add(self, numbering: Numbering, clusters: Mapping[int, float]) -> None:
        counts = {}
        for no, count in clusters.items():
            most = min(self._rooms[no], self._last_instance - numbering.start)
            if (replications := min(replications_in(numbering, count), most)) > 0:
                counts[no] = replications
                self._rooms[no] -= replications
        if counts:
            self.parts.append((numbering, counts))
            self._used = max(self._used, numbering.start + max(counts.values()))


def effective_clusters(shapes: Mapping[Branching, float]) -> float:
    """Return how many equal clusters would give as many degrees of freedom as these."""
    replications = sum(count * shape.size for shape, count in shapes.items())
    return replications**2 / sum(count * shape.size**2 for shape, count in shapes.items())


def replications_in(numbering: Numbering, clusters: float) -> int:
    """Return how many replications fill so many of a numbering's clusters, rounded up."""
    first = numbering.first_origin + 1
    roots = range(first, first + math.ceil(clusters - 1e-9))
    return len(numbering.clusters.users(roots)) if roots else 0
