"""How much of a response's variance each actor adds, by nested analysis of variance."""

import itertools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

_ITERATIONS = 200
_CAUTION = 0.5


class Stratum(NamedTuple):
    """A mean square, whose expectation is the sum of each actor's variance times its weight."""

    mean_square: float
    df: float
    weights: Mapping[str, float]


def strata(
    values: NDArray[np.float64], executions: Mapping[str, NDArray[np.int64]]
) -> list[Stratum]:
    """Henderson's first method, which allows unequal groups.

    `executions` has the execution that each value used, for each actor from the first to the last.
    They must be nested, with equal numbers next to each other.
    """
    n = len(values)
    if n < 2:
        return []
    centred = values - values[0]
    centred -= centred.mean()
    starts = [np.zeros(1, dtype=np.intp)]
    starts += [np.flatnonzero(np.diff(used, prepend=used[0] - 1)) for used in executions.values()]
    sizes = [np.diff(first, append=n) for first in starts]
    means = [
        np.add.reduceat(centred, first) / size for first, size in zip(starts, sizes, strict=True)
    ]

    def weight(level: int, actor: int) -> float:
        if len(starts[actor]) <= len(starts[level]):
            return n
        within = np.add.reduceat(sizes[actor] ** 2.0, np.searchsorted(starts[actor], starts[level]))
        return float(np.sum(within / sizes[level]))

    found = []
    for coarse, fine in itertools.pairwise(range(len(starts))):
        if df := len(starts[fine]) - len(starts[coarse]):
            parents = np.searchsorted(starts[coarse], starts[fine], side="right") - 1
            squares = float(np.sum(sizes[fine] * (means[fine] - means[coarse][parents]) ** 2))
            weights = {
                actor: (weight(fine, index) - weight(coarse, index)) / df
                for index, actor in enumerate(executions, 1)
            }
            found.append(Stratum(squares / df, df, weights))
    return found


def fit(
    evidence: Sequence[Stratum], actors: Sequence[str], caution: float = _CAUTION
) -> dict[str, float]:
    """The variances that best explain the mean squares of any number of rounds.

    This is restricted maximum likelihood, with a penalty on small shares. A variance that would
    come out at zero or less then comes out near its standard error, since reusing too much costs
    far more than reusing too little. Actors that no round tells apart share their sum equally.
    """
    squares = np.array([stratum.mean_square for stratum in evidence])
    halves = np.array([stratum.df / 2 for stratum in evidence])
    weights = np.array([[stratum.weights.get(a, 0) for a in actors] for stratum in evidence])
    if not squares.any():
        return dict.fromkeys(actors, 0.0)
    scale = float(np.average(squares / weights.sum(axis=1), weights=halves))
    squares = np.maximum(squares / scale, 1e-12)
    variances = np.ones(len(actors))
    # Each step maximises a bound on the likelihood, and so keeps every variance positive.
    for _ in range(_ITERATIONS):
        expected = weights @ variances
        pull = (halves * squares / expected**2) @ weights * variances**2
        push = (halves / expected) @ weights + caution * len(actors) / variances.sum()
        earlier, variances = (
            variances,
            (caution + np.sqrt(caution**2 + 4 * push * pull)) / (2 * push),
        )
        if np.abs(variances / earlier - 1).max() < 2e-3:
            break
    return dict(zip(actors, (variances * scale).tolist(), strict=True))


def shares(variances: Mapping[str, float]) -> dict[str, float]:
    total = sum(variances.values())
    return {
        actor: part / total if total else 1 / len(variances) for actor, part in variances.items()
    }


def variance_components(values: ArrayLike, executions: Mapping[str, ArrayLike]) -> dict[str, float]:
    """The variance that each actor adds to `values`, as `plan_reuse` takes them.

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
    changes = np.logical_or.accumulate([np.diff(used[order], prepend=-1) != 0 for used in labels])
    nested = dict(zip(executions, changes.cumsum(axis=1), strict=True))
    return fit(strata(responses[order], nested), list(executions))
