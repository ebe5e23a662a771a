"""The test of whether two series are independent."""

import numpy as np
import pytest

from splashflow.stats.independence import rank_correlation


def test_one_shared_rare_event_is_no_proof_of_dependence():
    rare = np.r_[1.0, np.zeros(19)]
    assert rank_correlation(rare, rare) == pytest.approx((1, 1 / 20))
