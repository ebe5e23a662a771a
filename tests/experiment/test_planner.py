"""The planner's choices, on models with known statistics and simulated costs."""

from fractions import Fraction

import numpy as np
import pytest
from cases import DIAMOND, NORMAL_CASES, STORM, Case, additive
from hypothesis import given
from hypothesis import strategies as st
from simulation import simulate

from splashflow.experiment.adaptive.planner import Planner
from splashflow.experiment.adaptive.running_stats import ResponseKind
from splashflow.plan.goal import Goal
from splashflow.stats.caching import CachingGraph

PAIR, _, VERY_COSTLY, _, DOMINANT, _, CHAIN, _, TWO_PARENTS = NORMAL_CASES
FLOOR = 149  # ceil(ln 0.05 / ln 0.98)


def trials(case, count, goal, n=None, **settings):
    rng = np.random.default_rng(0)
    return [simulate(case, rng, goal, n, **settings) for _ in range(count)]


def efficiency(case, experiments):
    variance = np.mean([trial.design_variance() for trial in experiments])
    return case.plain / case.best_gain / variance / np.mean([t.cost for t in experiments])


def cluster_sizes(trial, condition=0):
    labels = [
        numbering.clusters.of_all(numbering.replications(len(values)))
        for numbering, values in trial.blocks[condition].values()
    ]
    return np.unique(np.concatenate(labels), return_counts=True)[1]


def run_alone(goal, draw, kind=None, cap=None):
    """Run one actor whose values are `draw(count)`, and return the planner at the end."""
    responses = {"y": kind or ResponseKind()}
    planner = Planner(CachingGraph({"a": []}, "a"), {1: cap}, responses, goal)
    while proposal := planner.propose({"a": 1}):
        for numbering, counts in proposal.parts:
            planner.observe(numbering, {1: {"y": draw(counts[1])}})
    return planner


@pytest.mark.parametrize("case", [*NORMAL_CASES, DIAMOND], ids=lambda case: case.name)
def test_the_rounds_come_near_the_optimum_within_the_budget(case):
    budget = 100 * sum(case.costs.values())
    experiments = trials(case, 10, Goal(budget=budget))
    assert efficiency(case, experiments) > 0.9
    assert all(0.9 * budget < trial.cost < 1.1 * budget for trial in experiments)


def test_early_clusters_are_deepened_to_the_size_of_the_last():
    [trial] = trials(VERY_COSTLY, 1, Goal(budget=600 * 1001))
    sizes = cluster_sizes(trial)
    assert trial.proposals[0].fractions["a"] == 1
    assert sizes.min() == sizes.max() > 150
    assert trial.executions["a"] == len(sizes)


@pytest.mark.parametrize("n", [1, 5, 30, 200, 1001, 20_011])
@pytest.mark.parametrize("case", [VERY_COSTLY, CHAIN], ids=["pair", "chain"])
def test_a_fixed_n_is_met_exactly_and_keeps_the_floor(case, n):
    for trial in trials(case, 3, Goal(), n):
        assert trial.estimate().n == n
        assert trial.executions["a"] >= min(n, FLOOR)
        assert n < 1000 or trial.executions["a"] < 2 * FLOOR


def test_a_rarer_event_raises_the_floor_and_a_commoner_one_lowers_it():
    [rare] = trials(PAIR, 1, Goal(rarest=0.005), 5000)
    [common] = trials(PAIR, 1, Goal(rarest=0.2), 1000)
    assert 598 <= rare.executions["a"] < 700
    assert 14 <= common.executions["a"] < FLOOR / 2


def test_a_precision_keeps_the_floor_unless_a_plain_run_would_stop_sooner():
    needs_400, needs_50 = (Goal(precision=0.196 / need**0.5) for need in (400, 50))
    assert all(trial.executions["a"] >= FLOOR for trial in trials(PAIR, 10, needs_400))
    assert 40 < np.mean([trial.executions["a"] for trial in trials(PAIR, 20, needs_50)]) < 80


@pytest.mark.parametrize("auto", [True, False])
def test_a_rarest_event_that_the_user_names_is_a_demand(auto):
    [trial] = trials(PAIR, 1, Goal(precision=0.5, rarest=0.01), auto=auto)
    assert (trial.executions["a"], trial.planner.verdict(0)) == (299, "precise")


def test_a_storm_is_seldom_missed():
    estimates = [trial.estimate() for trial in trials(STORM, 60, Goal(precision=0.05))]
    assert sum(estimate.low < STORM.mean < estimate.high for estimate in estimates) >= 48


def test_precision_is_met_in_every_condition_without_much_waste():
    experiments = trials(PAIR, 10, Goal(precision=0.002), paired=True)
    for estimate in (trial.estimate(no) for trial in experiments for no in (0, 1)):
        assert (
            max(estimate.high - estimate.mean, estimate.mean - estimate.low)
            <= 0.002 * estimate.mean
        )
    least = PAIR.plain / PAIR.best_gain * (1.96 / 0.02) ** 2
    assert np.mean([trial.cost for trial in experiments]) < 1.35 * least


def test_a_cheap_upstream_model_gets_no_pilot():
    [trial] = trials(additive("", (1, 100), (0.01, 1)), 1, Goal(), 2000)
    assert trial.executions["a"] == 2000


@pytest.mark.parametrize("prior", [None, {"a": 0.001, "b": 0.999}])
def test_a_costly_model_that_adds_the_variance_costs_no_more_than_plain_runs(prior):
    goal = Goal(precision=0.01)
    planned = np.mean([trial.cost for trial in trials(DOMINANT, 10, goal, prior=prior)])
    assert planned < 1.25 * 101 * 1.09 * (1.96 / 0.1) ** 2


def test_a_prior_that_denies_the_gain_is_overruled():
    experiments = trials(PAIR, 5, Goal(budget=60_000), prior={"a": 0.9999, "b": 0.0001})
    assert efficiency(PAIR, experiments) > 0.95


def test_independent_parents_are_put_in_their_best_order():
    [trial] = trials(TWO_PARENTS, 1, Goal(precision=0.002))
    assert trial.executions["b"] * 5 < trial.executions["a"]


@pytest.mark.parametrize("fraction", [Fraction(1, 5), Fraction(3, 10)])
def test_an_actor_above_a_given_fraction_is_deepened_and_the_fraction_stands(fraction):
    [trial] = trials(CHAIN, 1, Goal(budget=100_000), pinned={"b": fraction})
    assert trial.executions["b"] / trial.executions["c"] == pytest.approx(fraction, rel=0.01)
    assert trial.executions["a"] * 4 < trial.executions["b"]
    sizes = cluster_sizes(trial)
    assert np.percentile(sizes, 5) > 0.8 * sizes.max()


def test_an_actor_below_a_given_fraction_is_planned_within_it():
    [trial] = trials(CHAIN, 1, Goal(budget=100_000), pinned={"a": Fraction(1, 100)})
    assert trial.executions["a"] / trial.executions["c"] == pytest.approx(0.01, rel=0.03)
    assert trial.executions["b"] * 3 < trial.executions["c"]


def test_zeros_never_meet_a_relative_precision():
    planner = run_alone(Goal(precision=0.2), np.zeros)
    assert planner.verdict(1) == "no variance"
    # Even at the far end of its interval, the event would take over 100,000 replications.
    upper_bound = 1 - 0.05 ** (1 / planner.first_sample(1).replications)
    assert (1.96 / 0.2) ** 2 / upper_bound == pytest.approx(100_000, rel=0.01)


def test_a_constant_meets_only_an_absolute_precision_and_only_at_the_floor():
    def sevens(count):
        return np.full(count, 7.0)

    relative, absolute = (
        run_alone(Goal(precision=0.01), sevens),
        run_alone(Goal(abs_precision=1), sevens),
    )
    assert (relative.verdict(1), relative.first_sample(1).replications) == ("no variance", FLOOR)
    assert (absolute.verdict(1), absolute.first_sample(1).replications) == ("precise", FLOOR)
    capped = run_alone(Goal(precision=0.01, cap=1000), sevens, cap=1000)
    assert (capped.verdict(1), capped.first_sample(1).replications) == ("capped", 1000)


def test_a_response_that_is_not_random_is_exact_at_once():
    planner = run_alone(Goal(precision=0.01), np.zeros, ResponseKind(is_random=False))
    assert planner.verdict(1) == "precise"
    assert planner.first_sample(1).replications <= 20


def test_a_rare_event_is_pursued_past_its_first_zeros():
    rng = np.random.default_rng(0)
    for _ in range(10):
        planner = run_alone(Goal(precision=0.2), lambda count: (rng.random(count) < 0.01) * 1.0)
        assert planner.verdict(1) == "precise"
        assert planner.first_sample(1).estimate.mean == pytest.approx(0.01, rel=0.4)


def test_the_plan_serves_the_most_demanding_response():
    """The second response rests on the costly actor alone, so reuse cannot make it precise."""
    rng, upstream = np.random.default_rng(0), np.random.default_rng(1).normal(size=10**6)
    responses = {"easy": ResponseKind(), "hard": ResponseKind()}
    dag = CachingGraph({"a": [], "b": ["a"]}, "ab")
    planner = Planner(dag, {1: None}, responses, Goal(precision=0.005))
    while proposal := planner.propose({"a": 100, "b": 1}):
        served = proposal.response
        for numbering, counts in proposal.parts:
            draws = upstream[numbering.reuse("a").of_all(numbering.replications(counts[1]))]
            values = {"easy": 10 + 0.1 * draws + rng.normal(size=counts[1]), "hard": 10 + draws}
            planner.observe(numbering, {1: values})
    assert served == "hard"
    for sample in planner.samples[1].values():
        assert sample.estimate.half_width <= 0.005 * sample.estimate.mean
    assert 1300 < planner.first_sample(1).estimate.clusters < 2200  # (1.96 / 0.05)² is 1,537


@given(st.integers(0, 10**6))
def test_on_any_graph_with_any_given_fraction_a_fixed_n_is_met_exactly(seed):
    rng = np.random.default_rng(seed)
    actors = list("abcde"[: rng.integers(2, 6)])
    parents = {a: [p for p in actors[:i] if rng.random() < 0.6] for i, a in enumerate(actors)}
    costs, variances = ({a: 10 ** rng.uniform(-2, 2) for a in actors} for _ in range(2))
    case = Case("", costs, variances, parents, lambda z: sum(variances[a] ** 0.5 * z[a] for a in z))
    pinned = {str(rng.choice(actors)): rng.choice([Fraction(1, 50), Fraction(2, 3), Fraction(1)])}
    n = int(10 ** rng.uniform(0, 3.5))
    trial = simulate(case, rng, Goal(), n, paired=True, pinned=pinned)
    assert trial.estimate(0).n == trial.estimate(1).n == trial.difference().n == n
    [(actor, fraction)] = pinned.items()
    parts = sum(len(proposal.parts) for proposal in trial.proposals)
    assert trial.executions[actor] == pytest.approx(n * fraction, abs=parts)
