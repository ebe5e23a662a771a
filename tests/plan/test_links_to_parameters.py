"""A link that names one parameter feeds only that one."""

import pytest
from support import model, refused, workflow

import splashflow


def population(*links):
    def rates(seed):
        return {"r": 0.5, "other": 7.0}

    def capacity(seed):
        return 8.0

    def pop(seed, r=0.3, k=100.0, start=1.0):
        return r * k + start

    flow = splashflow.Workflow("w")
    for function in (rates, capacity, pop):
        flow.function(function)
    for source, target in links:
        flow.link(source, target)
    flow.response("n", "pop")
    return flow


def run(flow, **options):
    return splashflow.run(flow, replications=1, workers=1, **options).to_numpy().tolist()


def test_functions_feed_parameters_by_name_and_the_rest_can_be_set(project):
    assert run(population(("rates", "pop.r")), set={"k": 10}) == [6]
    assert run(population(("rates", "pop.r"), ("capacity", "pop.k")), set={"start": 2}) == [6]


def test_a_link_to_all_parameters_says_how_to_feed_one(project):
    with pytest.raises(splashflow.RunError, match=r'as in "ACTOR\.r"'):
        run(population(("rates", "pop")))


def test_a_parameter_takes_one_link_and_a_seed_takes_none(project):
    with refused("two links"):
        run(population(("rates", "pop.r"), ("capacity", "pop.r")))
    with refused('no input "seed"'):
        run(population(("capacity", "pop.seed")))


def test_a_programs_parameter_takes_the_only_field_in_its_own_unit(project):
    project.write(a_sh="echo y; echo 2", a_sadl=model("sh EXEC_DIR/a.sh", output=['y unit="m"']))
    parameters = ['depth unit="cm"', 'y default="5"']
    project.shell_model("b", "echo y; echo $1 $2 | awk '{print $1 + $2}'", parameters=parameters)
    project.put("workflow.xml", workflow("a", "b", links=["a.out b.depth"]))
    assert project.warnings() == ""
    assert project.run(replications=1).to_numpy().tolist() == [205]
