"""Integrated paths, against exact arithmetic and autoregressive processes."""

import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from steady import autoregressive

from splashflow import PathAccumulator, integrated_paths
from splashflow.stats.paths import best_order, dependence

Y1, Y2 = [3, 1, 4, 1, 5, 9, 2, 6, 5, 3, 5, 8], [2, 7, 1, 8, 2, 8, 1, 8, 2, 8, 4, 5]


@pytest.mark.parametrize(
    ("other", "batches", "exact"),
    [
        (Y2, 1, "2/3 337/144 1363/864 44657/34992 22301/10368 357409/31104"),
        (Y2, 2, "13/12 14/9 521/324 68017/34992 293/162 50753/3888"),
        (None, 1, "- 625/36 317045/31104 1458755/186624 3265/243 19255/324"),
        (None, 2, "3 308/27 17317/2430 179387/30618 26017/2430 205414/1701"),
    ],
)
def test_exact_variances(other, batches, exact):
    for index, (order, value) in enumerate(zip((0, 1, 2, 3, 2, 3), exact.split(), strict=True)):
        if value == "-":
            with pytest.raises(ValueError, match="one run needs"):
                integrated_paths(Y1, order=order)
        else:
            estimate = integrated_paths(Y1, other, order=order, batches=batches, plain=index > 3)
            assert estimate.sigma2 == pytest.approx(float(Fraction(value)), rel=1e-12)


def by_the_papers_recursion(differences, order):
    sums = [0] * (order + 1)
    for value in differences:
        sums[0] += value
        for j in range(1, order + 1):
            sums[j] += sums[j - 1]
    c, improved = [Fraction(1)] + [Fraction(0)] * order, []
    for r in range(order + 1):
        improved.append(sums[r] - sum(c[j] * improved[j] for j in range(1, r)))
        c = [(j * c[j - 1] + r * c[j]) / (r + 1) for j in range(order + 1)]
    n, squares = len(differences), 0
    for r in range(order + 1):
        terms = (
            (-1) ** j * math.perm(r + j, j) * math.comb(r, j) * Fraction(improved[j], n**j)
            for j in range(r + 1)
        )
        squares += (2 * r + 1) * sum(terms) ** 2 / n
    return squares / (2 * (order + 1))


def test_order_50_with_a_huge_mean_agrees_with_exact_arithmetic():
    first, other = np.random.default_rng(1).integers(100, size=(2, 5000))
    exact = by_the_papers_recursion((first - other).tolist(), 50)
    assert integrated_paths(first + 1e6, other + 1e6, order=50).sigma2 == pytest.approx(
        float(exact), rel=1e-11
    )
    assert integrated_paths(first + 1e6, order=50).sigma2 == pytest.approx(
        integrated_paths(first, order=50).sigma2, rel=1e-9
    )


@pytest.mark.parametrize(
    ("batches", "order", "bias"),
    [(20, 0, -3.5814), (20, 3, -10.2156), (1, 19, -3.4724)],
)
def test_exact_bias_for_ar1(batches, order, bias):
    """V is a quadratic form, so its mean is its sum over the columns of a root of the covariance."""
    root = np.linalg.cholesky(2 * 0.9 ** np.abs(np.arange(1000)[:, None] - np.arange(1000)))
    parts = (
        integrated_paths(column, 0 * column, order=order, batches=batches) for column in root.T
    )
    assert sum(part.sigma2 for part in parts) - 19 == pytest.approx(bias, abs=1e-4)


@given(st.lists(st.integers(1, 5999), max_size=8), st.sampled_from([1, 2]))
def test_the_accumulator_answers_at_any_moment_as_the_whole_run_does(cuts, run_count):
    runs = 1e6 + np.random.default_rng(2).normal(size=(run_count, 6000))
    accumulator, seen = PathAccumulator(20), 0
    for part in np.split(runs, sorted(cuts), axis=1):
        accumulator.add(*part)
        seen += part.shape[1]
        if seen > 400:
            estimate, expected = accumulator.estimate(), integrated_paths(*runs[:, :seen], order=20)
            assert (estimate.sigma2, estimate.high - 1e6) == pytest.approx(
                (expected.sigma2, expected.high - 1e6), rel=1e-7, abs=1e-8
            )


def test_the_order_is_chosen_from_the_autocovariances():
    assert [best_order(19, 90, n // 20, 20) for n in (1000, 5000, 10000)] == [0, 2, 4]
    assert dependence([autoregressive(np.random.default_rng(3), 250_000)]) == pytest.approx(
        (19, 90), rel=0.25
    )
