"""Variance components, against textbook analysis of variance and known variances."""

import math

import numpy as np
import pytest
from scipy import stats

from splashflow import variance_components
from splashflow.stats.components import fit, strata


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
    components = variance_components(values[order], {actor: i[order] for actor, i in used.items()})
    assert components == pytest.approx(truth, rel=0.12)


def test_an_estimate_of_zero_or_less_becomes_about_its_standard_error():
    rng, used = np.random.default_rng(0), {"a": np.arange(2000) // 20, "b": np.arange(2000)}
    estimates = [fit(strata(rng.normal(size=2000), used), ["a", "b"])["a"] for _ in range(50)]
    se = math.sqrt(2 / 99) / 20
    assert min(estimates) > 0.1 * se
    assert np.median(estimates) == pytest.approx(se, rel=0.5)
