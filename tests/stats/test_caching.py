"""The best reuse factors, against worked tables and brute force."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from splashflow import plan_reuse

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
    options = [(*pair, 1) for pair in pairs]
    if not chain:
        options += [(*pair[::-1], 1) for pair in pairs]
    plan = plan_reuse(named(costs), named(variances), None if chain else TWO_PARENTS, largest)
    planned = tuple(plan.reuse[actor] for actor in "abc")
    assert planned in options
    assert product(planned) <= 1.01 * min(map(product, options))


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
