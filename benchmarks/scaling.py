"""How time and memory grow, and how busy the workers are kept. Each figure is of a whole process.

usage: python benchmarks/scaling.py
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from sizes import sized

SCRIPT = "import sys, scaling_job; scaling_job.main(*sys.argv[1:])"


def measure(kind: str, count: int) -> tuple[float, float]:
    """Run a job of scaling_job.py. Return its seconds, and the MiB of its largest process."""
    with tempfile.TemporaryDirectory() as out:
        began = time.perf_counter()
        process = subprocess.Popen(
            [sys.executable, "-c", SCRIPT, kind, str(count), out], cwd=Path(__file__).parent
        )
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            sys.exit(f"{kind} {count} failed")
        return time.perf_counter() - began, usage.ru_maxrss / 1024


if __name__ == "__main__":
    for kind, full in (("replications", 50_000), ("actors", 100), ("conditions", 100)):
        least = sized(full, 2)
        short, small = measure(kind, least)
        long, large = measure(kind, 10 * least)
        print(
            f"{least:,} and {10 * least:,} {kind}: {short:.1f} s and {long:.1f} s ({long / short:.1f}x); "
            f"{small:.0f} and {large:.0f} MiB ({large / small:.2f}x)",
            flush=True,
        )
    for reuse in sized([1, 100], []):
        measure("busy", reuse)
