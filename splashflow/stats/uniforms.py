"""Random numbers for many replications at once, each from its own seed.

The generator is SplitMix64 (Steele, Lea and Flood, 2014), started from a hash of the seed.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

_INCREMENT = np.uint64(0x9E3779B97F4A7C15)
"""The step between the generator's states: 2**64 over the golden ratio."""


def uniforms(seeds: ArrayLike, count: int) -> NDArray[np.float64]:
    """Return a row of `count` numbers strictly between 0 and 1 for each seed.

    A row depends on its seed alone. The generator is SplitMix64.
    """
    starts = _mix(np.atleast_1d(np.asarray(seeds)).astype(np.uint64) + _INCREMENT)
    words = _mix(starts[:, None] + np.arange(1, count + 1, dtype=np.uint64) * _INCREMENT)
    # The top 52 bits choose an interval, and its midpoint is never 0 or 1.
    return ((words >> np.uint64(12)).astype(np.float64) + 0.5) / 2.0**52


def _mix(words: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """Scramble 64-bit words, by SplitMix64's output function."""
    words = (words ^ (words >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    words = (words ^ (words >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return words ^ (words >> np.uint64(31))
