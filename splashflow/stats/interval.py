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
    """A mean and its confidence interval. What the data cannot give is None."""

    mean: float | None
    se: float | None = None
    """The standard error of the mean."""
    low: float | None = None
    high: float | None = None
    df: float | None = None
    """The degrees of freedom of the interval."""
    n: int = 0
    """The number of values."""
    clusters: int = 0
    """The number of independent groups that the values form."""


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
    cluster_numbers = numbered(labels)
    # Centring on one value first gives a constant response exactly zero variance.
    origin = float(responses[0])
    sums = np.bincount(cluster_numbers, responses - origin)
    return from_clusters(origin, sums, np.bincount(cluster_numbers), confidence)


def numbered(labels: NDArray[Any]) -> NDArray[np.int64]:
    """Return each label's rank among the distinct labels, from 0."""
    # Integers that are in order already are counted off, which saves the memory for sorting.
    if labels.dtype.kind == "i" and (labels[1:] >= labels[:-1]).all():
        is_new = np.zeros(len(labels), dtype=bool)
        is_new[1:] = labels[1:] != labels[:-1]
        return np.cumsum(is_new)
    return np.unique(labels, return_inverse=True)[1]


def from_clusters(
    origin: float, sums: NDArray[Any], sizes: NDArray[Any], confidence: float
) -> Estimate:
    """Estimate the mean from each cluster's size, and the sum of its values less `origin`."""
    n = int(sizes.sum())
    offset = float(sums.sum()) / n
    mean = origin + offset
    if sizes.size == 1:
        return Estimate(mean, n=n, clusters=1)
    deviations = (sums - sizes * offset) / np.sqrt(1 - sizes / n)
    # hypot gives the root of the sum of squares even where a square would not fit in a double.
    se = float(np.hypot.reduce(deviations)) / n
    df = n**2 / float(np.sum(sizes.astype(float) ** 2)) - 1
    half_width = t_quantile(df, confidence) * se
    return Estimate(mean, se, mean - half_width, mean + half_width, df, n, sizes.size)


def check_confidence(confidence: float) -> None:
    if not 0 < confidence < 1:
        raise ValueError("confidence must lie between 0 and 1")


def t_quantile(df: float, confidence: float) -> float:
    """Return the quantile of Student's t for a two-sided interval."""
    from scipy.special import stdtrit

    return float(stdtrit(df, (1 + confidence) / 2))
