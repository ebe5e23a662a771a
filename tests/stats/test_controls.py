"""Control variates from a database, against exact values and by their coverage."""

import numpy as np
import pytest

from splashflow import database_controls

Y = [3, 1, 4, 1, 5, 9, 2, 6, 5, 3, 5, 8]
C = [2, 1, 3, 2, 4, 7, 1, 6, 4, 2, 5, 6]


def test_the_exact_vector():
    estimate = database_controls(Y, C, 4, 4, 48, nearest=0)
    assert (estimate.mean, estimate.se) == pytest.approx((4.721729, 0.387612), abs=1e-6)


def test_the_guard_skips_a_control_that_hardly_varies_or_adds_nothing():
    assert database_controls(Y, np.array(C) * 1e-6, 4, 4, 48, nearest=0).mean == np.mean(Y)
    twins = database_controls(
        Y, np.column_stack([C, C]), [4, 4], np.full((2, 2), 4), 48, split=False
    )
    assert (twins.controls, twins.mean) == ((0,), pytest.approx(4.721729))


@pytest.mark.slow
def test_splitting_keeps_the_coverage_among_useless_controls():
    rng, hits = np.random.default_rng(0), []
    for _ in range(400):
        controls = rng.normal(size=(100, 49))
        known = (
            controls[:, 0] + rng.normal(size=100),
            controls,
            rng.normal(size=49) / 100,
            np.eye(49),
            10_000,
        )
        hits.append(
            [
                estimate.low < 0 < estimate.high
                for estimate in (database_controls(*known, split=s) for s in (False, True))
            ]
        )
    unsplit, split = np.mean(hits, axis=0)
    assert unsplit < 0.92 < split


@pytest.mark.parametrize("nearest", [None, 1])
def test_the_interval_for_a_probability_covers(nearest):
    rng, points, hits = np.random.default_rng(0), (np.arange(16) + 0.3) / 16, []
    for _ in range(300):
        u = rng.random((3100, 1))
        known = u[100:] < points
        estimate = database_controls(
            u[:100, 0] < 0.1,
            u[:100] < points,
            known.mean(axis=0),
            np.cov(known.T),
            3000,
            nearest=nearest,
        )
        hits.append(estimate.low < 0.1 < estimate.high)
    assert np.mean(hits) > 0.92


def test_the_skew_interval_covers_a_rare_shortage():
    rng, points, hits = np.random.default_rng(0), np.linspace(0.5, 0.99, 8), []
    for _ in range(200):
        u = rng.random((2100, 1))
        table = np.maximum(u - points, 0)
        known = (table[:100], table[100:].mean(axis=0), np.cov(table[100:].T), 2000)
        values = np.maximum(u[:100, 0] - 0.97, 0)
        estimates = [database_controls(values, *known, interval=kind) for kind in ("t", "skew")]
        hits.append([estimate.low < 0.03**2 / 2 < estimate.high for estimate in estimates])
    t_covers, skew_covers = np.mean(hits, axis=0)
    assert skew_covers > max(t_covers, 0.92)


def test_an_event_that_never_came_gets_the_interval_of_a_probability():
    estimate = database_controls(np.zeros(12), C, 4, 4, 48, interval="skew")
    assert (estimate.low, estimate.high) == pytest.approx((0, 1 - 0.025 ** (1 / 12)))
