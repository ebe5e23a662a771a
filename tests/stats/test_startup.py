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
