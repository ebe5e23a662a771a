"""Every call of a function is treated alike, however cheap it is and however large its batch."""

import os
import random
from pathlib import Path

import numpy as np
import pytest

import splashflow

RUNS = 1200


def rarely(seed):
    return seed % 150 == 0


def draws(seed):
    return random.random() + np.random.normal() if rarely(seed) else 0.5


def hides_its_draw(seed):
    python_state, numpy_state = random.getstate(), np.random.get_state()
    value = draws(seed)
    random.setstate(python_state)
    np.random.set_state(numpy_state)
    return value


def run(function):
    """Return the result of many runs of a function, and the rows of its executions.csv."""
    flow = splashflow.Workflow("w")
    flow.response("y", flow.function(function, "a"))
    result = splashflow.run(flow, replications=RUNS, workers=1)
    file = result.directory / "condition-0001/executions.csv"
    columns = [("replication", int), ("seed", int), ("global_seed", int)]
    assert file.read_text().startswith("replication,a.seed,a.global_seed\n")
    executions = np.loadtxt(file, columns, delimiter=",", skiprows=1)
    assert sum(map(rarely, executions["seed"])) > 1
    return result, executions


@pytest.mark.parametrize("function", [draws, hides_its_draw])
def test_a_rare_draw_from_the_global_generators_follows_the_documented_seed(project, function):
    result, executions = run(function)
    expected = [
        random.Random(g).random() + np.random.RandomState(g).normal() if rarely(seed) else 0.5
        for seed, g in executions[["seed", "global_seed"]].tolist()
    ]
    assert result.to_numpy("y").tolist() == expected


def test_a_rare_file_is_kept_with_its_run_and_no_other_sees_it(project):
    def writes(seed):
        files_before = len(list(Path().iterdir()))
        if rarely(seed):
            Path("note").write_text(str(seed))
        return files_before

    result, executions = run(writes)
    notes = {int(p.parent.name): int(p.read_text()) for p in result.directory.glob("runs/**/note")}
    seeds = enumerate(executions["seed"].tolist(), 1)
    assert notes == {instance: seed for instance, seed in seeds if rarely(seed)}
    assert not result.to_numpy("y").any()


def test_a_function_may_fill_and_return_the_same_array_each_time(project):
    buffer = np.zeros(1)

    def fills(seed):
        buffer[0] = seed
        return {"y": buffer}

    result, executions = run(fills)
    assert result.to_numpy("y").tolist() == executions["seed"].tolist()


@pytest.mark.parametrize("habit", ["leaves the folder", "redates the folder", "tidies up"])
def test_each_call_starts_in_an_empty_folder_whatever_the_last_one_did(project, habit):
    def untidy(seed):
        folder, before = Path.cwd(), Path().stat()
        is_clean = folder.parent.name == "workers" and not list(folder.iterdir())
        if rarely(seed):
            Path("note").touch()
            if habit == "leaves the folder":
                os.chdir(folder.parent)
            elif habit == "redates the folder":
                os.utime(folder, ns=(before.st_atime_ns, before.st_mtime_ns + 1))
            else:
                Path("note").unlink()
        return float(is_clean)

    assert run(untidy)[0].to_numpy("y").all()
