"""Test whether two series are independent, by the rank correlation of Spearman (1904)."""

import math

import numpy as np
from numpy.typing import NDArray

_LEAST_PAIRS = 8


def rank_correlation(
    first: NDArray[np.float64], second: NDArray[np.float64]
) -> tuple[float, float]:
    """Return Spearman's correlation and its two-sided p-value, over the pairs with no NaN."""
    from scipy import stats

    complete = ~np.isnan(first) & ~np.isnan(second)
    first, second = first[complete], second[complete]
    if len(first) < _LEAST_PAIRS or not np.ptp(first) or not np.ptp(second):
        return 0.0, 1.0
    test = stats.spearmanr(first, second)
    # Ties make the usual p-value far too small. It cannot be below the chance of this very pairing.
    log_equal_orders = max(_log_equal_orders(first), _log_equal_orders(second))
    chance_of_pairing = math.exp(log_equal_orders - math.lgamma(len(first) + 1))
    return float(test.statistic), max(float(test.pvalue), chance_of_pairing)


def _log_equal_orders(values: NDArray[np.float64]) -> float:
    """Return the logarithm of the number of permutations that only exchange tied values."""
    _, counts = np.unique(values, return_counts=True)
    return sum(math.lgamma(count + 1) for count in counts)
