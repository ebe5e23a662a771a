"""Which of each run's files stay on disk."""

from pathlib import Path

import numpy as np
import pytest

import splashflow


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
    assert files(splashflow.run(large(1), replications=1, workers=1).directory) == []
    assert files(splashflow.run(large(1), replications=2, keep="tables", workers=1).directory) == [
        "result.csv"
    ]
