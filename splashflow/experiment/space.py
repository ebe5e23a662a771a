"""The factors that a study searches over, as a mapping to and from the unit cube.

    project = load_with_factors(request, factors, distributions)
    space = Space(project)
    points = space.points(generator.random((8, len(space))))    # [{"area": 312.5, "pipe": 2}, ...]
    cube = space.cube(points)

Factors are given as for any design: by `--factor`, by `--distribution`, or in EML or SADL. A number
ranges from its lowest level to its highest, evenly or on its log scale, and anything else takes
only its levels. With a distribution, a coordinate is the share of it that lies below the value.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from splashflow.errors import invalid
from splashflow.experiment.redesign import Factors, Redesign
from splashflow.experiment.request import Request
from splashflow.plan.constraints import constraints_on
from splashflow.plan.continuous import Continuous
from splashflow.plan.designs import Domain
from splashflow.plan.distributions import Discrete, identity
from splashflow.plan.loading import Project
from splashflow.plan.parameters import Parameter, value_identity
from splashflow.stats.sampling import Floats

Point = Mapping[str, Any]
"""A value for each of some parameters, by their labels."""

_TAIL = 1e-12
"""So much is left out at each end of a distribution, which may have no ends."""


def load_with_factors(
    request: Request,
    factors: Factors,
    distributions: Mapping[str, str] | None = None,
    points: int = 8,
    **changes: Any,
) -> Project:
    """Plan an experiment on these factors, or if there are none, on those that it has.

    Its conditions are a Latin hypercube of `points`. They check the factors and are what a dry run
    shows, and `Trials` replaces them. `changes` are as for `Request.load`.
    """
    design = Redesign("latin-hypercube", factors, None, max(points, 2), distributions)
    return request.load(design, **changes)


def held_levels(project: Project) -> dict[Parameter, Any]:
    """Return the values that all conditions have: those of `--set`, and factors with one level."""
    experiment = project.plan.experiment
    levels, designed = experiment.conditions[0].levels, experiment.designed
    return {parameter: value for parameter, value in levels.items() if parameter not in designed}


class Space:
    """The factors that a project's design varies. Each is one coordinate of the unit cube."""

    def __init__(self, project: Project) -> None:
        graph, experiment = project.plan.graph, project.plan.experiment
        self.domains = list(experiment.domains)
        if not self.domains:
            raise invalid("there is no factor to vary", "give one with --factor NAME=LOW,HIGH")
        self.names = [graph.parameters.labels[domain.parameter] for domain in self.domains]
        self.is_real = np.array([_is_real(domain) for domain in self.domains])
        """For each factor, whether it takes every value in a range."""
        self.is_categorical = np.array([not d.parameter.field.numeric for d in self.domains])
        """For each factor, whether its values have no order."""
        self._fixed = experiment.defaults | held_levels(project)
        self._constraints = [
            constraint
            for constraint in constraints_on(graph, experiment.designed)
            if not constraint.involves(graph.uncertain.drawn)
        ]

    def __len__(self) -> int:
        return len(self.domains)

    @property
    def identity(self) -> list[object]:
        """All that decides the mapping, for the `question` of `Trials`."""
        return [
            [name, identity(domain.distribution)]
            if domain.distribution
            else [name, list(map(value_identity, domain.choices)), domain.is_logarithmic]
            for name, domain in zip(self.names, self.domains, strict=True)
        ]

    def points(self, cube: Floats) -> list[dict[str, Any]]:
        """Return the point for each row of coordinates, which lie from 0 to 1."""
        columns = [self.values(index, cube[:, index]) for index in range(len(self))]
        return [dict(zip(self.names, row, strict=True)) for row in zip(*columns, strict=True)]

    def values(self, factor: int, shares: Floats) -> list[Any]:
        """Return one factor's value at each of these coordinates."""
        domain = self.domains[factor]
        margin = _TAIL if isinstance(domain.distribution, Continuous) else 0
        return domain.at(np.clip(shares, margin, 1 - margin), is_grid=False)

    def cube(self, points: Sequence[Point]) -> Floats:
        """Return a row of coordinates for each point.

        A whole number or a level lies in the middle of its part. What is out of range lies at an end.
        """
        columns = [
            _shares(domain, [point[name] for point in points])
            for name, domain in zip(self.names, self.domains, strict=True)
        ]
        return np.clip(np.column_stack(columns), 0, 1)

    def snapped(self, cube: Floats) -> Floats:
        """Return the rows moved into the cube, with each whole number or level at its middle."""
        snapped = np.clip(cube, 0, 1)
        for index in np.flatnonzero(~self.is_real).tolist():
            values = self.values(index, snapped[:, index])
            snapped[:, index] = _shares(self.domains[index], values)
        return snapped

    def allows(self, cube: Floats) -> NDArray[np.bool_]:
        """Return whether each row meets the constraints that SADL puts on the parameters."""
        is_allowed = np.ones(len(cube), dtype=bool)
        if self._constraints and len(cube):
            columns = {d.parameter: self.values(i, cube[:, i]) for i, d in enumerate(self.domains)}
            for constraint in self._constraints:
                is_allowed &= constraint.is_met(columns, self._fixed)
        return is_allowed


def _is_real(domain: Domain) -> bool:
    if domain.distribution:
        return not domain.distribution.has_ties
    return domain.parameter.field.datatype == "double"


def _shares(domain: Domain, values: list[Any]) -> Floats:
    """Return how far through its domain each value lies. This is the inverse of `Domain.at`."""
    distribution, field = domain.distribution, domain.parameter.field
    if isinstance(distribution, Continuous):
        half = 0.5 if distribution.is_rounded else 0
        places = {
            value: (distribution.share_below(value - half) + distribution.share_below(value + half))
            for value in set(values)
        }
        return np.array([places[value] / 2 for value in values])
    if isinstance(distribution, Discrete):
        return _middles(distribution.in_order() if field.numeric else distribution, values)
    if not field.numeric:
        return _middles(Discrete(domain.levels), values)
    low, high = domain.ends
    numbers = np.clip(np.array(values, dtype=float), low, high)
    # Each whole number takes the part of the way from itself to the next.
    step = 1 if field.datatype == "integer" else 0
    if domain.is_logarithmic:
        middles = (np.log(numbers) + np.log(numbers + step)) / 2
        return np.asarray((middles - math.log(low)) / math.log((high + step) / low))
    return np.asarray((numbers + step / 2 - low) / (high + step - low))


def _middles(choice: Discrete, values: list[Any]) -> Floats:
    """Return the middle of each value's part of the unit interval, or NaN if it has none."""
    weights = np.array(choice.weights or np.ones(len(choice.values)))
    middles = (np.cumsum(weights) - weights / 2) / weights.sum()
    places = dict(zip(map(value_identity, choice.values), middles.tolist(), strict=True))
    return np.array([places.get(value_identity(value), math.nan) for value in values])
