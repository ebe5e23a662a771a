"""Start a Slurm of one node, and run workflow.xml on it while one of its jobs is cancelled.

test_slurm.py runs this as the first process of new namespaces. So the daemons can reach no network,
have a /run of their own, and end with this process, as does every job.
"""

import json
import os
import re
import socket
import subprocess
import sys
import threading
from pathlib import Path

import distributed
from dask_jobqueue import SLURMCluster
from support import is_alive, wait_for

import splashflow

SECONDS = 180
"""How long any step may take. Slurm's own limits are raised too, for the sake of a busy machine."""
CONFIGURATION = f"""
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
StateSaveLocation=/run/state
SlurmdSpoolDir=/run/spool
SlurmctldPidFile=/run/slurmctld.pid
SlurmdPidFile=/run/slurmd.pid
MailProg=/bin/true
MpiDefault=none
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0,sched_interval=1
ReturnToService=2
MessageTimeout=60
BatchStartTimeout={SECONDS}
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2 RealMemory=4000
PartitionName=all Nodes=ALL Default=YES State=UP
"""


def output(*words):
    return subprocess.run(words, capture_output=True, text=True).stdout.strip()


def isolate():
    assert os.getpid() == 1, "this must have namespaces of its own"
    socket.sethostname("localhost")
    subprocess.run(["mount", "-t", "tmpfs", "-o", "mode=755", "none", "/run"], check=True)
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    # The C library resolves no address for Slurm on a machine that has only 127.0.0.1.
    subprocess.run(["ip", "address", "add", "127.0.0.2/8", "dev", "lo"], check=True)


def start_daemon(logs, *words):
    with (logs / f"{words[0]}.log").open("w") as log:
        return subprocess.Popen(words, stdout=log, stderr=log)


def start_slurm(logs):
    for name in ("munge", "state", "spool"):
        Path("/run", name).mkdir()
    key = Path("/run/munge/key")
    key.touch(0o600)
    key.write_bytes(os.urandom(128))
    Path("/run/slurm.conf").write_text(CONFIGURATION)
    os.environ["SLURM_CONF"] = "/run/slurm.conf"
    # The plugin for version 2 needs systemd. That for version 1 does nothing unless it is asked to.
    year = int(re.search(r"\d+", output("slurmd", "-V"))[0])
    Path("/run/cgroup.conf").write_text(
        f"CgroupPlugin={'disabled' if year > 23 else 'cgroup/v1'}\n"
    )
    files = [f"--{name}-file=/run/munge/{name}" for name in ("key", "pid", "seed")]
    daemons = [start_daemon(logs, "munged", "--foreground", "--force", *files)]

    def holds(condition):
        assert all(daemon.poll() is None for daemon in daemons), "a daemon has ended"
        return condition

    wait_for(lambda: holds(Path("/run/munge/pid").exists()), SECONDS)
    daemons += [start_daemon(logs, name, "-D") for name in ("slurmctld", "slurmd")]
    wait_for(lambda: holds(output("sinfo", "--noheader", "--format=%T") == "idle"), SECONDS)


def cancel_the_held_job(facts):
    wait_for(Path("held/by").exists, SECONDS)
    job, pid = Path("held/by").read_text().split()
    subprocess.run(["scancel", job], check=True)
    wait_for(lambda: not is_alive(pid), SECONDS)
    facts["cancelled"] = re.search(r"JobState=(\w+)", output("scontrol", "show", "job", job))[1]


def main(logs, replications):
    isolate()
    start_slurm(logs)
    facts = {}
    canceller = threading.Thread(target=cancel_the_held_job, args=[facts], daemon=True)
    canceller.start()
    cluster = SLURMCluster(
        cores=1,
        processes=1,
        memory="1GB",
        death_timeout=SECONDS,
        log_directory=str(logs),
        local_directory="/run",
        worker_extra_args=["--host", "127.0.0.1", "--no-dashboard"],
        scheduler_options={"host": "127.0.0.1", "dashboard": False},
    )
    # It never shrinks, so that a job is there to take over from the cancelled one.
    cluster.adapt(minimum_jobs=0, maximum_jobs=2, target_duration="200ms", wait_count=10**6)
    result = splashflow.run(
        "workflow.xml", replications=replications, scheduler=distributed.Client(cluster)
    )
    canceller.join()
    print(json.dumps(facts | {"failed": result.failed}), flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]))
    os._exit(0)  # The kernel ends the daemons and the jobs.
