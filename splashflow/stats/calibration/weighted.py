"""Summaries of weighted draws. The weights add up to 1."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri
from scipy.stats import qmc

from splashflow.stats.sampling import Floats


def effective_size(weights: Floats) -> float:
    """Return how many equally weighted draws would be as precise."""
    return float(1 / np.sum(weights**2))


def moments(draws: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Return the mean and the covariance."""
    mean = weights @ draws
    centred = draws - mean
    return mean, (weights * centred.T) @ centred


def quantiles(draws: Floats, weights: Floats, levels: list[float]) -> Floats:
    """Return the quantiles of one number, each of which is one of the draws."""
    order = np.argsort(draws, kind="stable")
    indices = np.searchsorted(np.cumsum(weights[order])[:-1], levels)
    return draws[order[indices]]


def resampled(weights: Floats, count: int, rng: np.random.Generator) -> NDArray[np.intp]:
    """Return the indices of equally weighted draws, shuffled, with the least noise added."""
    shares = (np.arange(count) + rng.random()) / count
    return rng.permutation(np.searchsorted(np.cumsum(weights)[:-1], shares, side="right"))


def even_shares(count: int, size: int, rng: np.random.Generator) -> Floats:
    """Return scrambled Sobol points, strictly inside the unit cube."""
    points = qmc.Sobol(size, seed=rng).random_base2(max(int(count) - 1, 1).bit_length())
    return np.asarray(np.clip(points[:count], 1e-9, 1 - 1e-9))


def even_scores(count: int, size: int, rng: np.random.Generator) -> Floats:
    """Return standard normal draws that are spread evenly."""
    return np.asarray(ndtri(even_shares(count, size, rng)))


def valley(draws: Floats, weights: Floats) -> float | None:
    """Return where one number's density falls to under half of a peak on each side, if it does.

    Each side must hold a tenth of the weight.
    """
    sd = float(np.sqrt(moments(draws[:, None], weights)[1][0, 0]))
    low, high = quantiles(draws, weights, [0.1, 0.9])
    if not low < high:
        return None
    width = sd * effective_size(weights) ** -0.2
    places = np.linspace(low - width, high + width, 101)
    density = np.exp(-(((places[:, None] - draws) / width) ** 2) / 2) @ weights
    peaks = np.minimum(np.maximum.accumulate(density), np.maximum.accumulate(density[::-1])[::-1])
    depths = np.where((low < places) & (places < high), density / peaks, 1)
    return float(places[depths.argmin()]) if depths.min() < 0.5 else None
