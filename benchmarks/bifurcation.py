"""The errors and the cost of sequential bifurcation, on friendly and unfriendly models.

usage: python benchmarks/bifurcation.py [TRIALS [THROUGH_THE_ENGINE]]

Four factors have an effect of 4, which must be found, and four have one of 2, which is negligible.
The first trials of each case run through the engine. All of them also run with the model called
directly, on the engine's seeds, and the benchmark fails unless the two give the same answer.
"""

import sys
import tempfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy.special import ndtri
from sizes import sized

import splashflow
from splashflow.plan.seeds import Seeds
from splashflow.stats.bifurcation import Thresholds, screen
from splashflow.stats.rare import executions_to_see
from splashflow.stats.selection import Floats
from splashflow.studies.bifurcation.confirmation import confirm
from splashflow.studies.bifurcation.levels import Factor

TRIALS = int(sys.argv[1]) if len(sys.argv) > 1 else sized(400, 1)
THROUGH_THE_ENGINE = int(sys.argv[2]) if len(sys.argv) > 2 else sized(5, 1)
DELTA, NEGLIGIBLE = 4.0, 2.0
RARE = 0.05


@dataclass(frozen=True)
class Case:
    """A kind of model, and how it is screened. `reference` is a prototype's mean number of runs."""

    name: str
    reference: int | None = None
    sd: float = 1.0
    factors: int = 500
    shared: float = 0.0
    """The share of the noise's variance that is common to a seed."""
    noise: Literal["normal", "lognormal", "growing", "rare"] = "normal"
    active_first: bool = False
    pairs: bool = False
    interactions: bool = False
    wrong_direction: bool = False
    background: float = 0.0
    """The effect of every other factor."""
    failing: float = 0.0
    rarest: float | None = None


CASES = [
    Case("sd 0.5", 316, sd=0.5),
    Case("sd 1", 448),
    Case("sd 3", 3652, sd=3),
    Case("sd 3, of which 95% is shared by a seed", 322, sd=3, shared=0.95),
    Case("The active factors come first", 199, active_first=True),
    Case("2,000 factors", 580, factors=2000),
    Case("Ten interactions, with `--interactions`", 1554, pairs=True, interactions=True),
    Case("Ten interactions, without it", pairs=True),
    Case("Lognormal noise", noise="lognormal"),
    Case("The sd grows with the mean, from 0.5 to 2", noise="growing"),
    Case("Every other factor has an effect of 0.05", background=0.05),
    Case("One run in ten fails", failing=0.1),
    Case("A further factor has an effect of -4", wrong_direction=True),
    Case("32 factors, which act in one replication of 20", sd=0, factors=32, noise="rare"),
    Case("The same, with `--rarest 0.05`", sd=0, factors=32, noise="rare", rarest=RARE),
]


def uniforms(seeds: Any, key: int) -> Floats:
    """Return a uniform number for each seed, by SplitMix64. Another key gives independent ones."""
    words = np.asarray(seeds, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15) + np.uint64(key)
    for shift, multiplier in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        words = (words ^ (words >> np.uint64(shift))) * np.uint64(multiplier)
    return np.asarray(((words >> np.uint64(11)) + 0.5) / 2**53)


class Model:
    """One trial's model, whose factors run from -1 to 1."""

    def __init__(self, case: Case, factors: int, trial: int) -> None:
        rng = np.random.default_rng(trial)
        places = rng.permutation(8 if case.active_first else factors)
        self.case = case
        self.large, self.small = places[:4], places[4:8]
        self.effects = np.full(factors, case.background)
        self.effects[self.large], self.effects[self.small] = DELTA, NEGLIGIBLE
        if case.wrong_direction:
            self.effects[places[8]] = -DELTA
        self.products = []
        for _ in range(10 if case.pairs else 0):
            active = rng.choice(places[:8])
            other = (active + rng.integers(1, factors)) % factors
            self.products.append((active, other, rng.standard_normal()))
        self.keys = rng.integers(2**50, size=factors)

    def __call__(self, x: Floats, seeds: Any) -> Floats:
        """Return the response at one point for each seed, with NaN where the run fails."""
        case, key = self.case, 2 + int(self.keys @ (x + 1).astype(np.int64))
        gain = float(self.effects @ (x + 1)) / 2
        mean: Any = gain + sum(weight * x[i] * x[j] for i, j, weight in self.products)
        own, common = ndtri(uniforms(seeds, key)), ndtri(uniforms(seeds, 0))
        noise = np.sqrt(1 - case.shared) * own + np.sqrt(case.shared) * common
        if case.noise == "lognormal":
            noise = (np.exp(noise) - np.exp(0.5)) / np.sqrt(np.exp(2) - np.exp(1))
        elif case.noise == "growing":
            noise *= 0.5 + 1.5 * gain / self.effects.sum()
        elif case.noise == "rare":
            mean *= (uniforms(seeds, 1) < RARE) / RARE
        fails = uniforms(seeds, key + 2**62) < case.failing
        return np.where(fails, np.nan, mean + case.sd * noise)


class Answer(NamedTuple):
    """What one screening has found, with factors given by their indices."""

    important: set[int]
    wrong_direction: set[int]
    runs: int
    confirming_runs: int


def through_the_engine(model: Model, trial: int) -> Answer:
    names = [f"x{index}" for index in range(len(model.effects))]

    def plant(seed: int, **values: float) -> float:
        [response] = model(np.array([values[name] for name in names]), [seed])
        if np.isnan(response):
            raise ArithmeticError("the solver has diverged")
        return float(response)

    flow = splashflow.Workflow("screening")
    flow.function(plant, parameters=dict.fromkeys(names, 0.0))
    flow.response("y", "plant.result")
    with tempfile.TemporaryDirectory() as out:
        found = splashflow.sensitivity(
            flow,
            method="bifurcation",
            factors={"x*": [-1, 1]},
            delta=DELTA,
            negligible=NEGLIGIBLE,
            interactions=model.case.interactions,
            rarest=model.case.rarest,
            seed=trial,
            workers=1,
            out=out,
        ).to_dict()
    return Answer(
        set(map(names.index, found["important"])),
        set(map(names.index, found["wrong_direction"])),
        found["screening"]["runs"],
        found["screening"]["confirming_runs"],
    )


def observer(
    model: Model, seeds: Seeds, start: int, taken: dict[int, Floats]
) -> Callable[[Mapping[int, int]], dict[int, Floats]]:
    """Return a function that observes levels as the study does, and keeps them in `taken`."""
    positions, is_mirrored = np.arange(len(model.effects)), model.case.interactions
    known: list[int] = []

    def observe(counts: Mapping[int, int]) -> dict[int, Floats]:
        if (most := max(counts.values())) > len(known):
            known.extend(seeds.of_all(range(start + len(known) + 1, start + 2 * most + 1)))
        for level, count in counts.items():
            earlier = taken.get(level, np.empty(0))
            if not (new := known[len(earlier) : count]):
                continue
            is_on = (positions < level).astype(float)
            further = model(is_on if is_mirrored else 2 * is_on - 1, new)
            if is_mirrored:
                further -= model(-is_on, new)
            taken[level] = np.concatenate([earlier, further])
        return {level: taken[level][:count] for level, count in counts.items()}

    return observe


def directly(model: Model, trial: int) -> Answer:
    case, count = model.case, len(model.effects)
    first_stage = executions_to_see(case.rarest, 0.95) if case.rarest else 10
    thresholds = Thresholds(count, NEGLIGIBLE, DELTA, first_stage=first_stage)
    seeds = Seeds.keyed([trial, "plant", "", 0])
    screened: dict[int, Floats] = {}
    confirmed: dict[int, Floats] = {}
    screening = screen(observer(model, seeds, 0, screened), thresholds)
    fresh = observer(model, seeds, max(map(len, screened.values())), confirmed)
    factors = [Factor(str(index), -1, 1, 0, False, False) for index in range(count)]
    survivors = confirm(screening, fresh, factors, thresholds, allows_for_skew=True)

    def runs(taken: Mapping[int, Floats]) -> int:
        if case.interactions:
            return sum(2 * len(values) for level, values in taken.items() if level)
        return sum(map(len, taken.values()))

    return Answer(
        {int(s.factor.name) for s in survivors if s.verdict in ("confirmed", "undecided")},
        {int(s.factor.name) for s in survivors if s.verdict == "wrong direction"},
        runs(screened),
        runs(confirmed),
    )


def row(case: Case) -> str:
    figures: list[list[Any]] = []
    for trial in range(1, TRIALS + 1):
        model = Model(case, sized(case.factors, 12), trial)
        answer = directly(model, trial)
        if trial <= THROUGH_THE_ENGINE and (real := through_the_engine(model, trial)) != answer:
            sys.exit(f"{case.name}, trial {trial}: the engine gives {real}, and not {answer}")
        found = [np.mean([i in answer.important for i in of]) for of in (model.small, model.large)]
        figures.append([*found, bool(answer.wrong_direction), answer.runs, answer.confirming_runs])
    error, power, warned, runs, confirming = np.mean(figures, axis=0)
    ratio = f"{runs / case.reference:.2f}" if case.reference else ""
    shares = f"{error:.1%} | {power:.1%} | {warned:.1%}"
    return f"| {case.name} | {shares} | {runs:,.0f} | {ratio} | {confirming:,.0f} |"


if __name__ == "__main__":
    print("| Model | Kept at 2 | Found at 4 | Warned | Runs | Over the reference | To confirm |")
    print("|---|---|---|---|---|---|---|")
    for case in sized(CASES, [CASES[1], CASES[6], CASES[11]]):
        print(row(case), flush=True)
