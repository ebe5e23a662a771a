"""The estimators behind `calibrate`, on problems with known answers."""

import tomllib

import numpy as np
import pytest
from scipy import special, stats
from support import REPOSITORY

from splashflow.plan.continuous import parse_continuous
from splashflow.stats.calibration import deterministic, residuals, stochastic, weighted
from splashflow.stats.calibration.noise import Likelihood, Noise, Series
from splashflow.stats.calibration.posterior import NothingFits
from splashflow.stats.calibration.prior import Prior

NIST = tomllib.loads((REPOSITORY / "benchmarks/nist.toml").read_text())
X = np.arange(1.0, 13)


def prior_of(*texts):
    return Prior([parse_continuous(text) for text in texts])


def fitted(simulate, prior, observed, noise=None, runs=2000, draws=400, start=None):
    likelihood = Likelihood([Series(np.array(observed, dtype=float), noise or Noise("normal"))])
    effort = deterministic.Effort(runs, draws, start)
    return deterministic.calibrate(simulate, prior, likelihood, effort, np.random.default_rng(0))


def interval(posterior, index):
    return weighted.quantiles(posterior.values[:, index], posterior.weights, [0.05, 0.95])


@pytest.mark.parametrize("digits", [17, 6])
@pytest.mark.parametrize("name", ["Misra1a", "Rat43", "MGH09"])
def test_certified_fits_from_the_far_start_even_if_outputs_are_rounded(name, digits):
    case = NIST[name]
    start, _, estimates, errors = np.array(list(case["parameters"].values()), dtype=float).T

    def simulate(rows):
        names = {"exp": np.exp, "x": np.array(case["x"])}
        names |= dict(zip(case["parameters"], rows.T[:, :, None], strict=True))
        curves = eval(case["formula"].replace("^", "**"), names)
        return np.char.mod(f"%.{digits}g", curves).astype(float)

    prior = prior_of(*(f"loguniform({e / 500}, {e * 500})" for e in estimates))
    posterior = fitted(simulate, prior, case["y"], draws=0, start=start)
    assert (np.abs(posterior.best - estimates) < 0.1 * errors).all()
    if digits == 17:
        assert posterior.best == pytest.approx(estimates, rel=1e-5)
        assert posterior.standard_errors == pytest.approx(errors, rel=1e-5)


def test_the_ends_of_a_bent_ridge_are_reached():
    def rate(most, half):
        return most * X / (half + X)

    y = rate(17, 37) + np.random.default_rng(1).normal(0, 0.33, len(X))
    prior = prior_of("loguniform(10, 100)", "loguniform(5, 200)")
    posterior = fitted(lambda rows: rate(rows[:, :1], rows[:, 1:]), prior, y)
    most, half = np.geomspace(10, 100, 300), np.geomspace(5, 200, 300)
    squares = np.sum((y - rate(most[:, None, None], half[:, None])) ** 2, axis=-1)
    below = np.cumsum(special.softmax(-len(X) / 2 * np.log(squares)).sum(axis=1))
    assert np.interp(interval(posterior, 0), most, below) == pytest.approx([0.05, 0.95], abs=0.02)


def test_two_peaks_get_their_shares():
    posterior = fitted(lambda a: a**2, prior_of("normal(0.25, 1)"), [4], Noise("normal", 0.1))
    peaks = [(mode.values[0], mode.share) for mode in posterior.modes]
    share = special.expit(1)
    assert peaks == [pytest.approx((2, share), abs=0.03), pytest.approx((-2, 1 - share), abs=0.03)]


def test_counts_have_their_conjugate_posterior():
    posterior = fitted(
        lambda rate: rate * [1, 1, 1],
        prior_of("gamma(2, 1)"),
        [0, 1, 0],
        Noise("poisson"),
        draws=1600,
    )
    assert stats.gamma(3, scale=1 / 4).cdf(interval(posterior, 0)) == pytest.approx(
        [0.05, 0.95], abs=0.015
    )
    assert posterior.best == pytest.approx(1 / 3, rel=1e-4)


def test_a_whole_number_has_its_probabilities():
    posterior = fitted(lambda n: n, prior_of("integers(1, 9)"), [4.3], Noise("normal", 0.7))
    exact = special.softmax(-((np.arange(1, 10) - 4.3) ** 2) / (2 * 0.7**2))
    assert np.bincount(posterior.rows[:, 0].astype(int), minlength=10)[1:] / 2000 == pytest.approx(
        exact, abs=0.03
    )
    assert posterior.best == 4


def test_the_runs_stay_within_the_budget_and_a_shortfall_is_known():
    batches = []

    def simulate(rows):
        batches.append(len(rows))
        return rows[:, :1] * X ** rows[:, 1:]

    posterior = fitted(
        simulate, prior_of("uniform(0, 5)", "uniform(0, 2)"), X + np.sin(X), runs=150
    )
    assert sum(batches) <= 150
    assert not posterior.has_enough_draws


def test_nothing_fits_if_every_run_fails():
    with pytest.raises(NothingFits):
        fitted(lambda rows: np.full((len(rows), 12), np.nan), prior_of("uniform(0, 1)"), X)


def test_a_stochastic_model_with_a_rare_event():
    rng = np.random.default_rng(0)
    likelihood = Likelihood([Series(np.zeros(1), Noise("none"))])
    prior = prior_of("uniform(0, 1)")
    posterior = stochastic.calibrate(
        lambda p: 1.0 * rng.binomial(50, p), prior, likelihood, 2000, rng
    )
    assert stats.beta(1, 51).cdf(interval(posterior, 0)) == pytest.approx([0.05, 0.95], abs=0.05)


def test_a_stochastic_model_with_unknown_noise_of_its_observations():
    rng = np.random.default_rng(0)
    y = rng.normal(1, 2, 40)
    likelihood = Likelihood([Series(y, Noise("normal", None, parse_continuous("uniform(0, 5)")))])
    posterior = stochastic.calibrate(
        lambda mean: rng.normal(mean, 1, (len(mean), 40)),
        prior_of("uniform(-5, 5)"),
        likelihood,
        2000,
        rng,
    )
    half = 1.685 * stats.sem(y)
    assert interval(posterior, 0) == pytest.approx(
        [y.mean() - half, y.mean() + half], abs=0.4 * half
    )
    assert np.median(posterior.scales) == pytest.approx(np.sqrt(y.var(ddof=1) - 1), abs=0.3)


FAULTS = ("is_correlated", "is_too_large", "is_spread_uneven", "is_often_outside", "is_too_rough")


def faults(checks):
    return {name for name in FAULTS if getattr(checks, name)}


def test_each_check_of_residuals_finds_its_fault_and_seldom_another():
    rng, best = np.random.default_rng(0), np.linspace(1, 20, 60)
    replicates, follows = rng.normal(best, 1, (1000, 60)), np.ones(59, dtype=bool)

    def found(errors):
        series = Series(best + errors, Noise("normal", 1.0))
        return faults(residuals.of_deterministic(series, best, replicates, follows, 0.95))

    assert np.mean([bool(found(rng.standard_normal(60))) for _ in range(100)]) < 0.1
    assert found(np.sin(best)) == {"is_correlated"}
    assert found(rng.normal(0, 2, 60)) >= {"is_too_large", "is_often_outside"}
    assert "is_spread_uneven" in found(rng.normal(0, (best / 15) ** 2))


def test_a_stochastic_model_may_wander_without_being_faulted():
    rng, follows = np.random.default_rng(0), np.ones(29, dtype=bool)
    walks = np.cumsum(rng.standard_normal((200, 30)), axis=1)

    def found(path):
        return faults(residuals.of_stochastic(path, walks[:100], follows, 0.95))

    assert np.mean([bool(found(path)) for path in walks[100:]]) < 0.12
    assert "is_too_rough" in found(walks[100] + rng.normal(0, 3, 30))
    assert "is_too_large" in found(walks[100] + 20)
