"""The prior that the factors' ranges and distributions give."""

from collections.abc import Mapping

import numpy as np

from splashflow.errors import InputError, invalid
from splashflow.experiment.redesign import Factors, named_levels
from splashflow.experiment.space import Space
from splashflow.plan.continuous import Continuous, parse_continuous
from splashflow.plan.designs import Domain
from splashflow.plan.parameters import checked
from splashflow.plan.settings import as_text
from splashflow.stats.calibration.prior import LARGEST_SCORE, at_scores
from splashflow.stats.sampling import Floats


def within_ranges(factors: Factors, distributions: Mapping[str, str]) -> dict[str, str]:
    """Return the distributions, with each truncated to its factor's range if that is given too."""
    levels, truncated = named_levels(factors), dict(distributions)
    for name, text in distributions.items():
        if len(levels.get(name, ())) == 2:
            low, high = map(as_text, levels[name])
            truncated[name] = f"truncated({text}, {low}, {high})"
    return truncated


def marginals(space: Space) -> list[Continuous]:
    return [_marginal(name, d) for name, d in zip(space.names, space.domains, strict=True)]


def _marginal(name: str, domain: Domain) -> Continuous:
    field, distribution = domain.parameter.field, domain.distribution
    if not field.numeric:
        remedy = f"calibrate once for each of its values, with --set {name}=VALUE"
        raise invalid(f'"{name}" is not a number, so it cannot be calibrated', remedy)
    if distribution is None:
        return parse_continuous(_even(name, domain))
    if not isinstance(distribution, Continuous):
        remedy = "give it a range, or a distribution such as lognormal(0, 1) or integers(1, 5)"
        raise invalid(f'the prior of "{name}" cannot be a list of values', remedy)
    try:
        for value in at_scores(distribution, np.array([-LARGEST_SCORE, LARGEST_SCORE])):
            checked(value, field)
    except InputError as error:
        low = "-inf" if field.min is None else f"{field.min:.15g}"
        high = "inf" if field.max is None else f"{field.max:.15g}"
        raise invalid(
            f'the prior of "{name}" has values that it cannot take: {error.problems[0].remedy}',
            f"write truncated({distribution.text}, {low}, {high})",
        ) from None
    return distribution


def _even(name: str, domain: Domain) -> str:
    """Return the distribution that is even over a factor's range, on its own scale."""
    low, high = domain.ends
    if not low < high:
        raise invalid(f'"{name}" has no range', f"give --factor {name}=LOW,HIGH")
    if domain.parameter.field.datatype != "integer":
        return f"{'loguniform' if domain.is_logarithmic else 'uniform'}({low!r}, {high!r})"
    if domain.is_logarithmic:
        return f"rounded(loguniform({low - 0.499}, {high + 0.499}))"
    return f"integers({low}, {high})"


def starting_values(
    start: Mapping[str, float | str], names: list[str], priors: list[Continuous]
) -> Floats:
    """Return where the search is to start. A factor that `start` omits is at its prior's median."""
    values = np.array([prior.quantiles(np.array([0.5]))[0] for prior in priors], dtype=float)
    for name, given in start.items():
        if name not in names:
            raise invalid(f'"{name}" is no factor, so it has no start', f"use: {', '.join(names)}")
        index = names.index(name)
        prior = priors[index]
        try:
            values[index] = round(float(given)) if prior.is_rounded else float(given)
        except (TypeError, ValueError, OverflowError):
            raise invalid(f'"{name}" cannot start at {given!r}', "give a number") from None
        low, high = at_scores(prior, np.array([-LARGEST_SCORE, LARGEST_SCORE]))
        if (
            prior.share_below(values[index]) in (0, 1)
            and np.isclose([low, high], values[index]).any()
        ):
            values[index] = np.clip(values[index], low, high)  # The very end of a range.
        if not low <= values[index] <= high:
            raise invalid(f'"{name}" cannot start at {given}', f"its prior is {prior.text}")
    return values
