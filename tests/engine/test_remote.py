"""A model on another host: a real sshd on loopback, with throwaway keys."""

import os
import shutil
import signal
import socket
import subprocess
from pathlib import Path

import pytest
from support import is_alive, model, needs, port, wait_for, workflow

import splashflow

pytestmark = pytest.mark.slow

SSHD = shutil.which("sshd", path=f"{os.environ['PATH']}:/usr/sbin")


@pytest.fixture
def server(tmp_path_factory, monkeypatch, request):
    """`ssh far` reaches it. Its folder holds the log, a `home`, and the `work` folder for runs.

    A test may choose the login shell, which is handed each command as sshd would hand it.
    """
    needs(SSHD, "OpenSSH's server")
    shell = getattr(request, "param", "sh")
    needs(shutil.which(shell), shell)
    folder = tmp_path_factory.mktemp("ssh")
    for key in ("host", "user"):
        subprocess.run(
            ["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", folder / key], check=True
        )
    with socket.create_server(("127.0.0.1", 0)) as free:
        number = free.getsockname()[1]
    (folder / "work").mkdir()
    (folder / "home").mkdir()
    (folder / "known").write_text(f"[127.0.0.1]:{number} {(folder / 'host.pub').read_text()}")
    (folder / "config").write_text(
        f"Host far\nHostName 127.0.0.1\nPort {number}\nIdentityFile {folder}/user\n"
        f"IdentityAgent none\nUserKnownHostsFile {folder}/known\n"
    )
    (folder / "ssh").write_text(f'#!/bin/sh\nexec {shutil.which("ssh")} -F {folder}/config "$@"\n')
    (folder / "ssh").chmod(0o755)
    monkeypatch.setenv("PATH", f"{folder}:{os.environ['PATH']}")
    if os.geteuid() == 0:
        Path("/run/sshd").mkdir(exist_ok=True)
    settings = (
        f"ListenAddress=127.0.0.1:{number} HostKey={folder}/host AuthorizedKeysFile={folder}/user.pub "
        "StrictModes=no PidFile=none PasswordAuthentication=no PermitUserRC=no"
    ).split()
    settings += [
        f"SetEnv=HOME={folder}/home",
        f'ForceCommand=cd {folder}/home && exec {shell} -c "$SSH_ORIGINAL_COMMAND"',
    ]
    log = folder / "log"
    daemon = subprocess.Popen(
        [SSHD, "-D", "-f", os.devnull, "-E", log, *(f"-o{s}" for s in settings)]
    )
    wait_for(lambda: log.exists() and "listening" in log.read_text())
    yield folder
    daemon.terminate()
    daemon.wait()


def far(server, more=""):
    return f'host="far" workdir="{server}/work" {more}'


def test_files_go_both_ways_over_one_connection(project, server):
    project.chain()
    project.run(replications=6, out="here")
    project.edit("b.sadl", "<execution >", f"<execution {far(server)}>")
    project.edit("b.sh", "echo y;", 'echo "$SSH_CONNECTION $0" > seen; echo note >&2; echo y;')
    project.run(replications=6)
    assert project.results() == project.results("here")
    folder = project.root / "results/w/condition-0001/b/0006"
    assert (folder / "seen").read_text().startswith("127.0.0.1")
    assert f"{server}/work/splashflow-" in (folder / "seen").read_text()
    assert (folder / "model.stderr").read_text() == "note\n"
    assert (server / "log").read_text().count("Accepted publickey") == 1
    assert not list((server / "work").iterdir())


@pytest.mark.parametrize("server", ["sh", "tcsh"], indirect=True)
def test_standard_input_and_hostile_values_stay_data(project, server):
    users_files = {server / "home" / name: "mine" for name in ("in", "out", "err", "status")}
    for path, content in users_files.items():
        path.write_text(content)
    project.shell_model("a", "echo y; echo 5")
    text = 'text datatype="string" default="it&apos;s $(echo a) &quot;b&quot; {c} !d"'
    inputs = port("x").replace('filepath="x.csv"', 'stream="stdin"')
    project.shell_model(
        "b", 'printf %s "$1" > got; cat', parameters=[text], inputs=inputs, limits=far(server)
    )
    project.put("workflow.xml", workflow("a", "b", links=["a.out b.x"]))
    assert project.run(replications=1).to_numpy("y") == [5]
    assert (
        project.root / "results/w/condition-0001/b/0001/got"
    ).read_text() == 'it\'s $(echo a) "b" {c} !d'
    assert {path: path.read_text() for path in (server / "home").iterdir()} == users_files


def test_a_long_temporary_folder_does_no_harm_and_the_hash_seed_is_fixed(project, server):
    temporary = server / ("as long as that of macOS " * 4)
    temporary.mkdir()
    project.single("echo y; echo $PYTHONHASHSEED", limits=far(server))
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TMPDIR", str(temporary))
        assert project.run(replications=1).to_numpy("y") == [0]


@pytest.mark.parametrize(
    ("command", "more", "message"),
    [
        ("sh -c 'exit 255'", "", "exit status 255"),
        ("sh -c 'sleep 600'", 'timeout="1"', "timed out"),
        ("absent", "", "exit status 127"),
    ],
)
def test_a_remote_failure_is_the_models(project, server, command, more, message):
    project.write(a_sadl=model(command, limits=far(server, more)), workflow_xml=workflow("a"))
    with pytest.raises(splashflow.RunError, match=message):
        project.run(replications=1)
    wait_for(lambda: not list((server / "work").iterdir()))


def test_a_remote_writer_that_had_to_be_ended_fails_the_run(project, server):
    writer = f"""setsid sh -c 'echo $$ > "{project.root}/pid"; sleep 600; echo 2'"""
    script = f'echo y; echo 1; {writer} & until [ -s "{project.root}/pid" ]; do sleep 0.02; done'
    project.single(script, limits=far(server))
    with pytest.raises(splashflow.RunError, match=r'(?s)left sh running.*wait="30s"'):
        project.run(replications=1)
    wait_for(lambda: not is_alive(int((project.root / "pid").read_text())))


def test_a_changed_neighbour_of_a_remote_model_is_named(project, server):
    project.single(f'echo y; cat "{project.root}/k.txt"', limits=far(server))
    for k in "12":
        project.put("k.txt", k)
        notes = project.run(replications=1).to_dict()["notes"]
        assert any("not watched, and k.txt changed" in note for note in notes) == (k == "2")


def test_an_unknown_host_key_is_refused(project, server):
    project.single("echo y; echo 1", limits=far(server))
    (server / "known").write_text("")
    with pytest.raises(splashflow.RunError, match="Host key verification failed"):
        project.run(replications=1)


@pytest.mark.parametrize("event", ["drop", signal.SIGINT, signal.SIGKILL])
def test_a_dropped_connection_is_retried_and_a_stop_ends_the_remote_process(project, server, event):
    script = f"""
        cd "{project.root}"
        if [ ! -e pids ]; then timeout 600 sleep 600 & echo $$ $! > new; mv new pids; wait; fi
        echo y; echo 4
        """
    project.single(script, limits=far(server))
    run = project.start("run", "workflow.xml", "-n", 1)
    try:
        wait_for((project.root / "pids").exists)
        pids = list(map(int, (project.root / "pids").read_text().split()))
        if event == "drop":
            os.kill(server_side_of(pids[0]), signal.SIGKILL)
        else:
            run.send_signal(event)
        assert run.wait(60) == {"drop": 0, signal.SIGINT: 130, signal.SIGKILL: -9}[event]
    finally:
        run.kill()
        run.communicate()
    wait_for(lambda: not any(map(is_alive, pids)))
    wait_for(lambda: not list((server / "work").iterdir()))


def server_side_of(pid):
    """The process of our own sshd that holds this model's connection."""
    while True:
        parent, name = subprocess.check_output(
            ["ps", "-o", "ppid=,comm=", "-p", str(pid)], text=True
        ).split()
        if name.startswith("sshd"):
            return pid
        pid = int(parent)
