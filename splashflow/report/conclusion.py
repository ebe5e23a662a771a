"""What an experiment shows of a response, in a sentence that claims no more than the data do."""

import itertools
import math
from dataclasses import dataclass, replace

from splashflow.experiment.results.differences import pair
from splashflow.experiment.results.findings import ConditionFindings, Findings
from splashflow.report.naming import Naming, typeset
from splashflow.report.statistic_names import in_words
from splashflow.report.text import numbers
from splashflow.stats.interval import Estimate

_MOST_COMPARED = 40
"""Of more conditions than this, only the lowest and the highest are compared in pairs."""
_ROUNDING = 1e-12
"""A relative difference this small is rounding error."""
_RELIABLE_DIGITS = 13


@dataclass(frozen=True)
class Figure:
    """A headline number under the sentence, with each part as text."""

    label: str
    value: str
    unit: str
    interval: str


@dataclass(frozen=True)
class Conclusion:
    """A sentence about a response, the numbers behind it, and a remark on how to read them."""

    sentence: str
    figures: list[Figure]
    remark: str = ""


@dataclass(frozen=True)
class _Comparison:
    """Two conditions, compared on the replications that both have."""

    lower: ConditionFindings
    higher: ConditionFindings
    lower_mean: Estimate
    higher_mean: Estimate
    gap: Estimate
    """The higher mean less the lower."""

    @property
    def is_clear(self) -> bool:
        """Whether the gap's interval lies above zero, by more than rounding error."""
        rounding = _ROUNDING * abs(self.higher_mean.mean or 0)
        return self.gap.low is not None and self.gap.low > rounding


def conclude(findings: Findings, response: str, naming: Naming) -> Conclusion:
    """Return the conclusion about one response: its value, or how conditions differ in it."""
    return _ConclusionWriter(findings, response, naming).conclusion()


def readable(estimate: Estimate, is_random: bool) -> tuple[str, str]:
    """Return a mean and its interval as text. The interval may be "exact" or "none".

    A random mean with no interval is given to few digits.
    """
    if estimate.mean is None:
        return numbers(estimate)
    if not is_random:
        return f"{estimate.mean:,.12g}", "exact"
    if estimate.low is None:
        rounded = float(f"{estimate.mean:.4g}")
        return f"{rounded:,.12g}", "none"
    if estimate.low != estimate.high:
        return numbers(estimate)
    mean = f"{estimate.mean:,.12g}"
    return mean, f"{mean} to {mean}"


class _ConclusionWriter:
    """Chooses what to say of one response, and words it."""

    def __init__(self, findings: Findings, response: str, naming: Naming) -> None:
        self._findings = findings
        self._response = response
        self._naming = naming
        self._is_random = findings.is_random(response)
        self._subject = response
        definition = findings.manifest.definition(response)
        if self._is_random or definition.statistic.kind in ("sd", "probability"):
            self._subject = typeset(in_words(response, definition))
        self._unit = typeset(findings.manifest.responses[response] or "")
        known = [c for c in findings.conditions if c.estimates[response].mean is not None]
        self._ranked = sorted(known, key=self._mean)
        """The conditions that have a result, from the lowest mean to the highest."""

    def _mean(self, condition: ConditionFindings) -> float:
        return condition.estimates[self._response].mean or 0

    def conclusion(self) -> Conclusion:
        if not self._ranked:
            return Conclusion(f"There is no result for {self._response}.", [])
        low, high = self._mean(self._ranked[0]), self._mean(self._ranked[-1])
        if high - low <= _ROUNDING * max(abs(low), abs(high)):
            return self._state_single_value()
        if self._is_random:
            return self._compare_random_means()
        return self._compare_exact_values()

    def _state_single_value(self) -> Conclusion:
        """Give the value that all conditions with a result have."""
        conditions = len(self._findings.conditions)
        if conditions == 1:
            where = ""
        elif len(self._ranked) == 1:
            name = self._naming.condition(self._ranked[0].no)
            where = f" with {name}, and no other condition has a result"
        elif len(self._ranked) < conditions:
            where = " in every condition that has a result"
        else:
            where = " in every condition"
        widest = max((c.estimates[self._response] for c in self._ranked), key=_width)
        sentence = f"{self._subject} is {self._roughly(widest, self._unit)}{where}."
        return Conclusion(self._capitalised(sentence), [self._figure(self._response, widest)])

    def _compare_exact_values(self) -> Conclusion:
        lower, higher = self._ranked[0], self._ranked[-1]
        low, high = self._mean(lower), self._mean(higher)
        # Keep only the digits that the subtraction leaves.
        decimals = _RELIABLE_DIGITS - math.ceil(math.log10(max(abs(low), abs(high))))
        gap = Estimate(round(high - low, decimals))
        return self._state_gap(_Comparison(lower, higher, Estimate(low), Estimate(high), gap))

    def _compare_random_means(self) -> Conclusion:
        """Name the extremes if they clearly differ, or else the widest gap that is clear."""
        extremes = self._compare(self._ranked[0], self._ranked[-1])
        if extremes.is_clear:
            return self._state_gap(extremes)
        candidates, which = self._ranked, "conditions"
        if len(candidates) > _MOST_COMPARED:
            half = _MOST_COMPARED // 2
            candidates = candidates[:half] + candidates[-half:]
            which = "the highest and the lowest conditions"
        comparisons = [self._compare(a, b) for a, b in itertools.combinations(candidates, 2)]
        clear = [comparison for comparison in comparisons if comparison.is_clear]
        if clear:
            return self._state_gap(max(clear, key=lambda comparison: comparison.gap.mean or 0))
        if all(comparison.gap.low is None for comparison in comparisons):
            sentence = f"There are too few replications to tell whether {self._subject} differs between conditions."
        else:
            sentence = f"The differences in {self._subject} between {which} could be chance."
        if extremes.gap.mean is None:
            return Conclusion(sentence, [])
        return replace(self._state_gap(extremes), sentence=sentence)

    def _compare(self, first: ConditionFindings, second: ConditionFindings) -> _Comparison:
        """Estimate the gap between two conditions, whichever of them is the higher."""
        paired = pair([first, second], self._response, self._findings.manifest)
        first_mean, second_mean = paired.estimates(has_unit=bool(self._unit))
        # The data pick the pair, so Bonferroni's bound is taken over every pair.
        pairs = math.comb(len(self._ranked), 2)
        bounded = replace(paired, confidence=1 - (1 - paired.confidence) / pairs)
        if (second_mean.mean or 0) < (first_mean.mean or 0):
            gap = bounded.difference(0, 1)
            return _Comparison(second, first, second_mean, first_mean, gap)
        gap = bounded.difference(1, 0)
        return _Comparison(first, second, first_mean, second_mean, gap)

    def _state_gap(self, comparison: _Comparison) -> Conclusion:
        """Say how much lower the response is in one condition than in the other."""
        lower, higher, gap = comparison.lower, comparison.higher, comparison.gap
        lower_name, higher_name = (self._naming.condition(c.no) for c in (lower, higher))
        unit = "percentage points" if self._unit in ("percent", "%") else self._unit
        sentence = f"{self._subject} is {self._roughly(gap, unit)} lower with {lower_name} than with {higher_name}."
        are_extremes = (lower.no, higher.no) == (self._ranked[0].no, self._ranked[-1].no)
        low_word, high_word = ("Lowest", "Highest") if are_extremes else ("Lower", "Higher")
        lower_note, higher_note = self._subset_note(lower, gap), self._subset_note(higher, gap)
        figures = [
            self._figure(f"{low_word}: {lower_name}{lower_note}", comparison.lower_mean),
            self._figure(f"{high_word}: {higher_name}{higher_note}", comparison.higher_mean),
            replace(self._figure("Difference", gap), unit=unit),
        ]
        remarks = []
        if lower_note or higher_note:
            remarks.append(
                f"These figures are from the {gap.n:,} replications that both conditions have."
            )
        if self._is_random and len(self._ranked) > 2:
            remarks.append(
                f"The pair was picked from {len(self._ranked):,} conditions, and the interval of the "
                "difference allows for that. Another condition may in truth be lower or higher."
            )
        return Conclusion(self._capitalised(sentence), figures, " ".join(remarks))

    def _subset_note(self, condition: ConditionFindings, gap: Estimate) -> str:
        """Return words for a label, if the gap rests on only some of a condition's replications."""
        replications = condition.replications - condition.missing
        if self._is_random and replications != gap.n:
            return f", in {gap.n:,} of its {replications:,} replications"
        return ""

    def _capitalised(self, sentence: str) -> str:
        """Begin with a capital, unless the first word is the response's name."""
        return sentence[0].upper() + sentence[1:] if self._subject != self._response else sentence

    def _figure(self, label: str, estimate: Estimate) -> Figure:
        value, interval = readable(estimate, self._is_random)
        if interval == "none":
            interval = "too few replications for an interval"
        elif interval != "exact":
            interval = f"{self._findings.manifest.confidence * 100:g}% interval {interval}"
        return Figure(label, value, self._unit, interval)

    def _roughly(self, estimate: Estimate, unit: str) -> str:
        """Give a mean up to the first digit that is in doubt, and to two digits at least."""
        text, _ = readable(estimate, self._is_random)
        if self._is_random:
            mean, half_width = estimate.mean or 0, _width(estimate) / 2
            if 1e-6 < abs(mean) < 1e15 and half_width > _ROUNDING * abs(mean):
                decimals = -math.floor(math.log10(min(half_width, abs(mean) / 10)))
                text = f"{round(mean, decimals):,.{max(decimals, 0)}f}"
            text = f"about {text}"
        return f"{text} {unit}".rstrip()


def _width(estimate: Estimate) -> float:
    if estimate.low is None or estimate.high is None:
        return math.inf
    return estimate.high - estimate.low
