"""The engine's own cost beside its peers', as the whole process's time on two workers.

usage: python benchmarks/overhead.py [PYTHON [--snakemake]]
       python benchmarks/overhead.py --watching

PYTHON is an interpreter that has ema_workbench, joblib, dask and snakemake. GNU parallel is run if it is there.
Snakemake takes minutes. --watching gives only the cost of watching which files the runs open.
"""

import resource
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from sizes import sized

REPLICATIONS, REPEATS = sized(2000, 4), sized(5, 1)
PAIRS = sized(15, 1)
LONG_SECONDS = 8
"""A job that takes this long is not repeated."""
PEERS = Path(__file__).resolve().parent / "peers"

FIRST = """#include <stdio.h>
int main(int n, char **v) { FILE *f = fopen("x.csv", "w"); fprintf(f, "x\\n%s\\n", v[1]); }"""
SECOND = """#include <stdio.h>
int main(void) {
  double x; if (fscanf(fopen("x.csv", "r"), "x %lf", &x) != 1) return 1;
  fprintf(fopen("y.csv", "w"), "y\\n%f\\n", x / 2);
}"""
SADL = """<actor name="{0}" actor_type="model">
  <execution><command>EXEC_DIR/{0}</command></execution>
  <arguments>
    <input name="args" data_type="command_line">
      <attributes><attribute name="seed" datatype="integer" random_seed="true"/></attributes>
    </input>{1}
  </arguments>
</actor>"""
PORT = (
    """<{0} name="{1}" filepath="{1}.csv"><attributes><attribute name="{1}"/></attributes></{0}>"""
)
WORKFLOW = """<workflow name="tiny">
  <actor name="first" sadl="first.sadl"/><actor name="second" sadl="second.sadl"/>
  <link from="first.x" to="second.x"/><response name="y" from="second.y"/>
</workflow>"""
FUNCTIONS = """import splashflow, sys
def first(seed): return seed
def second(x: float, seed): return x / 2
flow = splashflow.Workflow("tiny")
flow.link(flow.function(first), flow.function(second))
flow.response("y", "second")
splashflow.run(flow, replications=int(sys.argv[1]), workers=2, out=sys.argv[2])"""


def seconds(command: str, folder: Path) -> float:
    """Return the time that a shell command takes. {} in it stands for a new folder."""
    line = command.replace("{}", tempfile.mkdtemp(dir=folder))
    began = time.perf_counter()
    subprocess.run(line, shell=True, cwd=folder, check=True, capture_output=True)
    return time.perf_counter() - began


def write_project(folder: Path) -> None:
    """Compile two tiny C programs, and write their workflow and one of two Python functions."""
    ports = {
        "first": PORT.format("output", "x"),
        "second": PORT.format("input", "x") + PORT.format("output", "y"),
    }
    for name, source in (("first", FIRST), ("second", SECOND)):
        subprocess.run(["cc", "-xc", "-o", folder / name, "-"], input=source.encode(), check=True)
        (folder / f"{name}.sadl").write_text(SADL.format(name, ports[name]))
    (folder / "workflow.xml").write_text(WORKFLOW)
    (folder / "functions.py").write_text(FUNCTIONS)
    # The other tools leave thousands of folders here, which are no part of the project.
    (folder / ".splashflowignore").write_text("tmp*\n")


def compare(title: str, commands: dict[str, str], folder: Path) -> None:
    """Run the commands in turns, and print each one's median time and its ratio to the first's."""
    times: dict[str, list[float]] = {name: [] for name in commands}
    for _ in range(REPEATS):
        for name, command in commands.items():
            if max(times[name], default=0) < LONG_SECONDS:
                times[name].append(seconds(command, folder))
    medians = list(map(statistics.median, times.values()))
    print(title)
    for (name, repeats), median in zip(times.items(), medians, strict=True):
        spread = f"{min(repeats):.2f} to {max(repeats):.2f}"
        print(f"  {name}: {median:.2f} s ({spread}), {median / medians[0]:.2f}x", flush=True)


def compare_programs(folder: Path, peer: str | None) -> None:
    """Time the two C programs. `peer` is the interpreter that has the other tools."""
    replication = "'mkdir $0 && cd $0 && ../../first $0 && ../../second'"
    seeds = f"cd {{}} && seq {REPLICATIONS}"
    run = f"{sys.executable} -m splashflow run workflow.xml -n {REPLICATIONS} -j 2"
    programs = {
        "xargs -P2": f"{seeds} | xargs -P2 -n1 sh -c {replication}",
        "splashflow": f"{run} --out {{}}",
        "splashflow, finished and run again": f"{run} --out again",
        "splashflow on Dask": f"{run} --out {{}} --backend dask",
    }
    subprocess.run(f"{run} --out again", shell=True, cwd=folder, check=True, capture_output=True)
    if shutil.which("parallel"):
        programs["GNU parallel"] = f"{seeds} | parallel -j2 -q sh -c {replication}"
    if peer:
        programs["EMA Workbench"] = f"{peer} {PEERS}/ema.py programs {REPLICATIONS} {{}}"
    if "--snakemake" in sys.argv:
        programs["Snakemake"] = (
            f"{peer} -m snakemake -s {PEERS}/Snakefile -d {{}} -c2 -q --config runs={REPLICATIONS}"
        )
    compare(f"Two C programs, {REPLICATIONS:,} replications", programs, folder)


def compare_functions(folder: Path, peer: str | None) -> None:
    """Time the two Python functions."""
    for count in sized([20_000, 200_000], [20]):
        functions = {"splashflow": f"{sys.executable} functions.py {count} {{}}"}
        if peer:
            functions |= {
                name: f"{peer} {PEERS}/in_memory.py {name} {count}" for name in ("joblib", "dask")
            }
        if peer and count == 20_000:
            functions["EMA Workbench"] = f"{peer} {PEERS}/ema.py functions {count}"
        compare(f"Two Python functions, {count:,} replications", functions, folder)


def cpu_seconds() -> float:
    """Return the processor time of all the commands so far, with their workers and models."""
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def compare_watching(folder: Path) -> None:
    """Time both workflows with watching and without, in pairs whose order alternates."""
    run = f"{sys.executable} -m splashflow run workflow.xml -n {REPLICATIONS} -j 2 --out {{}}"
    commands = {
        "Two C programs": run,
        "Two Python functions": f"{sys.executable} functions.py {sized(20_000, 20)} {{}}",
    }
    for title, command in commands.items():
        ratios: dict[str, list[float]] = {"wall clock": [], "processor": []}
        for pair in range(PAIRS):
            wall, cpu = {}, {}
            for setting in ("on", "off") if pair % 2 else ("off", "on"):
                before = cpu_seconds()
                wall[setting] = seconds(f"SPLASHFLOW_WATCH={setting} {command}", folder)
                cpu[setting] = cpu_seconds() - before
            ratios["wall clock"].append(wall["on"] / wall["off"] - 1)
            ratios["processor"].append(cpu["on"] / cpu["off"] - 1)
        print(f"{title}: the cost of watching, as the median of {PAIRS} pairs")
        for name, costs in ratios.items():
            spread = f"{min(costs):+.1%} to {max(costs):+.1%}"
            print(f"  {name}: {statistics.median(costs):+.1%} ({spread})", flush=True)


def main(folder: Path, peer: str | None) -> None:
    write_project(folder)
    if peer == "--watching":
        compare_watching(folder)
        return
    compare_programs(folder, peer)
    compare_functions(folder, peer)
    compare("Start-up", {"--help": f"{sys.executable} -m splashflow --help"}, folder)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), sys.argv[1] if len(sys.argv) > 1 else None)
