"""Estimate main effects and interactions from a two-level design."""

from dataclasses import dataclass

import numpy as np

from splashflow.errors import RunError
from splashflow.experiment.results.differences import pair
from splashflow.experiment.results.findings import Findings
from splashflow.plan.experiment import Experiment
from splashflow.plan.parameters import Parameter, value_identity
from splashflow.stats import factorial
from splashflow.stats.factorial import Contrast, Lenth, Signs
from splashflow.stats.interval import Estimate

_LEAST_EFFECTS_FOR_LENTH = 3
MOST_CONDITIONS = 2048
_ROUNDING = 1e-14


@dataclass(frozen=True)
class TwoLevel:
    """A two-level design, with a row of signs for each condition and a column for each factor."""

    factors: list[Parameter]
    signs: Signs
    """A number's larger level is +1, and for other factors the level that comes second."""


def two_level(experiment: Experiment) -> TwoLevel | None:
    """Return the experiment's design, if it has two levels of each factor, balanced and orthogonal."""
    factors, columns = [], []
    rows = [experiment.factors(condition) for condition in experiment.conditions]
    for parameter in experiment.varied:
        if parameter.field.numeric:
            values = [row[parameter] for row in rows]
            levels = sorted(set(values))
        else:
            values = [value_identity(row[parameter]) for row in rows]
            declared = [value_identity(level) for level in experiment.designed.get(parameter, ())]
            levels = [level for level in dict.fromkeys([*declared, *values]) if level in values]
        if len(levels) > 2:
            return None
        if len(levels) == 2:
            factors.append(parameter)
            columns.append([1 if value == levels[1] else -1 for value in values])
    signs = np.array(columns).T
    if not factors or len(rows) > MOST_CONDITIONS or not factorial.is_orthogonal(signs):
        return None
    return TwoLevel(factors, signs)


@dataclass(frozen=True)
class Effect:
    """The mean response where a term is +1, less that where it is -1, with its interval."""

    contrast: Contrast
    estimate: float
    low: float | None
    high: float | None


@dataclass(frozen=True)
class Effects:
    """All the effects that a design can estimate."""

    effects: list[Effect]
    mean: float
    """The mean response over all conditions."""
    replications: int
    """The number of replications that succeeded in every condition."""
    lenth: Lenth | None
    """Lenth's margins, if there are effects enough for them."""
    by_lenth: bool
    """Whether the intervals are Lenth's, as there is no replication to measure the noise by."""
    is_random: bool
    """Whether the response depends on a stochastic actor."""


def estimate_effects(design: TwoLevel, findings: Findings, response: str) -> Effects:
    """Estimate each effect as a contrast of the conditions within each replication."""
    paired = pair(findings.conditions, response, findings.manifest)
    if not paired.clusters.size:
        raise RunError("no replication succeeded in every condition, so there are no effects")
    contrasts = factorial.contrasts(design.signs)
    rounding = _ROUNDING * float(np.abs(paired.values).max())
    is_random = findings.is_random(response)
    estimates = []
    for contrast in contrasts:
        estimate = paired.contrast(2 * contrast.column / len(contrast.column))
        estimates.append(_without_rounding_error(estimate, rounding, not is_random))
    means = [estimate.mean or 0.0 for estimate in estimates]
    lenth = None
    if len(means) >= _LEAST_EFFECTS_FOR_LENTH:
        lenth = factorial.lenth(means, paired.confidence)
    by_lenth = estimates[0].se is None and lenth is not None
    effects = []
    for contrast, mean, estimate in zip(contrasts, means, estimates, strict=True):
        if by_lenth and lenth:
            effects.append(Effect(contrast, mean, mean - lenth.me, mean + lenth.me))
        else:
            effects.append(Effect(contrast, mean, estimate.low, estimate.high))
    overall_mean = float(paired.values.mean())
    return Effects(effects, overall_mean, paired.clusters.size, lenth, by_lenth, is_random)


def _without_rounding_error(
    estimate: Estimate, rounding: float, is_deterministic: bool
) -> Estimate:
    """Make an effect exact if it has no noise beyond `rounding`, and zero if it is that small."""
    mean = estimate.mean if abs(estimate.mean or 0) > rounding else 0.0
    if is_deterministic or (estimate.se is not None and estimate.se <= rounding):
        return Estimate(mean, se=0.0, low=mean, high=mean)
    return estimate
