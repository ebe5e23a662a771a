"""Models with known statistics and simulated costs, run through the real planner."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from splashflow.experiment.adaptive.planner import Planner
from splashflow.plan.goal import Goal
from splashflow.stats.caching import Shape, plan_reuse

Floats = NDArray[np.float64]
Draws = Mapping[str, Floats]

MEAN = 10.0


@dataclass(frozen=True)
class Case:
    name: str
    costs: dict[str, float]
    variances: dict[str, float]
    """What each stochastic actor adds, in the best order."""
    parents: dict[str, list[str]]
    response: Callable[[Draws], Floats]
    """From one standard normal number for each actor."""
    mean: float = MEAN

    @property
    def plain(self) -> float:
        """Variance times cost, without caching."""
        return sum(self.costs.values()) * sum(self.variances.values())

    @property
    def best_gain(self) -> float:
        return plan_reuse(self.costs, self.variances, self.parents).gain


def additive(name: str, costs: Sequence[float], parts: Sequence[float], chain: bool = True) -> Case:
    actors = list("abc"[: len(costs)])
    variances = dict(zip(actors, parts, strict=True))
    parents = {
        actor: actors[:i] if chain or i == len(actors) - 1 else [] for i, actor in enumerate(actors)
    }

    def response(draws: Draws) -> Floats:
        return np.asarray(
            MEAN + sum(math.sqrt(part) * draws[actor] for actor, part in variances.items())
        )

    return Case(name, dict(zip(actors, costs, strict=True)), variances, parents, response)


def diamond(draws: Draws) -> Floats:
    """(U + A)(U + B) with U of mean 1 and variance 0.01, A of variance 0.1 and B of variance 1."""
    root = 1 + 0.1 * draws["root"]
    return (root + math.sqrt(0.1) * draws["left"]) * (root + draws["right"])


def skewed(draws: Draws) -> Floats:
    """Lognormal, with a logarithm of variance 1 and a skewness of 6.2."""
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
    values: list[Floats]
    """For each condition."""
    clusters: NDArray[np.int64]
    cost: float
    planner: Planner


def simulate(
    case: Case, rng: np.random.Generator, goal: Goal, n: int | None = None, paired: bool = False
) -> Trial:
    """One experiment. The planner is told the costs only after it has run something.

    With `paired`, a second condition has the same mean, and random numbers that are partly common.
    """
    shape = Shape(case.parents, case.variances)
    planner = Planner(shape, dict.fromkeys(range(1 + paired), n), goal)
    values: list[list[Floats]] = [[] for _ in planner.caps]
    clusters, cost = [], 0.0
    while proposal := planner.propose(
        case.costs if cost else None, (goal.budget or math.inf) - cost
    ):
        round_, count = proposal.round, max(proposal.counts.values())
        span = range(round_.start + 1, round_.start + count + 1)
        used = {actor: round_.reuse(actor).of_all(span) - span.start for actor in round_.fractions}
        draws = [{a: rng.standard_normal(i[-1] + 1)[i] for a, i in used.items()} for _ in values]
        if paired:
            draws[1] = {actor: 0.8 * draws[0][actor] + 0.6 * draws[1][actor] for actor in used}
        responses = {no: case.response(draws[no])[:n] for no, n in proposal.counts.items()}
        planner.observe(round_, responses)
        for no, whole in enumerate(values):
            whole.append(np.full(count, np.nan))
            whole[-1][: proposal.counts.get(no, 0)] = responses.get(no, [])
        clusters.append(next(iter(used.values())) + span.start)
        charged = shape.charged(case.costs, list(used))
        cost += sum(charged[actor] * (instances[-1] + 1) for actor, instances in used.items())
    return Trial([*map(np.concatenate, values)], np.concatenate(clusters), cost, planner)
