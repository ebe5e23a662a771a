"""Statistics for what has not been run yet, from what has."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Factors = Mapping[str, float | str]

_SEGMENTS = 4
_FURTHEST = math.log(100)


def regress(known: Sequence[tuple[Factors, float, float]], wanted: Factors) -> float:
    """Predict a positive quantity from (factors, value, weight), by regressing its logarithm.

    Positive factors enter by their logarithms, so a power law is met exactly.
    """
    same = [entry for entry in known if entry[0] == wanted]
    points, values, weights = zip(*(same or known), strict=True)
    logs, roots = np.log(np.maximum(values, 1e-300)), np.sqrt(np.divide(weights, max(weights)))
    centre = float(np.average(logs, weights=weights))
    columns = [c for name in wanted for c in _columns([p.get(name) for p in (*points, wanted)])]
    if same or not columns:
        return math.exp(centre)
    design = np.column_stack(columns)
    design -= np.average(design[:-1], axis=0, weights=weights)
    design /= np.abs(design[:-1]).max(axis=0)
    slopes = np.linalg.lstsq(design[:-1] * roots[:, None], (logs - centre) * roots, rcond=1e-6)[0]
    return math.exp(
        np.clip(centre + design[-1] @ slopes, logs.min() - _FURTHEST, logs.max() + _FURTHEST)
    )


def _columns(levels: list[float | str | None]) -> list[Floats]:
    """The last level is the one to predict for. A factor that never varied tells nothing."""
    seen = dict.fromkeys(levels[:-1])
    if len(seen) < 2:
        return []
    if all(isinstance(level, int | float) and math.isfinite(level) for level in levels):
        numbers = np.array(levels, dtype=float)
        return [np.log(numbers) if (numbers > 0).all() else numbers]
    return [np.array([level == one for level in levels], dtype=float) for one in seen]


def sketch(columns: Sequence[Floats]) -> list[float]:
    """An input as a few numbers: the means of four stretches of each column."""
    means = []
    for column in columns:
        known = column[np.isfinite(column)]
        parts = np.array_split(known, _SEGMENTS) if len(known) >= _SEGMENTS else [known] * _SEGMENTS
        means += [float(part.sum()) / max(len(part), 1) for part in parts]
    return means


def upstream_share(past: Floats, responses: Floats, new: Floats) -> float | None:
    """The share of a model's variance that inputs like `new` would cause: Haas's V2 / V1.

    Past inputs are bucketed by their principal components. V2 is the variance of the bucket means,
    weighted by how often the new inputs fall in each, and V1 adds the variance within buckets.
    None if the past says nothing of such inputs.
    """
    varied = past.std(axis=0) > 1e-12 * np.abs(past).max(axis=0)
    if not varied.any() or new.shape[1] != past.shape[1]:
        return None
    mean, spread = past[:, varied].mean(axis=0), past[:, varied].std(axis=0)
    old, fresh = ((rows[:, varied] - mean) / spread for rows in (past, new))
    outside = ((fresh < old.min(axis=0) - 0.5) | (fresh > old.max(axis=0) + 0.5)).any(axis=1)
    if outside.mean() > 0.2:
        return None
    _, strengths, axes = np.linalg.svd(old, full_matrices=False)
    axes = axes[: 1 if strengths[0] ** 2 > 0.8 * np.sum(strengths**2) else 2]
    cuts = max(round(len(past) ** (0.5 / len(axes))), 2)
    buckets = np.zeros(len(old) + len(fresh), dtype=int)
    for axis in axes:
        edges = np.quantile(old @ axis, np.arange(1, cuts) / cuts)
        buckets = buckets * cuts + np.searchsorted(edges, np.r_[old, fresh] @ axis)
    groups = [responses[buckets[: len(old)] == bucket] for bucket in buckets[len(old) :]]
    groups = [group for group in groups if len(group) > 1]
    if len(groups) < 0.8 * len(new):
        return None
    within = float(np.mean([group.var(ddof=1) for group in groups]))
    # The bucket means carry noise of their own, and V2 cannot be told from zero below about that.
    noise = float(np.mean([group.var(ddof=1) / len(group) for group in groups]))
    between = max(float(np.var([group.mean() for group in groups], ddof=1)) - noise, noise / 2)
    return between / (between + within) if between else None
