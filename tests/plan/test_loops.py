"""What a workflow with loops may say, and what it is told when it is wrong."""

import subprocess
import sys

import networkx as nx
import pytest
from loop_support import cobweb, two_programs
from support import refused

import splashflow

BACK = 'to="farm.price" lag="1" initial="8"'


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (BACK, 'to="farm.price"', 'mark the link from market.out to farm.price with lag="1"'),
        (BACK, 'to="farm.price" lag="1"', "farm.price needs a value before market has run"),
        (BACK, 'to="farm.price" initial="8"', "only a link with a lag has an initial value"),
        ('initial="8"', 'initial="market.out"', "has no value before it"),
        ('initial="8"', 'initial="wether.out"', 'there is no actor "wether"'),
        ('market.sadl" loop="season"', 'market.sadl"', "are not in one"),
        ('market.sadl" loop="season"', 'market.sadl" loop="seasons"', 'no loop "seasons"'),
        ('to="market.supply"', 'to="market.supply" slice="y"', "only a link from outside"),
        ('periods="4">', 'periods="4"><converge/>', "nothing in season is iterated"),
        ('periods="4">', 'periods="4"><until from="weather.out" where="y>1"/>', "no actor of"),
        ('periods="4">', 'periods="4"><until from="farm.out" where="z>1"/>', '"z"'),
        ('periods="4"', 'start="2001-01-01"', "the step needs a unit of time"),
        ('periods="4"', 'start="soon" step="1 day"', "neither a number nor a date"),
        ('periods="4"', 'step="-1"', 'a period cannot be "-1" long'),
        ('from="weather.out"', 'from="season.start"', "give the <loop> a start and a step"),
        ('<loop name="season"', '<loop name="idle"/><loop name="season"', "idle has no actor"),
    ],
)
def test_a_faulty_loop_is_refused_with_its_line(project, old, new, message):
    cobweb(project)
    project.edit("workflow.xml", old, new)
    assert message in project.problems()
    assert "workflow.xml:" in project.problems()


def test_data_cannot_leave_a_loop_and_come_back(project):
    cobweb(project, more='<actor name="echo" sadl="market.sadl"/><link from="farm" to="echo"/>')
    project.edit("workflow.xml", 'initial="8"', 'initial="echo.out"')
    assert "leaves the loop season and comes back into it, through echo" in project.problems()


def test_a_file_cannot_be_iterated_to_a_fixed_point(project):
    two_programs(project)
    project.edit("workflow.xml", 'lag="1" initial="none"', 'lag="0" initial="none"')
    assert "a fixed point compares numbers" in project.problems()


def test_a_stored_series_must_reach_the_last_period(project):
    two_programs(project, 'periods="13"')
    assert "rain has no rows from 2013 up to 2014" in project.problems()


def test_a_member_takes_no_fraction(project):
    cobweb(project)
    with refused("farm is in a loop"):
        project.run(fractions={"farm": 0.5}, dry_run=True)


def test_a_member_needs_a_seed_for_each_period(project):
    cobweb(project, 'periods="40"')
    project.edit("farm.sadl", 'random_seed="true"', 'random_seed="true" min="1" max="39"')
    assert "farm needs 40 different seeds" in project.problems()
    project.edit("farm.sadl", 'max="39"', 'max="99"')
    assert "replications will share some" in project.warnings()


def test_a_workflow_is_given_as_a_networkx_graph():
    def echo(x):
        return x

    flow = splashflow.Workflow("w")
    flow.function(lambda: 1.0, "first")
    flow.function(echo, "a", deterministic=True)
    flow.function(echo, "b", deterministic=True)
    flow.link("a", "b")
    flow.link("b", "a", lag=1, initial="first")
    with refused("are not in one"):
        flow.to_networkx()
    flow.loop("time", ["a", "b"], periods=3)
    graph = flow.to_networkx()
    assert dict(graph.nodes(data="loop")) == {"first": None, "a": "time", "b": "time"}
    assert set(graph.edges(data="lag")) == {("a", "b", None), ("b", "a", 1), ("first", "a", None)}
    assert nx.ancestors(graph, "b") == {"first", "a"}


@pytest.mark.slow
def test_a_run_with_no_loop_does_not_load_networkx(project):
    project.chain()
    code = "import sys, splashflow; splashflow.run('workflow.xml', replications=1, workers=1); "
    code += "print('networkx' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"


def test_a_sliced_field_with_no_unit_is_not_silently_taken_for_months(project):
    two_programs(project, 'periods="2" step="1 year"')
    assert project.warnings() == ""
    project.edit("workflow.xml", "1 year", "1 month")
    assert '"year" of rain has no unit, so it is taken to count months' in project.warnings()
