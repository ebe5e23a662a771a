"""Models with known statistics, for the planner to be tried on."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from splashflow.stats.caching import plan_reuse

Floats = NDArray[np.float64]
Draws = Mapping[str, Floats]

MEAN = 10.0
_PAIR = {"a": [], "b": ["a"]}
_PAIR_COSTS = {"a": 100.0, "b": 1.0}


@dataclass(frozen=True)
class Case:
    """A workflow whose costs, variances and mean are known."""

    name: str
    costs: dict[str, float]
    variances: dict[str, float]
    """What each stochastic actor adds, in the best order."""
    parents: dict[str, list[str]]
    response: Callable[[Draws], Floats]
    """Computes the response from one standard normal number for each actor."""
    mean: float = MEAN

    @property
    def plain(self) -> float:
        """The variance times the cost of one replication, without caching."""
        return sum(self.costs.values()) * sum(self.variances.values())

    @property
    def best_gain(self) -> float:
        """The gain in efficiency of the best possible reuse factors."""
        return plan_reuse(self.costs, self.variances, self.parents).gain


def additive(name: str, costs: Sequence[float], parts: Sequence[float], chain: bool = True) -> Case:
    """Return a case whose response is a sum of normal terms, with the variances `parts`.

    The actors form a chain, or else all the others feed the last one.
    """
    actors = list("abc"[: len(costs)])
    variances = dict(zip(actors, parts, strict=True))
    parents = {actor: actors[:i] for i, actor in enumerate(actors)}
    if not chain:
        parents |= {actor: [] for actor in actors[:-1]}

    def response(draws: Draws) -> Floats:
        return np.asarray(
            MEAN + sum(math.sqrt(part) * draws[actor] for actor, part in variances.items())
        )

    return Case(name, dict(zip(actors, costs, strict=True)), variances, parents, response)


def diamond(draws: Draws) -> Floats:
    """Return (U + A)(U + B). U has mean 1 and variance 0.01, A variance 0.1, and B variance 1."""
    root = 1 + 0.1 * draws["root"]
    return (root + math.sqrt(0.1) * draws["left"]) * (root + draws["right"])


def with_event(name: str, chance: float, size: float) -> Case:
    """Return 10 + 3Z downstream, plus `size` in a share `chance` of the upstream runs."""
    threshold = NormalDist().inv_cdf(1 - chance)

    def response(draws: Draws) -> Floats:
        return np.asarray(MEAN + 3 * draws["b"] + np.where(draws["a"] > threshold, size, 0))

    variances = {"a": size**2 * chance * (1 - chance), "b": 9.0}
    return Case(name, _PAIR_COSTS, variances, _PAIR, response, MEAN + size * chance)


def lognormal(name: str, upstream: float, downstream: float) -> Case:
    """Return the exponential of a sum of two normal terms with these variances."""
    total = upstream + downstream

    def response(draws: Draws) -> Floats:
        return np.exp(math.sqrt(upstream) * draws["a"] + math.sqrt(downstream) * draws["b"])

    variances = {
        "a": math.exp(total) * (math.exp(upstream) - 1),
        "b": math.exp(total) * (math.exp(total) - math.exp(upstream)),
    }
    return Case(name, _PAIR_COSTS, variances, _PAIR, response, math.exp(total / 2))


NORMAL_CASES = [
    additive("c = 100, 1; upstream share 0.04", (100, 1), (0.04, 0.96)),
    additive("c = 50, 1; upstream share 0.1", (50, 1), (1, 9)),
    additive("c = 1000, 1; upstream share 0.01", (1000, 1), (0.01, 0.99)),
    additive("c = 100, 1; upstream share 0.5", (100, 1), (0.5, 0.5)),
    additive("c = 100, 1; upstream share 0.92", (100, 1), (1, 0.09)),
    additive("c = 1, 1; upstream share 0.5", (1, 1), (1, 1)),
    additive("chain 400, 20, 1; s = 0.04, 0.2, 1", (400, 20, 1), (0.04, 0.2, 1)),
    additive("chain 10, 200, 1; s = 0.5, 0.02, 1", (10, 200, 1), (0.5, 0.02, 1)),
    additive("two parents 10, 200, 1; s = 0.5, 0.02, 1", (10, 200, 1), (0.5, 0.02, 1), chain=False),
]
DIAMOND = Case(
    "diamond with interactions",
    {"root": 300, "left": 20, "right": 0.5, "join": 0.5},
    # Var(U²), then E[U²] Var(A), then E[(U + A)²] Var(B).
    {"root": 4 * 0.01 + 2 * 0.01**2, "left": 1.01 * 0.1, "right": 1.11},
    {"root": [], "left": ["root"], "right": ["root"], "join": ["left", "right"]},
    diamond,
    mean=1.01,
)
LOGNORMAL_CASES = [
    lognormal("lognormal, mostly downstream", 0.1, 0.9),
    lognormal("lognormal, mostly upstream", 1, 0.25),
    lognormal("lognormal, all upstream", 1, 0),
]
STORM = with_event("storm: 50 more in 2% of upstream runs", 0.02, 50)
SHOWER = with_event("shower: 20 more in 5% of upstream runs", 0.05, 20)
