"""Gives each execution of a model the values of its uncertain parameters.

Each uncertain parameter has a *variate*: an independent uniform number that its actor takes afresh
in each execution. A parameter's *share* is its variate, or if it is correlated, a mix of its variate
and those of the parameters before it. Its value is the quantile of its distribution at that share.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from splashflow.errors import NOWHERE, located
from splashflow.plan import key_parts
from splashflow.plan.distributions import Discrete, Distribution, identity
from splashflow.plan.feeds import Drawn as Drawn
from splashflow.plan.parameters import Binding, checked
from splashflow.plan.reuse import Numbering
from splashflow.plan.seeds import Seeds
from splashflow.spec.digests import digest_of
from splashflow.stats.sampling import Floats, mixed_shares, random_shares, sobol_shares

SCRAMBLE = "sobol:scramble"
"""The node that has an execution for each scramble. It costs nothing, and makes the clusters."""


@dataclass(frozen=True)
class Sampler:
    """All that decides the shares of an experiment's uncertain parameters.

    The field names are stored in plan.json. In the methods, `instances` are those of the stochastic
    actor `user`, or with None the replications, and `salt` sets an independent condition apart.
    """

    seed: int
    is_sobol: bool
    variates: Mapping[str, str]
    """The actor that each variate belongs to. Their order gives their Sobol dimensions."""
    weights: Mapping[str, Mapping[str, float]]
    """For each parameter's label, the variates that it is a mix of."""

    def shares(
        self, label: str, numbering: Numbering, user: str | None, instances: range, salt: str
    ) -> Floats:
        """Return a parameter's share in each of these instances."""
        weights = self.weights[label]
        variates = [self._variate(name, numbering, user, instances, salt) for name in weights]
        return mixed_shares(variates, list(weights.values()))

    def identity(self, label: str, numbering: Numbering, user: str | None, salt: str) -> str:
        """Return a hash of all that a parameter's shares depend on. It is part of stream keys."""
        parts: list[object] = [self.seed, salt]
        for name, weight in self.weights[label].items():
            reuse = numbering.reuse(SCRAMBLE if self.is_sobol else self.variates[name], user)
            dimension = list(self.variates).index(name) if self.is_sobol else None
            ratios = list(map(str, reuse.ratios))
            parts.append([name, weight, dimension, ratios, reuse.start, reuse.shift])
        return digest_of(parts)

    def _variate(
        self, name: str, numbering: Numbering, user: str | None, instances: range, salt: str
    ) -> Floats:
        key = Seeds.keyed([self.seed, name, salt]).keys[0]
        executions = numbering.reuse(self.variates[name], user).of_all(instances)
        if not self.is_sobol:
            return random_shares(key, executions)
        # No actor's results are reused, so each runs once for each point of a scramble.
        size = numbering.fractions[SCRAMBLE].denominator
        scrambles = numbering.reuse(SCRAMBLE, user).of_all(instances)
        positions = (executions - numbering.start - 1) % size
        return sobol_shares(key, list(self.variates).index(name), size, scrambles, positions)


@dataclass(frozen=True)
class Draw:
    """How one uncertain parameter reaches one attribute of a model."""

    label: str
    distribution: Distribution
    binding: Binding


@dataclass(frozen=True)
class Draws:
    """The uncertain parameters of one stream. The last three fields are arguments of `Sampler`."""

    by_place: Mapping[tuple[str, str], Draw]
    """By port and attribute."""
    sampler: Sampler
    numbering: Numbering
    user: str | None
    salt: str

    @property
    def chosen_files(self) -> list[Path]:
        """The files that any of these parameters may name."""
        return [
            value.path
            for draw in self.by_place.values()
            if isinstance(draw.distribution, Discrete) and draw.binding.field.datatype == "file"
            for value in dict.fromkeys(draw.distribution.values)
        ]

    def recipe(self) -> dict[str, str]:
        """Return the parts of the stream's recipe that stand for these parameters."""
        recipe = {}
        for (port, name), draw in self.by_place.items():
            shares = self.sampler.identity(draw.label, self.numbering, self.user, self.salt)
            convert = draw.binding.convert
            parts = f"{identity(draw.distribution)} {convert.scale} {convert.offset} {shares}"
            recipe[key_parts.parameter(name, port)] = parts
        return recipe

    def values(self, instances: range) -> dict[tuple[str, str], list[Any]]:
        """Return each parameter's value in these instances. None is ever out of its bounds."""
        columns = {}
        for place, draw in self.by_place.items():
            shares = self.sampler.shares(
                draw.label, self.numbering, self.user, instances, self.salt
            )
            binding = draw.binding
            with located(NOWHERE, f"in a draw of {draw.label}:"):
                columns[place] = [
                    binding.value(checked(value, binding.parameter.field))
                    for value in draw.distribution.quantiles(shares)
                ]
        return columns
