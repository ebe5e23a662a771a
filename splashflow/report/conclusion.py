"""What an experiment shows of a response, in a sentence that claims no more than the data do."""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from splashflow.experiment.results.differences import pair
from splashflow.experiment.results.findings import ConditionFindings, Findings
from splashflow.report.naming import Naming
from splashflow.report.text import numbers
from splashflow.stats.interval import Estimate

_MOST_COMPARED = 40
_ROUNDING = 1e-12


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


@dataclass(frozen=True)
class _Comparison:
    """Two conditions, in the replications that both have."""

    lower: ConditionFindings
    higher: ConditionFindings
    means: tuple[Estimate, Estimate]
    gap: Estimate

    @property
    def is_clear(self) -> bool:
        return self.gap.low is not None and self.gap.low > _ROUNDING * abs(self.means[1].mean or 0)


def conclude(findings: Findings, response: str, naming: Naming) -> Conclusion:
    return _Writer(findings, response, naming).conclusion()


def readable(estimate: Estimate, is_random: bool) -> tuple[str, str]:
    """A mean and its interval. One that has none is given to few digits, unless it is exact."""
    if estimate.mean is None or (is_random and estimate.low is not None and estimate.se):
        return numbers(estimate)
    few = is_random and estimate.low is None
    mean = f"{float(f'{estimate.mean:.4g}') if few else estimate.mean:,.12g}"
    return mean, "exact" if not is_random else "none" if few else f"{mean} to {mean}"


class _Writer:
    def __init__(self, findings: Findings, response: str, naming: Naming) -> None:
        self._findings, self._response, self._naming = findings, response, naming
        self._is_random = findings.is_random(response)
        self._subject = f"the mean of {response}" if self._is_random else response
        self._unit = findings.manifest.responses[response] or ""
        known = [c for c in findings.conditions if c.estimates[response].mean is not None]
        self._known = sorted(known, key=self._mean)

    def _mean(self, condition: ConditionFindings) -> float:
        return condition.estimates[self._response].mean or 0

    def conclusion(self) -> Conclusion:
        if not self._known:
            return Conclusion(f"There is no result for {self._response}.", [])
        low, high = self._mean(self._known[0]), self._mean(self._known[-1])
        if high - low <= _ROUNDING * max(abs(low), abs(high)):
            return self._of_one_value()
        return self._of_random_ones() if self._is_random else self._of_exact_ones()

    def _of_one_value(self) -> Conclusion:
        known, count = self._known, len(self._findings.conditions)
        widest = max((c.estimates[self._response] for c in known), key=_width)
        where = " in every condition" + " that has a result" * (len(known) < count)
        if len(known) == 1:
            where = (
                f" with {self._naming.condition(known[0].no)}, and no other condition has a result"
            )
        said = f"{self._subject} is {self._roughly(widest, self._unit)}{where * (count > 1)}."
        return Conclusion(self._sentence(said), [self._figure(self._response, widest)])

    def _of_exact_ones(self) -> Conclusion:
        lower, higher = self._known[0], self._known[-1]
        low, high = self._mean(lower), self._mean(higher)
        # The digits that the subtraction leaves.
        places = 13 - math.ceil(math.log10(max(abs(low), abs(high))))
        means = (Estimate(low), Estimate(high))
        return self._of_a_gap(
            _Comparison(lower, higher, means, Estimate(round(high - low, places)))
        )

    def _of_random_ones(self) -> Conclusion:
        """The extremes if they clearly differ, or else the pair that is clearly furthest apart."""
        known, half = self._known, _MOST_COMPARED // 2
        extremes = self._compared(known[0], known[-1])
        if extremes.is_clear:
            return self._of_a_gap(extremes)
        outer = known if len(known) <= _MOST_COMPARED else known[:half] + known[-half:]
        pairs = [self._compared(*two) for two in itertools.combinations(outer, 2)]
        if clear := [one for one in pairs if one.is_clear]:
            return self._of_a_gap(max(clear, key=lambda one: one.gap.mean or 0))
        if all(one.gap.low is None for one in pairs):
            said = f"There are too few replications to tell whether {self._subject} differs between conditions."
        else:
            which = "conditions" if outer is known else "the highest and the lowest conditions"
            said = f"The differences in {self._subject} between {which} could be chance."
        if extremes.gap.mean is None:
            return Conclusion(said, [])
        return replace(self._of_a_gap(extremes), sentence=said)

    def _compared(self, one: ConditionFindings, other: ConditionFindings) -> _Comparison:
        """The data pick the pair, so Bonferroni's bound is taken over every pair."""
        paired = pair([one, other], self._response, self._findings.manifest.confidence)
        first, second = (paired.contrast(weights) for weights in np.eye(2))
        sign = -1 if (second.mean or 0) < (first.mean or 0) else 1
        each = 1 - (1 - paired.confidence) / math.comb(len(self._known), 2)
        gap = replace(paired, confidence=each).contrast(np.array([-sign, sign], dtype=float))
        if sign < 0:
            return _Comparison(other, one, (second, first), gap)
        return _Comparison(one, other, (first, second), gap)

    def _of_a_gap(self, found: _Comparison) -> Conclusion:
        both = (found.lower, found.higher)
        lower, higher = (self._naming.condition(one.no) for one in both)
        unit = "percentage points" if self._unit in ("percent", "%") else self._unit
        said = f"{self._subject} is {self._roughly(found.gap, unit)} lower with {lower} than with {higher}."
        are_extremes = (found.lower.no, found.higher.no) == (self._known[0].no, self._known[-1].no)
        low, high = ("Lowest", "Highest") if are_extremes else ("Lower", "Higher")
        counts = [one.estimates[self._response].n for one in both]
        parts = [
            f", in {found.gap.n:,} of its {n:,} replications"
            * (self._is_random and n != found.gap.n)
            for n in counts
        ]
        figures = [
            self._figure(f"{low}: {lower}{parts[0]}", found.means[0]),
            self._figure(f"{high}: {higher}{parts[1]}", found.means[1]),
            replace(self._figure("Difference", found.gap), unit=unit),
        ]
        remarks = []
        if any(parts):
            remarks.append(
                f"These figures are from the {found.gap.n:,} replications that both conditions have."
            )
        if self._is_random and len(self._known) > 2:
            remarks.append(
                f"The pair was picked from {len(self._known):,} conditions, and the interval of the "
                "difference allows for that. Another condition may in truth be lower or higher."
            )
        return Conclusion(self._sentence(said), figures, " ".join(remarks))

    def _sentence(self, text: str) -> str:
        """A response's own name keeps its case."""
        return text[0].upper() + text[1:] if self._is_random else text

    def _figure(self, label: str, estimate: Estimate) -> Figure:
        value, span = readable(estimate, self._is_random)
        words = {"exact": "exact", "none": "too few replications for an interval"}
        usual = f"{self._findings.manifest.confidence * 100:g}% interval {span}"
        return Figure(label, value, self._unit, words.get(span, usual))

    def _roughly(self, estimate: Estimate, unit: str) -> str:
        """To the first digit that is in doubt, and to two digits at least."""
        mean, half = estimate.mean or 0, _width(estimate) / 2
        text = readable(estimate, self._is_random)[0]
        if self._is_random and 1e-6 < abs(mean) < 1e15 and half > _ROUNDING * abs(mean):
            places = -math.floor(math.log10(min(half, abs(mean) / 10)))
            text = f"{round(mean, places):,.{max(places, 0)}f}"
        return f"{'about ' * self._is_random}{text} {unit}".rstrip()


def _width(estimate: Estimate) -> float:
    return (
        math.inf if estimate.low is None or estimate.high is None else estimate.high - estimate.low
    )
