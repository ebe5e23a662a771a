"""A small mapping's cost, and a large CSV file against the same job in pandas.

usage: python benchmarks/mapping.py

Each large job is a whole process. Its rows are hourly, for one entity after another in each hour.
"""

import os
import subprocess
import sys
import tempfile
import time
import timeit
from pathlib import Path

import numpy as np
from sizes import sized

import splashflow

SADL = """<actor name="d" actor_type="data">
  <time field="time" unit="hour" value="{tick}" stamp="start" by="site"/>
  <attributes>
    <attribute name="site" datatype="string"/><attribute name="time" datatype="datetime"/>
    <attribute name="{rain}" unit="{depth}" measurement_method="total"/>
    <attribute name="heat" unit="{degrees}" measurement_method="average"/>
  </attributes>
</actor>"""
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


def large(millions: float, ticks: list[float], compare: bool) -> None:
    """Print the time and memory of mapping a large file. `compare` adds, and checks against, pandas."""
    sites = round(millions * 10**6) // HOURS + 1
    in_another_process(
        f"""COPY (SELECT 'site' || i % {sites} AS site,
            strftime(TIMESTAMP '2021-01-01' + to_hours(i // {sites}), '%Y-%m-%dT%H:%M:%S') AS time,
            hash(i) % 1000 / 100 AS rain, hash(-i) % 400 / 10 AS heat
        FROM range({sites * HOURS}) AS numbers(i)) TO 'in.csv'"""
    )
    for tick in ticks:
        describe(tick)
        words = "-m splashflow map a.sadl b.sadl --field depth=rain -i in.csv -o ours.csv"
        ours, memory = measured(*words.split())
        line = f"{millions} million rows to {tick} hours: {ours:.1f} s, {memory:.0f} MiB"
        if compare:
            theirs, memory = measured("-c", READ + JOBS[tick] + WRITE)
            line += f"; pandas {theirs:.1f} s, {memory:.0f} MiB; {theirs / ours:.1f} times as fast"
            in_another_process(
                """CREATE TABLE agreed AS SELECT CASE WHEN bool_and(coalesce(
                    abs(a.depth - b.depth) + abs(a.heat - b.heat) < 1e-9, false)) THEN 1 ELSE error('differ') END
                FROM 'ours.csv' a FULL JOIN 'pandas.csv' b USING (site, time)"""
            )
        print(line, flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        small()
        large(sized(10, 0.01), list(JOBS), compare=True)
        large(sized(30, 0.01), [6], compare=False)
