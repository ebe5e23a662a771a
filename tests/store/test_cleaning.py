"""`clean` removes what the present experiment does not use, and nothing else."""

from pathlib import Path

import numpy as np
from support import executed

import splashflow


def files(folder):
    return sorted(path.name for path in Path(folder).glob("runs/**/*") if path.is_file())


def large(scale):
    flow = splashflow.Workflow("w")
    flow.function(lambda seed, scale=scale: scale * np.random.default_rng(seed).random(40_000), "f")
    flow.response("y", "f", reduce="mean")
    return flow


def test_clean_says_what_it_would_remove_and_spares_the_present_experiment(project):
    project.chain()
    project.run(replications=3)
    project.run(replications=3, set={"gain": 2})
    note, before = project.put("results/w/runs/notes.txt", "mine"), files("results/w")
    printed = project.cli("clean", "results/w").stdout
    assert "would remove" in printed
    assert "runs of earlier experiments: 1," in printed
    assert files("results/w") == before
    project.cli("clean", "results/w", "--yes")
    assert len(files("results/w")) == len(before) - 6
    assert note.exists()
    assert not Path("results/w/history").exists()
    assert project.cli("clean", "results/w").stdout == "There is nothing to remove.\n"
    assert project.executed(replications=3, set={"gain": 2}) == {"a": 0, "b": 0}
    assert project.executed(replications=3) == {"a": 0, "b": 3}
    project.put("b.sh", "exit 1")
    project.cli("run", "workflow.xml", "-n", 3, "-j", 1, status=1)
    assert "may be your only whole results" in project.cli("clean", "results/w").stdout


def test_clean_keeps_the_large_tables_that_are_in_use(project):
    for scale in (1, 2):
        result = splashflow.run(large(scale), replications=2, workers=1)
    splashflow.clean(result.directory, remove=True)
    assert len(list(result.directory.glob(".splashflow/tables/*/*"))) == 2
    assert result.output("f", 2)["result"].mean() == result.to_numpy("y")[1]
    assert executed(splashflow.run(large(2), replications=2, workers=1)) == {"f": 0}
