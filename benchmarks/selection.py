"""How often each procedure selects the best, how often it warns, and its number of observations.

usage: python benchmarks/selection.py [normal|tuned|others|rare|cached] [TRIALS]

Each case runs through the checks that `splashflow select` makes, and on the same observations
through the procedure as it was published. The first system is the best, by delta or a little more.
"""

import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator
from sizes import sized

from splashflow.plan.goal import DEFAULT_RAREST
from splashflow.stats.first_stage import Contest, length_up_to_floor, run_procedure, select_checked
from splashflow.stats.rare import executions_to_see
from splashflow.stats.selection import Floats

CONFIDENCE, FIRST_STAGE = 0.95, 20
FLOOR = executions_to_see(DEFAULT_RAREST, CONFIDENCE)

Draw = Callable[[Generator, int], Floats]
"""Returns so many observations on common random numbers, with a row for each system."""


@dataclass(frozen=True)
class Case:
    """Some systems to select from."""

    draw: Draw
    delta: float
    methods: tuple[str, ...] = ("kn", "rinott")
    all_equal: bool = False
    """Whether no system is the best, so that any selection is right."""


class Observations:
    """A sampler that draws more whenever it runs short."""

    def __init__(self, draw: Draw, rng: Generator, independent: bool) -> None:
        self._draw, self._rng, self._independent = draw, rng, independent
        self.systems = len(draw(rng, 1))
        self._values = np.empty((self.systems, 0))

    def __call__(self, counts: Mapping[int, int]) -> dict[int, Floats]:
        if (most := max(counts.values())) > self._values.shape[1]:
            more = self._draw(self._rng, 2 * most)
            if self._independent:
                more = self._rng.permuted(more, axis=1)
            self._values = np.hstack([self._values, more])
        return {system: self._values[system, :count] for system, count in counts.items()}


def ahead(noise: Floats, lead: float) -> Floats:
    """Put the first system ahead of the others."""
    noise[0] += lead
    return noise


def normal(systems: int, correlation: float = 0, delta: float = 0.25) -> Case:
    def draw(rng: Generator, n: int) -> Floats:
        common, separate = rng.standard_normal(n), rng.standard_normal((systems, n))
        return ahead(correlation**0.5 * common + (1 - correlation) ** 0.5 * separate, delta)

    return Case(draw, delta, ("kn",) if correlation else ("kn", "rinott"))


def insurance(noise: float = 0, chance: float = 0.02) -> Case:
    """A premium of 0.4 against a rare loss of 1 on average. `noise` is not shared."""

    def draw(rng: Generator, n: int) -> Floats:
        costs = [np.full(n, 0.4), (rng.random(n) < chance) / chance]
        shared = 10 + 3 * rng.standard_normal(n)
        return np.asarray(shared + noise * rng.standard_normal((2, n)) - costs)

    return Case(draw, 0.5)


def lognormal(systems: int, skewed: int, delta: float, scale: float = 1, sign: int = 1) -> Case:
    """Standard normal systems, and one that is `scale` times a centred lognormal with sigma 1.5."""

    def draw(rng: Generator, n: int) -> Floats:
        noise = rng.standard_normal((systems, n))
        noise[skewed] = sign * scale * (np.exp(1.5 * noise[skewed]) - np.exp(1.125))
        return ahead(noise, delta)

    return Case(draw, delta)


def zero_or_one(*chances: float) -> Case:
    def draw(rng: Generator, n: int) -> Floats:
        return (rng.random((len(chances), n)) < np.array(chances)[:, None]).astype(float)

    return Case(draw, chances[0] - chances[1])


def exponential(rng: Generator, n: int) -> Floats:
    return ahead(rng.standard_exponential((5, n)), 0.25)


def tied_losers(rng: Generator, n: int) -> Floats:
    return ahead(rng.poisson(4, (2, n))[[0, 1, 1, 1]].astype(float), 0.5)


def identical(rng: Generator, n: int) -> Floats:
    return np.tile(rng.standard_normal(n), (3, 1))


UNIT_VARIANCE = (np.exp(4.5) - np.exp(2.25)) ** -0.5
"""The scale that gives the lognormal a variance of 1."""
CASES = {
    "normal": {
        "9 normal": normal(9),
        "9 normal, correlation 0.5": normal(9, 0.5),
        "9 normal, correlation 0.9": normal(9, 0.9),
        "2 normal, delta 1": normal(2, delta=1),
    },
    "tuned": {
        "insurance": insurance(),
        "lognormal best of 5": lognormal(5, 0, delta=1),
    },
    "others": {
        "lognormal best of 9, variance 1": lognormal(9, 0, 0.25, UNIT_VARIANCE),
        "insurance, with unshared noise of 3": insurance(noise=3),
        "insurance, with unshared noise of 0.3": replace(insurance(noise=0.3), methods=("kn",)),
        "insurance against a 0.5% loss": insurance(chance=0.005),
        "0/1: 6%, 2%, 2%": zero_or_one(0.06, 0.02, 0.02),
        "0/1: 60%, 50%, 50%": zero_or_one(0.6, 0.5, 0.5),
        "counts, three losers tied": Case(tied_losers, 0.5, ("kn",)),
        "a loser with a long lower tail": lognormal(3, 1, delta=1, sign=-1),
        "5 exponential": Case(exponential, 0.25),
        "3 identical": Case(identical, 0.25, ("kn",), all_equal=True),
        "100 normal, delta 1": normal(100, delta=1),
    },
}


def trial(case: Case, method: str, rng: Generator) -> tuple[bool, int, bool, bool, int]:
    """Simulate one selection.

    Return whether the published procedure was right and its observations, and then whether the
    checked one was right, whether it withheld the guarantee, and its observations.
    """
    sample = Observations(case.draw, rng, independent=method == "rinott")
    contest = Contest(method, sample.systems, case.delta, CONFIDENCE, FIRST_STAGE, FLOOR)
    taken = np.zeros(sample.systems, dtype=int)

    def counting(counts: Mapping[int, int]) -> dict[int, Floats]:
        for system, count in counts.items():
            taken[system] = max(taken[system], count)
        return sample(counts)

    checked = select_checked(counting, contest)
    published = checked.selection
    if checked.first_stage > FIRST_STAGE:
        published = run_procedure(sample, contest, FIRST_STAGE)
    return (
        case.all_equal or published.best == 0,
        sum(published.counts),
        case.all_equal or checked.selection.best == 0,
        checked.doubts.void_guarantee,
        int(taken.sum()),
    )


def row(name: str, case: Case, method: str, trials: int) -> str:
    rng = np.random.default_rng(1)
    outcomes = np.array([trial(case, method, rng) for _ in range(trials)])
    was_right, took, right, warned, taken = outcomes.mean(axis=0)
    right_or_warned = outcomes[:, 2:4].any(axis=1).mean()
    return (
        f"| {name} | {method} | {was_right:.1%} | {took:,.0f} | {right:.1%} | {warned:.1%} "
        f"| {right_or_warned:.1%} | {taken:,.0f} | {taken / took:.2f} |"
    )


def storm_trial(method: str, cluster_size: int, rng: Generator) -> tuple[bool, bool, int]:
    """Select between 10 + 3Z, plus 50 in 2% of upstream runs, and 10.5 + 3Z, with planned caching.

    Return whether the published procedure was right, whether `select` was, and its upstream runs.
    """

    def draw(rng: Generator, n: int) -> Floats:
        """Return each system's cluster means, and then the first replication of each cluster."""
        upstream = np.array([10 + np.where(rng.random(n) < 0.02, 50.0, 0), np.full(n, 10.5)])
        first, others = 3 * rng.standard_normal((2, 2, n))
        means = (first + (cluster_size - 1) ** 0.5 * others) / cluster_size
        return np.vstack([upstream + means, upstream + first])

    means = Observations(draw, rng, independent=False)

    def firsts(counts: Mapping[int, int]) -> dict[int, Floats]:
        rows = means({system + 2: count for system, count in counts.items()})
        return {system: rows[system + 2] for system in counts}

    contest = Contest(method, 2, 0.5, CONFIDENCE, FIRST_STAGE, FLOOR)
    published = run_procedure(means, contest, FIRST_STAGE)
    if cluster_size > 1:
        contest = replace(contest, first_stage=length_up_to_floor(firsts, contest))
    selection = select_checked(means, contest).selection
    return published.best == 0, selection.best == 0, max(selection.counts)


def storm_row(method: str, cluster_size: int, trials: int) -> str:
    rng = np.random.default_rng(1)
    outcomes = [storm_trial(method, cluster_size, rng) for _ in range(trials)]
    was_right, right, runs = np.mean(outcomes, axis=0)
    return f"| {cluster_size} | {method} | {was_right:.1%} | {right:.1%} | {runs:,.0f} |"


def storm(rng: Generator, n: int) -> Floats:
    means = np.array([10 + np.where(rng.random(n) < 0.02, 50.0, 0), np.full(n, 10.5)])
    return np.asarray(means + 3 * rng.standard_normal((2, n)))


def rare_row(name: str, case: Case, trials: int) -> str:
    """Select by KN as `select` does, without `--rarest` and with it."""
    cells = []
    for first_stage in (FIRST_STAGE, FLOOR):
        rng, outcomes = np.random.default_rng(1), []
        contest = Contest("kn", 2, case.delta, CONFIDENCE, first_stage, FLOOR)
        for _ in range(trials):
            checked = select_checked(Observations(case.draw, rng, independent=False), contest)
            is_right, counts = checked.selection.best == 0, checked.selection.counts
            is_told = checked.doubts.void_guarantee or min(counts) < FLOOR
            outcomes.append((is_right, is_right or is_told, sum(counts)))
        right, right_or_told, taken = np.mean(outcomes, axis=0)
        told = [f"{right_or_told:.1%}"] if first_stage < FLOOR else []
        cells += [f"{right:.1%}", *told, f"{taken:,.0f}"]
    return f"| {name} | {' | '.join(cells)} |"


def main(parts: list[str], trials: int) -> None:
    print(
        "| Case | Method | Published: right | Observations | Checked: right | Warned "
        "| Right or warned | Observations | Ratio |"
    )
    for part in parts:
        for name, case in CASES.get(part, {}).items():
            for method in case.methods:
                print(row(name, case, method, trials), flush=True)
    if "rare" in parts:
        print("\n| Case | Right | Right or told | Observations | With --rarest | Observations |")
        for name, case in {
            "insurance, with unshared noise of 3": insurance(noise=3),
            "insurance, with unshared noise of 0.3": insurance(noise=0.3),
            "storm": Case(storm, 0.5),
        }.items():
            print(rare_row(name, case, trials), flush=True)
    if "cached" in parts:
        print("\n| Cluster size | Method | Published: right | Checked: right | Upstream runs |")
        for cluster_size in (1, 50):
            for method in ("kn", "rinott"):
                print(storm_row(method, cluster_size, trials), flush=True)


if __name__ == "__main__":
    main(
        sys.argv[1:2] or [*CASES, "rare", "cached"],
        int(sys.argv[2]) if sys.argv[2:] else sized(1000, 1),
    )
