"""The planner's choices, on models with known statistics and simulated costs."""

import itertools
from fractions import Fraction

import numpy as np
import pytest
from cases import CASES, additive, simulate

from splashflow.experiment.adaptive.planner import Planner
from splashflow.plan.goal import Goal
from splashflow.stats.caching import CachingGraph, inflated_variance


def trials(case, count, goal, n=None, **options):
    rng = np.random.default_rng(0)
    return [simulate(case, rng, goal, n, **options) for _ in range(count)]


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_the_rounds_come_near_the_optimum_within_the_budget(case):
    budget = 100 * sum(case.costs.values())
    products = []
    for trial in trials(case, 20, Goal(budget=budget)):
        rounds = trial.planner.rounds
        variance = sum(n * inflated_variance(case.variances, r.fractions) for r, n in rounds)
        products.append(variance / len(trial.clusters) ** 2 * trial.cost)
        assert 0.9 * budget < trial.cost <= budget + 1e-9
    assert case.plain / case.best_gain / np.mean(products) > 0.75


def test_rounds_share_nothing_and_at_most_double_the_cost():
    case = CASES[4]
    [trial] = trials(case, 1, Goal(budget=1e6))
    shape, rounds = trial.planner.shape, trial.planner.rounds
    assert all(b.start == a.start + n for (a, n), (b, _) in itertools.pairwise(rounds))
    costs = [n * shape.unit_cost(case.costs, r.fractions) for r, n in rounds]
    assert all(costs[i] <= 1.1 * sum(costs[:i]) for i in range(3, len(costs)))


@pytest.mark.parametrize("n", [1, 5, 30, 100, 1001])
def test_a_fixed_n_is_met_exactly_and_keeps_ten_clusters(n):
    for trial in trials(CASES[2], 5, Goal(), n):
        assert len(trial.values[0]) == n
        assert trial.planner.samples[0].effective_clusters() >= min(n, 10) - 1e-6


def test_precision_is_met_in_every_condition_without_much_waste():
    case = CASES[0]
    experiments = trials(case, 20, Goal(precision=0.002), paired=True)
    for sample in (sample for trial in experiments for sample in trial.planner.samples.values()):
        assert sample.estimate.high - sample.estimate.mean <= 0.002 * sample.estimate.mean
    least = case.plain / case.best_gain * (1.96 / 0.02) ** 2
    assert np.mean([trial.cost for trial in experiments]) < 1.3 * least


def test_a_cheap_upstream_model_gets_no_pilot():
    [trial] = trials(additive("", (1, 100), (0.01, 1)), 1, Goal(), 200)
    assert len(set(trial.clusters)) == 200


def test_a_wrong_prior_is_overruled_by_the_data():
    rng, shape = np.random.default_rng(0), CachingGraph({"a": [], "b": ["a"]}, "ab")
    planner = Planner(shape, {1: None}, Goal(abs_precision=0.05), prior={"a": 0.001, "b": 0.999})
    while proposal := planner.propose({"a": 100, "b": 1}):
        count, size = proposal.counts[1], int(1 / proposal.round.fractions["a"])
        values = rng.normal(size=count)[np.arange(count) // size] + rng.normal(size=count)
        planner.observe(proposal.round, {1: values})
    assert planner.rounds[0][0].fractions["a"] < Fraction(1, 100)
    assert planner.shares([1])["a"] == pytest.approx(0.5, abs=0.1)
    assert planner.rounds[-1][0].fractions["a"] > Fraction(1, 20)


def test_a_constant_is_not_believed_at_once():
    planner = Planner(CachingGraph({"a": []}, "a"), {1: None}, Goal(precision=0.01))
    while proposal := planner.propose({"a": 1}):
        planner.observe(proposal.round, {1: np.zeros(proposal.counts[1])})
    assert (planner.verdict(1), planner.samples[1].replications) == ("precise", 100)
