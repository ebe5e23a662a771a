"""Selecting the system with the largest mean, within an indifference zone.

Rinott (1978), "On two-stage selection procedures and related probability-inequalities", and Kim and
Nelson (2001), "A Fully Sequential Procedure for Indifference-Zone Selection in Simulation".

Both procedures begin with `first_stage` observations of each system. If the best system leads all
others by `delta` or more, they select it with probability `confidence` or more.
"""

import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Sampler = Callable[[Mapping[int, int]], Mapping[int, Floats]]
"""Given a count for some systems, returns that many of each one's observations, from the first."""

_QUADRATURE_NODES = 256
_NEGLECTED_TAIL = 1e-15
_LARGEST_ROOT_OF_COUNT = 1e9
"""Keeps the number of observations finite, however small delta is."""


@dataclass(frozen=True)
class Selection:
    """The outcome of a selection procedure. Systems are numbered from 0."""

    best: int
    contenders: list[int]
    """The others that may be the best, or that came within delta of it."""
    means: list[float]
    counts: list[int]
    """The number of observations of each system."""
    h: float
    """The procedure's constant, which scales the number of observations."""
    gaps: list[tuple[float, float]] | None = None
    """From Rinott's procedure: joint intervals for each mean less the best of the others."""
    behind: list[float] | None = None
    """From KN: how far each system trails the best, on the observations that both have."""


@functools.cache
def rinott_constant(systems: int, first_stage: int, confidence: float) -> float:
    """Solve Rinott's double integral over two chi-squared variables for his constant h."""
    from scipy import optimize, special

    df = first_stage - 1
    lowest = 2 * special.gammaincinv(df / 2, _NEGLECTED_TAIL)
    highest = 2 * special.gammainccinv(df / 2, _NEGLECTED_TAIL)
    nodes = np.geomspace(lowest, highest, _QUADRATURE_NODES)
    # The chi-squared density, times the spacing of the nodes.
    weights = special.softmax(df / 2 * np.log(nodes) - nodes / 2)
    spread = np.sqrt(df * (1 / nodes[:, None] + 1 / nodes))

    def excess_failure(h: float) -> float:
        """Return the chance of a wrong selection, less the chance that is allowed."""
        loses_to_rival = weights @ special.ndtr(-h / spread)
        loses_to_any = -np.expm1((systems - 1) * np.log1p(-loses_to_rival))
        return float(weights @ loses_to_any) - (1 - confidence)

    upper_bound = 1.0
    while excess_failure(upper_bound) > 0:
        upper_bound *= 2
    return float(optimize.brentq(excess_failure, 0, upper_bound, xtol=1e-10))


def rinott(
    sample: Sampler, systems: int, delta: float, confidence: float, first_stage: int
) -> Selection:
    """Select in two stages, by Rinott's procedure. The systems must be independent."""
    h = rinott_constant(systems, first_stage, confidence)
    first = sample(dict.fromkeys(range(systems), first_stage))
    counts = []
    for system in range(systems):
        root_of_count = min(h * float(first[system].std(ddof=1)) / delta, _LARGEST_ROOT_OF_COUNT)
        counts.append(max(first_stage, math.ceil(root_of_count**2)))
    observations = sample(dict(enumerate(counts)))
    means = np.array([observations[system].mean() for system in range(systems)])
    leads = [float(mean - np.delete(means, system).max()) for system, mean in enumerate(means)]
    gaps = [(min(0.0, lead - delta), max(0.0, lead + delta)) for lead in leads]
    best = int(means.argmax())
    contenders = [system for system, (_, high) in enumerate(gaps) if high > 0 and system != best]
    return Selection(best, contenders, means.tolist(), counts, h, gaps)


def kn(
    sample: Sampler, systems: int, delta: float, confidence: float, first_stage: int
) -> Selection:
    """Select by Kim and Nelson's procedure, which drops a system once it falls too far behind.

    The systems may share random numbers, which makes it quicker.
    """
    df = first_stage - 1
    h_squared = df * ((2 * (1 - confidence) / (systems - 1)) ** (-2 / df) - 1)
    observations = dict(sample(dict.fromkeys(range(systems), first_stage)))
    first = np.array([observations[system] for system in range(systems)])
    difference_variances = np.array([(first - row).var(axis=1, ddof=1) for row in first])
    # A system survives while its sum trails no other's by more than that pair's allowance.
    initial_allowance = h_squared * difference_variances / (2 * delta)
    survivors = np.arange(systems)
    sums = first.sum(axis=1)
    count = first_stage
    while True:
        # In sums rather than means, the allowance falls by half of delta with each observation.
        pairs = np.ix_(survivors, survivors)
        allowance = np.maximum(initial_allowance[pairs] - delta * count / 2, 0)
        survives = ~(sums[survivors, None] < sums[survivors] - allowance).any(axis=1)
        survivors = survivors[survives]
        # Survivors with no allowance left between them are tied exactly.
        if len(survivors) == 1 or not allowance[np.ix_(survives, survives)].any():
            break
        count += 1
        observations |= sample(dict.fromkeys(survivors.tolist(), count))
        sums[survivors] += [observations[system][-1] for system in survivors.tolist()]
    best = int(survivors[0])
    by_system = [observations[system] for system in range(systems)]
    behind = [float((by_system[best][: len(values)] - values).mean()) for values in by_system]
    return Selection(
        best,
        contenders=[system for system, gap in enumerate(behind) if gap < delta and system != best],
        means=[float(np.mean(values)) for values in by_system],
        counts=[len(values) for values in by_system],
        h=math.sqrt(h_squared),
        behind=behind,
    )


PROCEDURES = {"kn": kn, "rinott": rinott}
