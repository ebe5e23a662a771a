"""Uniform numbers for uncertain inputs: plain or from scrambled Sobol points, and correlated.

Each number is a function of a key and its own position, so any of them can be made without those
before it. Stored results depend on every step here. docs/methods.md describes the methods.
"""

import functools

import numpy as np
from numpy.typing import NDArray

from splashflow.stats.uniforms import uniforms

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]

_MARGIN = 2.0**-53
"""How far a share stays from 0 and from 1, whose quantiles may be infinite."""


def random_shares(key: int, numbers: Integers) -> Floats:
    """Return an independent uniform for each of these numbers. `key` has up to 64 bits."""
    return uniforms(np.uint64(key) + numbers.astype(np.uint64), 1)[:, 0]


def sobol_shares(
    key: int, dimension: int, size: int, scrambles: Integers, positions: Integers
) -> Floats:
    """Return one coordinate of the points at these positions, from 0, in these scrambles.

    A scramble has `size` points, which is a power of 2. It is Owen's nested scramble: each binary
    digit is flipped or not at random, by a choice that depends on the digits before it. scipy's own
    scrambling is not used, since its numbers may change from one version to the next.
    """
    cells = _sobol_cells(dimension, size)[positions]
    digits = size.bit_length() - 1
    # The choices form a binary tree, whose nodes are numbered from 1 at the root to 2 * size - 1.
    leaves, trees = size + cells, scrambles * 2 * size
    scrambled = cells.copy()
    for digit in range(digits):
        is_flipped = random_shares(key, trees + (leaves >> (digit + 1))) < 0.5
        scrambled[is_flipped] ^= 1 << digit
    within_cell = random_shares(key, trees + leaves)
    return np.clip((scrambled + within_cell) / size, _MARGIN, 1 - _MARGIN)


@functools.lru_cache(maxsize=256)
def _sobol_cells(dimension: int, size: int) -> Integers:
    """Return which of `size` equal cells each of the first Sobol points lies in, along one axis."""
    from scipy.stats import qmc

    points = qmc.Sobol(dimension + 1, scramble=False).random(size)
    return (points[:, dimension] * size).astype(np.int64)


def copula_weights(rank_correlations: Floats) -> Floats | None:
    """Return the weights that mix independent normals into ones with these Spearman correlations.

    Each row uses only the normals up to its own. None means that no normals have these correlations.
    """
    correlations = 2 * np.sin(np.pi * rank_correlations / 6)
    np.fill_diagonal(correlations, 1)
    try:
        weights = np.linalg.cholesky(correlations)
    except np.linalg.LinAlgError:
        return None
    # The weights are hashed, and their last digits depend on the machine.
    return np.asarray(weights, dtype=np.float64).round(10)


def mixed_shares(shares: list[Floats], weights: list[float]) -> Floats:
    """Return the uniform that a row of `copula_weights` makes of independent uniforms."""
    if len(shares) == 1:
        return shares[0]
    from scipy.special import ndtr, ndtri

    normal = np.zeros(len(shares[0]))
    for share, weight in zip(shares, weights, strict=True):
        normal += weight * ndtri(share)
    return np.clip(ndtr(normal), _MARGIN, 1 - _MARGIN)
