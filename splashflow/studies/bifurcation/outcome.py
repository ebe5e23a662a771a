"""What a screening by sequential bifurcation has found, before it is put into words."""

import functools
from dataclasses import dataclass
from typing import Literal

from splashflow.stats.bifurcation import Group, GroupTest, Screening, Thresholds
from splashflow.stats.interval import Estimate
from splashflow.studies.bifurcation.levels import Factor
from splashflow.studies.sensitivity.effects import MOST_CONDITIONS

Verdict = Literal["confirmed", "undecided", "not confirmed", "wrong direction"]


@dataclass(frozen=True, eq=False)
class Survivor:
    """A factor that was singled out, with its effect as measured on fresh seeds."""

    factor: Factor
    test: GroupTest
    effect: Estimate
    """The response with the factor on, less that with it off, which should be above zero."""
    negligible: float

    @property
    def verdict(self) -> Verdict:
        """What the fresh runs say of the screening's decision."""
        low, high = self.effect.low, self.effect.high
        if high is not None and high < 0:
            return "wrong direction"
        if self.test.is_negative or (high is not None and high <= self.negligible):
            return "not confirmed"
        return "confirmed" if low is not None and low > self.negligible else "undecided"

    @property
    def high_less_low(self) -> tuple[float | None, float | None, float | None]:
        """The effect as `--method effects` has it, and the two ends of its interval."""
        mean, low, high = self.effect.mean, self.effect.low, self.effect.high
        if not self.factor.is_decreasing:
            return mean, low, high
        return _negative(mean), _negative(high), _negative(low)


def _negative(number: float | None) -> float | None:
    return None if number is None else -number


@dataclass(frozen=True)
class Factorial:
    """The fractional factorial that would answer the same question, with about the same errors."""

    resolution: int
    points: int
    replications: int
    needs_independent_seeds: bool

    @property
    def runs(self) -> int:
        return self.points * self.replications

    def is_cheaper_than(self, runs: float) -> bool:
        """Whether it takes fewer runs, and is not too large for `--method effects`."""
        return self.runs < runs and self.points <= MOST_CONDITIONS


@dataclass(frozen=True)
class Outcome:
    """The screening, the confirmation of its survivors, and what both have cost."""

    response: str
    unit: str | None
    factors: list[Factor]
    thresholds: Thresholds
    interactions: bool
    screening: Screening
    survivors: list[Survivor]
    screening_runs: int
    confirming_runs: int
    factorial: Factorial
    failures: dict[int, int]
    """The replications with no result at each level that has any."""
    refused: list[int]
    """The levels that break a constraint on the parameters, and so were not run."""

    @functools.cached_property
    def important(self) -> list[Survivor]:
        """The important factors that fresh runs have not refuted, the largest effect first."""
        kept = [s for s in self.survivors if s.verdict in ("confirmed", "undecided")]
        return sorted(kept, key=lambda survivor: -(survivor.effect.mean or 0))

    def with_verdict(self, verdict: Verdict) -> list[Survivor]:
        return [survivor for survivor in self.survivors if survivor.verdict == verdict]

    @property
    def negative_groups(self) -> list[Group]:
        """The groups whose effect is below zero, and in which no one factor was found to blame."""
        blamed = [s.test.group.start for s in self.with_verdict("wrong direction")]
        negative = [t.group for t in self.screening.tests if t.is_negative and t.group.size > 1]
        unexplained = []
        for group in negative:
            smaller = [other.start for other in negative if other.size < group.size]
            if not any(group.start <= index < group.stop for index in (*blamed, *smaller)):
                unexplained.append(group)
        return unexplained

    @property
    def untested(self) -> list[Group]:
        """The stretches of factors that failed runs have left without a decision."""
        stretches: list[Group] = []
        for group in (test.group for test in self.screening.leaves if test.verdict == "untested"):
            if stretches and stretches[-1].stop == group.start:
                group = Group(stretches.pop().start, group.stop)
            stretches.append(group)
        return stretches

    def names(self, group: Group) -> list[str]:
        return [factor.name for factor in self.factors[group.start : group.stop]]
