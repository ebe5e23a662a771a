"""How observations scatter about a model's predictions, and the likelihood that follows."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import gammaln, logsumexp, softmax, xlogy

from splashflow.stats.calibration.prior import Marginal, at_scores
from splashflow.stats.sampling import Floats

Family = Literal["normal", "lognormal", "poisson", "negative-binomial", "none"]

_LEAST_MEAN = 1e-12
"""A prediction that must be positive is held above this share of the least positive observation."""
_LEAST_SD = 1e-8
"""An unknown sd is held above this share of the data's size, so that an exact fit has a density."""
_LEAST_DISPERSION = 1e-7
_GRID_REACH = 5.0


@dataclass(frozen=True)
class Noise:
    """The scatter of one series.

    Its scale is the sd for normal noise, and the sd of the logarithm for lognormal noise. For
    negative binomial noise it is the dispersion d, in variance = mean + d mean².
    """

    family: Family
    scale: float | Floats | None = None
    """The scale if it is known, perhaps for each observation."""
    scale_prior: Marginal | None = None
    """With neither this nor `scale`, an sd has a prior that is even in its logarithm."""

    @property
    def has_unknown_scale(self) -> bool:
        return self.scale is None and self.family not in ("poisson", "none")

    def draw(self, means: Floats, scales: Floats, rng: np.random.Generator) -> Floats:
        """Return observations about these predictions. `scales` has one for each row."""
        scale = scales[:, None] if self.scale is None else self.scale
        if self.family == "none":
            return means
        if self.family == "normal":
            return np.asarray(means + scale * rng.standard_normal(means.shape))
        if self.family == "lognormal":
            return np.asarray(means * np.exp(scale * rng.standard_normal(means.shape)))
        rates = np.maximum(means, 0)
        if self.family == "negative-binomial":
            dispersion = np.maximum(scale, _LEAST_DISPERSION)
            rates = rates * rng.gamma(1 / dispersion, dispersion, means.shape)
        return np.asarray(rng.poisson(np.minimum(rates, 1e18)), dtype=float)


@dataclass(frozen=True)
class Series:
    """The observations of one quantity, with none missing."""

    observed: Floats
    noise: Noise

    def residuals(self, means: Floats, scale: float) -> Floats:
        """Return the deviance residuals, whose squares add up to -2 log likelihood and a constant.

        `scale` is used only if the noise's is unknown.
        """
        noise, observed = self.noise, self.observed
        known = scale if noise.scale is None else noise.scale
        if noise.family in ("normal", "lognormal"):
            return np.asarray(self._errors(means) / known)
        means = self._positive(means)
        excess = observed - means
        if noise.family == "negative-binomial":
            size = 1 / np.maximum(known, _LEAST_DISPERSION)
            excess = (observed + size) * np.log1p(excess / (means + size))
        deviance = 2 * (xlogy(observed, observed / means) - excess)
        return np.asarray(np.sign(observed - means) * np.sqrt(np.maximum(deviance, 0)))

    def sds(self, means: Floats, scale: float) -> Floats:
        """Return how far each prediction must move to change its residual by about 1."""
        known = scale if self.noise.scale is None else self.noise.scale
        if self.noise.family == "normal":
            return np.full(means.shape, known)
        means = self._positive(means)
        if self.noise.family == "lognormal":
            return np.asarray(means * known)
        dispersion = known if self.noise.family == "negative-binomial" else 0
        return np.asarray(np.sqrt(means + dispersion * means**2))

    def log_likelihood(self, means: Floats) -> float:
        """Return the log likelihood, less a constant. An unknown scale is integrated out."""
        if not self.noise.has_unknown_scale:
            return float(-np.sum(self.residuals(means, 1.0) ** 2) / 2)
        if self.noise.scale_prior is None:
            return -len(means) / 2 * math.log(self._squares(means))
        return float(logsumexp(self._on_grid(means)))

    def likely_scale(self, means: Floats) -> float:
        """Return the scale that suits these predictions, or 1 if there is none to find."""
        if not self.noise.has_unknown_scale:
            return 1.0
        if self.noise.scale_prior is None:
            return math.sqrt(self._squares(means) / len(means))
        return math.exp(softmax(self._on_grid(means)) @ np.log(self._grid[1]))

    def draw_scales(self, means: Floats, count: int, rng: np.random.Generator) -> Floats:
        """Draw an unknown scale from its posterior, given one run's predictions."""
        if not self.noise.has_unknown_scale:
            return np.ones(count)
        if self.noise.scale_prior is None:
            return np.sqrt(self._squares(means) / rng.chisquare(len(means), count))
        scores, scales = self._grid
        chosen = rng.choice(scores, count, p=softmax(self._on_grid(means)))
        within_cell = (scores[1] - scores[0]) * rng.uniform(-0.5, 0.5, count)
        return np.asarray(np.interp(chosen + within_cell, scores, scales))

    def is_fitted_exactly(self, means: Floats) -> bool:
        """Whether an unknown sd is next to zero, as it is for data that the model itself made."""
        if not self.noise.has_unknown_scale or self.noise.scale_prior is not None:
            return False
        return self.likely_scale(means) < 100 * self._least_sd

    def _errors(self, means: Floats) -> Floats:
        if self.noise.family == "lognormal":
            return np.asarray(np.log(self.observed) - np.log(self._positive(means)))
        return self.observed - means

    def _squares(self, means: Floats) -> float:
        return float(np.sum(self._errors(means) ** 2) + len(means) * self._least_sd**2)

    def _positive(self, means: Floats) -> Floats:
        least = np.min(self.observed, where=self.observed > 0, initial=1.0)
        return np.asarray(np.maximum(means, _LEAST_MEAN * least))

    @functools.cached_property
    def _least_sd(self) -> float:
        if self.noise.family == "lognormal":
            return _LEAST_SD
        return _LEAST_SD * (math.sqrt(np.mean(self.observed**2)) or 1.0)

    @functools.cached_property
    def _grid(self) -> tuple[Floats, Floats]:
        """The scores and the values of the scales that are summed over. More data need more."""
        assert self.noise.scale_prior is not None
        count = int(np.clip(12 * math.sqrt(len(self.observed)), 64, 400))
        scores = np.linspace(-_GRID_REACH, _GRID_REACH, count)
        scales = at_scores(self.noise.scale_prior, scores)
        is_count = self.noise.family == "negative-binomial"
        return scores, np.maximum(scales, _LEAST_DISPERSION if is_count else self._least_sd)

    @functools.cached_property
    def _count_terms(self) -> Floats:
        """The part of a negative binomial's log likelihood that no prediction changes."""
        sizes = 1 / self._grid[1][:, None]
        terms = gammaln(self.observed + sizes) - gammaln(sizes) - self.observed * np.log(sizes)
        return np.asarray(terms.sum(axis=1))

    def _on_grid(self, means: Floats) -> Floats:
        """Return the log of prior times likelihood, for each scale of the grid."""
        scores, scales = self._grid
        if self.noise.family == "negative-binomial":
            means, sizes = self._positive(means), 1 / scales[:, None]
            tails = np.sum((self.observed + sizes) * np.log1p(means / sizes), axis=1)
            likelihood = self._count_terms + self.observed @ np.log(means) - tails
        else:
            likelihood = -len(means) * np.log(scales) - self._squares(means) / (2 * scales**2)
        return np.asarray(likelihood - scores**2 / 2)


class Likelihood:
    """Several series, whose errors are independent. A prediction holds them one after another."""

    def __init__(self, series: Sequence[Series]) -> None:
        self.series = list(series)
        self.observed = np.concatenate([part.observed for part in series])
        ends = np.cumsum([len(part.observed) for part in series]).tolist()
        self.slices = [slice(start, end) for start, end in zip([0, *ends], ends, strict=False)]
        self._parts = list(zip(self.series, self.slices, strict=True))

    def log(self, prediction: Floats) -> float:
        """Return the log likelihood, less a constant. That of a failed run is minus infinity."""
        if not np.isfinite(prediction).all():
            return -math.inf
        total = sum(series.log_likelihood(prediction[part]) for series, part in self._parts)
        return -math.inf if math.isnan(total) else total

    def likely_scales(self, prediction: Floats) -> Floats:
        return np.array([series.likely_scale(prediction[part]) for series, part in self._parts])

    def residuals(self, prediction: Floats, scales: Floats) -> Floats:
        parts = zip(self._parts, scales, strict=True)
        return np.concatenate([s.residuals(prediction[part], scale) for (s, part), scale in parts])

    def sds(self, prediction: Floats, scales: Floats) -> Floats:
        parts = zip(self._parts, scales, strict=True)
        return np.concatenate([s.sds(prediction[part], scale) for (s, part), scale in parts])

    def residual_slopes(self, prediction: Floats, scales: Floats) -> Floats:
        """Return how fast each residual changes with its prediction."""
        steps = 1e-3 * self.sds(prediction, scales)
        is_normal = np.concatenate(
            [np.full(len(s.observed), s.noise.family == "normal") for s in self.series]
        )
        steps = np.where(is_normal, steps, np.minimum(steps, 1e-3 * np.abs(prediction) + 1e-300))
        above, below = (self.residuals(prediction + step, scales) for step in (steps, -steps))
        return np.where(is_normal, -1e-3 / steps, (above - below) / (2 * steps))

    def draw_scales(self, prediction: Floats, count: int, rng: np.random.Generator) -> Floats:
        """Return draws of the scales, with a column for each series."""
        return np.column_stack(
            [series.draw_scales(prediction[part], count, rng) for series, part in self._parts]
        )

    def draw(self, predictions: Floats, scales: Floats, rng: np.random.Generator) -> Floats:
        """Return a set of observations for each row of predictions and of scales."""
        parts = zip(self._parts, scales.T, strict=True)
        return np.hstack(
            [s.noise.draw(predictions[:, part], column, rng) for (s, part), column in parts]
        )
