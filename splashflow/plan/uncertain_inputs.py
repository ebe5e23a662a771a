"""What an experiment says of its uncertain parameters, once it has been checked."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from splashflow.plan.distributions import Distribution, written
from splashflow.plan.parameters import Parameter
from splashflow.spec import eml


@dataclass(frozen=True)
class UncertainInputs:
    """The parameters that have distributions, and how they are sampled."""

    drawn: Mapping[Parameter, Distribution] = field(default_factory=dict)
    """Those that are drawn afresh for each execution of their actors."""
    spread: Mapping[Parameter, Distribution] = field(default_factory=dict)
    """Those that the design takes as its factors instead."""
    correlations: Mapping[tuple[Parameter, Parameter], float] = field(default_factory=dict)
    variates: Mapping[str, str] = field(default_factory=dict)
    """As in `Sampler`, as are the weights."""
    weights: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    is_sobol: bool = False
    scramble_points: int | None = None
    """The size of a scramble, if the user gave it."""


@dataclass(frozen=True)
class Stated:
    """Uncertain inputs as the texts that EML would hold. The field names are stored in JSON files."""

    distributions: Mapping[str, str] = field(default_factory=dict)
    correlations: tuple[tuple[str, str, float], ...] = ()
    scramble_points: int | None = None
    """None unless they are sampled by Sobol points."""

    @classmethod
    def of(
        cls,
        inputs: UncertainInputs,
        labels: Mapping[Parameter, str],
        scramble_points: int | None,
        folder: Path,
    ) -> "Stated":
        """Return the texts for a file in `folder`."""
        return cls(
            {labels[p]: written(distribution, folder) for p, distribution in inputs.drawn.items()},
            tuple((labels[a], labels[b], rank) for (a, b), rank in inputs.correlations.items()),
            scramble_points,
        )

    def added_to(self, experiment: eml.Eml) -> eml.Eml:
        """Return the experiment with these uncertain inputs. Paths are taken from its folder."""
        at, sampling = experiment.at, None
        if self.scramble_points:
            sampling = eml.Sampling(at=at, method="sobol", points=self.scramble_points)
        uncertain = tuple(
            eml.Uncertain(at=at, name=name, distribution=text)
            for name, text in self.distributions.items()
        )
        correlations = tuple(
            eml.Correlation(at=at, between=(a, b), rank=rank) for a, b, rank in self.correlations
        )
        changes = {"uncertain": uncertain, "correlations": correlations, "sampling": sampling}
        return experiment.model_copy(update=changes)
