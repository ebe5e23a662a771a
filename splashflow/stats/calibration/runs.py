"""A deterministic model's runs, within a budget, and tasks that share its batches."""

from collections.abc import Callable, Generator, Sequence
from typing import TypeVar

import numpy as np

from splashflow.stats.calibration.noise import Likelihood
from splashflow.stats.sampling import Floats

T = TypeVar("T")

Simulate = Callable[[Floats], Floats]
"""Runs a batch of values, and returns a prediction for each."""
Task = Generator[Floats, Floats, T]
"""Yields the values that it needs to have run, and is sent their predictions."""


class Runs:
    """All the runs so far. No values are run twice."""

    def __init__(self, simulate: Simulate, likelihood: Likelihood) -> None:
        self._simulate = simulate
        self._likelihood = likelihood
        self._numbers: dict[bytes, int] = {}
        self.values: list[Floats] = []
        self.predictions: list[Floats] = []
        self.log_likelihoods: list[float] = []

    def __len__(self) -> int:
        return len(self.values)

    def run(self, values: Floats) -> list[int]:
        """Run those of the values that are new, and return the number of each one's run."""
        if new := self._new(values):
            for row, prediction in zip(new, self._simulate(np.array(new)), strict=True):
                self._numbers[row.tobytes()] = len(self.values)
                self.values.append(row)
                self.predictions.append(prediction)
                self.log_likelihoods.append(self._likelihood.log(prediction))
        return [self._numbers[row.tobytes()] for row in values]

    def carry_out(self, tasks: Sequence[Task[None]], limit: int) -> None:
        """Advance the tasks side by side, so that each batch keeps more workers busy.

        A task is abandoned if its next batch would take the runs beyond `limit`.
        """
        waiting = {task: batch for task in tasks if (batch := next(task, None)) is not None}
        while waiting:
            if len(self) + len(self._new(np.vstack(list(waiting.values())))) > limit:
                waiting.popitem()
                continue
            self.run(np.vstack(list(waiting.values())))
            for task, batch in list(waiting.items()):
                predictions = np.array([self.predictions[number] for number in self.run(batch)])
                try:
                    waiting[task] = task.send(predictions)
                except StopIteration:
                    del waiting[task]

    def _new(self, values: Floats) -> list[Floats]:
        rows = {row.tobytes(): row for row in values}
        return [row for key, row in rows.items() if key not in self._numbers]
