"""Models with known statistics and simulated costs, run through the real planner."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from splashflow.experiment.adaptive.planner import Planner
from splashflow.plan.goal import Goal
from splashflow.stats.caching import CachingGraph, plan_reuse

Floats = NDArray[np.float64]
Draws = Mapping[str, Floats]

MEAN = 10.0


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


def skewed(draws: Draws) -> Floats:
    """Return a lognormal response with a skewness of 6.2. Its logarithm has variance 1."""
    return np.exp(math.sqrt(0.1) * draws["a"] + math.sqrt(0.9) * draws["b"])


CASES = [
    additive("c = 100, 1; V2/V1 = 0.04", (100, 1), (0.04, 0.96)),
    additive("c = 50, 1; V2/V1 = 0.1", (50, 1), (1, 9)),
    additive("c = 1000, 1; V2/V1 = 0.01", (1000, 1), (0.01, 0.99)),
    additive("c = 1, 1; V2/V1 = 0.5", (1, 1), (1, 1)),
    additive("chain 400, 20, 1; s = 0.04, 0.2, 1", (400, 20, 1), (0.04, 0.2, 1)),
    additive("chain 10, 200, 1; s = 0.5, 0.02, 1", (10, 200, 1), (0.5, 0.02, 1)),
    additive("two parents 10, 200, 1; s = 0.5, 0.02, 1", (10, 200, 1), (0.5, 0.02, 1), chain=False),
    Case(
        "diamond with interactions",
        {"root": 300, "left": 20, "right": 0.5, "join": 0.5},
        # Var(U²), then E[U²] Var(A), then E[(U + A)²] Var(B).
        {"root": 4 * 0.01 + 2 * 0.01**2, "left": 1.01 * 0.1, "right": 1.11},
        {"root": [], "left": ["root"], "right": ["root"], "join": ["left", "right"]},
        diamond,
        mean=1.01,
    ),
    Case(
        "skewed (lognormal)",
        {"a": 100, "b": 1},
        {"a": math.e * (math.exp(0.1) - 1), "b": math.e * (math.e - math.exp(0.1))},
        {"a": [], "b": ["a"]},
        skewed,
        mean=math.exp(0.5),
    ),
]


@dataclass(frozen=True)
class Trial:
    """The outcome of one simulated experiment."""

    values: list[Floats]
    """The responses of each condition, with NaN in the replications that it did not get."""
    clusters: NDArray[np.int64]
    cost: float
    planner: Planner


def simulate(
    case: Case, rng: np.random.Generator, goal: Goal, n: int | None = None, paired: bool = False
) -> Trial:
    """Simulate one experiment. The planner is told the costs only after it has run something.

    With `paired`, a second condition has the same mean, and random numbers that are partly common.
    """
    shape = CachingGraph(case.parents, case.variances)
    conditions = range(2 if paired else 1)
    planner = Planner(shape, dict.fromkeys(conditions, n), goal)
    budget = goal.budget or math.inf
    values: list[list[Floats]] = [[] for _ in conditions]
    clusters = []
    cost = 0.0
    while proposal := planner.propose(case.costs if cost else None, budget - cost):
        round_, count = proposal.round, max(proposal.counts.values())
        span = range(round_.start + 1, round_.start + count + 1)
        # The execution of each actor that each replication uses, counted from 0 in this round.
        used = {actor: round_.reuse(actor).of_all(span) - span.start for actor in round_.fractions}
        draws = [_draw(rng, used) for _ in conditions]
        if paired:
            draws[1] = {actor: 0.8 * draws[0][actor] + 0.6 * draws[1][actor] for actor in used}
        responses = {no: case.response(draws[no])[:size] for no, size in proposal.counts.items()}
        planner.observe(round_, responses)
        for no in conditions:
            padded = np.full(count, np.nan)
            if no in responses:
                padded[: len(responses[no])] = responses[no]
            values[no].append(padded)
        most_reused = next(iter(used))
        clusters.append(used[most_reused] + span.start)
        charged = shape.charged(case.costs, list(used))
        cost += sum(charged[actor] * (instances[-1] + 1) for actor, instances in used.items())
    joined = [np.concatenate(rounds) for rounds in values]
    return Trial(joined, np.concatenate(clusters), cost, planner)


def _draw(rng: np.random.Generator, used: Mapping[str, NDArray[np.int64]]) -> Draws:
    """Draw a standard normal number for each execution, and give it to the replications using it."""
    return {
        actor: rng.standard_normal(instances[-1] + 1)[instances]
        for actor, instances in used.items()
    }
