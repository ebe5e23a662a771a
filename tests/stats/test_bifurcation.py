"""The tests and splits of sequential bifurcation, on observations that are made here."""

import numpy as np
import pytest

from splashflow.stats.bifurcation import Group, Thresholds, factorial_size, screen


def test_the_triangle_is_that_of_kim_and_nelson_for_two_systems():
    thresholds = Thresholds(factors=500, negligible=2, delta=4)
    assert thresholds.error == pytest.approx(0.005)
    # Their h² for two systems, with an indifference width of 1, gives the half-height h² S² / 2.
    h_squared = 9 * (0.01 ** (-2 / 9) - 1)
    assert thresholds.intercept(variance=3) == pytest.approx(h_squared * 3 / 2)
    assert thresholds.slope == 0.5


def test_a_group_is_split_at_a_power_of_two():
    assert Group(0, 500).halves() == (Group(0, 256), Group(256, 500))
    assert Group(8, 16).halves() == (Group(8, 12), Group(12, 16))


@pytest.mark.parametrize(("effect", "low", "high"), [(2, 0.02, 0.06), (4, 0.94, 0.98)])
def test_one_test_keeps_its_errors_and_is_not_needlessly_safe(effect, low, high):
    rng, kept = np.random.default_rng(1), []
    for _ in range(600):
        values = {0: rng.normal(0, 1.5, 2000), 1: rng.normal(effect, 1.5, 2000)}

        def observe(counts, values=values):
            return {level: values[level][:count] for level, count in counts.items()}

        [test] = screen(observe, Thresholds(1, 2, 4)).tests
        kept.append(test.verdict == "important")
    assert low < np.mean(kept) < high


def test_the_size_of_a_factorial():
    assert factorial_size(9, Thresholds(500, 2, 4), resolution=3) == (512, 1)
    assert factorial_size(9, Thresholds(500, 2, 4), resolution=4) == (1024, 1)
    # An effect's variance is 400 / runs, and its sd must be 1 / 1.645, so 1,082 runs are needed.
    assert factorial_size(100, Thresholds(8, 2, 4), resolution=3) == (16, 68)
