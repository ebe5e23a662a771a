"""What stays on disk, and cleaning up."""

from pathlib import Path

import numpy as np
import pytest
from support import executed

import splashflow
from splashflow.store.folder import condition_folder, run_folder


def files(folder):
    return sorted(path.name for path in Path(folder).glob("runs/**/*") if path.is_file())


@pytest.mark.parametrize(
    ("keep", "left"),
    [
        ("all", ["junk", "model.stdout", "model.stdout", "x.csv"]),
        ("outputs", ["model.stdout"] * 2),
        ("none", ["model.stdout"]),
    ],
)
def test_less_is_kept_for_the_same_results(project, keep, left):
    project.chain()
    project.edit("a.sh", "echo y;", "touch junk; echo y;")
    project.run(replications=3, out="all")
    assert files(project.run(replications=1, keep=keep).directory) == left
    assert project.executed(replications=3, keep=keep) == {"a": 2, "b": 2}
    assert project.results() == project.results("all")


def test_a_failed_run_keeps_its_folder(project):
    project.single("touch clue; exit 1")
    with pytest.raises(splashflow.RunError):
        project.run(replications=1, keep="none")
    assert files("results/w") == ["clue", "model.stdout"]


def large(scale):
    flow = splashflow.Workflow("w")
    flow.function(lambda seed, scale=scale: scale * np.random.default_rng(seed).random(40_000), "f")
    flow.response("y", "f", reduce="mean")
    return flow


def test_a_function_leaves_files_only_when_asked(project):
    assert files(splashflow.run(large(1), replications=1).directory) == []
    assert files(splashflow.run(large(1), replications=2, keep="tables").directory) == [
        "result.csv"
    ]


def test_clean_says_what_it_would_remove_and_spares_the_present_experiment(project):
    project.chain()
    project.run(replications=3)
    project.run(replications=3, set={"gain": 2})
    note, before = project.put("results/w/runs/notes.txt", "mine"), files("results/w")
    said = project.cli("clean", "results/w").stdout
    assert "would remove" in said
    assert "runs of earlier experiments: 1," in said
    assert files("results/w") == before
    project.cli("clean", "results/w", "--yes")
    assert len(files("results/w")) == len(before) - 6
    assert note.exists()
    assert not Path("results/w/history").exists()
    assert project.cli("clean", "results/w").stdout == "There is nothing to remove.\n"
    assert project.executed(replications=3, set={"gain": 2}) == {"a": 0, "b": 0}
    assert project.executed(replications=3) == {"a": 0, "b": 3}
    project.put("b.sh", "exit 1")
    project.cli("run", "workflow.xml", "-n", 3, status=1)
    assert "may be your only whole results" in project.cli("clean", "results/w").stdout


def test_clean_keeps_the_large_tables_that_are_in_use(project):
    for scale in (1, 2):
        result = splashflow.run(large(scale), replications=2)
    splashflow.clean(result.directory, remove=True)
    assert len(list(result.directory.glob(".splashflow/tables/*/*"))) == 2
    assert result.output("f", 2)["result"].mean() == result.to_numpy("y")[1]
    assert executed(splashflow.run(large(2), replications=2)) == {"f": 0}


def test_no_folder_grows_beyond_a_few_thousand_entries(project):
    assert (
        run_folder("a", "0123456789abcdef", 2_345_678)
        == "runs/a/01/23456789ab/2000001-3000000/2345001-2346000/2345678"
    )
    assert condition_folder(1001) == "conditions-1001-2000/condition-1001"
    for shift in (0, 1):
        flow = splashflow.Workflow("w")
        flow.response("y", flow.function(lambda x=0: x, "f", deterministic=True))
        flow.vary("x", range(shift, 1002 + shift))
        folder = splashflow.run(flow).directory
    for place, value in (("", "1001"), ("history/0001/", "1000")):
        assert (
            project.rows(folder / f"{place}{condition_folder(1001)}/parameters.csv")[0]["value"]
            == value
        )
