"""Calibrate a stochastic model by sequential approximate Bayesian computation.

Each run has parameters and random numbers of its own. Outputs are summarised by the parameters
that a regression infers from them (Fearnhead and Prangle 2012). The runs whose summaries lie
nearest to the data's guide the next round, and at the end are corrected for the distance that is
left (Beaumont, Zhang and Balding 2002).
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import cdist
from scipy.special import logsumexp, softmax

from splashflow.stats.calibration import weighted
from splashflow.stats.calibration.noise import Likelihood
from splashflow.stats.calibration.posterior import ROWS, Mode, NothingFits, Posterior
from splashflow.stats.calibration.prior import Prior
from splashflow.stats.calibration.runs import Simulate
from splashflow.stats.calibration.summaries import summarise, uses_regression
from splashflow.stats.sampling import Floats

ROUNDS = 5
_CENTRES = 200
_WIDENING = 1.2
"""A proposal's covariance, as a multiple of that of the draws that were kept."""
_ENOUGH_DRAWS = 50
_ENOUGH_RUNS = 1000


def least_runs(parameters: int) -> int:
    return max(200, 50 * parameters)


def round_size(runs: int) -> int:
    """Return the runs in a round. A twentieth of all, and at least 50, is kept for the band."""
    return (runs - max(runs // 20, 50)) // ROUNDS


@dataclass(frozen=True)
class _Proposal:
    """An equal mixture of normal distributions of scores, which share one covariance."""

    centres: Floats
    root: Floats

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        steps = weighted.even_scores(count, len(self.root), rng) @ self.root.T
        return np.asarray(self.centres[np.arange(count) % len(self.centres)] + steps)

    def log_density(self, scores: Floats) -> Floats:
        """Return the log density, less the constant that all normal distributions have."""
        whitening = np.linalg.inv(self.root).T
        squares = cdist(scores @ whitening, self.centres @ whitening, "sqeuclidean")
        constant = math.log(len(self.centres)) + np.log(np.diag(self.root)).sum()
        return np.asarray(logsumexp(-squares / 2, axis=1) - constant)

    @classmethod
    def about(
        cls, scores: Floats, weights: Floats, count: int, rng: np.random.Generator
    ) -> "_Proposal":
        """Return a smoothed and slightly widened copy of weighted draws, for so many runs."""
        size = scores.shape[1]
        mean, covariance = weighted.moments(scores, weights)
        effective = weighted.effective_size(weights)
        smoothing = min(1.0, 2 * (4 / ((size + 2) * effective)) ** (2 / (size + 4)))
        centres = scores[weighted.resampled(weights, min(_CENTRES, count), rng)]
        centres = mean + math.sqrt(_WIDENING - smoothing) * (centres - mean)
        return cls(centres, np.linalg.cholesky(smoothing * covariance + 1e-10 * np.identity(size)))


class _Model:
    """The model with its observations' noise. Unknown scales of noise are further parameters."""

    def __init__(self, simulate: Simulate, prior: Prior, likelihood: Likelihood) -> None:
        self._simulate, self._likelihood, self.size = simulate, likelihood, prior.size
        priors = [series.noise.scale_prior for series in likelihood.series]
        self._unknown = [index for index, marginal in enumerate(priors) if marginal]
        self.prior = Prior([*prior.marginals, *(marginal for marginal in priors if marginal)])

    def scales(self, values: Floats) -> Floats:
        scales = np.ones((len(values), len(self._likelihood.series)))
        scales[:, self._unknown] = values[:, self.size :]
        return scales

    def observations(self, values: Floats, rng: np.random.Generator) -> Floats:
        """Return simulated observations for each row of values, with NaN for a failed run."""
        predictions = self._simulate(values[:, : self.size])
        failed = ~np.isfinite(predictions).all(axis=1, keepdims=True)
        noisy = self._likelihood.draw(np.where(failed, 0, predictions), self.scales(values), rng)
        return np.where(failed, np.nan, noisy)


def calibrate(
    simulate: Simulate, prior: Prior, likelihood: Likelihood, runs: int, rng: np.random.Generator
) -> Posterior:
    """Return an approximate posterior. Raises NothingFits if too few runs succeed."""
    model = _Model(simulate, prior, likelihood)
    scores, weights = _sample(model, likelihood, runs, rng)
    values = model.prior.values(scores)
    rows = values[weighted.resampled(weights, ROWS, rng)]
    fresh = np.resize(np.arange(ROWS), runs - ROUNDS * round_size(runs))
    replicates = model.observations(rows[fresh], rng)
    succeeded = np.isfinite(replicates).all(axis=1)
    if not succeeded.any():
        raise NothingFits
    modes = _modes(scores[:, : prior.size], values[:, : prior.size], weights, prior)
    effective = weighted.effective_size(weights)
    return Posterior(
        method="abc",
        values=values[:, : prior.size],
        weights=weights,
        effective_draws=effective,
        has_enough_draws=effective >= _ENOUGH_DRAWS and runs >= _ENOUGH_RUNS,
        rows=rows[:, : prior.size],
        scales=model.scales(rows),
        replicates=replicates[succeeded],
        best=modes[0].values,
        best_prediction=np.median(replicates[succeeded], axis=0),
        modes=modes,
        failed_share=float(1 - succeeded.mean()),
    )


def _sample(
    model: _Model, likelihood: Likelihood, runs: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Run the rounds, and return the corrected scores of the nearest runs, with their weights."""
    size, count = model.prior.size, round_size(runs)
    # The correction is linear in a regression's summaries, and so holds further from the data.
    for_a_parameter = 200 if uses_regression(len(likelihood.observed), size) else 100
    finally_kept = min(max(runs // 20, for_a_parameter * size), max(runs // 5, 100 * size))
    proposals = [_Proposal(np.zeros((1, size)), np.identity(size))]
    scores, outputs = np.empty((0, size)), np.empty((0, len(likelihood.observed)))
    for number in range(1, ROUNDS + 1):
        new = proposals[-1].draw(count, rng)
        simulated = model.observations(model.prior.values(new), rng)
        succeeded = np.isfinite(simulated).all(axis=1)
        scores = np.vstack([scores, new[succeeded]])
        outputs = np.vstack([outputs, simulated[succeeded]])
        if len(scores) < 4 * (size + 2):
            proposals.append(proposals[0])
            if number == ROUNDS or not len(scores):
                raise NothingFits
            continue
        offsets = summarise(scores, outputs, likelihood, latest=max(int(succeeded.sum()), 10))
        wanted = finally_kept if number == ROUNDS else finally_kept * number // ROUNDS + 20
        kept = _nearest(offsets, min(wanted, len(scores) // 2), rng)
        densities = [proposal.log_density(scores[kept]) for proposal in proposals]
        weights = softmax(densities[0] - logsumexp(densities, axis=0))
        proposals.append(_Proposal.about(scores[kept], weights, count, rng))
    return _corrected(scores[kept], offsets[kept], weights), weights


def _nearest(offsets: Floats, count: int, rng: np.random.Generator) -> NDArray[np.intp]:
    """Return the indices of the shortest offsets. Ties, as counts often have, are broken by lot."""
    return np.lexsort([rng.random(len(offsets)), np.sum(offsets**2, axis=1)])[:count]


def _corrected(scores: Floats, offsets: Floats, weights: Floats) -> Floats:
    """Take from each draw the part that its summary's offset from the data explains."""
    roots = np.sqrt(weights)[:, None]
    centred = offsets - weights @ offsets
    centred[:, np.ptp(offsets, axis=0) < 1e-9] = 0
    slopes = np.linalg.lstsq(roots * centred, roots * (scores - weights @ scores), rcond=1e-8)[0]
    return np.asarray(scores - offsets @ slopes)


def _modes(scores: Floats, values: Floats, weights: Floats, prior: Prior) -> list[Mode]:
    """Return the medians, or those on each side of a valley in some parameter, heavier first."""
    sides = [np.ones(len(weights), dtype=bool)]
    for column in scores.T[~prior.is_whole]:
        if (valley := weighted.valley(column, weights)) is not None:
            sides = [column < valley, column >= valley]
            break
    modes = []
    for side in sides:
        share = weights[side].sum()
        medians = [weighted.quantiles(v, weights[side] / share, [0.5])[0] for v in values[side].T]
        modes.append(Mode(np.array(medians), float(share)))
    return sorted(modes, key=lambda mode: -mode.share)
