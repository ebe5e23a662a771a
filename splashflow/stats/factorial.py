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
Term = tuple[int, ...]

_MOST_TERMS_TRIED = 20_000


def is_orthogonal(signs: Signs) -> bool:
    with_mean = np.column_stack([np.ones(len(signs), dtype=int), signs])
    return bool((with_mean.T @ with_mean == len(signs) * np.eye(with_mean.shape[1])).all())


def resolution(signs: Signs) -> int | None:
    """The fewest columns whose product is not balanced. None for a full factorial.

    It comes from the distances between runs, by the MacWilliams identities.
    """
    factors = signs.shape[1]
    pairs = sum(np.bincount((signs != run).sum(axis=1), minlength=factors + 1) for run in signs)
    for length in range(1, factors + 1):
        words = sum(
            count * (-1) ** j * math.comb(distance, j) * math.comb(factors - distance, length - j)
            for distance, count in enumerate(np.asarray(pairs).tolist())
            for j in range(length + 1)
        )
        if words:
            return length
    return None


@dataclass(frozen=True)
class Contrast:
    term: Term
    column: Signs
    aliases: list[tuple[float, Term]]
    """The two-factor interactions that it also measures, each with its weight."""


def contrasts(signs: Signs) -> list[Contrast]:
    """The main effects, and then each interaction that is orthogonal to all before it."""
    runs, factors = signs.shape
    terms = (
        t for size in range(1, factors + 1) for t in itertools.combinations(range(factors), size)
    )
    kept: list[Term] = []
    columns = np.ones((runs, runs), dtype=np.int64)
    for term in itertools.islice(terms, _MOST_TERMS_TRIED):
        column = signs[:, term].prod(axis=1)
        if len(kept) == runs - 1:
            break
        if not (columns[: len(kept) + 1] @ column).any():
            kept.append(term)
            columns[len(kept)] = column
    pairs = list(itertools.combinations(range(factors), 2))
    products = np.array([signs[:, a] * signs[:, b] for a, b in pairs]).reshape(len(pairs), runs)
    return [
        Contrast(
            term,
            column,
            [
                (w, p)
                for w, p in zip((products @ column / runs).tolist(), pairs, strict=True)
                if w and p != term
            ],
        )
        for term, column in zip(kept, columns[1:], strict=False)
    ]


@dataclass(frozen=True)
class Lenth:
    pse: float
    me: float
    """The margin of error for one effect."""
    sme: float
    """The margin for all at once."""


def lenth(effects: Sequence[float], confidence: float = 0.95) -> Lenth:
    sizes, count = np.abs(effects), len(effects)
    s0 = 1.5 * float(np.median(sizes))
    pse = 1.5 * float(np.median(sizes[sizes < 2.5 * s0])) if s0 else 0.0
    return Lenth(
        pse, *(pse * t_quantile(count / 3, p) for p in (confidence, confidence ** (1 / count)))
    )
