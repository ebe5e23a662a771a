"""A model's derivatives by finite differences, with steps that rounded outputs do not spoil."""

import numpy as np

from splashflow.stats.calibration.prior import Coordinates, Prior
from splashflow.stats.calibration.runs import Task
from splashflow.stats.sampling import Floats

_CHANGE = 1e-3
"""A step should change the predictions by this share of their size.

That leaves three digits of the slope if a program prints six.
"""
_FIRST_STEP, _LARGEST_STEP, _STEP_FOR_NO_EFFECT = 1e-3, 1e-2, 0.2
"""As shares of the prior's spread."""
_TOLERATED_RATIO = 15
_ATTEMPTS = 3


class Differences:
    """Takes the derivatives along one search, and adapts each parameter's step as it goes.

    `order` is the number of runs for each parameter: 1 for forward differences, and 2 or 4 for
    central ones.
    """

    def __init__(self, prior: Prior, order: int) -> None:
        self.order = order
        self._prior = prior
        self._natural = Coordinates(prior, "natural")
        self._shares = np.full(prior.size, _FIRST_STEP)

    def at(self, values: Floats, prediction: Floats, weights: Floats) -> Task[Floats]:
        """Return the derivative of each prediction, with a column for each parameter.

        `weights` make the predictions comparable. A step that proves far too large or too small,
        or whose runs fail, is taken again.
        """
        prior = self._prior
        spreads = self._natural.slopes(self._natural.of(values))
        slopes = np.zeros((len(prediction), prior.size))
        directions = np.where(values - prior.low > prior.high - values, -1, 1)
        remaining = list(range(prior.size))
        for _ in range(_ATTEMPTS):
            steps = self._shares * spreads
            steps = np.where(prior.is_whole, np.ceil(steps), steps) * directions
            points = {j: self._neighbours(values, j, steps[j]) for j in remaining}
            predictions = yield np.vstack(list(points.values()))
            ends = np.cumsum([len(rows) for rows in points.values()])
            remaining = []
            for (j, rows), part in zip(points.items(), np.split(predictions, ends), strict=False):
                slope = _slope(rows[:, j] - values[j], part - prediction)
                if slope is None:
                    directions[j] *= -1
                    remaining.append(j)
                    continue
                slopes[:, j] = slope
                effect = float(np.linalg.norm(weights * slope) * spreads[j])
                if self._adapt(j, effect, float(np.linalg.norm(weights * prediction))):
                    remaining.append(j)
            if not remaining:
                break
        return slopes

    def _neighbours(self, values: Floats, j: int, step: float) -> Floats:
        """Return the points to run for one parameter. Near a bound they all lie on one side."""
        low, high = self._prior.low[j], self._prior.high[j]
        moved = values[j] + step * np.array([1, -1, 2, -2])[: self.order]
        if moved.min() < low or moved.max() > high:
            moved = values[j] + step * np.arange(1, self.order + 1)
        moved = np.unique(np.clip(moved, low, high))
        points = np.tile(values, (len(moved), 1))
        points[:, j] = moved
        return points

    def _adapt(self, j: int, effect: float, size: float) -> bool:
        """Choose a parameter's next step. Return whether the last was too far from that to use.

        A step with no effect may have been rounded away as the model's input was written.
        """
        used = self._shares[j]
        if effect == 0:
            self._shares[j] = _STEP_FOR_NO_EFFECT
        elif used != _STEP_FOR_NO_EFFECT or effect * used > size:
            self._shares[j] = np.clip(_CHANGE * size / effect, 1e-9, _LARGEST_STEP)
        return not 1 / _TOLERATED_RATIO < self._shares[j] / used < _TOLERATED_RATIO


def _slope(offsets: Floats, changes: Floats) -> Floats | None:
    """Return the slope at 0 of the polynomial through the runs that succeeded, if any did."""
    usable = np.isfinite(changes).all(axis=1) & (offsets != 0)
    if not usable.any():
        return None
    unit = np.abs(offsets[usable]).min()
    powers = np.vander(offsets[usable] / unit, usable.sum() + 1, increasing=True)[:, 1:]
    return np.asarray(np.linalg.inv(powers)[0] @ changes[usable] / unit)
