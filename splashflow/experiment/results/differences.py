"""Contrasts between conditions, paired by replication so that common random numbers count."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from splashflow.errors import invalid, suggest
from splashflow.stats.interval import Estimate, cluster_interval
from splashflow.experiment.results.findings import ConditionFindings, Findings


@dataclass(frozen=True)
class Paired:
    """One response in several conditions, lined up by replication."""

    values: NDArray[np.float64]
    """A row for each condition, and a column for each replication that all of them have."""
    clusters: NDArray[np.int64]
    confidence: float

    def contrast(self, weights: NDArray[np.float64]) -> Estimate:
        """Estimate a weighted sum of the conditions' means."""
        return cluster_interval(weights @ self.values, self.clusters, self.confidence)


def pair(conditions: Sequence[ConditionFindings], response: str, confidence: float) -> Paired:
    """Line up the replications that succeeded in all of these conditions.

    Conditions have the same fractions in each round, so their clusters coincide.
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
    return Paired(np.array(rows), conditions[0].observations.clusters[places[0]], confidence)


def check_baseline(baseline: int | None, numbers: Sequence[int]) -> None:
    if baseline is not None and baseline not in numbers:
        raise invalid(f"there is no condition {baseline}", suggest("", map(str, numbers[:20])))


def differences(findings: Findings, baseline: int) -> dict[int, dict[str, Estimate]]:
    """Estimate each response in each other condition, less that in the baseline."""
    check_baseline(baseline, list(findings.manifest.conditions))
    base = next(condition for condition in findings.conditions if condition.no == baseline)
    return {
        other.no: {
            name: pair([other, base], name, findings.manifest.confidence).contrast(
                np.array([1.0, -1.0])
            )
            for name in findings.manifest.responses
        }
        for other in findings.conditions
        if other is not base
    }
