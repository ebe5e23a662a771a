"""Designs and studies with distributions, log scales, constraints and uncertain inputs."""

import numpy as np
import pytest
from scipy import stats
from support import model, refused, workflow

import splashflow

UNIT = ['a min="0" max="1" default="0.3"', 'b min="0" max="1" default="0.3"']


def function(project, body, parameters, constraint=None, eml=""):
    """Write a workflow of one deterministic function."""
    names = ", ".join(field.split()[0] for field in parameters)
    sadl = model("m.py:f", parameters=parameters, seeded=False)
    if constraint:
        sadl = sadl.replace("</input>", f"<constraint>{constraint}</constraint></input>")
    project.write(
        m_py=f"from math import log\ndef f({names}): return {body}",
        m_sadl=sadl,
        workflow_xml=workflow("m", more=f"<eml>{eml}</eml>"),
    )
    return project.root / "workflow.xml"


def designed(project, *words):
    conditions = project.json("design", "workflow.xml", *words)["conditions"]
    return np.array([list(condition["factors"].values()) for condition in conditions])


@pytest.mark.parametrize("kind", ["latin-hypercube", "sobol"])
def test_a_design_spreads_its_points_inside_a_constraint(project, kind):
    function(project, "1", UNIT, "a + b &lt;= 1")
    words = ("--type", kind, "--factor", "a", "--factor", "b", "--points")
    few, many = designed(project, *words, 8), designed(project, *words, 200)
    assert (few.shape, many.shape) == ((8, 2), (200, 2))
    assert max(few.sum(axis=1).max(), many.sum(axis=1).max()) <= 1
    assert stats.kstest(many[:, 0], stats.beta(1, 2).cdf).pvalue > 0.01  # as on a triangle
    alone = designed(project, "--type", kind, "--factor", "a", "--set", "b=0.9", "--points", 8)
    assert alone[:, 0].max() <= 0.1


@pytest.mark.slow
def test_a_constraint_that_leaves_no_room_is_refused(project):
    file = function(project, "1", UNIT, "a + b &gt; 2")
    with refused("the constraints allow 0 of 100,000"):
        splashflow.design(file, "sobol", ["a", "b"], points=8)


@pytest.mark.parametrize(
    ("scale", "eml", "words"),
    [
        ('scale="log"', "", ("--factor", "k")),
        ("", "", ("--distribution", "k=loguniform(1e-7,1e-2)")),
        ("", '<uncertain name="k" distribution="loguniform(1e-7,1e-2)"/>', ("--factor", "k")),
        (
            "",
            '<experiment-factors><factor name="k" distribution="loguniform(1e-7,1e-2)"/></experiment-factors>',
            (),
        ),
    ],
)
def test_a_log_scale_puts_two_of_ten_points_in_each_decade(project, scale, eml, words):
    function(project, "1", [f'k min="1e-7" max="1e-2" default="1e-5" {scale}'], eml=eml)
    points = designed(project, "--type", "latin-hypercube", "--points", 10, *words)
    assert np.histogram(np.log10(points), range(-7, -1))[0].tolist() == [2] * 5


def test_a_log_scale_cannot_start_at_zero(project):
    file = function(project, "1", ['k min="0" max="1" scale="log"'])
    with refused("cannot start at 0"):
        splashflow.design(file, "sobol", ["k"])


def test_a_factorial_takes_the_ends_or_the_choices_of_a_distribution(project):
    function(project, "1", ["a", "b"])
    points = designed(
        project, "--distribution", "a=uniform(0,8)", "--distribution", "b=choice(3,1,2)"
    )
    assert points.tolist() == [[a, b] for a in (1, 7) for b in (1, 2, 3)]


def test_morris_keeps_inside_a_constraint_and_follows_scales(project):
    pytest.importorskip("SALib")
    parameters = [*UNIT, 'k min="1e-4" max="1" scale="log"', "u"]
    file = function(project, "2 * a + b + log(k) + u", parameters, "a + b &lt;= 1.01")
    options = {"distributions": {"u": "uniform(0, 5)"}, "points": 6, "workers": 1}
    study = splashflow.sensitivity(file, method="morris", factors=["a", "b", "k"], **options)
    mu_stars = {name: effect["estimate"] for name, effect in study.to_dict()["effects"].items()}
    assert mu_stars == pytest.approx({"a": 2, "b": 1, "k": np.log(1e4), "u": 5})
    with refused("independent factors"):
        splashflow.sensitivity(file, method="sobol", factors=["a", "b"], set={"k": 1, "u": 1})


def test_sobol_indices_are_of_the_uncertain_inputs_if_no_factor_is_named(project):
    pytest.importorskip("SALib")
    eml = '<uncertain name="a" distribution="normal(0, 2)"/><uncertain name="b" distribution="exponential(1)"/>'
    file = function(project, "a + b", ["a", "b"], eml=eml)
    study = splashflow.sensitivity(file, method="sobol", points=128, workers=1)
    totals = {name: e["total"]["estimate"] for name, e in study.to_dict()["effects"].items()}
    assert totals == pytest.approx({"a": 0.8, "b": 0.2}, abs=0.06)


@pytest.mark.slow
def test_a_database_keeps_its_uncertain_inputs_for_its_queries(project):
    file = function(project, "a * b", ["a", 'b default="0"'])
    options = {"uncertain": {"b": "normal(3, 1)"}, "distributions": {"a": "pert(1, 2, 4)"}}
    splashflow.build_database(
        file, points=4, size=2000, replications=20, to="db", workers=1, **options
    )
    answer = splashflow.query_database("db", {"a": 2}, workers=1).to_dict()
    assert answer["mean"] == pytest.approx(6, abs=0.2)
    with refused("independent replications"):
        splashflow.build_database(file, sampling="sobol", **options)


@pytest.mark.parametrize("sampling", ["random", "sobol"])
def test_a_reward_sees_the_draws(project, sampling):
    eml = '<design type="full-factorial" factors="a"/><uncertain name="b" distribution="uniform(1, 2)"/>'
    file = function(
        project, "a * b", ['a experiment_default_values="1 2"', 'b default="0"'], eml=eml
    )
    errors = []

    def reward(run):
        errors.append(run["y"] - run["a"] * run["b"])
        return run["y"]

    points = 4 if sampling == "sobol" else None
    options = {"sampling": sampling, "scramble_points": points, "workers": 1}
    assert splashflow.select(file, delta=0.5, reward=reward, **options).to_dict()["best"] == 2
    assert set(errors) == {0}


def test_diagnose_holds_the_draws_still_and_long_runs_refuse_them(project):
    file = function(project, "a", ["a"], eml='<uncertain name="a" distribution="normal(0, 1)"/>')
    assert project.json("diagnose", file, "-j", 1)["findings"] == []
    with refused("only one or two draws"):
        splashflow.steady(file)
