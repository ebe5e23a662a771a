"""The studio, used as a person would use it, in Chromium."""

import importlib.util
import re

import pytest
from playwright.sync_api import expect
from studio_support import drag, enter, go, press, settle
from support import REPOSITORY, is_alive, needs, wait_for

import splashflow

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def own_repository(monkeypatch):
    monkeypatch.delenv("SPLASHFLOW_REPOSITORY", raising=False)


def test_the_pond_from_an_empty_canvas_to_its_report(project, studio, page):
    needs(importlib.util.find_spec("swmm"), "swmm-toolkit")
    for name in ("rain", "pond"):
        splashflow.Repository().add(REPOSITORY / f"actors/pond/{name}.sadl")
    page.goto(studio.url)
    press(page, "Start a workflow")
    enter(page, re.compile("^Name"), "pond")

    shelf, board = page.get_by_role("list", name="Repository"), page.locator(".board")
    for name, x in (("rain", 180), ("pond", 580)):
        shelf.get_by_text(name, exact=True).drag_to(board, target_position={"x": x, "y": 200})
    pond = page.locator("[data-actor=pond]")
    expect(pond).to_contain_text("the input pond.rain is not linked")
    drag(page, page.get_by_label("output rain.series"), page.get_by_label("input pond.rain"))
    link = page.locator("[data-link]")
    expect(link).to_have_text("1 problem")
    expect(pond).not_to_contain_text("not linked")
    page.get_by_label("Add a response").select_option(label="pond.report: flooding (acre_foot)")
    enter(page, "Unit of flooding", "m**3")

    link.click()
    page.locator("[data-source=intensity]").drag_to(page.locator("[data-target=depth] .field"))
    expect(page.get_by_text("mm/hour to inch; average to total, by overlap")).to_be_visible()
    press(page, "Preview on sample data")
    before, after = (
        page.get_by_role("region", name=side).locator("tbody tr") for side in ("Before", "After")
    )
    expect(after).to_have_count(12)
    hour, intensity = before.nth(1).locator("td").all_text_contents()
    quarter, depth = after.nth(4).locator("td").all_text_contents()
    assert (quarter, float(depth)) == (hour, pytest.approx(float(intensity) / 4 / 25.4, rel=1e-6))
    assert float(depth) > 0

    go(page, "Experiment")
    page.get_by_label("Vary area").check()
    expect(page.get_by_text("4 conditions, 120 replications")).to_be_visible()
    enter(page, "Levels of area", "2500 10000")
    enter(page, "Replications of each", "3")
    expect(page.get_by_text("2 conditions, 6 replications")).to_be_visible()
    enter(page, "Replications of condition 1", "4")
    enter(page, "Seed", "11")
    expect(page.get_by_text("2 conditions, 7 replications")).to_be_visible()

    go(page, "Run")
    press(page, "Run")
    expect(page.locator("[data-state]")).to_have_text("Finished")
    page.get_by_role("button", name="pond.rpt").click()
    expect(page.locator(".viewer")).to_contain_text("STORM WATER MANAGEMENT MODEL")
    press(page, "Read the report")
    report = page.frame_locator("iframe")
    expect(report.locator("#conclusion")).to_contain_text(
        "Highest: area = 2,500 ft², in 3 of its 4"
    )
    shown = report.locator("#estimates td b").first.text_content()
    assert report.locator("img").first.evaluate("image => image.naturalWidth") > 0

    saved = project.json("run", "pond.xml", "--out", "again")
    assert project.results("again", "pond") == project.results("results", "pond")
    assert float(shown.replace(",", "")) == pytest.approx(
        saved["conditions"][0]["responses"]["flooding"]["mean"], abs=0.5
    )
    by_hand = splashflow.run(
        REPOSITORY / "workflows/pond/workflow.xml",
        seed=11,
        replications=3,
        set={"area": 10000},
        out="hand",
    )
    flooding = [float(row["flooding"]) for row in project.rows("results/pond/results.csv")]
    assert flooding[4:] == by_hand.to_numpy("flooding").tolist()


def test_stopping_resuming_and_ending_the_studio(project, studio, page, tmp_path):
    """From its fourth run on, the model waits for a file."""
    gate, count = tmp_path / "gate", tmp_path / "count"
    script = (
        f"echo $$ >> {count}; until test -e {gate} -o $(wc -l < {count}) -le 3; do sleep 0.05; done"
    )
    design = '<eml><experiments><condition replication="8"/></experiments></eml>'
    project.single(f"{script}; echo y; echo $1", more=design, limits='concurrency="1"')
    page.goto(studio.url)
    go(page, "Run")
    state = page.locator("[data-state]")

    def waiting(runs):
        wait_for(lambda: count.exists() and len(count.read_text().split()) == runs)
        return count.read_text().split()[-1]

    press(page, "Run")
    model = waiting(4)
    expect(page.locator(".step")).to_contain_text(re.compile("[1-3] of 8"))
    press(page, "Stop")
    expect(state).to_have_text("Stopped")
    assert not is_alive(model)
    press(page, "Resume")
    model = waiting(5)
    page.reload()
    expect(state).to_have_text("Running")
    studio.end()
    assert not is_alive(model)
    expect(page.get_by_text("The studio has stopped")).to_be_visible()
    gate.touch()
    assert project.executed() == {"a": 5}


def test_comments_stay_and_a_change_on_disk_is_never_overwritten(project, studio, page):
    project.chain("<!-- checked by the board -->")
    path = project.root / "workflow.xml"
    original = path.read_text()
    page.goto(studio.url)
    for actor in "ab":
        expect(page.locator(f"[data-actor={actor}]")).to_be_in_viewport(ratio=0.99)
    page.locator("[data-actor=b] .title").click()
    page.keyboard.press("Delete")
    wait_for(lambda: "b.sadl" not in path.read_text())
    assert "<!-- checked by the board -->" in path.read_text()
    assert "<link" not in path.read_text()
    press(page, "Undo")
    expect(page.locator("[data-link]")).to_have_text("as it is")
    assert path.read_text() == original

    page.get_by_label("Workflow name").fill("mine")
    project.edit("workflow.xml", 'name="w"', 'name="theirs"')
    page.keyboard.press("Enter")
    expect(page.get_by_role("alert")).to_contain_text("has changed on disk")
    expect(page.get_by_label("Workflow name")).to_have_value("theirs")
    assert path.read_text() == original.replace('name="w"', 'name="theirs"')

    go(page, "Files")
    press(page, "b.sadl")
    expect(page.get_by_label("The file's text")).to_have_value(re.compile("gain"))
    page.get_by_label("The file's text").fill("<actor/>")
    project.edit("b.sadl", 'default="1"', 'default="2"')
    press(page, "Save")
    expect(page.get_by_text("copy your text")).to_be_visible()
    assert 'default="2"' in (project.root / "b.sadl").read_text()


def test_registering_a_model_and_a_dataset_and_mapping_one_to_the_other(project, studio, page):
    project.put("rain.csv", "day,fall\n0,0\n2,1\n4,4\n")
    project.put("sample.csv", "day,level\n0,1.5\n1,2.5\n2,2.5\n")
    project.put(
        "sum.sh", "awk -F, -v k=$3 'NR > 1 {s += $2} END {print \"total\"; print s * k}' $1"
    )
    project.put("workflow.xml", '<workflow name="w"/>')
    page.goto(studio.url)

    def register(name, units, question, answer, verb):
        press(page, "Register a model or dataset")
        dialog = page.get_by_role("dialog")
        dialog.get_by_label("A dataset" if verb == "Look at it" else "A model").check()
        dialog.get_by_label("Name", exact=True).fill(name)
        dialog.get_by_label(question).fill(answer)
        press(page, verb)
        for field, unit in units.items():
            dialog.get_by_label(f"Unit of {field}").fill(unit)
        if verb == "Try it":
            dialog.get_by_label("Randomness").select_option("none")
        press(page, "Save it")
        expect(dialog).to_contain_text(f"in the repository as {name}, version 1")
        press(page, "Done")

    register("gauge", {"fall": "m"}, "Its file", "rain.csv", "Look at it")
    register(
        "adder",
        {"level": "cm"},
        "The command that runs it",
        "sh sum.sh sample.csv --gain 2",
        "Try it",
    )
    press(page, "Add adder")
    page.locator("[data-actor=adder] .title").click()
    press(page, "What can feed this?")
    page.get_by_role("list", name="What can feed it").get_by_role("button", name="Add").click()
    page.get_by_label("Add a response").select_option(label="adder.stdout: total")
    expect(page.get_by_label("Name of total", exact=True)).to_be_visible()
    assert project.run().to_numpy() == [2 * (0 + 50 + 100 + 250 + 400)]

    page.locator("[data-link]").click()
    after = page.get_by_role("region", name="After").locator("td:last-child")
    expect(after).to_have_text(["0", "50", "100", "250", "400"])
    page.get_by_label("Method of level").select_option("previous")
    expect(after).to_have_text(["0", "0", "100", "100", "400"])
    enter(page, "End at", "5")
    expect(page.get_by_role("button", name="Outside the source: hold").first).to_be_visible()
    page.get_by_label("Outside the source of level").select_option("hold")
    expect(after).to_have_text(["0", "0", "100", "100", "400", "400"])
    page.get_by_label("Source of level", exact=True).select_option(label="an expression…")
    enter(page, "Expression of level", "fall * 3")
    enter(page, "Unit of level", "m")
    expect(after).to_have_text(["0", "0", "300", "300", "1200", "1200"])
    assert project.run().to_numpy() == [2 * 3000]

    go(page, "Workflow")
    gauge = page.locator("[data-actor=gauge]")
    gauge.locator(".title").click()
    page.get_by_label("Version", exact=True).select_option("1")
    expect(gauge).to_contain_text("v1")
    project.edit("rain.csv", "4,4", "4,5")
    page.reload()
    expect(gauge).to_contain_text("without the later changes")
    assert project.run().to_numpy() == [2 * 3000]
    gauge.locator(".title").click()
    press(page, "Add this actor to the repository")
    page.get_by_label("Version", exact=True).select_option("2")
    expect(gauge).to_contain_text("v2")
    press(page, "Add gauge")
    expect(page.get_by_label("output gauge_2.")).to_be_in_viewport()
    settle(page)
    drag(page, page.get_by_label("output gauge_2."), page.get_by_label("input adder.sample"))
    press(page, "Replace the source")
    expect(page.locator("[data-link^=gauge_2]")).to_be_visible()
    assert project.run().to_numpy() == [2 * 3600]


def test_a_study_in_an_experiment_file(project, studio, page):
    project.chain()
    project.put("a.sh", "echo y; echo $((100 + $1 % 3))")
    page.goto(studio.url)
    go(page, "Experiment")
    press(page, "New experiment")
    enter(page, re.compile("^Name"), "best")
    expect(page.get_by_label("Experiment", exact=True)).to_have_value("best.eml")
    page.get_by_label("Vary gain").check()
    page.get_by_label("Study", exact=True).select_option("select")
    enter(page, "The smallest difference that matters", "20")
    enter(page, "First stage", "4")
    go(page, "Run")
    expect(page.get_by_text("splashflow study best.eml")).to_be_visible()
    press(page, "Run")
    expect(page.locator(".verdict")).to_contain_text("The highest mean y is in condition 2")
    go(page, "Experiment")
    page.get_by_label("The best is").select_option("true")
    go(page, "Run")
    expect(
        page.get_by_text("These results are not from the workflow and experiment as they are")
    ).to_be_visible()
