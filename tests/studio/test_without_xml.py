"""A modeller who never sees XML builds and studies a workflow in Chromium."""

import re
import zipfile

import pytest
from playwright.sync_api import expect
from studio_support import assert_no_xml, choose, drag, enter, go, press, settle
from support import dataset, model, port, series, workflow

from splashflow.api.examples import init

pytestmark = pytest.mark.slow

FARM = """
    # The crop in tonnes follows the price and the rain.
    awk -F, -v gain="$3" 'NR == 2 {printf "region,crop\\n%s,%.10f\\n", $1, gain * $2 + $3}' "$1"
"""
MARKET = """
    # The supply is in kilograms.
    awk -F, -v tax="$3" -v demand="$5" 'NR == 2 {
      printf "region,price,revenue\\n%s,%.10f,%.10f\\n", $1, demand - tax - $2 / 1e4, tax * $2 / 1e3
    }' "$1"
"""
PERIODS = 3


@pytest.fixture(autouse=True)
def own_repository(monkeypatch):
    monkeypatch.delenv("SPLASHFLOW_REPOSITORY", raising=False)


def by_hand(gain, tax=1.5, demand=30.5):
    """Return the price in each period, and the last period's revenue."""
    prices = [8]
    for _ in range(PERIODS):
        crop = gain * prices[-1] + 10
        prices.append(demand - tax - crop / 10)
    return prices[1:], tax * crop


def register(page, name, *, command=None, file=None, units=None, button="Save it"):
    press(page, "Register a model or dataset")
    dialog = page.get_by_role("dialog")
    dialog.get_by_label("A model" if command else "A dataset").check()
    dialog.get_by_label("Name", exact=True).fill(name)
    dialog.get_by_label("The command that runs it" if command else "Its file").fill(command or file)
    press(page, "Try it" if command else "Look at it")
    if command:
        dialog.get_by_label("Randomness").select_option("none")
    for field, unit in (units or {}).items():
        dialog.get_by_label(f"Unit of {field}").fill(unit)
    expect(dialog.get_by_role("button", name=button)).to_be_visible()
    assert_no_xml(page)
    press(page, button)
    expect(dialog).to_contain_text("also in the repository")
    assert_no_xml(page)
    press(page, "Done")


def link(page, source, target):
    settle(page)
    ends = (f"output {source}", f"input {target}")
    drag(page, *(page.get_by_label(end, exact=True) for end in ends))


def run(page):
    go(page, "Run")
    settle(page)
    press(page, "Run")
    # A study takes many rounds, each of which may wait for a busy machine.
    expect(page.locator("[data-state]")).to_have_text("Finished", timeout=600_000)
    assert_no_xml(page)


def test_from_two_programs_to_a_calibration_and_an_optimum(project, studio, page):
    true_prices, _ = by_hand(gain=2.5)
    errors = [0.02, -0.03, 0.01]
    observed = [
        f"{n + 1},north,{p + e}" for n, (p, e) in enumerate(zip(true_prices, errors, strict=True))
    ]
    project.write(
        farm_sh=FARM,
        market_sh=MARKET,
        season_csv="region,price,rain\nnorth,8.5,10.5\n",
        supply_csv="region,crop\nnorth,30000.5\n",
        weather_csv="region,rain\nnorth,10.0\n",
        opening_csv="region,price\nnorth,8.0\n",
        seen_csv="\n".join(["period,region,price", *observed]),
    )
    page.goto(studio.url)
    press(page, "Start a workflow")
    enter(page, re.compile("^Name"), "harvest")

    # The farm's gain is taken for a whole number, and its crop is given the wrong unit.
    register(page, "farm", command="sh farm.sh season.csv --gain 4", units={"crop": "kg"})
    market = "sh market.sh supply.csv --tax 1.5 --demand 30.5"
    register(page, "market", command=market)
    register(page, "market", command=market, units={"crop": "kg"}, button="Replace its description")
    for name in ("weather", "opening"):
        register(page, name, file=f"{name}.csv")
    cards = page.locator(".palette [draggable] b")
    expect(cards).to_have_text(["farm", "market", "opening", "weather"])
    assert [path.name for path in project.root.rglob("*.xml")] == ["harvest.xml"]
    for name in ("opening", "weather", "farm", "market"):
        press(page, f"Add {name}")
        expect(page.locator(f"[data-actor={name}]")).to_be_in_viewport(ratio=0.99)

    link(page, "farm.stdout", "market.supply")
    link(page, "opening.", "farm.season")
    link(page, "weather.", "farm.season")
    assert_no_xml(page)
    press(page, "Join them")
    expect(page.get_by_label("Match on of join 1")).to_have_value("region")
    after = page.get_by_role("region", name="After").locator("td")
    expect(after).to_have_text(["north", "8", "10"])
    assert_no_xml(page)

    go(page, "Workflow")
    page.locator("[data-actor=farm] .title").click()
    press(page, "Configure it")
    choose(page, "Type of gain", "real number")
    enter(page, "Default of gain", "2.25")
    enter(page, "Unit of crop", "tonne")
    press(page, "Run it once")
    output = page.get_by_role("region", name="Its real output")
    expect(output.locator("td")).to_have_text(["north", "28"])
    expect(output.locator("pre")).to_contain_text("north,28.0000000000")
    assert_no_xml(page)

    go(page, "Workflow")
    press(page, "Tidy up")
    link(page, "market.stdout", "join.opening")
    dialog = page.get_by_role("dialog", name="This link closes a loop")
    expect(dialog.get_by_label("Initial value")).to_have_value("opening")
    dialog.get_by_label("Periods").fill(str(PERIODS))
    assert_no_xml(page)
    press(page, "Close the loop")
    expect(page.locator("[data-loop]")).to_contain_text("3 periods")
    expect(page.locator("[data-link^='market.stdout']")).to_have_text("1 period later")
    choose(page, "Add a response", "market.stdout: revenue")
    expect(page.get_by_label("Of several rows, take of revenue")).to_have_value("last")
    settle(page)
    press(page, "Run")
    expect(page.locator("[data-state]")).to_have_text("Finished")
    expect(page.locator("[data-actor=market] .meter")).to_have_text("1 of 1")
    page.locator("[data-loop] b").click()
    assert_no_xml(page)
    [row] = project.rows("results/harvest/results.csv")
    assert float(row["revenue"]) == pytest.approx(by_hand(gain=2.25)[1])
    page.locator("[data-link^='farm.stdout']").click()
    press(page, "Preview on sample data")
    expect(after).to_have_text(["north", "28000"])

    go(page, "Experiment")
    press(page, "New experiment")
    enter(page, re.compile("^Name"), "fit")
    expect(page.get_by_label("Experiment", exact=True)).to_have_value("fit.eml")
    enter(page, "Levels of gain", "1 4")
    choose(page, "Study", "Calibrate to observations")
    expect(page.get_by_text("Under Study, choose the observations")).to_be_visible()
    choose(page, "Observations", "seen.csv")
    choose(page, "The output to compare them with", "market.stdout")
    enter(page, "Noise of the observations", "normal(0.03)")
    enter(page, "The most runs", "120")
    enter(page, "Effective draws to stop at", "40")
    assert_no_xml(page)
    run(page)
    expect(page.get_by_role("region", name="Answer")).to_contain_text("gain")
    with page.expect_download() as download:
        page.get_by_role("link", name="posterior.csv").click()
    posterior = download.value.path().read_bytes()

    go(page, "Experiment")
    press(page, "New experiment")
    enter(page, re.compile("^Name"), "best")
    expect(page.get_by_label("Experiment", exact=True)).to_have_value("best.eml")
    enter(page, "Levels of gain", "2.5")
    enter(page, "Levels of tax", "0 30")
    choose(page, "Distribution of demand", "uniform")
    enter(page, "low of demand", "30")
    enter(page, "high of demand", "31")
    expect(page.get_by_role("region", name="Uncertain inputs")).to_be_visible()
    choose(page, "Study", "Search for the best setting")
    enter(page, "Runs for the search", "48")
    enter(page, "Chance of the rarest event to see", "0.2")
    assert_no_xml(page)
    run(page)
    verdict = page.locator(".verdict").inner_text()
    with page.expect_download() as download:
        page.get_by_role("link", name="zip file").click()
    archive = zipfile.ZipFile(download.value.path())

    fit = project.json("study", "fit.eml", "--out", "again")
    assert (project.root / "again/fit-calibrate/posterior.csv").read_bytes() == posterior
    assert fit["parameters"]["gain"]["low"] < 2.5 < fit["parameters"]["gain"]["high"]
    assert fit["parameters"]["gain"]["best"] == pytest.approx(2.5, abs=0.03)
    best = project.json("study", "best.eml", "--out", "again")
    rerun = (project.root / "again/best-optimize/results.csv").read_bytes()
    assert archive.read("best-optimize/results.csv") == rerun
    assert verdict.splitlines()[0] == best["conclusion"].splitlines()[0]
    assert len({row["demand"] for row in project.rows("again/best-optimize/results.csv")}) > 10
    # The revenue is linear in the demand, so its mean is that at the mean demand.
    highest = max(by_hand(2.5, tax / 100)[1] for tax in range(3000))
    assert by_hand(2.5, best["optimum"]["factors"]["tax"])[1] > 0.99 * highest


def test_remedies_are_buttons_and_rules_have_forms(project, studio, page):
    rows = [f"{t},{site},{t * weight}" for t in range(4) for site, weight in (("a", 1), ("b", 10))]
    project.put("gauges.csv", "\n".join(["t,site,fall", *rows]))
    fields = ("t", 'site datatype="string"', 'fall unit="m"')
    time = 'field="t" unit="day" by="site"'
    project.put("gauges.sadl", dataset(*fields, time=time, location="gauges.csv"))
    project.put("levels.sadl", series('level unit="m"'))
    script = "awk -F, 'NR > 1 {s += $2} END {print \"y\"; print s}' x.csv"
    inputs = '<input name="x" filepath="x.csv" sadl="levels.sadl"/>'
    project.shell_model("pond", script, seeded=False, inputs=inputs)
    project.put("workflow.xml", workflow("gauges", "pond", links=["gauges pond.x"]))
    page.goto(studio.url)
    page.locator("[data-link]").click()
    press(page, "Add group")
    assert_no_xml(page)
    choose(page, "Source of level", "fall")
    assert_no_xml(page)
    press(page, "Over a group, take: sum for level")
    after = page.get_by_role("region", name="After").locator("td:last-child")
    expect(after).to_have_text(["0", "11", "22", "33"])
    choose(page, "Method of level", "mean")
    enter(page, "Window of level", "2 day")
    assert_no_xml(page)
    press(page, "Outside the source: hold")
    expect(after).to_have_text(["0", "5.5", "16.5", "27.5"])
    assert project.run().to_numpy() == [49.5]

    # A port's own file is edited in the form of the actor that names it.
    go(page, "Actors")
    press(page, "pond")
    enter(page, "Unit of level", "cm")
    press(page, "Add text that must not appear")
    enter(page, "Pattern of text that must not appear 1", "^4950")
    choose(page, "Standard stream of text that must not appear 1", "standard output")
    settle(page)
    press(page, "Run it once")
    expect(page.locator(".beside .log")).to_contain_text("4950")
    assert_no_xml(page)
    assert 'unit="cm"' in (project.root / "levels.sadl").read_text()
    press(page, "Remove text that must not appear 1")
    settle(page)
    assert project.run().to_numpy() == [4950]


def test_a_fixed_point_that_takes_its_period_and_then_fails(project, studio, page):
    """In period t the price is 30 - t * price / 2, which settles at 30 / (1 + t / 2)."""
    code = """
        def supply(price, period):
            if period == 3:
                raise ValueError("the barn is empty")
            return period * price["y"]

        def market(crop):
            return 30 - crop["y"] / 2
    """
    project.put("m.py", code)
    period = ['period datatype="integer" default="1"']
    project.put(
        "farm.sadl", model("m.py:supply", parameters=period, seeded=False, inputs=port("price"))
    )
    project.put("market.sadl", model("m.py:market", seeded=False, inputs=port("crop")))
    project.put("workflow.xml", workflow("farm", "market", links=["farm.out market.crop"]))
    page.goto(studio.url)
    link(page, "market.out", "farm.price")
    page.get_by_label("Find a fixed point").check()
    page.get_by_label("Initial value").fill("8")
    press(page, "Close the loop")
    expect(page.locator("[data-link^='market.out']")).to_have_text("until it settles")
    link(page, "loop.period", "farm.args")
    expect(page.locator("[data-link^='loop.period']")).to_be_attached()
    page.locator("[data-loop] b").click()
    enter(page, "Loop name", "season")
    expect(page.locator("[data-loop=season]")).to_be_visible()
    enter(page, "Periods", "2")
    enter(page, "Relaxation", "0.5")
    choose(page, "Of several rows, take of y", "last")
    assert_no_xml(page)
    assert project.run().to_numpy() == pytest.approx([15], rel=1e-5)

    enter(page, "Periods", "3")
    settle(page)
    press(page, "Run")
    expect(page.locator("[data-actor=farm]")).to_contain_text("the barn is empty")
    expect(page.locator("[data-actor=market]")).not_to_contain_text("failed")
    assert_no_xml(page)
    press(page, "Remove the loop")
    expect(page.locator("[data-actor=farm]")).to_contain_text("farm.price is not linked")
    expect(page.locator("[data-link]")).to_have_count(1)


def test_forty_actors_with_their_progress_and_a_failure(project, studio, page, tmp_path):
    """Eight chains of five. The last actor of one fails, and that of another waits for a file."""
    gate = tmp_path / "gate"
    project.put(
        "steps.py", "def first(gain): return gain\ndef later(x, gain): return x['y'] * gain"
    )
    gain = ['gain default="1"']
    project.put("first.sadl", model("steps.py:first", parameters=gain, seeded=False))
    project.put(
        "later.sadl", model("steps.py:later", parameters=gain, seeded=False, inputs=port("x"))
    )
    project.shell_model("fails", "echo no licence >&2; exit 3", seeded=False, inputs=port("x"))
    waiting = f"until test -e {gate}; do sleep 0.05; done; cat x.csv"
    project.shell_model("waits", waiting, seeded=False, inputs=port("x"))
    lines = ['<workflow name="w">']
    for chain in "abcdefgh":
        last = {"a": "fails", "b": "waits"}.get(chain, "later")
        for step, kind in enumerate(["first", "later", "later", "later", last]):
            lines.append(f'<actor name="{chain}{step}" sadl="{kind}.sadl"/>')
            if step:
                lines.append(f'<link from="{chain}{step - 1}.out" to="{chain}{step}.x"/>')
    project.put(
        "workflow.xml",
        "\n".join([*lines, '<response name="y" from="b4.out" field="y"/>', "</workflow>"]),
    )
    page.goto(studio.url)

    actors = page.locator("[data-actor]")
    expect(actors).to_have_count(40)
    expect(page.locator(".react-flow__minimap")).to_be_visible()
    expect(actors.last).to_be_in_viewport(ratio=0.99)
    boxes = actors.evaluate_all("all => all.map(actor => actor.getBoundingClientRect().toJSON())")
    for index, a in enumerate(boxes):
        for b in boxes[:index]:
            is_beside = a["left"] > b["right"] or b["left"] > a["right"]
            assert is_beside or a["top"] > b["bottom"] or b["top"] > a["bottom"]

    settle(page)
    press(page, "Run")
    expect(page.locator("[data-actor=b3] .meter")).to_have_text("1 of 1")
    expect(page.locator("[data-actor=b4] .meter")).to_have_text("0 of 1")
    expect(page.locator(".overall")).to_contain_text("of 40 runs")
    assert_no_xml(page)
    gate.touch()
    expect(page.locator("[data-actor=b4] .meter")).to_have_text("1 of 1")
    expect(page.locator("[data-actor=a4]")).to_contain_text("1 failed")
    choose(page, "Find an actor", "a4")
    expect(page.locator(".inspector")).to_contain_text("status 3")
    assert_no_xml(page)

    go(page, "Experiment")
    rows = page.locator(".factors tbody tr")
    expect(rows).to_have_count(38)
    page.get_by_label("Filter the factors").fill("c3")
    expect(rows).to_have_count(1)
    enter(page, "Levels of c3.gain", "1 2")
    page.get_by_label("Filter the factors").fill("h")
    enter(page, "Levels for all that match", "2")
    page.get_by_label("Filter the factors").fill("")
    page.get_by_label("Only the 6 in use").check()
    expect(rows).to_have_count(6)
    assert_no_xml(page)


def test_a_statistic_a_screening_and_a_renaming(project, studio, page):
    project.put("m.py", "def f(p, q, r, seed): return 10 * p + q / 100 + seed % 7 / 100")
    project.put("a.sadl", model("m.py:f", parameters=[f'{name} default="0"' for name in "pqr"]))
    project.put("workflow.xml", workflow("a"))
    factors = "".join(
        f'<factor name="a.{n}"><value>0</value><value>1</value></factor>' for n in "pqr"
    )
    text = f"<eml><archive>workflow.xml</archive><experiment-factors>{factors}</experiment-factors></eml>"
    eml = project.put("e.eml", text)
    page.goto(studio.url)
    page.locator("[data-actor=a] .title").click()
    enter(page, "Actor name", "plant")
    settle(page)
    assert "a.p" not in eml.read_text()
    press(page, "Undo")
    settle(page)
    assert eml.read_text() == text
    press(page, "Redo")
    choose(page, "Add a response", "plant.out: y")
    choose(page, "Over replications of y_2", "probability")
    enter(page, "Above of y_2", "5")
    assert_no_xml(page)
    conditions = project.json("run", "e.eml", "-n", "2")["conditions"]
    assert [c["responses"]["y_2"]["estimate"] for c in conditions] == [0] * 4 + [1] * 4

    go(page, "Experiment")
    choose(page, "Experiment", "e.eml")
    choose(page, "Study", "Find which factors matter")
    expect(page.get_by_label("Method")).to_be_visible()
    expect(page.get_by_label("The smallest effect to find")).to_be_hidden()
    page.get_by_label("Method").select_option("bifurcation")
    enter(page, "The smallest effect to find", "5")
    assert_no_xml(page)
    run(page)
    screened = project.json("study", "e.eml", "--out", "again")
    assert screened["important"] == ["p"]
    expect(page.locator(".verdict")).to_contain_text(screened["conclusion"].splitlines()[0])


def test_a_database_is_built_and_asked(project, studio, page):
    init(project.root, "marketing")
    page.goto(studio.url)
    go(page, "Experiment")
    choose(page, "Study", "Build a database for quick answers")
    page.get_by_role("region", name="Question").get_by_label("Points").fill("6")
    enter(page, "Replications at each point", "200")
    run(page)
    form = page.get_by_role("region", name="Ask the database")
    form.get_by_label("price_1").fill("9")
    form.get_by_label("price_2").fill("24")
    press(page, "Ask")
    words = ("results/marketing-database", "--set", "price_1=9", "--set", "price_2=24")
    expect(form.locator(".verdict")).to_be_visible()
    assert_no_xml(page)
    answer = project.json("database", "query", *words, "--out", "again")
    expect(form.locator(".verdict")).to_contain_text(answer["conclusion"].splitlines()[0])
    form.get_by_label("price_2").fill("25")
    expect(form.locator(".verdict")).to_be_hidden()
