"""Costs and variance shares, predicted from earlier experiments."""

import numpy as np
import pytest

from splashflow.stats.prediction import regress, sketch, upstream_share


def test_regression_meets_a_power_law_and_a_category():
    known = [
        ({"size": size, "kind": kind}, 0.1 * size**2 * (3 if kind == "fine" else 1), 5)
        for size in (1, 2, 4)
        for kind in ("fine", "rough")
    ]
    assert regress(known, {"size": 8, "kind": "fine"}) == pytest.approx(19.2)
    assert regress(known[:1], {"size": 8, "kind": "new"}) == pytest.approx(0.3)


@pytest.mark.parametrize("spread", [0.5, 1])
def test_a_profile_gives_the_share_for_new_inputs(spread):
    rng = np.random.default_rng(0)
    past, new = rng.normal(size=(2000, 1)), rng.normal(scale=spread, size=(1000, 1))
    responses = past[:, 0] + rng.normal(size=2000)
    assert upstream_share(past, responses, new) == pytest.approx(
        spread**2 / (spread**2 + 1), abs=0.05
    )
    assert upstream_share(past, responses, new + 10) is None
    assert sketch([np.arange(8.0)]) == [0.5, 2.5, 4.5, 6.5]
