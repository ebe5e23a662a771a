"""How near `optimize` comes to known optima, beside other solvers, and how much time is its own.

usage: python benchmarks/optimisation.py [gaps|front|time] [TRIALS] [--peers]

A gap is the true mean at the answer less the optimum. Each study runs through the engine, on one
worker. `gaps` and `front` draw no plots, and `time` times the whole command.
"""

import itertools
import shutil
import statistics
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import timing
from optimisation_peers import PEERS
from optimisation_problems import FURTHER, MEANS, PRICES, PROBLEMS, Problem, stock_truth
from sizes import sized

import splashflow
from splashflow.api import driver
from splashflow.report.layout import table
from splashflow.stats.optimisation.front import hypervolume
from splashflow.studies.optimize.outcome import Outcome
from splashflow.studies.optimize.procedure import Optimize, Options

OURS = "splashflow"
BUDGETS = sized([200, 2000], [40])
CONFIRMING, INTERVALS_AT_AN_ANSWER = 30, 50
RUN_SECONDS = sized(0.1, 0.001)


SADL = """<actor name="m" actor_type="model" simulation_type="stochastic">
<execution><python function="m.py:run" vectorised="{vectorised}"/></execution><arguments>
<input name="x" data_type="parameters"><attributes>{factors}
<attribute name="seed" datatype="integer" random_seed="true"/></attributes></input>
<output name="out"><attributes>{outputs}</attributes></output></arguments></actor>"""
MODEL = """
from optimisation_problems import PROBLEMS

def run(seed, **factors):
    return PROBLEMS[{name!r}](seed, **factors)
"""


def write_project(folder: Path, problem: Problem, code: str, vectorised: bool) -> Path:
    """Write a workflow of one model, whose present setting is the centre and so gives no hint."""
    factors, centre = "", []
    for name, ends in problem.factors.items():
        low, high, kind = ends[0], ends[-1], 'datatype="double"'
        if isinstance(low, str):
            middle, kind = ends[len(ends) // 2], 'datatype="string"'
        elif isinstance(low, int):
            middle, kind = (low + high + 1) // 2, 'datatype="integer"'
        elif problem.is_logarithmic:
            middle, kind = (low * high) ** 0.5, 'scale="log"'
        else:
            middle = (low + high) / 2
        centre.append(middle)
        factors += f'''<attribute name="{name}" {kind} default="{middle}" experiment_factor="true"
            experiment_default_values="{" ".join(map(str, ends))}"/>'''
    outputs = responses = ""
    for name in problem.truth(centre):
        is_event = name == "other" and problem.is_probability
        event = 'statistic="probability" above="0.5"' if is_event else ""
        outputs += f'<attribute name="{name}"/>'
        responses += f'<response name="{name}" from="m.out" field="{name}" {event}/>'
    sadl = SADL.format(vectorised=str(vectorised).lower(), factors=factors, outputs=outputs)
    (folder / "m.sadl").write_text(sadl)
    (folder / "m.py").write_text(code)
    workflow = f'<workflow name="w"><actor name="m" sadl="m.sadl"/>{responses}</workflow>'
    (folder / "w.xml").write_text(workflow)
    return folder / "w.xml"


def optimised(name: str, objectives: list[str], budget: int, seed: int) -> Outcome:
    problem = PROBLEMS[name]
    constraints = [f"other <= {problem.limit}"] if problem.limit and len(objectives) == 1 else []
    with tempfile.TemporaryDirectory() as folder:
        shutil.copy(Path(__file__).with_name("optimisation_problems.py"), folder)
        workflow = write_project(Path(folder), problem, MODEL.format(name=name), vectorised=True)
        options = {"seed": seed, "workers": 1, "out": Path(folder, "results")}
        request = driver.make_request(workflow, options, for_study=True)
        study = Optimize(
            request, Options(objectives, True, None, (), None, constraints, {}, budget)
        )
        with driver.replicating(request, study.project, study.folder) as replicator:
            return study.find(replicator)


def summary(problem: Problem, points: Sequence[list[Any]]) -> tuple[float, str]:
    """Return the median gap, and a cell that also has the share of feasible answers."""
    median = statistics.median(map(problem.gap, points))
    feasible = statistics.mean(problem.excess(point) == 0 for point in points)
    return median, f"{median:.3g} ({feasible:.0%})" if problem.limit else f"{median:.3g}"


def further_intervals(problem: Problem, point: list[Any], seed: int) -> list[bool]:
    """Return whether each of many more confirmations at an answer would cover its true value."""
    seeds = np.random.default_rng(seed).integers(1, 2**31, INTERVALS_AT_AN_ANSWER * CONFIRMING)
    name = "other" if problem.limit else "cost"
    samples, truth = problem.simulate(point, seeds)[name], problem.truth(point)[name]
    intervals = [
        splashflow.cluster_interval(sample, interval="skew")
        for sample in samples.reshape(-1, CONFIRMING)
    ]
    return [(interval.low or 0) <= truth <= (interval.high or 0) for interval in intervals]


class Answer(NamedTuple):
    """What one solver found in one trial."""

    problem: str
    budget: int
    solver: str
    seed: int
    point: list[Any] | None
    is_covered: bool | None = None
    """For ours, whether the interval of the noisy response held its true value."""


def solve(name: str, budget: int, solver: str, seed: int) -> Answer:
    problem = PROBLEMS[name]
    if solver != OURS:
        return Answer(name, budget, solver, seed, PEERS[solver](problem, budget, seed))
    [best] = optimised(name, ["cost"], budget, seed).answers
    point = [best.point[factor] for factor in problem.factors]
    noisy = "other" if problem.limit else "cost"
    interval = best.estimates[noisy]
    is_covered = bool(interval.low <= problem.truth(point)[noisy] <= interval.high)
    return Answer(name, budget, solver, seed, point, is_covered)


def print_gaps(answers: Sequence[Answer]) -> None:
    solvers = list(dict.fromkeys(answer.solver for answer in answers))
    rows = []
    ratios: dict[tuple[str, str], list[float]] = {}
    for (name, problem), budget in itertools.product(PROBLEMS.items(), BUDGETS):
        medians, cells, coverage = {}, dict.fromkeys(solvers, "-"), []
        for solver in solvers:
            found = {
                a.seed: a.point for a in answers if a[:3] == (name, budget, solver) and a.point
            }
            if found:
                medians[solver], cells[solver] = summary(problem, list(found.values()))
            if solver == OURS:
                coverage = [
                    further_intervals(problem, point, seed) for seed, point in found.items()
                ]
        rows.append([name, budget, *cells.values(), f"{np.mean(coverage):.1%}"])
        ours, group = medians.pop(OURS), "further" if name in FURTHER else "first"
        if medians:
            for peer, median in (medians | {"the best peer": min(medians.values())}).items():
                ratios.setdefault((group, peer), []).append(ours / median)
    trials = len({answer.seed for answer in answers})
    print(f"The median gap in {trials} trials, with the share of answers that are feasible")
    print(table(["problem", "runs", *solvers, "coverage"], rows, left=["problem"]))
    for (group, peer), values in ratios.items():
        mean = np.exp(np.log(np.maximum(values, 1e-9)).mean())
        print(f"Ours over {peer}, as a geometric mean on the {group} problems: {mean:.2f}")
    covered = [answer.is_covered for answer in answers if answer.solver == OURS]
    print(f"The studies' own intervals covered in {covered.count(True)} of {len(covered)}.")


def front(trials: int) -> None:
    corner = np.array([500, 150])

    def area(points: Sequence[list[Any]]) -> float:
        truths = list(map(stock_truth, points))
        return hypervolume(np.array([[t["waste"], t["other"]] for t in truths]), corner)

    prices = np.geomspace(1e-3, 1e3, 20_000)
    exact = area([list(np.minimum(MEANS * np.log1p(p / PRICES), 4 * MEANS)) for p in prices])
    shares = []
    for seed in range(1, trials + 1):
        outcome = optimised("stock", ["waste", "other"], sized(480, 40), seed)
        shares.append(
            area(
                [[answer.point[x] for x in PROBLEMS["stock"].factors] for answer in outcome.answers]
            )
            / exact
        )
    print(
        f"The front, in {trials} trials: a median of {statistics.median(shares):.1%} of the exact "
        f"hypervolume of {exact:,.0f}, and at least {min(shares):.1%}"
    )


SLEEPER = """
import random
import time

def run(seed, **x):
    time.sleep({seconds})
    rng = random.Random(seed)
    cost = sum((value - 0.3) ** 2 for value in x.values()) + rng.gauss(0, 0.1)
    return {{"cost": cost, "other": rng.gauss(1 - x["x1"], 0.2)}}
"""


def own_time() -> None:
    """Time the command on a model that sleeps, with six factors and a constraint."""
    shape = replace(PROBLEMS["hartmann"], truth=lambda point: {"cost": 0, "other": 0})
    with tempfile.TemporaryDirectory() as project, tempfile.TemporaryDirectory() as outputs:
        folder = Path(project)
        write_project(folder, shape, SLEEPER.format(seconds=RUN_SECONDS), vectorised=False)
        timing.compile_package()
        for budget, workers in sized([(200, 1), (200, 2), (1000, 2)], [(40, 1)]):
            command = (
                f"{sys.executable} -m splashflow optimize w.xml --minimize --runs {budget} "
                f"--constraint 'other <= 0.5' -j {workers} --out {timing.NEW_FOLDER}"
            )
            took = timing.time_command(command, folder, Path(outputs))
            asleep = (budget + 2 * max(CONFIRMING, budget // 10)) * RUN_SECONDS / workers
            print(
                f"--runs {budget} -j {workers}: {took.wall:.1f} s, of which the runs take "
                f"{asleep:.1f} s and we {1 - asleep / took.wall:.1%}; processor time {took.cpu:.1f} s"
            )


if __name__ == "__main__":
    words = [word for word in sys.argv[1:] if word != "--peers"]
    count = int(words[1]) if len(words) > 1 else sized(20, 1)
    if words[:1] in ([], ["gaps"]):
        names = [OURS, *PEERS] if "--peers" in sys.argv else [OURS]
        cases = itertools.product(PROBLEMS, BUDGETS, names, range(1, count + 1))
        print_gaps([solve(*case) for case in cases])
    if words[:1] in ([], ["front"]):
        front(count)
    if words[:1] in ([], ["time"]):
        own_time()
