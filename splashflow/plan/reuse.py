"""Result caching: decides which execution of an upstream actor feeds which of a downstream one.

An actor's fraction is its number of executions as a share of the replications. The stochastic
actors are put in one order, by rising fraction, and each actor's instance is computed from the next
actor's. Executions therefore nest, and both sides of a diamond see the same ancestor.
"""

import itertools
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from splashflow.errors import invalid

_LARGEST_DENOMINATOR = 10**9


@dataclass(frozen=True)
class Reuse:
    """Maps an instance number to the upstream one, by ceil(i x ratio) for each ratio in turn.

    Numbers count from `start`, where the round begins. A ratio of 0 means a single execution.
    """

    ratios: tuple[Fraction, ...] = ()
    start: int = 0
    shift: int = 0
    """What is added to the result. It is negative where the executions are an earlier round's."""

    @classmethod
    def between(cls, fractions: Sequence[Fraction], start: int, shift: int = 0) -> "Reuse":
        """Return the map from the last of some rising fractions to the first.

        Ratios are merged where possible, so that equal maps compare equal.
        """
        ratios: list[Fraction] = []
        for later, earlier in itertools.pairwise(reversed(fractions)):
            ratio = earlier / later
            if ratios and ratio.numerator == 1:  # ceil(ceil(x)/m) is ceil(x/m)
                ratios[-1] *= ratio
            elif ratio != 1:
                ratios.append(ratio)
        return cls(tuple(ratios), start if ratios or shift else 0, shift)

    def __call__(self, instance: int) -> int:
        """Return the upstream instance that feeds this one."""
        number = instance - self.start
        for ratio in self.ratios:
            number = -(-number * ratio.numerator // ratio.denominator)  # exact ceiling
        return self.start + self.shift + max(number, 1)

    def of_all(self, instances: range) -> NDArray[np.int64]:
        """Return the upstream instance of each of these instances."""
        # Use Python's integers where 64 bits could overflow.
        large = any(instances.stop * ratio.numerator >= 2**63 for ratio in self.ratios)
        numbers = np.arange(instances.start, instances.stop).astype(object if large else np.int64)
        numbers -= self.start
        for ratio in self.ratios:
            numbers = -(-numbers * ratio.numerator // ratio.denominator)  # exact ceiling
        return self.start + self.shift + np.maximum(numbers.astype(np.int64), 1)

    def image(self, instances: range) -> range:
        """Return the range of upstream instances that these instances need."""
        return range(self(instances[0]), self(instances[-1]) + 1) if instances else range(0)

    def users(self, upstream: range) -> range:
        """Return the instances that these upstream instances feed."""
        if self == ONCE:
            return range(1, sys.maxsize) if 1 in upstream else range(0)
        return range(
            self._last_user(upstream.start - 1) + 1, self._last_user(upstream.stop - 1) + 1
        )

    def _last_user(self, instance: int) -> int:
        """Return the last instance that is fed by this upstream instance or an earlier one."""
        number = max(instance - self.start - self.shift, 0)
        for ratio in reversed(self.ratios):
            number = number * ratio.denominator // ratio.numerator
        return self.start + number


ONCE = Reuse((Fraction(0),))
"""The map by which one execution, instance 1, feeds every instance."""


@dataclass(frozen=True)
class Numbering:
    """Says which instance of each stochastic actor each of some replications uses.

    `fractions` holds every stochastic actor, in order of rising fraction. The replications are
    numbered from `start` + 1, and so are the instances of each actor that is not in `origins`.
    """

    fractions: Mapping[str, Fraction]
    start: int = 0
    origins: Mapping[str, int] = field(default_factory=dict)
    """For replications that join earlier clusters: where the instances that they reuse begin."""

    def origin(self, actor: str | None) -> int:
        """Return the number before the first instance of an actor, or of the replications."""
        return self.origins.get(actor or "", self.start)

    @property
    def first_origin(self) -> int:
        """The origin of the most reused actor. Numberings that share clusters have the same."""
        return self.origin(next(iter(self.fractions), None))

    @property
    def first_fraction(self) -> Fraction:
        return next(iter(self.fractions.values()), Fraction(1))

    @property
    def clusters(self) -> Reuse:
        """The map from a replication to its cluster: the execution of the most reused actor."""
        return self.reuse(next(iter(self.fractions), None))

    def replications(self, count: int) -> range:
        return range(self.start + 1, self.start + count + 1)

    def reuse(self, upstream: str | None, downstream: str | None = None) -> Reuse:
        """Return the map from the instances of `downstream` to those of `upstream`.

        With no `downstream`, it maps from the replications. With no `upstream`, nothing stochastic
        lies upstream, so one execution serves all.
        """
        if upstream is None:
            return ONCE
        order = [*self.fractions, None]
        fractions = [*self.fractions.values(), Fraction(1)]
        chain = fractions[order.index(upstream) : order.index(downstream) + 1]
        start = self.origin(downstream)
        return Reuse.between(chain, start, self.origin(upstream) - start)


def parse_fraction(value: str | float | Fraction) -> Fraction:
    """Parse a fraction such as 0.1 or 1/3, which must be above 0 and at most 1."""
    try:
        # The limit makes the float 1/3, and 0.3333333333333333, into one third.
        fraction = Fraction(value).limit_denominator(_LARGEST_DENOMINATOR)
    except (ValueError, TypeError, ZeroDivisionError, OverflowError):
        fraction = Fraction(0)
    if not 0 < fraction <= 1:
        raise invalid(
            f'"{value}" cannot be a fraction', "give one above 0 and up to 1: 0.1, or 1/3"
        )
    return fraction


def nested_fractions(
    given: Mapping[str, Fraction], ancestors: Mapping[str, frozenset[str]]
) -> dict[str, Fraction]:
    """Return every stochastic actor's fraction, in rising order, with none above a descendant's.

    An actor that is not in `given` starts from 1. `ancestors` lists the stochastic actors in an
    order that respects the DAG.
    """
    fractions = {actor: given.get(actor, Fraction(1)) for actor in ancestors}
    for actor, fraction in given.items():
        for ancestor in ancestors[actor]:
            fractions[ancestor] = min(fractions[ancestor], fraction)
    return dict(sorted(fractions.items(), key=lambda item: item[1]))
