"""The parameters' prior, and the coordinates in which a search or a proposal moves."""

from collections.abc import Sequence
from typing import Any, Literal, Protocol

import numpy as np
from scipy.special import ndtr, ndtri

from splashflow.stats.sampling import Floats

LARGEST_SCORE = 6.0
"""No value is tried that has under a billionth of its prior beyond it."""
_SLOPE_WIDTH = 1e-3

Scale = Literal["score", "linear", "log", "natural"]


class Marginal(Protocol):
    """The prior of one number."""

    @property
    def is_rounded(self) -> bool: ...

    def quantiles(self, shares: Floats) -> list[Any]: ...

    def shares_below(self, values: Floats) -> Floats: ...


def at_scores(marginal: Marginal, scores: Floats) -> Floats:
    """Return the values that have these scores."""
    shares = ndtr(np.clip(scores, -LARGEST_SCORE, LARGEST_SCORE))
    return np.array(marginal.quantiles(shares), dtype=float)


def _scores_of(marginal: Marginal, values: Floats) -> Floats:
    """Return the scores of values. A whole number gets the middle of those that round to it."""
    if marginal.is_rounded:
        shares = (marginal.shares_below(values - 0.5) + marginal.shares_below(values + 0.5)) / 2
    else:
        shares = marginal.shares_below(values)
    return np.asarray(np.clip(ndtri(shares), -LARGEST_SCORE, LARGEST_SCORE))


class Prior:
    """Independent priors. Their scores are standard normal, and no score leaves the bounds."""

    def __init__(self, marginals: Sequence[Marginal]) -> None:
        self.marginals = list(marginals)
        self.size = len(marginals)
        self.is_whole = np.array([marginal.is_rounded for marginal in marginals])
        scores = np.outer([-LARGEST_SCORE, -1, 0, 1, LARGEST_SCORE], np.ones(self.size))
        self.low, self.below, self.median, self.above, self.high = self.values(scores)
        self.spread = np.maximum((self.above - self.below) / 2, self.is_whole)
        """Half the width of the middle 68% of each prior."""

    def values(self, scores: Floats) -> Floats:
        columns = np.atleast_2d(scores).T
        values = [at_scores(m, column) for m, column in zip(self.marginals, columns, strict=True)]
        return np.column_stack(values).reshape(scores.shape)

    def scores(self, values: Floats) -> Floats:
        columns = np.atleast_2d(values).T
        scores = [_scores_of(m, column) for m, column in zip(self.marginals, columns, strict=True)]
        return np.column_stack(scores).reshape(values.shape)

    def slopes(self, scores: Floats) -> Floats:
        """Return how fast each value rises with its score. A whole number's steps are smoothed."""
        widths = np.where(self.is_whole, 2.0, _SLOPE_WIDTH)
        rise = self.values(scores + widths / 2) - self.values(scores - widths / 2)
        return np.asarray(np.maximum(rise / widths, 1e-12 * self.spread))

    @property
    def is_logarithmic(self) -> Any:
        """Whether each prior is positive, and more even in the logarithm than in the value."""
        lopsided = (self.above - self.median) > 1.5 * (self.median - self.below)
        return (self.low > 0) & lopsided


class Coordinates:
    """A way to lay out the parameters, in which each prior has a spread of about 1.

    The scale "log" applies to the parameters that are positive, and "natural" takes logarithms
    where the prior suggests them. Whole numbers are always laid out by their scores.
    """

    def __init__(self, prior: Prior, scale: Scale) -> None:
        self.prior = prior
        self._by_score = prior.is_whole | (scale == "score")
        logarithmic = {"log": prior.low > 0, "natural": prior.is_logarithmic}.get(scale, False)
        self._by_log = logarithmic & ~self._by_score
        spread = (self._unscaled(prior.above) - self._unscaled(prior.below)) / 2
        self._spread = np.where(self._by_score, 1.0, spread)
        self.low = np.where(self._by_score, -LARGEST_SCORE, self.of(prior.low))
        self.high = np.where(self._by_score, LARGEST_SCORE, self.of(prior.high))

    def of(self, values: Floats) -> Floats:
        """Return the coordinates of values."""
        points = self._unscaled(values) / self._spread
        if self._by_score.any():
            return np.where(self._by_score, self.prior.scores(values), points)
        return points

    def values(self, points: Floats) -> Floats:
        """Return the values at these coordinates, held within the prior's bounds."""
        values = np.clip(points, self.low, self.high) * self._spread
        values = np.where(self._by_log, np.exp(np.where(self._by_log, values, 0)), values)
        if self._by_score.any():
            values = np.where(self._by_score, self.prior.values(points), values)
        return np.asarray(np.clip(values, self.prior.low, self.prior.high))

    def slopes(self, points: Floats) -> Floats:
        """Return how fast each value rises with its coordinate."""
        slopes = np.where(self._by_log, self.values(points), 1.0) * self._spread
        if self._by_score.any():
            return np.where(self._by_score, self.prior.slopes(points), slopes)
        return slopes

    def nearest_allowed(self, point: Floats) -> Floats:
        """Move a point within the bounds, and its whole numbers to their middles."""
        point = np.clip(point, self.low, self.high)
        if self.prior.is_whole.any():
            return np.where(self.prior.is_whole, self.of(self.values(point)), point)
        return point

    def from_scores(self, scores: Floats) -> Floats:
        """Return the coordinates of scores. Unlike `of`, this does not round whole numbers."""
        if self._by_score.all():
            return scores
        return np.where(self._by_score, scores, self.of(self.prior.values(scores)))

    def to_scores(self, points: Floats) -> Floats:
        if self._by_score.all():
            return points
        return np.where(self._by_score, points, self.prior.scores(self.values(points)))

    def stretch(self, scores: Floats) -> Floats:
        """Return how fast each coordinate rises with its score."""
        if self._by_score.all():
            return np.ones_like(scores)
        return self.prior.slopes(scores) / self.slopes(self.from_scores(scores))

    def _unscaled(self, values: Floats) -> Floats:
        return np.where(self._by_log, np.log(np.where(self._by_log, values, 1)), values)
