"""Run the real planner on a case, with simulated executions whose costs vary by 30%."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from cases import Case, Floats
from numpy.typing import NDArray

from splashflow.experiment.adaptive.planner import Planner, Proposal
from splashflow.experiment.adaptive.running_stats import ResponseKind
from splashflow.plan.goal import Goal
from splashflow.plan.reuse import Numbering
from splashflow.stats.caching import CachingGraph
from splashflow.stats.interval import Estimate, mean_interval

_COST_SHAPE = 1 / 0.3**2
"""That of a gamma distribution whose standard deviation is 30% of its mean."""
_CORRELATION = 0.8
"""Between the random numbers of two paired conditions."""


@dataclass
class Trial:
    """One simulated experiment."""

    case: Case
    planner: Planner
    rng: np.random.Generator
    proposals: list[Proposal] = field(default_factory=list)
    seconds: dict[str, float] = field(default_factory=dict)
    """What each node's executions have cost."""
    executions: Counter[str] = field(default_factory=Counter)
    blocks: dict[int, dict[int, tuple[Numbering, Floats]]] = field(default_factory=dict)
    """Each condition's responses, by the start of their block."""
    _draws: dict[tuple[str, int], Floats] = field(default_factory=dict)
    _charged: Counter[tuple[str, int]] = field(default_factory=Counter)

    @property
    def cost(self) -> float:
        return sum(self.seconds.values())

    def measured_costs(self) -> dict[str, float]:
        return {node: self.seconds[node] / self.executions[node] for node in self.case.costs}

    def estimate(self, condition: int = 0) -> Estimate:
        """Return the interval that the summary would show."""
        return self.planner.first_sample(condition).estimate

    def difference(self) -> Estimate:
        """Return the interval of the first condition less the second, where both have run."""
        differences, clusters = [], []
        for start in self.blocks[0].keys() & self.blocks[1].keys():
            (numbering, first), (_, second) = self.blocks[0][start], self.blocks[1][start]
            count = min(len(first), len(second))
            differences.append(first[:count] - second[:count])
            clusters.append(numbering.clusters.of_all(numbering.replications(count)))
        return mean_interval(np.concatenate(differences), np.concatenate(clusters), 0.95, skew=True)

    def design_variance(self) -> float:
        """Return the variance that the first condition's mean has, given which runs it rests on."""
        total = 0.0
        for actor, variance in self.case.variances.items():
            instances = [
                numbering.reuse(actor).of_all(numbering.replications(len(values)))
                for numbering, values in self.blocks[0].values()
            ]
            _, uses = np.unique(np.concatenate(instances), return_counts=True)
            total += variance * float(np.sum(uses**2.0))
        return total / self.estimate().n ** 2

    def run(self, proposal: Proposal) -> None:
        """Simulate a round, and tell the planner its results."""
        self.proposals.append(proposal)
        for numbering, counts in proposal.parts:
            replications = numbering.replications(max(counts.values()))
            positions = {
                actor: numbering.reuse(actor).of_all(replications) - numbering.origin(actor) - 1
                for actor in numbering.fractions
            }
            draws = {a: self._normals(a, numbering.origin(a), p) for a, p in positions.items()}
            values = {}
            for no, count in counts.items():
                responses = self.case.response({a: both[no, :count] for a, both in draws.items()})
                self.blocks.setdefault(no, {})[numbering.start] = numbering, responses
                values[no] = {"y": responses}
            self.planner.observe(numbering, values)
            self._charge(numbering, positions)

    def _normals(self, actor: str, origin: int, positions: NDArray[np.int64]) -> Floats:
        """Return two conditions' random numbers in these executions. Each is drawn only once."""
        known = self._draws.get((actor, origin), np.empty((2, 0)))
        if (lacking := positions[-1] + 1 - known.shape[1]) > 0:
            new = self.rng.standard_normal((2, lacking))
            new[1] = _CORRELATION * new[0] + math.sqrt(1 - _CORRELATION**2) * new[1]
            known = self._draws[actor, origin] = np.concatenate([known, new], axis=1)
        return known[:, positions]

    def _charge(self, numbering: Numbering, positions: Mapping[str, NDArray[np.int64]]) -> None:
        """Pay for the executions that no earlier round has made."""
        order = list(numbering.fractions)
        for node, cost in self.case.costs.items():
            owner = max(self.planner.dag.sources[node], key=order.index)
            place = node, numbering.origin(owner)
            new = int(positions[owner][-1]) + 1 - self._charged[place]
            if new > 0:
                self._charged[place] += new
                self.executions[node] += new
                seconds = self.rng.gamma(new * _COST_SHAPE, cost / _COST_SHAPE)
                self.seconds[node] = self.seconds.get(node, 0) + seconds


def simulate(
    case: Case,
    rng: np.random.Generator,
    goal: Goal,
    n: int | None = None,
    paired: bool = False,
    **settings: Any,
) -> Trial:
    """Simulate one experiment. `settings` go to the planner.

    The planner learns the costs by measuring them, unless it has a prior, which comes with costs.
    With `paired`, a second condition has the same mean, and random numbers that are partly common.
    """
    conditions = range(2 if paired else 1)
    dag = CachingGraph(case.parents, case.variances)
    planner = Planner(dag, dict.fromkeys(conditions, n), {"y": ResponseKind()}, goal, **settings)
    trial = Trial(case, planner, rng)
    costs = case.costs if planner.prior else None
    budget = goal.budget or math.inf
    while proposal := planner.propose(costs, budget - trial.cost):
        trial.run(proposal)
        costs = trial.measured_costs()
    return trial
