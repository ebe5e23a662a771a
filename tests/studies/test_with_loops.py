"""Studies, planning and upkeep on a workflow that has a loop."""

import re

import numpy as np
import pytest
from loop_support import cobweb, two_programs
from support import dataset, executed

pytestmark = pytest.mark.slow
FACTOR = 'experiment_factor="true" experiment_default_values'
DESIGN = '<eml><design type="full-factorial"/></eml>'
QUIET = ("workflow.xml", "--workers", 1)


def test_steady_finds_the_long_run_price(project):
    cobweb(project, 'periods="2000" checkpoint="500"')
    project.edit("market.py", "normal(0, 3)", "normal(0, 0)")
    project.edit("workflow.xml", 'reduce="last"', 'reduce="mean"')
    data = project.json("steady", *QUIET)
    assert data["mean"] == pytest.approx(20, abs=4 * np.sqrt(4 / 9 / 4000))


def test_select_finds_the_condition_with_the_highest_price(project):
    cobweb(project, 'periods="6" checkpoint="4"', more=DESIGN)
    project.edit("farm.sadl", '"b" default="1"', f'"b" {FACTOR}="1 0.2 0.6"')
    assert re.search(r"b ?= ?0\.2", project.cli("select", *QUIET, "--delta", 1).stdout)


def test_optimize_finds_the_best_slope(project):
    cobweb(project, 'periods="6" checkpoint="4"')
    project.edit("market.py", "return b * price", "return (b - 0.5) ** 2 * price")
    words = ("--response", "p", "--factor", "b=0,1.4", "--runs", 300)
    optimum = project.json("optimize", *QUIET, *words)["optimum"]
    assert optimum["factors"]["b"] == pytest.approx(0.5, abs=0.15)


def test_sensitivity_finds_the_parameter_that_matters(project):
    cobweb(project, 'periods="3" checkpoint="2"')
    project.edit("farm.sadl", '"b" default="1"', f'"b" {FACTOR}="0.5 1"')
    project.edit("farm.sadl", '"noise" default="1"', f'"noise" {FACTOR}="0 0.01"')
    printed = project.cli("sensitivity", *QUIET, "-n", 3).stdout
    # The third price is 21.5 at b = 1, and 24.25 at b = 0.5.
    assert "The largest main effect on p is that of b: -2.75 " in printed


def test_calibrate_matches_observations_to_periods(project):
    cobweb(project, 'periods="4" checkpoint="3"')
    project.edit("farm.sadl", '"noise" default="1"', '"noise" default="0.05"')
    described = dataset('period datatype="integer"', "y", location="seen.csv")
    project.write(seen_csv="period,y\n1,26\n2,17\n4,19.25\n", seen_sadl=described)
    words = ("--observed", "seen.sadl", "--against", "market.out", "--factor", "b=0.5,1.5")
    estimate = project.json("calibrate", *QUIET, *words, "--runs", 400)["parameters"]["b"]
    assert estimate["median"] == pytest.approx(1, abs=0.05)


def test_a_database_answers_for_a_new_point(project):
    cobweb(project, 'periods="2" checkpoint="1"')
    words = ("--factor", "b=0.5,1.5", "--points", 3, "--size", 200, "-n", 30)
    project.cli("database", "build", *QUIET, *words)
    answer = project.json("database", "query", "results/w-database", "--set", "b=0.8", "-j", 1)
    assert answer["mean"] == pytest.approx(19.28, abs=4 * answer["se"])  # 30 - 0.4 * 26.8
    assert answer["variance_reduction"] > 1


def test_a_registered_workflow_keeps_its_loop(project):
    two_programs(project)
    project.edit("reservoir.sh", "$1 % 7", "3")
    project.edit("farm.sh", "$1 % 5", "2")
    project.run(replications=1)
    project.cli("repo", "add", "workflow.xml", "--name", "valley", "--version", 1)
    outer = '<actor name="site" ref="valley" version="1"/><response name="level" from="site"/>'
    project.put("outer.xml", f'<workflow name="outer">{outer}</workflow>')
    assert project.executed("outer.xml", replications=1) == {"site/years": 3}
    assert project.results() == project.results(experiment="outer")


def test_automatic_caching_counts_the_cost_of_every_segment(project):
    cobweb(project, 'periods="6" checkpoint="2"')
    data = project.json("run", *QUIET, "--precision", 0.02, "--caching", "auto")
    estimate = data["conditions"][0]["responses"]["p"]
    assert estimate["mean"] == pytest.approx(20 - 12 / 64, abs=4 * estimate["se"])
    assert not any(executed(project.json("run", *QUIET, "--precision", 0.02)).values())
    project.cli("status", "results/w")


def test_an_uncertain_parameter_is_drawn_once_for_all_periods(project):
    cobweb(project, 'periods="5" checkpoint="2"')
    project.run(replications=4, set={"noise": 0}, uncertain={"b": "uniform(0.5, 1.5)"})
    for row in project.rows():
        price = 8
        for _ in range(5):
            price = 30 - float(row["b"]) * price / 2
        assert float(row["p"]) == pytest.approx(price)


def test_independent_conditions_have_their_own_seeds_and_their_plan_repeats(project):
    independent = '<eml><design type="full-factorial"/><seeds mode="independent"/></eml>'
    cobweb(project, 'periods="3" checkpoint="2"', more=independent)
    project.edit("farm.sadl", '"b" default="1"', f'"b" {FACTOR}="0.5 1"')
    result = project.run(replications=4, uncertain={"noise": "uniform(0,1)"}, sampling="sobol")
    assert set(result.seeds(1)["farm.seed"]).isdisjoint(result.seeds(2)["farm.seed"])
    project.cli("run", *QUIET, "--plan", "results/w/plan.json", "--out", "again")
    assert project.results() == project.results("again")


def test_conditions_share_their_random_numbers_in_every_period(project):
    cobweb(project, 'periods="5" checkpoint="2"', more=DESIGN)
    project.edit("farm.sadl", '"noise" default="1"', f'"noise" {FACTOR}="0 1 2"')
    result = project.run(replications=1)
    none, some, more = (result.output("market", 1, no)["y"] for no in (1, 2, 3))
    assert more - none == pytest.approx(2 * (some - none))


@pytest.mark.parametrize(
    ("old", "new", "findings"),
    [
        ("30", "30", []),
        (
            "default_rng(seed).normal(0, 2)",
            "default_rng(1).normal(0, 2)",
            [("farm", "seed ignored")],
        ),
        ("30 -", "__import__('os').urandom(1)[0] -", [("market", "not deterministic")]),
    ],
)
def test_diagnose_blames_the_right_member(project, old, new, findings):
    cobweb(project)
    project.edit("market.py", old, new)
    data = project.json("diagnose", *QUIET, status=1 if findings else 0)
    assert [(finding["actor"], finding["kind"]) for finding in data["findings"]] == findings


def test_a_changed_member_or_hidden_file_reruns_the_loop_alone(project):
    cobweb(project, 'periods="4" checkpoint="2"')
    project.write(
        late_txt="30",
        late_py=f"""
            def market(supply):
                # Only the third period, which is in the second segment, reads the file.
                is_third = supply["y"][0] == 17
                top = float(open("{project.root}/late.txt").read()) if is_third else 30
                return top - supply["y"][0] / 2
        """,
    )
    project.edit("market.sadl", "market.py", "late.py")
    options = {"replications": 1, "set": {"noise": 0}}
    assert project.executed(**options) == {"weather": 1, "season": 2}
    assert project.executed(**options, rerun=["farm"]) == {"weather": 0, "season": 2}
    project.put("late.txt", "31")
    assert project.run(**options).output("market")["y"].tolist() == [26, 17, 22.5, 18.75]


def test_cleaning_keeps_what_a_longer_horizon_needs(project):
    two_programs(project, 'periods="6" checkpoint="3"')
    project.run(replications=1, keep="none")
    project.cli("clean", "results/w", "--yes")
    project.edit("workflow.xml", 'periods="6"', 'periods="9"')
    assert project.executed(replications=1)["years"] == 1


def test_the_report_draws_the_loop_and_its_links_back(project):
    two_programs(project)
    project.run(replications=2)
    project.cli("report", "results/w")
    page = (project.root / "results/w/report.html").read_text()
    assert "years</tspan> 7 periods" in page
    assert page.count(">lag 1</text>") == 2
