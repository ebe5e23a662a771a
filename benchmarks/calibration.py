"""How near `calibrate` comes to exact posteriors and certified fits, and what it costs in time.

usage: python benchmarks/calibration.py [posteriors | nist | NAME | time]... [--bare] [TRIALS]

Each calibration goes through the engine, and is judged by its posterior.csv. With --bare the
estimators call the problems' functions themselves, which is twenty times as fast.
"""

import contextlib
import csv
import itertools
import shutil
import sys
import tempfile
import tomllib
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from calibration_problems import IN_BED, PROBLEMS, Problem
from sizes import sized
from timing import compile_package, machine, time_command

import splashflow
from splashflow.plan.continuous import parse_continuous
from splashflow.spec.sadl import Attribute
from splashflow.stats.calibration import deterministic, stochastic
from splashflow.stats.calibration.noise import Likelihood, Series
from splashflow.stats.calibration.prior import Prior
from splashflow.stats.sampling import Floats
from splashflow.studies.calibrate.model import REPEATED_RUNS
from splashflow.studies.calibrate.noise import noise_of, parse_noise
from splashflow.studies.calibrate.observed import ObservedSeries

REPOSITORY = Path(__file__).resolve().parents[1]
NIST = tomllib.loads((REPOSITORY / "benchmarks/nist.toml").read_text())
RUN_SECONDS = sized(0.1, 0.001)


@contextlib.contextmanager
def new_project() -> Iterator[str]:
    """Work in an empty folder, so that the engine need not watch this repository's files."""
    with tempfile.TemporaryDirectory() as parent:
        folder = tempfile.mkdtemp(dir=parent)
        with contextlib.chdir(folder):
            yield folder


def budget(problem: Problem) -> int:
    return 800 if problem.is_deterministic else sized(2000, 200)


def through_engine(problem: Problem, y: Floats, seed: int) -> tuple[int, Floats]:
    """Return the number of runs, and the posterior's draws."""
    flow = splashflow.Workflow("w")
    parameters = dict.fromkeys(problem.priors, 0.5)
    flow.function(problem.model, "m", parameters=parameters, deterministic=problem.is_deterministic)
    with new_project():
        study = splashflow.calibrate(
            flow,
            {"y": y},
            "m",
            distributions=problem.priors,
            noise=problem.noise,
            runs=budget(problem),
            seed=seed,
            workers=1,
        )
        outcome = study.to_dict()["calibration"]
        with Path(outcome["posterior"]).open() as file:
            draws = [[float(row[name]) for name in problem.priors] for row in csv.DictReader(file)]
    return outcome["runs"], np.array(draws)


def bare(problem: Problem, y: Floats, seed: int) -> tuple[int, Floats]:
    """Return the same without the engine. Only a stochastic model's seeds then differ."""
    known, runs = ~np.isnan(y), itertools.count()

    def run(values: list[float]) -> Floats:
        arguments: dict[str, float] = dict(zip(problem.priors, values, strict=True))
        number = next(runs)
        if not problem.is_deterministic:
            arguments["seed"] = seed * 10**6 + number
        return np.array(problem.model(**arguments)["y"], dtype=float)[known]

    def simulate(rows: Floats) -> Floats:
        return np.array(list(map(run, rows.tolist())))

    series = ObservedSeries("y", "data", Attribute(name="y"), {"y": y[known]}, (), None, 0)
    noise, _ = noise_of(series, parse_noise(problem.noise), not problem.is_deterministic)
    likelihood, rng = Likelihood([Series(y[known], noise)]), np.random.default_rng([seed, 0])
    prior = Prior(list(map(parse_continuous, problem.priors.values())))
    if problem.is_deterministic:
        effort = deterministic.Effort(budget(problem), draws=400)
        posterior = deterministic.calibrate(simulate, prior, likelihood, effort, rng)
    else:
        most = budget(problem) - REPEATED_RUNS
        posterior = stochastic.calibrate(simulate, prior, likelihood, most, rng)
    return next(runs), posterior.rows


def posterior_row(name: str, trials: int, is_bare: bool) -> str:
    """Return the runs, the exact mass in the 90% intervals, and the worst parameter's distance."""
    problem, runs, masses, distances, quantiles = PROBLEMS[name], [], [], [], []
    for seed in range(trials):
        y, cdfs = problem.case(np.random.default_rng([1978, seed]))
        count, draws = (bare if is_bare else through_engine)(problem, y, seed)
        exact = np.column_stack([cdf(v) for cdf, v in zip(cdfs, np.sort(draws.T), strict=True)])
        excess = (np.arange(1, len(draws) + 1) / len(draws))[:, None] - exact
        runs.append(count)
        masses.append(np.ptp(np.quantile(exact, [0.05, 0.95], axis=0), axis=0).mean())
        distances.append(max(excess.max(), 1 / len(draws) - excess.min()))
        quantiles.append(np.quantile(draws, [0.025, 0.5, 0.975], axis=0).T)
    row = f"| {name} | {np.median(runs):,.0f} | {np.mean(masses):.3f} "
    row += f"| {np.median(distances):.3f} | {max(distances):.3f} |"
    if name == "school":
        row += f" 2.5%, 50% and 97.5%: {np.mean(quantiles, axis=0).round(3).tolist()}"
    return row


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


def certified_fit(name: str, start: int, digits: int) -> tuple[int, float, float, float]:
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
            start={p: v[start] for p, v in parameters.items()},
            draws=0,
            workers=1,
            out=out,
        ).to_dict()
    certified = np.array([values[2:] for values in parameters.values()])
    found = [[p["best"], p["standard_error"] or np.inf] for p in data["parameters"].values()]
    misses = np.abs(found - certified)
    estimates, errors = -np.log10(np.maximum((misses / certified).max(axis=0), 1e-11))
    return data["calibration"]["runs"], estimates, errors, max(misses[:, 0] / certified[:, 1])


def print_nist(names: list[str]) -> None:
    print("| Data | Start | Runs | Digits of estimates | Of errors | Six digits: runs | Miss |")
    for name in names:
        for start in range(sized(2, 1)):
            runs, estimates, errors, _ = certified_fit(name, start, 17)
            rounded_runs, _, _, miss = certified_fit(name, start, 6)
            figures = f"{runs} | {estimates:.1f} | {errors:.1f} | {rounded_runs} | {miss:.2g}"
            print(f"| {name} | {start + 1} | {figures} |", flush=True)


SLOW_MODEL = f"""
import time
import numpy as np
from school import outbreak

def slow(beta, gamma, seed=None):
    end = time.perf_counter() + {RUN_SECONDS}
    y = np.array(outbreak(beta, gamma, 0, 0, 0)["course"]["in_bed"][8:113:8])
    if seed is not None:
        y = np.random.default_rng(seed).negative_binomial(8, 8 / (8 + y))
    time.sleep(max(end - time.perf_counter(), 0))
    return dict(day=np.arange(1, 15), in_bed=y)
"""
"""The epidemic example's model, padded so that each run takes the same time."""


def print_time() -> None:
    """Time the whole command. All that the runs do not fill is our own, even an idle worker."""
    print(machine())
    compile_package()
    for kind, workers in (("deterministic", 1), ("deterministic", 2), ("stochastic", 2)):
        with new_project() as name:
            folder = Path(name)
            write_slow_workflow(folder, kind)
            command = f"{sys.executable} -m splashflow calibrate w.xml --against m --observed y.csv"
            command += f" --factor beta=1,3 --factor gamma=0.1,1 --runs {sized(2000, 200)}"
            if kind == "deterministic":
                command += " --noise negative-binomial"
            timing = time_command(f"{command} -j {workers}", folder, folder)
            runs = len((folder / "results/w-calibrate/results.csv").read_text().splitlines()) - 1
        own = timing.wall - runs * RUN_SECONDS / workers
        print(
            f"{kind}, -j {workers}: {runs:,} runs in {timing.wall:.1f} s, of which {own:.1f} s or "
            f"{own / timing.wall:.1%} is our own; processor time {timing.cpu:.1f} s",
            flush=True,
        )


def write_slow_workflow(folder: Path, kind: str) -> None:
    shutil.copy(REPOSITORY / "actors/epidemic/school.py", folder)
    (folder / "slow.py").write_text(SLOW_MODEL)
    seed = '<attribute name="seed" datatype="integer" random_seed="true"/>'
    rates = '<attribute name="beta" default="2"/><attribute name="gamma" default="0.5"/>'
    (folder / "m.sadl").write_text(
        f"""<actor name="m" actor_type="model" simulation_type="{kind}">
          <execution><python function="slow.py:slow"/></execution>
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
            print(posterior_row(name, trials, "--bare" in words), flush=True)
    certified = sized(list(NIST), ["Misra1a"])
    if names := certified if "nist" in words else [word for word in words if word in NIST]:
        print_nist(names)
    if "time" in words:
        print_time()


if __name__ == "__main__":
    main(sys.argv[1:])
