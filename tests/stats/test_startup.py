"""Parallel replications, which correct the bias from the start of a run."""

import numpy as np
import pytest
from steady import running_waits

from splashflow import parallel_replications


def test_exact_standard_errors_of_parallel_replications():
    rows = (np.arange(1, 41) ** 2 % 23).reshape(8, 5)
    estimates = [
        parallel_replications(rows, range(1, 6), interval=kind)
        for kind in ("residual", "printed", "hotelling", "jackknife")
    ]
    assert [estimate.se for estimate in estimates] == pytest.approx(
        [1.831141, 3.605612, 4.420615, 5.538986], abs=1e-6
    )
    assert [estimate.mean for estimate in estimates] == pytest.approx(
        [8.997501] * 3 + [8.176362], abs=1e-6
    )
    assert [estimate.df for estimate in estimates] == [2, 2, 5, 5]
    assert "8 runs are few" in estimates[0].warnings[0]
    with pytest.raises(ValueError, match="do not vary"):
        parallel_replications(np.ones((8, 5)), range(1, 6))


@pytest.mark.parametrize(("length", "warned"), [(200, True), (1000, False)])
def test_runs_that_are_too_short_are_warned_of(length, warned):
    times = np.linspace(length / 4, length, 6).round()
    estimate = parallel_replications(running_waits(np.random.default_rng(4), 2000, times), times)
    assert any("too short" in warning for warning in estimate.warnings) == warned


def test_the_skew_interval_covers_where_short_runs_of_a_queue_make_the_jackknifes_miss():
    rng, times = np.random.default_rng(0), np.linspace(125, 500, 6)
    trials = []
    for _ in range(150):
        rows = running_waits(rng, 200, times)
        jackknife, skew = (
            parallel_replications(rows, times, interval=kind) for kind in ("jackknife", "skew")
        )
        assert skew.low <= jackknife.low < skew.mean == jackknife.mean < jackknife.high <= skew.high
        trials.append([jackknife.low < 9 < jackknife.high, skew.low < 9 < skew.high])
    jackknife_covers, skew_covers = np.mean(trials, axis=0)
    assert skew_covers > max(jackknife_covers, 0.92)


def test_a_correction_far_larger_than_the_interval_is_warned_of():
    times = np.linspace(50, 200, 6)
    noise = np.random.default_rng(0).normal(size=(200, 200))
    noise[:, 0] += 100
    rows = noise.cumsum(axis=1)[:, times.astype(int) - 1] / times
    [warning] = parallel_replications(rows, times).warnings
    assert "is over 10 standard errors" in warning
