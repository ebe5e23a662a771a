"""The confidence interval for a mean of clustered replications."""

import numpy as np
import pytest
from scipy import stats

from splashflow.stats.interval import cluster_interval

VALUES = [3, 1, 4, 1, 5, 9, 2, 6, 5]


def test_the_worked_example():
    estimate = cluster_interval(VALUES, [1, 1, 2, 2, 3, 3, 4, 4, 5])
    assert (estimate.mean, estimate.se, estimate.df) == pytest.approx(
        (4, 0.991031, 3.764706), abs=1e-6
    )
    assert estimate.high == pytest.approx(4 + stats.t.ppf(0.975, 3.764706) * 0.991031, abs=1e-5)


@pytest.mark.parametrize("scale", [1, 1e-200, 1e200])
def test_with_nothing_shared_it_is_the_t_interval(scale):
    estimate = cluster_interval(np.multiply(VALUES, scale), confidence=0.9)
    expected = stats.ttest_1samp(VALUES, 0).confidence_interval(0.9)
    assert (estimate.low / scale, estimate.high / scale) == pytest.approx(tuple(expected))


def test_one_cluster_gives_no_interval_and_no_data_no_mean():
    assert cluster_interval([1, 3], [7, 7]).se is None
    assert cluster_interval([]).mean is None
    assert cluster_interval([0.1] * 7).se == 0


def test_coverage_where_ignoring_the_sharing_fails():
    rng, clusters, trials = np.random.default_rng(0), np.arange(100) // 10, 2000
    samples = np.sqrt(0.3) * rng.normal(size=(trials, 10))[:, clusters]
    samples += np.sqrt(0.7) * rng.normal(size=(trials, 100))

    def coverage(labels):
        return np.mean([e.low < 0 < e.high for e in (cluster_interval(s, labels) for s in samples)])

    assert coverage(clusters) == pytest.approx(0.95, abs=0.02)
    assert coverage(None) == pytest.approx(0.68, abs=0.04)
