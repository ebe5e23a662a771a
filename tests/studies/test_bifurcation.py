"""Screening by sequential bifurcation, on models whose effects are known."""

import json
import os
import signal

import pytest
from support import executed, model, port, refused, wait_for, workflow

import splashflow

NAMES = [f"x{number}" for number in range(1, 21)]
SCREEN = ["sensitivity", "w.xml", "--method", "bifurcation", "--factor", "x*=-1,1", "--delta", 4]
FOLDER = "results/w-bifurcation"


def write_plant(project, mean, sd=0, first="", more=""):
    """Write a model of x1 to x20, from -1 to 1. Its noise differs between points, whatever the seed."""
    project.write(
        m_py=f"""
            import os, random, time

            def f({", ".join(NAMES)}, seed=0):
                point = [{", ".join(NAMES)}]
                {first}
                return {{"y": {mean} + random.Random(f"{{seed}} {{point}}").gauss(0, {sd})}}
        """,
        m_sadl=model("m.py:f", parameters=[f'{name} default="0"' for name in NAMES], seeded=sd > 0),
        w_xml=workflow("m", more=more),
    )


def screen(**options):
    given = {"factors": {"x*": [-1, 1]}, "delta": 4, "workers": 1} | options
    return splashflow.sensitivity("w.xml", method="bifurcation", **given)


def effects(found):
    return {effect["factor"]: effect["effect"] for effect in found["effects"]}


def test_a_deterministic_model_takes_one_run_at_each_level(project):
    write_plant(project, "2 * x3 - 5 * x18 + x9")
    found = project.json(*SCREEN, "--decreasing", "x18", "-j", 1)
    assert found["important"] == ["x18", "x3"]
    assert effects(found) == {"x3": 4, "x18": -10}
    # The ends, the splits at 16, 8, 4, 2 and 3 for x3, and those at 18 and 17 for x18.
    assert executed(found) == {"m": 9}
    assert found["conclusion"].startswith("2 of the 20 factors matter for y: x18 and x3.")
    project.cli("report", FOLDER)
    page = (project.root / FOLDER / "report.html").read_text()
    assert "2 of the 20 factors matter" in page
    assert "data:image/png" in page


@pytest.mark.slow
def test_effects_are_measured_on_seeds_that_no_test_has_used(project):
    log = project.root.parent / "seeds"
    note_seed = f'print(seed, file=open("{log}", "a"), flush=True)'
    write_plant(project, "3 * x3 + 4 * x18 + 0.5 * x9", sd=1, first=note_seed)
    found = screen().to_dict()
    assert sorted(found["important"]) == ["x18", "x3"]
    assert effects(found) == pytest.approx({"x3": 6, "x18": 8}, abs=1.5)
    seeds, cost = log.read_text().split(), found["screening"]
    assert len(seeds) == cost["runs"] + cost["confirming_runs"]
    assert set(seeds[: cost["runs"]]).isdisjoint(seeds[cost["runs"] :])


@pytest.mark.slow
def test_mirrored_runs_cancel_interactions_and_squares(project):
    # With x12 low, x3 has no effect. With x1 high, x7 seems to have one.
    write_plant(project, "2 * x3 + 2 * x3 * x12 + 3 * x1 * x7 + 9 * x5**2")
    assert "x3" not in screen().to_dict()["important"]
    assert effects(screen(interactions=True).to_dict()) == {"x3": 4}


def test_a_wrong_direction_is_named_with_its_remedy(project):
    write_plant(project, "3 * x3 - 6 * x4")
    found = screen().to_dict()
    assert (found["important"], found["wrong_direction"]) == (["x3"], ["x4"])
    assert "Run it again with --decreasing x4." in found["conclusion"]


@pytest.mark.slow
def test_failed_runs_are_placed_and_leave_the_other_factors_tested(project):
    write_plant(project, "3 * x3 + 3 * x19", first="assert x14 < 0")
    found = project.json(*SCREEN, "-j", 1, status=1)
    assert (found["important"], found["untested"]) == (["x3"], NAMES[13:])
    assert "runs fail once x14 is set to 1" in found["conclusion"]


@pytest.mark.slow
def test_a_model_that_always_fails_gives_no_answer(project):
    write_plant(project, "1 / 0", sd=1)
    with pytest.raises(splashflow.RunError, match="ZeroDivisionError"):
        screen()


@pytest.mark.slow
def test_occasional_failures_are_left_out_and_counted(project):
    write_plant(project, "3 * x3", sd=0.5, first="assert seed % 5")
    study = screen()
    assert study.to_dict()["important"] == ["x3"]
    assert f"{study.result.failed} runs had no result" in study.conclusion


@pytest.mark.slow
def test_the_factorial_that_is_advised_for_a_noisy_model_finds_the_same_for_less(project):
    write_plant(project, "3 * x3", sd=3, more='<eml><seeds mode="independent"/></eml>')
    found = screen().to_dict()
    [advice] = [note for note in found["notes"] if "A factorial would be cheaper" in note]
    options = advice.partition(": use ")[2].partition(",")[0].split()
    factorial = project.json("sensitivity", "w.xml", "--factor", "x*=-1,1", "-j", 1, *options)
    assert executed(factorial)["m"] == found["screening"]["factorial_runs"] < executed(found)["m"]
    assert found["important"] == ["x3"]
    assert "x3" in factorial["conclusion"]


@pytest.mark.slow
def test_a_study_element_and_a_table_give_the_order_and_the_directions(project):
    study = """<eml><study type="sensitivity" method="bifurcation" delta="4" negligible="1"
        factor_table="lists/factors.csv" decreasing="x2" interactions="true" power="0.99"/></eml>"""
    write_plant(project, "-2 * x2 - 3 * x9 + 4 * x5 + 9 * x1", more=study)
    project.put("lists/factors.csv", "factor,low,high,direction\nx9,0,2,-\nx5,0,1,\nx2,-4,4\n")
    os.chdir("lists")
    found = project.json("study", "../w.xml", "-j", 1)
    assert list(effects(found).items()) == [("x9", -6), ("x5", 4), ("x2", -16)]
    assert (found["screening"]["power"], found["screening"]["interactions"]) == (0.99, True)


@pytest.mark.slow
def test_under_caching_an_observation_is_a_cluster(project):
    parameters = [f'{name} default="0"' for name in NAMES[:4]]
    project.write(
        up_py="import random\ndef f(seed): return {'y': random.Random(seed).gauss(3, 1)}",
        up_sadl=model("up.py:f"),
        m_py="def f(u, x1, x2, x3, x4, seed): return {'y': u['y'][0] * x2}",
        m_sadl=model("m.py:f", parameters=parameters, inputs=port("u")),
        w_xml=workflow("up", "m", links=["up.out m.u"]),
    )
    found = screen(fractions={"up": 0.25}).to_dict()
    [effect] = found["effects"]
    rows = project.rows(f"{FOLDER}/results.csv")
    values = [float(row["y"]) for row in rows if row["condition"] == rows[-1]["condition"]]
    assert effect["factor"] == "x2"
    assert len(values) == 4 * len(set(values)) >= 40
    assert effect["effect"] == pytest.approx(2 * sum(values) / len(values))
    assert effect["low"] < 6 < effect["high"]


@pytest.mark.slow
def test_a_kill_more_workers_and_dask_all_give_the_same_answer(project, monkeypatch):
    held = project.root.parent / "held"
    hang = f'"HOLD" in os.environ and x3 > 0 > x4 and (open("{held}", "w"), time.sleep(600))'
    write_plant(project, "2 * x3 + 2 * x18 + x9", sd=1, first=hang)

    def answer(out):
        saved = project.root / out / "w-bifurcation"
        return json.loads((saved / "study.json").read_text()), (saved / "results.csv").read_bytes()

    whole = screen(out="whole")
    screen(out="three", workers=3)
    screen(out="dask", backend="dask", workers=2)
    with monkeypatch.context() as patch:
        patch.setenv("HOLD", "1")
        process = project.start(*SCREEN, "-j", 1)
    try:
        wait_for(held.exists)
    finally:
        os.killpg(process.pid, signal.SIGKILL)
        process.communicate()
    resumed = screen()
    assert 0 < executed(resumed.result)["m"] < executed(whole.result)["m"]
    assert answer("whole") == answer("three") == answer("dask") == answer("results")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"delta": None}, "bifurcation needs --delta"),
        ({"delta": -1}, "delta cannot be -1"),
        ({"negligible": 4}, "negligible cannot be 4"),
        ({"power": 95}, "the power cannot be 95"),
        ({"points": 8}, "has no points or resolution"),
        ({"replications": 2}, "cannot measure the noise"),
        ({"decreasing": "x99"}, "x99"),
        ({"factors": {"x1": [0, 1]}, "decreasing": "x2"}, "names no factor of this study"),
    ],
)
def test_bad_options_are_refused(project, options, message):
    write_plant(project, "x1", sd=1)
    with refused(message):
        screen(**options)


def test_another_method_refuses_these_options(project):
    write_plant(project, "x1")
    with refused("negligible is only for bifurcation"):
        splashflow.sensitivity("w.xml", negligible=0)


def test_a_level_with_no_middle_cannot_be_mirrored(project):
    project.single("echo y; echo 1", parameters=['n datatype="integer" default="1"'])
    with refused('midway between the two, which "n" lacks'):
        splashflow.sensitivity(
            "workflow.xml", method="bifurcation", factors={"n": [1, 2]}, delta=1, interactions=True
        )


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("x2,1,0", "f.csv:3: the low level"),
        ("x2,0", "f.csv:3: this row is not complete"),
        ("x2,0,1,up", 'f.csv:3: "up" is no direction'),
        ("x1,0,2", 'f.csv:3: "x1" is listed twice'),
        ("x99,0,1", "f.csv:3: .*x99"),
    ],
)
def test_a_bad_row_of_a_table_is_named(project, row, message):
    write_plant(project, "x1")
    project.put("f.csv", f"factor,low,high,direction\nx1,0,1,\n{row}\n")
    with refused(message):
        screen(factors=(), factor_table="f.csv")
