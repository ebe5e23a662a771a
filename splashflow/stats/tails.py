"""Signs that a sample has a long tail, so that normal theory does not yet hold for its mean."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

_NOTABLE_SKEWNESS = 1.0
_NOTABLE_KURTOSIS = 6.0
_HINT_OF_SKEWNESS, _SIGNIFICANCE_OF_HINT = 0.5, 0.05
_MOST_FOR_SHAPIRO = 5000


def has_long_tail(
    values: Floats, significance: float, least_skewness: float = _NOTABLE_SKEWNESS
) -> bool:
    """Whether a sample is markedly skewed or has outliers, and is plainly not normal.

    A normal sample is taken for such a one with probability `significance` at most.
    """
    if len(values) < 3 or np.ptp(values) == 0:
        return False
    scaled = _scaled_deviations(values)
    skewness = len(values) ** 0.5 * float(np.sum(scaled**3))
    kurtosis = len(values) * float(np.sum(scaled**4))
    if abs(skewness) < least_skewness and kurtosis < _NOTABLE_KURTOSIS:
        return False
    if len(values) > _MOST_FOR_SHAPIRO:
        return True  # in so large a sample, no such shape comes by chance
    from scipy.stats import shapiro

    return bool(shapiro(scaled).pvalue < significance)


def may_have_long_tail(values: Floats) -> bool:
    """Whether a small sample hints at a long tail. One that has missed the tail can do no more."""
    return has_long_tail(values, _SIGNIFICANCE_OF_HINT, _HINT_OF_SKEWNESS)


def effective_events(values: Floats) -> float:
    """Return how many of the values carry the sample's variance, or 0 if it has none.

    That is about the number of events in a sample of rare ones, and 0.4 times the size of a normal
    sample. It is the inverse square of Lyapunov's ratio, which bounds how far the distribution of
    the mean is from normal.
    """
    if np.ptp(values) == 0:
        return 0.0
    return float(np.sum(np.abs(_scaled_deviations(values)) ** 3)) ** -2


def _scaled_deviations(values: Floats) -> Floats:
    """Return the deviations from the mean, scaled so that their squares add up to 1."""
    deviations = values - values.mean()
    return np.asarray(deviations / np.hypot.reduce(deviations))
