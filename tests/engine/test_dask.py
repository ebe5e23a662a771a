"""Dask gives the local results, and survives lost processes. All of it runs on loopback."""

import json
import os
import shutil
import signal
import subprocess
import sys
import unittest.mock
from pathlib import Path

import distributed
import numpy as np
import pytest
from support import (
    PATIENCE_SECONDS,
    executed,
    is_alive,
    model,
    needs,
    port,
    refused,
    wait_for,
    workflow,
)

import splashflow
from splashflow.engine import shipping
from splashflow.engine.schedule import FAILURES_TO_GIVE_UP

pytestmark = pytest.mark.slow

DASK = [sys.executable, "-m", "dask"]
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


class Cluster:
    """A Dask scheduler and its workers, each a process of its own."""

    def __init__(self, folder):
        self.folder, self.processes = folder, []
        file = folder / "scheduler.json"
        self._start([*DASK, "scheduler", *LOOPBACK, "--port", "0", "--scheduler-file", file])
        wait_for(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        self.address = json.loads(file.read_text())["address"]

    def _start(self, words):
        with (self.folder / "log").open("a") as log:
            self.processes.append(subprocess.Popen(words, cwd=self.folder, stdout=log, stderr=log))
        return self.processes[-1]

    def add_worker(self, hiding=None, threads=1):
        """Start a worker, which sees an empty folder in place of the folder `hiding`."""
        words = [
            *DASK,
            "worker",
            self.address,
            *LOOPBACK,
            "--no-nanny",
            "--nthreads",
            str(threads),
            "--local-directory",
            ".",
        ]
        hidden = ["unshare", "-m", "sh", "-c", 'mount -t tmpfs none "$0" && exec "$@"', hiding]
        return self._start([*hidden, *words] if hiding else words)

    def close(self):
        for process in self.processes:
            process.kill()
            process.wait()


@pytest.fixture
def cluster(tmp_path_factory):
    started = Cluster(tmp_path_factory.mktemp("cluster"))
    yield started
    started.close()


@pytest.fixture(scope="module")
def apart(tmp_path_factory):
    """A cluster, and a folder that its workers cannot see."""
    can_hide = (
        shutil.which("unshare")
        and not subprocess.run(["unshare", "-m", "true"], capture_output=True).returncode
    )
    needs(can_hide, "the right to make a mount namespace")
    started, hidden = Cluster(tmp_path_factory.mktemp("cluster")), tmp_path_factory.mktemp("hidden")
    for _ in range(2):
        started.add_worker(hiding=hidden)
    yield started, hidden
    started.close()


def commands_and_files(project):
    """With a failing run, a file parameter, a stored dataset and an output that is no table."""
    project.put("lib/offset.txt", "7")
    project.put("data.csv", "y\n100\n")
    project.put(
        "d.sadl",
        '<actor name="d" actor_type="data"><data><location>data.csv</location></data>'
        '<attributes><attribute name="y"/></attributes></actor>',
    )
    project.shell_model(
        "a",
        '[ $(($2 % 5)) = 0 ] && exit 3; cat "$1" > blob; echo y; echo $(($2 % 1000))',
        parameters=['extra datatype="file" default="lib/offset.txt"'],
    )
    project.edit("a.sadl", "</arguments>", '<output name="blob" filepath="blob"/></arguments>')
    inputs = port("x") + port("z") + '<input name="blob" filepath="blob"/>'
    project.shell_model(
        "b",
        'echo y; echo "$(tail -n 1 x.csv)$(cat blob)$(tail -n 1 z.csv | cut -c1)" | tr -d .',
        inputs=inputs,
    )
    project.put(
        "workflow.xml", workflow("d", "a", "b", links=["a.out b.x", "a.blob b.blob", "d b.z"])
    )
    return "workflow.xml"


def functions_in_files(project):
    project.put("helpers.py", "SIZE = 50_000")
    project.put(
        "f.py",
        """
        import numpy as np
        from helpers import SIZE
        def a(seed): return {"y": np.random.default_rng(seed).random(SIZE)}
        def b(x, seed): return {"y": x["y"].mean() + seed % 2}
        """,
    )
    project.write(a_sadl=model("f.py:a"), b_sadl=model("f.py:b", inputs=port("x")))
    return project.put("workflow.xml", workflow("a", "b", links=["a.out b.x"]))


def functions_in_memory(project):
    flow = splashflow.Workflow("w")
    flow.link(
        flow.function(lambda seed: np.random.default_rng(seed).normal(size=3), "a"),
        flow.function(lambda x, seed: x["result"].sum() + seed, "b"),
    )
    flow.response("y", "b")
    return flow


def run_files(result):
    return {path.relative_to(result.directory) for path in result.directory.glob("runs/**/*")}


@pytest.mark.parametrize("where", ["own cluster", "no shared files"])
@pytest.mark.parametrize("build", [commands_and_files, functions_in_files, functions_in_memory])
def test_dask_gives_the_local_results(project, request, monkeypatch, build, where):
    options = {"backend": "dask", "workers": 2}
    if where == "no shared files":
        started, hidden = request.getfixturevalue("apart")
        project.root = hidden / build.__name__ / "my project"
        project.root.mkdir(parents=True)
        monkeypatch.chdir(project.root)
        options = {"scheduler": started.address}
    source, asked = build(project), {"replications": 24, "fractions": {"a": 0.5}}
    here, there = (
        splashflow.run(source, out="here", **asked),
        splashflow.run(source, **asked, **options),
    )
    assert project.results() == project.results("here")
    assert executed(there) == executed(here)
    assert there.failed < 24
    assert run_files(there) == run_files(here)
    for failure in there.to_dict()["failures"][:1]:
        assert subprocess.run(failure["command"], shell=True).returncode == 3
    assert splashflow.run(source, **asked | {"replications": 26}).to_numpy("y").shape == (26,)


def test_a_script_with_no_main_guard_connects_to_nothing_but_loopback(project):
    project.put(
        "script.py",
        """
        import sys, splashflow
        def only_loopback(event, arguments):
            if event in ("socket.connect", "socket.bind") and isinstance(arguments[1], tuple):
                if arguments[1][0] != "127.0.0.1":
                    print("refused", event, arguments[1])
                    raise PermissionError
        sys.addaudithook(only_loopback)
        flow = splashflow.Workflow("w")
        flow.response("y", flow.function(lambda seed: seed, "f"))
        print(splashflow.run(flow, backend="dask", replications=4).failed)
        """,
    )
    process = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True)
    assert (process.stdout, process.stderr) == ("0\n", "")


def test_killing_a_worker_and_then_the_coordinator_loses_nothing(project, cluster):
    project.single(f"""
        cd "{project.root}"; echo >> calls
        if [ -e hold ] && [ $(wc -l < calls) -gt $(cat hold) ]; then echo $$ >> pids; sleep 600; fi
        echo y; echo $1
        """)
    project.put(".splashflowignore", "calls\nhold\npids\n")
    project.run(replications=30, out="clean")
    for name, text in {"calls": "", "hold": "8", "pids": ""}.items():
        project.put(name, text)

    def stuck(count):
        wait_for(lambda: len(Path("pids").read_text().split()) >= count or run.poll() is not None)
        assert run.poll() is None, run.stderr.read()
        return int(Path("pids").read_text().split()[count - 1])

    first = cluster.add_worker()
    run = project.start("run", "workflow.xml", "-n", 30, "--scheduler", cluster.address)
    try:
        model_pid = stuck(1)
        project.put("hold", "24")
        first.kill()
        cluster.add_worker()
        wait_for(lambda: not is_alive(model_pid))
        model_pid = stuck(2)
    finally:
        run.kill()
        run.communicate()
    wait_for(lambda: not is_alive(model_pid))
    Path("hold").unlink()
    with distributed.Client(cluster.address, set_as_default=False) as client:
        assert executed(project.run(replications=30, scheduler=client))["a"] < 30
        assert client.status == "running"
    assert project.results() == project.results("clean")
    assert splashflow.status("results/w").to_dict()["executions"]["a"]["done"] == 30


def test_a_scheduler_that_goes_away_ends_the_run_clearly(project, cluster):
    project.single("echo y; echo 1")
    run = project.start("run", "workflow.xml", "--scheduler", cluster.address)
    with distributed.Client(cluster.address, set_as_default=False) as client:
        wait_for(lambda: client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)))
    cluster.close()
    _, errors = run.communicate(timeout=60)
    assert run.returncode == 1
    assert "the same command then resumes" in errors
    assert "Traceback" not in errors
    with refused("a scheduler is for Dask"):
        project.run(backend="local", scheduler=cluster.address)


def on_loopback(threads=1, **options):
    return distributed.LocalCluster(
        threads_per_worker=threads,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        memory_limit=0,
        **options,
    )


def test_a_nannys_hash_seed_changes_no_result(project):
    flow = splashflow.Workflow("w")
    flow.response("y", flow.function(lambda: hash("ann") % 10**9, "f"))
    here = splashflow.run(flow, replications=1, out="here").to_numpy()
    with (
        unittest.mock.patch.dict(os.environ),  # a nanny changes it in this process too
        on_loopback(n_workers=1, processes=True) as started,
        distributed.Client(started, set_as_default=False) as client,
    ):
        assert splashflow.run(flow, replications=1, scheduler=client).to_numpy() == here


@pytest.mark.parametrize(("cores", "by_address"), [(1, False), (1, True), (2, False)])
def test_an_adaptive_cluster_grows_to_meet_the_work(project, cores, by_address):
    """No run ends until three have started."""
    project.single(
        f"""
        cd "{project.root}"; echo >> started
        while [ $(wc -l < started) -lt 3 ]; do sleep 0.1; done
        echo y; echo 1
        """,
        limits=f'timeout="{PATIENCE_SECONDS}" cores="{cores}"',
    )
    with (
        on_loopback(n_workers=0, processes=False, threads=cores) as started,
        distributed.Client(started, set_as_default=False) as client,
    ):
        started.adapt(minimum=0, maximum=3, interval="100ms", target_duration="200ms")
        scheduler = started.scheduler_address if by_address else client
        assert splashflow.run("workflow.xml", replications=4, scheduler=scheduler).failed == 0
        wait_for(lambda: not started.scheduler.tasks)


def test_a_broken_model_is_given_up_despite_the_backlog(project):
    project.single("exit 3")
    with (
        on_loopback(n_workers=1, processes=False) as started,
        pytest.raises(splashflow.RunError, match="no replication succeeded"),
    ):
        splashflow.run("workflow.xml", replications=99, scheduler=started.scheduler_address)
    assert len(project.rows("results/w/failures.csv")) == FAILURES_TO_GIVE_UP


def test_a_run_with_several_cores_has_them_on_one_worker(project, cluster):
    """Of two workers with three threads, each holds one run of two cores, though three would fit."""
    project.single(
        f"""
        worker=$(ps -o ppid= -p $PPID | tr -d ' '); cd "{project.root}"
        mkdir busy-$worker || exit 3
        touch seen-$worker; until [ $(ls | grep -c seen-) = 2 ]; do sleep 0.05; done
        sleep 0.3; rmdir busy-$worker; echo y; echo $OMP_NUM_THREADS
        """,
        limits=f'timeout="{PATIENCE_SECONDS}" cores="2"',
    )
    for _ in range(2):
        cluster.add_worker(threads=3)
    result = splashflow.run("workflow.xml", replications=8, scheduler=cluster.address)
    assert result.to_numpy().tolist() == [2] * 8


def test_a_run_that_fits_no_node_gets_a_whole_one_and_a_note(project):
    project.single("echo y; echo 1", limits='cores="4"')
    with on_loopback(n_workers=2, processes=False) as started:
        words = ("run", "workflow.xml", "-n", 2, "--scheduler", started.scheduler_address)
        assert "had 2 of its 4 cores" in project.cli(*words).output


def test_on_a_shared_file_system_no_file_passes_through_the_coordinator(
    project, cluster, monkeypatch
):
    for name in ("pack", "unpack"):
        monkeypatch.delattr(shipping, name)
    project.shell_model("a", "pwd -P > where; echo y; seq 50000")
    project.shell_model("b", "echo y; wc -l < x.csv", inputs=port("x"))
    project.put("workflow.xml", workflow("a", "b", links=["a.out b.x"]))
    cluster.add_worker(threads=2)
    result = splashflow.run("workflow.xml", replications=3, scheduler=cluster.address)
    assert result.to_numpy().tolist() == [50_001] * 3
    files = list(result.directory.glob("runs/**/where"))
    assert [file.read_text() for file in files] == [f"{file.parent.resolve()}\n" for file in files]
    assert len(files) == 3


def test_a_node_that_is_cut_off_cannot_spoil_the_run_that_replaces_its_own(project, cluster):
    """The first attempt goes on writing a wrong output under its folder's full path."""
    project.single(f"""
        if mkdir "{project.root}/first"; then
            here=$PWD; touch "{project.root}/begun"
            while :; do printf 'y\\n666\\n' > "$here/model.stdout"; sleep 0.01; done
        fi
        echo y; echo 1; sleep 0.5
        """)
    cut_off = cluster.add_worker()
    run = project.start("run", "workflow.xml", "-n", 1, "--scheduler", cluster.address)
    try:
        wait_for(Path("begun").exists)
        with distributed.Client(cluster.address, set_as_default=False) as client:
            [address] = client.nthreads()
            cut_off.send_signal(signal.SIGSTOP)
            client.sync(client.scheduler.unregister, address=address, stimulus_id="cut off")
        cluster.add_worker()
        run.communicate(timeout=2 * PATIENCE_SECONDS)
    finally:
        run.kill()
    assert [float(row["y"]) for row in project.rows()] == [1]
