"""Predict the costs and variances of what has not been run yet, from what has.

Other factor levels are predicted by weighted least squares. Other inputs are predicted by input
profiles, which estimate the variances V1 and V2 of Haas, "Improving the Efficiency of Stochastic
Composite Simulation Models via Result Caching". See docs/methods.md.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Factors = Mapping[str, float | str]

_SEGMENTS = 4
_LEAST_VALUE = 1e-300
"""Stands in for zero, which has no logarithm."""
_MOST_EXTRAPOLATION = math.log(100)
"""A prediction stays within a factor of 100 of the known values."""
_ROUNDING = 1e-12
_RANGE_MARGIN = 0.5
"""How many standard deviations beyond the past inputs still count as in their range."""
_MOST_OUTSIDE = 0.2
"""The largest share of the new inputs that may lie outside that range."""
_LEAST_MATCHED = 0.8
"""The smallest share of the new inputs that must fall in buckets with several past inputs."""
_DOMINANT_COMPONENT = 0.8
"""A principal component with more than this share of the variance is used alone."""


def regress(known: Sequence[tuple[Factors, float, float]], wanted: Factors) -> float:
    """Predict a positive quantity from (factors, value, weight), by regressing its logarithm.

    Positive factors enter by their logarithms, so a power law is met exactly. If the wanted
    factors are among the known ones, only those entries are used.
    """
    matching = [entry for entry in known if entry[0] == wanted]
    points, values, weights = zip(*(matching or known), strict=True)
    logs = np.log(np.maximum(values, _LEAST_VALUE))
    mean_log = float(np.average(logs, weights=weights))
    columns = []
    for name in wanted:
        columns += _regressors([point.get(name) for point in (*points, wanted)])
    if matching or not columns:
        return math.exp(mean_log)
    # The last row of the design is the point to predict for.
    design = np.column_stack(columns)
    design -= np.average(design[:-1], axis=0, weights=weights)
    design /= np.abs(design[:-1]).max(axis=0)
    root_weights = np.sqrt(np.divide(weights, max(weights)))
    slopes = np.linalg.lstsq(
        design[:-1] * root_weights[:, None], (logs - mean_log) * root_weights, rcond=1e-6
    )[0]
    lowest, highest = logs.min() - _MOST_EXTRAPOLATION, logs.max() + _MOST_EXTRAPOLATION
    return math.exp(np.clip(mean_log + design[-1] @ slopes, lowest, highest))


def _regressors(levels: list[float | str | None]) -> list[Floats]:
    """Return a factor's columns of the design: one for a number, or an indicator for each level.

    The last level is the one to predict for. A factor that never varied gives no column.
    """
    known_levels = dict.fromkeys(levels[:-1])
    if len(known_levels) < 2:
        return []
    if all(isinstance(level, int | float) and math.isfinite(level) for level in levels):
        numbers = np.array(levels, dtype=float)
        return [np.log(numbers) if (numbers > 0).all() else numbers]
    return [np.array([level == known for level in levels], dtype=float) for known in known_levels]


def sketch(columns: Sequence[Floats]) -> list[float]:
    """Reduce an input to a few numbers: the means of four segments of each column."""
    means = []
    for column in columns:
        finite = column[np.isfinite(column)]
        can_split = len(finite) >= _SEGMENTS
        segments = np.array_split(finite, _SEGMENTS) if can_split else [finite] * _SEGMENTS
        means += [float(segment.sum()) / max(len(segment), 1) for segment in segments]
    return means


def upstream_share(past: Floats, responses: Floats, new: Floats) -> float | None:
    """Return the share of a model's variance that inputs like `new` would cause: Haas's V2 / V1.

    `past` and `new` have a row for each input, and `responses` belong to the past ones. Past inputs
    are bucketed by their principal components. V2 is the variance of the bucket means, weighted by
    how often the new inputs fall in each, and V1 adds the variance within buckets.
    The result is None if the past says nothing of such inputs.
    """
    varied = past.std(axis=0) > _ROUNDING * np.abs(past).max(axis=0)
    if not varied.any() or new.shape[1] != past.shape[1]:
        return None
    mean, sd = past[:, varied].mean(axis=0), past[:, varied].std(axis=0)
    past_scores = (past[:, varied] - mean) / sd
    new_scores = (new[:, varied] - mean) / sd
    too_low = new_scores < past_scores.min(axis=0) - _RANGE_MARGIN
    too_high = new_scores > past_scores.max(axis=0) + _RANGE_MARGIN
    if (too_low | too_high).any(axis=1).mean() > _MOST_OUTSIDE:
        return None
    past_buckets, new_buckets = _buckets(past_scores, new_scores)
    groups = [responses[past_buckets == bucket] for bucket in new_buckets]
    groups = [group for group in groups if len(group) > 1]
    if len(groups) < _LEAST_MATCHED * len(new):
        return None
    within = float(np.mean([group.var(ddof=1) for group in groups]))
    # The bucket means carry noise of their own, and V2 cannot be told from zero below about that.
    noise = float(np.mean([group.var(ddof=1) / len(group) for group in groups]))
    between = max(float(np.var([group.mean() for group in groups], ddof=1)) - noise, noise / 2)
    return between / (between + within) if between else None


def _buckets(past: Floats, new: Floats) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Return the bucket of each past input, and that of each new one.

    About sqrt(len(past)) buckets lie between quantiles of one or two principal components.
    """
    _, singular_values, components = np.linalg.svd(past, full_matrices=False)
    first_dominates = singular_values[0] ** 2 > _DOMINANT_COMPONENT * np.sum(singular_values**2)
    components = components[:1] if first_dominates else components[:2]
    bins = max(round(len(past) ** (0.5 / len(components))), 2)
    inputs = np.concatenate([past, new])
    buckets = np.zeros(len(inputs), dtype=int)
    for component in components:
        edges = np.quantile(past @ component, np.arange(1, bins) / bins)
        buckets = buckets * bins + np.searchsorted(edges, inputs @ component)
    return buckets[: len(past)], buckets[len(past) :]
