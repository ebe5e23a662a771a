"""What a two-level design can estimate, worked out from its matrix of -1 and +1.

Lenth (1989), "Quick and Easy Analysis of Unreplicated Factorials", gives the margins of error.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from splashflow.stats.interval import t_quantile

Signs = NDArray[np.int64]
"""A design: a row for each run and a column for each factor, holding -1 and +1."""
Term = tuple[int, ...]
"""A main effect or an interaction, as the columns of its factors."""

_MOST_TERMS_TRIED = 20_000


def is_orthogonal(signs: Signs) -> bool:
    """Return whether each column is balanced, and orthogonal to every other."""
    with_mean = np.column_stack([np.ones(len(signs), dtype=int), signs])
    return bool((with_mean.T @ with_mean == len(signs) * np.eye(with_mean.shape[1])).all())


def resolution(signs: Signs) -> int | None:
    """Return the fewest columns whose product is not balanced, or None for a full factorial.

    It comes from the Hamming distances between runs, by the MacWilliams identities.
    """
    factors = signs.shape[1]
    pairs_by_distance = np.zeros(factors + 1, dtype=np.int64)
    for run in signs:
        pairs_by_distance += np.bincount((signs != run).sum(axis=1), minlength=factors + 1)
    for length in range(1, factors + 1):
        # This is in proportion to the number of words of this length in the defining relation.
        words = sum(
            pairs * _krawtchouk(length, distance, factors)
            for distance, pairs in enumerate(pairs_by_distance.tolist())
        )
        if words:
            return length
    return None


def _krawtchouk(degree: int, distance: int, factors: int) -> int:
    """Evaluate the binary Krawtchouk polynomial of this degree at `distance`."""
    return sum(
        (-1) ** j * math.comb(distance, j) * math.comb(factors - distance, degree - j)
        for j in range(degree + 1)
    )


@dataclass(frozen=True)
class Contrast:
    """A term that the design can estimate."""

    term: Term
    column: Signs
    """The term's sign in each run."""
    aliases: list[tuple[float, Term]]
    """The two-factor interactions that it also measures, each with its weight."""


def contrasts(signs: Signs) -> list[Contrast]:
    """Return the main effects, and then each interaction that is orthogonal to all before it."""
    runs, factors = signs.shape
    pairs = list(itertools.combinations(range(factors), 2))
    # Products of floats are exact here, and many times quicker than those of integers.
    floats = signs.astype(np.float32)
    first, second = np.triu_indices(factors, 1)
    estimable = []
    for term, column in _orthogonal_terms(signs):
        sums = ((floats.T * column.astype(np.float32)) @ floats)[first, second]
        aliases: list[tuple[float, Term]] = [
            (float(sums[index]) / runs, pairs[index])
            for index in np.flatnonzero(sums).tolist()
            if pairs[index] != term
        ]
        estimable.append(Contrast(term, column, aliases))
    return estimable


def _orthogonal_terms(signs: Signs) -> list[tuple[Term, Signs]]:
    """Return mutually orthogonal terms with their columns, preferring those of fewer factors."""
    runs, factors = signs.shape
    terms = itertools.chain.from_iterable(
        itertools.combinations(range(factors), size) for size in range(1, factors + 1)
    )
    kept: list[Term] = []
    # The first row stands for the overall mean, and each later one for a kept term.
    columns = np.ones((runs, runs), dtype=np.float32)
    # In a regular design, a term that is not orthogonal repeats a column, which is quick to see.
    seen = {columns[0].tobytes()}
    for term in itertools.islice(terms, _MOST_TERMS_TRIED):
        if len(kept) == runs - 1:
            break
        column = signs[:, term].prod(axis=1).astype(np.float32)
        pattern = (column * column[0]).tobytes()
        if pattern in seen:
            continue
        seen.add(pattern)
        if not (columns[: len(kept) + 1] @ column).any():
            kept.append(term)
            columns[len(kept)] = column
    return list(zip(kept, columns[1:].astype(np.int64), strict=False))


@dataclass(frozen=True)
class Lenth:
    """Lenth's measures of the noise in a design that has no replication."""

    pse: float
    """The pseudo standard error of an effect."""
    me: float
    """The margin of error for one effect."""
    sme: float
    """The simultaneous margin of error, for all effects at once."""


def lenth(effects: Sequence[float], confidence: float = 0.95) -> Lenth:
    """Estimate the noise from the effects themselves, taking most of them to be negligible."""
    sizes = np.abs(effects)
    # The constants are the paper's, in which the first estimate is called s0.
    first_estimate = 1.5 * float(np.median(sizes))
    pse = 0.0
    if first_estimate:
        pse = 1.5 * float(np.median(sizes[sizes < 2.5 * first_estimate]))
    df = len(effects) / 3
    return Lenth(
        pse,
        me=pse * t_quantile(df, confidence),
        sme=pse * t_quantile(df, confidence ** (1 / len(effects))),
    )
