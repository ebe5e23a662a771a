"""Calibrate a deterministic model: search for the posterior's modes, and then sample about them."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtri, softmax
from scipy.stats import qmc

from splashflow.stats.calibration import weighted
from splashflow.stats.calibration.descent import Descent, Fit
from splashflow.stats.calibration.importance import ROUND, Peak, Sampler
from splashflow.stats.calibration.noise import Likelihood
from splashflow.stats.calibration.posterior import ROWS, Mode, NothingFits, Posterior
from splashflow.stats.calibration.prior import Prior
from splashflow.stats.calibration.runs import Runs, Simulate
from splashflow.stats.sampling import Floats

_FEW_PARAMETERS = 10
"""Up to this many, more searches and finer derivatives cost little."""
_MODE_TOLERANCE, _FIT_TOLERANCE = 1e-2, 1e-12
"""Gains in the sum of squares. Their roots are the distances left, in standard errors."""
_APART = 2.0
"""Two searches end at different peaks if they are this many standard deviations apart."""
_NEGLIGIBLE_MASS = 1e-4
_LEAST_MODE_SHARE = 0.01
_LEAST_USEFUL_DRAWS = 10
_MOST_REPLICATE_CELLS = 10_000_000


@dataclass(frozen=True)
class Effort:
    """How much to run."""

    runs: int
    """The most runs."""
    draws: int
    """The effective draws at which to stop. With 0, the normal approximation is the answer."""
    start: Floats | None = None
    """Where the only search starts. Without it, several start from the best of a scan."""


def scan_size(parameters: int) -> int:
    return 20 + 2 * parameters


def least_runs(parameters: int) -> int:
    """Return the runs of the scan, and of a few steps of one search."""
    return scan_size(parameters) + 6 * (parameters + 1)


def usual_runs(parameters: int, draws: int) -> int:
    """Return roughly how many runs a smooth model takes, for showing progress."""
    return scan_size(parameters) + 30 * (parameters + 1) + draws * 5 // 4


def calibrate(
    simulate: Simulate,
    prior: Prior,
    likelihood: Likelihood,
    effort: Effort,
    rng: np.random.Generator,
) -> Posterior:
    """Return the posterior. Raises NothingFits if no search gets started."""
    with np.errstate(all="ignore"):  # A wild run may overflow, and then only fits badly.
        return _Calibration(simulate, prior, likelihood, effort, rng).posterior()


class _Calibration:
    """The stages of one calibration, which share its runs."""

    def __init__(
        self,
        simulate: Simulate,
        prior: Prior,
        likelihood: Likelihood,
        effort: Effort,
        rng: np.random.Generator,
    ) -> None:
        self.prior, self.likelihood, self.effort = prior, likelihood, effort
        self.rng = rng
        self.runs = Runs(simulate, likelihood)
        self.searches: list[Descent] = []
        share = 0.6 if effort.draws else 0.8
        self.search_limit = max(int(share * effort.runs), least_runs(prior.size))

    def posterior(self) -> Posterior:
        peaks = self._find_peaks()
        polish = self._best_fit(peaks)
        best = polish.fit or peaks[0].fit
        if Peak.at(best, self.prior, self.likelihood).log_height > peaks[0].log_height + 1:
            self._search([best.values])
            peaks = self._peaks()
        sampler = Sampler(self.prior, self.likelihood, self.runs, peaks)
        self._sample(sampler)
        is_sampled = sampler.effective_draws >= _LEAST_USEFUL_DRAWS
        if is_sampled:
            values, weights = self.prior.values(sampler.scores), sampler.weights
            predictions = np.array([self.runs.predictions[number] for number in sampler.numbers])
            shares = sampler.weights_by_peak().sum(axis=1)
        else:
            shares = softmax([peak.log_mass for peak in peaks])
            values, predictions = self._normal_approximation(peaks, shares)
            weights = np.full(len(values), 1 / len(values))
        chosen = weighted.resampled(weights, ROWS, self.rng)
        scales = np.empty((ROWS, len(self.likelihood.series)))
        for index, count in zip(*np.unique(chosen, return_counts=True), strict=True):
            scales[chosen == index] = self.likelihood.draw_scales(
                predictions[index], count, self.rng
            )
        shown = max(200, _MOST_REPLICATE_CELLS // len(self.likelihood.observed))
        log_likelihoods = np.array(self.runs.log_likelihoods)
        likeliest = int(log_likelihoods.argmax())
        is_beaten = log_likelihoods[likeliest] > self.likelihood.log(best.prediction) + 0.1
        return Posterior(
            method="importance" if is_sampled else "laplace",
            values=values,
            weights=weights,
            effective_draws=sampler.effective_draws,
            has_enough_draws=sampler.effective_draws >= self.effort.draws,
            rows=values[chosen],
            scales=scales,
            replicates=self.likelihood.draw(predictions[chosen[:shown]], scales[:shown], self.rng),
            best=self.runs.values[likeliest] if is_beaten else best.values,
            best_prediction=self.runs.predictions[likeliest] if is_beaten else best.prediction,
            modes=self._modes(peaks, shares),
            failed_share=float(np.isinf(log_likelihoods[sampler.numbers]).mean())
            if sampler.numbers
            else 0.0,
            standard_errors=self._standard_errors(best),
            is_settled=polish.is_settled and not is_beaten,
            searches=self._agreement(peaks),
        )

    def _find_peaks(self) -> list[Peak]:
        """Search from a few points of a scan, and from more if those end at different peaks."""
        size = self.prior.size
        count = 4 if size <= _FEW_PARAMETERS else 2
        if self.effort.start is not None:
            self._search([self.effort.start])
            return self._peaks()
        self._search(self._starts(scan_size(size), count))
        is_rugged = not self.searches or not all(self._agreement(self._peaks()))
        if is_rugged and len(self.runs) + 4 * scan_size(size) < self.search_limit:
            self._search(self._starts(3 * scan_size(size), 2 * count))
        return self._peaks()

    def _starts(self, points: int, count: int) -> list[Floats]:
        """Run a Latin hypercube. Return its best point, and good ones far from any better."""
        shares = qmc.LatinHypercube(self.prior.size, seed=self.rng).random(points)
        values = self.prior.values(ndtri(shares))
        numbers = self.runs.run(values)
        heights = np.array(self.runs.log_likelihoods)[numbers] - np.sum(ndtri(shares) ** 2, 1) / 2
        good = np.argsort(-heights, kind="stable")[: min(points // 2, np.isfinite(heights).sum())]
        distances = cdist(shares[good], shares[good])
        to_better = [row[:rank].min(initial=math.inf) for rank, row in enumerate(distances)]
        return list(values[good[np.argsort(np.negative(to_better), kind="stable")[:count]]])

    def _search(self, starts: list[Floats]) -> None:
        searches = [Descent(self.prior, self.likelihood, 1, _MODE_TOLERANCE, True) for _ in starts]
        tasks = [search.from_values(start) for search, start in zip(searches, starts, strict=True)]
        self.runs.carry_out(tasks, self.search_limit)
        self.searches += [search for search in searches if search.fit]

    def _peaks(self) -> list[Peak]:
        """Return the separate peaks that hold any of the posterior, highest first."""
        ends = [Peak.at(s.fit, self.prior, self.likelihood) for s in self.searches if s.fit]
        if not ends:
            raise NothingFits
        peaks: list[Peak] = []
        for end in sorted(ends, key=lambda end: -end.log_height):
            if all(peak.distance(end.scores) > _APART for peak in peaks):
                peaks.append(end)
        least = peaks[0].log_mass + math.log(_NEGLIGIBLE_MASS)
        return [peak for peak in peaks if peak.log_mass >= least]

    def _agreement(self, peaks: list[Peak]) -> list[bool]:
        """Return whether each search that settled did so at the highest peak."""
        ends = [search.fit for search in self.searches if search.fit and search.is_settled]
        return [peaks[0].distance(self.prior.scores(end.values)) <= _APART for end in ends]

    def _modes(self, peaks: list[Peak], shares: Floats) -> list[Mode]:
        """Return the peaks with their shares. Where a search only gave up, there may be no mode."""
        settled = [search.fit for search in self.searches if search.is_settled]
        return [
            Mode(peak.fit.values, float(share))
            for peak, share in zip(peaks, shares, strict=True)
            if share >= _LEAST_MODE_SHARE
            and (peak is peaks[0] or any(peak.fit is fit for fit in settled))
        ]

    def _best_fit(self, peaks: list[Peak]) -> Descent:
        """Search once more without the prior, whose scores pull towards the middle of a range."""
        size, effort = self.prior.size, self.effort
        order = 4 if size <= _FEW_PARAMETERS else 2
        limit = effort.runs
        if effort.draws:
            spare = effort.runs - len(self.runs)
            limit = len(self.runs) + min(max(spare // 3, (order + 1) * size), 12 * order * size)
        search = Descent(self.prior, self.likelihood, order, _FIT_TOLERANCE, False)
        start = max((peak.fit for peak in peaks), key=lambda f: self.likelihood.log(f.prediction))
        self.runs.carry_out([search.from_fit(start)], min(limit, effort.runs))
        return search

    def _sample(self, sampler: Sampler) -> None:
        # Draws beyond the bounds and repeated whole numbers cost no run, so rounds are limited too.
        for _ in range(self.effort.runs // 16):
            count = ROUND * max(1, len(sampler.numbers) // (8 * ROUND))
            count = min(count, self.effort.runs - len(self.runs))
            if sampler.effective_draws >= self.effort.draws or count < 16:
                return
            sampler.add_round(count, self.rng)

    def _normal_approximation(self, peaks: list[Peak], shares: Floats) -> tuple[Floats, Floats]:
        """Return draws and their predictions, as if the model were linear about each peak."""
        values, predictions = [], []
        for peak, count in zip(peaks, np.round(ROWS * shares).astype(int), strict=True):
            steps = weighted.even_scores(count, self.prior.size, self.rng) @ peak.root.T
            values.append(self.prior.values(peak.scores + steps))
            slopes = peak.fit.slopes * self.prior.slopes(peak.scores)
            predictions.append(peak.fit.prediction + steps @ slopes.T)
        return np.vstack(values), np.vstack(predictions)

    def _standard_errors(self, fit: Fit) -> Floats:
        """Return the usual standard errors of least squares, from the expected information."""
        likelihood, size = self.likelihood, self.prior.size
        count = len(likelihood.observed)
        scales = likelihood.likely_scales(fit.prediction)
        for index, series in enumerate(likelihood.series):
            if series.noise.has_unknown_scale and series.noise.scale_prior is None:
                scales[index] *= math.sqrt(count / (count - size))
        jacobian = np.nan_to_num(fit.slopes / likelihood.sds(fit.prediction, scales)[:, None])
        lengths = np.linalg.norm(jacobian, axis=0)
        lengths[lengths == 0] = 1
        padded = np.vstack([jacobian / lengths, np.zeros((size, size))])
        _, singular, directions = np.linalg.svd(padded, full_matrices=False)
        is_flat = singular < 1e-7
        errors = np.linalg.norm(directions[~is_flat].T / singular[~is_flat], axis=1) / lengths
        return np.where(np.linalg.norm(directions[is_flat], axis=0) > 1e-3, np.inf, errors)
