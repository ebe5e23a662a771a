"""Contrasts between conditions, paired by replication so that common random numbers count."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from splashflow.errors import invalid, suggest
from splashflow.stats.interval import Estimate, mean_interval, response_interval
from splashflow.experiment.results.findings import ConditionFindings, Findings
from splashflow.store.manifest import Manifest


@dataclass(frozen=True)
class Paired:
    """One response in several conditions, lined up by replication."""

    values: NDArray[np.float64]
    """A row for each condition, and a column for each replication that all of them have."""
    clusters: NDArray[np.int64]
    confidence: float
    skew: bool
    """Whether intervals allow for skew."""

    def means(self, has_unit: bool) -> list[Estimate]:
        """Estimate each condition's mean from the replications that all of them have."""
        return [
            response_interval(row, self.clusters, self.confidence, self.skew, has_unit)
            for row in self.values
        ]

    def contrast(self, weights: NDArray[np.float64]) -> Estimate:
        """Estimate a weighted sum of the conditions' means."""
        return mean_interval(weights @ self.values, self.clusters, self.confidence, self.skew)


def pair(conditions: Sequence[ConditionFindings], response: str, manifest: Manifest) -> Paired:
    """Line up the replications that succeeded in all of these conditions.

    Conditions are numbered alike in each round, so their clusters coincide.
    """
    numbers = [
        np.concatenate([np.arange(b.replications.start, b.replications.stop) for b in c.blocks])
        for c in conditions
    ]
    common = numbers[0]
    for replications, condition in zip(numbers, conditions, strict=True):
        common = np.intersect1d(common, replications[condition.observations.ok])
    places = [np.searchsorted(replications, common) for replications in numbers]
    rows = [
        condition.observations.responses[response][indices]
        for condition, indices in zip(conditions, places, strict=True)
    ]
    clusters = conditions[0].observations.clusters[places[0]]
    return Paired(np.array(rows), clusters, manifest.confidence, manifest.interval == "skew")


def check_baseline(baseline: int | None, numbers: Sequence[int]) -> None:
    if baseline is not None and baseline not in numbers:
        raise invalid(f"there is no condition {baseline}", suggest("", map(str, numbers[:20])))


def differences(findings: Findings, baseline: int) -> dict[int, dict[str, Estimate]]:
    """Estimate each response in each other condition, less that in the baseline."""
    check_baseline(baseline, list(findings.manifest.conditions))
    base = next(condition for condition in findings.conditions if condition.no == baseline)
    return {
        other.no: {
            name: pair([other, base], name, findings.manifest).contrast(
                np.array([1.0, -1.0])
            )
            for name in findings.manifest.responses
        }
        for other in findings.conditions
        if other is not base
    }
