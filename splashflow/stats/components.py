"""Estimate how much of a response's variance each actor adds, by nested analysis of variance.

The mean squares are those of the first method of Henderson (1953), which allows unequal groups.
They are combined by restricted maximum likelihood. See docs/methods.md.
"""

import itertools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

_MOST_ITERATIONS = 200
_TOLERANCE = 2e-3
"""The fit stops when no variance changes by this share of itself."""
_PENALTY = 0.5
"""The weight of the penalty on small shares of the variance."""
_LEAST_MEAN_SQUARE = 1e-12


class Stratum(NamedTuple):
    """One row of the analysis of variance: a mean square and its degrees of freedom.

    Its expectation is the sum of each actor's variance times that actor's weight.
    """

    mean_square: float
    df: float
    weights: Mapping[str, float]


def strata(
    values: NDArray[np.float64], executions: Mapping[str, NDArray[np.int64]]
) -> list[Stratum]:
    """Return a stratum for each actor that divides the values into finer groups.

    `executions` has the execution that each value used, for each actor from the first to the last.
    They must be nested, with equal numbers next to each other.
    """
    count = len(values)
    if count < 2:
        return []
    centred = values - values[0]
    centred -= centred.mean()
    # Level 0 has all values in one group, and level k has a group for each execution of actor k.
    # `starts`, `sizes` and `means` describe each level's groups.
    starts = [np.zeros(1, dtype=np.intp)]
    starts += [np.flatnonzero(np.diff(used, prepend=used[0] - 1)) for used in executions.values()]
    sizes = [np.diff(first, append=count) for first in starts]
    means = [
        np.add.reduceat(centred, first) / size for first, size in zip(starts, sizes, strict=True)
    ]

    def weight(level: int, actor_level: int) -> float:
        """Return the multiple of an actor's variance in a level's expected sum of squares."""
        if len(starts[actor_level]) <= len(starts[level]):
            return count
        first_subgroups = np.searchsorted(starts[actor_level], starts[level])
        squared_sizes = np.add.reduceat(sizes[actor_level] ** 2.0, first_subgroups)
        return float(np.sum(squared_sizes / sizes[level]))

    rows = []
    for coarse, fine in itertools.pairwise(range(len(starts))):
        df = len(starts[fine]) - len(starts[coarse])
        if not df:
            continue
        parents = np.searchsorted(starts[coarse], starts[fine], side="right") - 1
        sum_of_squares = float(np.sum(sizes[fine] * (means[fine] - means[coarse][parents]) ** 2))
        weights = {
            actor: (weight(fine, level) - weight(coarse, level)) / df
            for level, actor in enumerate(executions, 1)
        }
        rows.append(Stratum(sum_of_squares / df, df, weights))
    return rows


def fit(
    evidence: Sequence[Stratum], actors: Sequence[str], penalty: float = _PENALTY
) -> dict[str, float]:
    """Return the variances that best explain the mean squares of any number of rounds.

    This is restricted maximum likelihood, with a penalty on small shares. A variance that would
    come out at zero or less then comes out near its standard error, since reusing too much costs
    far more than reusing too little. Actors that no round tells apart share their sum equally.
    """
    mean_squares = np.array([stratum.mean_square for stratum in evidence])
    half_dfs = np.array([stratum.df / 2 for stratum in evidence])
    weights = np.array([[row.weights.get(actor, 0) for actor in actors] for row in evidence])
    if not mean_squares.any():
        return dict.fromkeys(actors, 0.0)
    scale = float(np.average(mean_squares / weights.sum(axis=1), weights=half_dfs))
    mean_squares = np.maximum(mean_squares / scale, _LEAST_MEAN_SQUARE)
    variances = np.ones(len(actors))
    # Each step maximises a lower bound on the penalised likelihood. For each variance v, the bound
    # is penalty * log(v) - upward / v - downward * v, whose maximum is always at a positive v.
    for _ in range(_MOST_ITERATIONS):
        previous = variances
        expected = weights @ previous
        upward = (half_dfs * mean_squares / expected**2) @ weights * previous**2
        downward = (half_dfs / expected) @ weights + penalty * len(actors) / previous.sum()
        variances = (penalty + np.sqrt(penalty**2 + 4 * downward * upward)) / (2 * downward)
        if np.abs(variances / previous - 1).max() < _TOLERANCE:
            break
    return dict(zip(actors, (variances * scale).tolist(), strict=True))


def shares(variances: Mapping[str, float]) -> dict[str, float]:
    """Return each variance as a share of their sum, or equal shares if all are zero."""
    total = sum(variances.values())
    if not total:
        return {actor: 1 / len(variances) for actor in variances}
    return {actor: variance / total for actor, variance in variances.items()}


def variance_components(values: ArrayLike, executions: Mapping[str, ArrayLike]) -> dict[str, float]:
    """Estimate the variance that each actor adds to `values`, as `plan_reuse` takes them.

    `executions` labels the execution that each value used, for each stochastic actor from the first
    to the last. An estimate is never zero or less: it is then about its standard error.
    """
    responses = np.asarray(values, dtype=float)
    labels = [np.unique(np.asarray(used), return_inverse=True)[1] for used in executions.values()]
    if not labels or responses.ndim != 1 or any(used.shape != responses.shape for used in labels):
        raise ValueError("values and each actor's executions must be sequences of one length")
    if len(responses) < 2 or not np.isfinite(responses).all():
        raise ValueError("there must be at least two values, all finite")
    order = np.lexsort(labels[::-1])
    # A label may be used again under another upstream execution, and then means another execution.
    label_changes = [np.diff(used[order], prepend=-1) != 0 for used in labels]
    starts_execution = np.logical_or.accumulate(label_changes)
    nested = dict(zip(executions, starts_execution.cumsum(axis=1), strict=True))
    return fit(strata(responses[order], nested), list(executions))
