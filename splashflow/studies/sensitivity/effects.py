"""Main effects and interactions, from a two-level design."""

from dataclasses import dataclass

import numpy as np

from splashflow.errors import RunError
from splashflow.experiment.results.differences import pair
from splashflow.experiment.results.findings import Findings
from splashflow.plan.experiment import Experiment, identity
from splashflow.plan.parameters import Parameter
from splashflow.stats import factorial
from splashflow.stats.factorial import Contrast, Lenth, Signs
from splashflow.stats.interval import Estimate

_LEAST_FOR_LENTH = 3
_MOST_RUNS = 2048
_ROUNDING = 1e-14


@dataclass(frozen=True)
class TwoLevel:
    factors: list[Parameter]
    signs: Signs
    """A number's larger level is +1, and for other factors the level that comes second."""


def two_level(experiment: Experiment) -> TwoLevel | None:
    """The experiment's design, if it has two levels of each factor, balanced and orthogonal."""
    factors, columns = [], []
    rows = [experiment.factors(condition) for condition in experiment.conditions]
    for parameter in experiment.varied:
        values = [
            row[parameter] if parameter.field.numeric else identity(row[parameter]) for row in rows
        ]
        declared = map(identity, experiment.designed.get(parameter, ()))
        levels = (
            sorted(set(values))
            if parameter.field.numeric
            else [v for v in dict.fromkeys([*declared, *values]) if v in values]
        )
        if len(levels) > 2:
            return None
        if len(levels) == 2:
            factors.append(parameter)
            columns.append([1 if value == levels[1] else -1 for value in values])
    signs = np.array(columns).T
    usable = factors and len(rows) <= _MOST_RUNS and factorial.is_orthogonal(signs)
    return TwoLevel(factors, signs) if usable else None


@dataclass(frozen=True)
class Effect:
    """The mean response at +1, less that at -1."""

    contrast: Contrast
    estimate: float
    low: float | None
    high: float | None


@dataclass(frozen=True)
class Effects:
    effects: list[Effect]
    mean: float
    replications: int
    """Those that succeeded in every condition."""
    lenth: Lenth | None
    by_lenth: bool
    """The intervals are Lenth's, as there is no replication to measure the noise by."""


def estimate_effects(design: TwoLevel, findings: Findings, response: str) -> Effects:
    paired = pair(findings.conditions, response, findings.manifest.confidence)
    if not paired.clusters.size:
        raise RunError("no replication succeeded in every condition, so there are no effects")
    contrasts = factorial.contrasts(design.signs)
    estimates = [paired.contrast(2 * one.column / len(one.column)) for one in contrasts]
    rounding = _ROUNDING * float(np.abs(paired.values).max())
    exact = not findings.fractions
    estimates = [_settled(estimate, rounding, exact) for estimate in estimates]
    means = [estimate.mean or 0.0 for estimate in estimates]
    lenth = factorial.lenth(means, paired.confidence) if len(means) >= _LEAST_FOR_LENTH else None
    by_lenth = estimates[0].se is None and lenth is not None
    effects = [
        Effect(
            one,
            mean,
            *((mean - lenth.me, mean + lenth.me) if by_lenth and lenth else (e.low, e.high)),
        )
        for one, mean, e in zip(contrasts, means, estimates, strict=True)
    ]
    return Effects(effects, float(paired.values.mean()), paired.clusters.size, lenth, by_lenth)


def _settled(estimate: Estimate, rounding: float, exact: bool) -> Estimate:
    """Rounding error is no effect, and a deterministic workflow's effects have no noise."""
    mean = estimate.mean if abs(estimate.mean or 0) > rounding else 0.0
    if exact or (estimate.se is not None and estimate.se <= rounding):
        return Estimate(mean, 0.0, mean, mean)
    return estimate
