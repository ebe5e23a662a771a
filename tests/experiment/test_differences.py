"""Differences from a baseline condition."""

import pytest
from scipy import stats
from support import refused


def test_paired_differences_use_the_common_random_numbers(project):
    project.chain(
        '<eml><experiments><condition replication="9"/>'
        '<condition replication="6"><factor name="gain" value="3"/></condition></experiments></eml>'
    )
    result = project.run(baseline=1)
    expected = stats.ttest_rel(
        result.to_numpy(condition=2), result.to_numpy(condition=1)[:6]
    ).confidence_interval()
    difference = project.json("status", "results/w", "--baseline", 1, "--interval", "t")[
        "conditions"
    ][1]["differences"]["y"]
    assert (difference["low"], difference["high"], difference["n"]) == pytest.approx((*expected, 6))
    assert "y, less that of condition 1" in str(result)
    with refused("there is no condition 7"):
        project.run(baseline=7)
