"""Every problem is reported at once, and nothing runs until there is none."""

import pytest
from support import dataset, model, port, refused, workflow


def test_all_problems_at_once_with_file_line_and_remedy(project):
    project.write(
        a_sadl=model("true", inputs=port("x"), output=['y unit="kg"']),
        b_sadl=model("true", inputs=port("x", 'y unit="meter"') + port("loose")),
        c_sadl=model("no-such-program"),
        workflow_xml="""\
            <workflow name="w">
              <actor name="a" sadl="a.sadl"/>
              <actor name="b" sadl="b.sadl"/>
              <actor name="c" sadl="c.sadl"/>
              <actor name="d" sadl="b.sadl"/>
              <link from="a.out" to="b.x"/>
              <link from="b.out" to="a.x"/>
              <link from="a.out" to="d.x"/>
              <link from="c.outt" to="d.loose"/>
              <response name="y" from="b.out" feild="y"/>
            </workflow>""",
    )
    messages = project.cli("validate", "workflow.xml", status=2).stderr
    assert "the links form a cycle: a -> b -> a" in messages
    assert 'workflow.xml:3: the input b.loose is not linked\n  add <link from="..."' in messages
    assert "workflow.xml:8: cannot link a.out to d.x\n  kg cannot be converted to meter" in messages
    assert 'c.sadl:3: cannot find the program "no-such-program"' in messages
    assert 'workflow.xml:9: c has no output "outt"\n  did you mean "out"?' in messages
    assert (
        'workflow.xml:10: <response> has no attribute "feild"\n  did you mean "field"?' in messages
    )

    problems = project.json("validate", "workflow.xml", status=2)["problems"]
    assert len(problems) == 7
    assert all(problem["file"] and problem["line"] and problem["remedy"] for problem in problems)
    project.cli("run", "workflow.xml", status=2)
    assert not (project.root / "results").exists()


def test_a_missing_field_names_both_ends_and_the_rule_to_add(project):
    project.chain()
    project.edit(
        "b.sadl", '<attributes><attribute name="y" /></attributes></input>', "FIELD</input>"
    )
    project.edit("b.sadl", "FIELD", '<attributes><attribute name="z" unit="inch"/></attributes>')
    assert project.problems() == (
        "workflow.xml:4: cannot link a.out to b.x\n"
        '  b.x needs "z" (inch); a.out has: y\n'
        '  add <field name="z" from="y"/> to the link'
    )


@pytest.mark.parametrize(
    ("eml", "message"),
    [
        ('<design type="full-factorial" factors="gane"/>', 'did you mean "gain"'),
        (
            '<experiments><condition><factor name="gain" value="1.5"/></condition></experiments>',
            "integer",
        ),
        ('<experiments><condition no="1"/><condition no="1"/></experiments>', "second condition 1"),
        ('<experiments><condition replication="0"/></experiments>', "replication cannot be"),
        ('<caching><fraction actor="a" value="2"/></caching>', "cannot be a fraction"),
        ('<caching><fraction actor="z" value="0.5"/></caching>', 'no actor "z"'),
    ],
)
def test_a_bad_experiment(project, eml, message):
    project.chain(f"<eml>{eml}</eml>")
    assert message in project.problems()
    assert project.problems().startswith("workflow.xml:6: ")


def test_a_bad_last_condition_stops_the_first_from_running(project):
    conditions = "".join(
        f'<condition><factor name="k" value="{k}"/></condition>' for k in (1, 1000)
    )
    project.put("a.sadl", model("echo @k(3d)", parameters=['k datatype="integer"']))
    project.put(
        "workflow.xml", workflow("a", more=f"<eml><experiments>{conditions}</experiments></eml>")
    )
    with refused('1000 overflows the format "3d"'):
        project.run()
    assert not (project.root / "results").exists()


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("sh EXEC_DIR/b.shh", 'there is no file b.shh\n  did you mean "b.sh"?'),
        ("sh b.sh", "write EXEC_DIR/b.sh"),
        ("EXEC_DIR/b.sh", "chmod +x b.sh"),
        ("absent.py:f", "there is no file absent.py"),
        ("f.py:gg", 'did you mean "g"'),
        ("f.py:g", 'takes no "seed"'),
    ],
)
def test_a_missing_program_or_function(project, command, message):
    project.write(b_sh="true", f_py="def g(): pass", a_sadl=model(command))
    assert message in project.problems("a.sadl")


def test_stored_data_is_checked_before_anything_runs(project):
    project.chain()
    project.write(
        d_csv="y\n1\nlots\n",
        d_sadl=dataset("y", location="d.csv"),
        workflow_xml=workflow("d", "b", links=["d b.x"]),
    )
    assert project.problems().startswith('d.csv:3: in "y":\n  "lots" is not a number')


def test_a_seed_range_that_runs_out(project):
    project.single("echo y; echo $1")
    project.edit("a.sadl", 'random_seed="true"', 'random_seed="true" min="1" max="5"')
    assert sorted(project.run(replications=5).to_numpy()) == [1, 2, 3, 4, 5]
    with refused("needs 6 different seeds, and its range holds 5"):
        project.run(replications=6)


def test_a_constant_can_be_set_but_not_varied(project):
    project.chain('<eml><design type="full-factorial" factors="gain"/></eml>')
    project.edit("b.sadl", 'default="1"', 'default="1" experiment_factor="false"')
    assert "its model says that it is no factor" in project.problems()
    assert project.run(set={"gain": 5}, dry_run=True).to_dict()["conditions"][0]["factors"] == {
        "gain": 5
    }


def test_warnings(project):
    project.put("notes.txt", "")
    project.put(
        "a.sadl", model("echo > out", parameters=['p datatype="string" default="notes.txt"'])
    )
    project.put("workflow.xml", workflow("a"))
    project.edit("a.sadl", 'random_seed="true"', 'default="1"')
    messages = project.warnings()
    assert "no shell runs" in messages
    assert 'set datatype="file"' in messages
    assert "takes no seed" in messages
