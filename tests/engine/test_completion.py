"""An old or half-written output is no success, and nothing that a run started outlives a stop."""

import shutil
import signal
import subprocess

import pytest
from support import executed, is_alive, model, needs, wait_for, workflow

import splashflow
from splashflow.plan import shell
from splashflow.plan.actions import FOLDER_NAMES

ESCAPES = ["timeout 600", "setsid", "setsid env -i"]
"""Ways in which a solver leaves its wrapper's process group."""


def writes_file(project, script, limits=""):
    project.single(script, seeded=False, limits=limits)
    project.edit("a.sadl", 'stream="stdout"', 'filepath="o.csv"')
    project.edit("workflow.xml", 'field="y"', 'field="y" reduce="sum"')


def failure(project, **options):
    with pytest.raises(splashflow.RunError) as caught:
        project.run(**options)
    return caught.value.result.to_dict()["failures"][0]["reason"]


@pytest.mark.parametrize(
    ("filepath", "more", "reason"),
    [
        ("case/out.csv", "", "did not write case/out.csv"),
        ("case/*.csv", "", "did not write case/*.csv"),
        ("o.csv", '<success><require filepath="case/log" pattern="done"/></success>', "not say"),
    ],
)
def test_what_came_in_a_staged_folder_is_not_the_runs_work(project, filepath, more, reason):
    project.put("case/out.csv", "y\n999\n")
    project.put("case/log", "done")
    inputs = '<input name="case" filepath="case"/>'
    project.shell_model("a", "printf 'y\\n1\\n' > o.csv", inputs=inputs, execution=more)
    project.edit("a.sadl", 'stream="stdout"', f'filepath="{filepath}"')
    project.write(
        d_sadl='<actor name="d" actor_type="data"><data><location>case</location></data></actor>',
        workflow_xml=workflow("d", "a", links=["d a.case"]),
    )
    assert reason in failure(project, replications=1)


@pytest.mark.parametrize(
    "writer",
    [
        "(echo y; echo 1; touch begun; sleep 600) > o.csv",
        "(echo y > o.csv; echo 1 >> o.csv; touch begun; sleep 600; echo 2 >> o.csv)",
        "setsid sh -c 'echo y; echo 1; touch begun; exec sleep 600' > o.csv",
    ],
)
@pytest.mark.slow
def test_a_writer_that_had_to_be_ended_fails_the_run(project, writer):
    needs(shutil.which("setsid"), "setsid")
    pid_file = project.root.parent / "pid"
    writes_file(
        project, f'{writer} & echo $! > "{pid_file}"; until [ -e begun ]; do sleep 0.01; done'
    )
    assert 'wait="30s"' in failure(project)
    assert not is_alive(int(pid_file.read_text()))


def test_a_forgotten_sleep_does_no_harm(project):
    project.single(
        'sleep 600 & until [ "$(ps -o comm= -p $!)" = sleep ]; do :; done; echo y; echo $!'
    )
    [pid] = project.run(replications=1).to_numpy()
    assert not is_alive(int(pid))


def test_a_script_can_wait_for_an_orphan_of_its_own(project):
    project.single(
        "p=$(sleep 0.1 > /dev/null & echo $!); while kill -0 $p; do sleep 0.05; done; echo y; echo 1"
    )
    assert project.run(replications=1).to_numpy().tolist() == [1]


def test_a_missing_output_names_wait(project):
    writes_file(project, "true")
    assert 'wait="30s"' in failure(project)


@pytest.mark.slow
def test_a_late_output_is_read_when_its_detached_writer_has_ended(project):
    needs(shutil.which("setsid"), "setsid")
    job = "echo y; for i in 1 2 3 4; do echo $i; sleep 0.1; done"
    writes_file(project, f"setsid sh -c '{job}' > o.csv 2> /dev/null &", 'wait="60s"')
    assert project.run().to_numpy().tolist() == [10]


def test_an_output_that_a_queue_holds_open_is_not_read(project):
    """The writer is no descendant of the run, and pauses for longer than the run will wait."""
    note = project.root.parent / "job"
    script = f'echo "$PWD" > "{note}.new"; mv "{note}.new" "{note}"; until [ -s o.csv ]; do sleep 0.02; done'
    writes_file(project, script, 'wait="0.2s"')
    job = f'until [ -e "{note}" ]; do sleep 0.02; done; exec > "$(cat "{note}")/o.csv"'
    with subprocess.Popen(["sh", "-c", f"{job}; printf 'y\\n1\\n'; exec sleep 600"]) as queue:
        try:
            assert "still writing its files after a wait of 0.2 s" in failure(project)
        finally:
            queue.kill()


def hanging_solver(project, escape):
    needs(shutil.which(escape.split()[0]), escape)
    pid_file = project.root.parent / "pid"
    solver = f"echo $$ > {pid_file}.new; mv {pid_file}.new {pid_file}; cd /; exec sleep 600"
    project.single(f"({escape} /bin/sh -c '{solver}' &); sleep 600")
    return pid_file


@pytest.mark.slow
@pytest.mark.parametrize("escape", ESCAPES)
def test_a_solver_outside_the_process_group_ends_with_a_stop(project, escape):
    pid_file = hanging_solver(project, escape)
    project.shell_model("b", f'until [ -e "{pid_file}" ]; do sleep 0.02; done; exit 1')
    project.put("workflow.xml", workflow("a", "b"))
    with pytest.raises(splashflow.RunError, match="Stopped at the first failure, of b"):
        project.run(workers=2, replications=1, fail_fast=True)
    wait_for(lambda: not is_alive(int(pid_file.read_text())))


def test_a_solver_outside_the_process_group_ends_with_a_time_out(project):
    pid_file = hanging_solver(project, "timeout 600")
    seconds = 0.25
    while not pid_file.exists():  # on a busy machine, the time may be up before it has begun
        project.put("a.sadl", model("sh EXEC_DIR/a.sh", limits=f'timeout="{seconds}s"'))
        assert "timed out" in failure(project, replications=1)
        seconds *= 2
    wait_for(lambda: not is_alive(int(pid_file.read_text())))


@pytest.mark.slow
@pytest.mark.parametrize("sent", [signal.SIGTERM, signal.SIGKILL])
@pytest.mark.parametrize("is_function", [False, True])
def test_a_detached_solver_ends_with_a_signal(project, sent, is_function):
    pid_file = hanging_solver(project, "setsid")
    if is_function:
        call = f"subprocess.run(['sh', {str(project.root / 'a.sh')!r}])"
        project.write(f_py=f"import subprocess\ndef f(seed): {call}", a_sadl=model("f.py:f"))
    run = project.start("run", "workflow.xml", "-j", 1)
    wait_for(pid_file.exists)
    run.send_signal(sent)
    run.communicate(timeout=60)
    wait_for(lambda: not is_alive(int(pid_file.read_text())))


def test_fail_fast_cancels_the_rest_and_the_run_resumes(project):
    counter = project.root.parent / "calls"
    project.single(f'echo >> "{counter}"; [ $(wc -l < "{counter}") != 3 ] && echo y && echo 1')
    run = ("run", "workflow.xml", "-n", 8, "-j", 1)
    data = project.json(*run, "--fail-fast", status=1)
    assert data["actors"]["a"] == {"executed": 3, "failed": 1, "cancelled": 5}
    assert [data["conditions"][0][key] for key in ("failed", "cancelled")] == [1, 5]
    assert [row["status"] for row in project.rows()] == ["ok"] * 2 + ["failed"] + ["cancelled"] * 5
    assert executed(project.json(*run)) == {"a": 6}


@pytest.mark.slow
def test_an_interrupted_study_is_not_shown_as_finished(project):
    hold = project.root.parent / "hold"
    project.single(
        "echo y; echo $(( $1 * 100 + $2 % 3 ))",
        parameters=['p datatype="integer" experiment_default_values="1 2"'],
        more='<eml><design type="full-factorial" factors="p"/></eml>',
    )
    select = ("select", "workflow.xml", "--delta", 50, "--first-stage", 5, "-j", 1)
    project.cli(*select)
    assert splashflow.status("results/w-select").to_dict()["state"] == "finished"
    project.put("a.sh", f'touch "{hold}"; sleep 600')
    run = project.start(*select)
    wait_for(hold.exists)
    run.terminate()
    run.communicate(timeout=60)
    assert splashflow.status("results/w-select").to_dict()["state"] == "interrupted"


def test_exec_dir_in_a_shell_script_survives_a_space(project):
    project.write(
        d_csv="y\n1\n",
        a_sadl=model('sh -c "cat EXEC_DIR/d.csv | cat"', seeded=False),
        workflow_xml=workflow("a"),
    )
    assert project.run().to_numpy().tolist() == [1]


@pytest.mark.parametrize(
    "script",
    [
        "printf %s EXEC_DIR/x",
        "printf %s 'EXEC_DIR'/x",
        'printf %s "EXEC_DIR/x"',
        'printf %s "$(printf %s EXEC_DIR/x)"',
        ': \\\' \'"\'; (printf %s "$(printf %s "EXEC_DIR")"/x)',
    ],
)
def test_a_folder_of_any_name_stays_one_word(script):
    folder = '/a b/it\'s "$HOME" `x` \\ (1)'
    line = shell.substitute(FOLDER_NAMES, lambda _: folder, script)
    assert subprocess.check_output(["sh", "-c", line], text=True) == f"{folder}/x"
