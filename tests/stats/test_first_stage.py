"""Selection from systems that are not normal, where the best is known."""

import numpy as np
import pytest
from selection import CASES, Observations, storm_trial, trial

from splashflow.stats.first_stage import Contest, select_checked
from splashflow.stats.tails import effective_events


@pytest.mark.parametrize(
    ("name", "method"), [("insurance", "kn"), ("lognormal best of 5", "rinott")]
)
def test_a_longer_first_stage_mends_the_published_procedure(name, method):
    rng = np.random.default_rng(0)
    trials = [trial(CASES["tuned"][name], method, rng) for _ in range(60)]
    was_right, _, right, _, _ = np.mean(trials, axis=0)
    assert was_right < 0.85 < right


def test_planned_caching_does_not_hide_a_storm():
    rng = np.random.default_rng(0)
    was_right, right, _ = np.mean([storm_trial("rinott", 50, rng) for _ in range(60)], axis=0)
    assert was_right < 0.6
    assert right > 0.85


def select_from(draw, delta):
    sample = Observations(draw, np.random.default_rng(0), independent=False)
    return select_checked(sample, Contest("kn", sample.systems, delta, 0.95, 20, 149))


def test_a_clear_lead_needs_no_more_observations_however_skewed():
    checked = select_from(lambda rng, n: rng.lognormal(size=(2, n)) + np.array([[0], [1e3]]), 1)
    assert (checked.selection.best, checked.selection.counts) == (1, [20, 20])


def test_a_variance_that_rests_on_one_observation_voids_the_guarantee():
    values = np.random.default_rng(0).normal(size=(2, 2000))
    values[0, 5] = 100

    def sample(counts):
        return {system: values[system, :count] for system, count in counts.items()}

    checked = select_checked(sample, Contest("kn", 2, 0.3, 0.95, 20, 149))
    assert (checked.first_stage, checked.doubts.unsettled) == (8 * 149, [0])
    assert checked.doubts.void_guarantee


def test_effective_events_count_the_rare_ones():
    values = np.zeros(10_000)
    values[:7] = 50
    assert effective_events(values) == pytest.approx(7, rel=0.01)
