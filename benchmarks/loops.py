"""What a loop costs as its periods grow, and what caching the weather gains in the basin example.

usage: python benchmarks/loops.py [periods | basin]

The loop has two functions that cost next to nothing, and the default checkpoint of 10 periods. So
the time that further periods add is all splashflow's own, in the worker and the coordinator.
"""

import itertools
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from sizes import sized
from timing import compile_package, machine

HERE = Path(__file__).resolve().parent
BASIN = HERE.parent / "workflows" / "basin" / "workflow.xml"
PERIODS = sized([100, 550, 1000], [10, 20])
REPLICATIONS = sized([1, 20], [1])
ROUNDS = sized(5, 1)
SEEDS = sized([1, 2], [1])
ACTORS = 2


class Cost(NamedTuple):
    """What one command took, with all the processes that it started."""

    seconds: float
    cpu_seconds: float
    megabytes: float
    """The peak memory of the largest process."""


def measure(words: list[str]) -> tuple[Cost, bytes]:
    """Run a command, whose last word is to be a new folder. Return its cost and its output."""
    with tempfile.TemporaryDirectory() as out, tempfile.TemporaryFile() as printed:
        began = time.perf_counter()
        process = subprocess.Popen([*words, out], stdout=printed)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - began
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode:
            raise RuntimeError(f"{words} failed")
        printed.seek(0)
        megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
        return Cost(seconds, usage.ru_utime + usage.ru_stime, megabytes), printed.read()


def growth_with_periods(replications: int) -> None:
    words = [sys.executable, str(HERE / "loop_models" / "cobweb.py")]
    runs: dict[int, list[Cost]] = {periods: [] for periods in PERIODS}
    for _ in range(ROUNDS):
        for periods in PERIODS:
            runs[periods].append(measure([*words, str(periods), str(replications)])[0])
    costs = {n: Cost(*map(statistics.median, zip(*runs[n], strict=True))) for n in PERIODS}
    print(f"{replications} replications, the median of {ROUNDS} runs")
    for periods, cost in costs.items():
        print(
            f"  {periods} periods: {cost.seconds:.2f} s, processor time {cost.cpu_seconds:.2f} s, "
            f"{cost.megabytes:.1f} MB"
        )
    for fewer, more in itertools.pairwise(PERIODS):
        steps = (more - fewer) * ACTORS * replications
        wall, cpu, _ = (
            1000 * (b - a) / steps for a, b in zip(costs[fewer], costs[more], strict=True)
        )
        print(
            f"  from {fewer} to {more}, for each actor and period: {wall:.3f} ms, "
            f"processor time {cpu:.3f} ms",
            flush=True,
        )


def gain_of_caching() -> None:
    """Run the basin to one precision. Each run has an empty catalogue, so its pilot is included."""
    words = [sys.executable, "-m", "splashflow", "run", str(BASIN), "--precision", "0.07"]
    words += ["--rarest", "0.1"]  # The default would ask for 149 runs of the weather in any case.
    words += ["-j", "2", "--json", *sized([], ["-n", "2"])]
    totals = {}
    for mode in ("off", "auto"):
        costs = []
        for seed in SEEDS:
            cost, printed = measure([*words, "--caching", mode, "--seed", str(seed), "--out"])
            data = json.loads(printed)
            profit = data["conditions"][0]["responses"]["profit"]
            print(
                f"basin, caching {mode}: {cost.seconds:.1f} s, processor time {cost.cpu_seconds:.1f} s, "
                f"{data['actors']['weather']['executed']} runs of the weather, "
                f"profit {profit['low']:,.0f} to {profit['high']:,.0f}",
                flush=True,
            )
            costs.append(cost)
        totals[mode] = Cost(*map(sum, zip(*costs, strict=True)))
    wall, cpu, _ = (off / auto for off, auto in zip(totals["off"], totals["auto"], strict=True))
    print(f"basin: gain {wall:.2f}, in processor time {cpu:.2f}")


if __name__ == "__main__":
    print(machine())
    compile_package()
    chosen = sys.argv[1:] or ["periods", "basin"]
    if "periods" in chosen:
        for count in REPLICATIONS:
            growth_with_periods(count)
    if "basin" in chosen:
        gain_of_caching()
