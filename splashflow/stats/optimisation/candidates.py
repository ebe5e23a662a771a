"""Random points for a search to choose among: a first design, and neighbours of good points."""

import math

import numpy as np

from splashflow.stats.optimisation.problem import Flags, Region, distances
from splashflow.stats.sampling import Floats

_FEW_FACTORS = 6
"""With more than these, points far from the centre or from good ones are nearly always poor."""
_NEIGHBOURS, _ANYWHERE = 300, 100
_FURTHER_TRIES = (200, 10_000)
"""To fill a design whose points were refused by a constraint, or were the same."""


def distinct(cube: Floats) -> Floats:
    """Return the rows without repeats, in their order."""
    _, firsts = np.unique(cube, axis=0, return_index=True)
    return cube[np.sort(firsts)]


class Candidates:
    """Draws points that the region allows, and that are nearer to a success than to a failure."""

    def __init__(self, region: Region) -> None:
        self.region = region
        self._succeeded = self._failed = np.empty((0, len(region)))
        grid = region.snapped(np.tile(np.linspace(0, 1, 201)[:, None], len(region)))
        levels = np.array([len(np.unique(column)) for column in grid.T])
        self._least_steps = np.where(region.is_real, 0, 0.6 / levels)
        """A shorter step would seldom reach the next whole number."""

    def avoid(self, cube: Floats, is_sound: Flags) -> None:
        """From now on, keep away from those of these points that are not sound."""
        self._succeeded, self._failed = cube[is_sound], cube[~is_sound]

    def design(self, count: int, given: Floats, rng: np.random.Generator) -> Floats:
        """Return the centre, the given points and a Latin hypercube: up to `count` in all."""
        factors = len(self.region)
        centre = np.full((1, factors), 0.5)
        given = given[~np.isclose(given, centre).all(axis=1)]
        firsts = distinct(self.region.snapped(np.vstack([centre, given])))
        size = count - len(firsts)
        slices = rng.permuted(np.tile(np.arange(size), (factors, 1)), axis=1).T
        hypercube = (slices + rng.random((size, factors))) / size
        shrink = np.where(self.region.is_categorical, 1, min(1, _FEW_FACTORS / factors))
        points = self._usable(np.vstack([firsts, 0.5 + (hypercube - 0.5) * shrink]))
        for tries in _FURTHER_TRIES:
            if len(points) < count:
                points = distinct(np.vstack([points, self.anywhere(tries, rng)]))
        return points[:count]

    def anywhere(self, tries: int, rng: np.random.Generator) -> Floats:
        """Return those of so many uniform points that are usable."""
        return self._usable(rng.random((tries, len(self.region))))

    def around(self, centres: Floats, rng: np.random.Generator) -> Floats:
        """Return the candidates for a batch: neighbours, and with few factors, points anywhere."""
        factors = len(self.region)
        points = self._moved(centres, 0.4 * 0.1 ** rng.random((_NEIGHBOURS, 1)), rng)
        if factors <= _FEW_FACTORS:
            points = np.vstack([points, rng.random((_ANYWHERE, factors))])
        return self._usable(points)

    def near(self, centres: Floats, count: int, reach: float, rng: np.random.Generator) -> Floats:
        """Return up to `count` neighbours, about `reach` away from one of the centres."""
        return self._usable(self._moved(centres, np.full((count, 1), reach), rng))

    def _moved(self, centres: Floats, reaches: Floats, rng: np.random.Generator) -> Floats:
        """Return a point for each reach, which is a centre with some of its factors moved."""
        shape = count, factors = len(reaches), len(self.region)
        points = centres[rng.integers(len(centres), size=count)]
        steps = np.maximum(reaches / math.sqrt(factors), self._least_steps) * rng.normal(size=shape)
        is_redrawn = rng.random(shape) < 0.4
        categories = np.where(is_redrawn, rng.random(shape), points)
        moved = np.where(self.region.is_categorical, categories, points + steps)
        moves = rng.random(shape) < rng.random((count, 1))
        moves[np.arange(count), rng.integers(factors, size=count)] = True
        return np.where(moves, moved, points)

    def _usable(self, cube: Floats) -> Floats:
        cube = distinct(self.region.snapped(cube))
        return cube[self.region.allows(cube) & self._is_clear_of_failures(cube)]

    def _is_clear_of_failures(self, cube: Floats) -> Flags:
        if not len(self._failed) or not len(self._succeeded):
            return np.ones(len(cube), dtype=bool)
        to_success, to_failure = (
            distances(cube, others, self.region.is_categorical, np.ones(cube.shape[1])).min(axis=1)
            for others in (self._succeeded, self._failed)
        )
        return np.asarray(to_success <= to_failure)
