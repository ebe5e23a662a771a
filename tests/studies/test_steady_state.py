"""Steady-state means of workflows and of tables."""

import math

import numpy as np
import pytest
from support import executed, refused

import splashflow

Y1, Y2 = [3, 1, 4, 1, 5, 9, 2, 6, 5, 3, 5, 8], [2, 7, 1, 8, 2, 8, 1, 8, 2, 8, 4, 5]


@pytest.mark.slow
def test_the_mm1_example_by_both_methods(project):
    project.cli("init", ".", "--example", "mm1")
    long = project.json(
        "steady", "workflow.xml", "--set", "customers=400000", "--confidence", "0.999"
    )
    assert long["low"] < 9 < long["high"] < 11
    assert long["runs"] == 2

    asked = {"method": "parallel", "abs_precision": 0.7, "confidence": 0.999}
    short = splashflow.steady("workflow.xml", **asked).to_dict()
    assert short["naive"]["high"] < 9
    assert short["low"] < 9 < short["high"] <= short["mean"] + 0.7
    again = splashflow.steady("workflow.xml", workers=1, **asked)
    assert (executed(again), again.to_dict()["mean"]) == ({"queue": 0}, short["mean"])
    assert again.plots[0].read_bytes()[1:4] == b"PNG"


def test_tables_with_runs_in_columns_or_rows(project):
    project.put(
        "wide.csv", "a;b\n" + "".join(f"{a},0;{b},0\n" for a, b in zip(Y1, Y2, strict=True))
    )
    project.put(
        "long.csv", "run,y\n" + "".join(f"a,{a}\nb,{b}\n" for a, b in zip(Y1, Y2, strict=True))
    )
    wide = project.json("steady", "wide.csv", "--column", "a", "--column", "b", "--order", "1")
    long = splashflow.steady("long.csv", by="run", order=1).to_dict()
    assert wide["sigma2"] == long["sigma2"] == pytest.approx(337 / 144)
    assert long["high"] == pytest.approx(4.5 + 4.302653 * math.sqrt(337 / 144 / 24))


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("a,b\n1,2\n", {}, "not clear which column"),
        ("1\n2\n3\n", {}, "no header"),
        ("y\n1\n\n3\n", {}, "t.csv:3: this line has no value"),
        ("r,y\n" + "a,1\n" * 9 + "b,1\n" * 99, {"by": "r", "method": "parallel"}, "one length"),
        ("y\n1\nNA\n3\n", {}, "missing or infinite in row 2"),
        ("y\n1\n2\n", {"order": 5}, "needs more than 5 observations"),
        ("y\n1\n2\n", {"warmup": 5}, "none left"),
        ("y\n1\n2\n", {"precision": 0.1}, "has no effect"),
        ("y\n" + "1\n2\n" * 9, {"method": "parallel"}, "need at least 8 runs"),
        ("a,b\n1,1\n2,2\n", {"column": ["a", "b"]}, "are the same"),
    ],
)
def test_bad_tables(project, content, options, message):
    with refused(message):
        splashflow.steady(project.put("t.csv", content), **options)


def test_a_series_is_taken_in_time_order_for_each_condition_and_a_start_up_is_noticed(project):
    def cooling(seed, level=0.0):
        t = np.arange(4000)[::-1]
        start_up = np.where(t < 300, 5, 0)
        return {"t": t, "y": level + start_up + np.random.default_rng(seed).normal(size=4000)}

    flow = splashflow.Workflow("w")
    flow.function(
        cooling, outputs={"out": [splashflow.Field("t", tick="1 day"), splashflow.Field("y")]}
    )
    flow.vary("level", [0.0, 10.0])
    flow.response("share", "cooling", reduce=lambda table: (table["y"] > 2).mean())
    with refused("estimates a mean, but the response"):
        splashflow.steady(flow, workers=1)
    assert "begins far from its mean" in splashflow.steady(flow, "y", workers=1).conclusion
    study = splashflow.steady(flow, "y", warmup=300, workers=1)
    assert [estimate["mean"] for estimate in study.to_dict()["steady"]] == pytest.approx(
        [0, 10], abs=0.05
    )
    assert "Warning" not in study.conclusion


def test_runs_that_disagree_are_not_called_short(project):
    rows = np.random.default_rng(5).normal([10, 15], size=(500, 2))
    path = project.put("t.csv", "run1,run2\n" + "".join(f"{a},{b}\n" for a, b in rows))
    assert "settle at different means" in splashflow.steady(path, "run*").conclusion
