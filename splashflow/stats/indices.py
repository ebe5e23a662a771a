"""Morris's and Sobol's sensitivity measures, with the simulation's noise told apart.

The elementary effects are those of Morris (1991), and the indices those of Sobol (2001), both as
SALib estimates them. docs/methods.md describes the correction for noise.

Each point of the design comes with its mean response (`means`) and the variance of that mean
(`noises`). Points must have independent random numbers.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from splashflow.stats.tails import effective_events

Floats = NDArray[np.float64]

LEAST_TRAJECTORIES = 10
LEAST_POINTS = 64
"""With fewer of Morris's trajectories, or of Sobol's base points, the intervals cover too little."""
_LEAST_EVENTS = 20
_RESAMPLES = 1000
_MORRIS_STEP = 2 / 3
"""The step of SALib's grid of four levels, as a share of a factor's range."""


@dataclass(frozen=True)
class MeasureEstimate:
    """An estimate of a sensitivity measure, with its confidence interval."""

    estimate: float
    low: float
    high: float


@dataclass(frozen=True)
class Screening:
    """Morris's measures for one factor, from its elementary effects."""

    mu_star: MeasureEstimate
    """The mean size of the change in the response, over the factor's whole range."""
    mu: float
    """The mean change, with its sign."""
    sigma: float
    """The standard deviation of the change."""
    noise: float
    """What mu_star would be if the factor did nothing."""


def morris(
    problem: dict[str, Any],
    points: Floats,
    places: Floats,
    means: Floats,
    noises: Floats,
    confidence: float,
) -> list[Screening]:
    """Return each factor's measures, from trajectories that move one factor at each step.

    `problem` and `points` are SALib's. `places` are where the factors really were in the unit cube,
    since a whole number cannot keep to the grid.
    """
    from SALib.analyze import morris as salib

    factors = points.shape[1]
    length = factors + 1  # of a trajectory
    moved_factor = np.abs(np.diff(points.reshape(-1, length, factors), axis=1)).argmax(axis=2)
    steps = np.abs(np.diff(places.reshape(-1, length, factors), axis=1)).max(axis=2)
    # SALib assumes the grid's step, so it is given the responses that such steps would have had.
    changes = np.diff(means.reshape(-1, length)) * _MORRIS_STEP / steps
    as_on_grid = np.pad(np.cumsum(changes, axis=1), ((0, 0), (1, 0))).ravel()
    analysis = salib.analyze(problem, points, as_on_grid, _RESAMPLES, confidence, seed=1)
    variances = noises.reshape(-1, length)
    noise_sds = np.sqrt(variances[:, 1:] + variances[:, :-1]) / steps
    screenings = []
    for factor in range(factors):
        mu_star, half_width = analysis["mu_star"][factor], analysis["mu_star_conf"][factor]
        low, high = max(float(mu_star - half_width), 0), float(mu_star + half_width)
        screenings.append(
            Screening(
                MeasureEstimate(float(mu_star), low, high),
                mu=float(analysis["mu"][factor]),
                sigma=float(analysis["sigma"][factor]),
                # The mean size of a centred normal variable is sqrt(2 / pi) standard deviations.
                noise=math.sqrt(2 / math.pi) * float(noise_sds[moved_factor == factor].mean()),
            )
        )
    return screenings


@dataclass(frozen=True)
class Sobol:
    """Each factor's Sobol indices, as shares of the variance of the expected response."""

    first: list[MeasureEstimate]
    """The share that each factor causes alone."""
    total: list[MeasureEstimate]
    """The share that each factor causes with its interactions."""
    noise_share: MeasureEstimate
    """The share of a single run's variance that is the simulation's noise."""


def rests_on_few_points(means: Floats, factors: int) -> bool:
    """Whether a few extreme points of a Sobol design carry the variance, which they measure badly."""
    in_a_and_b = means.reshape(-1, factors + 2)[:, [0, -1]]
    return 0 < effective_events(in_a_and_b.ravel()) < _LEAST_EVENTS


def sobol(
    means: Floats, noises: Floats, run_variances: Floats, factors: int, confidence: float
) -> Sobol | None:
    """Return the indices, or None if the factors' variance cannot be told from the noise.

    The points are in SALib's order: a row of matrix A, that row with each factor in turn taken from
    matrix B, and the row of B. `run_variances` has the variance of a single run at each point.
    The intervals are by bootstrap.
    """
    from SALib.analyze.sobol import first_order, total_order

    if not means.std():
        return None

    def by_matrix(array: Floats) -> Floats:
        """Return a row for A, one for each mixed matrix, and one for B."""
        return array.reshape(-1, factors + 2).T

    responses = by_matrix((means - means.mean()) / means.std())
    mean_noise = by_matrix(noises / means.var())
    run_noise = by_matrix(run_variances / means.var())
    count = responses.shape[1]
    # Column 0 is the sample itself, and each other column is a bootstrap resample.
    resamples = np.random.default_rng(0).integers(count, size=(count, _RESAMPLES))
    samples = np.column_stack([np.arange(count), resamples])
    a, b = responses[0][samples], responses[-1][samples]
    noisy_variance = np.concatenate([a, b]).var(axis=0)
    factor_variance = noisy_variance - (mean_noise[0] + mean_noise[-1])[samples].mean(axis=0) / 2
    if np.quantile(factor_variance, (1 - confidence) / 2) <= 0:
        return None

    def measure(by_sample: Floats) -> MeasureEstimate:
        low, high = np.quantile(by_sample[1:], [(1 - confidence) / 2, (1 + confidence) / 2])
        return MeasureEstimate(float(by_sample[0]), float(low), float(high))

    first, total = [], []
    for mixed, mixed_noise in zip(responses[1:-1], mean_noise[1:-1], strict=True):
        # SALib divides by the noisy variance, which is undone here.
        first_variance = first_order(a, mixed[samples], b) * noisy_variance
        total_variance = total_order(a, mixed[samples], b) * noisy_variance
        noise_in_total = (mean_noise[0] + mixed_noise)[samples].mean(axis=0) / 2
        first.append(measure(first_variance / factor_variance))
        total.append(measure((total_variance - noise_in_total) / factor_variance))
    noise_variance = run_noise.mean(axis=0)[samples].mean(axis=0)
    return Sobol(first, total, measure(noise_variance / (noise_variance + factor_variance)))
