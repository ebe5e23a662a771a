"""Measure the factors that a screening has singled out, since its stopping rule biases its own runs."""

from collections.abc import Sequence

import numpy as np

from splashflow.stats.bifurcation import Observe, Screening, Thresholds, confirming_count
from splashflow.stats.interval import Estimate, mean_interval
from splashflow.studies.bifurcation.levels import Factor
from splashflow.studies.bifurcation.outcome import Survivor


def confirm(
    screening: Screening,
    fresh: Observe,
    factors: Sequence[Factor],
    thresholds: Thresholds,
    allows_for_skew: bool,
) -> list[Survivor]:
    """Return those factors with their effects. `fresh` has seeds that no decision has used."""
    tests = [
        test
        for test in screening.leaves
        if test.group.size == 1 and (test.verdict == "important" or test.is_negative)
    ]
    if not tests:
        return []
    count = confirming_count(tests, thresholds)
    observed = fresh({level: count for test in tests for level in test.group})
    survivors = []
    for test in tests:
        pairs = observed[test.group.stop] - observed[test.group.start]
        differences = pairs[~np.isnan(pairs)]
        if thresholds.first_stage == 1 and len(differences):
            exact = float(differences[0])
            effect = Estimate(exact, 0.0, exact, exact, n=1, clusters=1)
        else:
            effect = mean_interval(differences, None, thresholds.confidence, allows_for_skew)
        survivors.append(Survivor(factors[test.group.start], test, effect, thresholds.negligible))
    return survivors
