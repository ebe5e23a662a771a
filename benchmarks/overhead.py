"""The engine's own cost, as the whole process's time on two workers.

usage: python benchmarks/overhead.py
"""

import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

REPLICATIONS, CALLS, REPEATS = 2000, 20_000, 3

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
FUNCTIONS = f"""import splashflow, sys
def first(seed): return seed
def second(x: float, seed): return x / 2
flow = splashflow.Workflow("tiny")
flow.link(flow.function(first), flow.function(second))
flow.response("y", "second")
splashflow.run(flow, replications={CALLS}, workers=2, out=sys.argv[1])"""


def seconds(command: str, folder: Path) -> float:
    """The median time. {} in the command is a new folder each time."""
    times = []
    for _ in range(REPEATS):
        line = command.replace("{}", tempfile.mkdtemp(dir=folder))
        began = time.perf_counter()
        subprocess.run(line, shell=True, cwd=folder, check=True, capture_output=True)
        times.append(time.perf_counter() - began)
    return statistics.median(times)


def main(folder: Path) -> None:
    ports = {
        "first": PORT.format("output", "x"),
        "second": PORT.format("input", "x") + PORT.format("output", "y"),
    }
    for name, source in (("first", FIRST), ("second", SECOND)):
        subprocess.run(["cc", "-xc", "-o", folder / name, "-"], input=source.encode(), check=True)
        (folder / f"{name}.sadl").write_text(SADL.format(name, ports[name]))
    (folder / "workflow.xml").write_text(WORKFLOW)
    (folder / "functions.py").write_text(FUNCTIONS)

    one = "mkdir $0 && cd $0 && ../../first $0 && ../../second"
    bare = seconds(f"cd {{}} && seq {REPLICATIONS} | xargs -P2 -n1 sh -c '{one}'", folder)
    run = f"{sys.executable} -m splashflow run workflow.xml -n {REPLICATIONS} -j 2 --out {{}}"
    ours = seconds(run, folder)
    print(f"two C programs, {REPLICATIONS:,} replications: {ours:.2f} s; ", end="")
    print(f"xargs -P2 {bare:.2f} s; ratio {ours / bare:.2f}")
    calls = seconds(f"{sys.executable} functions.py {{}}", folder)
    print(f"two Python functions, {CALLS:,} replications: {calls:.2f} s")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
