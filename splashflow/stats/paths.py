"""The steady-state mean of a long run, with an interval from its integrated paths.

After Calvin (2007), "Simulation Output Analysis Using Integrated Paths". The paper's recursion
loses every digit by order 24, so the same sums are taken here against Legendre polynomials.
"""

import functools
import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike, NDArray

from splashflow.stats.interval import check_confidence, t_quantile

Floats = NDArray[np.float64]

_CHUNK, _SLAB = 2048, 1 << 18
_HIGHEST_ORDER, _HIGHEST_CHOSEN = 200, 50


@dataclass(frozen=True)
class PathEstimate:
    mean: float
    low: float
    high: float
    sigma2: float
    """The limit of n times the variance of an average of n observations."""
    df: int
    order: int
    batches: int
    n: int
    """The observations that were used of each run."""


def integrated_paths(
    run: ArrayLike,
    other: ArrayLike | None = None,
    *,
    order: int | None = None,
    batches: int = 1,
    plain: bool = False,
    confidence: float = 0.95,
) -> PathEstimate:
    """From one run, or two independent ones of one length. Order 0 is batch means.

    With no `order`, it is chosen from the data. Observations that fill no batch are left out at
    the start. `plain` gives the paper's first estimator, which is biased.
    """
    runs = _runs(run, other)
    if not 1 <= batches <= len(runs[0]):
        raise ValueError(f"{len(runs[0])} observations cannot make {batches} batches")
    length = len(runs[0]) // batches
    runs = [values[len(values) - batches * length :] for values in runs]
    if order is None:
        order = max(best_order(*dependence(runs), length, batches), len(runs) == batches == 1)
    _check_order(order, length, batches, len(runs))
    mean = float(np.mean([values.mean() for values in runs]))
    rows = [values.reshape(batches, length) for values in runs]
    moments, step = _Moments(batches, order), _CHUNK * max(_SLAB // _CHUNK // batches, 1)
    for start in range(0, length, step):
        part = slice(start, start + step)
        moments.add(rows[0][:, part] - (mean if other is None else rows[1][:, part]))
    weighted = moments.sums @ _plain(order, length).T if plain else moments.sums
    return _estimate(mean, weighted, length, len(runs), confidence)


class PathAccumulator:
    """Integrated paths for a run of unknown length, in memory that depends only on the order."""

    def __init__(self, order: int = 19) -> None:
        _check_order(order, _HIGHEST_ORDER + 1, 1, 2)
        # The second row is a constant 1, by which one run is centred in the end.
        self._moments, self._order = _Moments(2, order), order
        self._runs, self._origin, self._total = 0, 0.0, 0.0

    def add(self, values: ArrayLike, other: ArrayLike | None = None) -> None:
        """The next observation or observations, and always or never those of a second run."""
        runs = _runs(values, other)
        if self._runs not in (0, len(runs)):
            raise ValueError("give a second run's values every time, or never")
        if not self._moments.count and len(runs[0]):
            self._runs, self._origin = len(runs), float(runs[0][0])
        for start in range(0, len(runs[0]), _SLAB):
            first, *second = (run[start : start + _SLAB] - self._origin for run in runs)
            self._total += float(np.mean([part.sum() for part in (first, *second)]))
            self._moments.add(
                np.stack([first - second[0] if second else first, np.ones_like(first)])
            )

    def estimate(self, confidence: float = 0.95) -> PathEstimate:
        count, (sums, ones) = self._moments.count, self._moments.sums
        _check_order(self._order, count, 1, self._runs)
        centred = sums - ones * sums[0] / count if self._runs == 1 else sums
        mean = self._origin + self._total / count
        return _estimate(mean, centred[None], count, self._runs, confidence)


def best_order(sigma2: float, lag_moment: float, length: int, batches: int) -> int:
    """With the least mean squared error. `lag_moment` is the sum of lag times autocovariance."""
    most = min(math.isqrt(length), length - 1, _HIGHEST_CHOSEN)
    if lag_moment == 0:
        return most
    best = (max(sigma2, 0) * length / (2 * abs(lag_moment) * math.sqrt(batches))) ** (2 / 3) - 1
    return max(round(min(best, most)), 0)


def dependence(runs: list[Floats]) -> tuple[float, float]:
    """Rough values of sigma2 and the lag moment, by Geyer's (1992) initial positive sequence."""
    block = math.ceil(len(runs[0]) / _SLAB)
    count = len(runs[0]) // block
    means = np.array([run[: count * block].reshape(count, block).mean(axis=1) for run in runs])
    spectrum = np.fft.rfft(means - means.mean(), 1 << (2 * count).bit_length())
    covariances = np.fft.irfft(np.mean(np.abs(spectrum) ** 2, axis=0))[: count + count % 2] / count
    pairs = np.append(covariances.reshape(-1, 2).sum(axis=1), 0)
    kept = covariances[: 2 * max(int(np.argmax(pairs <= 0)), 1)]
    return block * float(2 * kept.sum() - kept[0]), block**2 * float(kept @ np.arange(len(kept)))


def _runs(run: ArrayLike, other: ArrayLike | None) -> list[Floats]:
    runs = [np.atleast_1d(np.asarray(one, dtype=float)) for one in (run, other) if one is not None]
    if runs[0].ndim != 1 or runs[0].shape != runs[-1].shape:
        raise ValueError("a run is a flat sequence, and two runs have one length")
    if not all(math.isfinite(values.sum()) for values in runs):
        raise ValueError("the observations must be finite")
    return runs


def _check_order(order: int, length: int, batches: int, runs: int) -> None:
    if not 0 <= order <= _HIGHEST_ORDER:
        raise ValueError(f"the order must lie from 0 to {_HIGHEST_ORDER}")
    if order >= length:
        raise ValueError(f"order {order} needs more than {order} observations in a batch")
    if runs == batches == 1 and order == 0:
        raise ValueError("one run needs an order above 0, or several batches")


def _estimate(mean: float, sums: Floats, length: int, runs: int, confidence: float) -> PathEstimate:
    check_confidence(confidence)
    batches, df = len(sums), sums.size - (runs == 1)
    sigma2 = float(np.sum(sums**2)) / length / (runs * df)
    half = t_quantile(df, confidence) * math.sqrt(sigma2 / (runs * batches * length))
    order = sums.shape[1] - 1
    return PathEstimate(
        mean, mean - half, mean + half, sigma2, df, order, batches, batches * length
    )


class _Moments:
    """For each row, the sums of its values times each polynomial of their place in [0, 1).

    The sums are those of a few weights at the Gauss nodes, which can be moved as the run grows.
    """

    def __init__(self, rows: int, order: int) -> None:
        self.sums, self.count, self._order = np.zeros((rows, order + 1)), 0, order

    def add(self, values: Floats) -> None:
        (nodes, to_nodes), rows = _quadrature(self._order), len(values)
        chunks = values.shape[1] // _CHUNK
        whole, count = chunks * _CHUNK, self.count + values.shape[1]
        weights = [self.sums @ to_nodes, values[:, whole:]]
        places = [nodes * self.count, np.arange(self.count + whole, count)]
        if chunks:
            reduced = values[:, :whole].reshape(-1, _CHUNK) @ _chunk_to_nodes(self._order)
            weights.append(reduced.reshape(rows, -1))
            places.append((self.count + _CHUNK * (np.arange(chunks)[:, None] + nodes)).ravel())
        self.sums = np.hstack(weights) @ _basis(np.concatenate(places) / count, self._order)
        self.count = count


def _basis(places: Floats, order: int) -> Floats:
    """The Legendre polynomials that are orthonormal on [0, 1], one to a column."""
    return np.asarray(
        legendre.legvander(2 * places - 1, order) * np.sqrt(2 * np.arange(order + 1) + 1)
    )


@functools.cache
def _quadrature(order: int) -> tuple[Floats, Floats]:
    nodes, weights = legendre.leggauss(order + 1)
    return (nodes + 1) / 2, _basis((nodes + 1) / 2, order).T * weights / 2


@functools.cache
def _chunk_to_nodes(order: int) -> Floats:
    return _basis(np.arange(_CHUNK, dtype=float) / _CHUNK, order) @ _quadrature(order)[1]


def _plain(order: int, length: int) -> Floats:
    """The plain weights, in terms of our polynomials. They have rising factorials for powers."""
    nodes, to_nodes = _quadrature(order)
    values = np.empty((order + 1, order + 1))
    for g, node in enumerate(nodes.tolist()):
        rising = [Fraction(1)]
        for j in range(order):
            rising.append(rising[-1] * (1 - Fraction(node) + Fraction(j, length)))
        for r in range(order + 1):
            terms = (
                (-1) ** j * math.comb(r + j, j) * math.comb(r, j) * rising[j] for j in range(r + 1)
            )
            values[r, g] = math.sqrt(2 * r + 1) * float(sum(terms))
    return values @ to_nodes.T
