"""A short Python script that imports numpy, started warm, against a shell loop that starts it cold.

usage: python benchmarks/warm.py

Only times by the clock are given. Nothing waits for a fork server to end, so the processor time of
its runs is not counted anywhere.
"""

import shlex
import statistics
import sys
import tempfile
from pathlib import Path

from sizes import sized
from timing import alternate, machine

PYTHON = shlex.quote(sys.executable)
RUNS, ROUNDS = sized(500, 6), sized(5, 1)
SCRIPT = """import sys

import numpy as np

rain = np.random.default_rng(int(sys.argv[1])).gamma(0.5, 8.0, size=365)
level = np.maximum(np.cumsum(rain - 4.0), 0)
with open("level.csv", "w") as out:
    print("highest,mean,wet_days", file=out)
    print(level.max(), level.mean(), (rain > 1).sum(), sep=",", file=out)
"""
SADL = """<actor name="pond" actor_type="model">
  <execution warm="true"><command>PYTHON EXEC_DIR/pond.py</command></execution>
  <arguments>
    <input name="args" data_type="command_line">
      <attributes><attribute name="seed" datatype="integer" random_seed="true"/></attributes>
    </input>
    <output name="level" filepath="level.csv">
      <attributes>
        <attribute name="highest"/><attribute name="mean"/><attribute name="wet_days"/>
      </attributes>
    </output>
  </arguments>
</actor>"""
WORKFLOW = """<workflow name="w">
  <actor name="pond" sadl="pond.sadl"/><response name="y" from="pond.level" field="highest"/>
</workflow>"""


def write_project(project: Path) -> None:
    for name, text in {"pond.py": SCRIPT, "pond.sadl": SADL, "workflow.xml": WORKFLOW}.items():
        (project / name).write_text(text)


def spread(values: list[float]) -> str:
    return f"{statistics.median(values):.2f} ({min(values):.2f} to {max(values):.2f})"


def main() -> None:
    print(machine())
    with tempfile.TemporaryDirectory() as scratch:
        project = Path(scratch)
        write_project(project)
        # The loop gets the limit on threads that a worker sets, or it would be slower still.
        script = f"mkdir $0 && cd $0 && OPENBLAS_NUM_THREADS=1 exec {PYTHON} {project}/pond.py $0"
        commands = {
            "xargs -P2": f"cd {{}} && seq {RUNS} | xargs -P2 -n1 sh -c {shlex.quote(script)}",
            "splashflow": f"{PYTHON} -m splashflow run workflow.xml -n {RUNS} -j 2 --out {{}}",
        }
        timings = alternate(commands, project, ROUNDS)
    print(
        f"A script that imports numpy, {RUNS} runs: the median and range of {ROUNDS} alternating runs"
    )
    for name, runs in timings.items():
        print(f"  {name}: {spread([run.wall for run in runs])} s")
    gains = [cold.wall / warm.wall for cold, warm in zip(*timings.values(), strict=True)]
    print(f"  times as fast: {spread(gains)}")


if __name__ == "__main__":
    main()
