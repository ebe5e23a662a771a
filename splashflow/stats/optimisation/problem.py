"""What a search is given: where it may look, what it judges by, and the results of its runs."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from splashflow.stats.sampling import Floats

Flags = NDArray[np.bool_]
Indexes = NDArray[np.intp]


class Region(Protocol):
    """The factors as coordinates of the unit cube. `experiment.space.Space` is one."""

    is_real: Flags
    is_categorical: Flags

    def __len__(self) -> int: ...

    def snapped(self, cube: Floats) -> Floats: ...

    def allows(self, cube: Floats) -> Flags: ...


@dataclass(frozen=True)
class Criterion:
    """An objective, or with a limit a constraint."""

    sign: int
    """1 if a low value is good, and -1 if a high one is."""
    limit: float | None = None
    is_random: bool = True


@dataclass(frozen=True)
class Batch:
    """The results of some points that shared their seeds. Each array has a row for each point."""

    cube: Floats
    values: Floats
    """A column for each criterion. A point that failed has NaN in all of them."""
    bests: Floats
    """Like `values`, but for a mean the value of the point's best replication."""
    replications: Floats
    """How many succeeded."""
    clusters: Floats
    """How many of those are independent of each other."""
    is_share: Flags
    """For each criterion, whether its values are the shares of replications that had an event."""
    runs: int
    """What it took from the budget."""


class History:
    """All batches so far, joined into arrays like those of a `Batch`."""

    def __init__(self, batches: Sequence[Batch], shares_seeds: bool = True) -> None:
        sizes = [len(batch.cube) for batch in batches]
        self.cube = np.concatenate([batch.cube for batch in batches])
        self.values = np.concatenate([batch.values for batch in batches])
        self.bests = np.concatenate([batch.bests for batch in batches])
        self.replications = np.concatenate([batch.replications for batch in batches])
        self.clusters = np.concatenate([batch.clusters for batch in batches])
        self.is_share: Flags = np.logical_and.reduce([batch.is_share for batch in batches])
        self.is_ok: Flags = ~np.isnan(self.values[:, 0])
        self.runs = np.repeat(np.cumsum([batch.runs for batch in batches]), sizes)
        """The runs that had been made when each point's batch ended."""
        self.seeds = np.repeat(np.arange(len(batches)), sizes)
        """A number that is the same for points that shared their seeds."""
        if not shares_seeds:
            self.seeds = np.arange(len(self.cube))


def squared_gaps(first: Floats, second: Floats, is_categorical: Flags) -> Floats:
    """Return the squared difference between each pair of points, with the factors as first axis.

    Two categories are at a distance of 0 or 1.
    """
    gaps = np.square(first.T[:, :, None] - second.T[:, None, :])
    gaps[is_categorical] = gaps[is_categorical] > 0
    return gaps


def distances(first: Floats, second: Floats, is_categorical: Flags, lengths: Floats) -> Floats:
    """Return the distance between each pair of points, with each factor in units of its length."""
    from scipy.spatial.distance import cdist

    ordered = ~is_categorical
    scales = lengths[ordered]
    squares = cdist(first[:, ordered] / scales, second[:, ordered] / scales, "sqeuclidean")
    for factor in np.flatnonzero(is_categorical):
        squares += (first[:, factor, None] != second[:, factor]) / lengths[factor] ** 2
    return np.asarray(np.sqrt(squares))


def violations(values: Floats, criteria: Sequence[Criterion]) -> Floats:
    """Return how far each row is beyond the limits, in all, as shares of each column's spread."""
    total = np.zeros(len(values))
    for column, criterion in zip(values.T, criteria, strict=True):
        if criterion.limit is not None:
            total += np.maximum(criterion.sign * (column - criterion.limit), 0) / spread(column)
    return total


def spread(values: Floats) -> float:
    """Return a scale for some values that outliers do not sway, and that is never zero."""
    deviations = np.abs(values - np.median(values))
    return 1.5 * float(np.median(deviations)) or float(values.std()) or 1.0
