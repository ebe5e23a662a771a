"""The engine's own cost, as the time of whole commands on two workers beside their peers'.

usage: python benchmarks/overhead.py [ROW ...] [--rounds N] [--ema PYTHON] [--snakemake PYTHON]

The rows are programs, start and functions. The models are in overhead_models/.
"""

import argparse
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path

from sizes import sized
from timing import Timing, alternate, machine, print_comparison, ratios

MODELS = Path(__file__).resolve().parent / "overhead_models"
PYTHON = shlex.quote(sys.executable)
PROGRAM_RUNS, FUNCTION_RUNS = sized(2000, 4), sized(20_000, 20)
ROUNDS = sized(15, 1)
OURS, UNWATCHED = "splashflow", "splashflow, not watching files"


def programs(project: Path, options: argparse.Namespace) -> None:
    """Time two tiny C programs against a shell loop, which gives each replication a folder."""
    script = f"mkdir $0 && cd $0 && {project}/first $0 && {project}/second $0"
    commands = {
        "xargs -P2": f"cd {{}} && seq {PROGRAM_RUNS} | xargs -P2 -n1 sh -c {shlex.quote(script)}",
        **with_and_without_watching(run_programs(PROGRAM_RUNS)),
    }
    if options.ema:
        commands["EMA Workbench"] = f"{options.ema} programs_in_ema.py {PROGRAM_RUNS} {{}}"
    if options.snakemake:
        commands["Snakemake"] = (
            f"{options.snakemake} -m snakemake -s Snakefile -d {{}} -c2 -q "
            f"--config runs={PROGRAM_RUNS}"
        )
    timings = alternate(commands, project, options.rounds)
    print_comparison(f"Two tiny programs, {PROGRAM_RUNS:,} replications", timings)
    print_cost_of_watching(timings)


def start(project: Path, options: argparse.Namespace) -> None:
    """Time two replications of the programs against importing the libraries that a run needs."""
    commands = {
        "importing numpy, pydantic, lxml and click": (
            f"{PYTHON} -c 'import numpy, pydantic, lxml.etree, click'"
        ),
        OURS: run_programs(2),
    }
    print_comparison("Start-up, with 2 replications", alternate(commands, project, options.rounds))


def functions(project: Path, options: argparse.Namespace) -> None:
    """Time two numpy functions against joblib, which keeps nothing."""
    commands = {
        "joblib": f"{PYTHON} pond_in_joblib.py {FUNCTION_RUNS}",
        **with_and_without_watching(f"{PYTHON} pond_in_splashflow.py {FUNCTION_RUNS} {{}}"),
    }
    if options.ema:
        commands["EMA Workbench"] = f"{options.ema} pond_in_ema.py {FUNCTION_RUNS}"
    timings = alternate(commands, project, options.rounds)
    print_comparison(f"Two numpy functions, {FUNCTION_RUNS:,} replications", timings)
    print_cost_of_watching(timings)


ROWS = {"programs": programs, "start": start, "functions": functions}


def run_programs(replications: int) -> str:
    return f"{PYTHON} -m splashflow run workflow.xml -n {replications} -j 2 --out {{}}"


def with_and_without_watching(command: str) -> dict[str, str]:
    return {OURS: f"SPLASHFLOW_WATCH=on {command}", UNWATCHED: f"SPLASHFLOW_WATCH=off {command}"}


def print_cost_of_watching(timings: Mapping[str, Sequence[Timing]]) -> None:
    print(f"  watching against not watching: {ratios(timings[OURS], timings[UNWATCHED])}")


def make_project(folder: Path) -> Path:
    """Copy the models into a folder, compile the programs, and return the project."""
    project = Path(shutil.copytree(MODELS, folder / "project"))
    for program in ("first", "second"):
        subprocess.run(["cc", "-O", "-o", program, f"{program}.c"], cwd=project, check=True)
    return project


def main() -> None:
    parser = argparse.ArgumentParser(description="Time the engine beside its peers.")
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"any of: {', '.join(ROWS)}")
    parser.add_argument("--rounds", type=int, default=ROUNDS, help="how often each command runs")
    parser.add_argument("--ema", metavar="PYTHON", help="an interpreter that has ema_workbench")
    parser.add_argument("--snakemake", metavar="PYTHON", help="one that has snakemake (slow)")
    options = parser.parse_args()
    if unknown := set(options.rows) - set(ROWS):
        parser.error(f"there is no row {unknown.pop()}: choose among {', '.join(ROWS)}")
    print(machine())
    with tempfile.TemporaryDirectory() as scratch:
        project = make_project(Path(scratch))
        for row in options.rows or ROWS:
            ROWS[row](project, options)


if __name__ == "__main__":
    main()
