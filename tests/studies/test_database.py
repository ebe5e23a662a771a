"""Database Monte Carlo, and the vectorised functions that make it quick."""

import json
import shutil

import numpy as np
import pytest
from database import true_mean
from scipy import stats
from support import executed, refused, workflow

import splashflow
from splashflow import database_controls, uniforms

Y = [3, 1, 4, 1, 5, 9, 2, 6, 5, 3, 5, 8]
C = [2, 1, 3, 2, 4, 7, 1, 6, 4, 2, 5, 6]


def test_the_exact_vector():
    found = database_controls(Y, C, 4, 4, 48, nearest=0)
    assert (found.mean, found.se) == pytest.approx((4.721729, 0.387612), abs=1e-6)


def test_the_marketing_models_means():
    prices = np.array([(9, 24), (8, 30), (5.5, 25), (5.8, 18)])
    assert list(map(true_mean, prices)) == pytest.approx(
        [436.396092, 265.364625, 7.607279, 0], abs=1e-6
    )


def test_the_guard_skips_a_control_that_hardly_varies_or_adds_nothing():
    assert database_controls(Y, np.array(C) * 1e-6, 4, 4, 48, nearest=0).mean == np.mean(Y)
    twins = database_controls(
        Y, np.column_stack([C, C]), [4, 4], np.full((2, 2), 4), 48, split=False
    )
    assert (twins.controls, twins.mean) == ((0,), pytest.approx(4.721729))


def test_splitting_keeps_the_coverage_among_useless_controls():
    rng, hits = np.random.default_rng(0), []
    for _ in range(400):
        controls = rng.normal(size=(100, 49))
        known = (
            controls[:, 0] + rng.normal(size=100),
            controls,
            rng.normal(size=49) / 100,
            np.eye(49),
            10_000,
        )
        hits.append(
            [
                one.low < 0 < one.high
                for one in (database_controls(*known, split=s) for s in (False, True))
            ]
        )
    unsplit, split = np.mean(hits, axis=0)
    assert unsplit < 0.92 < split


@pytest.mark.parametrize("nearest", [None, 1])
def test_the_interval_for_a_probability_covers(nearest):
    rng, points, hits = np.random.default_rng(0), (np.arange(16) + 0.3) / 16, []
    for _ in range(300):
        u = rng.random((3100, 1))
        known = u[100:] < points
        found = database_controls(
            u[:100, 0] < 0.1,
            u[:100] < points,
            known.mean(axis=0),
            np.cov(known.T),
            3000,
            nearest=nearest,
        )
        hits.append(found.low < 0.1 < found.high)
    assert np.mean(hits) > 0.92


def test_uniforms_are_uniform_independent_and_their_seeds_own():
    rows = uniforms(np.arange(20_000), 3)
    assert stats.kstest(rows.ravel(), "uniform").pvalue > 0.001
    assert np.abs(np.corrcoef(np.hstack([rows[1:], rows[:-1]]).T) - np.eye(6)).max() < 0.03
    assert (uniforms(7, 2) == rows[7, :2]).all()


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
    found = splashflow.run(chain(True), **options)
    assert 0 < found.failed == expected.failed < 30
    np.testing.assert_array_equal(found.to_numpy("y"), expected.to_numpy("y"))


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
        splashflow.run(flow, replications=100)


def test_the_marketing_example_is_built_extended_moved_and_asked(project):
    project.cli("init", ".", "--example", "marketing")
    project.cli("database", "build", "workflow.xml", "--points", "8", "--size", "500", "--to", "db")
    shutil.move("db", "moved")
    grown = splashflow.build_database("workflow.xml", points=32, size=1000, to="moved")
    assert executed(grown) == {"market": 32 * 1100 - 8 * 600}

    point = {"price_1": 9, "price_2": 24}
    found = project.json(
        "database",
        "query",
        "moved",
        "--set",
        "price_1=9",
        "--set",
        "price_2=24",
        "--confidence",
        "0.999",
    )
    assert found["low"] < 436.396092 < found["high"]
    assert found["variance_reduction"] > 5
    assert executed(found) == {"market": 100}
    far = splashflow.query_database(
        "moved", point | {"price_2": 50}, controls="nearest", replications=20
    )
    assert "price_2 lies outside" in far.conclusion

    with refused('no value for "price_2"'):
        splashflow.query_database("moved", {"price_1": 9})
    with refused("up to 100 replications"):
        splashflow.query_database("moved", point, replications=101)
    project.edit("actors/market.py", "[6.0, 20.0]", "[6.5, 20.0]")
    with refused("market has changed since the database was built"):
        splashflow.query_database("moved", point)
    project.edit("moved/database.json", '"format_version":1', '"format_version":2')
    with refused("has version 2"):
        splashflow.query_database("moved", point)


def test_a_distribution_a_category_and_a_held_parameter(project):
    def line(seed, x=0.0, kind="a", offset=0.0):
        return offset + (x + (kind == "b")) * uniforms(seed, 1)[:, 0]

    flow = splashflow.Workflow("w")
    flow.response("y", flow.function(line, vectorised=True))
    built = splashflow.build_database(
        flow,
        {"kind": ["a", "b"]},
        distributions={"x": "normal(10, 2)"},
        points=16,
        size=2000,
        set={"offset": 100},
    )
    drawn = [condition["factors"]["x"] for condition in built.to_dict()["conditions"]]
    assert sorted((16 * stats.norm(10, 2).cdf(drawn)).astype(int)) == list(range(16))
    folder, point = built.result.directory, {"x": 11, "kind": "b"}
    with refused("workflow cannot be found"):
        splashflow.query_database(folder, point)
    found = splashflow.query_database(folder, point, workflow=flow, controls="nearest").to_dict()
    # The control is perfect, so the answer is the mean of all 2,100 replications at the new point.
    plain = splashflow.run(flow, set=point | {"offset": 100}, replications=2100).to_numpy("y")
    assert found["mean"] == pytest.approx(plain.mean(), rel=1e-12)
    assert json.loads((folder / "database.json").read_text())["size"] == 2000


def test_a_model_whose_seed_cannot_be_set_is_refused(project):
    project.put(
        "m.sadl",
        """<actor name="m" actor_type="model"><execution><command>echo 1</command></execution>
      <arguments><input name="p" data_type="command_line"><attributes>
      <attribute name="x" default="1"/></attributes></input>
      <output name="out" stream="stdout"><attributes><attribute name="y"/></attributes></output></arguments></actor>""",
    )
    with refused("the seed of m cannot be set"):
        splashflow.build_database(project.put("w.xml", workflow("m")), {"x": [0, 1]})
