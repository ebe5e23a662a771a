"""The engine's own cost, as the time of whole commands on two workers beside their peers'.

usage: python benchmarks/overhead.py [ROW ...] [--rounds N] [--ema PYTHON] [--snakemake PYTHON]

The rows are programs, start, functions, dask and watching. The models are in overhead_models/.
It prints a Markdown table, and takes about four minutes.
"""

import argparse
import compileall
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping
from importlib import resources
from pathlib import Path
from typing import NamedTuple

from sizes import sized
from timing import TABLE_HEAD, alternate, machine, table_row

MODELS = Path(__file__).resolve().parent / "overhead_models"
PYTHON = shlex.quote(sys.executable)
PROGRAM_RUNS, FUNCTION_RUNS = sized(2000, 4), sized(20_000, 20)
PROGRAMS = f"Two tiny programs, {PROGRAM_RUNS:,} replications"
FUNCTIONS = f"Two numpy functions, {FUNCTION_RUNS:,} replications"
RUN_FUNCTIONS = f"{PYTHON} pond_in_splashflow.py {FUNCTION_RUNS} {{}}"


class Comparison(NamedTuple):
    """Commands that do the same work, by their names. Each is compared with the first."""

    work: str
    commands: Mapping[str, str]
    rounds: int


def programs(project: Path, options: argparse.Namespace) -> Iterator[Comparison]:
    """Compare two tiny C programs with a shell loop."""
    commands = {"`xargs -P2`": shell_loop(project), "Splashflow": run_programs(PROGRAM_RUNS)}
    if options.ema:
        commands["EMA Workbench"] = f"{options.ema} programs_in_ema.py {PROGRAM_RUNS} {{}}"
    if options.snakemake:
        commands["Snakemake"] = (
            f"{options.snakemake} -m snakemake -s Snakefile -d {{}} -c2 -q "
            f"--config runs={PROGRAM_RUNS}"
        )
    yield Comparison(PROGRAMS, commands, rounds=7)


def start(project: Path, options: argparse.Namespace) -> Iterator[Comparison]:
    """Compare two replications of the programs with importing the libraries that a run needs."""
    imports = f"{PYTHON} -c 'import numpy, pydantic, lxml.etree, click'"
    commands = {"importing numpy, pydantic, lxml and click": imports, "Splashflow": run_programs(2)}
    yield Comparison("Two tiny programs, 2 replications", commands, rounds=21)


def functions(project: Path, options: argparse.Namespace) -> Iterator[Comparison]:
    """Compare two numpy functions with joblib, which keeps nothing."""
    commands = {
        "joblib": f"{PYTHON} pond_in_joblib.py {FUNCTION_RUNS}",
        "Splashflow": RUN_FUNCTIONS,
    }
    if options.ema:
        commands["EMA Workbench"] = f"{options.ema} pond_in_ema.py {FUNCTION_RUNS}"
    yield Comparison(FUNCTIONS, commands, rounds=9)


def dask(project: Path, options: argparse.Namespace) -> Iterator[Comparison]:
    """Compare the programs on our own Dask cluster, whose start counts, with the shell loop."""
    on_dask = f"{run_programs(PROGRAM_RUNS)} --backend dask"
    commands = {"`xargs -P2`": shell_loop(project), "Splashflow on Dask": on_dask}
    yield Comparison(PROGRAMS, commands, rounds=5)


def watching(project: Path, options: argparse.Namespace) -> Iterator[Comparison]:
    """Compare runs that watch which files the models open with runs that do not."""
    for work, command in ((PROGRAMS, run_programs(PROGRAM_RUNS)), (FUNCTIONS, RUN_FUNCTIONS)):
        commands = {
            "not watching": f"SPLASHFLOW_WATCH=off {command}",
            "Splashflow, watching files": f"SPLASHFLOW_WATCH=on {command}",
        }
        yield Comparison(work, commands, rounds=9)


ROWS = {row.__name__: row for row in (programs, start, functions, dask, watching)}


def shell_loop(project: Path) -> str:
    """Return the command that runs the programs with xargs, with a folder for each replication."""
    script = f"mkdir $0 && cd $0 && {project}/first $0 && {project}/second $0"
    return f"cd {{}} && seq {PROGRAM_RUNS} | xargs -P2 -n1 sh -c {shlex.quote(script)}"


def run_programs(replications: int) -> str:
    return f"{PYTHON} -m splashflow run workflow.xml -n {replications} -j 2 --out {{}}"


def make_project(folder: Path) -> Path:
    """Copy the models into a folder, compile the programs, and return the project."""
    project = Path(shutil.copytree(MODELS, folder / "project"))
    for program in ("first", "second"):
        subprocess.run(["cc", "-O", "-o", program, f"{program}.c"], cwd=project, check=True)
    return project


def main() -> None:
    parser = argparse.ArgumentParser(description="Time the engine beside its peers.")
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"any of: {', '.join(ROWS)}")
    parser.add_argument(
        "--rounds", type=int, default=sized(None, 1), help="how often each command runs"
    )
    parser.add_argument("--ema", metavar="PYTHON", help="an interpreter that has ema_workbench")
    parser.add_argument("--snakemake", metavar="PYTHON", help="one that has snakemake (slow)")
    options = parser.parse_args()
    if unknown := set(options.rows) - set(ROWS):
        parser.error(f"there is no row {unknown.pop()}: choose among {', '.join(ROWS)}")
    # Some installers write no bytecode, and compiling at every start would slow the peer.
    compileall.compile_dir(str(resources.files("joblib")), quiet=2)
    print(f"{machine()}\n\n{TABLE_HEAD}")
    with tempfile.TemporaryDirectory() as scratch:
        project = make_project(Path(scratch))
        for row in options.rows or ROWS:
            for work, commands, rounds in ROWS[row](project, options):
                timings = alternate(commands, project, options.rounds or rounds)
                peer, *others = commands
                for name in others:
                    print(table_row(work, name, peer, timings), flush=True)


if __name__ == "__main__":
    main()
