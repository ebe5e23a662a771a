"""Select with a first stage that is long enough for the observations' distribution.

Rinott's procedure and KN take all their variances from the first stage. One that lacks a rare event
or a long tail makes them stop too soon. So the first stage is lengthened while the observations
give cause for doubt, both before the procedure runs and after. See docs/methods.md.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from splashflow.stats.selection import PROCEDURES, Floats, Sampler, Selection
from splashflow.stats.tails import effective_events, has_long_tail, may_have_long_tail

_FALSE_ALARMS = 0.005
"""The chance that one look at normal observations finds a long tail in any system."""
_CLOSER_LOOK = 3
"""A system that may have a long tail gets this many times the first stage's observations."""
_LEAST_EVENTS, _LEAST_EVENTS_AT_FLOOR = 8, 25
"""The variance of a long-tailed first stage must rest on this many of its values. It takes more to
stop at the floor, where a sample that lacks the far tail looks better measured than it is."""
_MOST_VARIANCE_GROWTH = 1.5
"""Later observations with a long tail may raise the first stage's variance by this factor."""
_CLEAR_LEAD = 15
"""A lead of so many standard errors stands, however skewed the observations are."""
_MOST_GROWTH = 8
"""The first stage grows to this many times the floor, or its first size if that is larger."""
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Contest:
    """What a selection is asked."""

    method: str
    systems: int
    delta: float
    confidence: float
    first_stage: int
    floor: int
    """The number of observations that it takes to see the rarest event that matters."""


@dataclass(frozen=True)
class Doubts:
    """The systems whose observations do not look normal, by the way in which they do not."""

    unvarying: list[int] = field(default_factory=list)
    """Their first stage gave only one value."""
    in_step: list[int] = field(default_factory=list)
    """They differ from the best by the same amount throughout the first stage."""
    skewed: list[int] = field(default_factory=list)
    """They have a long tail, or their difference from the best has, and the best's lead is not clear."""
    unsettled: list[int] = field(default_factory=list)
    """Those of `skewed` whose variance the first stage is too short to measure."""

    @property
    def void_guarantee(self) -> bool:
        """Whether no probability of a correct selection can be claimed."""
        return bool(self.unvarying or self.in_step or self.unsettled)


@dataclass(frozen=True)
class CheckedSelection:
    """A selection, with the first stage that it took and the doubts that remain."""

    selection: Selection
    first_stage: int
    doubts: Doubts


def select_checked(sample: Sampler, contest: Contest) -> CheckedSelection:
    """Select the best of some stochastic systems, with as long a first stage as they call for."""
    seen = _Record(sample)
    everyone = range(contest.systems)
    longest = _MOST_GROWTH * max(contest.floor, contest.first_stage)
    stage = contest.first_stage

    def is_too_short(doubts: Doubts) -> bool:
        if stage < contest.floor:
            return bool(doubts.unvarying or doubts.in_step or doubts.skewed)
        return stage < longest and bool(doubts.unsettled)

    _look_closer(seen, contest)
    while True:
        observations = seen(dict.fromkeys(everyone, stage))
        first = np.array([observations[system] for system in everyone])
        leader = int(first.mean(axis=1).argmax())
        lacks_variance = stage < contest.floor and _any_pair_in_step(first)
        if not lacks_variance and not is_too_short(_doubts(seen.values, stage, leader, contest)):
            selection = run_procedure(seen, contest, stage)
            doubts = _doubts(seen.values, stage, selection.best, contest)
            if not is_too_short(doubts):
                return CheckedSelection(selection, stage, doubts)
        stage = contest.floor if stage < contest.floor else min(2 * stage, longest)


def run_procedure(sample: Sampler, contest: Contest, first_stage: int) -> Selection:
    """Run the contest's procedure as it was published, with this first stage."""
    procedure = PROCEDURES[contest.method]
    return procedure(sample, contest.systems, contest.delta, contest.confidence, first_stage)


class _FloorReached(Exception):
    """Ends a selection of which only the length is wanted."""


def length_up_to_floor(sample: Sampler, contest: Contest) -> int:
    """Return the most observations that a selection takes of one system, or the floor if less."""

    def below_floor(counts: Mapping[int, int]) -> Mapping[int, Floats]:
        if max(counts.values()) >= contest.floor:
            raise _FloorReached
        return sample(counts)

    try:
        return max(select_checked(below_floor, contest).selection.counts)
    except _FloorReached:
        return contest.floor


class _Record:
    """A sampler that keeps every observation which was asked for."""

    def __init__(self, sample: Sampler) -> None:
        self.values: dict[int, Floats] = {}
        self._sample = sample

    def __call__(self, counts: Mapping[int, int]) -> Mapping[int, Floats]:
        observations = self._sample(counts)
        for system, values in observations.items():
            if len(values) > len(self.values.get(system, ())):
                self.values[system] = values
        return observations


def _look_closer(seen: _Record, contest: Contest) -> None:
    """Sample further the systems that may have a long tail, which few observations cannot prove."""
    first = seen(dict.fromkeys(range(contest.systems), contest.first_stage))
    count = min(_CLOSER_LOOK * contest.first_stage, contest.floor)
    best = max(first, key=lambda system: first[system].mean())
    suspects = set()
    for rival in first.keys() - {best}:
        if not _is_clear(first[best] - first[rival], contest.delta):
            suspects |= {best, rival}
    suspects = {system for system in suspects if may_have_long_tail(first[system])}
    if suspects and count > contest.first_stage:
        seen(dict.fromkeys(sorted(suspects), count))


def _is_clear(leads: Floats, delta: float) -> bool:
    """Whether no long tail could put the rival ahead by delta, given the best's leads over it."""
    return bool(leads.mean() + delta > _CLEAR_LEAD * leads.std(ddof=1) / len(leads) ** 0.5)


def _doubts(seen: Mapping[int, Floats], stage: int, best: int, contest: Contest) -> Doubts:
    """Examine each system, and its difference from the best, on all observations so far."""
    doubts = Doubts(unvarying=[s for s, values in seen.items() if np.ptp(values[:stage]) == 0])
    significance = _FALSE_ALARMS / (2 * contest.systems - 1)
    long_tailed = {s for s, values in seen.items() if has_long_tail(values, significance)}
    for rival in seen:
        if rival == best:
            continue
        count = min(len(seen[best]), len(seen[rival]))
        leads = seen[best][:count] - seen[rival][:count]
        if _in_step(seen[best][:stage], seen[rival][:stage]):
            doubts.in_step.append(rival)
            continue
        if _is_clear(leads, contest.delta):
            continue
        suspects = [system for system in (best, rival) if system in long_tailed]
        if not suspects and has_long_tail(leads, significance):
            suspects = [best, rival]
        for system in suspects:
            doubts.skewed.append(system)
            # KN rests on the variance of the differences, and Rinott on that of each system.
            values = leads if contest.method == "kn" else seen[system]
            if not _is_measured(values, stage, contest.floor):
                doubts.unsettled.append(system)
    skewed, unsettled = sorted(set(doubts.skewed)), sorted(set(doubts.unsettled))
    return Doubts(doubts.unvarying, doubts.in_step, skewed, unsettled)


def _is_measured(values: Floats, stage: int, floor: int) -> bool:
    """Whether the first `stage` of some long-tailed values give a fair idea of their variance."""
    first = values[:stage]
    has_grown = values.var() > _MOST_VARIANCE_GROWTH * first.var()
    least_events = _LEAST_EVENTS if stage > floor else _LEAST_EVENTS_AT_FLOOR
    return effective_events(first) >= least_events and not has_grown


def _any_pair_in_step(first: Floats) -> bool:
    """Whether any two rows differ by the same amount throughout."""
    return any(_in_step(row, first[:index]).any() for index, row in enumerate(first))


def _in_step(values: Floats, others: Floats) -> NDArray[np.bool_]:
    """Whether `others`, or each of its rows, differs from `values` by a constant, but for rounding."""
    size = np.maximum(np.abs(values).max(), np.abs(others).max(axis=-1))
    return np.asarray(np.ptp(others - values, axis=-1) <= _ROUNDING * size)
