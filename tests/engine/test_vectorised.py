"""Functions that compute many replications in one call."""

import numpy as np
import pytest

import splashflow
from splashflow import uniforms


def chain(vectorised):
    def shocks(seed, scale=2.0):
        values = scale * uniforms(seed, 3)
        return {"x": values if vectorised else values[0]}

    def total(given, seed):
        values = given["x"].sum(axis=-1) + uniforms(seed, 1)[:, 0]
        if (values > 6).any():
            raise ValueError("too large")
        return values

    flow = splashflow.Workflow(f"w{vectorised}")
    flow.link(*(flow.function(f, vectorised=vectorised) for f in (shocks, total)))
    flow.response("y", "total")
    return flow


def test_a_vectorised_model_gives_what_a_plain_one_does_however_batches_are_cut(project):
    options = {"fractions": {"shocks": 0.5}, "replications": 600}
    expected = splashflow.run(chain(False), **options)
    splashflow.run(chain(True), **options | {"replications": 17}, workers=1)
    vectorised = splashflow.run(chain(True), **options)
    assert 0 < vectorised.failed == expected.failed < 30
    np.testing.assert_array_equal(vectorised.to_numpy("y"), expected.to_numpy("y"))


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda seed: np.random.default_rng(seed).random(len(seed)), "depends on which others"),
        (lambda seed: np.random.random(len(seed)), "depends on which others"),
        (lambda seed: np.arange(len(seed))[::-1], "depends on which others"),
        (lambda seed: uniforms(seed, 1).mean(), "has the shape"),
    ],
)
def test_a_model_that_mixes_its_replications_gives_no_result(project, function, message):
    flow = splashflow.Workflow("w")
    flow.response("y", flow.function(function, "f", vectorised=True))
    with pytest.raises(splashflow.RunError, match=message):
        splashflow.run(flow, replications=100, workers=1)
