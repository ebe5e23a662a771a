"""Kill experiments at random moments, and check each one's table against that of a clean run.

usage: python benchmarks/soak.py [--kills N] [--seed S] [fixed] [dask] [planned]

A planned experiment chooses its rounds from measured costs, so no two are alike. Its clean run
repeats the plan that the killed one ended with.
"""

import argparse
import contextlib
import json
import random
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from overhead import make_project
from sizes import sized

import splashflow

KILLS = sized(50, 1)
REPLICATIONS = sized(2000, 200)
"""At first, and again as many whenever the experiment finishes before it is killed."""
SIGNALS = [signal.SIGKILL, signal.SIGKILL, signal.SIGINT, signal.SIGTERM]
SHARE_AT_START = 0.2
"""The share of kills that do not wait for the run to record something."""
MOST_SECONDS_TO_KILL = 0.8

# Each soak's options, for an experiment of about this many replications.
SOAKS: dict[str, Callable[[int], str]] = {
    "fixed": lambda count: f"-n {count} --fraction first=1/3",
    "dask": lambda count: f"-n {count} --fraction first=1/3 --backend dask",
    # The response is the sum of two uniforms, so its half-width is 1.96 / sqrt(6 count) of its mean.
    "planned": lambda count: f"--precision {1.96 / (6 * count) ** 0.5}",
}


def command(options: str) -> list[str]:
    return [sys.executable, "-m", "splashflow", "run", "workflow.xml", *options.split()]


def executions(folder: Path) -> int:
    """Return how many executions the soaked experiment has recorded, as `status` sees it."""
    if not (folder / "soaked/tiny/plan.json").exists():
        return 0
    with contextlib.suppress(splashflow.InputError):  # the run is replacing its plan
        counts = splashflow.status(folder / "soaked/tiny").to_dict()["executions"]
        return sum(count["done"] for count in counts.values())
    return 0


def run_and_kill(folder: Path, options: str, rng: random.Random) -> bool:
    """Resume the experiment, and signal it. Return False if it finished first."""
    before = executions(folder)
    process = subprocess.Popen(
        command(f"{options} --out soaked"),
        cwd=folder,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
    )
    if rng.random() > SHARE_AT_START:
        while process.poll() is None and executions(folder) <= before:
            time.sleep(0.2)
    with contextlib.suppress(subprocess.TimeoutExpired):
        process.wait(rng.uniform(0, MOST_SECONDS_TO_KILL))
    is_running = process.poll() is None
    if is_running:
        process.send_signal(rng.choice(SIGNALS))
    _, errors = process.communicate()
    if not is_running and process.returncode:
        sys.exit(f"a resumed run failed: {errors.decode()}")
    return is_running


def finish(folder: Path, options: str) -> int:
    """Run an experiment to its end, and return its number of replications."""
    printed = subprocess.run(command(f"{options} --json"), cwd=folder, capture_output=True)
    if printed.returncode:
        sys.exit(f"a run failed: {printed.stderr.decode()}")
    return int(json.loads(printed.stdout)["conditions"][0]["replications"])


def soak(name: str, folder: Path, kills: int, rng: random.Random) -> None:
    count, killed, at_work = REPLICATIONS, 0, 0
    while killed < kills:
        before = executions(folder)
        if run_and_kill(folder, SOAKS[name](count), rng):
            killed += 1
            at_work += executions(folder) > before
        else:
            count += REPLICATIONS
    replications = finish(folder, f"{SOAKS[name](count)} --out soaked")
    options = "--plan soaked/tiny/plan.json" if name == "planned" else SOAKS["fixed"](count)
    finish(folder, f"{options} --out clean")
    soaked, clean = (
        (folder / out / "tiny/results.csv").read_bytes() for out in ("soaked", "clean")
    )
    outcome = f"{name}: after {kills} kills ({at_work} at work), the {replications:,} replications"
    if soaked != clean:
        sys.exit(f"{outcome} DIFFER FROM a clean run")
    print(f"{outcome} equal a clean run", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("soaks", nargs="*", default=list(SOAKS), help=", ".join(SOAKS))
    parser.add_argument("--kills", type=int, default=KILLS)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    if not set(arguments.soaks) <= set(SOAKS):
        parser.error(f"the soaks are {', '.join(SOAKS)}")
    for name in arguments.soaks:
        with tempfile.TemporaryDirectory() as scratch:
            project = make_project(Path(scratch))
            soak(name, project, arguments.kills, random.Random(arguments.seed))


if __name__ == "__main__":
    main()
