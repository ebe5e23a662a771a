"""Selecting the system with the largest mean, within an indifference zone.

Rinott (1978), "On two-stage selection procedures and related probability-inequalities", and Kim and
Nelson (2001), "A Fully Sequential Procedure for Indifference-Zone Selection in Simulation".
"""

import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Sampler = Callable[[Mapping[int, int]], Mapping[int, Floats]]
"""Gives the first so many observations of each of some systems."""

_NODES, _TAIL = 256, 1e-15


@dataclass(frozen=True)
class Selection:
    best: int
    contenders: list[int]
    """The others that may be the best, or that came within delta of it."""
    means: list[float]
    counts: list[int]
    h: float
    gaps: list[tuple[float, float]] | None = None
    """Joint intervals for each mean less the best of the others."""
    behind: list[float] | None = None
    """How far each trails the best, on the observations that both have."""


@functools.cache
def rinott_constant(systems: int, first_stage: int, confidence: float) -> float:
    from scipy import optimize, special

    df = first_stage - 1
    ends = 2 * special.gammaincinv(df / 2, _TAIL), 2 * special.gammainccinv(df / 2, _TAIL)
    x = np.geomspace(*ends, _NODES)
    weights = special.softmax(df / 2 * np.log(x) - x / 2)
    spread = np.sqrt(df * (1 / x[:, None] + 1 / x))

    def excess_failure(h: float) -> float:
        one_loses = weights @ special.ndtr(-h / spread)
        return float(weights @ -np.expm1((systems - 1) * np.log1p(-one_loses))) - (1 - confidence)

    high = 1.0
    while excess_failure(high) > 0:
        high *= 2
    return float(optimize.brentq(excess_failure, 0, high, xtol=1e-10))


def rinott(
    sample: Sampler, systems: int, delta: float, confidence: float, first_stage: int
) -> Selection:
    """The systems must be independent of each other."""
    h = rinott_constant(systems, first_stage, confidence)
    first = sample(dict.fromkeys(range(systems), first_stage))
    needs = [h * float(first[i].std(ddof=1)) / delta for i in range(systems)]
    counts = [max(first_stage, math.ceil(min(need, 1e9) ** 2)) for need in needs]
    whole = sample(dict(enumerate(counts)))
    means = np.array([whole[i].mean() for i in range(systems)])
    leads = [float(mean - np.delete(means, i).max()) for i, mean in enumerate(means)]
    gaps = [(min(0.0, lead - delta), max(0.0, lead + delta)) for lead in leads]
    best = int(means.argmax())
    contenders = [i for i, (_, high) in enumerate(gaps) if high > 0 and i != best]
    return Selection(best, contenders, means.tolist(), counts, h, gaps)


def kn(
    sample: Sampler, systems: int, delta: float, confidence: float, first_stage: int
) -> Selection:
    """The systems may share random numbers, which makes it quicker."""
    df = first_stage - 1
    h2 = df * ((2 * (1 - confidence) / (systems - 1)) ** (-2 / df) - 1)
    seen = dict(sample(dict.fromkeys(range(systems), first_stage)))
    first = np.array([seen[i] for i in range(systems)])
    reach = h2 * np.array([(first - row).var(axis=1, ddof=1) for row in first]) / (2 * delta)
    alive, sums, count = np.arange(systems), first.sum(axis=1), first_stage
    while True:
        # In sums rather than means, the allowance falls by half of delta with each observation.
        allowance = np.maximum(reach[np.ix_(alive, alive)] - delta * count / 2, 0)
        survives = ~(sums[alive, None] < sums[alive] - allowance).any(axis=1)
        alive, decided = alive[survives], not allowance[np.ix_(survives, survives)].any()
        if len(alive) == 1 or decided:
            break
        count += 1
        seen |= sample(dict.fromkeys(alive.tolist(), count))
        sums[alive] += [seen[i][-1] for i in alive.tolist()]
    best = int(alive[0])
    behind = [float((seen[best][: len(seen[i])] - seen[i]).mean()) for i in range(systems)]
    contenders = [i for i, gap in enumerate(behind) if gap < delta and i != best]
    means, counts = ([measure(seen[i]) for i in range(systems)] for measure in (np.mean, len))
    return Selection(
        best,
        contenders,
        list(map(float, means)),
        list(map(int, counts)),
        math.sqrt(h2),
        behind=behind,
    )


PROCEDURES = {"kn": kn, "rinott": rinott}
