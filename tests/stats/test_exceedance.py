"""Exceedance curves and their bands."""

import numpy as np
import pytest
from scipy import stats

from splashflow.stats.exceedance import exceedance


def test_independent_values_get_the_exact_binomial_interval():
    values = np.array([0, 0, 0, 1, 2, 2, 5, 9.0])
    curve = exceedance(values, np.arange(8), 0.95, span=(0, 12))
    assert curve.thresholds[1:].tolist() == [0, 1, 2, 5, 9, 12]
    assert (8 * curve.chances).tolist() == [8, 5, 4, 2, 1, 0, 0]
    for chance, *band in zip(curve.chances, curve.low, curve.high, strict=True):
        assert band == pytest.approx(stats.binomtest(round(8 * chance), 8).proportion_ci())


def test_copies_of_one_run_do_not_narrow_the_band():
    values = np.arange(10.0)
    plain = exceedance(values, np.arange(10), 0.95, (0, 9))
    cached = exceedance(values.repeat(50), np.arange(10).repeat(50), 0.95, (0, 9))
    assert (cached.low <= plain.low + 1e-9).all()
    assert (cached.high >= plain.high - 1e-9).all()


def test_a_thinned_curve_keeps_its_tail_and_its_band_never_rises():
    random = np.random.default_rng(1)
    values = random.normal(size=50).repeat(20) + random.normal(size=1000)
    curve = exceedance(values, np.arange(50).repeat(20), 0.95, (values.min(), values.max()))
    assert len(curve.thresholds) <= 201
    assert curve.chances[-4:] == pytest.approx([0.003, 0.002, 0.001, 0])
    assert (np.diff(curve.high) <= 0).all()
