"""Results on NFS, on a file system with no locks, and in a read-only copy."""

import contextlib
import errno
import fcntl
import json
import os
import shutil
import sqlite3
import subprocess
from pathlib import Path

import pytest
from support import COMMAND, DATA, executed, needs, refused, wait_for

import splashflow
from splashflow.store import connections
from splashflow.store.folder import Folder


def command(*words, before=(), status=0):
    process = subprocess.run([*before, *COMMAND, *map(str, words)], capture_output=True, text=True)
    assert process.returncode == status, process.stderr
    return process


def report_of(*words, before=()):
    return json.loads(command(*words, "--json", before=before).stdout)


@contextlib.contextmanager
def held_run(project):
    """Run until five executions are recorded and the sixth hangs. Kill the run afterwards."""
    project.single(f"""
        cd "{project.root}"; echo >> calls
        if [ -e hold ] && [ $(wc -l < calls) -gt 5 ]; then touch stuck; sleep 600; fi
        sleep 0.11; echo y; echo $1
        """)
    project.put("hold", "")
    run = project.start("run", "workflow.xml", "-n", 8, "-j", 1)
    try:
        wait_for(lambda: Path("stuck").exists() or run.poll() is not None)
        assert run.poll() is None, run.communicate()[1]
        yield
    finally:
        run.kill()
        run.communicate()
    Path("hold").unlink()


@pytest.mark.slow
@pytest.mark.parametrize("locks", ["nfs", "none"])
def test_a_run_is_kept_apart_watched_and_resumed(project, tmp_path, monkeypatch, locks):
    needs(shutil.which("cc"), "a C compiler")
    library = tmp_path / "locks.so"
    subprocess.run(["cc", "-shared", "-fPIC", DATA / "locks/locks.c", "-o", library], check=True)
    monkeypatch.setenv("LOCKS", locks)
    monkeypatch.setenv("LD_PRELOAD", str(library))
    with held_run(project):
        assert "in use by another run" in command("run", "workflow.xml", status=2).stderr
        status = report_of("status", "results/w")
        assert (status["state"], status["executions"]["a"]["done"]) == ("running", 5)
        assert Path("results/w/.splashflow/ledger.sqlite-wal").exists() == (locks == "nfs")
    assert executed(report_of("run", "workflow.xml", "-n", 8)) == {"a": 3}
    assert len(project.rows()) == 8


@pytest.mark.slow
@pytest.mark.parametrize("without", ["nothing", "*-shm"])
def test_a_read_only_copy_of_a_killed_run_shows_its_results(project, without):
    as_user = []
    if os.geteuid() == 0:
        needs(shutil.which("setpriv"), "setpriv, to make root obey permissions")
        as_user = ["setpriv", "--bounding-set", "-dac_override", "--inh-caps", "-dac_override"]
    with held_run(project):
        pass
    shutil.copytree("results/w", "copy", ignore=shutil.ignore_patterns(without, "workers"))
    subprocess.run(["chmod", "-R", "a-w", "copy"], check=True)
    before = {path: path.stat().st_mtime_ns for path in Path("copy").rglob("*")}
    assert report_of("status", "copy", before=as_user)["executions"]["a"]["done"] == 5
    assert {path: path.stat().st_mtime_ns for path in Path("copy").rglob("*")} == before
    subprocess.run(["chmod", "-R", "u+w", "copy"], check=True)


def mount(monkeypatch, project, kind):
    """Make the project's folder seem to be a mounted file system of this kind."""
    point = str(project.root.resolve()).replace(" ", r"\040")
    table = project.put("mounts", f"/dev/a / ext4 rw 0 0\nserver:/home {point} {kind} rw 0 0\n")
    monkeypatch.setattr(connections, "MOUNTS", table)


def journal_mode():
    with contextlib.closing(sqlite3.connect("results/w/.splashflow/ledger.sqlite")) as db:
        return db.execute("PRAGMA journal_mode").fetchone()[0]


def without_locks(monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(fcntl, "flock", unsupported)
    monkeypatch.setattr(fcntl, "lockf", unsupported)


@pytest.mark.parametrize("kind", ["nfs4", "with no locks"])
def test_a_folder_that_moves_to_a_shared_disk_gives_up_its_write_ahead_log(
    project, monkeypatch, kind
):
    project.single("echo y; echo $1")
    mount(monkeypatch, project, "xfs")
    project.run(replications=2)
    assert journal_mode() == "wal"
    if kind == "nfs4":
        mount(monkeypatch, project, kind)
    else:
        without_locks(monkeypatch)
    assert project.executed(replications=3) == {"a": 1}
    assert journal_mode() == "delete"
    assert splashflow.status("results/w").failed == 0


def test_a_log_on_a_shared_disk_is_read_without_shared_memory(project, monkeypatch):
    with contextlib.closing(sqlite3.connect("live")) as db:
        db.executescript("PRAGMA journal_mode = WAL; CREATE TABLE t (x); INSERT INTO t VALUES (7)")
        for suffix in ("", "-wal"):
            shutil.copy(f"live{suffix}", f"left{suffix}")
    mount(monkeypatch, project, "lustre")
    with contextlib.closing(connections.open_to_read(project.root / "left")) as db:
        assert db.execute("SELECT x FROM t").fetchall() == [(7,)]
        assert not Path("left-shm").exists()


def test_with_no_locks_a_claim_from_another_host_stands_until_it_is_deleted(project, monkeypatch):
    without_locks(monkeypatch)
    folder = Folder(project.root)
    claim = project.put(".splashflow/lock@node7@123@ab", "")
    with refused(r"(?s)process 123 on node7.*delete .splashflow/lock@node7"), folder.locked():
        pass
    claim.unlink()
    with folder.locked():
        assert folder.in_use()
    assert not folder.in_use()
