"""Morris's and Sobol's measures through SALib, with the simulation's own noise told apart.

Each point of the design comes with its mean response, and the variance of that mean. Points must
have independent random numbers.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

_RESAMPLES = 1000
_MORRIS_STEP = 2 / 3


@dataclass(frozen=True)
class Measure:
    estimate: float
    low: float
    high: float


@dataclass(frozen=True)
class Screening:
    mu_star: Measure
    """The mean size of the change in the response, over the factor's whole range."""
    mu: float
    sigma: float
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
    """`places` are where the factors really were, since a whole number cannot keep to the grid."""
    from SALib.analyze import morris as salib

    factors = points.shape[1]
    moved = np.abs(np.diff(points.reshape(-1, factors + 1, factors), axis=1)).argmax(axis=2)
    steps = np.abs(np.diff(places.reshape(-1, factors + 1, factors), axis=1)).max(axis=2)
    changes = np.diff(means.reshape(-1, factors + 1)) * _MORRIS_STEP / steps
    as_on_grid = np.pad(np.cumsum(changes, axis=1), ((0, 0), (1, 0))).ravel()
    found = salib.analyze(problem, points, as_on_grid, _RESAMPLES, confidence, seed=1)
    by_step = noises.reshape(-1, factors + 1)
    spreads = np.sqrt(by_step[:, 1:] + by_step[:, :-1]) / steps
    return [
        Screening(
            Measure(float(size), max(float(size - half), 0), float(size + half)),
            float(found["mu"][i]),
            float(found["sigma"][i]),
            math.sqrt(2 / math.pi) * float(spreads[moved == i].mean()),
        )
        for i, (size, half) in enumerate(zip(found["mu_star"], found["mu_star_conf"], strict=True))
    ]


@dataclass(frozen=True)
class Sobol:
    first: list[Measure]
    total: list[Measure]
    """Both are shares of the variance of the expected response, which has no noise in it."""
    noise_share: Measure
    """Of the variance of a single run."""


def sobol(
    means: Floats, noises: Floats, run_variances: Floats, factors: int, confidence: float
) -> Sobol | None:
    """None if the factors' variance cannot be told from the noise. The intervals are by bootstrap."""
    from SALib.analyze.sobol import first_order, total_order

    if not means.std():
        return None
    y, noise, single = (
        array.reshape(-1, factors + 2).T
        for array in (
            (means - means.mean()) / means.std(),
            noises / means.var(),
            run_variances / means.var(),
        )
    )
    count = y.shape[1]
    rows = np.column_stack(
        [np.arange(count), np.random.default_rng(0).integers(count, size=(count, _RESAMPLES))]
    )
    a, b = y[0][rows], y[-1][rows]
    apparent = np.concatenate([a, b]).var(axis=0)
    real = apparent - (noise[0] + noise[-1])[rows].mean(axis=0) / 2
    if np.quantile(real, (1 - confidence) / 2) <= 0:
        return None

    def measure(values: Floats) -> Measure:
        low, high = np.quantile(values[1:], [(1 - confidence) / 2, (1 + confidence) / 2])
        return Measure(float(values[0]), float(low), float(high))

    first, total = [], []
    for mixed, own in zip(y[1:-1], noise[1:-1], strict=True):
        first.append(measure(first_order(a, mixed[rows], b) * apparent / real))
        jitter = (noise[0] + own)[rows].mean(axis=0) / 2
        total.append(measure((total_order(a, mixed[rows], b) * apparent - jitter) / real))
    own_noise = single.mean(axis=0)[rows].mean(axis=0)
    return Sobol(first, total, measure(own_noise / (own_noise + real)))
