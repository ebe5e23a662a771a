"""How often each procedure selects the best of nine, and how many observations it takes.

usage: python benchmarks/selection.py

One mean lies exactly delta above the rest, which is the hardest case. Under caching, an observation
is the mean of ten replications that share an upstream run, which adds 30% of the variance.
"""

from collections.abc import Mapping
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from sizes import sized

from splashflow.stats.selection import PROCEDURES, Floats

SYSTEMS, DELTA, TRIALS, LONGEST = 9, 0.25, sized(2000, 1), 1500
CASES = [
    ("rinott", 0.0, False),
    ("kn", 0.0, False),
    ("kn", 0.5, False),
    ("kn", 0.9, False),
    ("rinott", 0.0, True),
    ("kn", 0.0, True),
    ("kn", 0.5, True),
]
"""The procedure, the correlation between systems, and whether results are cached."""


def trial(
    method: str, correlation: float, cached: bool, rng: np.random.Generator
) -> tuple[bool, int]:
    """Simulate one selection. Return whether it was correct, and its number of observations."""

    def normals(*shape: int) -> Floats:
        common, separate = rng.standard_normal(shape), rng.standard_normal((SYSTEMS, *shape))
        return np.asarray(correlation**0.5 * common + (1 - correlation) ** 0.5 * separate)

    values = normals(LONGEST)
    if cached:
        values = 0.3**0.5 * values + 0.7**0.5 * normals(LONGEST, 10).mean(axis=2)
    best = int(rng.integers(SYSTEMS))
    values[best] += DELTA

    def sample(counts: Mapping[int, int]) -> dict[int, Floats]:
        assert max(counts.values()) <= LONGEST
        return {system: values[system, :count] for system, count in counts.items()}

    selection = PROCEDURES[method](sample, SYSTEMS, DELTA, 0.95, 20)
    return selection.best == best, sum(selection.counts)


def row(index: int) -> str:
    """Return the table's row for the case with this index."""
    method, correlation, cached = CASES[index]
    rng = np.random.default_rng(index)
    correct, total = np.mean(
        [trial(method, correlation, cached, rng) for _ in range(TRIALS)], axis=0
    )
    name = "Rinott" if method == "rinott" else "KN"
    return (
        f"| {name} | {correlation:g} | {'yes' if cached else 'no'} | {correct:.1%} | {total:,.0f} |"
    )


if __name__ == "__main__":
    print("| Procedure | Correlation | Caching | Correct | Observations |\n|---|---|---|---|---|")
    with ProcessPoolExecutor() as pool:
        print(*pool.map(row, range(len(CASES))), sep="\n")
