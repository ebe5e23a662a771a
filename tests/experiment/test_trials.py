"""Conditions that arise during a study, and the unit cube that they are chosen in."""

import contextlib
import json

import numpy as np
import pytest
from support import model, workflow

import splashflow
from splashflow.api import driver
from splashflow.experiment.replicator import Incomplete
from splashflow.experiment.space import Space, load_with_factors
from splashflow.experiment.trials import Trials

FACTORS = {"x": [0, 10], "n": [1, 4], "kind": ["a", "b", "c"], "rate": [0.01, 100]}


@pytest.fixture
def plant(project):
    parameters = [
        'x default="1"',
        'n datatype="integer" default="2"',
        'kind datatype="string" default="a"',
        'rate default="1" scale="log"',
    ]
    project.write(
        m_py="""
            import random

            def f(x, n, kind, rate, seed):
                if x > 9:
                    raise ValueError("too large")
                return {"y": x + random.Random(seed).random()}
        """,
        m_sadl=model("m.py:f", parameters=parameters),
        w_xml=workflow("m"),
    )
    return project


def loaded(factors=FACTORS, distributions=None):
    request = driver.make_request("w.xml", {"workers": 1}, for_study=True)
    return request, load_with_factors(request, factors, distributions)


@contextlib.contextmanager
def study(question="q"):
    request, planned = loaded()
    with driver.replicating(request, planned, request.folder(planned, "s")) as replicator:
        yield Trials(replicator, question)


def noise(trial):
    return (trial.observations.responses["y"] - trial.point["x"]).round(9).tolist()


def test_the_cube_maps_to_each_kind_of_factor_and_back(plant):
    space = Space(loaded()[1])
    points = space.points(np.array([[0.25, 0.0, 0.5, 0.75], [1.0, 1.0, 1.0, 0.0]]))
    assert points == [
        {"x": 2.5, "n": 1, "kind": "b", "rate": pytest.approx(10)},
        {"x": 10, "n": 4, "kind": "c", "rate": 0.01},
    ]
    expected = [[0.25, 1 / 8, 0.5, 0.75], [1, 7 / 8, 5 / 6, 0]]
    assert space.cube(points) == pytest.approx(np.array(expected))
    assert space.is_real.tolist() == [True, False, False, True]
    assert space.is_categorical.tolist() == [False, False, True, False]


def test_a_coordinate_is_a_share_of_a_distribution(plant):
    space = Space(loaded({}, {"x": "normal(5, 1)", "n": "choice(8, 1, 2)"})[1])
    assert space.points(np.array([[0.975, 0.9]])) == [{"x": pytest.approx(6.959964), "n": 8}]
    assert space.cube([{"x": 5, "n": 2}]) == pytest.approx(np.array([[0.5, 0.5]]))


def test_rounds_share_seeds_or_not_and_make_one_experiment(plant):
    with study() as trials:
        a, b, failing = trials.run([{"x": 1}, {"x": 2}, {"x": 9.5}], 2)
        c, d = trials.run([{"x": 1}, {"x": 2}], 2, own_seeds=True)
        [longer] = trials.extend({a: 6})
        assert noise(a) == noise(b)
        assert noise(longer) == noise(a) + noise(c) + noise(d)
        assert len(set(noise(longer))) == 6
        assert failing.failed == 2
        assert trials.tables(failing, "m", "out") == [None, None]
        assert trials.tables(d, "m", "out")[1]["y"] == d.observations.responses["y"][1]
        trials.conclude()
    folder = plant.root / "results" / "w-s"
    conditions = splashflow.status(folder).to_dict()["conditions"]
    assert [condition["replications"] for condition in conditions] == [6, 2, 2, 2, 2]
    assert not (folder / "history").exists()


def test_saved_points_stand_until_the_question_or_the_results_change(plant):
    def second_point(x, question="q"):
        with study(question) as trials:
            trials.run([{"x": 1}])
            return trials.run([{"x": x, "kind": "b"}])[0].point["x"]

    assert second_point(0.1 + 0.2) == 0.1 + 0.2
    assert second_point(0.3) == 0.1 + 0.2
    assert second_point(4, "another") == 4
    plant.edit("m.py", "x + random", "2 * x + random")
    assert second_point(5) == 5
    for path in plant.root.glob("results/w-s/.splashflow/rounds/*"):
        path.write_text(json.dumps({"format_version": 2}))
    with pytest.raises(splashflow.InputError, match="upgrade"):
        second_point(5)


def test_a_point_that_breaks_a_constraint_is_not_run(plant):
    plant.edit("m.sadl", "</attributes></input>", "</attributes>@</input>")
    plant.edit("m.sadl", "@", "<constraint>x &lt; 2 * n</constraint>")
    space = Space(loaded()[1])
    assert space.allows(np.array([[0.1, 0, 0, 0], [0.5, 0, 0, 0]])).tolist() == [True, False]
    with study() as trials:
        refused, allowed = trials.run([{"x": 5}, {"x": 1}])
        assert (refused.no, refused.failed, allowed.no, allowed.failed) == (None, 1, 1, 0)


def test_a_model_that_never_succeeds_ends_the_study(plant):
    with study() as trials, pytest.raises(Incomplete):
        trials.run([{"x": 9.5}], 20)
