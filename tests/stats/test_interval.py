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


@pytest.mark.parametrize("scale", [1, -1, 1e-200, 1e200])
def test_the_skew_interval_widens_only_the_side_of_the_tail(scale):
    values = np.array([1, 1, 2, 2, 3, 4, 6, 21.0])
    t, se = stats.t.ppf(0.975, 7), stats.sem(values)
    shift = t**2 * stats.skew(values) / np.sqrt(8)
    estimate = cluster_interval(scale * values, interval="skew")
    ends = sorted([estimate.low / scale, estimate.high / scale])
    assert ends == pytest.approx([5 - t * se, 5 + (shift + np.hypot(t, shift)) * se])


def test_the_skew_interval_covers_a_lognormal_mean_where_the_t_interval_does_not():
    samples = np.random.default_rng(0).lognormal(0, 1.5, size=(1500, 100))

    def coverage(interval):
        estimates = (cluster_interval(sample, interval=interval) for sample in samples)
        return np.mean([e.low < np.exp(1.125) < e.high for e in estimates])

    assert coverage("t") == pytest.approx(0.849, abs=0.03)
    assert coverage("skew") == pytest.approx(0.962, abs=0.015)


@pytest.mark.parametrize("events", [0, 1, 7, 40])
def test_values_of_0_and_1_get_clopper_and_pearsons_interval(events):
    estimate = cluster_interval(np.arange(40) < events, interval="skew")
    expected = stats.binomtest(events, 40).proportion_ci()
    assert (estimate.low, estimate.high) == pytest.approx(tuple(expected))


def test_an_event_of_the_cluster_counts_the_clusters_and_not_the_replications():
    clusters = np.arange(400) // 10
    none, some = (cluster_interval(clusters < k, clusters, interval="skew") for k in (0, 4))
    assert none.high == pytest.approx(stats.binomtest(0, 40).proportion_ci().high)
    expected = stats.binomtest(4, 40).proportion_ci()
    assert (some.low, some.high) == pytest.approx(tuple(expected), rel=0.03)


def test_an_unknown_interval_is_refused():
    with pytest.raises(ValueError, match="skew"):
        cluster_interval(VALUES, interval="bootstrap")
