"""The seeds that runs got are shown, and a run can be given one."""

import random

import pytest
from support import refused

import splashflow

EXECUTIONS = "results/w/condition-0001/executions.csv"


@pytest.mark.parametrize("options", [{"fractions": {"a": "1/3"}}, {"caching": "auto"}])
def test_the_seeds_that_are_shown_are_those_that_the_models_got(project, options):
    flow = splashflow.Workflow("w")
    flow.function(lambda seed: seed, "a")
    flow.function(lambda x, seed: {"seed": seed, "draw": random.random()}, "b")
    flow.link("a", "b")
    flow.response("first", "a")
    for name in ("seed", "draw"):
        flow.response(name, "b", name)
    result = splashflow.run(flow, replications=100, workers=1, **options)
    seeds = result.seeds()
    assert seeds["a.seed"] == result.to_numpy("first").tolist()
    assert seeds["b.seed"] == result.to_numpy("seed").tolist()
    draws = [random.Random(seed).random() for seed in seeds["b.global_seed"]]
    assert draws == result.to_numpy("draw").tolist()
    rows = project.rows(EXECUTIONS)
    assert {name: [int(row[name]) for row in rows] for name in seeds} == seeds
    assert splashflow.status("results/w").seeds() == seeds

    again = {name: values[7] for name, values in seeds.items()}
    alone = splashflow.run(flow, replications=1, workers=1, first_seeds=again)
    assert alone.to_numpy("draw") == draws[7]


def test_a_given_seed_reaches_the_command_and_is_saved_with_the_experiment(project):
    project.single("echo y; echo $1")
    project.cli("run", "workflow.xml", "-n", 2, "-j", 1, "--first-seed", "a=0")
    assert [row["a.seed"] for row in project.rows(EXECUTIONS)] == ["0", "1"]
    assert project.run("results/w/experiment.eml", out="b").to_numpy().tolist() == [0, 1]
    assert project.run(plan="results/w/plan.json").to_numpy().tolist() == [0, 1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"first_seeds": {"b": 1}}, 'there is no seed "b"'),
        ({"first_seeds": {"a": 1.5}}, "a.seed cannot be 1.5"),
        ({"first_seeds": {"a": 100}}, "from 0 to 99"),
        ({"first_seeds": {"a": 98}}, "needs 30 different seeds"),
        ({"set": {"seed": 5}}, "--first-seed a.seed=N"),
    ],
)
def test_a_seed_that_cannot_be_given_is_refused(project, options, message):
    project.single("echo y; echo $1")
    project.edit("a.sadl", 'random_seed="true"', 'random_seed="true" max="99"')
    with refused(message):
        project.run(**options)


def test_independent_conditions_cannot_share_a_given_seed(project):
    project.chain('<eml><seeds mode="independent"><first name="a" value="3"/></seeds></eml>')
    assert "not independent" in project.problems()
