"""The memory that it takes to summarise many replications with every kind of statistic.

usage: python benchmarks/summary_memory.py

Each size runs in a process of its own, which is the coordinator, and also writes the report.
"""

import resource
import subprocess
import sys
import tempfile

import numpy as np
from numpy.typing import NDArray
from sizes import sized

import splashflow

SIZES = sized([250_000, 500_000, 1_000_000], [200])


def source(seed: NDArray[np.int64]) -> NDArray[np.float64]:
    return -np.log(splashflow.uniforms(seed, 1)[:, 0])


def plant(seed: NDArray[np.int64], x: float) -> dict[str, object]:
    return {"a": x + splashflow.uniforms(seed, 1)[:, 0], "b": 1 + x}


def measure(replications: int) -> None:
    flow = splashflow.Workflow("many")
    flow.link(flow.function(source, vectorised=True), flow.function(plant, vectorised=True))
    flow.response("a", "plant", "a")
    flow.response("b", "plant", "b")
    flow.response("quantile", expression="a", statistic="quantile", level=0.95)
    flow.response("tail", expression="a", statistic="tail-mean", level=0.95)
    flow.response("chance", expression="a", statistic="probability", above=3)
    flow.response("spread", expression="a", statistic="sd")
    flow.response("ratio", ratio="a b")
    with tempfile.TemporaryDirectory() as out:
        result = splashflow.run(
            flow, replications=replications, fractions={"source": "1/10"}, workers=1, out=out
        )
        splashflow.write_report(result.directory)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"| {replications:,} | {peak:,.0f} MiB |", flush=True)


if __name__ == "__main__":
    if sys.argv[1:]:
        measure(int(sys.argv[1]))
    else:
        print("| Replications | Peak memory |", flush=True)
        for size in SIZES:
            subprocess.run([sys.executable, __file__, str(size)], check=True)
