"""What the studio's forms write, judged by how the engine then reads it."""

import os

import pytest
from support import model, refused, series, workflow
from werkzeug.exceptions import Conflict

import splashflow
from splashflow.api.examples import init
from splashflow.api.studies import run_study
from splashflow.studio.jobs import Jobs
from splashflow.studio.routes import Calls, Query
from splashflow.studio.workspace import Workspace


@pytest.fixture
def ask(project):
    calls = Calls(Workspace(project.root), Jobs())
    return lambda name, /, **query: getattr(calls, name)(Query(**query))


@pytest.fixture
def design(project, ask):
    """Makes a change in the designer, and gives the conditions that `run` would have."""
    parameters = [
        f'{n} default="7" experiment_factor="true" experiment_default_values="1 2"' for n in "pq"
    ]
    project.put("m.py", "def f(seed, p, q): return p * q + seed % 2")
    project.put("a.sadl", model("m.py:f", parameters=parameters))
    project.put("workflow.xml", workflow("a"))

    def change(file=None, **request):
        [document] = ask("experiment", experiment=file)["documents"]
        ask("design", experiment=file, revision=document["revision"], change=request)
        conditions = splashflow.design(file or "workflow.xml").to_dict()["conditions"]
        return [(condition["factors"], condition["replications"]) for condition in conditions]

    return change


def test_varying_holding_and_releasing_factors(design, ask):
    assert design(design={"replications": "5"}) == [({}, 5)]
    assert design(factor={"name": "q", "levels": "3"}) == [({"q": 3}, 5)]
    assert design(factor={"name": "p", "varied": True}) == [({"p": p, "q": 3}, 5) for p in (1, 2)]
    assert len(design(factor={"name": "q", "levels": "3, 4 5"})) == 6
    assert len(design(design={"type": "latin-hypercube"})) == 16
    assert len(design(design={"points": "4"})) == 4
    shown = ask("experiment")["plan"]["parameters"]
    assert [(parameter["levels"], parameter["varied"]) for parameter in shown] == [
        ("1 2", True),
        ("3 4 5", True),
    ]
    design(factor={"name": "p", "varied": False})
    assert design(factor={"name": "q", "levels": "4"}) == [({"q": 4}, 5)]
    assert design(factor={"name": "q", "levels": ""}) == [({}, 5)]
    with refused('cannot be "2,500"'):
        design(factor={"name": "q", "levels": "2,500 5,000"})


def test_replications_for_each_condition(design):
    design(factor={"name": "p", "varied": True})
    drawn = design(design={"type": "latin-hypercube"})
    assert design(cell={"no": 2, "value": "9"}) == [drawn[0], (drawn[1][0], 9), *drawn[2:]]
    design(design={})
    design(factor={"name": "p", "levels": "1 2"})
    design(cell={"no": 2, "value": "9"})
    design(copy_of=2)
    design(cell={"no": 3, "factor": "p", "value": "4"})
    assert design(remove=1) == [({"p": 2}, 9), ({"p": 4}, 9)]


def test_an_eml_in_splashs_style_keeps_its_shape_and_comments(project, design):
    text = """<eml>
      <archive>workflow.xml</archive>
      <experiment-factors>
        <submodel name="a"><datasource name="args">
          <!-- from the load_partial -->
          <factor name="p"><value>"1"</value><value>"3"</value></factor>
        </datasource></submodel>
      </experiment-factors>
      <design type="full-factorial" factors="args#p"/>
    </eml>"""
    project.put("e.eml", text)
    assert len(design("e.eml", factor={"name": "p", "levels": "1 3 5"})) == 3
    saved = (project.root / "e.eml").read_text()
    assert text.split("</factor>")[0] in saved
    assert saved.count("<factor") == 1


def test_results_are_known_to_be_outdated(project, design, ask):
    def is_current():
        return ask("experiment")["plan"]["is_current"]

    design(design={"replications": "2"})
    project.run()
    project.edit("workflow.xml", 'sadl="a.sadl"', 'sadl="a.sadl" x="1" y="2"')
    assert is_current()
    for file, old, new in (
        ("m.py", "p * q", "p + q"),
        ("a.sadl", '"7"', '"8"'),
        ("workflow.xml", 'replication="2"', 'replication="3"'),
        ("workflow.xml", 'field="y"', 'field="y" where="y > 0"'),
    ):
        project.edit(file, old, new)
        assert not is_current()
        project.edit(file, new, old)
        assert is_current()


def test_a_study_in_the_file_is_the_command_of_that_name(project, design, ask):
    design(factor={"name": "p", "varied": True})
    with refused("has no <study>"):
        run_study(project.root / "workflow.xml")
    project.edit("workflow.xml", "</eml>", '<study type="select" minimize="true"/></eml>')
    assert "needs its delta" in project.problems()
    project.edit("workflow.xml", "<study", '<study delta="1" first_stage="4"')
    direct = splashflow.select(
        "workflow.xml", delta=1, minimize=True, first_stage=4, out="b", workers=1
    )
    assert project.json("study", "workflow.xml")["systems"] == direct.to_dict()["systems"]
    plan = ask("experiment")["plan"]
    assert (plan["folder"], plan["is_current"]) == ("results/w-select", True)
    assert "leaves out the select study" in project.run(dry_run=True).to_dict()["notes"][0]
    project.edit("workflow.xml", "<study", '<study points="3"')
    assert "a select study has no points" in project.problems()


def test_a_file_that_changed_on_disk_is_not_overwritten(project, design, ask):
    [old] = ask("canvas")["documents"]
    path = project.root / "workflow.xml"
    state = path.stat()
    project.edit("workflow.xml", 'name="w"', 'name="v"')
    os.utime(path, ns=(state.st_atime_ns, state.st_mtime_ns))
    theirs = path.read_bytes()
    for name, query in (
        ("save", {"tree": old["tree"]}),
        ("save", {"text": "<a/>"}),
        ("design", {}),
    ):
        with pytest.raises(Conflict):
            ask(name, path="workflow.xml", revision=old["revision"], **query)
    assert path.read_bytes() == theirs
    path.unlink()
    with pytest.raises(Conflict):
        ask("save", path="workflow.xml", revision=old["revision"], text="<a/>")


def test_saved_text_keeps_the_encoding_line_ends_and_permissions(project, ask):
    path = project.put("w.xml", "<workflow name='é'>\r\n</workflow>".encode("utf-16"))
    path.chmod(0o640)
    [old] = ask("document", path="w.xml")["documents"]
    ask("save", path="w.xml", revision=old["revision"], text="<workflow name='è'>\n</workflow>")
    assert path.read_bytes() == "<workflow name='è'>\r\n</workflow>".encode("utf-16")
    assert path.stat().st_mode & 0o777 == 0o640


@pytest.mark.parametrize("between", ["\n", ""])
def test_each_problem_is_on_its_own_link_or_node(project, ask, between):
    project.chain()
    project.put("c.sadl", model("absent-program"))
    project.edit(
        "b.sadl",
        '<attribute name="y" /></attributes></input>',
        '<attribute name="z"/></attributes></input>',
    )
    project.put("workflow.xml", workflow("a", "c", "b", links=["a.out b.x"]).replace("\n", between))
    view = ask("canvas")
    on = {problem["message"].split()[1]: problem["elements"] for problem in view["problems"]}
    assert on == {"link": [view["links"][0]["id"]], "find": [view["actors"][1]["id"]]}


def test_a_mapper_actors_fields_and_a_preview_of_a_dataset(project, ask):
    init(project.root, "city")
    view = ask("mapping", port="combine.load")
    assert view["documents"][0]["path"] == "actors/combine.sadl"
    assert {row["name"]: row["source"] for row in view["rows"]} == {
        **{"hour": "air.hour", "substation": "air.substation"},
        **{"celsius": "temperature", "customers": "people"},
    }
    project.put("d.csv", "t,x\n0,0\n1,1\n2,4\n")
    project.put(
        "d.sadl", series('x unit="m"').replace("<data>", "<data><location>d.csv</location>")
    )
    project.put("in.sadl", series('x unit="cm"', tick=0.5))
    project.put("m.sadl", model("true", inputs='<input name="x" filepath="x" sadl="in.sadl"/>'))
    project.put("workflow.xml", workflow("d", "m", links=["d m.x"]))
    after = ask("preview", port="m.x", place=0.5)["after"]
    assert after["rows"] == [("1", "100"), ("1.5", "250"), ("2", "400")]


def test_the_experiments_names_follow_the_actors(project, design, ask):
    def on_canvas(change):
        [document] = ask("canvas")["documents"]
        change(document["tree"]["children"])
        ask("save", path="workflow.xml", revision=document["revision"], tree=document["tree"])
        return [
            condition["factors"]
            for condition in splashflow.design("workflow.xml").to_dict()["conditions"]
        ]

    design(factor={"name": "p", "varied": True})
    design(factor={"name": "q", "levels": "3"})
    project.edit(
        "workflow.xml", "</eml>", '<caching><fraction actor="a" value="1/2"/></caching></eml>'
    )
    project.edit("workflow.xml", '<response name="y" from="a.out" field="y"/>', "")
    twin = {"tag": "actor", "attrs": {"name": "b", "sadl": "a.sadl"}}
    assert on_canvas(lambda parts: parts.insert(1, twin)) == [{"a.p": p, "a.q": 3} for p in (1, 2)]
    assert on_canvas(lambda parts: parts[0]["attrs"].update(name="c")) == [
        {"c.p": p, "c.q": 3} for p in (1, 2)
    ]
    assert 'actor="c"' in (project.root / "workflow.xml").read_text()
    assert on_canvas(lambda parts: parts.pop(0)) == [{}]


def test_names_that_an_eml_file_has_left_over_can_be_removed(project, design, ask):
    project.put(
        "e.eml",
        '<eml><archive>workflow.xml</archive><design type="sobol" points="4" factors="gone" replications="2"/></eml>',
    )
    assert ask("experiment", experiment="e.eml")["plan"]["has_unknown"]
    assert design("e.eml", drop_unknown=True) == [({}, 2)]


def test_a_held_value_that_listed_conditions_ignore_is_warned_of(project, design):
    design(factor={"name": "q", "levels": "3"})
    design(copy_of=1)
    assert not project.warnings()
    project.edit("workflow.xml", '<factor name="q" value="3.0"/>', "")
    assert 'no listed condition sets "q", so it has its default and not 3.0' in project.warnings()


def test_a_registered_copy_that_has_fallen_behind(project, design, ask):
    ask("register", path="a.sadl")
    project.edit("workflow.xml", 'sadl="a.sadl"', 'ref="a" version="1"')
    assert not project.warnings()
    project.edit("m.py", "p * q", "p + q")
    assert "a is the registered copy a@1, without the later changes to m.py" in project.warnings()
    [actor] = ask("canvas")["actors"]
    assert ask("register", path=actor["file"])["version"] == "2"


def test_bad_answers_in_the_wizard_leave_nothing_and_can_be_corrected(project, ask):
    subject = {"name": "m", "command": "sh m.sh --gain 2"}
    project.put("m.sh", "echo y; echo $2")
    query = {"subject": subject, "draft": ask("look", subject=subject)["draft"]}
    for answers, message in (
        ({"units": {"y": "metres of rain"}}, "no known unit"),
        ({"factors": {"gain": ["1,2,3"]}}, "1,2,3"),
    ):
        with refused(message):
            ask("describe", answers=answers, **query)
    ask("describe", answers={"decimals": ["gain"], "deterministic": True}, **query)
    assert [path.name for path in (project.root / "actors/m").iterdir()] == ["m.sadl"]
    response = '<response name="y" from="m.stdout" field="y"/>'
    project.put(
        "workflow.xml",
        f'<workflow name="w"><actor name="m" sadl="actors/m/m.sadl"/>{response}</workflow>',
    )
    assert project.run(set={"gain": 2.5}).to_numpy() == [2.5]


def test_a_condition_with_a_bad_number_is_refused_clearly(project, design):
    conditions = '<experiments><condition no="one"/><condition no="2"/></experiments>'
    project.edit("workflow.xml", "</workflow>", f"<eml>{conditions}</eml></workflow>")
    with refused('cannot be numbered "one"'):
        design(remove=2)
