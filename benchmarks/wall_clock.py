"""Wall-clock time to one precision with real processes, with caching off and on.

usage: python benchmarks/wall_clock.py

Every run starts with an empty catalogue, so the pilot is included.
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from sizes import sized

WORKFLOWS = Path(__file__).resolve().parents[1] / "workflows"
SEEDS = sized([1, 2, 3], [1])
_URBAN = ("--set", "population=urban.csv", "--set", "payment_mix=0.5")
EXPERIMENTS = {
    "health, 2%": ("--precision", "0.02", *_URBAN),
    "queue, loose": ("--precision", "0.2"),
    "queue, tight": ("--precision", "0.08"),
}


def timed(name: str, caching: str, seed: int) -> tuple[float, float]:
    """Run an example. Return its seconds, and the half-width reached as a share of the mean."""
    example, _ = name.split(",")
    words = [sys.executable, "-m", "splashflow", "run", str(WORKFLOWS / example / "workflow.xml")]
    words += EXPERIMENTS[name]
    words += ["--caching", caching, "--seed", str(seed), "-j", "2", "--json"]
    words += sized([], ["-n", "2"])
    with tempfile.TemporaryDirectory() as out:
        began = time.perf_counter()
        process = subprocess.run([*words, "--out", out], capture_output=True, check=True)
        seconds = time.perf_counter() - began
    [estimate] = json.loads(process.stdout)["conditions"][0]["responses"].values()
    return seconds, max(
        estimate["high"] / estimate["mean"] - 1, 1 - estimate["low"] / estimate["mean"]
    )


if __name__ == "__main__":
    for name in EXPERIMENTS:
        totals = {}
        for mode in ("off", "auto"):
            runs = [timed(name, mode, seed) for seed in SEEDS]
            totals[mode] = sum(seconds for seconds, _ in runs)
            figures = ", ".join(f"{seconds:.1f} s (±{width:.1%})" for seconds, width in runs)
            print(f"{name}, caching {mode}: {figures}", flush=True)
        print(f"{name}: gain {totals['off'] / totals['auto']:.2f}", flush=True)
