"""Selecting the best condition, through the whole engine."""

import math

import numpy as np
import pytest
from fixed_costs import COSTLY, fix_costs
from support import executed, refused

import splashflow
from splashflow.stats.selection import rinott_constant


def contest(gains=(1.0, 3.0, 2.9, 0.0)):
    def source(seed):
        return np.random.default_rng(seed).normal(0, 0.5)

    def plant(x: float, seed, gain=0.0):
        if gain < 0:
            raise ValueError("no such gain")
        return gain + x + np.random.default_rng([seed, int(10 * gain)]).normal()

    flow = splashflow.Workflow("w")
    flow.link(flow.function(source), flow.function(plant))
    flow.response("y", "plant")
    flow.vary("gain", gains)
    return flow


def test_rinott_sizes_its_second_stage_from_independent_cluster_means(project):
    study = splashflow.select(
        contest(), delta=0.4, method="rinott", first_stage=10, fractions={"source": 0.3}
    )
    data = study.to_dict()
    assert (data["cluster_size"], data["h"]) == (3, rinott_constant(4, 10, 0.95))
    assert "taken as 1/3" in data["notes"][0]
    for system in data["systems"]:
        means = study.result.to_numpy(condition=system["no"]).reshape(-1, 3).mean(axis=1)
        assert len(means) == max(10, math.ceil(data["h"] ** 2 * means[:10].var(ddof=1) / 0.16))
        assert system["mean"] == pytest.approx(means.mean())
    # By chance one first stage looks skewed, so its condition is sampled to three times that size.
    counts = sorted(system["observations"] for system in data["systems"])
    assert executed(data)["source"] == 3 * 10 + sum(counts[1:])
    assert ({data["best"], *data["contenders"]}, data["ruled_out"]) == ({2, 3}, [1, 4])
    assert data["systems"][0]["high"] == 0
    assert {path.name for path in study.result.directory.glob("*.*")} >= {
        "mcb.png",
        "stage-1.eml",
        "stage-2.eml",
    }


@pytest.mark.slow
def test_kn_is_the_same_for_any_worker_count_and_resumes(project, monkeypatch):
    fix_costs(monkeypatch)  # They decide how far the procedure runs ahead of what it needs.
    serial, parallel = (
        splashflow.select(contest(), delta=0.2, workers=n, out=str(n)) for n in (1, 3)
    )
    assert serial.to_dict()["systems"] == parallel.to_dict()["systems"]
    assert project.results("1", "w-select") == project.results("3", "w-select")
    counts = [system["observations"] for system in serial.to_dict()["systems"]]
    assert counts[3] < counts[1] == counts[2]
    again = splashflow.select(contest(), delta=0.2, workers=1, out="1")
    assert again.conclusion == serial.conclusion
    with_more_workers = splashflow.select(contest(), delta=0.2, workers=8, out="1")
    assert executed(with_more_workers.to_dict()) == {"source": 0, "plant": 0}
    assert not (serial.result.directory / "history").exists()
    splashflow.select(contest(), delta=0.2, minimize=True, out="1", workers=1)
    assert (serial.result.directory / "history/0001/study.json").exists()


def test_a_verdict_from_too_few_observations_to_see_a_rare_event_says_what_to_do(project):
    flow = contest(gains=(1.0, 3.0))
    hasty = splashflow.select(flow, delta=1, workers=1)
    [caveat] = [note for note in hasty.to_dict()["notes"] if "give --rarest 0.02" in note]
    assert caveat in hasty.conclusion
    assert "only 20 observations" in caveat
    assert "--rarest" not in splashflow.select(flow, delta=1, workers=1, rarest=0.02).conclusion


def test_planned_caching_keeps_its_pilot_apart_and_its_fractions_on_resuming(project, monkeypatch):
    fix_costs(monkeypatch, costly=COSTLY)

    def costly(seed):
        return np.random.default_rng(seed).normal(0, 0.1)

    flow = splashflow.Workflow("w")
    flow.function(
        lambda x, seed, gain=0: gain + x["result"] + np.random.default_rng([seed, gain]).normal(),
        "plant",
    )
    flow.link(flow.function(costly), "plant")
    flow.response("y", "plant")
    flow.vary("gain", [0, 1])
    first, again = (
        splashflow.select(flow, delta=0.5, caching="auto", workers=1).to_dict() for _ in range(2)
    )
    assert (first["best"], first["systems"]) == (2, again["systems"])
    assert first["cluster_size"] > 1
    assert executed(again) == {"plant": 0, "costly": 0}


def test_minimising_a_reward_from_the_command_line(project):
    project.chain(
        '<eml><experiment-factors><factor name="gain">'
        "<value>1</value><value>2</value><value>4</value></factor></experiment-factors></eml>"
    )
    project.put("own.py", "def cost(row): return abs(row['gain'] - 2) + row['y'] / 1e12")
    words = ["select", "workflow.xml", "--delta", 0.5, "--minimize", "--reward", "own.py:cost"]
    words += ["--first-stage", 3, "-j", 1]
    assert "The lowest mean reward is in condition 2 (gain = 2)" in project.cli(*words).stdout
    project.run("results/w-select/stage-1.eml")
    assert project.results(experiment="stage-1") == project.results(experiment="w-select")
    project.put("own.py", "def cost(row): return row['z']")
    assert "the reward function failed: KeyError" in project.cli(*words, status=1).stderr


def test_no_selection_is_made_past_a_failed_run_or_an_impossible_delta(project):
    with pytest.raises(splashflow.RunError, match="no such gain"):
        splashflow.select(contest((1.0, -1.0)), delta=1, workers=1)
    with pytest.raises(splashflow.RunError, match="a larger delta"):
        splashflow.select(contest(), delta=1e-200, method="rinott", workers=1)
    with refused("cannot select from 1 condition"):
        splashflow.select(contest((1.0,)), delta=1, workers=1)
    with refused("delta cannot be 0"):
        splashflow.select(contest(), delta=0, workers=1)


def test_no_guarantee_is_claimed_when_the_first_stage_saw_no_variance(project):
    def rare(seed, chance=0.0):
        prize = 1e12 if np.random.default_rng(seed).random() < chance else 0
        return prize - chance

    flow = splashflow.Workflow("w")
    flow.response("y", flow.function(rare))
    flow.vary("chance", [0.0, 1e-9])
    conclusion = splashflow.select(flow, delta=5, workers=1).conclusion
    assert "saw no variance in condition 1 and 2" in conclusion
    assert "probability" not in conclusion


def insured(with_loss=True):
    """A premium of 0.4, or a loss of 50 in 2% of years."""

    def year(seed, cover=0):
        rng = np.random.default_rng(seed)
        profit, is_hit = 10 + 3 * rng.normal(), rng.random() < 0.02 and with_loss
        return profit - (0.4 if cover else 50 * is_hit)

    flow = splashflow.Workflow("w")
    flow.response("y", flow.function(year))
    flow.vary("cover", [0, 1])
    return flow


def test_a_constant_difference_is_sampled_to_the_floor_and_gets_no_probability(project):
    study = splashflow.select(insured(with_loss=False), delta=0.5, workers=1)
    data = study.to_dict()
    assert (data["best"], data["first_stage"], data["guaranteed"]) == (1, 149, False)
    assert "was the same in all 149 observations" in study.conclusion
    assert "probability" not in study.conclusion
    assert [condition["replications"] for condition in data["conditions"]] == [149, 149]


def test_a_rare_loss_lengthens_the_first_stage_and_resumes(project):
    first, again = (splashflow.select(insured(), delta=0.5, workers=1) for _ in range(2))
    data = first.to_dict()
    assert (data["best"], data["skewed"]) == (2, [1])
    assert "lengthened from 20 observations" in str(first)
    assert (again.conclusion, executed(again)) == (first.conclusion, {"year": 0})


def test_a_given_rarest_is_a_demand_and_a_confidence_keeps_its_digits(project):
    study = splashflow.select(
        contest((0.0, 9.0)), delta=1, rarest=0.1, confidence=0.999, fractions={"source": 0.5}
    )
    clusters = math.ceil(math.log(0.001) / math.log(0.9))
    assert executed(study) == {"source": clusters, "plant": 2 * 2 * clusters}
    assert "probability 99.9% or more" in study.conclusion


@pytest.mark.slow
def test_planned_caching_runs_the_costly_actor_as_often_as_a_plain_selection_or_the_floor(
    project, monkeypatch
):
    fix_costs(monkeypatch, costly=COSTLY)

    def plant(x: float, seed, gain=0):
        return x + np.random.default_rng([seed, gain]).normal()

    flow = splashflow.Workflow("w")
    costly = flow.function(lambda seed: np.random.default_rng(seed).normal(0, 0.3), "costly")
    flow.link(costly, flow.function(plant))
    flow.response("y", "plant")
    flow.vary("gain", [0, 1])
    for delta, clusters in ((5, 20), (0.2, 149)):
        study = splashflow.select(flow, delta=delta, method="rinott", caching="auto", workers=1)
        assert study.to_dict()["cluster_size"] > 1
        assert study.to_dict()["first_stage"] == clusters
