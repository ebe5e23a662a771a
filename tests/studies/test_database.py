"""Database Monte Carlo: building a database, and querying it."""

import json
import shutil

import numpy as np
import pytest
from database import true_mean
from scipy import stats
from support import executed, refused, workflow

import splashflow
from splashflow import uniforms


def test_the_marketing_models_means():
    prices = np.array([(9, 24), (8, 30), (5.5, 25), (5.8, 18)])
    assert list(map(true_mean, prices)) == pytest.approx(
        [436.396092, 265.364625, 7.607279, 0], abs=1e-6
    )


@pytest.mark.slow
def test_the_marketing_example_is_built_extended_moved_and_asked(project):
    project.cli("init", ".", "--example", "marketing")
    project.cli("database", "build", "workflow.xml", "--points", "8", "--size", "500", "--to", "db")
    shutil.move("db", "moved")
    grown = splashflow.build_database("workflow.xml", points=32, size=1000, to="moved")
    assert executed(grown) == {"market": 32 * 1100 - 8 * 600}

    point = {"price_1": 9, "price_2": 24}
    answer = project.json(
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
    assert answer["low"] < 436.396092 < answer["high"]
    assert answer["variance_reduction"] > 5
    assert executed(answer) == {"market": 100}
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
        slope = x + 1 if kind == "b" else x
        return offset + slope * uniforms(seed, 1)[:, 0]

    flow = splashflow.Workflow("w")
    flow.response("y", flow.function(line, vectorised=True))
    built = splashflow.build_database(
        flow,
        {"kind": ["a", "b"]},
        distributions={"x": "normal(10, 2)"},
        points=16,
        size=2000,
        set={"offset": 100},
        workers=1,
    )
    drawn = [condition["factors"]["x"] for condition in built.to_dict()["conditions"]]
    assert sorted((16 * stats.norm(10, 2).cdf(drawn)).astype(int)) == list(range(16))
    folder, point = built.result.directory, {"x": 11, "kind": "b"}
    with refused("workflow cannot be found"):
        splashflow.query_database(folder, point, workers=1)
    answer = splashflow.query_database(
        folder, point, workflow=flow, controls="nearest", workers=1
    ).to_dict()
    # The control is perfect, so the answer is the mean of all 2,100 replications at the new point.
    plain = splashflow.run(
        flow, set=point | {"offset": 100}, replications=2100, workers=1
    ).to_numpy("y")
    assert answer["mean"] == pytest.approx(plain.mean(), rel=1e-12)
    assert json.loads((folder / "database.json").read_text())["size"] == 2000


def test_a_query_of_a_rare_shortage_is_widened_and_warned_of(project):
    def shortage(seed, stock=0.0):
        return np.maximum(uniforms(seed, 1)[:, 0] - stock, 0)

    flow = splashflow.Workflow("w")
    flow.response("y", flow.function(shortage, vectorised=True))
    built = splashflow.build_database(flow, {"stock": [0.5, 1]}, points=4, size=200, workers=1)

    def ask(**options):
        folder = built.result.directory
        return splashflow.query_database(
            folder, {"stock": 0.98}, workflow=flow, workers=1, **options
        ).to_dict()

    skew, t = ask(), ask(interval="t")
    assert t["high"] - t["mean"] == pytest.approx(t["mean"] - t["low"])
    assert skew["high"] - skew["low"] > t["high"] - t["low"]
    assert "a few replications carry nearly all the variance" in skew["warnings"][0]
    with refused('there is no interval "wide"'):
        ask(interval="wide")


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
