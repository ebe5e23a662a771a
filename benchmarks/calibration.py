"""How near `calibrate` comes to exact posteriors and certified fits, and what it costs in time.

usage: python benchmarks/calibration.py [posteriors | PROBLEM | nist | time]... [TRIALS]

Every calibration goes through the engine, and is judged by its JSON and its posterior.csv.
"""

import contextlib
import csv
import sys
import tempfile
import time
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from calibration_problems import IN_BED, PROBLEMS, Problem, infected
from sizes import sized
from timing import compile_package, machine, time_command

import splashflow

NIST = tomllib.loads(Path(__file__).resolve().with_name("nist.toml").read_text())
STARTS = [0, 1, None]
"""NIST's two starts, and the study's own."""
RUN_SECONDS = sized(0.1, 0.001)


@contextlib.contextmanager
def new_project() -> Iterator[str]:
    """Work in an empty folder, so that the engine need not watch this repository's files."""
    with tempfile.TemporaryDirectory() as parent:
        folder = tempfile.mkdtemp(dir=parent)
        with contextlib.chdir(folder):
            yield folder


def calibrated(problem: Problem, y: Any, seed: int, out: str) -> dict[str, Any]:
    flow = splashflow.Workflow("w")
    parameters = dict.fromkeys(problem.priors, 0.5)
    flow.function(problem.model, "m", parameters=parameters, deterministic=problem.is_deterministic)
    study = splashflow.calibrate(
        flow,
        {"y": y},
        "m",
        distributions=problem.priors,
        noise=problem.noise,
        runs=800 if problem.is_deterministic else sized(2000, 200),
        confidence=0.9,
        seed=seed,
        workers=1,
        out=out,
    )
    return study.to_dict()


def posterior_row(name: str, trials: int) -> str:
    """Return the runs, the exact mass in the 90% intervals, and the worst parameter's distance."""
    problem, runs, masses, distances, ends = PROBLEMS[name], [], [], [], []
    for seed in range(trials):
        y, cdfs = problem.case(np.random.default_rng([1978, seed]))
        with new_project() as out:
            data = calibrated(problem, y, seed, out)
            with Path(data["calibration"]["posterior"]).open() as file:
                draws = list(csv.DictReader(file))
        runs.append(data["calibration"]["runs"])
        worst = 0.0
        for (parameter, found), cdf in zip(data["parameters"].items(), cdfs, strict=True):
            masses.append(np.ptp(cdf(np.array([found["low"], found["high"]]))))
            exact = cdf(np.sort([float(row[parameter]) for row in draws]))
            excess = np.arange(1, len(draws) + 1) / len(draws) - exact
            worst = max(worst, float(excess.max()), 1 / len(draws) - float(excess.min()))
        distances.append(worst)
        ends.append(
            [[p[key] for key in ("low", "median", "high")] for p in data["parameters"].values()]
        )
    row = f"| {name} | {np.median(runs):,.0f} | {np.mean(masses):.3f} "
    row += f"| {np.median(distances):.3f} | {max(distances):.3f} |"
    return f"{row} {np.mean(ends, axis=0).round(3).tolist()}" if name == "school" else row


def write_curve(folder: Path, name: str, digits: int) -> None:
    """Write a workflow of an awk program that prints one of NIST's curves, and its data."""
    case = NIST[name]
    names = list(case["parameters"])
    values = "; ".join(f"{parameter} = ARGV[{i}] + 0" for i, parameter in enumerate(names, 1))
    (folder / "curve.awk").write_text(
        f'BEGIN {{ {values}; print "x,y"; n = split("{" ".join(map(str, case["x"]))}", xs, " ")\n'
        f'for (i = 1; i <= n; i++) {{ x = xs[i] + 0; printf "%.{digits}g,%.{digits}g\\n", x, {case["formula"]} }} }}'
    )
    fields = "".join(f'<attribute name="{parameter}" default="1"/>' for parameter in names)
    (folder / "curve.sadl").write_text(
        f"""<actor name="curve" actor_type="model" simulation_type="deterministic">
          <execution><command>awk -f EXEC_DIR/curve.awk</command></execution>
          <arguments>
            <input name="b" data_type="command_line"><attributes>{fields}</attributes></input>
            <output name="out" stream="stdout">
              <attributes><attribute name="x"/><attribute name="y"/></attributes>
            </output>
          </arguments>
        </actor>"""
    )


def certified_fit(name: str, start: int | None, digits: int) -> tuple[int, float, float, float]:
    """Return the runs, the correct digits of estimates and errors, and the miss in errors."""
    case = NIST[name]
    parameters = case["parameters"]
    # Each range reaches a factor of ten beyond both starts and the answer.
    priors = {p: f"loguniform({min(v[:3]) / 10}, {max(v[:3]) * 10})" for p, v in parameters.items()}
    with new_project() as out:
        write_curve(Path(out), name, digits)
        flow = splashflow.Workflow("w")
        flow.sadl(Path(out) / "curve.sadl")
        data = splashflow.calibrate(
            flow,
            {"x": case["x"], "y": case["y"]},
            "curve",
            by="x",
            distributions=priors,
            start=None if start is None else {p: v[start] for p, v in parameters.items()},
            draws=0,
            workers=1,
            out=out,
        ).to_dict()
    certified = np.array([values[2:] for values in parameters.values()])
    found = [[p["best"], p["standard_error"] or np.inf] for p in data["parameters"].values()]
    misses = np.abs(found - certified)
    estimates, errors = -np.log10(np.maximum((misses / certified).max(axis=0), 1e-11))
    return data["calibration"]["runs"], estimates, errors, max(misses[:, 0] / certified[:, 1])


def print_nist() -> None:
    print("| Data | Start | Runs | Digits of estimates | Of errors | Six digits: runs | Miss |")
    for name in sized(list(NIST), ["Misra1a"]):
        for start in STARTS[: sized(3, 1)]:
            runs, estimates, errors, _ = certified_fit(name, start, 17)
            rounded_runs, _, _, miss = certified_fit(name, start, 6)
            label = "none" if start is None else start + 1
            figures = f"{runs} | {estimates:.1f} | {errors:.1f} | {rounded_runs} | {miss:.2g}"
            print(f"| {name} | {label} | {figures} |", flush=True)


def slow_outbreak(beta: float, gamma: float, seed: int | None = None) -> dict[str, Any]:
    """Take exactly the time of one run, with a model's own work counted in it."""
    end = time.perf_counter() + RUN_SECONDS
    y = infected(beta, gamma)
    if seed is not None:
        y = np.random.default_rng(seed).negative_binomial(8, 8 / (8 + y)).astype(float)
    time.sleep(max(end - time.perf_counter(), 0))
    return {"day": np.arange(1, 15), "in_bed": y}


def print_time() -> None:
    """Time the whole command on one worker. What the runs do not take is our own time."""
    print(machine())
    compile_package()
    for kind in ("deterministic", "stochastic"):
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            write_slow_workflow(folder, kind)
            command = (
                f"{sys.executable} -m splashflow calibrate w.xml -j 1 --against m --observed y.csv"
            )
            command += f" --factor beta=1,3 --factor gamma=0.1,1 --runs {sized(2000, 200)}"
            if kind == "deterministic":
                command += " --noise negative-binomial"
            timing = time_command(command, folder, folder)
            runs = len((folder / "results/w-calibrate/results.csv").read_text().splitlines()) - 1
        own = timing.wall - runs * RUN_SECONDS
        print(
            f"{kind}: {runs:,} runs in {timing.wall:.1f} s, of which {own:.1f} s or "
            f"{own / timing.wall:.1%} is our own; processor time {timing.cpu:.1f} s",
            flush=True,
        )


def write_slow_workflow(folder: Path, kind: str) -> None:
    seed = '<attribute name="seed" datatype="integer" random_seed="true"/>'
    rates = '<attribute name="beta" default="2"/><attribute name="gamma" default="0.5"/>'
    (folder / "m.sadl").write_text(
        f"""<actor name="m" actor_type="model" simulation_type="{kind}">
          <execution><python function="{Path(__file__).resolve()}:slow_outbreak"/></execution>
          <arguments>
            <input name="rates" data_type="parameters">
              <attributes>{rates}{seed if kind == "stochastic" else ""}</attributes>
            </input>
            <output name="out">
              <time field="day" unit="day"/>
              <attributes><attribute name="day"/><attribute name="in_bed"/></attributes>
            </output>
          </arguments>
        </actor>"""
    )
    (folder / "w.xml").write_text('<workflow name="w"><actor name="m" sadl="m.sadl"/></workflow>')
    rows = "".join(f"{day},{count}\n" for day, count in enumerate(IN_BED, 1))
    (folder / "y.csv").write_text(f"day,in_bed\n{rows}")


def main(words: list[str]) -> None:
    trials = int(words.pop()) if words and words[-1].isdigit() else sized(20, 1)
    words = words or ["posteriors", "nist", "time"]
    everything = sized(list(PROBLEMS), ["boxbod", "ward"])
    if names := everything if "posteriors" in words else [w for w in words if w in PROBLEMS]:
        print("| Problem | Runs | Coverage | Distance | In the worst trial |")
        for name in names:
            print(posterior_row(name, trials), flush=True)
    if "nist" in words:
        print_nist()
    if "time" in words:
        print_time()


if __name__ == "__main__":
    main(sys.argv[1:])
