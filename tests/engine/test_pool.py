"""The local back end: its workers, and how many runs it starts at once."""

import multiprocessing
import os
import time

import pytest
from support import workflow

import splashflow
from splashflow.engine.pool import usable_cores


@pytest.mark.parametrize(
    ("limits", "most", "threads"),
    [("", 3, "1"), ('concurrency="2"', 2, "1"), ('cores="2"', 1, "2"), ('cores="8"', 1, "8")],
)
def test_cores_and_licences_limit_what_runs_at_once(project, monkeypatch, limits, most, threads):
    """Each run counts those that are on. The first ones wait until `most` have been on at once."""
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    script = f"""
        cd "{project.root}"; mkdir -p on; touch on/$1
        until early=$(ls on | wc -l); [ $early -ge {most} ] || [ -e met ]; do sleep 0.01; done
        touch met
        sleep 0.3  # for a run too many to show itself
        late=$(ls on | wc -l); rm on/$1
        echo y,t; echo $((early > late ? early : late)),$OMP_NUM_THREADS
    """
    project.single(script, limits=f'{limits} timeout="60"', output=("y", "t"))
    result = project.run(replications=2 * most + 1, workers=3)
    assert result.to_numpy("y").max() == most
    assert result.output("a")["t"] == int(threads)


def test_a_functions_libraries_get_its_cores(project, monkeypatch):
    monkeypatch.delenv("OPENBLAS_NUM_THREADS", raising=False)

    def threads(seed):
        import threadpoolctl

        return max(library["num_threads"] for library in threadpoolctl.threadpool_info())

    flow = splashflow.Workflow("w")
    flow.response("two", flow.function(threads, "a", cores=2))
    flow.response("one", flow.function(threads, "b"))
    result = splashflow.run(flow, replications=2, workers=1)
    assert (result.to_numpy("two")[0], result.to_numpy("one")[0]) == (2, 1)


def test_a_function_may_end_processes_of_its_own(project):
    def forks(seed):
        child = multiprocessing.get_context("fork").Process(target=time.sleep, args=(60,))
        child.start()
        child.terminate()
        child.join()
        return child.exitcode

    flow = splashflow.Workflow("w")
    flow.response("y", flow.function(forks, cores=2))
    assert splashflow.run(flow, replications=6, workers=1).to_numpy("y").tolist() == [-15] * 6


MEET = 'touch "$PLACE/{me}"; until [ -e "$PLACE/{other}" ]; do sleep 0.01; done; echo y; echo 1'


def test_independent_branches_run_side_by_side(project):
    """Each waits for the other, so one after the other would time out."""
    options = {"limits": 'timeout="60"', "execution": '<env name="PLACE" value="EXEC_DIR"/>'}
    project.shell_model("a", MEET.format(me="one", other="two"), **options)
    project.shell_model("b", MEET.format(me="two", other="one"), **options)
    project.put("workflow.xml", workflow("a", "b"))
    assert project.run(replications=1, workers=2).failed == 0


def test_workers_are_long_lived_and_all_cores_are_used_by_default(project):
    project.single("echo y; echo $PPID")
    count = 8 * usable_cores()
    workers = set(project.run(replications=count, workers=None).to_numpy())
    assert len(workers) == usable_cores()
    assert os.getpid() not in workers
