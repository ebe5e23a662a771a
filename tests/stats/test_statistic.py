"""Statistics across replications, against scipy and closed forms."""

import numpy as np
import pytest
from scipy import stats

from splashflow.experiment.results.differences import Paired
from splashflow.stats.statistic import Statistic, quantile_interval, trials_to_bound

VALUES = np.random.default_rng(0).lognormal(size=300)
PLAIN = np.arange(300)


@pytest.mark.parametrize("level", [0.05, 0.5, 0.9, 0.95])
def test_a_quantile_of_independent_values_has_scipys_interval(level):
    estimate = quantile_interval(VALUES, PLAIN, level, 0.95)
    expected = stats.quantile_test(VALUES, p=level).confidence_interval(0.95)
    assert (estimate.low, estimate.high) == tuple(expected)
    assert estimate.mean == np.quantile(VALUES, level)


def test_copies_within_a_cluster_add_nothing_to_a_quantile():
    plain = quantile_interval(VALUES, PLAIN, 0.9, 0.95)
    copied = quantile_interval(np.repeat(VALUES, 10), np.repeat(PLAIN, 10), 0.9, 0.95)
    assert (copied.low, copied.high) == pytest.approx((plain.low, plain.high), rel=0.05)


@pytest.mark.parametrize(("level", "needed"), [(0.95, 72), (0.05, 72), (0.99, 368)])
def test_an_end_is_unbounded_until_there_are_values_enough(level, needed):
    def half_width(count):
        return quantile_interval(np.arange(count) * 1.0, np.arange(count), level, 0.95).half_width

    assert trials_to_bound(level, 0.95) == needed
    assert half_width(needed) < half_width(needed - 1) == np.inf


def test_the_point_estimates():
    def estimate(statistic, values=VALUES):
        return statistic.estimate(values, PLAIN, 0.95, skew=True).mean

    assert estimate(Statistic("sd")) == pytest.approx(VALUES.std(ddof=1))
    assert estimate(Statistic("tail-mean", 0.9)) == pytest.approx(np.sort(VALUES)[-30:].mean())
    assert estimate(Statistic("probability", above=1, below=2)) == pytest.approx(
        np.mean((VALUES > 1) & (VALUES < 2))
    )
    both = np.column_stack([VALUES, PLAIN])
    assert estimate(Statistic("ratio"), both) == pytest.approx(VALUES.sum() / PLAIN.sum())


def test_a_probability_has_clopper_and_pearsons_interval_and_leaves_out_its_bounds():
    estimate = Statistic("probability", above=297).estimate(PLAIN * 1.0, PLAIN, 0.95, skew=False)
    assert (estimate.low, estimate.high) == pytest.approx(stats.binomtest(2, 300).proportion_ci())


@pytest.mark.parametrize(
    ("statistic", "truth"),
    [
        (Statistic("probability", above=2), stats.norm.sf(2)),
        (Statistic("quantile", 0.95), stats.norm.ppf(0.95)),
        (Statistic("tail-mean", 0.9), stats.norm.pdf(stats.norm.ppf(0.9)) / 0.1),
        (Statistic("sd"), 1),
    ],
    ids=lambda value: getattr(value, "kind", ""),
)
def test_coverage_under_caching_where_ignoring_the_clusters_fails(statistic, truth):
    rng, clusters = np.random.default_rng(0), np.arange(2000) // 20
    samples = 0.8 * rng.normal(size=(300, 100))[:, clusters] + 0.6 * rng.normal(size=(300, 2000))

    def coverage(labels):
        estimates = (statistic.estimate(sample, labels, 0.95, skew=True) for sample in samples)
        return np.mean([e.low <= truth <= e.high for e in estimates])

    assert coverage(clusters) > 0.9
    assert coverage(np.arange(2000)) < 0.75


@pytest.mark.parametrize("kind", ["mean", "sd", "quantile", "tail-mean"])
@pytest.mark.parametrize("values", [[], [np.nan], [2.0], [2.0, 2.0, 2.0]], ids=str)
def test_degenerate_samples_give_no_error_and_no_wrong_number(kind, values):
    sample = np.array(values, dtype=float)
    estimate = Statistic(kind, 0.5).estimate(sample, np.arange(len(sample)), 0.95, skew=True)
    assert estimate.mean in (None, 0 if kind == "sd" else 2)
    assert (estimate.low is None) == (len(values) < 3)


@pytest.mark.parametrize("kind", ["quantile", "tail-mean"])
def test_a_difference_follows_a_shift_exactly_and_a_scaling_in_proportion(kind):
    statistic = Statistic(kind, 0.9)
    alone = statistic.estimate(VALUES, PLAIN, 0.95, skew=True)
    paired = Paired([VALUES, VALUES + 1, 1.5 * VALUES], PLAIN, statistic, 0.95, skew=True)
    shifted, scaled = paired.difference(1, 0), paired.difference(2, 0)
    assert (shifted.low, shifted.high) == pytest.approx((1, 1))
    assert 0.4 * alone.low < scaled.low < 0.5001 * alone.low
    assert 0.4999 * alone.high < scaled.high < 0.6 * alone.high
