"""Follow a deterministic model down to a local optimum, by SciPy's COBYQA.

COBYQA needs no derivatives, so it also works on a program that prints only a few digits.
"""

import contextlib
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import optimize

from splashflow.stats.optimisation.problem import Criterion, Flags, spread
from splashflow.stats.sampling import Floats

_FIRST_STEP, _LAST_STEP = 0.05, 1e-6
"""As shares of each factor's range."""
_RUNS_FOR_A_FACTOR = 100
_INSIDE = 1e-7
"""It aims this far inside each limit, as a share of the response's spread, so as to end inside."""


class BudgetSpent(Exception):
    """Raised by the function that runs a point, to end the descent."""


def descend(
    run: Callable[[Floats], Floats],
    start: Floats,
    is_real: Flags,
    criteria: Sequence[Criterion],
    seen: Floats,
) -> bool:
    """Move the real factors from `start`, and return whether that reached a local optimum.

    `run` gives each criterion's value at a point, or NaN. `seen` has those of earlier points.
    """
    scales = np.array([c.sign * spread(column) for c, column in zip(criteria, seen.T, strict=True)])
    origins = np.array([np.median(seen[:, 0]), *(c.limit for c in criteria[1:])])
    scores: dict[bytes, Floats] = {}

    def score(reals: Floats) -> Floats:
        if reals.tobytes() not in scores:
            point = start.copy()
            point[is_real] = np.clip(reals, 0, 1)
            scaled = (run(point) - origins) / scales
            if np.isnan(scaled).any():
                # A failure counts as the worst so far, which turns the descent away from it.
                scaled = np.max(list(scores.values()) or (seen - origins) / scales, axis=0)
            scores[reals.tobytes()] = scaled
        return scores[reals.tobytes()]

    limits = optimize.NonlinearConstraint(lambda reals: score(reals)[1:], -np.inf, -_INSIDE)
    minimize: Any = optimize.minimize
    options = {
        "initial_tr_radius": _FIRST_STEP,
        "final_tr_radius": _LAST_STEP,
        "maxfev": _RUNS_FOR_A_FACTOR * (int(is_real.sum()) + 1),
    }
    with contextlib.suppress(BudgetSpent):
        ending = minimize(
            lambda reals: float(score(reals)[0]),
            start[is_real],
            method="COBYQA",
            bounds=optimize.Bounds(0, 1),
            constraints=[limits] if len(criteria) > 1 else [],
            options=options,
        )
        return bool(ending.status == 0)
    return False
