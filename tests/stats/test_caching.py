"""The planner's maths, against worked tables, brute force and textbook analysis of variance."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from splashflow import plan_reuse, variance_components
from splashflow.stats.components import fit, strata
from splashflow.stats.prediction import regress, sketch, upstream_share

TWO_PARENTS = {"c": ["a", "b"]}


def named(numbers):
    return dict(zip("abcdefgh", numbers, strict=False))


@pytest.mark.parametrize(
    ("costs", "variances", "parents", "reuse", "gain"),
    [
        ((100, 1), (0.04, 0.96), None, (49, 1), 11.375),
        ((50, 1), (1, 9), None, (21, 1), 5.028),
        ((1000, 1), (0.01, 0.99), None, (315, 1), 57.919),
        ((1, 1), (1, 1), None, (1, 1), 1),
        ((400, 20, 1), (0.04, 0.2, 1), None, (100, 10, 1), 10.654),
        ((10, 200, 1), (0.5, 0.02, 1), None, (20, 20, 1), 2.446),
        ((10, 200, 1), (0.5, 0.02, 1), TWO_PARENTS, (4, 92, 1), 11.679),
    ],
)
def test_the_worked_tables(costs, variances, parents, reuse, gain):
    plan = plan_reuse(named(costs), named(variances), parents)
    assert (plan.reuse, plan.gain) == (named(reuse), pytest.approx(gain, abs=5e-4))


SIZES = st.lists(st.floats(-4, 4).map(math.exp), min_size=3, max_size=3)


@given(SIZES, SIZES, st.booleans(), st.sampled_from([7, 60]))
def test_no_nested_whole_factors_do_much_better(costs, variances, chain, largest):
    def product(reuse):
        return np.sum(np.divide(costs, reuse)) * np.dot(variances, reuse)

    pairs = [(m * r, r) for r in range(1, largest + 1) for m in range(1, largest // r + 1)]
    options = [(*pair, 1) for pair in pairs] + [(*pair[::-1], 1) for pair in pairs if not chain]
    plan = plan_reuse(named(costs), named(variances), None if chain else TWO_PARENTS, largest)
    found = tuple(plan.reuse[actor] for actor in "abc")
    assert found in options
    assert product(found) <= 1.01 * min(map(product, options))


def test_a_deterministic_actors_cost_goes_to_its_last_stochastic_ancestor():
    between = plan_reuse({"a": 1, "map": 99, "b": 1}, {"a": 0.04, "b": 0.96})
    after = plan_reuse({"a": 100, "b": 0.5, "plot": 0.5}, {"a": 0.04, "b": 0.96})
    assert between.reuse == after.reuse == {"a": 49, "b": 1}


def test_many_actors_keep_the_dags_order():
    costs, variances = named([900, 1, 400, 1, 100, 1, 1]), named([1] * 7)
    parents = {"b": ["a"], "d": ["c"], "f": ["e"], "g": ["b", "d", "f"]}
    reuse = plan_reuse(costs, variances, parents).reuse
    assert all(reuse[parent] % reuse[actor] == 0 for actor in parents for parent in parents[actor])
    assert all(a % b == 0 for a, b in itertools.pairwise(reuse.values()))
    assert reuse["a"] >= reuse["c"] >= reuse["e"] > 1


@pytest.mark.parametrize("costs", [(0, 0), (1, 0), (0, 1)])
@pytest.mark.parametrize("variances", [(0, 0), (1, 0), (0, 1)])
def test_zeros_are_no_trouble(costs, variances):
    assert plan_reuse(named(costs), named(variances), largest=50).gain >= 1


def test_mean_squares_are_those_of_one_way_anova():
    groups = [[3, 1, 4], [1, 5], [9, 2, 6, 5]]
    values, labels = np.concatenate(groups).astype(float), np.repeat([1, 2, 3], [3, 2, 4])
    between, within = strata(values, {"a": labels, "b": np.arange(9)})
    assert between.mean_square / within.mean_square == pytest.approx(stats.f_oneway(*groups)[0])
    assert (between.df, within.df) == (2, 6)
    assert between.weights == pytest.approx({"a": (9 - 29 / 9) / 2, "b": 1})
    assert within.weights == pytest.approx({"a": 0, "b": 1})


def test_variance_components_are_recovered_from_shuffled_rows():
    rng, rows = np.random.default_rng(0), np.arange(40_000)
    used = {"a": rows // 20, "b": rows // 4, "c": rows}
    truth = {"a": 0.5, "b": 0.2, "c": 1.0}
    values = 1e6 + sum(rng.normal(0, truth[a] ** 0.5, len(rows))[i] for a, i in used.items())
    order = rng.permutation(rows)
    found = variance_components(values[order], {actor: i[order] for actor, i in used.items()})
    assert found == pytest.approx(truth, rel=0.12)


def test_an_estimate_of_zero_or_less_becomes_about_its_standard_error():
    rng, used = np.random.default_rng(0), {"a": np.arange(2000) // 20, "b": np.arange(2000)}
    found = [fit(strata(rng.normal(size=2000), used), ["a", "b"])["a"] for _ in range(50)]
    se = math.sqrt(2 / 99) / 20
    assert min(found) > 0.1 * se
    assert np.median(found) == pytest.approx(se, rel=0.5)


def test_regression_meets_a_power_law_and_a_category():
    known = [
        ({"size": size, "kind": kind}, 0.1 * size**2 * (3 if kind == "fine" else 1), 5)
        for size in (1, 2, 4)
        for kind in ("fine", "rough")
    ]
    assert regress(known, {"size": 8, "kind": "fine"}) == pytest.approx(19.2)
    assert regress(known[:1], {"size": 8, "kind": "new"}) == pytest.approx(0.3)


@pytest.mark.parametrize("spread", [0.5, 1])
def test_a_profile_gives_the_share_for_new_inputs(spread):
    rng = np.random.default_rng(0)
    past, new = rng.normal(size=(2000, 1)), rng.normal(scale=spread, size=(1000, 1))
    responses = past[:, 0] + rng.normal(size=2000)
    assert upstream_share(past, responses, new) == pytest.approx(
        spread**2 / (spread**2 + 1), abs=0.05
    )
    assert upstream_share(past, responses, new + 10) is None
    assert sketch([np.arange(8.0)]) == [0.5, 2.5, 4.5, 6.5]
