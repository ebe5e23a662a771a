"""What a calibration has found, with the summaries that its report, checks and plots share."""

import functools
from dataclasses import dataclass

import numpy as np
from scipy.stats import rankdata

from splashflow.plan.continuous import Continuous
from splashflow.stats.calibration import residuals, weighted
from splashflow.stats.calibration.deterministic import Effort
from splashflow.stats.calibration.noise import Likelihood, Noise
from splashflow.stats.calibration.posterior import Posterior
from splashflow.stats.calibration.prior import Prior
from splashflow.stats.sampling import Floats
from splashflow.studies.calibrate.model import Model
from splashflow.studies.calibrate.observed import Comparison, ObservedSeries

_UNDETERMINED_WIDTH = 0.7
"""A parameter is undetermined if its interval keeps this share of its prior's width."""


@dataclass(frozen=True)
class Parameter:
    """One parameter's estimates."""

    name: str
    unit: str | None
    best: float
    median: float
    low: float
    high: float
    standard_error: float | None
    """That of the best fit, from the data alone. None if the method has none."""
    width: float
    """The interval's width as a share of that of the prior's interval."""

    @property
    def is_determined(self) -> bool:
        return self.width < _UNDETERMINED_WIDTH


@dataclass(frozen=True)
class Fit:
    """How one series is fitted."""

    series: ObservedSeries
    noise: Noise
    noise_text: str
    best: Floats
    low: Floats
    high: Floats
    """The ends of the predictive band."""
    checks: residuals.Checks
    scales: Floats | None
    """The draws of the noise's scale, if that is unknown."""

    @property
    def scale_name(self) -> str:
        return {"lognormal": "log sd", "negative-binomial": "dispersion"}.get(
            self.noise.family, "sd"
        )


@dataclass(frozen=True)
class Answer:
    """The question that was asked, and the posterior."""

    names: list[str]
    units: list[str | None]
    priors: list[Continuous]
    prior: Prior
    comparisons: list[Comparison]
    noise_texts: list[str]
    likelihood: Likelihood
    posterior: Posterior
    confidence: float
    effort: Effort
    model: Model

    @property
    def levels(self) -> list[float]:
        """The shares that lie below an interval's low end, the median and its high end."""
        return [(1 - self.confidence) / 2, 0.5, (1 + self.confidence) / 2]

    @property
    def is_approximate(self) -> bool:
        return self.posterior.method == "abc"

    @functools.cached_property
    def parameters(self) -> list[Parameter]:
        posterior, parameters = self.posterior, []
        errors = posterior.standard_errors
        for index, name in enumerate(self.names):
            draws = posterior.values[:, index]
            low, median, high = weighted.quantiles(draws, posterior.weights, self.levels).tolist()
            error = None if errors is None else float(errors[index])
            best, unit = float(posterior.best[index]), self.units[index]
            parameters.append(
                Parameter(name, unit, best, median, low, high, error, self._width(index))
            )
        return parameters

    def _width(self, index: int) -> float:
        """Compare the middle 90% of posterior and prior, on the scale where the prior is even."""
        posterior, levels = self.posterior, [0.05, 0.95]
        after = weighted.quantiles(posterior.values[:, index], posterior.weights, levels)
        before = np.array(self.priors[index].quantiles(np.array(levels)), dtype=float)
        if self.prior.is_logarithmic[index]:
            after, before = np.log(after), np.log(before)
        return float(np.ptp(after) / np.ptp(before)) if np.ptp(before) else 1.0

    @functools.cached_property
    def correlations(self) -> Floats:
        """The rank correlations, which also show a ridge that is curved."""
        ranks = rankdata(self.posterior.rows, axis=0)
        centred = ranks - ranks.mean(axis=0)
        lengths = np.linalg.norm(centred, axis=0)
        centred /= np.where(lengths > 0, lengths, 1)
        matrix = np.clip(centred.T @ centred, -1, 1)
        np.fill_diagonal(matrix, 1)
        return np.asarray(matrix)

    @functools.cached_property
    def fits(self) -> list[Fit]:
        posterior, likelihood, fits = self.posterior, self.likelihood, []
        all_series = [series for comparison in self.comparisons for series in comparison.series]
        for index, series in enumerate(all_series):
            part, data = likelihood.slices[index], likelihood.series[index]
            best, replicates = posterior.best_prediction[part], posterior.replicates[:, part]
            low, high = residuals.band(replicates, self.confidence)
            names = np.array(series.entity_names)
            follows = (names[1:] == names[:-1]) & (series.axis is not None)
            if self.is_approximate:
                checks = residuals.of_stochastic(
                    data.observed, replicates, follows, self.confidence
                )
            else:
                checks = residuals.of_deterministic(
                    data, best, replicates, follows, self.confidence
                )
            scales = posterior.scales[:, index] if data.noise.has_unknown_scale else None
            fits.append(
                Fit(series, data.noise, self.noise_texts[index], best, low, high, checks, scales)
            )
        return fits
