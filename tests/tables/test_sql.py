"""Users' SQL gives the same answer on every machine and on every day."""

import os
import subprocess
import sys

import numpy as np
import pytest
from support import dataset, refused, workflow

from splashflow.tables import sql


@pytest.mark.parametrize(
    ("query", "message"),
    [
        ("SELECT y + RANDOM() FROM t", "not drawn from the experiment's seed"),
        ("SELECT (SELECT uuid()) FROM t", "not drawn from the experiment's seed"),
        ("SELECT y FROM t USING SAMPLE 10%", "the sample has no seed"),
        ("SELECT y FROM t WHERE d < now()", "now reads the clock"),
        ("SELECT year(current_date) - y FROM t", "current_date reads the clock"),
        ("SELECT age(d) FROM t", "age reads the clock"),
    ],
)
def test_what_would_not_repeat_is_refused(query, message):
    with refused(message):
        sql.check_repeatable(query, ["y", "d"])


def test_names_and_texts_that_only_look_like_it_are_accepted(project):
    source = dataset("random", "localtime", 'note datatype="string"')
    rules = """<field name="y" expression="random + localtime"/>
               <filter>note != 'now()' AND age(DATE '2001-01-01', DATE '2000-01-01') IS NOT NULL</filter>"""
    table = {"random": np.array([1.0]), "localtime": np.array([2.0]), "note": np.array(["a"])}
    assert project.convert(table, source, dataset("y"), rules) == {"y": [3]}
    sql.check_repeatable("SELECT y FROM t USING SAMPLE 10% (bernoulli, 1)", ["y"])


@pytest.mark.parametrize(
    "rule",
    [
        '<field name="y" expression="y + random()"/>',
        "<filter>random() > 0.5</filter>",
        '<filter input="data">random() > 0.5</filter>',
        "<sql>SELECT y FROM data ORDER BY random()</sql>",
    ],
)
def test_a_link_that_draws_is_refused_before_the_run(project, rule):
    project.chain()
    project.edit("workflow.xml", 'to="b.x"/>', f'to="b.x">{rule}</link>')
    errors = project.cli("run", "workflow.xml", status=2).stderr
    assert "workflow.xml:" in errors
    assert "random() is not drawn" in errors


def test_a_response_that_draws_is_refused_but_a_constraint_may_read_the_clock(project):
    project.single("echo y; echo 1")
    constraint = "<constraint>y &lt; year(now())</constraint>"
    project.edit("a.sadl", "</output>", f"{constraint}</output>")
    assert not project.problems()
    response = '<response name="y" from="a.out" field="y" where="random() > 0.5"/>'
    project.put("workflow.xml", workflow("a", more=response, response=False))
    assert "random() is not drawn" in project.problems()


def test_the_machines_time_zone_and_calendar_do_not_reach_sql():
    code = """from splashflow.tables import sql
print(sql.sandbox().cursor().sql("SELECT year(t), hour(t) FROM (SELECT to_timestamp(1609459200) t)").fetchall())"""
    far = os.environ | {"TZ": "America/New_York", "LC_ALL": "th_TH.UTF-8"}
    assert subprocess.check_output([sys.executable, "-c", code], env=far) == b"[(2021, 0)]\n"
