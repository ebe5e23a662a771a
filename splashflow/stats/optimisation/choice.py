"""Choose points by their surrogates: the best so far, and those most worth running next.

The surrogates of the objectives come first, and those of the constraints follow.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import log_ndtr, ndtr

from splashflow.stats.optimisation.candidates import Candidates
from splashflow.stats.optimisation.surrogates import Surrogate
from splashflow.stats.sampling import Floats

_MARGIN = 1.645
"""An answer keeps so many standard deviations inside each limit, to meet it 19 times in 20."""
_EXACT_MARGIN = 3
"""The same for a response without noise, where a wider margin costs next to nothing."""
_NO_DOUBT = 0.003
_NEIGHBOURS = 100


def constraints_of(surrogates: Sequence[Surrogate]) -> list[Surrogate]:
    return [surrogate for surrogate in surrogates if surrogate.criterion.limit is not None]


def shortfalls(surrogates: Sequence[Surrogate], cube: Floats, is_cautious: bool) -> Floats:
    """Return how far each point is predicted to be beyond the limits, in all."""
    total = np.zeros(len(cube))
    for surrogate in constraints_of(surrogates):
        belief = surrogate.process.at(cube)
        margin = _MARGIN if surrogate.criterion.is_random else _EXACT_MARGIN
        scores = belief.means + margin * belief.sds if is_cautious else belief.means
        # Without noise, a point that ran may lie right on the limit, as whole numbers often do.
        for row in np.flatnonzero((belief.sds < _NO_DOUBT) & (scores > surrogate.limit)):
            if cube[row].tobytes() in surrogate.seen_inside:
                scores[row] = surrogate.limit
        total += np.maximum(scores - surrogate.limit, 0)
    return total


def log_chances(surrogates: Sequence[Surrogate], cube: Floats) -> Floats:
    """Return the logarithm of each point's chance of meeting all the constraints."""
    total = np.zeros(len(cube))
    for surrogate in constraints_of(surrogates):
        belief = surrogate.process.at(cube)
        total += log_ndtr((surrogate.limit - belief.means) / belief.sds)
    return total


def best_of(surrogates: Sequence[Surrogate], cube: Floats, is_cautious: bool) -> Floats:
    """Return, as one row, the feasible point with the best score, or else the nearest to feasible.

    One standard deviation is added to each score, so that a point is not chosen for being unknown.
    """
    belief = surrogates[0].process.at(cube)
    order = np.lexsort([belief.means + belief.sds, shortfalls(surrogates, cube, is_cautious)])
    return cube[order[:1]]


def improved(
    surrogates: Sequence[Surrogate],
    point: Floats,
    candidates: Candidates,
    steps: int,
    is_cautious: bool,
    rng: np.random.Generator,
) -> Floats:
    """Return the best point that so many ever shorter random steps reach from this one."""
    for reach in np.geomspace(0.2, 0.02, steps):
        nearby = candidates.near(point, _NEIGHBOURS, reach, rng)
        point = best_of(surrogates, np.vstack([point, nearby]), is_cautious)
    return point


def promising(
    surrogates: Sequence[Surrogate],
    best: Floats,
    others: Floats,
    clearances: Sequence[float],
    replications: int,
    is_feasible: bool,
) -> Floats:
    """Return the others with the greatest expected improvement on the best point.

    There is a pick for each clearance, which is how far it should be from the best and from the
    picks before. Each pick makes those near it less attractive. Until a point is feasible, only
    that counts.
    """
    cube = np.vstack([best, others])
    belief = surrogates[0].process.at(cube)
    gains = belief.means[0] - belief.means
    chances = log_chances(surrogates, cube)
    apart = np.linalg.norm(cube - best, axis=1)
    picks: list[int] = []
    for clearance in clearances:
        is_open = apart > (clearance if apart.max() > clearance else 0)
        if not is_open.any():
            break
        sds = belief.sds_of_difference(0)
        worth = _log_expected_improvement(gains, sds) if is_feasible else np.log(sds)
        picks.append(int(np.argmax(np.where(is_open, worth + chances, -np.inf))))
        apart = np.minimum(apart, np.linalg.norm(cube - cube[picks[-1]], axis=1))
        belief.suppose_observed(picks[-1], surrogates[0].noise(replications))
    return cube[picks]


def _log_expected_improvement(gains: Floats, sds: Floats) -> Floats:
    z = gains / sds
    near = np.maximum(z, -20)
    improvement = near * ndtr(near) + np.exp(-near * near / 2) / math.sqrt(2 * math.pi)
    # Further out it would round to zero, so it is continued by its leading term.
    return np.asarray(np.log(sds * improvement) - (z * z - near * near) / 2)
