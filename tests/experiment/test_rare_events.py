"""Deepened clusters, the floor, and what is said of rare events, through the whole engine."""

import json
import shutil
from collections import Counter, defaultdict

import pytest
from fixed_costs import COSTLY, fix_costs
from scipy import stats
from support import DATA, executed, model, port, refused, workflow

import splashflow

MODELS = """
    import random
    def weather(seed):
        return random.Random(seed).gauss(0, 0.2)
    def loss(x, seed, mean):
        y = mean + x["y"][0] + random.Random(seed).gauss(0, 1)
        return {"y": [y], "rain": [10 + 5 * x["y"][0]], "big": [float(y > 50)], "spill": [0.0]}
"""
RESPONSES = "".join(
    f'<response name="{name}" from="b.out" field="{name}"/>' for name in ("rain", "big", "spill")
)
TWO_MEANS = """<eml><experiment-factors>
    <factor name="mean"><value>10</value><value>300</value></factor></experiment-factors></eml>"""


@pytest.fixture
def pair(project, monkeypatch):
    """A project in which the costly model a feeds the cheap model b."""
    fix_costs(monkeypatch, a=COSTLY)
    outputs = ("y", "rain", "big", 'spill unit="m"')
    project.write(
        m_py=MODELS,
        a_sadl=model("m.py:weather"),
        b_sadl=model(
            "m.py:loss", parameters=['mean default="10"'], inputs=port("x"), output=outputs
        ),
        workflow_xml=workflow("a", "b", links=["a.out b.x"], more=RESPONSES),
    )
    return project


@pytest.fixture
def released(project, monkeypatch):
    """A folder in which version 1 planned three rounds, for 90 replications on 14 clusters."""
    fix_costs(monkeypatch, a=COSTLY)
    shutil.unpack_archive(DATA / "version-1-rounds.zip", project.root)
    for script in project.root.glob("*.sh"):
        script.chmod(0o755)
    return project


def responses(result, condition=0):
    return result.to_dict()["conditions"][condition]["responses"]


def test_deepened_clusters_of_a_diamond_see_one_ancestor_on_both_sides(project, monkeypatch):
    fix_costs(monkeypatch, root=32 * COSTLY, left=COSTLY)

    def root(seed):
        return {"id": [seed], "y": [seed % 7 / 30]}

    def left(x, seed):
        return {"root": x["id"], "id": [seed], "y": x["y"] + seed % 11 / 8}

    def right(x, seed):
        return {"root": x["id"], "y": [seed % 13 / 4]}

    def join(a, b):
        return {
            "y": a["y"] + b["y"],
            "via_left": a["root"],
            "via_right": b["root"],
            "left": a["id"],
        }

    flow = splashflow.Workflow("w")
    for function in (root, left, right):
        flow.function(function)
    flow.function(join, deterministic=True)
    for link in ("root left", "root right", "left join.a", "right join.b"):
        flow.link(*link.split())
    for name in ("y", "via_left", "via_right", "left"):
        flow.response(name, "join", name)
    result = splashflow.run(flow, replications=1500, caching="auto", rarest=0.1, workers=1)

    blocks = json.loads((result.directory / "plan.json").read_text())["blocks"]
    assert {tuple(block["origins"]) for block in blocks} == {(), ("root",), ("root", "left")}
    rows = project.rows()
    roots, parents = defaultdict(set), defaultdict(set)
    for row in rows:
        roots[row["cluster"]] |= {row["via_left"], row["via_right"]}
        parents[row["left"]].add(row["cluster"])
    assert {len(seen) for seen in (*roots.values(), *parents.values())} == {1}
    counts = executed(result)
    assert 29 <= counts["root"] == len(set().union(*roots.values())) == len(roots) < 100
    assert counts["root"] < counts["left"] == len(parents) < counts["right"] == len(rows) == 1500


def test_the_summary_the_json_and_the_report_say_what_could_have_gone_unseen(pair):
    result = pair.run(precision=0.01)
    assert executed(result)["a"] == 149
    line = "An event with a chance below 2% in each run of a could have gone unseen in these 149."
    assert line in str(result)
    assert line in splashflow.write_report(result.directory).read_text()
    notes = result.to_dict()["notes"]
    caveats = [part for part in str(result).split("\n\n") if part.startswith(("An ", "Where "))]
    assert len(caveats) == 3
    assert set(caveats) <= set(notes)


def test_a_rarest_event_in_eml_is_a_demand_and_is_named_where_it_is_not_met(pair):
    pair.edit("workflow.xml", "</workflow>", '<eml><stopping rarest="0.01"/></eml></workflow>')
    assert executed(pair.run(precision=0.5, caching="off"))["a"] == 299
    assert "Seeing one of 1%, as --rarest asks, takes 299." in str(pair.run(replications=10))
    for bad in (0, 1, "often"):
        with refused("rarest event"):
            pair.run(rarest=bad)


def test_a_precision_holds_for_every_response_that_is_named(pair):
    words = ("--precision", "0.01", "--response", "y", "--response", "rain", "-j", 1)
    data = pair.json("run", "workflow.xml", *words)
    for name in ("y", "rain"):
        interval = data["conditions"][0]["responses"][name]
        assert (
            0.99 * interval["mean"] <= interval["low"] < interval["high"] <= 1.01 * interval["mean"]
        )
    assert executed(data)["a"] > 300  # rain takes (1.96 x 1 / 0.1)², which is 384
    assert "y and rain are within" in str(pair.run("results/w/experiment.eml", out="again"))


def test_zeros_get_a_probabilitys_interval_or_none_and_meet_no_precision(pair):
    result = pair.run(precision=0.01, response=["y", "big"])
    big, spill = (responses(result)[name] for name in ("big", "spill"))
    assert big["high"] == pytest.approx(stats.binomtest(0, big["clusters"]).proportion_ci().high)
    assert (spill["low"], spill["high"]) == (0, 0)
    assert not result.to_dict()["stopping"]["met"]
    assert "for big was not reached" in str(result)


@pytest.mark.slow
def test_a_condition_that_had_stopped_catches_up_under_a_tighter_precision(pair):
    pair.edit("workflow.xml", "</workflow>", f"{TWO_MEANS}</workflow>")
    loose = pair.run(precision=0.006)
    assert responses(loose, 1)["y"]["n"] < responses(loose, 0)["y"]["n"] / 3
    tight = pair.run(abs_precision=0.03, baseline=1)
    assert tight.to_dict()["stopping"]["met"]
    difference = tight.to_dict()["conditions"][1]["differences"]["y"]
    assert (difference["low"], difference["high"]) == pytest.approx((290, 290))
    assert difference["clusters"] > 100
    sizes = Counter(row["cluster"] for row in pair.rows() if row["condition"] == "2")
    assert len(set(sizes.values())) == 1
    rain = tight.to_numpy("rain", condition=2)
    for replication in (1, len(rain) // 2, len(rain)):
        upstream = tight.output("a.out", replication, condition=2)["y"][0]
        assert rain[replication - 1] == pytest.approx(10 + 5 * upstream)


def test_the_t_interval_is_still_to_be_had_and_status_remembers_it(pair):
    result = pair.run(replications=12, interval="t")
    expected = stats.ttest_1samp(result.to_numpy("y"), 0).confidence_interval()
    for shown in (result, splashflow.status(result.directory)):
        assert (responses(shown)["y"]["low"], responses(shown)["y"]["high"]) == pytest.approx(
            expected
        )
    skewed = responses(splashflow.status(result.directory, "skew"))["y"]
    assert skewed["high"] - skewed["low"] > expected.high - expected.low
    with refused('there is no interval "wide"'):
        pair.run(interval="wide")


def test_a_plan_of_version_1_repeats_bit_for_bit(released):
    shutil.copytree("results/w", "stored")
    assert released.executed(plan="stored/plan.json") == {"a": 0, "b": 0}
    for name in ("results.csv", "summary.csv"):
        assert (released.root / "results/w" / name).read_bytes() == (
            released.root / "stored" / name
        ).read_bytes()
    plans = [
        json.loads((released.root / f / "plan.json").read_text()) for f in ("stored", "results/w")
    ]
    assert plans[0] | {"versions": None} == plans[1] | {"versions": None}


def test_a_plan_of_version_1_resumes_and_grows_towards_the_floor(released):
    before = released.results()
    result = released.run(caching="auto", replications=90)
    assert (executed(result), released.results()) == ({"a": 0, "b": 0}, before)
    assert any("made with t intervals" in note for note in result.to_dict()["notes"])
    assert (released.root / "results/w/history/0001/summary.csv").exists()

    assert released.executed(caching="auto", replications=95) == {"a": 5, "b": 5}
    assert released.results().startswith(before)


def test_the_achieved_gain_never_exceeds_what_the_executions_allow(released):
    """Version 1 stored a gain of 9.1 for this folder."""
    caching = splashflow.status("results/w").to_dict()["caching"]
    a, b = (caching["actors"][actor]["cost"] for actor in "ab")
    allowed = 90 * (a + b) / (14 * a + 90 * b)
    low, high = caching["achieved_gain_interval"]
    assert low < caching["achieved_gain"] == high == pytest.approx(allowed, rel=0.001)
