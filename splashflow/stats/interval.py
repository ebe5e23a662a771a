"""The confidence interval for a mean when replications share upstream executions.

After Haas, "Improving the Efficiency of Stochastic Composite Simulation Models via Result
Caching", with a small-sample correction. See docs/methods.md.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray


@dataclass(frozen=True)
class Estimate:
    """A mean and its interval. What the data cannot give is None."""

    mean: float | None
    se: float | None = None
    low: float | None = None
    high: float | None = None
    df: float | None = None
    n: int = 0
    clusters: int = 0


def cluster_interval(
    values: ArrayLike, clusters: ArrayLike | None = None, confidence: float = 0.95
) -> Estimate:
    """Estimate the mean of `values`, where values with the same cluster label are dependent.

    With no labels, or all different, this is the ordinary t interval.
    """
    responses = np.asarray(values, dtype=float)
    labels = np.arange(responses.size) if clusters is None else np.asarray(clusters)
    if responses.ndim != 1 or labels.shape != responses.shape:
        raise ValueError("values and clusters must be two sequences of the same length")
    if not np.isfinite(responses).all():
        raise ValueError("values must be finite: leave out failed replications first")
    check_confidence(confidence)
    if responses.size == 0:
        return Estimate(None)
    members = numbered(labels)
    # Centring on one value first gives a constant response exactly zero variance.
    origin = float(responses[0])
    return from_clusters(
        origin, np.bincount(members, responses - origin), np.bincount(members), confidence
    )


def numbered(labels: NDArray[Any]) -> NDArray[np.int64]:
    """Each label's rank among them, from 0. Those that are in order need no room for sorting."""
    if labels.dtype.kind == "i" and (labels[1:] >= labels[:-1]).all():
        return np.cumsum(np.append(False, labels[1:] != labels[:-1])[: len(labels)])
    return np.unique(labels, return_inverse=True)[1]


def from_clusters(
    origin: float, sums: NDArray[Any], sizes: NDArray[Any], confidence: float
) -> Estimate:
    """From each cluster's size, and the sum of its values less `origin`."""
    n = int(sizes.sum())
    offset = float(sums.sum()) / n
    mean = origin + offset
    if sizes.size == 1:
        return Estimate(mean, n=n, clusters=1)
    # hypot, since the squares of huge or tiny responses would leave the range of a double.
    se = float(np.hypot.reduce((sums - sizes * offset) / np.sqrt(1 - sizes / n))) / n
    df = n**2 / float(np.sum(sizes.astype(float) ** 2)) - 1
    half = t_quantile(df, confidence) * se
    return Estimate(mean, se, mean - half, mean + half, df, n, sizes.size)


def check_confidence(confidence: float) -> None:
    if not 0 < confidence < 1:
        raise ValueError("confidence must lie between 0 and 1")


def t_quantile(df: float, confidence: float) -> float:
    """Student's two-sided quantile."""
    from scipy.special import stdtrit

    return float(stdtrit(df, (1 + confidence) / 2))
