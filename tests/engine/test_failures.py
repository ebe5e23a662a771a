"""A failed run is recorded, explained and repeatable, and the rest go on."""

import subprocess
from pathlib import Path

import numpy as np
import pytest
from support import attributes, executed, is_alive, model, wait_for, workflow

import splashflow

SIX_SEEDS = ('random_seed="true"', 'random_seed="true" min="1" max="6"')

HANG = "touch hanging; sleep 600"
FAULTS = {
    "exit 3": "exit status 3",
    "kill -SEGV $$": "killed by SIGSEGV",
    HANG: "timed out after {seconds:g} s",
    "exit 0": "the file is empty",
    "echo y; echo lots; exit": '"lots" is not a number',
    "echo y; echo nan; exit": "the response y is nan",
}


def run_with_a_time_out(project, run):
    """Call `run` with a time-out that ends only the execution that hangs.

    That execution makes the file `hanging` in its folder first. On a slow machine the time-out may
    come before that, or end a sound execution, and then a longer one is tried. Return what `run`
    returns, and the time-out in seconds.
    """
    for seconds in (0.25, 1, 4, 16, 64):
        limited = f'<execution timeout="{seconds}">'
        project.edit("a.sadl", "<execution >", limited)
        outcome = run()
        project.edit("a.sadl", limited, "<execution >")
        failures = project.rows("results/w/failures.csv")
        if len(failures) == 1 and list(Path("results/w/runs").rglob("hanging")):
            return outcome, seconds
    pytest.fail("no time-out ended just the execution that hangs")


def result_despite_failures(project, **options):
    try:
        return project.run(**options)
    except splashflow.RunError as error:
        return error.result


@pytest.mark.parametrize("fault", FAULTS)
def test_a_failed_command(project, fault):
    broken = project.put("broken", "")
    script = (
        f'if [ $1 = 2 ] && [ -e "{broken}" ]; then echo oh dear >&2; {fault}; fi; echo y; echo $1'
    )
    project.single(script)
    project.edit("a.sadl", *SIX_SEEDS)

    def run():
        return project.cli("run", "workflow.xml", "-n", 6, "-j", 1, status=1)

    if fault == HANG:
        outcome, seconds = run_with_a_time_out(project, run)
        assert FAULTS[fault].format(seconds=seconds) in outcome.stderr
    else:
        outcome = run()
        assert FAULTS[fault] in outcome.stderr
    assert "| oh dear" in outcome.stderr
    assert "folder: results/w/runs/a/" in outcome.stderr
    assert "1 of 6 replications is missing" in outcome.stdout
    assert sorted((row["status"], row["y"]) for row in project.rows())[:2] == [
        ("failed", ""),
        ("ok", "1.0"),
    ]
    assert project.rows("results/w/summary.csv")[0]["failed"] == "1"
    assert splashflow.status("results/w").to_dict()["state"] == "failed"

    broken.unlink()
    command = outcome.stderr.partition("repeat: ")[2].splitlines()[0]
    assert subprocess.check_output(command, shell=True, text=True) == "y\n2\n"
    result = project.run(replications=6)
    assert (executed(result), result.failed) == ({"a": 1}, 0)
    assert not (project.root / "results/w/failures.csv").exists()


@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        ("1 / 0", "ZeroDivisionError"),
        ("sys.exit(4)", "SystemExit: 4"),
        ("open('hanging', 'w').close(); time.sleep(600)", "timed out"),
        ("return float('inf')", "the response y is inf"),
        ("return None", "returned nothing"),
        ("os._exit(9)", "its worker process died: exit status 9"),
    ],
)
def test_a_failed_function(project, fault, reason, capfd):
    source = f"""
        import os, sys, time
        def f(seed):
            print("seed", seed, flush=True)
            if seed == 2: {fault}
            return seed
    """
    project.write(f_py=source, a_sadl=model("f.py:f"), workflow_xml=workflow("a"))
    project.edit("a.sadl", *SIX_SEEDS)
    if reason == "timed out":
        result, _ = run_with_a_time_out(
            project, lambda: result_despite_failures(project, replications=6)
        )
    else:
        result = project.run(replications=6)
    assert np.nansum(result.to_numpy()) == 21 - 2
    [failure] = result.to_dict()["failures"]
    assert reason in failure["reason"]
    assert failure["output"].startswith("seed 2")
    assert capfd.readouterr() == ("", "")
    if fault == "1 / 0":
        repeated = subprocess.run(failure["command"], shell=True, capture_output=True, text=True)
        assert (repeated.stdout, repeated.returncode) == ("seed 2\n", 1)
        assert "ZeroDivisionError" in repeated.stderr


def test_a_failure_upstream_skips_only_what_needs_it(project):
    project.chain()
    project.put("a.sh", "[ $1 = 2 ] && exit 1; echo y; echo $1")
    project.edit("a.sadl", *SIX_SEEDS)
    data = project.run(replications=12, fractions={"a": 0.5}).to_dict()
    assert data["actors"] == {"a": {"executed": 6, "failed": 1}, "b": {"executed": 10, "failed": 0}}
    assert data["conditions"][0]["failed"] == 2
    assert data["conditions"][0]["responses"]["y"]["mean"] == pytest.approx(19 / 5)


def test_a_broken_model_stops_the_experiment_early(project):
    project.single("exit 1")
    data = project.json("run", "workflow.xml", "-n", 500, "-j", 2, status=1)
    assert (data["actors"]["a"], data["stopped_early"]) == ({"executed": 10, "failed": 10}, "a")
    assert data["conditions"][0]["responses"]["y"]["mean"] is None
    with pytest.raises(splashflow.RunError, match="first 10 executions of a all failed"):
        project.run()


def test_one_bad_condition_does_not_stop_the_others(project):
    project.chain('<eml><design type="full-factorial" factors="gain" replications="15"/></eml>')
    project.put("b.sh", "[ $1 = 1 ] && exit 1; cat x.csv")
    for expected in ({"a": 15, "b": 30}, {"a": 0, "b": 15}):
        result = project.run()
        assert executed(result) == expected
        assert [condition["failed"] for condition in result.to_dict()["conditions"]] == [15, 0]


def test_a_faulty_response_loses_no_run(project):
    project.single("printf 'y\\n1\\n2\\n'")
    with pytest.raises(splashflow.RunError, match="has 2 rows, and a response is one number"):
        project.run(replications=3)
    project.edit("workflow.xml", 'field="y"', 'reduce="sum"')
    assert project.executed(replications=3) == {"a": 0}


@pytest.mark.parametrize(
    ("script", "reason"),
    [
        ("echo 'ERROR 12: bad' > log", "l?g says: ERROR 12: bad"),
        ("echo started > log", 'log does not say "converged"'),
    ],
)
def test_success_rules(project, script, reason):
    rules = r"""<success exit_codes="0 7"><forbid filepath="l?g" pattern="ERROR \d+"/>
        <require filepath="log" pattern="converged"/></success>"""
    project.single(
        f"echo y; echo 1; echo converged > log; [ $1 = 2 ] && {script}; exit 7", execution=rules
    )
    project.edit("a.sadl", *SIX_SEEDS)
    assert [f["reason"] for f in project.run(replications=6).to_dict()["failures"]] == [reason]


def test_a_retry_has_the_same_seed_and_a_fresh_folder(project):
    log = project.root / "seeds"
    project.single(
        f'[ -e mess ] && exit 2; touch mess; echo $1 >> "{log}"; '
        f'[ $(wc -l < "{log}") = 3 ] || exit 1; echo y; echo $1',
        limits='retries="2"',
    )
    [seed] = project.run(replications=1).to_numpy()
    assert log.read_text().split() == [str(int(seed))] * 3


def test_a_time_out_ends_the_models_children(project):
    project.single(f'sleep 600 & echo $! > "{project.root}/child"; touch hanging; wait')

    def run():
        with pytest.raises(splashflow.RunError, match="timed out"):
            project.run(replications=1)

    run_with_a_time_out(project, run)
    wait_for(lambda: not is_alive(int((project.root / "child").read_text())))


def test_a_missing_value_does_not_reach_a_model_that_has_no_mark_for_it(project):
    project.chain()
    project.put("a.sh", "echo y; echo nan")
    with pytest.raises(splashflow.RunError, match='"y" of the input "x" has missing values'):
        project.run(replications=1)


def test_a_staged_input_does_not_pass_for_the_output(project):
    fields = attributes('y default="1"')
    both = f'<input name="p" filepath="io.csv" data_type="parameters">{fields}</input>'
    project.single("[ $1 = 2 ] || echo y,x > io.csv; [ $1 = 2 ] || echo 5,5 >> io.csv", inputs=both)
    project.edit("a.sadl", 'stream="stdout"', 'filepath="io.csv"')
    project.edit("a.sadl", *SIX_SEEDS)
    [failure] = project.run(replications=6).to_dict()["failures"]
    assert failure["reason"].startswith("the model did not write io.csv")


def test_each_run_has_only_its_own_messages(project):
    project.single("echo note >&2; echo y; echo 1")
    project.run(replications=3)
    assert (project.root / "results/w/condition-0001/a/0003/model.stderr").read_text() == "note\n"

    def print_and_fail(seed):
        print("note")
        return 1 / 0

    flow = splashflow.Workflow("f")
    flow.response("y", flow.function(print_and_fail, "f"))
    with pytest.raises(splashflow.RunError) as error:
        splashflow.run(flow, replications=3, workers=1)
    assert all(
        failure["output"].startswith("note\n")
        for failure in error.value.result.to_dict()["failures"]
    )
