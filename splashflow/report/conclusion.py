"""What an experiment shows of a response, in a sentence that claims no more than the data do."""

import math
from dataclasses import dataclass

import numpy as np

from splashflow.report.naming import Naming
from splashflow.report.text import numbers
from splashflow.stats.interval import Estimate
from splashflow.studies.differences import pair
from splashflow.studies.findings import ConditionFindings, Findings


@dataclass(frozen=True)
class Figure:
    label: str
    value: str
    unit: str
    interval: str


@dataclass(frozen=True)
class Conclusion:
    sentence: str
    figures: list[Figure]
    remark: str = ""


def conclude(findings: Findings, response: str, naming: Naming) -> Conclusion:
    manifest = findings.manifest
    unit, mean = manifest.responses[response] or "", "mean " * bool(findings.fractions)

    def figure(label: str, estimate: Estimate, kind: str = "interval") -> Figure:
        value, span = numbers(estimate)
        interval = f"{manifest.confidence * 100:g}% {kind} {span}"
        if estimate.low is None:
            interval = "too few replications for an interval" if mean else "exact"
        return Figure(label, value, unit, interval)

    known = [c for c in findings.conditions if c.estimates[response].mean is not None]
    if not known:
        return Conclusion(f"There is no result for {response}.", [])
    low, high = (pick(known, key=lambda c: c.estimates[response].mean or 0) for pick in (min, max))
    if low is high:
        one = figure(f"{mean}{response}", low.estimates[response])
        said = f"The {mean}{response} is {_roughly(low.estimates[response], bool(mean))} {unit}".rstrip()
        if len(findings.conditions) == 1:
            return Conclusion(f"{said}.", [one])
        if len(known) == 1:
            return Conclusion(
                f"{said} with {naming.condition(low.no)}. No other condition has a result.", [one]
            )
        widest = max((c.estimates[response] for c in known), key=_width)
        having = " that has a result" * (len(known) < len(findings.conditions))
        return Conclusion(f"{said} in every condition{having}.", [figure(one.label, widest)])

    figures = [
        figure(f"{which}: {naming.condition(c.no)}", c.estimates[response])
        for which, c in (("Lowest", low), ("Highest", high))
    ]
    gap = _gap(high, low, response, len(known), manifest.confidence)
    lower, higher = naming.condition(low.no), naming.condition(high.no)
    if gap.mean is not None and (not mean or (gap.low is not None and gap.low > 0)):
        by = f"{_roughly(gap, bool(mean))} {unit}".rstrip()
        sentence = f"The {mean}{response} is {by} lower with {lower} than with {higher}."
    elif gap.low is None:
        sentence = f"There are too few replications to tell whether the mean {response} differs between conditions."
    else:
        sentence = f"The gap between the highest and the lowest mean {response} could be chance."
    many = len(known) > 2 and bool(mean)
    if gap.mean is not None:
        figures.append(figure("Difference", gap))
    remark = (
        f"These are the extremes of {len(known):,} conditions, and the interval of their difference "
        "allows for that. Another condition may in truth be lower or higher."
    )
    return Conclusion(sentence, figures, remark * many)


def _roughly(estimate: Estimate, is_random: bool) -> str:
    """To the first digit that is in doubt, and to two digits at least."""
    mean, half = estimate.mean or 0, _width(estimate) / 2
    if not (1e-6 < abs(mean) < 1e15 and 1e-12 * abs(mean) < half < math.inf):
        return f"about {mean:,.6g}" if is_random else numbers(estimate)[0]
    places = -math.floor(math.log10(min(half, abs(mean) / 10)))
    return f"about {round(mean, places):,.{max(places, 0)}f}"


def _width(estimate: Estimate) -> float:
    return (
        math.inf if estimate.low is None or estimate.high is None else estimate.high - estimate.low
    )


def _gap(
    high: ConditionFindings, low: ConditionFindings, response: str, count: int, confidence: float
) -> Estimate:
    """The pair was picked by its data, so Bonferroni's bound is taken over every pair."""
    each = 1 - (1 - confidence) / math.comb(count, 2)
    return pair([high, low], response, each).contrast(np.array([1.0, -1.0]))
