"""Random numbers for many replications at once, each from its own seed."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def uniforms(seeds: ArrayLike, count: int) -> NDArray[np.float64]:
    """`count` numbers strictly between 0 and 1 for each seed, in a row that depends on it alone.

    The generator is SplitMix64 (Steele, Lea and Flood, 2014), started from a hash of the seed.
    """
    starts = _mix(np.atleast_1d(np.asarray(seeds)).astype(np.uint64) + _GOLDEN)
    words = _mix(starts[:, None] + np.arange(1, count + 1, dtype=np.uint64) * _GOLDEN)
    return ((words >> np.uint64(12)).astype(np.float64) + 0.5) / 2.0**52


def _mix(words: NDArray[np.uint64]) -> NDArray[np.uint64]:
    words = (words ^ (words >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    words = (words ^ (words >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return words ^ (words >> np.uint64(31))
