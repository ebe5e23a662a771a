"""The conditions at which sequential bifurcation observes the response, and their observations."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from splashflow.errors import RunError, invalid
from splashflow.experiment.adaptive.planner import MOST_REPLICATIONS
from splashflow.experiment.trials import Trial, Trials
from splashflow.plan.designs import Domain
from splashflow.plan.loading import Project
from splashflow.plan.many_factors import fits, is_pattern
from splashflow.plan.parameters import Parameter
from splashflow.stats.selection import Floats


@dataclass(frozen=True)
class Factor:
    """A factor's levels, and the way in which it is said to move the response."""

    name: str
    low: Any
    high: Any
    middle: Any
    """None unless interactions are to cancel."""
    is_decreasing: bool
    has_inner_levels: bool
    """Whether it was given further levels, between the two that are run."""

    @property
    def off(self) -> Any:
        """The level that gives the lower response."""
        return self.high if self.is_decreasing else self.low

    @property
    def on(self) -> Any:
        return self.low if self.is_decreasing else self.high


def factors_of(project: Project, decreasing: Iterable[str], interactions: bool) -> list[Factor]:
    """Return the factors that the project's design varies, in their order."""
    graph, experiment = project.plan.graph, project.plan.experiment
    lowering = _named(project, decreasing)
    return [
        Factor(
            graph.parameters.labels[domain.parameter],
            *domain.ends,
            _middle(domain) if interactions else None,
            domain.parameter in lowering,
            len(domain.levels) > 2,
        )
        for domain in experiment.domains
    ]


def _named(project: Project, names: Iterable[str]) -> set[Parameter]:
    """Return the factors that have these names, or match these patterns."""
    graph, factors = project.plan.graph, project.plan.experiment.designed
    held = project.plan.experiment.conditions[0].levels
    named = set()
    for name in names:
        if is_pattern(name, graph):
            matches = [parameter for parameter in factors if fits(name, parameter)]
        else:
            matches = [graph.parameters.find(name)]
        if not any(parameter in held for parameter in matches):
            message = f'"{name}" is said to be decreasing, but it names no factor of this study'
            raise invalid(message, "give it with --factor too")
        named.update(matches)
    return named


def _middle(domain: Domain) -> Any:
    field, (low, high) = domain.parameter.field, domain.ends
    if field.datatype == "double":
        return math.sqrt(low * high) if domain.is_logarithmic else (low + high) / 2
    if field.datatype == "integer" and (low + high) % 2 == 0:
        return (low + high) // 2
    remedy = "hold it with --set, and study it by --method effects"
    if field.datatype == "integer":
        remedy = "make its levels differ by an even number"
    message = f'--interactions needs a level midway between the two, which "{field.name}" lacks'
    raise invalid(message, remedy)


class Levels:
    """Runs the levels that are asked for, all with the same seeds, and keeps their observations.

    At level j, the first j factors are on and the others off. For `interactions`, the others stand
    at their middles, and an observation is that run less its mirror, which has the first j off.
    Under result caching an observation is the mean of one cluster. `start` is the number before
    that of the first replication.
    """

    def __init__(
        self,
        trials: Trials,
        factors: Sequence[Factor],
        response: str,
        interactions: bool,
        start: int,
    ) -> None:
        self.cluster_size = int(1 / min(trials.fractions.values(), default=1))
        self.runs: dict[int, Trial] = {}
        """The trial of each level so far, and of its mirror under the level's negative."""
        self._trials = trials
        self._factors = factors
        self._response = response
        self._interactions = interactions
        self._start = start

    @property
    def replications(self) -> int:
        """How many replications have been run, or read from the ledger."""
        return sum(trial.block.count for trial in self.runs.values() if trial.block)

    @property
    def runs_for_each_observation(self) -> int:
        return self.cluster_size * (2 if self._interactions else 1)

    @property
    def variance(self) -> float:
        """The variance of a run, or under caching of a cluster's mean, averaged over the levels."""
        variances = []
        for key, trial in self.runs.items():
            means = self._cluster_means(key, len(trial.observations.ok) // self.cluster_size)
            if np.count_nonzero(~np.isnan(means)) > 1:
                variances.append(np.nanvar(means, ddof=1))
        return float(np.mean(variances)) if variances else 0.0

    def __call__(self, counts: Mapping[int, int]) -> dict[int, Floats]:
        """Return the first so many observations at these levels, with NaN for a failed one."""
        self._run(
            {
                key: count * self.cluster_size
                for level, count in counts.items()
                for key in self._keys(level)
            }
        )
        return {level: self._observations(level, count) for level, count in counts.items()}

    def _keys(self, level: int) -> Collection[int]:
        if not self._interactions:
            return [level]
        return [level, -level] if level else []

    def _run(self, replications: Mapping[int, int]) -> None:
        if (most := max(replications.values())) > MOST_REPLICATIONS:
            raise RunError(
                f"this would take {most:,} replications of one condition\n"
                "  ask for less: a larger --delta, or a smaller --negligible"
            )
        if new := [key for key in replications if key not in self.runs]:
            count = min(replications[key] for key in new)
            points = [self._point(key) for key in new]
            # What a round is for is part of its key, so a saved round never has other levels.
            trials = self._trials.run(points, count, start=self._start, purpose=f"levels {new}")
            self.runs |= zip(new, trials, strict=True)
        short = [key for key, n in replications.items() if len(self.runs[key].observations.ok) < n]
        if short:
            longer = self._trials.extend({self.runs[key]: replications[key] for key in short})
            self.runs |= zip(short, longer, strict=True)

    def _point(self, key: int) -> dict[str, Any]:
        point = {}
        for position, factor in enumerate(self._factors):
            if position < abs(key):
                point[factor.name] = factor.on if key > 0 else factor.off
            else:
                point[factor.name] = factor.middle if self._interactions else factor.off
        return point

    def _observations(self, level: int, count: int) -> Floats:
        if not self._interactions:
            return self._cluster_means(level, count)
        if level == 0:
            return np.zeros(count)
        return self._cluster_means(level, count) - self._cluster_means(-level, count)

    def _cluster_means(self, key: int, count: int) -> Floats:
        trial = self.runs[key]
        if trial.block is None:
            return np.full(count, np.nan)
        values = trial.observations.responses[self._response][: count * self.cluster_size]
        return np.asarray(values.reshape(count, self.cluster_size).mean(axis=1))
