"""A registered workflow as one actor."""

import numpy as np
import pytest
from support import dataset, model, port, workflow

import splashflow

CODE = """
def source(seed): return {"out": {"y": seed % 1000}}
def scale(x, gain): return {"out": {"y": x["y"] * gain}}
"""


@pytest.fixture
def parts(project, monkeypatch):
    """`twice` has one open input, and two actors that each multiply by their gain of 2."""
    monkeypatch.delenv("SPLASHFLOW_REPOSITORY", raising=False)
    project.put("m.py", CODE)
    project.put("a.sadl", model("m.py:source"))
    scale = model("m.py:scale", parameters=['gain default="2"'], inputs=port("x"), seeded=False)
    project.write(b_sadl=scale, c_sadl=scale)
    repository = splashflow.Repository()
    repository.add(project.put("twice.xml", workflow("b", "c", links=["b.out c.x"])), name="twice")
    return repository


def outer(project, body):
    members = '<actor name="a" sadl="a.sadl"/>\n<actor name="t" ref="twice" version="1"/>'
    return project.put("workflow.xml", f'<workflow name="w">\n{members}\n{body}\n</workflow>')


def test_its_open_inputs_outputs_parameters_and_responses(project, parts):
    assert list(parts.show("twice")["inputs"]) == ["b.x"]
    outer(
        project,
        """<link from="a" to="t"/><response name="first" from="a.out" field="y"/>
        <response name="middle" from="t.b.out" field="y"/><response name="last" from="t" field="y"/>""",
    )
    result = project.run(replications=4, set={"t/c.gain": 5})
    first = result.to_numpy("first")
    assert len(set(first)) == 4
    assert result.to_numpy("middle").tolist() == (2 * first).tolist()
    assert result.to_numpy("last").tolist() == (10 * first).tolist()
    assert result.output("t/b.out")["y"] == 2 * first[0]
    assert "twice@1" in splashflow.write_report(result.directory).read_text()


def test_two_uses_are_independent_and_nest_again(project, parts):
    outer(project, '<link from="a.out" to="t.x"/><response name="y" from="t"/>')
    parts.add("workflow.xml", name="whole")
    flow = splashflow.Workflow("both")
    for name in ("one", "two"):
        flow.registered("whole", "1", name)
        flow.response(name, name, "y")
    flow.response("seen", "one.a.out", "y")
    result = splashflow.run(flow, replications=40, workers=1, fractions={"two/a": 0.5})
    first, second = result.to_numpy("one"), result.to_numpy("two")
    assert first.tolist() == (4 * result.to_numpy("seen")).tolist()
    assert np.mean(first == second) < 0.1
    assert result.to_dict()["actors"]["two/t/c"]["executed"] == 20


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("", "workflow.xml:3: the input t.b.x is not linked"),
        ('<link from="a" to="t.c.x"/>', 'workflow.xml:4: t has no input "c.x"'),
        ('<link from="a" to="t"/><response name="r" from="t.out"/>', 't has no output "out"'),
        ('<link from="a" to="t"/><response name="r" from="t" field="z"/>', 't has no response "z"'),
        ('<link from="a" to="t"/><response name="y" from="t" reduce="max"/>', "cannot be changed"),
    ],
)
def test_problems_are_placed_in_the_outer_workflow(project, parts, body, message):
    outer(project, body)
    assert message in project.problems()


def test_a_workflows_own_units_reach_only_its_own_actors(project, parts):
    project.write(d_csv="y\n1", d_sadl=dataset('y unit="ton"', location="d.csv"))
    body = '<actor name="d" sadl="d.sadl"/><response name="{}" from="d" unit="kg"/>'
    metric = '<unit name="ton" definition="1000 kg"/>'
    parts.add(project.put("in.xml", f'<workflow name="in">{metric}{body.format("y")}</workflow>'))
    project.put(
        "workflow.xml",
        f"""<workflow name="w"><actor name="in" ref="in" version="1"/>{body.format("outer")}
        <response name="alias" from="in" field="y" unit="g"/>
        <response name="direct" from="in.d" unit="kg"/></workflow>""",
    )
    values = [project.run().to_numpy(name)[0] for name in ("outer", "alias", "direct")]
    assert values == pytest.approx([907.18474, 1e6, 1000])
