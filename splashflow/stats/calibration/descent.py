"""Least squares by a trust region, within bounds (Moré 1978).

SciPy's solver would run one point at a time, and could neither share its batches with other
searches nor stop at a budget. This one is a `Task`.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq

from splashflow.stats.calibration.noise import Likelihood
from splashflow.stats.calibration.prior import Coordinates, Prior
from splashflow.stats.calibration.runs import Task
from splashflow.stats.calibration.slopes import Differences
from splashflow.stats.sampling import Floats

Mask = NDArray[np.bool_]

_MOST_ITERATIONS = 200
_SETTLED_GAIN = 0.25
"""A search has settled if it is within about half a standard error of where it is heading."""
_REJECTIONS_WHEN_NEAR = 3


@dataclass(frozen=True)
class Fit:
    """A point of a search, with the model's derivatives there."""

    values: Floats
    prediction: Floats
    slopes: Floats
    """The derivative of each prediction, with a column for each parameter."""

    def jacobian(self, likelihood: Likelihood) -> Floats:
        """Return the derivatives of the residuals."""
        scales = likelihood.likely_scales(self.prediction)
        return likelihood.residual_slopes(self.prediction, scales)[:, None] * self.slopes


@dataclass(frozen=True)
class _Linear:
    """The residuals near a point, as a linear function of the step."""

    point: Floats
    residuals: Floats
    jacobian: Floats

    def gain(self, step: Floats) -> float:
        """Return by how much the step should lower the sum of squares."""
        change = self.jacobian @ step
        return float(-change @ (2 * self.residuals + change))


class Descent:
    """One search for the best fit, or with `uses_prior` for the mode of the scores' posterior.

    It ends when it can lower the sum of squared residuals by no more than `tolerance`. Unknown
    scales of noise are estimated anew at each point that it moves to.
    """

    def __init__(
        self, prior: Prior, likelihood: Likelihood, order: int, tolerance: float, uses_prior: bool
    ) -> None:
        self._coordinates = Coordinates(prior, "score" if uses_prior else "natural")
        self._differences = Differences(prior, order)
        self._likelihood = likelihood
        self._tolerance = tolerance
        self._uses_prior = uses_prior
        self._radius = 1.5 * math.sqrt(prior.size)
        self._scales = np.ones(len(likelihood.series))
        self.fit: Fit | None = None
        """The last point whose derivatives are known."""
        self.is_settled = False
        """Whether that is next to a minimum. If not, the runs ended or the model is too rough."""

    def from_values(self, values: Floats) -> Task[None]:
        [prediction] = yield values[None]
        if self._likelihood.log(prediction) > -math.inf:
            yield from self.from_fit((yield from self._fit_at(values, prediction)))

    def from_fit(self, fit: Fit) -> Task[None]:
        """Search from a point whose derivatives are known, if perhaps only roughly."""
        has_own_slopes = self._uses_prior
        for _ in range(_MOST_ITERATIONS):
            linear = self._linearised(fit)
            within_reach = _limited_step(linear, self._free(linear), 1.0)
            self.fit, self.is_settled = fit, linear.gain(within_reach) < _SETTLED_GAIN
            moved = yield from self._move(linear)
            if moved is None:
                if self._differences.order == 1 and not self.is_settled:
                    self._differences.order = 2
                elif has_own_slopes:
                    return
                moved, self._radius = (fit.values, fit.prediction), 1.0
            fit, has_own_slopes = (yield from self._fit_at(*moved)), True

    def _fit_at(self, values: Floats, prediction: Floats) -> Task[Fit]:
        scales = self._likelihood.likely_scales(prediction)
        weights = 1 / self._likelihood.sds(prediction, scales)
        slopes = yield from self._differences.at(values, prediction, weights)
        return Fit(values, prediction, slopes)

    def _linearised(self, fit: Fit) -> _Linear:
        self._scales = self._likelihood.likely_scales(fit.prediction)
        point = self._coordinates.of(fit.values)
        jacobian = fit.jacobian(self._likelihood) * self._coordinates.slopes(point)
        if self._uses_prior:
            jacobian = np.vstack([jacobian, np.identity(len(point))])
        return _Linear(point, self._residuals(point, fit.prediction), np.nan_to_num(jacobian))

    def _residuals(self, point: Floats, prediction: Floats) -> Floats:
        residuals = self._likelihood.residuals(prediction, self._scales)
        return np.concatenate([residuals, point]) if self._uses_prior else residuals

    def _move(self, linear: _Linear) -> Task[tuple[Floats, Floats] | None]:
        """Return better values and their prediction, or None if no step gains enough."""
        rejections = 0
        while not (self.is_settled and rejections == _REJECTIONS_WHEN_NEAR) and self._radius > 1e-9:
            step = self._step(linear)
            expected = linear.gain(step)
            if expected < self._tolerance:
                if linear.gain(_limited_step(linear, self._free(linear), self._radius)) < (
                    self._tolerance
                ):
                    return None
                self._radius /= 4  # The bounds spoilt the step, and may not spoil a shorter one.
                continue
            values, prediction, residuals = yield from self._try(linear.point + step)
            gain = _gain(linear.residuals, residuals)
            if -math.inf < gain < expected / 4 and not self.is_settled:
                # In a curved valley, the miss shows how to bend the step back to the floor.
                bent = _Linear(linear.point, residuals - linear.jacobian @ step, linear.jacobian)
                second = yield from self._try(linear.point + self._step(bent))
                if _gain(linear.residuals, second[2]) > gain:
                    values, prediction, residuals = second
                    gain = _gain(linear.residuals, residuals)
            length = float(np.linalg.norm(step))
            if gain < expected / 4:
                self._radius = min(length, self._radius) / 3
            elif gain > expected * 0.6:
                self._radius = max(self._radius, 2 * length)
            if gain > 0:
                return values, prediction
            rejections += 1
        return None

    def _try(self, point: Floats) -> Task[tuple[Floats, Floats, Floats]]:
        values = self._coordinates.values(point)
        [prediction] = yield values[None]
        return values, prediction, self._residuals(point, prediction)

    def _free(self, linear: _Linear) -> Mask:
        """Return which coordinates are real numbers that no bound holds back."""
        return np.asarray(self._unblocked(linear) & ~self._coordinates.prior.is_whole)

    def _unblocked(self, linear: _Linear) -> Mask:
        uphill = linear.jacobian.T @ linear.residuals
        at_low = (linear.point <= self._coordinates.low + 1e-9) & (uphill > 0)
        at_high = (linear.point >= self._coordinates.high - 1e-9) & (uphill < 0)
        return np.asarray(~(at_low | at_high))

    def _step(self, linear: _Linear) -> Floats:
        """Return the best step within the trust region.

        A coordinate that meets a bound, or must be rounded, is fixed, and the rest are solved again.
        """
        movable = self._unblocked(linear)
        fixed_step = np.zeros(len(movable))
        while True:
            residuals = linear.residuals + linear.jacobian @ fixed_step
            rest = _Linear(linear.point, residuals, linear.jacobian)
            wanted = linear.point + fixed_step + _limited_step(rest, movable, self._radius)
            allowed = self._coordinates.nearest_allowed(wanted)
            newly_fixed = movable & (allowed != wanted)
            if not newly_fixed.any():
                return allowed - linear.point
            fixed_step[newly_fixed] = (allowed - linear.point)[newly_fixed]
            movable &= ~newly_fixed


def _gain(before: Floats, after: Floats) -> float:
    """Return the fall in the sum of squares, which is minus infinity for a failed run."""
    gain = float((before - after) @ (before + after))
    return gain if math.isfinite(gain) else -math.inf


def _limited_step(linear: _Linear, movable: Mask, radius: float) -> Floats:
    """Return the least-squares step of the movable coordinates that is no longer than `radius`."""
    step = np.zeros(len(movable))
    if not movable.any():
        return step
    left, singular, right = np.linalg.svd(linear.jacobian[:, movable], full_matrices=False)
    kept = singular > 1e-10 * singular[0]
    pull, squares = -(singular * (left.T @ linear.residuals))[kept], singular[kept] ** 2

    def excess(log_damping: float) -> float:
        return float(np.linalg.norm(pull / (squares + math.exp(log_damping))) - radius)

    damping = 0.0
    if np.linalg.norm(pull / squares) > radius * 1.001:
        most = math.log(2 * np.linalg.norm(pull) / radius)
        damping = math.exp(brentq(excess, math.log(1e-6 * squares.min()), most, xtol=1e-3))
    step[movable] = right[kept].T @ (pull / (squares + damping))
    return step
