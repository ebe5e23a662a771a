"""A small mapping's cost, and a large CSV file against the same job in pandas.

usage: python benchmarks/mapping.py [small] [coarsen] [memory] [refine]

All but the last, which takes some minutes, are run by default.

Each large job is a whole process. Its rows are hourly, for one entity after another in each hour.
"""

import os
import shlex
import subprocess
import sys
import tempfile
import time
import timeit
from collections.abc import Callable
from pathlib import Path

import numpy as np
from sizes import sized
from timing import TABLE_HEAD, alternate, machine, table_row

import splashflow

SADL = """<actor name="d" actor_type="data">
  <time field="time" unit="hour" value="{tick}" stamp="start" by="site"/>
  <attributes>
    <attribute name="site" datatype="string"/><attribute name="time" datatype="datetime"/>
    <attribute name="{rain}" unit="{depth}" measurement_method="total"/>
    <attribute name="heat" unit="{degrees}" measurement_method="average"/>
  </attributes>
</actor>"""
MODEL = """<actor name="m" actor_type="model" simulation_type="deterministic">
  <execution><command>sh -c 'echo rows; wc -l &lt; coarse.csv'</command></execution>
  <arguments>
    <input name="coarse" filepath="coarse.csv" sadl="b.sadl"/>
    <output name="out" stream="stdout"><attributes><attribute name="rows"/></attributes></output>
  </arguments>
</actor>"""
WORKFLOW = """<workflow name="w">
  <actor name="d" sadl="stored.sadl"/><actor name="m" sadl="m.sadl"/>
  <link from="d" to="m.coarse"><field name="depth" from="rain"/></link>
  <response name="rows" from="m.out"/>
</workflow>"""
MAP = "map a.sadl b.sadl --field depth=rain -i in.csv -o ours.csv"
WITHOUT_PYARROW = (
    "import sys; sys.modules['pyarrow'] = None; from splashflow.cli import main; main()"
)
ROUNDS = sized(5, 1)
HOURS = 1008
READ = """import pandas as pd
d = pd.read_csv("in.csv", dtype={"site": "category"}, parse_dates=["time"], date_format="ISO8601")
"""
WRITE = """
d["depth"], d["heat"] = d.pop("rain") / 25.4, d["heat"] * 1.8 + 32
d[["site", "time", "depth", "heat"]].to_csv("pandas.csv", index=False)"""
JOBS = {
    6: 'd = d.groupby(["site", d["time"].dt.floor("6h")], observed=True)'
    '.agg({"rain": "sum", "heat": "mean"}).reset_index()',
    0.5: 'd["rain"] /= 2\nlater = d.assign(time=d["time"] + pd.Timedelta("30min"))\n'
    'd = pd.concat([d, later]).sort_values(["site", "time"])',
}
"""The pandas code that resamples to each tick, in hours. It goes between READ and WRITE."""


def describe(tick: float) -> None:
    """Write the SADL of the hourly source, and of a target with this tick in hours."""
    Path("a.sadl").write_text(SADL.format(tick=1, rain="rain", depth="mm", degrees="degC"))
    Path("b.sadl").write_text(SADL.format(tick=tick, rain="depth", depth="inch", degrees="degF"))


def small() -> None:
    """Print the time that a mapping of 20 rows takes."""
    describe(2)
    mapper = splashflow.Mapper("a.sadl", "b.sadl", {"depth": "rain"})
    hours = np.datetime64("2021-01-01T00") + np.arange(20).astype("m8[h]")
    table = {"site": np.full(20, "a"), "time": hours, "rain": np.ones(20), "heat": np.ones(20)}
    best = min(timeit.repeat(lambda: mapper(table), number=500, repeat=5)) / 500
    print(f"20 rows, names, units and time: {best * 1e3:.2f} ms")


def measured(*words: str) -> tuple[float, float]:
    """Run Python with these arguments. Return its seconds, and its peak memory in MiB."""
    began = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, *words], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"failed: {words}")
    return time.perf_counter() - began, usage.ru_maxrss / 1024


def in_another_process(query: str) -> None:
    """Run SQL in a child. Children start with their parent's peak memory, so we must stay small."""
    measured("-c", "import duckdb, sys; duckdb.sql(sys.argv[1])", query)


def write_source(millions: float) -> None:
    sites = round(millions * 10**6) // HOURS + 1
    in_another_process(
        f"""COPY (SELECT 'site' || i % {sites} AS site,
            strftime(TIMESTAMP '2021-01-01' + to_hours(i // {sites}), '%Y-%m-%dT%H:%M:%S') AS time,
            hash(i) % 1000 / 100 AS rain, hash(-i) % 400 / 10 AS heat
        FROM range({sites * HOURS}) AS numbers(i)) TO 'in.csv'"""
    )


def compare(tick: float) -> None:
    """Time the mapping of ten million rows against pandas, and check that they agree."""
    describe(tick)
    millions = sized(10, 0.01)
    write_source(millions)
    python = shlex.quote(sys.executable)
    commands = {
        "Splashflow": f"{python} -m splashflow {MAP}",
        "Splashflow without pyarrow": f"{python} -c {shlex.quote(WITHOUT_PYARROW)} {MAP}",
        "pandas": f"{python} job.py",
    }
    Path("job.py").write_text(READ + JOBS[tick] + WRITE)
    timings = alternate(commands, Path.cwd(), ROUNDS)
    print(TABLE_HEAD)
    for name in list(commands)[:-1]:
        print(table_row(f"{millions} million rows to {tick} hours", "pandas", name, timings))
    in_another_process(
        """CREATE TABLE agreed AS SELECT CASE WHEN bool_and(coalesce(
            abs(a.depth - b.depth) + abs(a.heat - b.heat) < 1e-9, false)) THEN 1 ELSE error('differ') END
        FROM 'ours.csv' a FULL JOIN 'pandas.csv' b USING (site, time)"""
    )


def memory() -> None:
    """Print the largest process of `map`, and of a workflow that coarsens the file for a model."""
    describe(6)
    stored = Path("a.sadl").read_text()
    stored = stored.replace("<time", "<data><location>in.csv</location></data><time")
    for name, text in {"stored.sadl": stored, "m.sadl": MODEL, "workflow.xml": WORKFLOW}.items():
        Path(name).write_text(text)
    for millions in sized([3.0, 12.0], [0.01]):
        write_source(millions)
        for job, words in {"map": MAP, "a workflow": "run workflow.xml -n 1 -j 1"}.items():
            seconds, mebibytes = measured("-m", "splashflow", *words.split())
            print(
                f"{millions} million rows in {job}: {seconds:.1f} s, {mebibytes:.0f} MiB",
                flush=True,
            )


PARTS: dict[str, Callable[[], None]] = {
    "small": small,
    "coarsen": lambda: compare(6),
    "memory": memory,
    "refine": lambda: compare(0.5),
}

if __name__ == "__main__":
    print(machine())
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        for part in sys.argv[1:] or list(PARTS)[:-1]:
            PARTS[part]()
