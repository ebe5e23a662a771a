"""Two objectives: the points that no other beats in both, and how to choose among them.

`costs` have a row for each point and a column for each objective, and lower is better.
"""

from collections.abc import Sequence

import numpy as np

from splashflow.stats.optimisation.choice import log_chances, shortfalls
from splashflow.stats.optimisation.problem import Indexes
from splashflow.stats.optimisation.surrogates import Surrogate
from splashflow.stats.sampling import Floats

_BEYOND_THE_ENDS = 0.1
"""Areas are measured from this share of the front's extent beyond its worst values."""
_WEIGHT_OF_DOUBT = 0.1
"""What a candidate loses, as a share of the front's extent, by a chance of 1/e of being feasible."""


def undominated(costs: Floats) -> Indexes:
    """Return the rows that no other beats in both columns, by rising cost in the first."""
    order = np.lexsort(costs.T[::-1])
    second = costs[order, 1]
    return np.asarray(order[second < np.r_[np.inf, np.minimum.accumulate(second)[:-1]]])


def hypervolume(costs: Floats, corner: Floats) -> float:
    """Return the area that these points beat, up to a corner that is worse in both objectives."""
    inside = np.minimum(costs, corner)
    first, second = inside[undominated(inside)].T
    return float(np.diff(np.r_[first, corner[0]]) @ (corner[1] - second))


def spread_out(costs: Floats, count: int) -> Indexes:
    """Return up to `count` undominated rows, each adding the most area to those chosen before."""
    rows = undominated(costs)
    first, second = costs[rows].T
    corner = costs[rows].max(axis=0) + _BEYOND_THE_ENDS * _extent(costs[rows])
    chosen = np.empty(0, dtype=np.intp)
    for _ in range(min(count, len(rows))):
        # A point adds the rectangle between itself and its chosen neighbours on either side.
        places = np.searchsorted(chosen, np.arange(len(rows)))
        right = np.r_[first[chosen], corner[0]][places]
        above = np.r_[corner[1], second[chosen]][places]
        areas = (right - first) * (above - second)
        areas[chosen] = -1
        chosen = np.sort(np.r_[chosen, np.argmax(areas)])
    return rows[chosen]


def predicted_costs(surrogates: Sequence[Surrogate], cube: Floats, sds: float) -> Floats:
    """Return the two objectives' predictions, made worse by so many standard deviations."""
    columns = []
    for surrogate in surrogates[:2]:
        belief = surrogate.process.at(cube)
        scores = belief.means + sds * belief.sds
        columns.append(surrogate.criterion.sign * surrogate.natural(scores))
    return np.column_stack(columns)


def front_of(surrogates: Sequence[Surrogate], cube: Floats, is_cautious: bool, most: int) -> Floats:
    """Return the predicted front of the feasible points, or else the point nearest to feasible."""
    beyond = shortfalls(surrogates, cube, is_cautious)
    cube = cube[np.flatnonzero(beyond == beyond.min())]
    return cube[spread_out(predicted_costs(surrogates, cube, sds=1 if is_cautious else 0), most)]


def promising(
    surrogates: Sequence[Surrogate],
    front: Floats,
    others: Floats,
    count: int,
    rng: np.random.Generator,
) -> Floats:
    """Return `count` of the others, each the most hopeful for a random weighing of the objectives."""
    count = min(count, len(others))
    if not count:
        return others
    known = predicted_costs(surrogates, front, sds=0)
    hoped = predicted_costs(surrogates, others, sds=-1)
    hoped = (hoped - known.min(axis=0)) / _extent(known if len(known) > 1 else hoped)
    penalties = -_WEIGHT_OF_DOUBT * log_chances(surrogates, others)
    picks = []
    for share in (np.arange(count) + rng.random(count)) / count:
        weighed = hoped * [share, 1 - share]
        picks.append(int(np.argmin(weighed.max(axis=1) + 0.05 * weighed.sum(axis=1) + penalties)))
        penalties[picks[-1]] = np.inf
    return others[picks]


def _extent(costs: Floats) -> Floats:
    widths = np.ptp(costs, axis=0)
    return np.where(widths > 0, widths, 1)
