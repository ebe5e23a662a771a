"""Rinott's and the KN procedure, against published constants and simulated systems."""

import math

import numpy as np
import pytest
from selection import normal, trial

from splashflow.stats.selection import kn, rinott_constant


@pytest.mark.parametrize(
    ("first_stage", "systems", "confidence", "h"),
    [
        (10, 2, 0.95, 2.6141),
        (10, 10, 0.95, 4.2895),
        (20, 2, 0.90, 1.8957),
        (20, 4, 0.90, 2.7201),
        (20, 9, 0.95, 3.8061),
        (20, 10, 0.99, 4.7942),
        (30, 5, 0.95, 3.3026),
        (51, 10, 0.975, 4.0453),
        (51, 1000, 0.90, 5.4879),
        (100, 10, 0.95, 3.6316),
        (5, 10, 0.99, 8.6535),
        (2, 2, 0.95, 2 * math.tan(0.45 * math.pi)),
    ],
)
def test_rinotts_constant(first_stage, systems, confidence, h):
    assert rinott_constant(systems, first_stage, confidence) == pytest.approx(h, abs=1e-4)


@pytest.mark.parametrize(
    ("method", "correlation", "total"), [("rinott", 0, 2091), ("kn", 0, 1082), ("kn", 0.5, 541)]
)
def test_slippage(method, correlation, total):
    rng = np.random.default_rng(0)
    case = normal(9, correlation)
    trials = [trial(case, method, rng) for _ in range(150)]
    _, _, correct, warned, observations = np.mean(trials, axis=0)
    assert warned < 0.02
    assert correct > 0.95 - 3 * math.sqrt(0.95 * 0.05 / 150)
    assert observations == pytest.approx(total, rel=0.08)


def test_kn_stops_on_exact_ties():
    selection = kn(
        lambda counts: {i: np.full(n, float(i > 0)) for i, n in counts.items()}, 9, 0.5, 0.95, 20
    )
    assert (selection.best, selection.contenders, selection.counts) == (
        1,
        list(range(2, 9)),
        [20] * 9,
    )
    assert selection.h**2 == pytest.approx(11.1355, abs=1e-4)
