"""How busy the Dask back end keeps 200 workers whose runs take a second.

usage: python benchmarks/cluster.py

The coordinator, its ledger, the scheduler and the Dask workers are real. Only the 200 worker processes
are simulated, by threads that sleep for a second and then give a number.
"""

import logging
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any
from unittest import mock

import dask.config
import distributed
import numpy as np
from sizes import sized
from timing import compile_package, machine

import splashflow
from splashflow.engine.batch import Batch, Outcome
from splashflow.store import records

ROUNDS = sized(5, 1)
NODES, THREADS = sized(4, 1), sized(50, 2)
RUNS_EACH, MODEL_SECONDS = sized(10, 2), sized(1.0, 0.1)
SADL = """<actor name="a" actor_type="model">
  <execution><command>sleep 1</command></execution>
  <arguments>
    <input name="args" data_type="command_line">
      <attributes><attribute name="seed" datatype="integer" random_seed="true"/></attributes>
    </input>
    <output name="out" stream="stdout"><attributes><attribute name="y"/></attributes></output>
  </arguments>
</actor>"""
WORKFLOW = (
    '<workflow name="w"><actor name="a" sadl="a.sadl"/><response name="y" from="a.out"/></workflow>'
)


class SleepingPool:
    """Stands in for a slot's worker process. A run's result is the time at which it began."""

    def __init__(self, root: Path, *_: Any, **__: Any) -> None:
        self._root = root

    def submit(self, batch: Batch) -> None:
        self._batch = batch

    def collect(self, timeout: float) -> list[tuple[Batch, Outcome]]:
        """Run the first of the batch, as a real worker does when each run takes so long."""
        began = time.time()
        time.sleep(MODEL_SECONDS)
        instance = self._batch.instances[0]
        output = records.Output({"y": np.array([began])})
        responses = {key: {instance: repr(began).encode()} for key in self._batch.responses}
        record = records.encode({"out": output}, self._root)
        return [(self._batch, Outcome([record], [MODEL_SECONDS], responses))]

    def stop(self) -> None:
        """There is no process to end."""


def simulate() -> None:
    """Have the Dask worker in which this runs sleep in place of running models."""
    mock.patch("splashflow.engine.dask_slot.LocalPool", SleepingPool).start()


def start_cluster() -> Any:
    # Dask's profiler looks at every busy thread 100 times a second, which a real node can afford.
    dask.config.set({"distributed.worker.profile.enabled": False})
    cluster = distributed.LocalCluster(  # type: ignore[no-untyped-call]
        n_workers=NODES,
        threads_per_worker=THREADS,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        memory_limit=0,
        silence_logs=logging.CRITICAL,
    )
    with distributed.Client(cluster, set_as_default=False) as client:  # type: ignore[no-untyped-call]
        client.run(simulate)
    return cluster


def workers(scratch: Path) -> None:
    """Print the share of the time for which the simulated workers have a run."""
    (scratch / "a.sadl").write_text(SADL)
    (scratch / "workflow.xml").write_text(WORKFLOW)
    count = NODES * THREADS
    busy, seconds = [], []
    with start_cluster() as cluster:
        words = [sys.executable, "-m", "splashflow", "run", "workflow.xml"]
        words += ["--scheduler", cluster.scheduler_address, "-n", str(count * RUNS_EACH)]
        for number in range(ROUNDS):
            began = time.monotonic()
            command = [*words, "--out", str(number)]
            subprocess.run(command, cwd=scratch, check=True, capture_output=True, timeout=120)
            seconds.append(time.monotonic() - began)
            starts = splashflow.status(scratch / str(number) / "w").to_numpy()
            busy.append(RUNS_EACH * MODEL_SECONDS / (np.ptp(starts) + MODEL_SECONDS))
    print(f"{count} simulated workers, {RUNS_EACH} runs each: the median and range of {ROUNDS}")
    print(
        f"  busy from the first run's start to the last one's end: {statistics.median(busy):.1%} "
        f"({min(busy):.1%} to {max(busy):.1%})"
    )
    print(f"  the whole command: {statistics.median(seconds):.1f} s")


if __name__ == "__main__":
    print(machine())
    compile_package()
    with tempfile.TemporaryDirectory() as folder:
        workers(Path(folder))
