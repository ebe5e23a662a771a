"""Calibration problems whose exact posteriors are known, in closed form or by quadrature."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import special, stats

from splashflow.stats.sampling import Floats

Cdf = Callable[[Floats], Floats]
Case = tuple[Floats, list[Cdf]]
"""Observations, with NaN for a missing one, and each parameter's exact marginal posterior."""


@dataclass(frozen=True)
class Problem:
    model: Callable[..., dict[str, Any]]
    priors: dict[str, str]
    case: Callable[[np.random.Generator], Case]
    noise: list[str] = field(default_factory=list)
    is_deterministic: bool = True


def on_grid(first: Floats, second: Floats, log_density: Floats) -> list[Cdf]:
    """Return both marginals, from the log of the mass in each cell about the points of a grid."""
    mass = special.softmax(log_density)

    def cdf(points: Floats, shares: Floats) -> Cdf:
        return lambda values: np.interp(values, points, np.cumsum(shares) - shares / 2, 0, 1)

    return [cdf(first, mass.sum(axis=1)), cdf(second, mass.sum(axis=0))]


def middles(low: float, high: float, count: int) -> Floats:
    return np.asarray(low + (np.arange(count) + 0.5) / count * (high - low), dtype=float)


def without(values: Floats, days: list[int]) -> Floats:
    return np.where(np.isin(np.arange(1, len(values) + 1), days), np.nan, values)


# linear: 30 parameters, and 60 observations that are linear in them.
MATRIX = np.random.default_rng(0).normal(0, 0.5, (60, 30))


def linear(**z: float) -> dict[str, Any]:
    return {"y": MATRIX @ [z[f"z{index}"] for index in range(30)]}


def linear_case(rng: np.random.Generator) -> Case:
    y = MATRIX @ rng.standard_normal(30) + rng.standard_normal(60)
    covariance = np.linalg.inv(MATRIX.T @ MATRIX + np.identity(30))
    means, sds = covariance @ MATRIX.T @ y, np.sqrt(np.diag(covariance))
    return y, [stats.norm(mean, sd).cdf for mean, sd in zip(means, sds, strict=True)]


# sir and school: an outbreak among 763 pupils. The counts are credited in actors/epidemic.
IN_BED = np.array([3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4], dtype=float)


def infected(beta: Any, gamma: Any) -> Floats:
    """Solve the SIR equations by Runge-Kutta steps. The last axis is days 1 to 14."""
    step, well, ill, days = 1 / 8, 762.0, 1.0, []
    for _ in range(14):
        for _ in range(8):
            well_rate = ill_rate = well_sum = ill_sum = 0.0
            for lead, weight in ((0, 1), (step / 2, 2), (step / 2, 2), (step, 1)):
                now_ill = ill + lead * ill_rate
                well_rate = -beta * (well + lead * well_rate) * now_ill / 763
                ill_rate = -well_rate - gamma * now_ill
                well_sum, ill_sum = well_sum + weight * well_rate, ill_sum + weight * ill_rate
            well, ill = well + well_sum * step / 6, ill + ill_sum * step / 6
        days.append(ill)
    return np.stack(days, axis=-1)


def outbreak(beta: float, gamma: float) -> dict[str, Any]:
    return {"y": infected(beta, gamma)}


def sir_case(rng: np.random.Generator) -> Case:
    centre = np.log([1.7, 0.5])
    truth = centre + 0.3 * rng.standard_normal(2)
    y = without(infected(*np.exp(truth)) * rng.lognormal(0, 0.25, 14), [4, 5, 9, 13])

    def log_density(first: Floats, second: Floats) -> Floats:
        errors = np.log(y / infected(np.exp(first)[:, None], np.exp(second))) / 0.25
        prior = ((first[:, None] - centre[0]) ** 2 + (second - centre[1]) ** 2) / 0.3**2
        return np.asarray(-(np.nansum(errors**2, axis=-1) + prior) / 2)

    # A coarse grid over the whole prior shows where a fine one is needed.
    coarse = middles(-1.5, 1.5, 100)
    heights = log_density(centre[0] + coarse, centre[1] + coarse)
    first, second = (
        middle + middles(coarse[near].min() - 0.05, coarse[near].max() + 0.05, 150)
        for middle, near in zip(centre, np.nonzero(heights > heights.max() - 15), strict=True)
    )
    return y, on_grid(np.exp(first), np.exp(second), log_density(first, second))


def school_case(rng: np.random.Generator) -> Case:
    beta, gamma = middles(1.35, 2.25, 90), middles(0.25, 0.95, 90)
    means = infected(beta[:, None], gamma)
    dispersions = middles(0, 1.5, 75)
    by_dispersion = [
        stats.nbinom.logpmf(IN_BED, 1 / d, 1 / (1 + d * means)).sum(axis=-1) - 5 * d
        for d in dispersions
    ]
    prior = -((beta[:, None] - 2) ** 2 + ((gamma - 0.4) / 0.5) ** 2) / 2
    return IN_BED, on_grid(beta, gamma, special.logsumexp(by_dispersion, axis=0) + prior)


def with_unknown_sd(
    curve: Callable[..., Floats], y: Floats, ranges: list[tuple[float, float]]
) -> Case:
    """Return the case of a curve with two log-uniform parameters, and normal errors."""
    first, second = (np.exp(middles(np.log(low), np.log(high), 500)) for low, high in ranges)
    squares = np.sum((y - curve(first[:, None, None], second[:, None])) ** 2, axis=-1)
    return y, on_grid(first, second, -len(y) / 2 * np.log(squares))


# boxbod: NIST's BoxBOD.
def demand(b1: Any, b2: Any) -> Floats:
    return np.asarray(b1 * (1 - np.exp(-b2 * np.array([1, 2, 3, 5, 7, 10]))))


def boxbod(b1: float, b2: float) -> dict[str, Any]:
    return {"y": demand(b1, b2)}


def boxbod_case(rng: np.random.Generator) -> Case:
    y = np.array([109.0, 149, 149, 191, 213, 224])
    return with_unknown_sd(demand, y, [(100, 1000), (0.05, 5)])


# enzyme: a saturating rate that is seen only where it is nearly linear, so the posterior is a ridge.
def rate(most: Any, half: Any) -> Floats:
    amounts = np.arange(1, 13)
    return np.asarray(most * amounts / (half + amounts))


def enzyme(most: float, half: float) -> dict[str, Any]:
    return {"y": rate(most, half)}


def enzyme_case(rng: np.random.Generator) -> Case:
    ranges: list[tuple[float, float]] = [(10, 100), (5, 200)]
    truth = rate(*(np.exp(rng.uniform(*np.log(ends))) for ends in ranges))
    return with_unknown_sd(rate, truth + 0.08 * truth[-1] * rng.standard_normal(12), ranges)


# gauss: 10 parameters, each seen once with noise.
def gauss(seed: int, **z: float) -> dict[str, Any]:
    return {"y": np.random.default_rng(seed).normal([z[f"z{index}"] for index in range(10)])}


def gauss_case(rng: np.random.Generator) -> Case:
    y = rng.normal(0, np.sqrt(2), 10)
    return y, [stats.norm(value / 2, np.sqrt(0.5)).cdf for value in y]


# moons: a posterior of two crescents.
def crescent(rng: np.random.Generator, count: int | None = None) -> tuple[Any, Any]:
    angle, radius = rng.uniform(-np.pi / 2, np.pi / 2, count), rng.normal(0.1, 0.01, count)
    return radius * np.cos(angle) + 0.25, radius * np.sin(angle)


def moons(a: float, b: float, seed: int) -> dict[str, Any]:
    across, up = crescent(np.random.default_rng(seed))
    return {"y": [across - abs(a + b) / np.sqrt(2), up + (b - a) / np.sqrt(2)]}


def moons_case(rng: np.random.Generator) -> Case:
    y = np.array(moons(rng.uniform(-1, 1), rng.uniform(-1, 1), int(rng.integers(2**31)))["y"])
    across, up = crescent(rng, 200_000)
    total, difference = across - y[0], y[1] - up
    signed = total * rng.choice([-1, 1], len(total))
    draws = np.array([signed - difference, signed + difference]) / np.sqrt(2)
    possible = draws[:, (total >= 0) & (np.abs(draws) <= 1).all(axis=0)]
    return y, [stats.ecdf(column).cdf.evaluate for column in possible]


# ward: patients stay with some probability, and others arrive.
def ward(stay: float, arrivals: float, seed: int) -> dict[str, Any]:
    rng, counts = np.random.default_rng(seed), [0]
    for _ in range(20):
        counts.append(rng.binomial(counts[-1], stay) + rng.poisson(arrivals))
    return {"y": counts[1:]}


def ward_case(rng: np.random.Generator) -> Case:
    counts = ward(rng.uniform(0.3, 0.95), rng.uniform(1, 10), int(rng.integers(2**31)))["y"]
    y = without(np.array(counts), [4, 5, 10, 11, 15, 18])
    stay, arrivals = middles(0.3, 0.95, 130), middles(1, 10, 130)
    log_density, day_before, before = np.zeros((130, 130)), 0, 0
    for day in (np.flatnonzero(~np.isnan(y)) + 1).tolist():
        # Over several days, those who stay are binomial, and the new ones who stay are Poisson.
        now, share = counts[day - 1], stay ** (day - day_before)
        stayed = np.arange(min(now, before) + 1)[:, None, None]
        new = ((1 - share) / (1 - stay))[:, None] * arrivals
        terms = stats.binom.logpmf(stayed, before, share[:, None])
        log_density += special.logsumexp(terms + stats.poisson.logpmf(now - stayed, new), axis=0)
        day_before, before = day, now
    return y, on_grid(stay, arrivals, log_density)


# drift: 100 steps of an autoregression, whose mean says nothing of either parameter.
def drift(memory: float, sd: float, seed: int) -> dict[str, Any]:
    path = [0.0]
    for shock in np.random.default_rng(seed).normal(0, sd, 100).tolist():
        path.append(memory * path[-1] + shock)
    return {"y": path[1:]}


def drift_case(rng: np.random.Generator) -> Case:
    y = np.array(drift(rng.uniform(0, 0.95), rng.uniform(0.5, 3), int(rng.integers(2**31)))["y"])
    memory, sd = middles(0, 0.95, 300), middles(0.5, 3, 300)
    squares = np.sum((y - memory[:, None] * np.append(0, y[:-1])) ** 2, axis=1)
    return y, on_grid(memory, sd, -squares[:, None] / (2 * sd**2) - len(y) * np.log(sd))


def standard(count: int) -> dict[str, str]:
    return {f"z{index}": "normal(0, 1)" for index in range(count)}


PROBLEMS = {
    "linear": Problem(linear, standard(30), linear_case, ["normal(1)"]),
    "sir": Problem(
        outbreak,
        {"beta": f"lognormal({np.log(1.7)}, 0.3)", "gamma": f"lognormal({np.log(0.5)}, 0.3)"},
        sir_case,
        ["lognormal(0.25)"],
    ),
    "school": Problem(
        outbreak,
        {"beta": "truncated(normal(2, 1), 0, inf)", "gamma": "truncated(normal(0.4, 0.5), 0, inf)"},
        school_case,
        ["negative-binomial(exponential(0.2))"],
    ),
    "boxbod": Problem(
        boxbod, {"b1": "loguniform(100, 1000)", "b2": "loguniform(0.05, 5)"}, boxbod_case
    ),
    "enzyme": Problem(
        enzyme, {"most": "loguniform(10, 100)", "half": "loguniform(5, 200)"}, enzyme_case
    ),
    "gauss": Problem(gauss, standard(10), gauss_case, is_deterministic=False),
    "moons": Problem(
        moons, dict.fromkeys("ab", "uniform(-1, 1)"), moons_case, is_deterministic=False
    ),
    "ward": Problem(
        ward,
        {"stay": "uniform(0.3, 0.95)", "arrivals": "uniform(1, 10)"},
        ward_case,
        is_deterministic=False,
    ),
    "drift": Problem(
        drift,
        {"memory": "uniform(0, 0.95)", "sd": "uniform(0.5, 3)"},
        drift_case,
        is_deterministic=False,
    ),
}
