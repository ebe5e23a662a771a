"""The workflow as the estimators see it: from a batch of values to a prediction for each."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from splashflow.errors import InputError, Problem, invalid, located
from splashflow.experiment.trials import Trial, Trials
from splashflow.spec.digests import digest_bytes
from splashflow.stats.calibration.noise import Likelihood
from splashflow.stats.calibration.prior import Prior
from splashflow.stats.sampling import Floats
from splashflow.studies.calibrate.observed import Comparison, ObservedSeries

REPEATED_RUNS = 8
"""So many points of a stochastic workflow are run twice, to see that it is one."""
_SAME_POINT = 1e-9
"""As a share of the prior's spread."""
_LEAST_TO_JUDGE = 8
"""With this many runs, what they all have in common is taken for a fault of the set-up."""


class Model:
    """Runs batches through the engine, and remembers which of the runs gave no prediction."""

    def __init__(
        self,
        trials: Trials,
        names: list[str],
        prior: Prior,
        comparisons: Sequence[Comparison],
        likelihood: Likelihood,
        is_stochastic: bool,
    ) -> None:
        self._trials, self._names, self._prior = trials, names, prior
        self._comparisons, self._is_stochastic = comparisons, is_stochastic
        self._likelihood = likelihood
        self._size = len(likelihood.observed)
        self.values: list[Floats] = []
        self.succeeded: list[bool] = []
        self.refused = 0
        """How many points broke a constraint in SADL, and so did not run."""
        self.mismatches: Counter[Problem] = Counter()
        """Why the outputs of runs that succeeded could not be compared."""

    def __call__(self, values: Floats) -> Floats:
        is_first = not self.values
        predictions = self._predictions(values)
        if is_first:
            self._check_first_batch(values, predictions)
        return predictions

    def _predictions(self, values: Floats) -> Floats:
        trials = self._run(values, "search")
        ran = np.array([[trial.point[name] for name in self._names] for trial in trials])
        if (np.abs(ran - values) > _SAME_POINT * self._prior.spread).any():
            # The saved round is another search's, and its outputs would be taken for this one's.
            trials = self._run(values, digest_bytes(values.tobytes()))
        predictions = np.array([self._prediction(trial) for trial in trials])
        for trial, row, prediction in zip(trials, values, predictions, strict=True):
            if trial.block is None:
                self.refused += 1
            else:
                self.values.append(row)
                self.succeeded.append(bool(np.isfinite(prediction).all()))
        return predictions

    def _run(self, values: Floats, purpose: str) -> list[Trial]:
        points = [dict(zip(self._names, row, strict=True)) for row in values.tolist()]
        if self._is_stochastic:
            return self._trials.run(points, own_seeds=True, purpose=purpose)
        return self._trials.run(points, start=0, purpose=purpose)

    def _prediction(self, trial: Trial) -> Floats:
        parts = []
        for comparison in self._comparisons:
            [output] = self._trials.tables(trial, comparison.source.actor, comparison.source.port)
            if output is None:
                return np.full(self._size, np.nan)
            try:
                parts.append(comparison.matcher(output))
            except InputError as error:
                self.mismatches[error.problems[0]] += 1
                return np.full(self._size, np.nan)
        return np.concatenate(parts)

    def _check_first_batch(self, values: Floats, predictions: Floats) -> None:
        """Refuse a set-up that would give a plausible answer to the wrong question, or none."""
        succeeded = np.isfinite(predictions).all(axis=1)
        if self.mismatches and not succeeded.any():
            raise InputError(self.mismatches.most_common(1)[0][0])
        if succeeded.sum() < _LEAST_TO_JUDGE:
            return
        values, predictions = values[succeeded], predictions[succeeded]
        pairs = [(c, series) for c in self._comparisons for series in c.series]
        for index, (comparison, series) in enumerate(pairs):
            part = predictions[:, self._likelihood.slices[index]]
            with located(comparison.element.at):
                if len(comparison.series) > 1:
                    _refuse_key(series, part)
                if self._likelihood.series[index].noise.family == "none":
                    _refuse_shared_value(series, part)
        if self._is_stochastic:
            first, again = predictions[:REPEATED_RUNS], self._predictions(values[:REPEATED_RUNS])
            if np.array_equal(first, again) and len(np.unique(first, axis=0)) > REPEATED_RUNS * 0.6:
                raise invalid(
                    "the workflow counts as stochastic, but other seeds gave the same outputs",
                    'give its models simulation_type="deterministic", or in Python '
                    "deterministic=True; if one is random, make it use its seed",
                )


def _refuse_key(series: ObservedSeries, predictions: Floats) -> None:
    """Refuse a field that the output only repeats, as it would the x of a curve."""
    is_fixed = (predictions == predictions[0]).all() and np.ptp(predictions[0]) > 0
    if is_fixed and series.axis is None:
        name = series.field.name
        raise invalid(
            f'"{name}" is the same in every run, so it seems to say which row is which',
            f"give --by {name}, or leave it out of the observations",
        )


def _refuse_shared_value(series: ObservedSeries, predictions: Floats) -> None:
    """Refuse repeated observations that differ, if one simulated value stands for all of them."""
    names = np.array(series.entity_names)
    is_repeat = (names[1:] == names[:-1]) & (np.diff(series.values) != 0)
    if series.axis:
        places = series.table[series.axis.name]
        is_repeat &= places[1:] == places[:-1]
    if is_repeat.any() and not np.diff(predictions)[:, is_repeat].any():
        raise invalid(
            f'a run gives one value of "{series.name}" where there are several observations',
            "make it give a row for each, or if they measure one thing, give --noise normal",
        )
