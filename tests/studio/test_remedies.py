"""Problems as the forms show them: in their words, and with buttons that really mend them."""

import ast
import re
from pathlib import Path

import pytest
from support import dataset, model, port, series, workflow

import splashflow
from splashflow.spec.editing import Tree
from splashflow.studio.jobs import Jobs
from splashflow.studio.remedies import plain
from splashflow.studio.routes import Calls, Query
from splashflow.studio.workspace import Workspace

XML = re.compile(r'<[a-z][a-z-]+[ />]|\b[a-z_]+="')


@pytest.fixture
def calls(project):
    return Calls(Workspace(project.root), Jobs())


def buttons(calls):
    problems = calls.canvas(Query())["problems"]
    return {fix["label"]: fix for problem in problems for fix in problem["fixes"]}


def press(calls, fix):
    """Make a fix's edit as the page does."""
    [document] = calls.document(Query(path=fix["path"]))["documents"]
    tree = Tree.model_validate(document["tree"])
    [element] = [element for element in tree.walk() if element.id == fix["element"]]
    (element.child(fix["child"]) if fix["child"] else element).set(**fix["attrs"])
    calls.save(Query(path=fix["path"], revision=fix["revision"], tree=tree))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('correct it, or use datatype="double"', "correct it, or use “Type: real number”"),
        ('units: add unit="..." to depth', "units: add “Unit” to depth"),
        ('add stamp="end" to <time>', "add “A row's time is: the end of its tick” to “Time”"),
        ('add <field name="a" from="b"/> to the link', "take a from b, under Mapping"),
        ('use <field name="x" method="linear"/> on the link', "set “Method: linear” for x"),
        ("give a smaller --rarest", "give a smaller “Chance of the rarest event to see”"),
        ('"first_year" cannot be below 3 when a < b', '"first_year" cannot be below 3 when a < b'),
    ],
)
def test_a_remedy_names_the_control(text, expected):
    assert plain(text) == expected


def test_no_message_of_the_program_is_left_as_xml():
    left = []
    for package in ("spec", "plan", "mapping", "tables", "engine", "experiment", "studies"):
        for path in (Path(splashflow.__file__).parent / package).rglob("*.py"):
            for call in ast.walk(ast.parse(path.read_text())):
                name = isinstance(call, ast.Call) and ast.unparse(call.func)
                if name in ("invalid", "problems.error", "problems.warn"):
                    texts = [arg.value for arg in call.args if isinstance(arg, ast.Constant)]
                    left += [text for text in texts if XML.search(plain(text))]
    assert left == []


def test_buttons_mend_a_source_and_a_misspelt_name(project, calls):
    project.put("d.csv", "fall\n2\n")
    project.put("d.sadl", dataset('fall unit="m"', location="d.csv"))
    project.shell_model(
        "m", "echo y; tail -n 1 x.csv", seeded=False, inputs=port("x", 'depth unit="cm"')
    )
    project.put("workflow.xml", workflow("d", "m", links=["d m.x"]).replace("m.out", "m.outt"))
    press(calls, buttons(calls)["Take depth from fall"])
    press(calls, buttons(calls)["Use out"])
    assert project.run().to_numpy() == [200]


def test_each_choice_of_a_remedy_is_a_button(project, calls):
    project.put("d.csv", "t,x\n1,1\n2,2\n3,4\n")
    total = 'x measurement_method="total"'
    project.put("d.sadl", series(total).replace("<data>", "<data><location>d.csv</location>"))
    project.put("in.sadl", series(total, tick=2))
    script = "awk -F, 'NR > 1 {s += $2} END {print \"y\"; print s}' x"
    inputs = '<input name="x" filepath="x" sadl="in.sadl"/>'
    project.shell_model("m", script, seeded=False, inputs=inputs)
    project.put("workflow.xml", workflow("d", "m", links=["d m.x"]))
    offered = buttons(calls)
    assert list(offered) == ["A partly covered tick: drop", "A partly covered tick: keep"]
    press(calls, offered["A partly covered tick: drop"])
    assert project.run().to_numpy() == [3]


def test_a_setting_that_belongs_to_another_element_gets_no_button(project, calls):
    """The remedy is for the port, and the problem is reported at the seed's field."""
    seeded = port("x", 's datatype="integer" random_seed="true"').replace("><", ">\n<")
    project.put("m.sadl", model("true", inputs=seeded))
    project.put("workflow.xml", workflow("m"))
    assert "a dataset cannot carry a seed" in project.problems()
    assert buttons(calls) == {}
