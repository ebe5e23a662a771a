"""Read the texts that say how observations scatter, such as `flow=lognormal(0.1)`."""

import re
import typing
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from splashflow.errors import invalid, suggest
from splashflow.plan.continuous import Continuous, parse_continuous, split_call
from splashflow.spec.element import loose
from splashflow.stats.calibration.noise import Family, Noise
from splashflow.studies.calibrate.observed import ObservedSeries

_FAMILIES = typing.get_args(Family)
_USUAL_DISPERSION = "exponential(0.5)"


@dataclass(frozen=True)
class StatedNoise:
    """One such text."""

    field: str | None
    """The series that it is for, or None for all that have no text of their own."""
    family: Family
    scale: str
    """A number, a distribution, the name of a field, or empty."""

    @property
    def sd_field(self) -> str | None:
        """The field of the observations that gives each one's scale, if there is one."""
        is_field = self.scale and not split_call(self.scale)[0] and _number(self.scale) is None
        return self.scale if is_field else None


def parse_noise(texts: Sequence[str]) -> list[StatedNoise]:
    """Parse texts, each of which may hold several with commas between them."""
    stated = []
    for text in (part for joined in texts for part in split_call(f"all({joined})")[1]):
        match = re.fullmatch(r"(?:([^=()]+?)\s*=\s*)?([\w -]+?)\s*(?:\((.*)\))?", text)
        family = loose(match[2]) if match else text
        if not match or family not in _FAMILIES:
            raise invalid(f'there is no noise "{family}"', suggest(family, _FAMILIES))
        if match[3] and family in ("poisson", "none"):
            raise invalid(f"the noise {family} has no scale", f"write {family}")
        stated.append(StatedNoise(match[1], typing.cast(Family, family), (match[3] or "").strip()))
    return stated


def noise_of(
    series: ObservedSeries, stated: Sequence[StatedNoise], is_stochastic: bool
) -> tuple[Noise, str]:
    """Return a series' noise, and its description. Of two texts that apply, the later holds."""
    names = (series.name, series.field.name, f"{series.dataset}.{series.field.name}")
    applying = [text for text in stated if text.field is None]
    applying += [text for text in stated if text.field in names]
    usual = StatedNoise(None, "none" if is_stochastic else "normal", "")
    chosen = applying[-1] if applying else usual
    family = chosen.family
    _check_values(series, family, is_stochastic)
    scale = chosen.scale or _usual_prior(series, family, is_stochastic)
    text = f"{family}({scale})" if scale else family
    if not scale:
        return Noise(family), text
    if split_call(scale)[0]:
        return Noise(family, scale_prior=_scale_prior(scale)), text
    if (number := _number(scale)) is not None:
        if not 0 < number < np.inf:
            raise invalid(f"the scale of noise cannot be {scale}", "give a number above zero")
        return Noise(family, number), text
    if scale not in series.table or series.table[scale].dtype.kind not in "fi":
        message = f'{series.dataset} has no field of numbers "{scale}" to give the scale of noise'
        raise invalid(message, suggest(scale, series.table))
    scales = series.table[scale].astype(float)
    if not (np.isfinite(scales) & (scales > 0)).all():
        message = f'"{scale}" is not above zero in every row that has "{series.field.name}"'
        raise invalid(message, "give each observation its scale of noise")
    return Noise(family, scales), text


def _number(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None


def _scale_prior(text: str) -> Continuous:
    prior = parse_continuous(text)
    if prior.is_rounded or prior.share_below(0) > 0:
        remedy = f"give a distribution of positive numbers, such as truncated({text}, 0, inf)"
        raise invalid(f"the scale of noise cannot follow {text}", remedy)
    return prior


def _usual_prior(series: ObservedSeries, family: Family, is_stochastic: bool) -> str:
    """Return the prior of a scale that is not given, where the method cannot do without one."""
    if family == "negative-binomial":
        return _USUAL_DISPERSION
    if not is_stochastic or family not in ("normal", "lognormal"):
        return ""
    values = np.log(series.values) if family == "lognormal" else series.values
    size = float(values.std() or np.abs(values).max() or 1)
    return f"loguniform({size / 100:.2g}, {2 * size:.2g})"


def _check_values(series: ObservedSeries, family: Family, is_stochastic: bool) -> None:
    values, name = series.values, series.name
    if family == "none" and not is_stochastic:
        message = f'"{name}" needs some noise, since the workflow is deterministic'
        raise invalid(message, "give normal, lognormal, poisson or negative-binomial")
    if family == "lognormal" and values.min() <= 0:
        message = (
            f'"{name}" has the value {values.min():g}, and lognormal noise needs positive ones'
        )
        raise invalid(message, "use normal noise, or for counts negative-binomial")
    is_count = (values >= 0) & (values == np.round(values))
    if family in ("poisson", "negative-binomial") and not is_count.all():
        message = f'"{name}" has the value {values[is_count.argmin()]:g}, which is no count'
        raise invalid(message, "use normal or lognormal noise")
