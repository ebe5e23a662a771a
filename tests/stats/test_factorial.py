"""Lenth's margins for the effects of an unreplicated design."""

import pytest

from splashflow.stats.factorial import lenth


def test_lenth_with_seven_effects_and_with_zeros():
    margins = lenth([-12, -1, 4, -1, 6, -1, -5])
    assert (margins.me, margins.sme) == pytest.approx((22.59, 54.05), abs=0.01)
    assert lenth([0, 0, 0, 5]).me == 0
