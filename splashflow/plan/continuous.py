"""Distributions of numbers, parsed from texts such as `truncated(normal(5, 2), 0, inf)`."""

import math
import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from splashflow.errors import invalid, suggest
from splashflow.stats.sampling import Floats

FORMS = {
    "uniform": "uniform(low, high), with low below high",
    "loguniform": "loguniform(low, high), with 0 < low < high",
    "normal": "normal(mean, sd), with sd above 0",
    "lognormal": "lognormal(mu, sigma), the mean and the sd of its logarithm",
    "exponential": "exponential(mean), with the mean above 0",
    "triangular": "triangular(low, mode, high), in rising order",
    "pert": "pert(low, mode, high), in rising order",
    "beta": "beta(a, b) or beta(a, b, low, high), with a and b above 0",
    "gamma": "gamma(shape, scale), with both above 0",
    "weibull": "weibull(shape, scale), with both above 0",
    "integers": "integers(low, high), with whole numbers and low below high",
    "truncated": "truncated(DISTRIBUTION, low, high), with some of its values between the two",
    "rounded": "rounded(DISTRIBUTION)",
    "choice": "choice(a, b, c) or choice(a=0.7, b=0.3), by itself",
    "rows": "rows(FILE) or rows(FILE, COLUMN), by itself",
}
_LARGEST_MU = 700  # exp(mu) overflows a little above this.


@dataclass(frozen=True)
class Continuous:
    """A distribution of scipy's, perhaps truncated, and then perhaps rounded to whole numbers."""

    text: str
    """Its description in a standard form. It is hashed into stream keys."""
    law: Any
    low: float = -math.inf
    high: float = math.inf
    is_rounded: bool = False

    def quantiles(self, shares: Floats) -> list[Any]:
        """Return the value that has each of these shares of the distribution below it."""
        start, end = self._tail([self.low, self.high])
        inverse = self.law.isf if self._is_upper_tail else self.law.ppf
        values = np.clip(inverse(start + shares * (end - start)), self.low, self.high)
        if self.is_rounded:
            return [round(value) for value in values.tolist()]
        return list(values.tolist())

    def share_below(self, value: float) -> float:
        """Return the probability of a lower value, before any rounding."""
        return float(self.shares_below(np.array([value]))[0])

    def shares_below(self, values: Floats) -> Floats:
        tails = self._tail([self.low, self.high, *values.tolist()])
        return np.asarray(np.clip((tails[2:] - tails[0]) / (tails[1] - tails[0]), 0, 1))

    @property
    def has_ties(self) -> bool:
        """Whether two draws may be equal."""
        return self.is_rounded

    @property
    def is_empty(self) -> bool:
        """Whether the truncation leaves nothing."""
        start, end = self._tail([self.low, self.high])
        return bool(self.low >= self.high or start == end)

    @property
    def _is_upper_tail(self) -> bool:
        """Whether to count probability from above, since shares near 1 have few digits."""
        return self.low > -math.inf and bool(self.law.cdf(self.low) > 0.5)

    def _tail(self, values: list[float]) -> Any:
        return self.law.sf(values) if self._is_upper_tail else self.law.cdf(values)


def parse_continuous(text: str) -> Continuous:
    """Return the distribution that a text describes. The error says how to write it."""
    name, arguments = split_call(text)
    if name not in FORMS:
        remedy = suggest(name, FORMS) if name else f"write, say, normal(0, 1); {suggest('', FORMS)}"
        raise invalid(f'"{text}" is no distribution', remedy)
    distribution = None
    if name == "rounded" and len(arguments) == 1:
        inner = parse_continuous(arguments[0])
        distribution = replace(inner, text=f"rounded({inner.text})", is_rounded=True)
    elif name == "truncated" and len(arguments) == 3:
        distribution = _truncated(parse_continuous(arguments[0]), _numbers(arguments[1:]))
    elif numbers := _numbers(arguments):
        law = _law(name, numbers) if all(map(math.isfinite, numbers)) else None
        if law is not None:
            distribution = Continuous(_call(name, numbers), law, is_rounded=name == "integers")
    if distribution is None:
        raise invalid(f'"{text}" is no distribution', f"write {FORMS[name]}")
    return distribution


def split_call(text: str) -> tuple[str, list[str]]:
    """Split `name(a, b)` at the commas outside brackets and quotes. Other text has no name."""
    call = re.fullmatch(r"\s*([\w-]+)\s*\((.*)\)\s*", text, re.DOTALL)
    if call is None:
        return "", []
    arguments, depth = [""], 0
    for token in re.findall(r"""'[^']*'|"[^"]*"|.""", call[2], re.DOTALL):
        depth += {"(": 1, ")": -1}.get(token, 0)
        if token == "," and depth == 0:
            arguments.append("")
        else:
            arguments[-1] += token
    return re.sub("[_-]", "", call[1].lower()), [argument.strip() for argument in arguments]


def _numbers(texts: list[str]) -> list[float]:
    """Parse the texts as numbers. If any is not one, return none."""
    try:
        numbers = list(map(float, texts))
    except ValueError:
        return []
    return [] if any(map(math.isnan, numbers)) else numbers


def _call(name: str, arguments: list[Any]) -> str:
    return f"{name}({', '.join(str(argument).removesuffix('.0') for argument in arguments)})"


def _truncated(inner: Continuous, bounds: list[float]) -> Continuous | None:
    if not bounds:
        return None
    low, high = bounds
    if inner.is_rounded:
        # Keep all that rounds to a whole number within the bounds.
        low = float(np.nextafter(np.ceil(low) - 0.5, math.inf)) if low > -math.inf else low
        high = float(np.nextafter(np.floor(high) + 0.5, -math.inf)) if high < math.inf else high
    text = _call("truncated", [inner.text, *bounds])
    truncated = replace(inner, text=text, low=max(low, inner.low), high=min(high, inner.high))
    return None if truncated.is_empty else truncated


def _law(name: str, numbers: list[float]) -> Any:
    """Return scipy's distribution, or None if these numbers do not describe one of this name."""
    from scipy import stats

    match name, numbers:
        case "uniform", [low, high] if low < high:
            return stats.uniform(low, high - low)
        case "integers", [low, high] if low < high and low.is_integer() and high.is_integer():
            return stats.randint(low, high + 1)
        case "loguniform", [low, high] if 0 < low < high:
            return stats.loguniform(low, high)
        case "normal", [mean, sd] if sd > 0:
            return stats.norm(mean, sd)
        case "lognormal", [mu, sigma] if sigma > 0 and abs(mu) < _LARGEST_MU:
            return stats.lognorm(sigma, scale=math.exp(mu))
        case "exponential", [mean] if mean > 0:
            return stats.expon(scale=mean)
        case "triangular", [low, mode, high] if low <= mode <= high and low < high:
            return stats.triang((mode - low) / (high - low), low, high - low)
        case "pert", [low, mode, high] if low <= mode <= high and low < high:
            peak = (mode - low) / (high - low)
            return stats.beta(1 + 4 * peak, 5 - 4 * peak, low, high - low)
        case "beta", [a, b] if a > 0 and b > 0:
            return stats.beta(a, b)
        case "beta", [a, b, low, high] if a > 0 and b > 0 and low < high:
            return stats.beta(a, b, low, high - low)
        case "gamma", [shape, scale] if shape > 0 and scale > 0:
            return stats.gamma(shape, scale=scale)
        case "weibull", [shape, scale] if shape > 0 and scale > 0:
            return stats.weibull_min(shape, scale=scale)
    return None
