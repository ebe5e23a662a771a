"""Contrasts between conditions, paired by replication so that common random numbers count."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from splashflow.errors import invalid, suggest
from splashflow.experiment.results.findings import ConditionFindings, Findings
from splashflow.stats.interval import Estimate, mean_interval, numbered
from splashflow.stats.statistic import Floats, Statistic, widened_difference
from splashflow.store.manifest import Manifest


@dataclass(frozen=True)
class Paired:
    """One response in several conditions, lined up by replication."""

    samples: Sequence[Floats]
    """Each condition's values, in the replications that succeeded in all of them."""
    clusters: NDArray[np.int64]
    statistic: Statistic
    confidence: float
    skew: bool
    """Whether intervals allow for skew."""

    @functools.cached_property
    def values(self) -> Floats:
        """For a mean that is always defined: a row for each condition."""
        return np.array(self.samples)

    def contrast(self, weights: Floats) -> Estimate:
        """Estimate a weighted sum of the means of a response that is always defined."""
        return mean_interval(weights @ self.values, self.clusters, self.confidence, self.skew)

    def estimates(self, has_unit: bool = False) -> list[Estimate]:
        """Estimate the statistic in each condition, from the replications that all of them have."""
        return [
            self.statistic.estimate(sample, self.clusters, self.confidence, self.skew, has_unit)
            for sample in self.samples
        ]

    def difference(self, index: int, baseline: int) -> Estimate:
        """Estimate the statistic in one condition less that in another, both given by position."""
        first, second = (
            self.statistic.pseudo_values(self.samples[i], self.clusters, self.confidence)
            for i in (index, baseline)
        )
        if first is None or second is None:
            return Estimate(None)
        linear = mean_interval(first - second, self.clusters, self.confidence, self.skew)
        if self.statistic.kind in ("mean", "probability"):
            return linear
        estimates = self.estimates()
        correlation = _correlation(first, second, self.clusters)
        return widened_difference(estimates[index], estimates[baseline], linear, correlation)


def _correlation(first: Floats, second: Floats, clusters: NDArray[np.int64]) -> float:
    """Return the correlation between the errors of two means, from their clusters' sums."""
    left, right = (np.bincount(numbered(clusters), row - row.mean()) for row in (first, second))
    scale = float(np.linalg.norm(left) * np.linalg.norm(right))
    return float(left @ right) / scale if scale else 0.0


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
    samples = [
        condition.observations.sample(response)[indices]
        for condition, indices in zip(conditions, places, strict=True)
    ]
    clusters = conditions[0].observations.clusters[places[0]]
    statistic = manifest.definition(response).statistic
    return Paired(samples, clusters, statistic, manifest.confidence, manifest.interval == "skew")


def check_baseline(baseline: int | None, numbers: Sequence[int]) -> None:
    if baseline is not None and baseline not in numbers:
        raise invalid(f"there is no condition {baseline}", suggest("", map(str, numbers[:20])))


def differences(findings: Findings, baseline: int) -> dict[int, dict[str, Estimate]]:
    """Estimate each response in each other condition, less that in the baseline."""
    check_baseline(baseline, list(findings.manifest.conditions))
    base = next(condition for condition in findings.conditions if condition.no == baseline)
    compared: dict[int, dict[str, Estimate]] = {}
    for other in findings.conditions:
        if other is not base:
            compared[other.no] = {
                name: _difference(findings, other, base, name)
                for name in findings.manifest.responses
            }
    return compared


def _difference(
    findings: Findings, other: ConditionFindings, base: ConditionFindings, response: str
) -> Estimate:
    paired = pair([other, base], response, findings.manifest)
    if findings.is_random(response):
        return paired.difference(0, 1)
    first, second = (condition.estimates[response].mean for condition in (other, base))
    if first is None or second is None:
        return Estimate(None)
    gaps = np.full(len(paired.clusters), first - second)
    return mean_interval(gaps, paired.clusters, paired.confidence, skew=False)
