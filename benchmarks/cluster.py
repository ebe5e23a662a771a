"""How busy the Dask back end keeps 200 workers whose runs take a second.

usage: python benchmarks/cluster.py

The coordinator, its ledger, the scheduler and the Dask workers are real. Only the 200 worker processes
are simulated, by threads that sleep for a second and then give a number.
"""

import logging
import shlex
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any
from unittest import mock

import distributed
import numpy as np
from sizes import sized
from timing import compile_package, machine

from splashflow.engine.batch import Batch, Outcome
from splashflow.store import records

PYTHON = shlex.quote(sys.executable)
ROUNDS = sized(5, 1)
NODES, THREADS = sized(10, 2), sized(20, 2)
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


STARTS: list[float] = []
"""When each simulated run began."""


class SleepingPool:
    """Stands in for a slot's worker process."""

    def __init__(self, root: Path, *_: Any, **__: Any) -> None:
        self._root = root

    def submit(self, batch: Batch) -> None:
        self._batch = batch

    def collect(self, timeout: float) -> list[tuple[Batch, Outcome]]:
        """Run the first of the batch, as a real worker does when each run takes so long."""
        STARTS.append(time.monotonic())
        time.sleep(MODEL_SECONDS)
        instance = self._batch.instances[0]
        output = records.Output({"y": np.array([float(instance)])})
        responses = {key: {instance: b"%d.0" % instance} for key in self._batch.responses}
        record = records.encode({"out": output}, self._root)
        return [(self._batch, Outcome([record], [MODEL_SECONDS], responses))]

    def stop(self) -> None:
        """There is no process to end."""


def workers(scratch: Path) -> None:
    """Print the share of the time for which the simulated workers have a run."""
    (scratch / "a.sadl").write_text(SADL)
    (scratch / "workflow.xml").write_text(WORKFLOW)
    count = NODES * THREADS
    cluster = distributed.LocalCluster(  # type: ignore[no-untyped-call]
        n_workers=NODES,
        threads_per_worker=THREADS,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        memory_limit=0,
        silence_logs=logging.CRITICAL,
    )
    line = f"{PYTHON} -m splashflow run workflow.xml --scheduler {cluster.scheduler_address}"
    busy, seconds = [], []
    with cluster, mock.patch("splashflow.engine.dask_slot.LocalPool", SleepingPool):
        for number in range(ROUNDS):
            STARTS.clear()
            began = time.monotonic()
            command = f"{line} -n {count * RUNS_EACH} --out {number}"
            subprocess.run(command, shell=True, cwd=scratch, check=True, capture_output=True)
            seconds.append(time.monotonic() - began)
            assert len(STARTS) == count * RUNS_EACH
            span = max(STARTS) + MODEL_SECONDS - min(STARTS)
            busy.append(RUNS_EACH * MODEL_SECONDS / span)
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
