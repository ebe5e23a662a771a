"""Adaptive multiple importance sampling about a posterior's modes (Cornuet and others, 2012).

Each round draws from a mixture of t distributions, with one for each mode. All draws so far are
then weighted as if they had come from the mixture of all rounds, which no poor round can spoil.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import chdtri, gammaln, logsumexp, ndtri, softmax

from splashflow.stats.calibration import weighted
from splashflow.stats.calibration.descent import Fit
from splashflow.stats.calibration.noise import Likelihood
from splashflow.stats.calibration.prior import Coordinates, Prior, Scale
from splashflow.stats.calibration.runs import Runs
from splashflow.stats.sampling import Floats

ROUND = 64
_LEAST_FREEDOM = 4
_FEW_PARAMETERS = 10
_GOOD_YIELD = 0.75
"""With fewer effective draws for each run than this, the posterior's ends get draws of their own."""
_END = 0.15
_POOR_YIELD = 0.3
"""Other coordinates are tried if the first round's effective draws are under this share of it."""


@dataclass(frozen=True)
class Peak:
    """A mode of the scores' posterior, with the normal approximation about it."""

    fit: Fit
    scores: Floats
    root: Floats
    """The lower triangular root of the covariance."""
    log_height: float

    @classmethod
    def at(cls, fit: Fit, prior: Prior, likelihood: Likelihood) -> "Peak":
        scores = prior.scores(fit.values)
        jacobian = np.nan_to_num(fit.jacobian(likelihood) * prior.slopes(scores))
        # Forming the covariance first would lose half the digits of a narrow ridge.
        upper = np.linalg.qr(np.vstack([jacobian, np.identity(prior.size)])[:, ::-1], mode="r")
        root = np.linalg.inv(upper)[::-1, ::-1]
        root = root * np.sign(np.diag(root))
        # A whole number's value holds over a range of scores, however sharply the data choose it.
        widths = prior.is_whole / prior.slopes(scores) / 3
        if widths.any():
            root = _root(np.hstack([root, np.diag(widths)]))
        return cls(fit, scores, root, likelihood.log(fit.prediction) - float(scores @ scores) / 2)

    @property
    def log_mass(self) -> float:
        return self.log_height + float(np.log(np.diag(self.root)).sum())

    def distance(self, scores: Floats) -> float:
        """Return how many standard deviations away a point is."""
        offset = solve_triangular(self.root, scores - self.scores, lower=True)
        return float(np.linalg.norm(offset))


def _root(factor: Floats) -> Floats:
    """Return the lower triangular root of `factor` times its transpose."""
    root = np.transpose(np.linalg.qr(factor.T, mode="r"))
    return np.asarray(root * np.sign(np.diag(root)))


@dataclass(frozen=True)
class _Proposal:
    """A multivariate t distribution in some coordinates, from which `count` points are drawn."""

    coordinates: Coordinates
    centre: Floats
    root: Floats
    count: int

    @property
    def _freedom(self) -> int:
        return max(_LEAST_FREEDOM, len(self.centre))

    def draw(self, rng: np.random.Generator) -> Floats:
        """Return the scores of the draws, less any beyond the prior's bounds, which weigh nothing."""
        shares = weighted.even_shares(self.count, len(self.centre) + 1, rng)
        lengths = np.sqrt(self._freedom / chdtri(self._freedom, shares[:, -1:]))
        points = self.centre + lengths * ndtri(shares[:, :-1]) @ self.root.T
        inside = ((points > self.coordinates.low) & (points < self.coordinates.high)).all(axis=1)
        return self.coordinates.to_scores(points[inside])

    def log_intensity(self, scores: Floats) -> Floats:
        """Return the log of the number of its draws that are expected in a unit of scores."""
        size, freedom = len(self.centre), self._freedom
        offsets = self.coordinates.from_scores(scores) - self.centre
        squares = np.sum(solve_triangular(self.root, offsets.T, lower=True) ** 2, axis=0)
        constant = gammaln((freedom + size) / 2) - gammaln(freedom / 2) + math.log(self.count)
        constant -= size / 2 * math.log(freedom * math.pi) + np.log(np.diag(self.root)).sum()
        stretch = np.log(self.coordinates.stretch(scores)).sum(axis=1)
        return np.asarray(constant + stretch - (freedom + size) / 2 * np.log1p(squares / freedom))


class Sampler:
    """The draws so far, and their weights."""

    def __init__(
        self, prior: Prior, likelihood: Likelihood, runs: Runs, peaks: Sequence[Peak]
    ) -> None:
        self._prior, self._likelihood, self._runs, self._peaks = prior, likelihood, runs, peaks
        self._coordinates = Coordinates(prior, "score")
        self._proposals: list[_Proposal] = []
        self._latest: list[_Proposal] = []
        """The last round's proposal for each peak."""
        self._log_intensities = np.empty(0)
        self.scores = np.empty((0, prior.size))
        self.numbers: list[int] = []
        """The run of each draw."""
        self.weights = np.empty(0)
        """These are empty until some draw has succeeded."""

    @property
    def effective_draws(self) -> float:
        return weighted.effective_size(self.weights) if len(self.weights) else 0.0

    def add_round(self, count: int, rng: np.random.Generator) -> None:
        """Draw at most so many points, run them, and weigh all draws again."""
        is_second_round = len(self._proposals) == len(self._peaks)
        if is_second_round and self.effective_draws < _POOR_YIELD * len(self.scores):
            self._coordinates = self._straightest_coordinates()
        at_ends = self._proposals_at_ends(count)
        self._latest = self._next_proposals(count - sum(proposal.count for proposal in at_ends))
        added = [*self._latest, *at_ends]
        self._proposals += added
        new = np.vstack([proposal.draw(rng) for proposal in added])
        at_earlier = [proposal.log_intensity(self.scores) for proposal in added]
        at_new = [proposal.log_intensity(new) for proposal in self._proposals]
        self._log_intensities = np.concatenate(
            [logsumexp([self._log_intensities, *at_earlier], axis=0), logsumexp(at_new, axis=0)]
        )
        self.scores = np.vstack([self.scores, new])
        self.numbers += self._runs.run(self._prior.values(new))
        log_posterior = np.array(self._runs.log_likelihoods)[self.numbers]
        log_posterior -= np.sum(self.scores**2, axis=1) / 2
        if np.isfinite(log_posterior).any():
            self.weights = softmax(log_posterior - self._log_intensities)

    def weights_by_peak(self) -> Floats:
        """Share each draw's weight among the peaks, with a row for each peak."""
        intensities = [proposal.log_intensity(self.scores) for proposal in self._latest]
        return np.asarray(self.weights * softmax(intensities, axis=0))

    def _next_proposals(self, count: int) -> list[_Proposal]:
        """Move each peak's normal approximation towards its draws, as far as they can be trusted."""
        coordinates, peaks = self._coordinates, self._peaks
        by_peak = self.weights_by_peak() if len(self.weights) else np.zeros((len(peaks), 0))
        masses = by_peak.sum(axis=1) if len(self.weights) else softmax([p.log_mass for p in peaks])
        # Every peak gets some draws, since its mass may have been misjudged.
        counts = np.maximum(np.floor(count * (0.8 * masses + 0.2 / len(peaks))), 1)
        points = coordinates.from_scores(self.scores)
        proposals = []
        for peak, weights, peak_count in zip(peaks, by_peak, counts, strict=True):
            centre = coordinates.from_scores(peak.scores)
            root = coordinates.stretch(peak.scores)[:, None] * peak.root
            if weights.sum() > 1e-12:
                weights = weights / weights.sum()
                effective = weighted.effective_size(weights)
                trust = effective / (effective + 5 * self._prior.size**2)
                mean = weights @ points
                deviations = np.sqrt(trust * weights) * (points - mean).T
                root = _root(np.hstack([math.sqrt(1 - trust) * root, deviations]))
                centre = trust * mean + (1 - trust) * centre
            proposals.append(_Proposal(coordinates, centre, root, int(peak_count)))
        return proposals

    def _proposals_at_ends(self, count: int) -> list[_Proposal]:
        """Return a proposal for each end of the posterior's longest axis, if it seems to be bent.

        One t distribution misses the ends of a bent ridge, and its weights then do not show that.
        """
        size = self._prior.size
        is_hard = 5 * size <= self.effective_draws < _GOOD_YIELD * len(self.scores)
        if not is_hard or size > _FEW_PARAMETERS:
            return []
        points = self._coordinates.from_scores(self.scores)
        _, covariance = weighted.moments(points, self.weights)
        along = points @ np.linalg.eigh(covariance)[1][:, -1]
        low, high = weighted.quantiles(along, self.weights, [_END, 1 - _END])
        proposals = []
        for is_in_end in (along <= low, along >= high):
            # Roots of the weights keep one heavy draw from being the whole end.
            weights = np.sqrt(self.weights[is_in_end])
            centre, spread = weighted.moments(points[is_in_end], weights / weights.sum())
            values, vectors = np.linalg.eigh(2 * spread + covariance / 50)
            root = _root(vectors * np.sqrt(np.maximum(values, 1e-14 * values.max())))
            proposals.append(_Proposal(self._coordinates, centre, root, count // 5))
        return proposals

    def _straightest_coordinates(self) -> Coordinates:
        """Return the coordinates in which the model is most nearly linear.

        Where the data fix only a sum or a product, the ridge is straight in the values or in their
        logarithms, but curved in the scores, where a t distribution would mostly miss it.
        """
        scales: list[Scale] = ["score", "linear", "log"]
        candidates = [Coordinates(self._prior, scale) for scale in scales]
        errors = np.array([self._curvature(coordinates) for coordinates in candidates])
        return candidates[int(errors.argmin())] if errors.min() < errors[0] / 2 else candidates[0]

    def _curvature(self, coordinates: Coordinates) -> float:
        """Return the typical error, in residuals, of predicting the draws' runs by a plane."""
        peak, likelihood = self._peaks[0], self._likelihood
        predictions = np.array([self._runs.predictions[number] for number in self.numbers])
        succeeded = np.isfinite(predictions).all(axis=1)
        if not succeeded.any():
            return 0.0
        centre = coordinates.from_scores(peak.scores)
        slopes = peak.fit.slopes * coordinates.slopes(centre)
        planar = (coordinates.from_scores(self.scores[succeeded]) - centre) @ slopes.T
        sds = likelihood.sds(peak.fit.prediction, likelihood.likely_scales(peak.fit.prediction))
        changes = (predictions[succeeded] - peak.fit.prediction) / sds
        planar /= sds
        # What counts is that a plane tells which draws fit alike, not that it gives their values.
        errors = np.abs(np.linalg.norm(changes, axis=1) - np.linalg.norm(planar, axis=1))
        return float(np.median(errors))
