"""Seeds, sharing and result caching, through the whole engine."""

import numpy as np
import pytest
from support import executed, refused

import splashflow

DESIGN = '<design type="full-factorial" factors="gain" replications="4"/>'


def diamond():
    """E[left x right] is Var(root) = 1, if both sides see the same root."""

    def root(seed):
        return np.random.default_rng(seed).normal()

    def side(x: float, seed):
        return x + np.random.default_rng(seed).normal(scale=0.3)

    def join(left: float, right: float):
        return left * right

    flow = splashflow.Workflow("w")
    flow.function(root)
    flow.function(join, deterministic=True)
    for name in ("left", "right"):
        flow.link("root", flow.function(side, name))
        flow.link(name, f"join.{name}")
    flow.response("y", "join")
    return flow


@pytest.mark.slow
@pytest.mark.parametrize("fractions", [{}, {"root": 0.1, "left": 0.33, "right": 0.25}])
def test_same_bytes_for_any_worker_count_and_when_extended(project, fractions):
    def run(out, replications, workers):
        options = {"replications": replications, "workers": workers, "fractions": fractions}
        return splashflow.run(diamond(), out=out, **options)

    run("once", 50, 1)
    run("parallel", 50, 3)
    first, second = executed(run("extended", 30, 2)), executed(run("extended", 50, 2))
    assert first["left"] + second["left"] == (17 if fractions else 50)
    for out in ("parallel", "extended"):
        assert project.results(out) == project.results("once")
        summary = (project.root / out / "w/summary.csv").read_bytes()
        assert summary == (project.root / "once/w/summary.csv").read_bytes()


def test_both_sides_of_a_diamond_see_the_same_ancestor(project):
    fractions = {"root": 0.1, "left": 0.33, "right": 0.25}
    result = splashflow.run(diamond(), replications=10_000, fractions=fractions)
    assert executed(result) == {"root": 1000, "left": 3300, "right": 2500, "join": 3300}
    estimate = result.to_dict()["conditions"][0]["responses"]["y"]
    assert estimate["mean"] == pytest.approx(1, abs=4 * np.sqrt(2.1 / 1000))
    assert estimate["se"] == pytest.approx(np.sqrt(2.1 / 1000), rel=0.25)


def test_the_interval_is_that_of_the_clusters(project):
    project.chain()
    result = project.run(replications=9, fractions={"a": 0.5})
    rows = project.rows()
    assert [int(row["cluster"]) for row in rows] == [1, 1, 2, 2, 3, 3, 4, 4, 5]
    values = result.to_numpy()
    assert len(set(values)) == 5
    sums = np.add.reduceat(values - values.mean(), [0, 2, 4, 6, 8])
    se = np.sqrt(np.sum(sums**2 / (1 - np.array([2, 2, 2, 2, 1]) / 9))) / 9
    assert result.to_dict()["conditions"][0]["responses"]["y"]["se"] == pytest.approx(se)


def test_one_cluster_gives_no_interval_and_says_so(project):
    project.chain()
    result = project.run(replications=5, fractions={"a": 0.1})
    assert result.to_dict()["conditions"][0]["responses"]["y"]["low"] is None
    assert "One cluster gives no interval" in str(result)


def test_a_fraction_is_lowered_to_its_descendants_and_says_so(project):
    project.chain('<eml><caching><fraction actor="b" value="1/2"/></caching></eml>')
    assert (
        "the fraction of a is lowered to 0.5" in project.cli("run", "workflow.xml", "-n", 4).stderr
    )
    assert project.executed(replications=4, caching="off") == {"a": 2, "b": 2}


def test_deterministic_actors_run_once(project):
    project.chain(f"<eml>{DESIGN}</eml>")
    project.shell_model("a", "echo y; echo 7", seeded=False)
    assert project.executed() == {"a": 1, "b": 8}
    with refused("a is deterministic"):
        project.run(fractions={"a": 0.5})


def test_a_deterministic_workflow_has_one_replication(project):
    project.single("echo y; echo 7", seeded=False)
    result = project.run()
    assert result.to_numpy().tolist() == [7]
    assert "no sampling error" in str(result)


def test_a_model_with_no_seed_still_runs_for_each_replication(project):
    project.single("echo y; echo $$", seeded=False)
    project.edit("a.sadl", "deterministic", "stochastic")
    assert len(set(project.run(replications=4).to_numpy())) == 4


def test_conditions_share_random_numbers_unless_independent(project):
    project.chain(f"<eml>{DESIGN}</eml>")
    common = project.run()
    assert executed(common) == {"a": 4, "b": 8}
    assert (common.to_numpy(condition=2) == 2 * common.to_numpy(condition=1)).all()
    project.edit("workflow.xml", "<eml>", '<eml><seeds mode="independent"/>')
    apart = project.run()
    assert executed(apart) == {"a": 8, "b": 8}
    assert not set(apart.to_numpy(condition=2)) & set(2 * apart.to_numpy(condition=1))


def test_the_command_line_then_the_eml_then_sadl(project):
    project.chain(
        "<eml><global-seed>7</global-seed>"
        '<experiments><condition replication="2"/></experiments></eml>'
    )
    from_eml = project.run().to_numpy()
    assert project.run(seed=7, replications=3, set={"gain": 2}).to_numpy()[:2].tolist() == list(
        2 * from_eml
    )
    assert not set(project.run(seed=0).to_numpy()) & set(from_eml)
