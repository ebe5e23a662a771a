"""A real Slurm, through dask-jobqueue, gives the local results even if a job is cancelled."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import REPOSITORY, needs

pytestmark = pytest.mark.slow

REPLICATIONS = 12
UNSHARE = ["unshare", "--net", "--uts", "--pid", "--fork", "--mount-proc", "--kill-child"]
PATH = os.pathsep.join([*os.get_exec_path(), "/usr/sbin"])

# Under Slurm no run ends until two jobs have started. The first to get further waits to be cancelled.
MODEL = """
    echo "$SLURM_JOB_ID $(pwd -P)" > where
    if [ -n "$SLURM_JOB_ID" ]; then
        cd "ROOT"; touch jobs/$SLURM_JOB_ID
        until [ $(ls jobs | wc -l) -ge 2 ]; do sleep 0.1; done
        if mkdir held 2> /dev/null; then
            echo y; echo 666
            echo $SLURM_JOB_ID $$ > held/draft; mv held/draft held/by; exec sleep 600
        fi
    fi
    echo y; echo $1
"""


def test_an_adaptive_slurm_cluster_survives_a_cancelled_job(project, tmp_path):
    tools = ("slurmctld", "slurmd", "sbatch", "munged", "ip", "unshare")
    needs(all(shutil.which(tool, path=PATH) for tool in tools), "slurm-wlm and iproute2")
    is_allowed = not subprocess.run([*UNSHARE, "true"], capture_output=True).returncode
    needs(is_allowed, "the right to make namespaces")
    project.single(MODEL.replace("ROOT", str(project.root)))
    Path("jobs").mkdir()
    project.run(replications=REPLICATIONS, out="here")

    logs = tmp_path / "logs"
    logs.mkdir()
    # If this process is killed, so is unshare, and with it the namespaces.
    dies_with_us = ["setpriv", "--pdeathsig", "KILL"]
    script = [sys.executable, REPOSITORY / "tests/slurm_cluster.py", logs, str(REPLICATIONS)]
    env = {name: value for name, value in os.environ.items() if not name.startswith("SLURM")}
    try:
        process = subprocess.run(
            [*dies_with_us, *UNSHARE, *script],
            env=env | {"PATH": PATH},
            stdout=subprocess.PIPE,
            timeout=600,
            check=True,
        )
    finally:
        for log in sorted(logs.iterdir()):  # pytest shows this if the test fails
            print(log.name, log.read_text(errors="replace")[-3000:], sep="\n")

    facts = json.loads(process.stdout)
    assert facts["failed"] == 0
    assert facts["cancelled"] in ("COMPLETING", "CANCELLED")
    assert project.results() == project.results("here")
    # The cancelled run was begun in place, and was set aside when another job had repeated it.
    [attempt] = Path("results").glob("w/runs/a/*/*/*.attempt-1")
    job, folder = (attempt / "where").read_text().strip().split(" ", 1)
    assert job == Path("held/by").read_text().split()[0]
    assert Path(folder) == attempt.with_suffix("").resolve()
    assert Path(folder, "where").read_text().split()[0] != job
