"""A test of whether two series are independent."""

import math

import numpy as np
from numpy.typing import NDArray

_LEAST_PAIRS = 8


def rank_correlation(one: NDArray[np.float64], other: NDArray[np.float64]) -> tuple[float, float]:
    """Spearman's correlation and its two-sided p-value, over the pairs with no NaN."""
    from scipy import stats

    both = ~np.isnan(one) & ~np.isnan(other)
    one, other = one[both], other[both]
    if len(one) < _LEAST_PAIRS or not np.ptp(one) or not np.ptp(other):
        return 0.0, 1.0
    found = stats.spearmanr(one, other)
    # Ties make the usual p far too small. It cannot be below the chance of this very pairing.
    ties = max(
        sum(math.lgamma(count + 1) for count in np.unique(values, return_counts=True)[1])
        for values in (one, other)
    )
    return float(found.statistic), max(
        float(found.pvalue), math.exp(ties - math.lgamma(len(one) + 1))
    )
