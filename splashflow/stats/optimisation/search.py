"""The search: a first design, and then batches that are chosen by surrogates of the responses.

No choice looks at the budget, which only says when to stop. So a search with a larger budget goes
through the same batches, and then goes on.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from splashflow.stats.optimisation import choice, front
from splashflow.stats.optimisation.candidates import Candidates, distinct
from splashflow.stats.optimisation.descent import BudgetSpent, descend
from splashflow.stats.optimisation.problem import (
    Batch,
    Criterion,
    Flags,
    History,
    Indexes,
    Region,
    distances,
    violations,
)
from splashflow.stats.optimisation.surrogates import OfMean, OfProbability, Surrogate, sample_of
from splashflow.stats.sampling import Floats

BATCH = 8
"""The points in a batch. It is the same for any number of workers, and so the answer is too."""
FRONT = 12
"""The most points in the answer for two objectives."""
_LEAST_POINTS_IN_THE_PAST = 40
"""A point has this share of the runs so far as its replications, so batches grow geometrically."""
_MOST_MODELLED = 320
_MOST_ON_A_FRONT = 48
_BATCHES_BETWEEN_CHECKS = 2
_CLEARANCES = (0, 0, 0, 0, 0.05, 0.1, 0.25)
"""How far the rest of a noisy batch keeps apart. Until a rare event has shown otherwise, common
seeds seem to cancel all noise, and a batch would shrink to one point and never learn better."""
_CLIFF = 20
_IN_DOUBT = 0.01
_BATCHES_BETWEEN_DESCENTS = 4
_TRIES_FOR_THE_LAST_POINTS = 3000
_SAME_VALLEY = 0.25
"""A descent does not start within this distance of where another began or ended."""


@dataclass(frozen=True)
class Task:
    """What to search for, and how to run the model."""

    region: Region
    criteria: Sequence[Criterion]
    """One or two objectives, and then the constraints."""
    run: Callable[[Floats, int], Batch]
    """Runs points with so many replications each, on seeds that no earlier batch had."""
    generator: Callable[[], np.random.Generator]
    """Gives the random numbers for choosing the next batch."""
    given: Floats
    """Points to try among the first."""
    least_replications: int = 1
    shares_seeds: bool = True

    @property
    def has_front(self) -> bool:
        return sum(criterion.limit is None for criterion in self.criteria) == 2


def design_size(factors: int) -> int:
    """Return how many points are spread over the region before any is chosen by its results."""
    return BATCH * math.ceil(max(2 * factors + 2, 16 if factors <= 2 else 24) / BATCH)


def search(task: Task, budget: int) -> "Search":
    """Spend a budget of runs, by the method that suits the criteria."""
    is_random = any(criterion.is_random for criterion in task.criteria)
    searcher = NoisySearch(task, budget) if is_random else ExactSearch(task, budget)
    searcher.run()
    return searcher


class Search:
    """What the two methods share. After `run`, it holds the results."""

    history: History
    _is_sound: Flags

    def __init__(self, task: Task, budget: int) -> None:
        self.task = task
        self.left = budget
        self.spent = 0
        self.answer = np.empty((0, len(task.region)))
        """The best point as one row, or the front. It has no row if no point succeeded."""
        self.surrogates: list[Surrogate] = []
        self.is_past_design = False
        self.has_converged = False
        """Without noise: whether the answer is the end of a descent, or every point was run."""
        self._batches: list[Batch] = []
        self._candidates = Candidates(task.region)
        self._fits = 0

    def run(self) -> None:
        size = design_size(len(self.task.region))
        design = self._candidates.design(size, self.task.given, self.task.generator())
        for first in range(0, len(design), BATCH):
            self._run(design[first : first + BATCH], self.task.least_replications)
        if not self._batches or not self.history.is_ok.any():
            return
        designed = len(self._batches)
        self._explore()
        self.is_past_design = len(self._batches) > designed
        self._fit(is_last=True)
        self.answer = self._final_answer()

    def _explore(self) -> None:
        raise NotImplementedError

    def _final_answer(self) -> Floats:
        raise NotImplementedError

    def _run(self, cube: Floats, replications: int) -> bool:
        """Run as much of a batch as the budget allows. Return whether that was all of it."""
        least = self.task.least_replications
        afforded = max(min(replications, self.left // max(len(cube), 1)), least)
        points = cube[: self.left // afforded]
        if len(points):
            self._batches.append(self.task.run(points, afforded))
            self.history = History(self._batches, self.task.shares_seeds)
            self.left -= self._batches[-1].runs
            self.spent += self._batches[-1].runs
        return len(points) * afforded == len(cube) * replications > 0

    def _modelled(self) -> Indexes:
        """Return the rows of the history that the surrogates are fitted to."""
        return np.flatnonzero(self.history.is_ok)

    def _fit(self, is_last: bool = False) -> None:
        """Bring the surrogates up to date. Their parameters, which are costly, every second time."""
        refit = is_last or self._fits % 2 == 0
        self._fits += 1
        self.surrogates = [
            self._surrogate(column, refit, is_loose=criterion.limit is None)
            for column, criterion in enumerate(self.task.criteria)
        ]
        self._is_sound = self.history.is_ok & ~self._is_over_a_cliff()
        self._candidates.avoid(self.history.cube, self._is_sound)

    def _is_over_a_cliff(self) -> Flags:
        """Return whether each point is fitted as good although all its replications were very poor.

        A smooth surrogate cannot follow a penalty, say, so such points are avoided as failures are.
        """
        is_over = np.zeros(len(self.history.cube), dtype=bool)
        for column, surrogate in enumerate(self.surrogates):
            if isinstance(surrogate, OfMean) and surrogate.criterion.limit is None:
                suspects = np.flatnonzero(surrogate.scores(self.history.bests[:, column]) > _CLIFF)
                if len(suspects):
                    is_over[suspects] |= surrogate.process.at(self.history.cube[suspects]).means < 1
        return is_over

    def whole_range_surrogates(self) -> list[Surrogate]:
        """Return surrogates that follow the poor points as well, for plotting."""
        return [
            self._surrogate(column, refit=True, is_loose=False)
            if isinstance(surrogate, OfMean) and surrogate.criterion.limit is None
            else surrogate
            for column, surrogate in enumerate(self.surrogates)
        ]

    def _surrogate(self, column: int, refit: bool, is_loose: bool) -> Surrogate:
        rows = self._modelled()
        if len(rows) > _MOST_MODELLED:
            # The first points give the broad shape, and the latest the best region.
            rows = np.r_[rows[: _MOST_MODELLED // 4], rows[-3 * _MOST_MODELLED // 4 :]]
        sample = sample_of(self.history, rows, column, self.task.region.is_categorical)
        criterion, is_share = self.task.criteria[column], self.history.is_share[column]
        start = None
        if self.surrogates and isinstance(self.surrogates[column], OfProbability) == is_share:
            start = self.surrogates[column].process.parameters
        if is_share:
            return OfProbability(criterion, sample, start, refit)
        bests = self.history.bests[rows, column] if is_loose else None
        return OfMean(criterion, sample, start, refit, bests)


class NoisySearch(Search):
    """Bayesian optimisation in batches that share their seeds."""

    def _explore(self) -> None:
        since_check = 0
        while self.left >= self.task.least_replications:
            self._fit()
            rng = self.task.generator()
            replications = self._replications()
            if since_check >= _BATCHES_BETWEEN_CHECKS and len(point := self._at_a_limit(rng)):
                since_check, is_whole = 0, self._run(point, BATCH * replications)
            else:
                since_check += 1
                is_whole = self._run(self._next_batch(replications, rng), replications)
            if not is_whole:
                return

    def _replications(self) -> int:
        points = max(_LEAST_POINTS_IN_THE_PAST, 4 * len(self.task.region))
        return max(self.spent // points, self.task.least_replications)

    def _next_batch(self, replications: int, rng: np.random.Generator) -> Floats:
        best = self._best(steps=3, is_cautious=False, rng=rng)
        others = self._candidates.around(best, rng)
        if self.task.has_front:
            others = distinct(np.vstack([best, others]))
            return front.promising(self.surrogates, best, others, BATCH, rng)
        is_feasible = not choice.shortfalls(self.surrogates, best, is_cautious=False).any()
        picks = choice.promising(
            self.surrogates, best, others, _CLEARANCES, replications, is_feasible
        )
        return np.vstack([best, picks])

    def _at_a_limit(self, rng: np.random.Generator) -> Floats:
        """Return the answer so far, as one row, if a noisy constraint may bind. Else return no row.

        Points that share seeds err together, so a batch says little of where a limit lies. The
        same runs at one point have eight times the seeds.
        """
        noisy = [s for s in choice.constraints_of(self.surrogates) if s.criterion.is_random]
        if not noisy:
            return self.answer
        boldest = self._best(steps=3, is_cautious=False, rng=rng)
        chance = math.exp(choice.log_chances(noisy, boldest).min())
        if not _IN_DOUBT < chance < 1 - _IN_DOUBT:
            return self.answer
        safest = self._best(steps=6, is_cautious=True, rng=rng)
        return safest[[np.argmin(choice.log_chances(noisy, safest))]]

    def _best(self, steps: int, is_cautious: bool, rng: np.random.Generator) -> Floats:
        """Return the predicted best point or front, after so many steps from the points that ran."""
        ran = distinct(self.history.cube[self._is_sound])
        if not self.task.has_front:
            best = choice.best_of(self.surrogates, ran, is_cautious)
            return choice.improved(self.surrogates, best, self._candidates, steps, is_cautious, rng)
        best = front.front_of(self.surrogates, ran, is_cautious, _MOST_ON_A_FRONT)
        for reach in np.geomspace(0.2, 0.05, steps // 2):
            nearby = np.vstack([best, self._candidates.near(best, 400, reach, rng)])
            best = front.front_of(self.surrogates, nearby, is_cautious, _MOST_ON_A_FRONT)
        return best

    def _final_answer(self) -> Floats:
        # Where some points fail, one that has not been run might fail too.
        steps = 12 if self._is_sound.all() else 0
        best = self._best(steps, is_cautious=True, rng=self.task.generator())
        return front.front_of(self.surrogates, best, True, FRONT) if self.task.has_front else best


class ExactSearch(Search):
    """For responses without noise: batches find the valleys, and a descent finds the bottom of each.

    No point runs twice, and the answer is the best that has run.
    """

    def __init__(self, task: Task, budget: int) -> None:
        super().__init__(task, budget)
        self._on_the_way: set[int] = set()
        """The rows of a descent but its best. They lie too close together to help a surrogate."""
        self._visited: list[int] = []
        """The rows where a descent began or ended."""
        self._bottoms: set[int] = set()

    def _explore(self) -> None:
        while self.left:
            spent = self.spent
            for _ in range(_BATCHES_BETWEEN_DESCENTS):
                self._fit()
                if not self._run(self._next_batch(self.task.generator()), 1) or not self.left:
                    break
            if self.left and not self.task.has_front and self.task.region.is_real.any():
                self._descend()
            if self.spent == spent:
                self.has_converged = not self.task.region.is_real.any()
                return

    def _modelled(self) -> Indexes:
        return np.setdiff1d(super()._modelled(), list(self._on_the_way)).astype(np.intp)

    def _ranked(self) -> Indexes:
        """Return the rows that succeeded, best first. For two objectives, only the front's."""
        rows = np.flatnonzero(self.history.is_ok)
        values, criteria = self.history.values[rows], self.task.criteria
        beyond = violations(values, criteria)
        costs = values * [criterion.sign for criterion in criteria]
        if not self.task.has_front:
            return rows[np.lexsort([costs[:, 0], beyond])]
        nearest = np.flatnonzero(beyond == beyond.min())
        return rows[nearest[front.undominated(costs[nearest, :2])]]

    def _next_batch(self, rng: np.random.Generator) -> Floats:
        rows = self._ranked() if self.task.has_front else self._ranked()[:1]
        best = self.history.cube[rows]
        others = self._unrun(self._candidates.around(best, rng))
        if not len(others):
            others = self._unrun(self._candidates.anywhere(_TRIES_FOR_THE_LAST_POINTS, rng))
        if self.task.has_front:
            return front.promising(self.surrogates, best, others, BATCH, rng)
        is_feasible = not violations(self.history.values[rows], self.task.criteria).any()
        return choice.promising(self.surrogates, best, others, [0] * BATCH, 1, is_feasible)

    def _unrun(self, cube: Floats) -> Floats:
        ran = {point.tobytes() for point in self.history.cube}
        return cube[np.flatnonzero([point.tobytes() not in ran for point in cube])]

    def _descend(self) -> None:
        """Descend from the best point, or if that is a bottom, from the best of another valley."""
        start = self._start_of_descent()
        if start is None:
            return
        before = len(self.history.cube)
        seen = self.history.values[self._modelled()]
        is_real, criteria = self.task.region.is_real, self.task.criteria
        has_ended = descend(self._value_at, self.history.cube[start], is_real, criteria, seen)
        rows = {start, *range(before, len(self.history.cube))}
        end = next(row for row in self._ranked().tolist() if row in rows)
        self._on_the_way |= rows - {start, end}
        self._visited += [start, end]
        if has_ended or end == start:
            self._bottoms.add(end)

    def _start_of_descent(self) -> int | None:
        rows = self._ranked()
        if rows[0] not in self._bottoms:
            return int(rows[0])
        rows = rows[~np.isin(rows, list(self._on_the_way))]
        cube, region = self.history.cube, self.task.region
        lengths = np.where(region.is_real, 1, 1e-6)  # another whole number is another valley
        apart = distances(cube[rows], cube[self._visited], region.is_categorical, lengths)
        return next(iter(rows[apart.min(axis=1) > _SAME_VALLEY].tolist()), None)

    def _value_at(self, point: Floats) -> Floats:
        is_same = np.all(np.abs(self.history.cube - point) < 1e-12, axis=1)
        if is_same.any():
            return np.asarray(self.history.values[np.argmax(is_same)])
        if not self.task.region.allows(point[None])[0]:
            return np.full(len(self.task.criteria), np.nan)
        if not self._run(point[None], 1):
            raise BudgetSpent
        return np.asarray(self.history.values[-1])

    def _final_answer(self) -> Floats:
        rows = self._ranked()
        if self.task.has_front:
            signs = [criterion.sign for criterion in self.task.criteria[:2]]
            rows = rows[front.spread_out(self.history.values[rows, :2] * signs, FRONT)]
        else:
            rows = rows[:1]
            self.has_converged |= rows[0] in self._bottoms
        return self.history.cube[rows]
