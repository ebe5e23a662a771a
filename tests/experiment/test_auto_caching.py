"""Planned caching, stopping and the catalogue, through the whole engine.

Plans depend on what executions cost, so the tests fix those costs.
"""

import json
import shutil
import subprocess
import sys

import pytest
from fixed_costs import COSTLY, fix_costs
from support import REPOSITORY, executed, model, port, refused, wait_for, workflow

import splashflow

MODELS = """
    import os, random, time
    def costly(seed, size=1):
        return random.Random(seed).gauss(0, 0.2)
    def other(seed, size=1):
        return random.Random(seed).uniform(-0.3, 0.3)
    def cheap(x, seed, mean):
        return mean + x["y"][0] + random.Random(seed).gauss(0, 1)
"""
TWO_MEANS = """<eml><experiment-factors>
    <factor name="mean"><value>10</value><value>0</value></factor></experiment-factors></eml>"""


@pytest.fixture
def pair(project, monkeypatch):
    """A project in which the costly model a feeds the cheap model b."""
    fix_costs(monkeypatch, a=lambda factors: COSTLY * factors["args#size"])
    project.write(
        m_py=MODELS,
        a_sadl=model("m.py:costly", parameters=['size default="1"']),
        b_sadl=model("m.py:cheap", parameters=['mean default="10"'], inputs=port("x")),
        workflow_xml=workflow("a", "b", links=["a.out b.x"]),
    )
    return project


def purposes(result):
    return [round_["purpose"] for round_ in result.to_dict()["caching"]["rounds"]]


def estimate(result, condition=0):
    return result.to_dict()["conditions"][condition]["responses"]["y"]


def test_precision_turns_caching_on_and_explains_its_plan(pair):
    result = pair.run(precision=0.01)
    data, interval = result.to_dict(), estimate(result)
    assert interval["high"] - interval["mean"] <= 0.01 * interval["mean"]
    assert interval["mean"] == pytest.approx(10, abs=4 * interval["se"])
    assert purposes(result)[:2] == ["probe", "pilot"]
    assert executed(data)["a"] == interval["clusters"] < interval["n"] / 2
    assert executed(data)["b"] == interval["n"] == len(pair.rows())
    assert data["conditions"][0]["fractions"]["a"] < 0.5
    assert data["stopping"]["met"]

    rows = pair.rows()
    again = splashflow.cluster_interval([float(r["y"]) for r in rows], [r["cluster"] for r in rows])
    assert again.se == pytest.approx(interval["se"])
    plan = data["caching"]
    assert plan["actors"]["a"]["cost"] == pytest.approx(COSTLY, rel=0.001)
    assert plan["actors"]["a"]["variance_share"] < 0.5
    assert min(plan["predicted_gain"], plan["achieved_gain"]) > 1.5
    for words in ("cost  variance  fraction  executions", "Predicted gain", "Achieved gain"):
        assert words in str(result)
    assert "Predicted gain" in str(splashflow.status(result.directory))


def test_a_cost_is_the_time_that_an_execution_takes(project):
    """This test alone measures costs. A slow machine can only make them larger."""
    project.single("sleep 0.03; echo y; echo $1")
    plan = project.run(caching="auto", replications=3).to_dict()["caching"]
    assert plan["actors"]["a"]["cost"] >= 0.03


def test_where_caching_cannot_pay_it_says_so_and_runs_plainly(project, monkeypatch):
    fix_costs(monkeypatch)
    project.single("echo y; echo $1")
    result = project.run(caching="auto", replications=25)
    assert "Caching cannot pay" in str(result)
    project.run(replications=25, out="plain")
    assert project.results() == project.results("plain")


def test_a_diamond_with_a_deterministic_actor_and_two_conditions(pair):
    pair.write(
        j_py="def half(x): return x['y'] / 2\ndef join(x, z): return x['y'] * z['y']",
        d_sadl=model("j.py:half", inputs=port("x"), seeded=False),
        c_sadl=model("m.py:cheap", parameters=['mean default="1"'], inputs=port("x")),
        e_sadl=model("j.py:join", inputs=port("x") + port("z"), seeded=False),
        workflow_xml=workflow(
            *"adbce",
            links=["a.out d.x", "d.out b.x", "a.out c.x", "b.out e.x", "c.out e.z"],
            more=TWO_MEANS.replace('"mean"', '"b.mean"'),
        ),
    )
    result = pair.run(caching="auto", replications=600)
    counts = executed(result)
    assert counts["d"] == counts["a"] < 300
    for condition, mean in enumerate((10.02, 0.02)):
        interval = estimate(result, condition)
        assert (interval["n"], interval["mean"]) == (
            600,
            pytest.approx(mean, abs=4.5 * interval["se"]),
        )
    clusters = [row["cluster"] for row in pair.rows()]
    assert clusters[:600] == clusters[600:]


@pytest.mark.slow
def test_a_mean_near_zero_is_out_of_reach_until_given_an_absolute_precision(pair):
    pair.put("workflow.xml", workflow("a", "b", links=["a.out b.x"], more=TWO_MEANS))
    outcome = pair.cli("run", "workflow.xml", "--precision", "0.5%", "-j", 1, "--json")
    assert "not reached in condition 2: it is out of reach" in outcome.stderr
    assert "--abs-precision" in outcome.stderr
    assert json.loads(outcome.stdout)["stopping"]["conditions"] == {
        "1": "precise",
        "2": "out of reach",
    }
    result = pair.run(precision=0.005, abs_precision=0.02)
    assert result.to_dict()["stopping"]["met"]
    assert estimate(result, 1)["high"] - estimate(result, 1)["mean"] <= 0.02


def test_n_is_the_cap(pair):
    result = pair.run(precision=0.0001, replications=40, caching="off")
    assert executed(result) == {"a": 40, "b": 40}
    assert "the cap on replications came first" in str(result)


def test_a_budget_is_spent_once_and_can_be_raised(pair):
    first = pair.run(budget="2s")
    assert "of a budget of 2 s" in str(first)
    assert pair.executed(budget="2s") == {"a": 0, "b": 0}
    before = pair.results()
    assert pair.executed(budget="60s", replications=len(first.to_numpy()) + 7)["b"] == 7
    assert pair.results().startswith(before)


def test_a_budget_that_is_too_small_for_the_floor_gets_a_warning(pair):
    result = pair.run(budget="1s")
    warning = f"the budget allowed only {estimate(result)['clusters']} of the 149 independent runs"
    assert warning in str(result)
    assert any(warning in note for note in result.to_dict()["notes"])
    assert "budget allowed" not in str(pair.run(budget="1s", rarest=0.5))


def test_a_smaller_n_or_a_tiny_budget_still_gives_an_interval(pair):
    pair.run(precision=0.01)
    assert estimate(pair.run(caching="auto", replications=20))["clusters"] >= 10
    assert estimate(pair.run(budget="0.001s", seed=1))["n"] == 2
    assert "out of reach" in str(pair.run(precision=1e-300, seed=1))


def test_given_fractions_stand(pair):
    result = pair.run(precision=0.05, fractions={"a": "1/3"})
    assert {round_["fractions"]["a"] for round_ in result.to_dict()["caching"]["rounds"]} == {1 / 3}


def test_a_plan_repeats_bit_for_bit(pair):
    pair.run(precision=0.02, seed=3, set={"mean": 8}, confidence=0.9, workers=2)
    shutil.copy("results/w/plan.json", "kept.json")
    pair.cli("run", "workflow.xml", "--plan", "kept.json", "--out", "again", "-j", 1)
    for name in ("results.csv", "summary.csv", "plan.json"):
        assert (pair.root / "again/w" / name).read_bytes() == (
            pair.root / "results/w" / name
        ).read_bytes()
    with refused("the number of replications"):
        pair.run(plan="kept.json", replications=5)
    pair.put(
        "bad.json", json.dumps(json.loads((pair.root / "kept.json").read_text()) | {"blocks": []})
    )
    with refused("not a plan that splashflow wrote"):
        pair.run(plan="bad.json")
    pair.edit("m.py", "0.2", "0.3")
    with refused(r"cannot be repeated, because of changes to a: file m\.py"):
        pair.run(plan="kept.json")


def test_resuming_keeps_the_rounds_already_planned(pair):
    def blocks():
        return json.loads((pair.root / "results/w/plan.json").read_text())["blocks"]

    hold, calls = pair.put("hold", ""), pair.put("calls", "")
    stall_at_the_60th_call = f"""
    with open({str(calls)!r}, "a") as calls:
        calls.write(".")
    while os.path.getsize(calls.name) >= 60 and os.path.exists({str(hold)!r}):
        time.sleep(0.05)"""
    pair.edit(
        "m.py", "def costly(seed, size=1):", f"def costly(seed, size=1):{stall_at_the_60th_call}"
    )
    script = f"""
        import sys
        sys.path.append({str(REPOSITORY / "tests")!r})
        import pytest, splashflow
        from fixed_costs import COSTLY, fix_costs
        fix_costs(pytest.MonkeyPatch(), a=COSTLY)
        splashflow.run("workflow.xml", precision=0.01, workers=1)
    """
    with subprocess.Popen([sys.executable, pair.put("script.py", script)]) as process:
        try:
            wait_for(lambda: calls.stat().st_size >= 60)
        finally:
            process.kill()
    planned = blocks()
    hold.unlink()
    assert pair.run(precision=0.01).to_dict()["stopping"]["met"]
    assert len(planned) >= 3
    assert blocks()[: len(planned)] == planned
    assert pair.executed(precision=0.01) == {"a": 0, "b": 0}
    assert not (pair.root / "results/w/history").exists()


def test_a_later_experiment_needs_no_pilot_and_regresses_on_the_factors(pair):
    assert purposes(pair.run(precision=0.02, dry_run=True)) == ["probe"]
    pair.run(precision=0.01)
    pair.run(replications=5, set={"size": 2})
    plan = pair.run(precision=0.02, set={"size": 4}, dry_run=True).to_dict()["caching"]
    assert (plan["prior"], plan["rounds"][0]["purpose"]) == ("the catalogue", "planned")
    assert plan["actors"]["a"]["cost"] == pytest.approx(4 * COSTLY, rel=0.01)
    assert set(purposes(pair.run(precision=0.01, seed=1))) == {"planned"}


def test_a_model_behind_a_new_upstream_model_is_planned_from_its_profile(pair):
    pair.run(replications=60, workers=2)
    pair.edit("a.sadl", "costly", "other")
    result = pair.run(precision=0.01)
    assert result.to_dict()["caching"]["prior"] == "input profiles"
    assert purposes(result)[:2] == ["probe", "planned"]


def test_sadl_statistics_are_a_prior_and_are_rewritten_only_on_request(pair):
    pair.edit("a.sadl", "</actor>", '<statistics cost="100" variance_share="0.04"/></actor>')
    pair.edit("b.sadl", "</actor>", '<!-- <statistics/> --><statistics cost="1"/>\n</actor>')
    result = pair.run(budget="1000h", dry_run=True)
    assert result.to_dict()["caching"]["prior"] == "SADL"
    assert result.to_dict()["caching"]["predicted_gain"] == pytest.approx(11.4, rel=0.1)
    assert "first statistics from SADL" in str(result)

    before = (pair.root / "b.sadl").read_text()
    pair.run(precision=0.02)
    assert (pair.root / "b.sadl").read_text() == before
    assert pair.executed(precision=0.02, update_sadl=True) == {"a": 0, "b": 0}
    head, _, written = (pair.root / "b.sadl").read_text().partition("-->")
    assert before.startswith(head)
    assert "variance_share" in written
    assert 'cost="1"' not in written
    assert pair.executed(precision=0.02) == {"a": 0, "b": 0}


def test_a_damaged_catalogue_costs_only_a_note(pair):
    pair.put("results/catalogue.sqlite", "not a database at all" * 10)
    assert "was not used" in pair.run(precision=0.05).to_dict()["notes"][0]


def test_failing_runs_end_an_open_experiment(project, monkeypatch):
    fix_costs(monkeypatch)
    project.single("exit 1")
    project.cli("run", "workflow.xml", "--precision", "0.01", status=1)


@pytest.mark.parametrize(
    "options",
    [{"precision": 2}, {"precision": "x"}, {"budget": "0"}, {"response": "z"}, {"plan": "a.sadl"}],
)
def test_bad_goals(pair, options):
    with pytest.raises(splashflow.InputError):
        pair.run(**options)


def test_the_queue_example(project, monkeypatch):
    fix_costs(monkeypatch, demand=COSTLY)
    project.cli("init", ".", "--example", "queue")
    result = project.run(caching="auto", replications=60, set={"customers": 20_000})
    rate = result.output("demand.hourly")["calls"]
    assert 0 < result.output("desk")["calls"][0] < 3 * rate.sum()
