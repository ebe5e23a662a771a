"""The steady-state mean of a long run, with an interval from its integrated paths.

After Calvin (2007), "Simulation Output Analysis Using Integrated Paths". The paper's recursion
loses every digit by order 24, so the same sums are taken here against Legendre polynomials.

Each batch of a run is weighted by the polynomials of degree 0 to `order`. The weighted sums are
nearly independent, and their mean square over the batch's length estimates sigma2: the limit of n
times the variance of an average of n observations. See docs/methods.md.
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

_CHUNK_LENGTH = 2048
"""So many observations are reduced at a time by one cached matrix."""
_MOST_VALUES_AT_ONCE = 1 << 18
"""A long run is handled in pieces of about this size, to bound the memory."""
_HIGHEST_ORDER = 200
_HIGHEST_CHOSEN_ORDER = 50


@dataclass(frozen=True)
class PathEstimate:
    """A steady-state mean and its interval, from integrated paths."""

    mean: float
    low: float
    high: float
    sigma2: float
    """The limit of n times the variance of an average of n observations."""
    df: int
    order: int
    batches: int
    n: int
    """The number of observations that were used of each run."""


def integrated_paths(
    run: ArrayLike,
    other: ArrayLike | None = None,
    *,
    order: int | None = None,
    batches: int = 1,
    plain: bool = False,
    confidence: float = 0.95,
) -> PathEstimate:
    """Estimate the steady-state mean from one run, or from two independent runs of one length.

    Order 0 is batch means. With no `order`, it is chosen from the data. Observations that fill no
    batch are left out at the start. `plain` gives the paper's first estimator, which is biased.
    """
    runs = _checked_runs(run, other)
    if not 1 <= batches <= len(runs[0]):
        raise ValueError(f"{len(runs[0])} observations cannot make {batches} batches")
    length = len(runs[0]) // batches
    runs = [values[len(values) - batches * length :] for values in runs]
    if order is None:
        sigma2, lag_moment = dependence(runs)
        order = best_order(sigma2, lag_moment, length, batches)
        if len(runs) == batches == 1:
            order = max(order, 1)  # Order 0 would leave no degree of freedom.
    _check_order(order, length, batches, len(runs))
    mean = float(np.mean([values.mean() for values in runs]))
    batched = [values.reshape(batches, length) for values in runs]
    moments = _Moments(batches, order)
    step = _CHUNK_LENGTH * max(_MOST_VALUES_AT_ONCE // _CHUNK_LENGTH // batches, 1)
    for start in range(0, length, step):
        piece = slice(start, start + step)
        # The unknown mean is removed by centring one run, or by subtracting the second.
        baseline = mean if other is None else batched[1][:, piece]
        moments.add(batched[0][:, piece] - baseline)
    sums = moments.sums
    if plain:
        sums = sums @ _plain_weights(order, length).T
    return _estimate(mean, sums, length, len(runs), confidence)


class PathAccumulator:
    """Integrated paths for a run of unknown length, in memory that depends only on the order."""

    def __init__(self, order: int = 19) -> None:
        # The run is not known yet, so this checks only the range of the order.
        _check_order(order, length=_HIGHEST_ORDER + 1, batches=1, runs=2)
        self._order = order
        # The second row is a constant 1, by which one run is centred in the end.
        self._moments = _Moments(2, order)
        self._runs = 0  # 1 or 2, from the first observation on
        self._origin = 0.0  # the first observation, which is taken from all to keep their digits
        self._total = 0.0

    def add(self, values: ArrayLike, other: ArrayLike | None = None) -> None:
        """Add the next observation or observations. Give a second run's every time, or never."""
        runs = _checked_runs(values, other)
        if self._runs not in (0, len(runs)):
            raise ValueError("give a second run's values every time, or never")
        if not self._moments.count and len(runs[0]):
            self._runs, self._origin = len(runs), float(runs[0][0])
        for start in range(0, len(runs[0]), _MOST_VALUES_AT_ONCE):
            pieces = [run[start : start + _MOST_VALUES_AT_ONCE] - self._origin for run in runs]
            self._total += float(np.mean([piece.sum() for piece in pieces]))
            series = pieces[0] - pieces[1] if len(pieces) == 2 else pieces[0]
            self._moments.add(np.stack([series, np.ones_like(series)]))

    def estimate(self, confidence: float = 0.95) -> PathEstimate:
        """Estimate the steady-state mean from the observations so far."""
        count = self._moments.count
        _check_order(self._order, count, 1, self._runs)
        sums, sums_of_ones = self._moments.sums
        if self._runs == 1:
            sums = sums - sums_of_ones * sums[0] / count
        mean = self._origin + self._total / count
        return _estimate(mean, sums[None], count, self._runs, confidence)


def best_order(sigma2: float, lag_moment: float, length: int, batches: int) -> int:
    """Return the order whose estimate of sigma2 has the least mean squared error.

    `lag_moment` is the sum of lag times autocovariance, and `length` that of a batch.
    """
    highest = min(math.isqrt(length), length - 1, _HIGHEST_CHOSEN_ORDER)
    if lag_moment == 0:
        return highest
    best = (max(sigma2, 0) * length / (2 * abs(lag_moment) * math.sqrt(batches))) ** (2 / 3) - 1
    return max(round(min(best, highest)), 0)


def dependence(runs: list[Floats]) -> tuple[float, float]:
    """Return rough values of sigma2 and the lag moment.

    The autocovariances are cut off by the initial positive sequence of Geyer (1992).
    """
    # A very long run is first shortened to the means of groups of observations.
    group = math.ceil(len(runs[0]) / _MOST_VALUES_AT_ONCE)
    count = len(runs[0]) // group
    means = np.array([run[: count * group].reshape(count, group).mean(axis=1) for run in runs])
    padded_length = 1 << (2 * count).bit_length()
    spectrum = np.fft.rfft(means - means.mean(), padded_length)
    power = np.mean(np.abs(spectrum) ** 2, axis=0)
    even_count = count + count % 2
    autocovariances = np.fft.irfft(power)[:even_count] / count
    # The added zero ends the sequence if every pair is positive.
    pair_sums = np.append(autocovariances.reshape(-1, 2).sum(axis=1), 0)
    positive_pairs = int(np.argmax(pair_sums <= 0))
    kept = autocovariances[: 2 * max(positive_pairs, 1)]
    sigma2 = group * float(2 * kept.sum() - kept[0])
    lag_moment = group**2 * float(kept @ np.arange(len(kept)))
    return sigma2, lag_moment


def _checked_runs(run: ArrayLike, other: ArrayLike | None) -> list[Floats]:
    given = [values for values in (run, other) if values is not None]
    runs = [np.atleast_1d(np.asarray(values, dtype=float)) for values in given]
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
    """Make the interval. `sums` has a row for each batch and a column for each polynomial."""
    check_confidence(confidence)
    batches, polynomials = sums.shape
    df = sums.size
    if runs == 1:
        df -= 1  # The run was centred on its own mean.
    sigma2 = float(np.sum(sums**2)) / length / (runs * df)
    half_width = t_quantile(df, confidence) * math.sqrt(sigma2 / (runs * batches * length))
    low, high = mean - half_width, mean + half_width
    return PathEstimate(mean, low, high, sigma2, df, polynomials - 1, batches, batches * length)


class _Moments:
    """For each row, the sums of its values times each polynomial of their position in [0, 1).

    Every position changes as the run grows. But any number of values have the same sums as
    order + 1 weights at the Gauss nodes, so only those weights need to be moved.
    """

    def __init__(self, rows: int, order: int) -> None:
        self.sums = np.zeros((rows, order + 1))
        self.count = 0
        self._order = order

    def add(self, values: Floats) -> None:
        """Append columns of values to the rows."""
        nodes, to_nodes = _quadrature(self._order)
        rows, added = values.shape
        chunks = added // _CHUNK_LENGTH
        in_chunks = chunks * _CHUNK_LENGTH
        count = self.count + added
        # The earlier values and each full chunk enter as weights at nodes, and the rest as they are.
        weights = [self.sums @ to_nodes, values[:, in_chunks:]]
        positions = [nodes * self.count, np.arange(self.count + in_chunks, count)]
        if chunks:
            by_chunk = values[:, :in_chunks].reshape(-1, _CHUNK_LENGTH)
            weights.append((by_chunk @ _chunk_to_nodes(self._order)).reshape(rows, -1))
            chunk_nodes = np.arange(chunks)[:, None] + nodes
            positions.append((self.count + _CHUNK_LENGTH * chunk_nodes).ravel())
        self.sums = np.hstack(weights) @ _basis(np.concatenate(positions) / count, self._order)
        self.count = count


def _basis(positions: Floats, order: int) -> Floats:
    """Evaluate the Legendre polynomials that are orthonormal on [0, 1], one to a column."""
    return np.asarray(
        legendre.legvander(2 * positions - 1, order) * np.sqrt(2 * np.arange(order + 1) + 1)
    )


@functools.cache
def _quadrature(order: int) -> tuple[Floats, Floats]:
    """Return the Gauss nodes on [0, 1], and the matrix that turns sums into weights at them."""
    standard_nodes, weights = legendre.leggauss(order + 1)
    nodes = (standard_nodes + 1) / 2
    return nodes, _basis(nodes, order).T * weights / 2


@functools.cache
def _chunk_to_nodes(order: int) -> Floats:
    """Return the matrix that turns a chunk of values into weights at the Gauss nodes."""
    _, to_nodes = _quadrature(order)
    return _basis(np.arange(_CHUNK_LENGTH, dtype=float) / _CHUNK_LENGTH, order) @ to_nodes


def _plain_weights(order: int, length: int) -> Floats:
    """Return the plain estimator's weight functions, a row each, in the Legendre basis.

    They are the Legendre polynomials with rising factorials in place of powers. Their terms nearly
    cancel, so they are summed as exact fractions.
    """
    nodes, to_nodes = _quadrature(order)
    values = np.empty((order + 1, order + 1))
    for column, node in enumerate(nodes.tolist()):
        rising = [Fraction(1)]
        for j in range(order):
            rising.append(rising[-1] * (1 - Fraction(node) + Fraction(j, length)))
        for degree in range(order + 1):
            terms = (
                (-1) ** j * math.comb(degree + j, j) * math.comb(degree, j) * rising[j]
                for j in range(degree + 1)
            )
            values[degree, column] = math.sqrt(2 * degree + 1) * float(sum(terms))
    return values @ to_nodes.T
