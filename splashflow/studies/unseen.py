"""The line in every study's report that says how rare an event could have gone unseen."""

from splashflow.experiment.results.findings import Findings
from splashflow.report import caveats


def in_each_condition(findings: Findings) -> list[str]:
    """Return the line for a study that rests on each condition's replications, as `run` does."""
    if not findings.fractions:
        return caveats.on_estimates(findings)  # which says that nothing is random
    return caveats.on_uncertain_inputs(findings) + caveats.on_unseen_events(findings)


def in_clusters(count: int, findings: Findings) -> str:
    """Return the line for a study of a stochastic workflow that rests on `count` clusters."""
    manifest = findings.manifest
    actor, fraction = next(iter(findings.fractions.items()))
    run = f"run of {actor}" if fraction < 1 else "replication"
    if manifest.scramble_points:
        count, run = min(count * manifest.scramble_points, findings.replications), "replication"
    return caveats.unseen_events(count, run, manifest.confidence, manifest.rarest)
