"""What a reader must know before trusting the estimates.

Each caveat is worded once, here. The text, the JSON's `notes` and the report all take it from here.
"""

import math
from collections.abc import Collection, Mapping

import numpy as np

from splashflow.engine.fixed_point import has_not_converged
from splashflow.engine.schedule import FAILURES_TO_GIVE_UP
from splashflow.experiment.results.findings import Findings
from splashflow.plan.sampler import SCRAMBLE
from splashflow.report import planning
from splashflow.report.layout import plural
from splashflow.stats.interval import Estimate, mean_interval
from splashflow.stats.rare import executions_to_see, rarest_seen
from splashflow.stats.statistic import is_defined, trials_to_bound

SUPERSEDED = (
    "A later study in this folder has not finished. These are the results of the one before it."
)


def on_experiment(findings: Findings, state: str, is_superseded: bool) -> list[str]:
    """Return the caveats at the head of a report."""
    if is_superseded:
        return [SUPERSEDED, *on_estimates(findings), *planning.shortfalls(findings)]
    if state not in ("running", "interrupted"):
        return [*on_estimates(findings), *planning.shortfalls(findings)]
    finished = findings.replications - findings.missing
    return [
        f"This experiment is {'still running' if state == 'running' else 'unfinished'}: "
        f"{finished:,} of {plural(findings.replications, 'replication')} planned so far are done. "
        "Its numbers will change, and may lean towards the runs that end soonest.",
        *on_unseen_events(findings),
    ]


def on_estimates(findings: Findings) -> list[str]:
    """Return the caveats on missing replications, on doubtful intervals and on rare events."""
    caveats = []
    if findings.missing:
        caveats.append(
            f"{findings.missing:,} of {plural(findings.replications, 'replication')} "
            f"{'is' if findings.missing == 1 else 'are'} missing. If what makes a run fail also "
            "bears on its response, the estimates are biased."
        )
    if count := sum(has_not_converged(failure.reason) for failure in findings.failures):
        caveats.append(
            f"In {plural(count, 'run')} a fixed point was not reached. Such runs are seldom typical, "
            "so the estimates, which leave them out, are likely to be biased."
        )
    estimates = _random_estimates(findings)
    if not findings.fractions:
        if findings.manifest.responses:
            caveats.append("Every actor is deterministic, so there is no sampling error.")
    elif findings.manifest.scramble_points and any(e.clusters == 1 for e in estimates):
        caveats.append(
            "One scramble gives no interval. Run more replications, or lower --scramble-points."
        )
    elif any(estimate.clusters == 1 and estimate.n > 1 for estimate in estimates):
        caveats.append(
            "One cluster gives no interval: those replications all rest on one stochastic "
            "execution. Run more replications, or raise the smallest fraction."
        )
    elif any(estimate.n == 1 for estimate in estimates):
        caveats.append("One replication gives no interval. Run more.")
    # The quantile of a count may well be known exactly.
    if any(
        estimate.half_width == 0 for estimate in _random_estimates(findings, without=["quantile"])
    ):
        caveats.append(
            "An interval of no width means only that those replications all gave one value. "
            "It does not rule out rare events."
        )
    of_means = _random_estimates(findings, without=["quantile", "tail-mean", "probability"])
    if any(estimate.se == 0 and estimate.half_width for estimate in of_means):
        caveats.append(
            "Where every replication gave 0, or every one gave 1, the interval is that of a "
            "probability. If the response can take other values, it says nothing of their size."
        )
    for name in findings.manifest.definitions:
        caveats += _on_statistic(findings, name)
    return caveats + on_uncertain_inputs(findings) + on_unseen_events(findings)


def on_uncertain_inputs(findings: Findings) -> list[str]:
    """Say which distributions the estimates rest on, and how they were sampled."""
    if findings.manifest.draws is None:
        return []
    stated = findings.manifest.draws.stated
    inputs = [f"{name} ~ {text}" for name, text in stated.distributions.items()]
    inputs += [f"{a} and {b} have a rank correlation of {r:g}" for a, b, r in stated.correlations]
    lines = [f"The estimates are over these uncertain inputs: {'; '.join(inputs)}."]
    if points := stated.scramble_points:
        lines.append(
            f"They were sampled in scrambles of {plural(points, 'Sobol point')}. "
            "Each scramble is one cluster of the interval."
        )
        has_short_scramble = any(c.replications % points for c in findings.conditions)
        if has_short_scramble and findings.manifest.planning is None:
            lines.append(f"A multiple of {points} replications would fill the last, and gain more.")
    return [" ".join(lines)]


def _on_statistic(findings: Findings, name: str) -> list[str]:
    """Return the caveats on a response that is more than the mean of an output."""
    conditions, caveats = findings.conditions, []
    if count := sum(c.observations.not_numbers.get(name, 0) for c in conditions):
        caveats.append(
            f"The expression of {name} is not a finite number in {plural(count, 'replication')}, "
            'counted as missing. If it has no value there, declare it with undefined="skip".'
        )
    if count := sum(condition.undefined(name) for condition in conditions):
        succeeded = findings.replications - findings.missing
        caveats.append(
            f"{name} is undefined in {count:,} of {plural(succeeded, 'replication')}. "
            "Its estimate is conditional on its being defined."
        )
    if findings.is_random(name):
        caveats += _on_unbounded_end(findings, name) + _on_denominator(findings, name)
    return caveats


def _on_unbounded_end(findings: Findings, name: str) -> list[str]:
    """Say how many replications would bound the interval of a quantile or a tail mean."""
    level, confidence = (
        findings.manifest.definition(name).statistic.level,
        findings.manifest.confidence,
    )
    unbounded = [c for c in findings.conditions if c.estimates[name].half_width == math.inf]
    if level is None or not unbounded:
        return []
    # Each cluster is worth one independent value at least.
    per_cluster = max(c.replications / c.estimates[name].clusters for c in unbounded)
    needed = math.ceil(trials_to_bound(level, confidence) * per_cluster)
    return [
        f"The interval of {name} is unbounded, since its quantile may lie beyond every value that "
        f"was seen. It takes about {needed:,} replications of a condition to bound it."
    ]


def _on_denominator(findings: Findings, name: str) -> list[str]:
    if findings.manifest.definition(name).ratio is None:
        return []
    for condition in findings.conditions:
        observed = condition.observations
        sample = observed.sample(name)
        defined = is_defined(sample)
        mean = mean_interval(
            sample[defined, 1], observed.clusters[defined], findings.manifest.confidence, skew=True
        )
        if mean.low is not None and mean.high is not None and mean.low <= 0 <= mean.high:
            return [
                f"The mean of the denominator of {name} may be zero in condition {condition.no}. "
                "The ratio could then be of any size, so its interval does not hold."
            ]
    return []


def on_unseen_events(findings: Findings) -> list[str]:
    """Say how rare an event could have gone unseen, in the condition with the fewest clusters."""
    counts = {c.no: c.successful_clusters for c in findings.conditions if c.successful_clusters}
    if findings.manifest.scramble_points:
        # Every actor runs afresh at each point of a scramble.
        counts = {c.no: c.replications - c.missing for c in findings.conditions if c.no in counts}
    if not counts or not any(map(findings.is_random, findings.manifest.responses)):
        return []
    fewest = min(counts, key=counts.__getitem__)
    actor, fraction = next(iter(findings.fractions.items()))
    runs = f"run of {actor}" if fraction < 1 and actor != SCRAMBLE else "replication"
    manifest = findings.manifest
    line = unseen_events(counts[fewest], runs, manifest.confidence, manifest.rarest)
    if len(set(counts.values())) > 1:
        line += f" That is for condition {fewest}, which has the fewest."
    return [line, *_on_budget_below_floor(findings, fewest, counts[fewest])]


def _on_budget_below_floor(findings: Findings, condition: int, count: int) -> list[str]:
    """Warn if the budget stopped a condition before it could be expected to show a rare event."""
    plan = findings.manifest.planning
    if plan is None or plan.verdicts.get(condition) != "out of time":
        return []
    floor = executions_to_see(plan.goal.rarest_event, findings.manifest.confidence)
    if count >= floor:
        return []
    return [
        f"Warning: the budget allowed only {count:,} of the {floor:,} independent runs that it takes to see an event "
        f"with a chance of {plan.goal.rarest_event * 100:g}%. If such an event moves a response, its interval often "
        "misses the truth. Raise --budget, or --rarest if the models have no such event."
    ]


def unseen_events(count: int, run: str, confidence: float, demanded: float | None = None) -> str:
    """Say how rare an event could have gone unseen in `count` independent runs.

    `run` names one of them, as in "replication". `demanded` is the user's `--rarest`, if given.
    """
    chance = _rounded_up(100 * rarest_seen(count, confidence))
    line = (
        f"An event with a chance below {chance}% in each {run} could have gone unseen in these "
        f"{count:,}."
    )
    if demanded and (needed := executions_to_see(demanded, confidence)) > count:
        line += f" Seeing one of {demanded * 100:g}%, as --rarest asks, takes {needed:,}."
    return line


def on_differences(
    findings: Findings, differences: Mapping[int, Mapping[str, Estimate]]
) -> list[str]:
    """Return the caveat on paired differences that did not vary."""
    estimates = [
        estimate
        for by_response in differences.values()
        for name, estimate in by_response.items()
        if findings.is_random(name)
    ]
    if not any(estimate.se == 0 for estimate in estimates):
        return []
    return [
        "A difference whose interval has no width was the same in every replication. "
        "That does not rule out rare events in which the conditions differ."
    ]


def on_stopping_early(failing_actor: str | None, findings: Findings) -> list[str]:
    if failing_actor is None:
        return []
    if findings.was_cancelled:
        count = sum(int(findings.cancelled(condition).sum()) for condition in findings.conditions)
        return [
            f"Stopped at the first failure, of {failing_actor}: {plural(count, 'replication')} "
            "cancelled. The same command goes on from here."
        ]
    return [
        f"Stopped early: the first {FAILURES_TO_GIVE_UP} executions of {failing_actor} all failed."
    ]


def _random_estimates(findings: Findings, without: Collection[str] = ()) -> list[Estimate]:
    """Return the estimates of the random responses, less those of these kinds of statistic."""
    names = [
        name
        for name in findings.manifest.responses
        if findings.is_random(name)
        and findings.manifest.definition(name).statistic.kind not in without
    ]
    return [condition.estimates[name] for condition in findings.conditions for name in names]


def _rounded_up(number: float) -> str:
    """Write a number with two digits, rounded up so that the sentence stays true."""
    decimals = 1 - math.floor(math.log10(number))
    rounded = math.ceil(number * 10**decimals - 1e-9) / 10**decimals
    return np.format_float_positional(rounded, trim="-")
