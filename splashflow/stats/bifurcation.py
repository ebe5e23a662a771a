"""Controlled sequential bifurcation, which finds the few important factors among very many.

After Wan, Ankenman and Nelson (2006 and 2010). The factors stand in a row, each turned so that its
effect is not negative. At *level* j the first j factors are switched on, so the difference between two
levels is the summed effect of the group between them. A group that matters is split, and any other
is dropped whole. Each test is Kim and Nelson's triangle for two systems.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from statistics import NormalDist
from typing import Literal, NamedTuple

import numpy as np

from splashflow.stats.selection import Floats

Observe = Callable[[Mapping[int, int]], Mapping[int, Floats]]
"""Returns the first so many observations at each of some levels, with NaN for a failed one.

Observations with the same index may share their random numbers.
"""

Verdict = Literal["important", "unimportant", "untested"]

_FAILURES_FOR_EACH_SUCCESS = 4
"""A test is given up when its failed pairs outnumber its good ones by more than this."""
_ALARM_SHARE = 0.1
"""The error of a warning of a wrong direction, as a share of a test's. Most groups could give one."""
_ROUNDING_SHARE = 0.01
"""An effect that is below zero by less than this share of delta may be a model's rounding."""


class Group(NamedTuple):
    """The factors between two levels, which are those with the indices start to stop - 1."""

    start: int
    stop: int

    @property
    def size(self) -> int:
        return self.stop - self.start

    def halves(self) -> tuple["Group", "Group"]:
        """Split it, with the largest power of two that is below its size first."""
        middle = self.start + (1 << (self.size - 1).bit_length() - 1)
        return Group(self.start, middle), Group(middle, self.stop)


@dataclass(frozen=True)
class Thresholds:
    """What the screening of so many factors is to guarantee."""

    factors: int
    negligible: float
    """An effect up to this is called important with a probability of at most 1 - `confidence`."""
    delta: float
    """An effect of this or more is found with a probability of at least `power`."""
    confidence: float = 0.95
    power: float = 0.95
    first_stage: int = 10
    """The pairs from which a test takes its variance. It is 1 if nothing is random."""

    @property
    def width(self) -> float:
        return self.delta - self.negligible

    @property
    def error(self) -> float:
        """The error of one test. To be found, a factor must pass one at every depth."""
        depths = (self.factors - 1).bit_length() + 1
        return min(1 - self.confidence, (1 - self.power) / depths)

    @property
    def slope(self) -> float:
        """How much nearer to zero each side of the triangle comes with each pair."""
        return self.width / 4

    def intercept(self, variance: float) -> float:
        """Return the triangle's half-height at the start, for differences of this variance."""
        if variance == 0:
            return 0.0
        degrees = self.first_stage - 1
        eta = (math.pow(2 * self.error, -2 / degrees) - 1) / 2
        return 2 * eta * degrees * variance / self.width


@dataclass(frozen=True)
class GroupTest:
    """The outcome of testing one group."""

    group: Group
    verdict: Verdict
    differences: Floats
    """The observed effects of the group on which the verdict rests."""
    is_negative: bool
    """Whether its effect is clearly below zero, so that one of its factors has the wrong direction."""
    is_split: bool
    """Whether its halves are tested in turn."""

    @property
    def effect(self) -> float | None:
        """The mean of the differences, which the stopping rule has biased."""
        return float(self.differences.mean()) if len(self.differences) else None


@dataclass(frozen=True)
class Screening:
    """All the tests of a screening, and the observations that it took at each level."""

    tests: list[GroupTest]
    counts: dict[int, int]

    @property
    def leaves(self) -> list[GroupTest]:
        """The tests of the groups that were not split. Each factor is in just one of them."""
        return sorted((test for test in self.tests if not test.is_split), key=lambda t: t.group)


def screen(
    observe: Observe, thresholds: Thresholds, on_test: Callable[[GroupTest], None] | None = None
) -> Screening:
    """Test and split groups until each is dropped or is one factor. `on_test` is told of each test.

    All open groups take their next observations together. How many depends on the data alone.
    """
    tests: list[GroupTest] = []
    counts: dict[int, int] = {}
    wanted = {Group(0, thresholds.factors): thresholds.first_stage}
    while wanted:
        for group, count in wanted.items():
            for level in group:
                counts[level] = max(counts.get(level, 0), count)
        observed = observe({level: counts[level] for group in wanted for level in group})
        open_groups, wanted = wanted, {}
        for group in open_groups:
            count = min(counts[level] for level in group)
            before, after = (observed[level][:count] for level in group)
            outcome = _advance(group, before, after, thresholds)
            if isinstance(outcome, int):
                wanted[group] = count + outcome
                continue
            tests.append(outcome)
            if on_test:
                on_test(outcome)
            if outcome.is_split:
                wanted |= dict.fromkeys(group.halves(), thresholds.first_stage)
    tests.sort(key=lambda test: (-test.group.size, test.group.start))
    return Screening(tests, counts)


def _advance(
    group: Group, before: Floats, after: Floats, thresholds: Thresholds
) -> GroupTest | int:
    """Return a group's test if these observations decide it, or else how many more to take."""
    pairs = after - before
    differences = pairs[~np.isnan(pairs)]
    first_stage, count = thresholds.first_stage, len(differences)
    if count >= first_stage:
        decision = _triangle(differences, thresholds)
        if not isinstance(decision, int):
            is_important, used = decision
            return _decided(group, is_important, differences[:used], thresholds)
    else:
        decision = first_stage - count
    if len(pairs) - count < first_stage + _FAILURES_FOR_EACH_SUCCESS * count:
        return decision
    # If one end can be run, halving finds the factor at which the failures begin.
    has_sound_end = any(np.isnan(end).mean() < 0.5 for end in (before, after))
    return GroupTest(group, "untested", differences, False, has_sound_end and group.size > 1)


def _triangle(differences: Floats, thresholds: Thresholds) -> tuple[bool, int] | int:
    """Return whether the group is important, with the pair that decided it, or how many more to take."""
    first_stage = thresholds.first_stage
    variance = float(differences[:first_stage].var(ddof=1)) if first_stage > 1 else 0.0
    sums = np.cumsum(differences - (thresholds.negligible + thresholds.delta) / 2)
    sides = thresholds.intercept(variance) - thresholds.slope * np.arange(1, len(sums) + 1)
    gaps = sides - np.abs(sums)
    exits = np.flatnonzero(gaps[first_stage - 1 :] <= 0)
    if len(exits):
        used = first_stage + int(exits[0])
        return bool(sums[used - 1] > 0), used
    # Going half of the way that may be left takes few rounds, and wastes few runs.
    pace = thresholds.slope + abs(sums[-1]) / len(sums) + math.sqrt(variance / len(sums))
    return max(int(gaps[-1] / pace / 2), 1)


def _decided(
    group: Group, is_important: bool, differences: Floats, thresholds: Thresholds
) -> GroupTest:
    is_negative = _is_negative(differences, thresholds)
    # A large negative effect is followed too. That names its factor, and uncovers any that it hid.
    is_followed = is_important or (is_negative and differences.mean() < -thresholds.negligible)
    verdict: Verdict = "important" if is_important else "unimportant"
    return GroupTest(group, verdict, differences, is_negative, is_followed and group.size > 1)


def _is_negative(differences: Floats, thresholds: Thresholds) -> bool:
    from scipy.special import stdtrit

    count, upper = len(differences), float(differences.mean())
    if count > 1:
        quantile = stdtrit(count - 1, 1 - _ALARM_SHARE * thresholds.error)
        upper += float(quantile * differences.std(ddof=1) / math.sqrt(count))
    return upper < -_ROUNDING_SHARE * thresholds.delta


def confirming_count(tests: list[GroupTest], thresholds: Thresholds) -> int:
    """Return the fresh pairs that give these tests' effects to within half the thresholds' width."""
    if thresholds.first_stage == 1:
        return 1
    variance = float(np.mean([variance_of(test) for test in tests]))
    quantile = NormalDist().inv_cdf((1 + thresholds.confidence) / 2)
    return max(thresholds.first_stage, math.ceil(variance * (2 * quantile / thresholds.width) ** 2))


def forecast_observations(first: GroupTest, thresholds: Thresholds) -> int:
    """Return roughly how many observations a screening takes, from its test of all the factors.

    It supposes that the summed effect is made of effects of delta, which is the costly case.
    """
    important = min(max((first.effect or 0) / thresholds.delta, 1), thresholds.factors)
    levels = important * max(math.log2(thresholds.factors / important), 1) + 1
    drift = thresholds.width / 2
    pairs = thresholds.intercept(variance_of(first)) / (thresholds.slope + drift)
    return math.ceil(levels * max(pairs, thresholds.first_stage))


def factorial_size(variance: float, thresholds: Thresholds, resolution: int) -> tuple[int, int]:
    """Return the points of a factorial of resolution 3 or 4, and the observations to take at each.

    It then has about the same errors, if its observations are independent and have this variance.
    """
    points = 1 << thresholds.factors.bit_length()
    if resolution == 4:
        points = 2 << (thresholds.factors - 1).bit_length()
    quantiles = sum(NormalDist().inv_cdf(p) for p in (thresholds.confidence, thresholds.power))
    needed = 4 * variance * (quantiles / thresholds.width) ** 2
    return points, max(math.ceil(needed / points), 1)


def variance_of(test: GroupTest) -> float:
    """Return the variance of a test's differences, which is 0 if there are too few to have one."""
    return float(test.differences.var(ddof=1)) if len(test.differences) > 1 else 0.0
