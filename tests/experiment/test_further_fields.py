"""Declaring a further field of a kept output runs no model, unless it might change a result."""

import pytest
from support import executed, model, port, workflow

Z = '<attribute name="z"/>'
RESPONSE = '<response name="z" from="a.out" field="z"/>'


@pytest.fixture
def chain(project):
    """a prints y and an undeclared z. Its y goes through b to c."""
    project.shell_model("a", "echo y,z; echo $1,$(( $1 % 7 ))")
    project.shell_model("b", "cat x.csv", inputs=port("x"))
    project.shell_model("c", "cat x.csv", inputs=port("x"))
    project.put("workflow.xml", workflow("a", "b", "c", links=["a.out b.x", "b.out c.x"]))
    return project


def declare(project, field=Z):
    project.edit("a.sadl", "</attributes></output>", f"{field}</attributes></output>")
    project.edit("workflow.xml", "</workflow>", f"{RESPONSE}</workflow>")


def test_it_runs_no_model_and_gives_what_a_fresh_run_gives(chain):
    options = {"fractions": {"a": "1/2"}, "replications": 4}
    chain.run(**options)
    declare(chain)
    forecast = chain.run(**options, dry_run=True).to_dict()["actors"]
    assert [actor["to_run"] for actor in forecast.values()] == [0, 0, 0]
    result = chain.run(**options)
    assert executed(result) == {"a": 0, "b": 0, "c": 0}
    assert result.to_numpy("z").tolist() == (result.to_numpy("y") % 7).tolist()
    chain.cli("clean", "results/w", "--yes")
    assert (result.directory / "condition-0001/a/0002/model.stdout").exists()
    options["replications"] = 6
    assert chain.executed(**options) == {"a": 1, "b": 2, "c": 2}
    chain.run(**options, out="fresh")
    assert chain.results() == chain.results("fresh")


@pytest.mark.slow
def test_a_planned_experiment_keeps_its_rounds_across_a_mapper(chain):
    chain.edit("a.sadl", '"y" />', '"y" unit="m"/>')
    chain.shell_model("b", "cat x.csv", inputs=port("x", 'y unit="km"'))
    options = {"caching": "auto", "replications": 12}
    before = chain.run(**options)
    declare(chain)
    forecast = chain.run(**options, dry_run=True).to_dict()["actors"]
    assert [actor["to_run"] for actor in forecast.values()] == [0, 0, 0]
    after = chain.run(**options)
    assert executed(after) == {"a": 0, "b": 0, "c": 0}
    assert after.to_dict()["caching"]["rounds"] == before.to_dict()["caching"]["rounds"]
    assert after.to_numpy("y").tolist() == before.to_numpy("y").tolist()


@pytest.mark.slow
def test_a_model_that_takes_every_field_runs_again(chain):
    takes_all = '<input name="x" filepath="x.csv"><data><format type="csv"/></data></input>'
    chain.shell_model("b", "echo y; head -n 1 x.csv | wc -c", inputs=takes_all)
    assert chain.run(replications=2).to_numpy("y").tolist() == [2, 2]
    declare(chain)
    result = chain.run(replications=2)
    assert executed(result) == {"a": 0, "b": 2, "c": 2}
    assert result.to_numpy("y").tolist() == [4, 4]


@pytest.mark.slow
def test_a_run_whose_file_is_changed_or_gone_runs_again(chain):
    folder = chain.run(replications=3).directory / "condition-0001/a"
    (folder / "0001/model.stdout").write_text("y,z\n1,99\n")
    (folder / "0002/model.stdout").unlink()
    declare(chain)
    result = chain.run(replications=3)
    assert executed(result) == {"a": 2, "b": 0, "c": 0}
    assert result.to_numpy("z").max() < 7


@pytest.mark.slow
@pytest.mark.parametrize(
    "change", [("a.sh", "% 7", "% 5"), ("a.sadl", '"y" />', '"y" datatype="integer"/>')]
)
def test_any_other_change_with_it_runs_the_model(chain, change):
    chain.run(replications=2)
    declare(chain)
    chain.edit(*change)
    assert chain.executed(replications=2) == {"a": 2, "b": 2, "c": 2}


@pytest.mark.slow
def test_a_change_to_a_file_that_the_runs_opened_counts_before_and_after(project):
    project.put("k.txt", "1")
    project.single('echo y,z,w; echo 1,$(cat "$(dirname "$0")/$(echo k).txt"),3')
    project.run(replications=1)
    declare(project)
    assert project.executed(replications=1) == {"a": 0}
    project.put("k.txt", "2")
    assert project.run(replications=1).to_numpy("z").tolist() == [2]
    project.put("k.txt", "3")
    project.edit("a.sadl", Z, f'{Z}<attribute name="w"/>')
    assert project.run(replications=1).to_numpy("z").tolist() == [3]


@pytest.mark.slow
def test_a_function_runs_again_as_only_its_declared_fields_were_kept(project):
    project.write(
        m_py="def f(seed): return {'y': 1, 'z': 2}",
        a_sadl=model("m.py:f"),
        workflow_xml=workflow("a"),
    )
    project.run(replications=2)
    declare(project)
    assert project.run(replications=2).to_numpy("z").tolist() == [2, 2]
