"""The parts of the search, against answers that are worked out another way."""

import numpy as np
import pytest
from scipy import optimize, special

from splashflow.stats.optimisation import front, process
from splashflow.stats.optimisation.problem import Criterion, squared_gaps
from splashflow.stats.optimisation.surrogates import OfProbability

IS_CATEGORICAL = np.array([False, False, True])


@pytest.fixture
def sample():
    rng = np.random.default_rng(1)
    cube = np.column_stack([rng.random((12, 2)), rng.integers(3, size=12) / 3])
    batches = np.arange(12) // 4
    shared = (batches[:, None] == batches) / 2
    own, known = np.full(12, 0.5), rng.random(12) / 10
    return process.Sample(cube, IS_CATEGORICAL, rng.normal(size=12), shared, own, known)


def test_the_gradient_is_that_of_the_loss(sample):
    prior = process.Prior.of(3, length=0.4, log_variance=1, sd=2)
    gaps = squared_gaps(sample.cube, sample.cube, IS_CATEGORICAL)
    parameters = prior.means + np.linspace(-0.5, 0.5, 7)
    numeric = optimize.approx_fprime(parameters, lambda p: process.loss(p, sample, gaps, prior)[0])
    assert process.loss(parameters, sample, gaps, prior)[1] == pytest.approx(numeric, abs=1e-5)


def test_supposing_a_run_reduces_doubt_as_the_run_would(sample):
    parameters, points = np.zeros(7), np.array([[0.5, 0.5, 0], [0.6, 0.4, 0], [0.1, 0.9, 1 / 3]])
    belief = process.Process(sample, parameters).at(points)
    belief.suppose_observed(1, noise=0.3)
    larger = process.Sample(
        np.vstack([sample.cube, points[1]]),
        IS_CATEGORICAL,
        np.r_[sample.values, 0],
        np.pad(sample.shared, (0, 1)),
        np.r_[sample.own, 0],
        np.r_[sample.known, 0.3],
    )
    after = process.Process(larger, parameters).at(points)
    assert belief.sds == pytest.approx(after.sds)
    assert belief.sds_of_difference(0)[1:] == pytest.approx(after.sds_of_difference(0)[1:])


@pytest.mark.parametrize(("events", "trials"), [(0, 100), (3, 10), (500, 10_000)])
def test_the_belief_in_one_probability_has_the_moments_of_its_posterior(events, trials):
    one = np.ones(1)
    counts = process.Sample(
        np.array([[0.5]]),
        np.array([False]),
        one * events / trials,
        np.eye(1) / trials,
        one / trials,
        0 * one,
    )
    fitted = OfProbability(Criterion(1, 0.1), counts, np.array([0, 2.0, 0, 0, 0]), refit=False)
    belief = fitted.process.at(counts.cube)
    x = np.linspace(-30, 30, 60_001)
    logs = events * special.log_expit(x) + (trials - events) * special.log_expit(-x)
    weights = special.softmax(logs - x**2 / (4 * np.exp(2)))
    mean = weights @ x
    assert belief.means[0] == pytest.approx(mean, rel=0.02)
    assert belief.sds[0] == pytest.approx(np.sqrt(weights @ (x - mean) ** 2), rel=0.03)


def test_a_front_its_area_and_its_best_few():
    costs = np.array([[4, 0], [1, 2], [3, 3], [0, 5], [1, 3], [1.1, 1.9], [1, 2]])
    assert front.undominated(costs).tolist() == [3, 1, 5, 0]
    assert front.hypervolume(costs, np.array([5, 4])) == pytest.approx(0.1 * 2 + 2.9 * 2.1 + 4)
    assert front.spread_out(costs, 2).tolist() == [1, 0]
