"""Time whole commands side by side, in alternating runs."""

import compileall
import contextlib
import os
import platform
import resource
import statistics
import subprocess
import tempfile
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import splashflow

NEW_FOLDER = "{}"
"""In a command, this stands for an empty folder that is made for each run."""


class Timing(NamedTuple):
    """The seconds that one run of a command took."""

    wall: float
    cpu: float
    """User and system time, with that of every process that it started and waited for."""


def machine() -> str:
    """Return the processor, the number of cores and the version of Python."""
    processor = platform.processor() or platform.machine()
    with contextlib.suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                processor = line.partition(":")[2].strip()
    return f"{processor}, {os.cpu_count()} cores, Python {platform.python_version()}"


def compile_package() -> None:
    """Write splashflow's bytecode, as an installation does and a checkout may not have."""
    compileall.compile_dir(Path(splashflow.__file__).parent, quiet=1)


def time_command(command: str, folder: Path, outputs: Path) -> Timing:
    """Run a shell command in `folder`. Its `NEW_FOLDER` is made in `outputs`."""
    line = command.replace(NEW_FOLDER, tempfile.mkdtemp(dir=outputs))
    os.sync()  # or this run would pay for writing out the files of the one before
    cpu_before, began = _cpu_seconds(), time.perf_counter()
    process = subprocess.run(line, shell=True, cwd=folder, capture_output=True, text=True)
    timing = Timing(time.perf_counter() - began, _cpu_seconds() - cpu_before)
    if process.returncode != 0:
        raise RuntimeError(f"{line} failed:\n{process.stdout}{process.stderr}")
    return timing


def alternate(commands: Mapping[str, str], folder: Path, rounds: int) -> dict[str, list[Timing]]:
    """Run each command once a round, and return the timings of each by its name.

    Every other round goes backwards, so that a drift in the machine's speed favours none.
    """
    compile_package()
    timings: dict[str, list[Timing]] = {name: [] for name in commands}
    # Nothing is deleted between runs, as a file system is slow to reuse what it has just freed.
    with tempfile.TemporaryDirectory() as outputs:
        for number in range(rounds):
            names = list(commands) if number % 2 == 0 else list(commands)[::-1]
            for name in names:
                timings[name].append(time_command(commands[name], folder, Path(outputs)))
    return timings


TABLE_HEAD = (
    "| Work | Command | Time | Compared with | Its time | Ratio | Ratio of processor time | Runs |\n"
    "|---|---|---|---|---|---|---|---|"
)


def table_row(work: str, name: str, peer: str, timings: Mapping[str, Sequence[Timing]]) -> str:
    """Return a Markdown row that compares two commands, by the ratios within each round."""
    pairs = list(zip(timings[name], timings[peer], strict=True))
    cells = [
        work,
        name,
        f"{statistics.median(ours.wall for ours, _ in pairs):.2f} s",
        peer,
        f"{statistics.median(theirs.wall for _, theirs in pairs):.2f} s",
        _median_and_range([ours.wall / theirs.wall for ours, theirs in pairs]),
        _median_and_range([ours.cpu / theirs.cpu for ours, theirs in pairs]),
        str(len(pairs)),
    ]
    return f"| {' | '.join(cells)} |"


def _median_and_range(ratios: Sequence[float]) -> str:
    return f"{statistics.median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})"


def _cpu_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime
