"""The uniform random numbers that vectorised models draw from their seeds."""

import numpy as np
from scipy import stats

from splashflow import uniforms


def test_uniforms_are_uniform_independent_and_their_seeds_own():
    rows = uniforms(np.arange(20_000), 3)
    assert stats.kstest(rows.ravel(), "uniform").pvalue > 0.001
    assert np.abs(np.corrcoef(np.hstack([rows[1:], rows[:-1]]).T) - np.eye(6)).max() < 0.03
    assert (uniforms(7, 2) == rows[7, :2]).all()
