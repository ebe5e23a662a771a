"""What the rounds so far say about one condition, and how much more it needs."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from splashflow.plan.goal import Goal
from splashflow.plan.reuse import Numbering
from splashflow.stats.components import Stratum, strata
from splashflow.stats.interval import Estimate, from_clusters, t_quantile

CLUSTERS_TO_STOP = 20
"""An interval from fewer is too often narrow by luck, and stopping on it would lose coverage."""
CLUSTERS_TO_STOP_ON_A_CONSTANT = 100
MOST_PLAIN_REPLICATIONS = 100_000
"""With no cap given, a precision that would take more than this is out of reach."""


@dataclass
class Sample:
    confidence: float
    replications: int = 0
    """With those that failed."""
    strata: list[Stratum] = field(default_factory=list)
    estimate: Estimate = field(default_factory=lambda: Estimate(None))
    _origin: float = 0.0
    _squares: float = 0.0
    _sums: list[NDArray[np.float64]] = field(default_factory=list)
    _sizes: list[NDArray[np.intp]] = field(default_factory=list)

    def add(self, round_: Numbering, values: NDArray[np.float64]) -> None:
        """One round's responses, with NaN where a replication failed."""
        self.replications += len(values)
        span, ok = range(round_.start + 1, round_.start + len(values) + 1), ~np.isnan(values)
        if not ok.any():
            return
        executions = {actor: round_.reuse(actor).of_all(span)[ok] for actor in round_.fractions}
        self._origin = self._origin if self._sums else float(values[ok][0])
        centred = values[ok] - self._origin
        self.strata += strata(centred, executions)
        firsts = np.flatnonzero(np.diff(next(iter(executions.values())), prepend=0))
        self._sums.append(np.add.reduceat(centred, firsts))
        self._sizes.append(np.diff(firsts, append=len(centred)))
        self._squares += float(np.sum(centred**2))
        sums, sizes = np.concatenate(self._sums), np.concatenate(self._sizes)
        self.estimate = from_clusters(self._origin, sums, sizes, self.confidence)

    @property
    def variance(self) -> float:
        """Of one response."""
        mean, se, n = self.estimate.mean, self.estimate.se, self.estimate.n
        if mean is None or not se:
            return 0.0
        return max(self._squares / n - (mean - self._origin) ** 2, 0) + se**2

    def effective_clusters(self, more: float = 0, size: int = 1) -> float:
        """One more than the degrees of freedom, after `more` replications in clusters of `size`."""
        total = self.estimate.n + more
        return total**2 / (self._size_squares + more * min(size, more)) if total else 0.0

    @property
    def _size_squares(self) -> float:
        return self.estimate.n**2 / ((self.estimate.df or 0) + 1)

    def is_precise(self, goal: Goal) -> bool:
        mean, high = self.estimate.mean, self.estimate.high
        if mean is None or high is None or self.effective_clusters() < self._least - 1e-9:
            return False
        return high - mean <= goal.half_width(mean)

    def is_out_of_reach(self, goal: Goal) -> bool:
        """Even if the mean lies at the far end of its interval."""
        low, high = self.estimate.low, self.estimate.high
        if low is None or high is None or self.effective_clusters() < self._least - 1e-9:
            return False
        return self.plain_need(goal.half_width(max(-low, high))) > MOST_PLAIN_REPLICATIONS

    def plain_need(self, half_width: float) -> float:
        z = t_quantile(math.inf, self.confidence)
        return self.variance * z * z / half_width / half_width if half_width else math.inf

    @property
    def _least(self) -> int:
        return CLUSTERS_TO_STOP_ON_A_CONSTANT if self.estimate.se == 0 else CLUSTERS_TO_STOP

    def need(self, goal: Goal, size: int, inflation: float) -> float:
        """Further replications to reach the precision, in clusters of `size`.

        `inflation` is the variance of their mean, over that of as many plain replications.
        """
        mean, se, n = self.estimate.mean, self.estimate.se, self.estimate.n
        more = 0.0
        if mean is not None and se:
            df = max(self.estimate.df or 0, self._least - 1)
            wanted = (goal.half_width(mean) / t_quantile(df, self.confidence)) ** 2
            if wanted < 1e-24 * se**2:
                return math.inf
            # The pooled mean's variance will be (n² se² + more * h) / (n + more)².
            h = self.variance * inflation
            more = _larger_root(wanted, 2 * n * wanted - h, n**2 * (wanted - se**2)) * (
                se**2 > wanted
            )
        if self.effective_clusters(more, size) < self._least:
            least = self._least
            more = max(
                more, _larger_root(1, 2 * n - least * size, n**2 - least * self._size_squares)
            )
        # Creeping up on the target would give luck many chances to stop the run.
        return max(more, 0.1 * n, 1)


def _larger_root(a: float, b: float, c: float) -> float:
    return (-b + math.sqrt(max(b * b - 4 * a * c, 0))) / (2 * a)
