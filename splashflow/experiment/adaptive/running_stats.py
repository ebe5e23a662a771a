"""What the rounds so far say about one response in one condition, and how much more it needs."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from splashflow.plan.goal import Goal
from splashflow.plan.reuse import Numbering
from splashflow.stats.components import Stratum, strata
from splashflow.stats.interval import (
    Estimate,
    as_probability,
    from_clusters,
    is_zero_or_one,
    of_scrambles,
    t_quantile,
)
from splashflow.stats.rare import executions_to_see
from splashflow.stats.statistic import MEAN, Statistic, is_defined, trials_to_bound
from splashflow.stats.statistic import Floats as Floats

CLUSTERS_TO_STOP = 20
"""An interval from fewer is too often narrow by luck, and stopping on it would lose coverage."""
MOST_PLAIN_REPLICATIONS = 100_000
"""With no cap given, a precision that would take more than this is out of reach."""
_LEAST_PROGRESS = 0.9
"""Each round aims to cut the variance to this share at most.

Creeping up on the target would give luck many chances to stop the run.
"""
_VARIANCE_WHILE_UNBOUNDED = 0.5
"""Until a quantile's interval has both its ends, each round doubles what is known."""


@dataclass(frozen=True)
class ResponseKind:
    """What is known of a response before it is seen."""

    is_random: bool = True
    has_unit: bool = False
    statistic: Statistic = MEAN
    may_be_undefined: bool = False
    scramble_points: int | None = None
    """Set if each cluster is a scramble of so many Sobol points, with a run of each actor at each."""


@dataclass(frozen=True)
class _GroupSummary:
    """Sums over the values, or pseudo-values, of one group of clusters, less the sample's origin."""

    sums: Floats
    sizes: NDArray[np.intp]
    squares: float
    strata: list[Stratum]


class Sample:
    """The values of one response in one condition."""

    def __init__(self, confidence: float, interval: str, kind: ResponseKind) -> None:
        self.confidence = confidence
        self.replications = 0
        """With those that failed."""
        self._skew = interval == "skew"
        self.kind = kind
        self._is_mean = kind.statistic.kind in ("mean", "probability")
        """Whether the statistic is a mean of something. If not, each round changes all pseudo-values."""
        self._origin: float | None = None
        """The first value. Taking it from all keeps a constant's variance exactly zero."""
        self._all_zero_or_one = True
        self._layers: dict[int, list[tuple[Numbering, Floats]]] = {}
        self._summaries: dict[int, _GroupSummary] = {}
        self._estimate: Estimate | None = None

    def add(self, numbering: Numbering, values: Floats) -> None:
        """Add the values of one block, with NaN where a replication failed or has none."""
        self.replications += len(values)
        if self.kind.statistic.kind == "probability":
            values = self.kind.statistic.indicator(values)
        known = values[is_defined(values)]
        if not len(known):
            return
        if self._origin is None:
            self._origin = float(known[0]) if self._is_mean else 0.0
        self._all_zero_or_one &= is_zero_or_one(known)
        group = numbering.first_origin
        self._layers.setdefault(group, []).append((numbering, values))
        self._summaries.pop(group, None)
        self._estimate = None

    @property
    def estimate(self) -> Estimate:
        """The statistic and its interval, as the summary will give them."""
        if self._estimate is None:
            self._estimate = self._new_estimate()
            if self.kind.scramble_points:
                self._estimate = of_scrambles(self._estimate, self.confidence)
        return self._estimate

    @property
    def strata(self) -> list[Stratum]:
        """The mean squares from which each actor's share of the variance is estimated."""
        return [stratum for summary in self._groups() for stratum in summary.strata]

    @property
    def variance(self) -> float:
        """The variance of one replication's value."""
        se, n = self.estimate.se, self.estimate.n
        if not se:
            return 0.0
        squares = sum(summary.squares for summary in self._groups())
        mean = sum(float(summary.sums.sum()) for summary in self._groups()) / n
        return max(squares / n - mean**2, 0) + se**2

    @property
    def effective_clusters(self) -> float:
        """The number of equal clusters that would give as many degrees of freedom."""
        return (self.estimate.df or 0) + 1 if self.estimate.n else 0.0

    def is_precise(self, goal: Goal) -> bool:
        """Whether the interval is narrow enough, and rests on enough clusters to be believed."""
        if not self.kind.is_random:
            return self.estimate.mean is not None
        return self._has_enough_clusters(goal) and self._is_narrow(goal)

    def why_unreachable(self, goal: Goal) -> str | None:
        """Return the verdict if no run of a sensible size would meet the precision."""
        estimate = self.estimate
        if estimate.mean is None:
            floor = executions_to_see(goal.rarest_event, self.confidence)
            return "undefined" if self.replications >= floor else None
        if estimate.low is None or estimate.high is None or not self._has_enough_clusters(goal):
            return None
        if estimate.half_width == math.inf:
            level = self.kind.statistic.level or 0.5
            is_too_far = trials_to_bound(level, self.confidence) > MOST_PLAIN_REPLICATIONS
            return "out of reach" if is_too_far else None
        if estimate.se == 0:
            return "no variance"
        # The mean is given the benefit of the doubt: it may lie at the far end of its interval.
        half_width = goal.half_width(max(-estimate.low, estimate.high))
        need = self.plain_need(half_width)
        if self.kind.scramble_points and estimate.se:
            need *= estimate.n * estimate.se**2 / self.variance  # Sobol points do with fewer
        return "out of reach" if need > MOST_PLAIN_REPLICATIONS else None

    def plain_need(self, half_width: float) -> float:
        """Return how many plain replications a half-width takes."""
        if not half_width:
            return math.inf
        # A product may overflow to infinity, where a power would raise an error.
        ratio = t_quantile(math.inf, self.confidence) * math.sqrt(self.variance) / half_width
        return ratio * ratio

    def least_clusters(self, goal: Goal) -> float:
        """Return the effective clusters below which a precision is not met."""
        runs_in_a_cluster = self.kind.scramble_points or 1
        return max(math.ceil(self._floor(goal) / runs_in_a_cluster), CLUSTERS_TO_STOP)

    def _floor(self, goal: Goal) -> float:
        """Return how often each actor must run.

        That is what it takes to see the rarest event. Unless the user named that event, it is at most
        what a plain run would make, so that caching never sees less and never costs more.
        """
        floor = executions_to_see(goal.rarest_event, self.confidence)
        mean, se = self.estimate.mean, self.estimate.se
        if se == 0 and mean == 0 and not goal.abs_precision and self._is_mean:
            return max(floor, self._clusters_to_give_up_on_zeros(goal))
        if goal.rarest is not None or se == 0:
            return floor
        if mean is None or se is None:
            return 0
        widening = self._final_quantile(goal) / t_quantile(math.inf, self.confidence)
        return math.ceil(min(floor, self.plain_need(goal.half_width(mean) / widening)))

    def wanted_variance(self, goal: Goal) -> float:
        """Return the share of its present variance that the mean should have after the next rounds.

        It is infinite when more clusters are all that is needed.
        """
        mean, se = self.estimate.mean, self.estimate.se
        if mean is None or not se or self._is_narrow(goal):
            return math.inf
        if self.estimate.half_width == math.inf:
            return _VARIANCE_WHILE_UNBOUNDED
        ratio = goal.half_width(mean) / (self._final_quantile(goal) * se)
        return min(ratio * ratio, _LEAST_PROGRESS)

    def _is_narrow(self, goal: Goal) -> bool:
        mean, half_width = self.estimate.mean, self.estimate.half_width
        if mean is None or half_width is None:
            return False
        if half_width == 0:
            # Equal values say nothing of the variance, so they are within no share of their mean.
            return goal.abs_precision is not None or self._is_exact_quantile()
        return half_width <= goal.half_width(mean)

    def _is_exact_quantile(self) -> bool:
        """Whether an interval of no width is that of a quantile among values that do differ."""
        if self.kind.statistic.kind != "quantile":
            return False
        values, _ = self._defined_values()
        return bool(np.ptp(values))

    def _has_enough_clusters(self, goal: Goal) -> bool:
        # Effective clusters are counted, as an event in a small cluster among large ones would
        # carry too little weight to widen the interval.
        return self.effective_clusters >= self.least_clusters(goal) - 1e-6

    def _final_quantile(self, goal: Goal) -> float:
        """Return the half-width, in standard errors, that is expected once the precision is met.

        What few clusters and skew add to the normal quantile shrinks as the interval does.
        """
        z, estimate = t_quantile(math.inf, self.confidence), self.estimate
        if estimate.mean is None or not estimate.se or not estimate.half_width:
            return z
        if estimate.half_width == math.inf:
            return z
        shrinkage = min(goal.half_width(estimate.mean) / estimate.half_width, 1)
        return z + (estimate.half_width / estimate.se - z) * shrinkage

    def _clusters_to_give_up_on_zeros(self, goal: Goal) -> int:
        """Return after how many zeros an event must be so rare that the precision is out of reach."""
        z = t_quantile(math.inf, self.confidence)
        # An event of probability p takes (1 - p) / p times this many replications.
        scale = (z / (goal.precision or 1)) ** 2
        return executions_to_see(scale / (scale + MOST_PLAIN_REPLICATIONS), self.confidence)

    def _groups(self) -> list[_GroupSummary]:
        unsummarised = [group for group in self._layers if group not in self._summaries]
        if unsummarised and self._is_mean:
            origin = self._origin or 0.0
            for group in unsummarised:
                self._summaries[group] = _summarise(self._layers[group], lambda y: y - origin)
        elif unsummarised and self.estimate.mean is not None:
            linear = self.kind.statistic.linearised(*self._defined_values(), self.confidence)
            centre = self.estimate.mean
            for group, layers in self._layers.items():
                self._summaries[group] = _summarise(layers, lambda y: linear(y) - centre)
        return list(self._summaries.values())

    def _defined_values(self) -> tuple[Floats, NDArray[np.int64]]:
        """Return all the values that are defined, and the cluster of each."""
        layers = [layer for group in self._layers.values() for layer in group]
        values = np.concatenate([layer_values for _, layer_values in layers])
        clusters = np.concatenate(
            [numbering.clusters.of_all(numbering.replications(len(v))) for numbering, v in layers]
        )
        defined = is_defined(values)
        return values[defined], clusters[defined]

    def _new_estimate(self) -> Estimate:
        if self._origin is None:
            return Estimate(None)
        if not self._is_mean:
            statistic, (values, clusters) = self.kind.statistic, self._defined_values()
            if not self.kind.is_random:
                return statistic.exact(values, clusters, self.confidence)
            return statistic.estimate(values, clusters, self.confidence, self._skew)
        sums = np.concatenate([summary.sums for summary in self._groups()])
        sizes = np.concatenate([summary.sizes for summary in self._groups()])
        estimate = from_clusters(self._origin, sums, sizes, self.confidence, self._skew)
        is_event = self.kind.statistic.kind == "probability" or (
            self._skew and self._all_zero_or_one
        )
        if is_event and self.kind.is_random:
            return as_probability(estimate, self.confidence, self.kind.has_unit)
        return estimate


def _summarise(
    layers: list[tuple[Numbering, Floats]], transform: Callable[[Floats], Floats]
) -> _GroupSummary:
    """Sort a group's values into their clusters, and take its sums and mean squares."""
    values = np.concatenate([layer_values for _, layer_values in layers])
    last_numbering, _ = layers[-1]
    instances = {}
    for actor in last_numbering.fractions:
        parts = [
            numbering.reuse(actor).of_all(numbering.replications(len(layer_values)))
            for numbering, layer_values in layers
        ]
        instances[actor] = np.concatenate(parts)
    order = np.lexsort(list(instances.values())[::-1])
    order = order[is_defined(values[order])]
    values = transform(values[order])
    instances = {actor: numbers[order] for actor, numbers in instances.items()}
    firsts = np.flatnonzero(np.diff(next(iter(instances.values())), prepend=0))
    return _GroupSummary(
        np.add.reduceat(values, firsts),
        np.diff(firsts, append=len(values)),
        float(np.sum(values**2)),
        strata(values, instances),
    )
