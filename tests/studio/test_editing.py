"""The studio's edits of actors, joins, distributions and names, judged by what then runs."""

import zipfile
from typing import Annotated

import pytest
from studio_support import Studio
from support import DATA, dataset, model, port, refused, series, wait_for, workflow
from werkzeug.exceptions import Conflict

import splashflow
from splashflow.spec.element import Child, Element, slots
from splashflow.studio import schema
from splashflow.studio.jobs import Jobs
from splashflow.studio.routes import Calls, Query
from splashflow.studio.workspace import Workspace

SUM = "awk -F, 'NR > 1 {s += $(NF - 1) * $NF} END {print \"y\"; print s}' x.csv"


@pytest.fixture
def ask(project, monkeypatch):
    monkeypatch.delenv("SPLASHFLOW_REPOSITORY", raising=False)
    calls = Calls(Workspace(project.root), Jobs())
    return lambda name, /, **query: getattr(calls, name)(Query(**query))


def revision(ask):
    return ask("canvas")["documents"][0]["revision"]


def test_every_field_of_every_element_has_a_control_with_a_label_of_its_own():
    for element in schema.models().values():
        controls = schema.controls(element)
        fields = {slot.field for slot in slots(element)} - {"format_version"}
        assert {control.field for control in controls} == fields
        labels = [control.label for control in controls if not control.model]
        assert len(set(labels)) == len(labels), element


def test_a_new_model_gets_a_form_with_no_wording():
    class Valve(Element):
        """A valve."""

        opening_time: float = 2.0

    class Pump(Element):
        is_on: bool = False
        valves: Annotated[tuple[Valve, ...], Child("valve")] = ()

    is_on, valves = schema.controls(Pump)
    assert (is_on.label, is_on.default) == ("Is on", "false")
    assert (valves.name, valves.many, valves.hint) == ("valve", True, "A valve.")
    assert schema.controls(Valve)[0].placeholder == "2"


def test_two_series_are_joined_on_the_targets_clock_with_the_old_links_rules(project, ask):
    for name, field, tick, rows in (
        ("a", 'fall unit="m"', 1, "t,fall\n0,1\n1,2\n2,3\n"),
        ("b", "gain", 2, "t,gain\n0,10\n2,30\n"),
    ):
        project.put(f"{name}.csv", rows)
        location = f"<data><location>{name}.csv</location>"
        project.put(f"{name}.sadl", series(field, tick).replace("<data>", location))
    project.put("in.sadl", dataset("t", 'depth unit="cm"', "gain", time='field="t" unit="day"'))
    inputs = '<input name="x" filepath="x.csv" sadl="in.sadl"/>'
    project.shell_model("m", SUM, seeded=False, inputs=inputs)
    link = '<link from="a" to="m.x"><field name="depth" from="fall"/></link>'
    project.put("workflow.xml", workflow("a", "b", "m", more=link))
    with pytest.raises(Conflict):
        ask("join", revision="old", source="b", port="m.x")
    assert not (project.root / "actors").exists()
    assert ask("join", revision=revision(ask), source="b", port="m.x")["port"] == "join.rows"
    assert project.run().to_numpy() == [100 * 10 + 200 * 20 + 300 * 30]


def test_a_joins_input_that_closes_a_loop_converts_its_initial_value(project, ask):
    for name, field, value in (("first", 'y unit="m"', 1), ("gains", "gain", 2)):
        project.put(f"{name}.csv", f"k,{field.split()[0]}\na,{value}\n")
        project.put(f"{name}.sadl", dataset('k datatype="string"', field, location=f"{name}.csv"))
    key, length = 'k datatype="string"', 'y unit="cm"'
    script = 'awk -F, \'NR > 1 {print "k,y"; print $1 "," $2 * $3}\' x.csv'
    project.shell_model(
        "m", script, seeded=False, inputs=port("x", key, length, "gain"), output=[key, length]
    )
    project.put("workflow.xml", workflow("first", "gains", "m", links=["first m.x"]))
    ask("join", revision=revision(ask), source="gains", port="m.x")
    [document] = ask("canvas")["documents"]
    *_, plant, join, link, _, _, response = children = document["tree"]["children"]
    plant["attrs"]["loop"] = join["attrs"]["loop"] = "years"
    link["attrs"] |= {"from": "m.out", "lag": "1", "initial": "first"}
    response["attrs"]["reduce"] = "last"
    children.append({"tag": "loop", "attrs": {"name": "years", "periods": "3"}})
    ask("save", path="workflow.xml", revision=document["revision"], tree=document["tree"])
    assert project.run().to_numpy() == pytest.approx([100 * 2**3])


def test_two_tables_are_stacked(project, ask):
    for name, unit in (("a", "m"), ("b", "cm")):
        project.put(f"{name}.csv", "n,depth\n2,3\n")
        project.put(f"{name}.sadl", dataset("n", f'depth unit="{unit}"', location=f"{name}.csv"))
    project.shell_model("m", SUM, seeded=False, inputs=port("x", "n", 'depth unit="cm"'))
    project.put("workflow.xml", workflow("a", "b", "m", links=["a m.x"]))
    ask("join", revision=revision(ask), source="b", port="m.x", stacks=True)
    assert project.run().to_numpy() == pytest.approx([2 * 300 + 2 * 3])


def test_a_distribution_is_an_uncertain_input_or_a_factors_own(project, ask):
    project.put("m.py", "def f(p, q): return p + q")
    project.put(
        "a.sadl", model("m.py:f", parameters=['p default="7"', 'q default="1"'], seeded=False)
    )
    project.put("workflow.xml", workflow("a"))

    def change(name, **parts):
        ask("design", revision=revision(ask), change={"factor": {"name": name, **parts}})
        shown = splashflow.design("workflow.xml").to_dict()["parameters"]
        return [(parameter["distribution"], parameter["uncertain"]) for parameter in shown]

    drawn, spread, plain = ("uniform(1, 2)", True), ("uniform(3, 4)", False), (None, False)
    assert change("p", distribution="uniform(1, 2)") == [drawn, plain]
    change("q", levels="1 2")
    assert change("q", distribution="uniform(3, 4)") == [drawn, spread]
    assert change("p", levels="5") == [plain, spread]
    assert change("p", distribution="uniform(1, 2)") == [drawn, spread]
    assert change("p", distribution="") == [plain, spread]


def test_forty_factors_from_a_pattern_can_be_screened_and_changed(project, ask):
    project.single("echo y; echo 1", parameters=[f'p{n} default="10"' for n in range(40)])
    pattern = '<factor name="p*"><value>-10%</value><value>+10%</value></factor>'
    study = '<study type="sensitivity" method="bifurcation" delta="1"/>'
    eml = f"<eml><experiment-factors>{pattern}</experiment-factors>{study}</eml>"
    project.edit("workflow.xml", "</workflow>", f"{eml}</workflow>")

    def levels():
        view = ask("experiment")
        assert (view["problems"], view["plan"]["has_unknown"]) == ([], False)
        return [parameter["levels"] for parameter in view["plan"]["parameters"]]

    assert levels() == ["-10% +10%"] * 40
    change = {"factor": {"name": "p0", "others": ["p1"], "levels": "1 2"}}
    ask("design", revision=revision(ask), change=change)
    assert levels() == ["1 2"] * 2 + ["-10% +10%"] * 38


def test_new_names_reach_every_part_of_a_separate_experiment(project, ask):
    project.chain()
    text = """<eml><archive>workflow.xml</archive>
      <uncertain name="b.gain" distribution="integers(1, 3)"/>
      <caching response="y"><fraction actor="a" value="1/2"/></caching>
      <rerun>a</rerun>
    </eml>"""
    risk = project.put("risk.eml", text)
    study = '<study type="calibrate" observed="seen.csv" against="b.out"/>'
    fit = project.put("fit.eml", f"<eml><archive>workflow.xml</archive>{study}</eml>")
    other = project.put("other.eml", text.replace("workflow.xml", "other.xml"))
    [document] = ask("canvas")["documents"]
    first, second, link, response = document["tree"]["children"]
    first["attrs"]["name"], second["attrs"]["name"] = "source", "plant"
    link["attrs"] = {"from": "source.out", "to": "plant.x"}
    response["attrs"] |= {"name": "yield", "from": "plant.out"}
    saved = ask("save", path="workflow.xml", revision=document["revision"], tree=document["tree"])
    assert [now["path"] for _, now in saved["others"]] == ["fit.eml", "risk.eml"]
    for old, new in (
        ('"b.gain"', '"gain"'),
        ('"y"', '"yield"'),
        ('"a"', '"source"'),
        (">a<", ">source<"),
    ):
        text = text.replace(old, new)
    assert risk.read_text() == text
    assert 'against="plant.out"' in fit.read_text()
    assert "b.gain" in other.read_text()


def test_registering_again_replaces_the_description_and_makes_the_next_version(project, ask):
    project.put("m.sh", "echo y; echo $2")
    subject = {"name": "m", "command": "sh m.sh --gain 2"}
    sadl = project.root / "actors/m/m.sadl"

    def describe(**answers):
        ask(
            "describe",
            subject=subject,
            draft=ask("look", subject=subject)["draft"],
            answers=answers,
        )
        return ask("register", path="actors/m/m.sadl")["version"]

    assert describe() == describe() == "1"
    first = sadl.read_text()
    with refused("1,2"):
        describe(factors={"gain": ["1,2"]})
    assert sadl.read_text() == first
    assert describe(decimals=["gain"]) == "2"
    assert (sadl.parent / ".earlier/description/m.sadl").read_text() == first
    project.put("workflow.xml", '<workflow name="w"/>')
    palette = ask("palette")
    assert [(card["name"], card["version"]) for card in palette["files"]] == [("m", "2")]
    assert palette["entries"] == []


def test_an_actor_from_elsewhere_can_be_copied_and_changed(project, ask):
    project.single("echo y; echo 5", seeded=False)
    ask("register", path="a.sadl")
    for name in ("a.sadl", "a.sh"):
        (project.root / name).unlink()
    project.edit("workflow.xml", 'sadl="a.sadl"', 'ref="a" version="1"')
    assert ask("actor", name="a")["documents"] == []
    copy = ask("copy_out", name="a")["sadl"]
    project.edit("workflow.xml", 'ref="a" version="1"', f'sadl="{copy}"')
    assert ask("actor", name="a")["documents"][0]["path"] == "actors/a/a.sadl"
    project.edit("actors/a/a.sh", "5", "6")
    assert project.run().to_numpy() == [6]


def test_an_output_that_cannot_be_read_is_shown_as_its_file(project, ask):
    project.single("echo y; echo 2.5", seeded=False, output=['y datatype="integer"'])
    project.cli("sample", "workflow.xml", "a", status=1)
    [output] = ask("outputs", name="a")["outputs"]
    assert (output["page"], output["text"]) == (None, "y\n2.5")


def test_an_fmu_is_described_from_its_file(project, ask):
    import fmpy

    with zipfile.ZipFile(project.root / "tank.fmu", "w") as fmu:
        fmu.write(DATA / "fmu/fmi3.xml", "modelDescription.xml")
        fmu.writestr(f"binaries/{fmpy.platform_tuple}/tank{fmpy.sharedLibraryExtension}", "")
    subject = {"name": "tank", "fmu": "tank.fmu"}
    written = ask("describe", subject=subject, draft=ask("look", subject=subject)["draft"])
    project.put(
        "workflow.xml", f'<workflow name="w"><actor name="t" sadl="{written["file"]}"/></workflow>'
    )
    [actor] = ask("canvas")["actors"]
    assert [output["name"] for output in actor["outputs"]] == ["final", "series"]


@pytest.mark.slow
def test_a_study_that_follows_another_shows_its_own_progress(project, tmp_path):
    """The model waits for a file at the third level, which only the second study has."""
    gate = tmp_path / "gate"
    script = f"until test $1 -lt 3 -o -e {gate}; do sleep 0.05; done; echo y; echo $((100 * $1 + $2 % 3))"
    study = '<study type="select" delta="20" first_stage="4"/>'
    levels = '<factor name="p"><value>1</value><value>2</value></factor>'
    eml = f"<eml><experiment-factors>{levels}</experiment-factors>{study}</eml>"
    project.single(script, more=eml, parameters=['p datatype="integer" default="1"'])
    project.cli("study", "workflow.xml")
    project.edit("workflow.xml", "</factor>", "<value>3</value></factor>")
    with Studio(project.root) as studio:

        def progress():
            return studio.call("progress", folder="results/w-select")

        assert "condition 2" in progress()["study"]["conclusion"]
        [earlier] = progress()["steps"]
        studio.call("run")
        wait_for(lambda: progress()["job"]["progress"])
        waiting = progress()
        assert (waiting["study"], waiting["conditions"]) == (None, [])
        assert waiting["steps"] == [earlier | {"needed": None}]
        assert waiting["job"]["progress"]["total"] > waiting["job"]["progress"]["done"]
        gate.touch()
        wait_for(lambda: progress()["job"]["status"] == 0)
        assert "condition 3" in progress()["study"]["conclusion"]
