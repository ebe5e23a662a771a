"""The HTML report: its conclusion, its parts, and the files that it may replace."""

import base64
import contextlib
import itertools
import json
import re
import shutil
from types import SimpleNamespace

import numpy as np
import pytest
from fixed_costs import COSTLY, fix_costs
from lxml import html
from scipy import stats
from support import model, refused, series, workflow

import splashflow
from splashflow import Field
from splashflow.experiment.results import bands
from splashflow.plan.outline import ActorOutline, LinkOutline, Outline
from splashflow.report.conclusion import conclude
from splashflow.report.diagram import diagram
from splashflow.report.naming import Naming
from splashflow.store.ledger import Ledger


def page_of(result):
    return html.fromstring(splashflow.write_report(result.directory).read_bytes())


def words(page, section):
    return " ".join(page.get_element_by_id(section).text_content().split())


def noisy(levels, shift=1.0, replications=30, **options):
    def model(seed, level=0.0):
        return shift * level + np.random.default_rng([seed, int(level)]).normal()

    flow = splashflow.Workflow("w")
    flow.response("y", flow.function(model))
    flow.vary("level", levels)
    return splashflow.run(flow, replications=replications, workers=1, **options)


def conclusion_of(result):
    return conclude(result._findings, "y", Naming(result._findings.manifest))


def walks():
    def start(seed):
        return np.random.default_rng(seed).normal(0, 10)

    def walk(seed, origin: float, drift=0.0):
        steps = np.random.default_rng(seed).normal(drift, 1, 5)
        return {"result": {"day": np.arange(5), "level": origin + steps.cumsum()}}

    flow = splashflow.Workflow("w")
    fields = [Field("day", tick="1 day"), Field("level", unit="m**3")]
    flow.link(flow.function(start), flow.function(walk, outputs={"result": fields}))
    flow.response("y", "walk", "level", reduce="last")
    return flow


def test_it_is_one_file_with_every_part_and_needs_only_the_results_folder(project):
    flow = walks()
    flow.vary("drift", [0, 1])
    project.root.joinpath(splashflow.run(flow, workers=1).directory).rename("moved")
    written = project.json("report", "moved")
    page = html.fromstring((project.root / written["report"]).read_bytes())
    assert page.xpath("//section/@id") == [
        *("conclusion", "workflow", "estimates", "distributions", "series", "caching"),
        *("time", "failures", "provenance"),
    ]
    assert "The mean of y is about 5 m³ lower with drift = 0 than with drift = 1." in words(
        page, "conclusion"
    )
    assert page.xpath("//svg//text[@class='name']/text()") == ["start", "walk"]
    assert not page.xpath("//script | //link | //*[@href and not(starts-with(@href, '#'))]")
    embedded = {base64.b64decode(src.partition(",")[2]) for src in page.xpath("//@src")}
    assert embedded == {(project.root / plot).read_bytes() for plot in written["plots"]}
    assert len(embedded) == 5
    assert "exceedance y" in page.xpath("//img/@alt")
    for row, line in zip(
        project.rows("moved/summary.csv"), page.xpath("//*[@id='estimates']//tr[td]"), strict=True
    ):
        *_, mean, interval = (cell.text_content() for cell in line)
        shown = [float(mean), *map(float, interval.split(" to "))]
        assert shown == pytest.approx([float(row[k]) for k in ("mean", "low", "high")], abs=0.05)


def test_the_difference_of_the_extremes_is_a_paired_interval_with_bonferronis_bound(project):
    result = noisy([0, 1, 2, 3])
    gaps = result.to_numpy(condition=4) - result.to_numpy(condition=1)
    expected = stats.ttest_1samp(gaps, 0).confidence_interval(1 - 0.05 / 6)
    shown = conclusion_of(splashflow.status(result.directory, "t")).figures[2].interval.split()
    assert [float(shown[-3]), float(shown[-1])] == pytest.approx(list(expected), abs=0.006)


@pytest.mark.slow
def test_conditions_that_are_alike_are_seldom_said_to_differ(project):
    """With no allowance for picking the extremes of ten, over half would be."""
    findings = noisy(range(10), shift=0, replications=20)._findings
    generator, claims = np.random.default_rng(1), 0
    for _ in range(300):
        for condition in findings.conditions:
            condition.observations.responses["y"] = values = generator.normal(size=20)
            condition.estimates["y"] = splashflow.cluster_interval(values)
        claims += "lower with" in conclude(findings, "y", Naming(findings.manifest)).sentence
    assert claims / 300 <= 0.07


def test_one_replication_supports_no_claim(project):
    assert "too few replications" in conclusion_of(noisy([0, 50], replications=1)).sentence


def test_a_band_is_drawn_from_all_clusters_and_holds_the_middle_runs(project):
    result = splashflow.run(walks(), replications=2000, fractions={"start": "1/10"}, workers=1)
    described = result._folder.outline().actors[1].series["result"]
    with contextlib.closing(Ledger(result._folder.ledger, write=False)) as ledger:
        [panel] = bands.panels(
            result._findings.conditions, ("walk", "result"), described, ledger, result.directory
        )
    band, edge = panel.band("day", "level"), stats.norm(0, 105**0.5).ppf(0.95)
    assert panel.clusters == 200
    # The standard error of this quantile from 200 runs is 1.5.
    assert [band.low[-1], band.mean[-1], band.high[-1]] == pytest.approx([-edge, 0, edge], abs=4.5)
    assert "1/10" in words(page_of(result), "caching")


def test_what_a_mapper_filled_in_is_still_told_after_a_resume(project):
    project.put("d.csv", "t,x\n0,1\n1,\n2,3\n")
    project.put(
        "d.sadl",
        series('x unit="m" missing_value=""').replace("<data>", "<data><location>d.csv</location>"),
    )
    project.put("in.sadl", series('x unit="cm"'))
    project.put("m.py", "def f(x): return x['x'].sum()")
    project.put("m.sadl", model("m.py:f", inputs='<input name="x" sadl="in.sadl"/>', seeded=False))
    project.put("workflow.xml", workflow("d", "m", links=["d m.x"]))
    project.run()
    page = page_of(project.run())
    assert "m to cm (x 100)" in words(page, "workflow")
    assert "interpolated" in words(page, "workflow")
    assert ": 1, over all of its runs" in words(page, "workflow")
    assert "y is 600." in words(page, "conclusion")


def test_failures_are_told_first_and_nothing_from_a_model_becomes_markup(project):
    script = 'echo "<img src=x onerror=alert(1)>" >&2; test $(($1 % 2)) = 0 && echo y && echo $1'
    project.single(script, more="<description>&lt;script&gt;</description>")
    page = page_of(project.run(replications=8))
    assert "missing. If what makes a run fail" in words(page, "conclusion")
    assert "<img src=x onerror=alert(1)>" in words(page, "failures")
    assert not page.xpath("//script | //*[@onerror]")
    assert str(project.root) not in html.tostring(page, encoding="unicode")


def test_a_report_never_outlives_its_results(project):
    result = noisy([0, 1], replications=3)
    report = splashflow.write_report(result.directory)
    noisy([0, 1], replications=3)
    assert report.exists()
    (result.directory / "results.csv").unlink()
    assert "is unfinished" in words(page_of(result), "conclusion")
    noisy([0, 1], replications=3)
    assert not report.exists()
    report.write_text("of three replications")
    noisy([0, 1], replications=4)
    assert not report.exists()
    assert (result.directory / "history/0002/report.html").read_text() == "of three replications"


def test_a_study_leads_with_its_own_conclusion_and_has_its_plots(project):
    flow = walks()
    flow.vary("drift", [0, 2])
    study = splashflow.select(flow, delta=1, first_stage=5, workers=1)
    page = page_of(study.result)
    assert "The highest mean y is in condition 2" in words(page, "conclusion")
    assert "approximate" in words(page, "estimates")
    for shown in (page.get_element_by_id("study"), html.fromstring(study._repr_html_())):
        [source] = shown.xpath(".//img/@src")
        assert base64.b64decode(source.partition(",")[2]) == study.plots[0].read_bytes()


def screened(project):
    def cost(a=0.0, b=0.0, c=0.0, e=0.0):
        return 3 * a - 2 * e

    flow = splashflow.Workflow("w")
    flow.response("y", flow.function(cost))
    for name in "abce":
        flow.vary(name, [0, 1])
    return splashflow.sensitivity(flow, method="effects", workers=1)


def rows_of(table):
    return [[" ".join(cell.text_content().split()) for cell in row] for row in table.iter("tr")]


@pytest.mark.slow
def test_a_studys_table_is_a_real_table_straight_after_the_conclusion(project):
    study = screened(project)
    page = page_of(study.result)
    assert page.xpath("//section/@id")[:2] == ["conclusion", "study"]
    assert not page.xpath("//section[@id='study']//pre")
    header, first, second, *_ = rows_of(page.xpath("//section[@id='study']//table")[0])
    assert header[:3] == ["factor", "from", "effect"]
    assert [(row[0], row[2]) for row in (first, second)] == [("a", "3"), ("e", "-2")]
    # With many factors, the estimates come before them.
    header, *_ = rows_of(page.xpath("//section[@id='estimates']//table")[0])
    assert header[2:5] == ["Mean y", "95% interval", "a"]
    path = study.result.directory / "study.json"
    saved = json.loads(path.read_text())
    assert saved["details"].startswith("factor") and saved["details"] in str(study)
    # The first studies were saved without their tables, whose text is then shown.
    del saved["tables"]
    path.write_text(json.dumps(saved))
    assert page_of(study.result).xpath("//section[@id='study']//pre/text()") == [saved["details"]]


@pytest.mark.slow
def test_a_text_value_is_shown_as_written_beside_a_unit(project):
    def area(seed, rule="m**2"):
        return {"result": {"y": [len(rule) + np.random.default_rng(seed).normal(0, 0.01)]}}

    flow = splashflow.Workflow("w")
    flow.response("y", flow.function(area, outputs={"result": [Field("y", unit="m**3")]}))
    flow.vary("rule", ["m**2", "2 m**3 degC"])
    plain = words(page_of(splashflow.run(flow, replications=5, workers=1)), "conclusion")
    assert "m³ lower with rule = m**2 than with rule = 2 m**3 degC." in plain
    study = splashflow.select(flow, delta=1, first_stage=5, workers=1)
    assert re.search(
        r"\(rule = 2 m\*\*3 degC\): [\d.]+ m³", words(page_of(study.result), "conclusion")
    )


def test_conditions_are_named_by_what_sets_them_apart():
    base = dict.fromkeys("abcde", 0) | {"held": 7}
    conditions = [base, *(base | {name: 1} for name in "abcde")]
    manifest = SimpleNamespace(conditions=dict(enumerate(conditions, 1)), units={"b": "m**2"})
    names = [Naming(manifest).condition(no) for no in (1, 2, 3)]
    assert names == ["the base settings", "a = 1", "b = 1 m²"]


def test_a_study_of_a_table_has_a_report_too(project):
    values = np.random.default_rng(0).normal(size=2000)
    study = splashflow.steady(project.put("d.csv", "\n".join(["x", *map(str, values)])))
    written = splashflow.write_report("results/d-steady", "sent.html")
    assert study.conclusion.splitlines()[0] in written.read_text()


def test_many_conditions_and_a_folder_with_no_outline(project):
    def model(seed, a=0.0, b=0.0, c="x"):
        return a + seed % 7

    flow = splashflow.Workflow("w")
    flow.response("y", flow.function(model))
    for name, levels in (("a", range(8)), ("b", range(8)), ("c", "xy")):
        flow.vary(name, levels)
    result = splashflow.run(flow, replications=2, workers=1)
    (result.directory / "outline.json").unlink()
    page = page_of(result)
    assert "the first 20 of 128 conditions" in words(page, "estimates")
    assert "Of 128 conditions, 12 are shown" in words(page, "distributions")
    assert "model stochastic model" in words(page, "workflow")


def test_the_caching_plan_and_its_gain(project, monkeypatch):
    fix_costs(monkeypatch, slow=COSTLY)

    def slow(seed):
        return np.random.default_rng(seed).normal(0, 0.1)

    def quick(seed, x: float):
        return x + np.random.default_rng(seed).normal()

    flow = splashflow.Workflow("w")
    flow.link(flow.function(slow), flow.function(quick))
    flow.response("y", "quick")
    result = splashflow.run(flow, replications=1000, caching="auto", workers=1)
    caching, told = result.to_dict()["caching"], words(page_of(result), "caching")
    assert f"in {len(caching['rounds'])} round" in told
    assert "Share of the variance" in told
    gains = re.search(
        r"replication([\d.]+).*all roundsabout ([\d.]+). \(([\d.]+) to ([\d.]+)", told
    )
    expected = [
        caching["predicted_gain"],
        caching["achieved_gain"],
        *caching["achieved_gain_interval"],
    ]
    assert list(map(float, gains.groups())) == pytest.approx(expected, abs=0.1)


def test_a_link_past_a_column_crosses_no_box():
    actors = [ActorOutline(name, "model") for name in "abc"]
    links = [LinkOutline(a, b, a + b) for a, b in ("ab", "bc", "ac")]
    drawn = diagram(Outline("w", "", actors, links, {}))
    middle, (x, y) = drawn.boxes[1], drawn.arrows[2].middle
    assert middle.x < x < middle.x + middle.width
    assert not middle.y <= y <= middle.y + middle.height


def test_results_and_workflows_display_in_a_notebook(project):
    flow = walks()
    assert html.fromstring(flow._repr_html_()).xpath("//svg//text[@class='name']/text()") == [
        "start",
        "walk",
    ]
    result = noisy([0, 5])
    assert len(html.fromstring(result._repr_html_()).xpath("//tr[td]")) == 2
    flow.link("start", "wlak")
    assert 'did you mean "walk"?' in html.fromstring(flow._repr_html_()).text_content()


def test_a_folder_that_is_no_experiment(project):
    noisy([0], replications=2)
    with refused("name one of: results/w"):
        splashflow.write_report("results")


def of(function, levels, **options):
    flow = splashflow.Workflow("w")
    flow.response(
        "y", flow.function(function, "m", deterministic="seed" not in function.__code__.co_varnames)
    )
    flow.vary("a", levels)
    return splashflow.run(flow, workers=1, **options)


def test_with_failures_the_figures_are_from_the_same_replications(project):
    def model(seed, a=0):
        x = np.random.default_rng(seed).normal(10, 5)
        return np.nan if a and x < 10 else x - a

    result = of(model, [0, 1], replications=40)
    assert np.nanmean(result.to_numpy(condition=2)) > result.to_numpy(condition=1).mean()
    conclusion, both = conclusion_of(result), 40 - result.failed
    assert conclusion.sentence == "The mean of y is about 1 lower with a = 1 than with a = 0."
    low, high, gap = (float(figure.value) for figure in conclusion.figures)
    assert (high - low, gap) == pytest.approx((1, 1), abs=0.011)
    assert f"the {both} replications that both" in conclusion.remark


def test_a_noisy_extreme_hides_no_clear_difference(project):
    def model(seed, a=0):
        mean, spread = [(0, 0.01), (1, 0.01), (0, 50)][a]
        return np.random.default_rng([seed, a]).normal(mean, spread)

    assert conclusion_of(of(model, [0, 1, 2])).sentence.endswith(
        "lower with a = 0 than with a = 1."
    )


def test_rounding_is_no_difference_and_close_levels_are_told_apart(project):
    rounding = of(lambda a=1: (0.1 * a + 0.2) - 0.1 * a, [1, 30])
    assert conclusion_of(rounding).sentence == "y is 0.2 in every condition."
    close = of(lambda a=1.0: 1e6 + 0.001 if a > 1.000000015 else 1e6, [1.00000001, 1.00000002])
    assert (
        conclusion_of(close).sentence
        == "y is 0.001 lower with a = 1.00000001 than with a = 1.00000002."
    )


def test_a_band_breaks_where_some_runs_have_no_value():
    runs = [{"t": np.arange(3), "x": np.array(x)} for x in ([0, 0, 0.0], [9, np.nan, 9])]
    band = bands.Panel([], "", runs, 2).band("t", "x")
    assert np.isnan([band.low[1], band.mean[1], band.high[1]]).all()
    assert band.mean[0] == 4.5


def test_a_report_replaces_nothing_else_and_needs_the_ledger(project):
    folder = noisy([0], replications=1).directory
    mine = project.put("mine.html", "<p>mine</p>")
    for path, message in ((folder / "results.csv", "cannot be named"), (mine, "is no report")):
        with refused(message):
            splashflow.write_report(folder, path)
    assert splashflow.write_report(folder, "sent") == splashflow.write_report(
        folder, "sent/report.html"
    )
    shutil.rmtree(folder / ".splashflow")
    with refused("has no ledger"):
        splashflow.write_report(folder)


@pytest.mark.slow
def test_a_verdict_is_marked_while_a_later_study_is_unfinished(project):
    def interrupt(values):
        raise KeyboardInterrupt

    flow = walks()
    flow.vary("drift", [0, 2])
    first = splashflow.select(flow, delta=1, first_stage=5, workers=1).result
    with pytest.raises(KeyboardInterrupt):
        splashflow.select(flow, delta=1, first_stage=9, reward=interrupt, workers=1)
    assert "A later study in this folder has not finished" in words(page_of(first), "conclusion")
    splashflow.select(flow, delta=1, first_stage=5, workers=1)
    assert "A later study" not in words(page_of(first), "conclusion")


def test_a_built_database_is_finished(project):
    def model(seed, a=0.0):
        return a + seed % 5

    flow = splashflow.Workflow("w")
    flow.response("y", flow.function(model))
    built = splashflow.build_database(
        flow, {"a": [0, 1]}, points=2, size=5, replications=10, workers=1
    )
    assert splashflow.status(built.result.directory).to_dict()["state"] == "finished"


def test_conditions_that_share_runs_are_named_by_what_only_they_have():
    levels = {
        no: {"a": a, "b": b, "ab": a * b, "c": c}
        for no, (a, b, c) in enumerate(itertools.product([1, -1], repeat=3), start=1)
    }
    naming = Naming(SimpleNamespace(conditions=levels, units={"a": "m**2"}))
    assert naming.group([1, 2, 3, 4]) == "a = 1 m²"
    assert naming.group([3, 4]) == "a = 1 m², b = -1"
    assert naming.group([1, 2, 3]) == "conditions 1, 2 and 3"
