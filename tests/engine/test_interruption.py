"""However a run ends, the same command resumes it to the same results."""

import os
import signal
import subprocess

import pytest
from fixed_costs import fix_costs
from support import executed, is_alive, needs, wait_for

import splashflow

RUN = ("run", "workflow.xml", "-n", 12, "-j", 1)


@pytest.fixture
def stuck(project):
    """A run whose sixth execution of b hangs, with a child, while the file `hold` exists."""
    project.chain()
    # After a kill, these would look like inputs that have changed since the first runs read them.
    project.put(".splashflowignore", "calls\nhold\nnew\npids\nsignal\n")
    project.put(
        "b.sh",
        f"""
        here="{project.root}"
        echo >> "$here/calls"
        if [ -e "$here/hold" ] && [ $(wc -l < "$here/calls") = 6 ]; then
            trap 'echo TERM > "$here/signal"; echo y; echo 0; exit 0' TERM
            (trap '' $(cat "$here/hold"); exec sleep 600) &
            echo $$ $! $PPID > "$here/new"; mv "$here/new" "$here/pids"
            wait
        fi
        cat x.csv
        """,
    )
    project.run(replications=12, out="clean")
    (project.root / "calls").unlink()
    started = []

    def start(ignoring="USR1"):
        project.put("hold", ignoring)
        started.append(project.start(*RUN))
        wait_for((project.root / "pids").exists)
        return started[0], [int(pid) for pid in (project.root / "pids").read_text().split()]

    yield start
    for process in started:
        process.kill()
        process.communicate()


@pytest.mark.parametrize("sent", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_signal_ends_the_models_and_the_run_resumes(project, stuck, sent):
    process, pids = stuck()
    os.killpg(process.pid, sent)
    _, errors = process.communicate(timeout=60)
    assert process.returncode == (-9 if sent == signal.SIGKILL else 130)
    assert "Traceback" not in errors
    wait_for(lambda: not any(map(is_alive, pids)))
    assert (project.root / "signal").read_text() == "TERM\n"
    assert splashflow.status("results/w").to_dict()["state"] == "interrupted"

    again = executed(project.json(*RUN))
    assert 7 <= again["b"] <= (11 if sent == signal.SIGKILL else 7)
    assert project.results() == project.results("clean")


def test_a_model_that_ignores_sigterm_is_killed(project, stuck):
    process, pids = stuck(ignoring="TERM")
    process.terminate()
    assert process.wait(60) == 130
    wait_for(lambda: not any(map(is_alive, pids)))


def test_a_killed_worker_costs_nothing(project, stuck):
    process, (model, child, worker) = stuck()
    os.kill(worker, signal.SIGKILL)
    assert process.wait(60) == 0
    assert not is_alive(model)
    assert not is_alive(child)
    assert project.results() == project.results("clean")


def test_the_next_run_ends_a_model_that_outlived_its_worker(project, stuck):
    process, (model, child, worker) = stuck()
    os.kill(process.pid, signal.SIGSTOP)
    os.kill(worker, signal.SIGKILL)
    process.kill()
    process.wait()
    assert is_alive(model)
    project.cli(*RUN)
    assert not is_alive(model)
    assert not is_alive(child)
    assert project.results() == project.results("clean")


def test_a_folder_in_use(project, stuck):
    process, _ = stuck()
    errors = project.cli(*RUN, status=2).stderr
    assert f"results/w is in use by another run (process {process.pid} on " in errors
    assert "State: running" in project.cli("status", "results/w").stdout


@pytest.fixture
def small_disk(project):
    disk = project.root / "disk"
    disk.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=4m", "tmpfs", disk]
    needs(subprocess.run(mount, capture_output=True).returncode == 0, "the right to mount a tmpfs")
    yield disk
    subprocess.run(["umount", "--lazy", disk], check=True)


@pytest.mark.parametrize("free", [0, 40, 200, 500])
def test_a_full_disk(project, small_disk, free, monkeypatch):
    """The model ignores write errors, so a full disk would cut its last number short."""
    fix_costs(monkeypatch)  # The number of batches decides how much room the ledger takes.
    project.single("echo y; yes 1 | head -n 3000; echo $1; exit 0")
    project.edit("workflow.xml", 'field="y"', 'reduce="sum"')
    project.run(replications=30, out="clean")
    (small_disk / "ballast").write_bytes(bytes((4096 - free) * 1024))
    words = ("run", "workflow.xml", "--out", "disk", "-j", 1)
    assert "free some space" in project.cli(*words, status=1).stderr
    (small_disk / "ballast").unlink()
    project.cli(*words)
    assert project.results("disk") == project.results("clean")
